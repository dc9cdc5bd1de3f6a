"""The figures of a run of `mit` or `exact`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.ticker import LogLocator

from hpcepi.estimates.critical import deciding_measure
from hpcepi.model.options import options_of
from hpcepi.network.graph import Network
from hpcepi.report.common.charts.drawing import (
    COLOURS,
    Chart,
    band,
    legend_below,
    literal,
    name_rows,
    new_figure,
    thinned,
)
from hpcepi.report.common.charts.networks import (
    Colouring,
    groups_among,
    marked_chart,
    matrix_chart,
    network_chart,
    scatter_by_group,
)
from hpcepi.report.common.headings import heading_of, time_unit
from hpcepi.report.common.people import Roster, attribute_heading, people_text
from hpcepi.report.common.text import Z
from hpcepi.report.mit import removal
from hpcepi.report.mit.wording import row_order

MOST_ROWS = 20  # of top-ranked sources
MOST_CURVES = 6
MOST_DOTS = 5000
MOST_DOTS_IN_A_GROUP = 2000


def infection_charts(result: xr.Dataset, network: Network) -> Iterator[Chart]:
    name = deciding_measure(options_of(result.attrs).may_die_out)
    top = result.isel(source=row_order(result)[:MOST_ROWS])
    is_ranked = result.sizes["source"] > 1 and bool(result[name].notnull().any())
    if removal.is_known(result):
        yield _removal_chart(result, top, name)
    if is_ranked:
        yield network_chart(result, network, _source_colouring(result, name), list(top["source"].values))
        yield _ranking_chart(result, top, name)
    else:
        yield _outbreak_chart(result, network)
    if "mit" in result and result.sizes["source"] > 1:
        yield matrix_chart(result, network, "mit", heading_of("mit", result.attrs))
    if "curve" in result:
        yield _curve_chart(top.isel(source=slice(MOST_CURVES)))
    if f"{name}_se" in result and (result[f"{name}_se"] > 0).any():
        yield _error_chart(result, name)


def _removed(result: xr.Dataset) -> list[str]:
    return list(options_of(result.attrs).without or ())


def _source_colouring(result: xr.Dataset, name: str) -> Colouring:
    """Colour each source by its result. Covering times compare only among those who reach the most people."""
    heading = heading_of(name, result.attrs)
    compares = (result["reach"] == result["reach"].max()) | (name == "reach")
    reasons = {
        "were not among the first cases": bool(options_of(result.attrs).sources),
        "have no result yet": not result.attrs["complete"],
        "reach fewer people than the others, so their times do not compare": not compares.all(),
    }
    grey = ", or ".join(reason for reason, applies in reasons.items() if applies)
    scores = result[name].where(compares).to_series() / heading.unit.size
    return Colouring(scores, heading.text, name == "mict", grey, _removed(result))


def _outbreak_chart(result: xr.Dataset, network: Network) -> Chart:
    """Return a chart of the network that shows the first source's outbreak alone."""
    name = "p_infected" if "p_infected" in result else "mit"
    if name not in result:
        first_cases = options_of(result.attrs).infected or [result["source"].values[0]]
        return marked_chart(result, network, first_cases, "where the outbreak starts")
    heading = heading_of(name, result.attrs)
    scores = result[name].isel(source=0, drop=True).to_series() / heading.unit.size
    title = f"{heading.text}, from {literal(result['source'].values[0])}"
    return network_chart(
        result, network, Colouring(scores, title, name == "mit", "are never infected", _removed(result))
    )


def _name_sources(axes: Any, top: xr.Dataset, roster: Roster) -> None:
    name_rows(axes, [literal(roster.named(label)) for label in top["source"].values], fontsize=9)
    axes.set_ylabel("First case")


def _ranking_chart(result: xr.Dataset, top: xr.Dataset, name: str) -> Chart:
    roster, heading = Roster(result), heading_of(name, result.attrs)
    figure, (left, right) = new_figure(2, height=4.6)
    means = top[name].values / heading.unit.size
    margins = Z * top[f"{name}_se"].values / heading.unit.size if f"{name}_se" in top else 0 * means
    for group in groups_among(roster, top["source"].values):
        rows = group.members
        left.errorbar(means[rows], rows, xerr=margins[rows], linestyle="", markersize=5, **group.style)
    _name_sources(left, top, roster)
    left.set_xlabel(heading.text)
    spread = _draw_distribution(right, roster, result[name].to_series() / heading.unit.size, heading.text)
    caption = f"The leading first cases, and {spread}."
    if f"{name}_se" in top:
        caption += " The lines are 95% intervals. They share their noise, so the table's rank intervals guide better."
    return Chart("ranking", caption, figure)


