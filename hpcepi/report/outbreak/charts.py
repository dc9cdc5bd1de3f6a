"""The figures of a run of `outbreak`. Each level has a panel, and each scenario a colour."""

import itertools
from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.ticker import PercentFormatter

from hpcepi.model.options import options_of
from hpcepi.network.graph import Network
from hpcepi.report.common.charts.drawing import (
    COLOURS,
    Chart,
    grid_columns,
    legend_below,
    literal,
    name_rows,
    name_ticks,
    new_figure,
    new_panels,
    thinned,
    whole_ticks,
)
from hpcepi.report.common.charts.networks import Colouring, network_chart
from hpcepi.report.common.headings import cost_headings, curve_units, level_name, parameter_heading
from hpcepi.report.common.text import Z, capital
from hpcepi.report.outbreak.verdict import among, headline
from hpcepi.report.outbreak.wording import curve_interval

MOST_PANELS = 4  # levels
MOST_BARS = 40
MOST_SHOWN = 12  # scenarios, in a figure that gives each a bar, a line or a panel
MOST_WRITTEN = 10  # groups whose numbers are written in their cells
FEWEST_AT_PEAK = 8  # a median curve that peaks at fewer new cases is replaced by running totals
OUTCOMES = {"p_major": "chance of a major outbreak", "cases": "mean number of cases"}


def outbreak_charts(result: xr.Dataset, network: Network) -> Iterator[Chart]:
    some = result.isel(level=thinned(result.sizes["level"], MOST_PANELS))
    if result.sizes["scenario"] > 1:
        yield _policies_chart(some)
        yield _changes_chart(result)
        incurred = (name for name in ("time_confined", "tests_used") if name in result and result[name].any())
        if costs := [name for name in incurred if np.isfinite(result[name]).all()]:
            yield _costs_chart(some, costs)
    if "cases_given" in result:
        yield _parameters_chart(result.isel(scenario=slice(MOST_SHOWN)))
    yield _sizes_chart(some)
    if some["incidence"].notnull().any():
        is_small = "incidence_mean" in some and some["incidence"].sel(quantile=0.5).max() < FEWEST_AT_PEAK
        yield (_running_totals_chart if is_small else _curves_chart)(some.isel(scenario=slice(MOST_SHOWN)))
    if result.sizes["level"] > 1:
        yield _levels_chart(result)
    if "transmissions" in result:
        yield _groups_chart(result.isel(level=0, scenario=slice(MOST_SHOWN)))
    first = result.isel(level=0, scenario=0)
    title = f"Chance of infection in the baseline (%), with {_title(first)}"
    yield network_chart(result, network, Colouring(100 * first["risk"].to_series(), title, False), named=[])


def _title(level: xr.Dataset) -> str:
    return level_name(level.attrs, level["beta"].item(), level["r0"].item()).replace("beta", "β")


def _levels(result: xr.Dataset) -> list[xr.Dataset]:
    return [result.isel(level=level) for level in range(result.sizes["level"])]


def _names(result: xr.Dataset) -> list[str]:
    return [literal(name) for name in result["scenario"].values]


def _style(scenario: int) -> dict[str, str]:
    """Return a scenario's colour and line style. The baseline, which is scenario 0, is black."""
    return {"color": COLOURS[(scenario - 1) % len(COLOURS)], "linestyle": "-" if scenario < len(COLOURS) else "--"}


