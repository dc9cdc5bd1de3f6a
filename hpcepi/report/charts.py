"""The figures of each kind of run. None of them loads a large matrix whole."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from hpcepi.network.graph import Network, components
from hpcepi.report.arrival import DISTANCES
from hpcepi.report.drawing import COLOURS, MOST_DRAWN, draw_network, literal, new_figure, thinned
from hpcepi.report.layout import community_numbers, lay_out
from hpcepi.report.spreaders import row_order
from hpcepi.report.testing import mean_and_margin, with_comparisons

MATRIX_SIDE = 600


class Chart(NamedTuple):
    name: str
    caption: str
    figure: Figure


def network_chart(
    network: Network, scores: xr.DataArray | None, title: str = "", low_is_critical: bool = False
) -> Chart:
    figure, (axes,) = new_figure(size=(7, 5))
    values = np.full(len(network), np.nan)
    if scores is not None:
        values = scores.to_series().reindex(network.labels).to_numpy(float)
    draw_network(axes, network, lay_out(network), values, title, low_is_critical)
    caption = "The network." if scores is None else f"The network, coloured by {title}. Yellow is the most critical."
    if scores is not None and not np.isfinite(values).all():
        caption += " Grey people have no score that compares, as in a smaller component."
    if max(len(network), len(network.edges)) > MOST_DRAWN:
        caption += f" At most {MOST_DRAWN:,} people and contacts are drawn."
    return Chart("network", caption, figure)


def network_alone(result: xr.Dataset | None, network: Network) -> Iterator[Chart]:
    yield network_chart(network, None)


def matrix_chart(network: Network, matrix: xr.DataArray, title: str) -> Chart:
    count, side = matrix.sizes["source"], MATRIX_SIDE // 4
    strips = [slice(None)]
    if count > MATRIX_SIDE:  # a few runs of neighbouring rows, since each row is stored with those beside it
        strips = [slice(i, i + side) for i in range(0, count - side, (count - side) // 4 + 1)]
    columns = thinned(matrix.sizes["target"], MATRIX_SIDE)
    values = np.concatenate([matrix.isel(source=strip).values[:, columns] for strip in strips])
    ends = np.concatenate([matrix["source"].values[strip] for strip in strips]), matrix["target"].values[columns]
    communities = pd.Series(community_numbers(network), network.labels)
    rows, across = (np.argsort(communities.reindex(labels).to_numpy(), kind="stable") for labels in ends)
    figure, (axes,) = new_figure(size=(7, 5.4))
    shown = np.ma.masked_invalid(values[np.ix_(rows, across)])
    top = np.quantile(shown.compressed(), 0.99) if shown.count() else 1
    figure.colorbar(axes.imshow(shown, cmap="viridis_r", aspect="auto", interpolation="nearest", vmax=top), label=title)
    axes.set(xlabel="target, by community", ylabel="source, by community", xticks=[], yticks=[])
    if len(across) <= 40:
        axes.set_xticks(range(len(across)), map(literal, ends[1][across]), rotation=90, fontsize=8)
        axes.set_yticks(range(len(rows)), map(literal, ends[0][rows]), fontsize=8)
    caption = f"Every pair's {title}, ordered by community. White is never, or not yet known."
    if values.size < matrix.size:
        caption += f" It shows {len(rows)} sources and {len(across)} targets."
    return Chart("matrix", caption, figure)


def infection_charts(result: xr.Dataset, network: Network) -> Iterator[Chart]:
    recovers = "reach_se" in result
    name, title = ("reach", "mean outbreak size") if recovers else ("mict", "covering time")
    top = result[[n for n in (name, f"{name}_se") if n in result]].isel(source=row_order(result)[:20])
    if result.sizes["source"] > 1 and result[name].notnull().any():
        yield network_chart(
            network, result[name].where(recovers | (result["reach"] == result["reach"].max())), title, not recovers
        )
        figure, (axes,) = new_figure(size=(7, 4.6))
        errors = 1.96 * top[f"{name}_se"].values if f"{name}_se" in top else None
        axes.errorbar(top[name].values, range(top.sizes["source"]), xerr=errors, fmt="o", capsize=2)
        axes.set_yticks(range(top.sizes["source"]), map(literal, top["source"].values))
        axes.set(xlabel=title, ylabel="source", ylim=(top.sizes["source"] - 0.5, -0.5))
        caption = "The leading sources."
        if errors is not None:
            caption += " Bars are 95% intervals. They share their noise, so the table's rank intervals guide better."
        yield Chart("ranking", caption, figure)
    else:
        first = result["mit"].isel(source=0, drop=True) if "mit" in result else None
        yield network_chart(network, first, f"mean infection time from {literal(result['source'].values[0])}", True)
    if "mit" in result and result.sizes["source"] > 1:
        yield matrix_chart(network, result["mit"], "mean infection time")
    if "curve" in result:
        figure, (axes,) = new_figure()
        for source in top["source"].values[:6]:
            mean, error = (result[n].sel(source=source).values for n in ("curve", "curve_se"))
            _band(axes, result["time"].values, mean, 1.96 * error, "from " + literal(source))
        axes.set(xlabel="time", ylabel="people infected")
        axes.legend()
        yield Chart("curve", "The mean epidemic curve, with 95% intervals.", figure)
    if "mict_se" in result and (known := (result["mict_se"] > 0).values).any():
        scaled = (result["mict_se"] / result["mict"] * np.sqrt(result["samples_done"])).values[known]
        figure, (axes,) = new_figure()
        done = int(result["samples_done"].values[known].min())
        counts = done * np.array([0.1, 1, 100])
        for label, spread in ("the least certain source", scaled.max()), ("the median source", np.median(scaled)):
            axes.loglog(counts, 100 * spread / np.sqrt(counts), marker="o", markevery=[1], label=label)
        axes.set(xlabel="samples", ylabel="relative standard error of mict, %")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.legend()
        yield Chart(
            "error", "Error against samples. The dots are this run; the lines extend them as one over √samples.", figure
        )


def _band(axes: Any, x: np.ndarray, mean: np.ndarray, half: np.ndarray, label: str) -> None:
    (line,) = axes.plot(x, mean, label=label)
    axes.fill_between(x, mean - half, mean + half, color=line.get_color(), alpha=0.2, linewidth=0)


def rank_charts(result: xr.Dataset, network: Network) -> Iterator[Chart]:
    first, *others = result["measure"].values
    ranks = result[f"{first}_rank"]
    if "edge" in result.dims:
        ends = pd.Series(np.tile(ranks.values, 2), np.append(result["source"].values, result["target"].values))
        yield network_chart(
            network, ends.groupby(level=0).min().to_xarray(), f"the best rank of a person's contacts by {first}", True
        )
    else:
        yield network_chart(network, ranks, f"rank by {first}", True)
    if others:
        columns, some = min(3, len(others)), thinned(ranks.size, 5000)
        rows = -(-len(others) // columns)
        figure, panels = new_figure(columns, rows, (max(4.5, 2.9 * columns), 2.9 * rows + 0.2))
        for axes, other in zip(panels, others, strict=False):
            axes.scatter(ranks.values[some], result[f"{other}_rank"].values[some], s=7, alpha=0.6, rasterized=True)
            correlation = float(result["rank_correlation"].sel(measure=first, other_measure=other))
            axes.set(xlabel=f"rank by {first}", ylabel=f"rank by {other}", title=f"correlation {correlation:.2f}")
        for axes in panels[len(others) :]:
            axes.set_axis_off()
        yield Chart(
            "measures", "The measures against each other. Rank 1, at the bottom left, is the most critical.", figure
        )


def walk_charts(result: xr.Dataset, network: Network) -> Iterator[Chart]:
    shares = result["stationary"]
    if np.isinf(result["kemeny_constant"]):  # shares compare only within a component, so show the largest's
        numbers = components(len(network), network.edges)
        shares = shares.where(numbers == np.argmax(np.bincount(numbers)))
    yield network_chart(network, shares, "share of the walk's time")
    if "mfpt" in result:
        yield matrix_chart(network, result["mfpt"], "mean first passage time")
    if "eigenvalues" in result:
        figure, (axes,) = new_figure()
        axes.plot(result["mode"].values, result["eigenvalues"].values, ".", rasterized=True)
        axes.set(xlabel="mode", ylabel="eigenvalue")
        yield Chart(
            "spectrum", "The walk's spectrum. Each eigenvalue near 1 is a part that the walk is slow to leave.", figure
        )


def arrival_charts(result: xr.Dataset, network: Network) -> Iterator[Chart]:
    first = result.isel(source=0)
    origin = literal(first["source"].item())
    kinds = [kind for kind in DISTANCES if f"distance_{kind}" in result and ("arrival" in result or kind == "sp")]
    figure, panels = new_figure(len(kinds), size=(max(5, 3.6 * len(kinds)), 3.8))
    name, title = ("arrival", "arrival, days") if "arrival" in result else ("distance_rw", "random walk distance")
    for axes, kind in zip(panels, kinds, strict=True):
        axes.scatter(first[f"distance_{kind}"].values, first[name].values, s=9, alpha=0.6, rasterized=True)
        axes.set(xlabel=f"{DISTANCES[kind]} distance", ylabel=title)
        axes.set_title(f"R² = {float(first[f'r2_{kind}']):.3f}" if "arrival" in result else "")
    yield Chart("distances", f"From {first['source'].item()} to each other place.", figure)
    yield network_chart(network, first["distance_rw"], f"random-walk distance from {origin}", True)


def testing_charts(result: xr.Dataset, network: Network) -> Iterator[Chart]:
    result = with_comparisons(result)
    for budget in result["tests"].values.tolist():
        figure, panels = new_figure(2, size=(9, 3.8))
        for policy in result["policy"].values:
            own = result.sel(tests=budget, policy=policy)
            for axes, name in zip(panels, ("ever_infected_by_day_mean", "ever_infected_by_day_change"), strict=True):
                _band(axes, own["day"].values, *mean_and_margin(own, name), policy)
        panels[0].set(xlabel="day", ylabel="people ever infected")
        panels[1].set(xlabel="day", ylabel="paired difference from random testing")
        panels[0].legend()
        yield Chart(f"policies-{budget}", f"With {budget} tests a day. Bands are 95% intervals.", figure)


def sis_charts(result: xr.Dataset, network: Network) -> Iterator[Chart]:
    figure, (axes,) = new_figure()
    steps = result["step"].values
    _band(
        axes, steps, result["prevalence"].values, 1.96 * result["prevalence_se"].values, "simulated, with 95% interval"
    )
    axes.plot(steps, result["prevalence_mean_field"].values, label="mean field")
    top = axes.get_ylim()[1] * 1.15
    axes.plot(steps, np.minimum(result["prevalence_linear"].values, 2 * top), ":", label="linearised")
    axes.set(xlabel="step", ylabel="share infected", ylim=(0, top))
    axes.legend()
    yield Chart("prevalence", "Prevalence over time.", figure)
    yield network_chart(network, result["time_infected"], "steps spent infected")
    if "sweep" in result.dims:
        figure, (left, right) = new_figure(2, size=(9, 3.8))
        ratios = result["sweep_ratio"].values
        left.errorbar(
            ratios, result["sweep_prevalence"].values, 1.96 * result["sweep_prevalence_se"].values, marker="o"
        )
        left.axvline(float(result["threshold"]), color="0.5", linestyle=":", label="mean-field threshold")
        right.plot(ratios, result["sweep_correlation"].values, marker="o", label=list(result["measure"].values))
        for axes, title in (left, "share infected at the last step"), (right, "rank correlation with time infected"):
            axes.set(xlabel="infection ratio, β/δ", ylabel=title)
            axes.legend()
        yield Chart(
            "sweep", "The outcome, and how well each centrality predicts it, as the infection ratio grows.", figure
        )
    if "cost" in result:
        figure, (axes,) = new_figure(size=(7, 3))
        axes.barh(
            result["allocation"].values[1:],
            result["cost_change"].values[1:],
            xerr=1.96 * result["cost_change_se"].values[1:],
            color=COLOURS[0],
        )
        axes.set(xlabel="cases summed over steps, less those under uniform recovery", ylabel="budget shared by")
        yield Chart(
            "budgets", "Recovery budgets, with paired 95% intervals. Below 0 is better than sharing evenly.", figure
        )