def _draw_distribution(axes: Any, roster: Roster, scores: pd.Series, title: str) -> str:
    """Draw everyone's score, by group or else as a histogram, and return words for the caption."""
    scores = scores[np.isfinite(scores)]
    axes.set_xlabel(title)
    if roster.grouping is None:
        differ = len(scores) and np.ptp(scores) > 1e-9 * scores.abs().max()
        axes.hist(scores if differ else scores.round(6), bins=30 if differ else 1, color=COLOURS[0])
        axes.set_ylabel("People")
        axes.yaxis.get_major_locator().set_params(integer=True)
        return "how everyone's values are spread"
    groups, random = list(groups_among(roster, scores.index)), np.random.default_rng(0)
    style = {"s": 14 if len(scores) > 200 else 28, "alpha": 0.6, "linewidths": 0, "rasterized": len(scores) > 500}
    for row, group in enumerate(groups):
        values = scores.to_numpy()[group.members]
        drawn = values[thinned(len(values), MOST_DOTS_IN_A_GROUP)]
        axes.scatter(drawn, row + random.uniform(-0.25, 0.25, len(drawn)), **style, **group.style)
        axes.vlines(np.median(values), row - 0.38, row + 0.38, color="black", linestyle="-")
    name_rows(axes, [group.name for group in groups])
    axes.set_ylabel(literal(attribute_heading(roster.grouping)))
    return f"everyone's values by {attribute_heading(roster.grouping)}, with a bar at each median"


def _before_and_after(result: xr.Dataset, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return a variable before and after the removal, in the unit of its heading."""
    size = heading_of(name, result.attrs).unit.size
    return removal.before(result, name).values / size, result[name].values / size


def _removal_chart(result: xr.Dataset, top: xr.Dataset, name: str) -> Chart:
    roster, everyone = Roster(result), result.isel(source=thinned(result.sizes["source"], MOST_DOTS))
    rows = np.arange(top.sizes["source"])
    is_many = result.sizes["source"] > len(rows)
    figure, panels = new_figure(2, height=max(2, 1.4 + 0.17 * len(rows)))
    other = "mict" if name == "reach" else "reach"
    for axes, variable in zip(panels, [name] if is_many else [name, other], strict=False):
        heading = heading_of(variable, result.attrs)
        before, after = _before_and_after(top, variable)
        margins = Z * top[f"{variable}_change_se"].values / heading.unit.size
        axes.hlines(rows, before, after, color="0.8", linestyle="-", zorder=1)
        earlier = axes.scatter(before, rows, facecolors="white", edgecolors="0.2", zorder=2)
        later = axes.errorbar(after, rows, xerr=margins, fmt="o", color=COLOURS[1], markersize=5, zorder=3)
        _name_sources(axes, top, roster)
        axes.set_xlabel(heading.text)
    legend_below(figure, [earlier, later], ["before the removal", "after it, with a 95% interval for the change"])
    caption = f"Before and after removing {people_text(result.attrs, 'without')}, on the same draws."
    if is_many:
        _draw_against_before(panels[1], everyone, name, roster)
        caption += " On the left are the leading first cases, and on the right all. The dotted line is no change."
    return Chart("removal", caption, figure)


def _draw_against_before(axes: Any, result: xr.Dataset, name: str, roster: Roster) -> None:
    heading, (before, after) = heading_of(name, result.attrs), _before_and_after(result, name)
    dots, names = scatter_by_group(axes, roster, result["source"].values, (before, after), s=16, alpha=0.7)
    axes.axline((before[0], before[0]), slope=1, color="0.4", linestyle=":")
    axes.set(xlabel=f"{heading.text}, before", ylabel=f"{heading.text}, after")
    if roster.grouping:
        axes.legend(dots, names, fontsize=8, ncols=1 + len(names) // 6)


def _curve_chart(top: xr.Dataset) -> Chart:
    (figure, (axes,)), unit, roster = new_figure(), time_unit(top.attrs), Roster(top)
    times = top["time"].values / unit.size
    curves = zip(top["source"].values, top["curve"].values, top["curve_se"].values, strict=True)
    for source, means, errors in curves:
        band(axes, times, means, Z * errors, f"from {literal(roster.named(source))}")
    axes.set(xlabel=f"Time since the start ({unit.name})", ylabel="People infected so far (cumulative)", ylim=(0, None))
    axes.legend()
    caption = (
        f"The mean epidemic curve{' after the removal' if _removed(top) else ''}. It is cumulative: it counts "
        "everyone who has been infected by each time. The band is a 95% interval for that mean. Single outbreaks "
        "differ far more."
    )
    return Chart("curve", caption, figure)


def _error_chart(result: xr.Dataset, name: str) -> Chart:
    """Plot how the relative standard error would fall with more samples."""
    known = ((result[f"{name}_se"] > 0) & (result[name] > 0)).values
    scaled = (result[f"{name}_se"] / result[name] * np.sqrt(result["samples_done"])).values[known]
    figure, (axes,) = new_figure(height=2.8)
    counts = result["samples_done"].values[known].min() * np.array([0.1, 1, 100])
    spreads = {"the least certain first case": scaled.max(), "the median one": np.median(scaled)}
    for label, spread in spreads.items() if len(scaled) > 1 else [("this outbreak", scaled[0])]:
        axes.loglog(counts, 100 * spread / np.sqrt(counts), marker="o", markevery=[1], label=label)
    axes.set(xlabel="Samples", ylabel="Relative standard error (%)")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.legend()
    caption = f"How the error of the {heading_of(name, result.attrs).words} falls with more samples."
    return Chart("error", f"{caption} The dots are this run; the lines extend them as one over √samples.", figure)