def _policies_chart(result: xr.Dataset) -> Chart:
    name, levels = headline(result.attrs), _levels(result)
    order = [0, *1 + np.argsort(levels[len(levels) // 2][name].values[1:], kind="stable")[: MOST_SHOWN - 1]]
    figure, panels = new_figure(len(levels), height=1.1 + 0.3 * len(order))
    for axes, level in zip(panels, levels, strict=True):
        ranked, rows = level.isel(scenario=order), np.arange(len(order))
        means, margins = ranked[name].values, Z * np.nan_to_num(ranked[f"{name}_se"].values)
        bars = axes.barh(rows, means, 0.7, xerr=margins, color=["0.6", *[COLOURS[0]] * (len(order) - 1)])
        axes.bar_label(bars, [f"{mean:.1f}" if mean < 10 else f"{mean:,.0f}" for mean in means], padding=3)
        axes.set_xlim(0, 1.25 * result[name].max().item() or 1)
        axes.set_title(_title(ranked) if len(levels) > 1 else "", fontsize="medium")
        name_rows(axes, _names(ranked) if axes is panels[0] else [""] * len(rows))
    figure.supxlabel(f"Mean cases {literal(among(result.attrs).strip())}", fontsize="medium")
    shown = f", for the best {len(order) - 1}" if len(order) < result.sizes["scenario"] else ""
    return Chart("policies", f"Mean cases under each policy{shown}, with 95% intervals.", figure)


def _running_totals_chart(result: xr.Dataset) -> Chart:
    """Plot the cumulative cases, for outbreaks so small that most intervals have no case."""
    levels = _levels(result)
    figure, panels = new_figure(len(levels))
    for axes, level in zip(panels, levels, strict=True):
        unit, _ = curve_units(result.attrs, curve_interval(level))
        totals = level["incidence_mean"].dropna("time", how="all").values.cumsum(axis=1)
        bins = int((totals < 0.995 * totals[:, -1:]).sum(axis=1).max()) + 2
        ends = np.arange(1, totals.shape[1] + 1)[:bins] * curve_interval(level) / unit.size
        handles = [axes.plot(ends, curve[:bins], **_style(i))[0] for i, curve in enumerate(totals)]
        axes.set(xlabel=f"Time since the first case ({unit.name})", title=_title(level), xlim=(0, None), ylim=(0, None))
    panels[0].set_ylabel("Cases so far")
    legend_below(figure, handles, _names(result))
    return Chart("curves", "The mean cases so far in a major outbreak. The curves are cumulative.", figure)


def _changes_chart(result: xr.Dataset) -> Chart:
    changed, level_count = result.isel(scenario=slice(1, None)), result.sizes["level"]
    rows = np.arange(changed.sizes["scenario"])
    figure, panels = new_figure(2, height=1.5 + len(rows) * (0.25 + 0.15 * level_count))
    for axes, (name, words), factor in zip(panels, OUTCOMES.items(), (100, 1), strict=True):
        axes.axvline(0, color="0.4", linewidth=0.8)
        handles = [
            axes.errorbar(
                factor * level[f"{name}_change"].values,
                rows + 0.7 * ((place + 0.5) / level_count - 0.5),
                xerr=factor * Z * level[f"{name}_change_se"].values,
                color=str(0.65 * (1 - (place + 1) / level_count)),
                fmt="osD^v"[place % 5],
                markersize=5,
            )
            for place, level in enumerate(_levels(changed))
        ]
        axes.set_xlabel(f"Change in the {words}" + (" (points)" if name == "p_major" else ""))
        name_rows(axes, _names(changed) if axes is panels[0] else [""] * len(rows))
    legend_below(figure, handles, list(map(_title, _levels(result))))
    caption = "What each scenario changes, against the same outbreaks in the baseline, with 95% intervals."
    return Chart("changes", f"{caption} An interval that crosses the line could be chance.", figure)


def _parameters_chart(result: xr.Dataset) -> Chart:
    names = list(result["parameter"].values)
    figure, panels = new_panels(len(names))
    for axes, name in zip(panels, names, strict=True):
        parameter, heading = result.sel(parameter=name), parameter_heading(result.attrs, name)
        handles = [
            axes.plot(parameter["parameter_range"] / heading.unit.size, cases, marker="o", **_style(scenario))[0]
            for scenario, cases in enumerate(parameter["cases_given"].values)
        ]
        axes.set(xlabel=literal(heading.text), ylabel="Mean cases", ylim=(0, None))
    legend_below(figure, handles, _names(result))
    caption = "Mean cases as each parameter goes through 95% of its distribution, averaged over the others."
    return Chart("parameters", f"{caption} Where the lowest lines cross, the best policy changes.", figure)


def _costs_chart(result: xr.Dataset, costs: list[str]) -> Chart:
    levels, headings = _levels(result), cost_headings(result.attrs)
    figure, panels = new_figure(len(costs), len(levels), 0.8 + 2.8 * len(levels))
    for axes, (level, name) in zip(panels, itertools.product(levels, costs), strict=True):
        spent, spent_errors = (level[name + end].values / headings[name].unit.size for end in ("", "_se"))
        points = zip(spent, -level["cases_change"].values, spent_errors, level["cases_change_se"].values, strict=True)
        handles = [
            axes.errorbar(x, y, Z * y_error, Z * x_error, marker="osD^v"[i % 5], **_style(i) | {"linestyle": ""})
            for i, (x, y, x_error, y_error) in enumerate(points)
        ]
        axes.axhline(0, color="0.4", linewidth=0.8)
        axes.set(xlabel=headings[name].text, ylabel="Cases prevented", title=_title(level))
    legend_below(figure, handles, _names(result))
    caption = "What each scenario saves against what it costs, as means over all outbreaks with 95% intervals."
    return Chart("costs", f"{caption} Higher and further left is better.", figure)


def _sizes_chart(result: xr.Dataset) -> Chart:
    levels, major = _levels(result), options_of(result.attrs).major or 1
    figure, panels = new_figure(len(levels))
    for axes, level in zip(panels, levels, strict=True):
        chances = level["cases_distribution"].values
        sizes = np.flatnonzero(chances.any(axis=0))[-1] + 1
        width = -(-sizes // MOST_BARS)
        starts = np.arange(0, sizes, width)
        edges = np.append(starts, starts[-1] + width) - 0.5
        bars = np.add.reduceat(chances[:, :sizes], starts, axis=1)
        handles = [axes.stairs(heights, edges, linewidth=1.4, **_style(i)) for i, heights in enumerate(bars)]
        axes.axvline(major - 0.5, color="0.4", linestyle=":")
        axes.set(xlabel="Cases", ylabel="Share of outbreaks", title=_title(level), yscale="log")
        axes.set_ylim(max(bars[bars > 0].min(), 2e-4) / 2, 1.3)
        axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
        whole_ticks(axes.xaxis, 6)
    legend_below(figure, handles, _names(result))
    caption = (
        "The sizes of outbreaks, on a logarithmic scale of chance. Those to the right of the dotted line are major. "
        "Where there are two humps, the mean size is one that seldom occurs."
    )
    return Chart("sizes", caption, figure)


def _curves_chart(result: xr.Dataset) -> Chart:
    names, levels = _names(result), _levels(result)
    units = [curve_units(result.attrs, curve_interval(level)) for level in levels]
    figure, panels = new_figure(len(levels), len(names), 1.4 + 1.2 * len(names))
    for column, (level, (unit, interval)) in enumerate(zip(levels, units, strict=True)):
        curves = level["incidence"].dropna("time", how="all").values
        curves = curves if curves.size else level["incidence"].values
        bins = np.flatnonzero((curves > 0).any(axis=(0, 1))).max(initial=0) + 1
        edges = np.arange(bins + 1) * curve_interval(level) / unit.size
        level_panels = panels[column :: len(levels)]
        for i, (axes, (lowest, low, median, high, highest)) in enumerate(
            zip(level_panels, curves[..., :bins], strict=True)
        ):
            colour = _style(i)["color"]
            if np.isnan(median).all():
                axes.text(0.5, 0.4, "no major outbreak was traced", ha="center", transform=axes.transAxes, color="0.4")
            else:
                for below, above in (lowest, highest), (low, high):
                    axes.stairs(above, edges, baseline=below, fill=True, color=colour, alpha=0.2, linewidth=0)
                axes.stairs(median, edges, color=colour, linestyle="-", linewidth=1.4)
            axes.set(xlim=(0, edges[-1]), ylim=(0, 1.25 * np.nan_to_num(curves).max(initial=1)))
            axes.text(0.99, 0.97, names[i], ha="right", va="top", transform=axes.transAxes)
        level_panels[0].set_title(_title(level))
        level_panels[-1].set_xlabel(f"Time since the first case ({unit.name})")
        if len(set(units)) > 1:
            level_panels[len(names) // 2].set_ylabel(f"Per {interval}")
    figure.supylabel(f"New cases per {interval}" if len(set(units)) == 1 else "New cases", fontsize="medium")
    caption = (
        "New cases in major outbreaks; the curves are not cumulative. The line is the median, and the bands hold 50% "
        "and 95% of outbreaks at each time. They show how outbreaks differ, and are not sampling error. Outbreaks peak "
        "at different times, so each one's own peak is higher than the line's."
    )
    return Chart("curves", caption, figure)


def _levels_chart(result: xr.Dataset) -> Chart:
    across, title = ("r0", "R0") if result["r0"].notnull().all() else ("beta", "β")
    figure, panels = new_figure(2)
    for axes, (name, words) in zip(panels, OUTCOMES.items(), strict=True):
        handles = [
            axes.errorbar(result[across].values, means, Z * errors, marker="o", markersize=4, **_style(i))
            for i, (means, errors) in enumerate(zip(result[name].values, result[f"{name}_se"].values, strict=True))
        ]
        axes.set(xlabel=f"{title} of the baseline", ylabel=capital(words), ylim=(0, None))
    panels[0].yaxis.set_major_formatter(PercentFormatter(1))
    legend_below(figure, handles, _names(result))
    return Chart("levels", f"Outcomes against {title}, with 95% intervals. The lines only join the levels.", figure)


def _groups_chart(level: xr.Dataset) -> Chart:
    flows, names = level["transmissions"].values, _names(level)
    groups = [literal(name) for name in level["source_group"].values]
    figure, panels = new_panels(len(names), row_height=min(4.4, 10 / grid_columns(len(names))), margin=0.4)
    highest = np.nan_to_num(flows).max() or 1
    for axes, name, table in zip(panels, names, flows, strict=True):
        image = axes.imshow(table, cmap="Blues", vmin=0, vmax=highest)
        axes.set(title=name, xlabel="Infected", ylabel="Infector")
        name_ticks(axes.xaxis, groups, 20, rotation=90)
        name_ticks(axes.yaxis, groups, 20)
        for (row, column), cases in np.ndenumerate(table if len(groups) <= MOST_WRITTEN else table[:0]):
            text = f"{cases:,.0f}" if cases >= 10 else f"{cases:.2g}" if cases >= 0.1 else ""
            colour = "white" if cases > 0.6 * highest else "black"
            axes.text(column, row, text, ha="center", va="center", fontsize=7, color=colour)
    figure.colorbar(image, ax=panels, label="Mean cases in an outbreak", shrink=0.7 / axes.get_gridspec().nrows)
    return Chart("groups", f"Who infects whom, over all outbreaks, with {_title(level)}.", figure)
