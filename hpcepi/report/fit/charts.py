"""The figures of a run of `fit`."""

import textwrap
from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.dates import ConciseDateFormatter
from matplotlib.ticker import MaxNLocator

from hpcepi.model.options import options_of
from hpcepi.model.study import Study
from hpcepi.model.varying.names import variable_name
from hpcepi.network.graph import Network
from hpcepi.report.common.charts.drawing import (
    COLOURS,
    MOST_LETTERS,
    Chart,
    legend_below,
    literal,
    name_rows,
    new_figure,
    new_panels,
)
from hpcepi.report.common.headings import curve_units, parameter_heading
from hpcepi.store.datasets import plan_of

BARS = 32  # a varied duration takes 128 values, so each bar holds equally many
NEAREST = "Nearest outbreaks"
WIDE = 30  # a prior whose greatest value is this many times its least may get a logarithmic axis


def fit_charts(result: xr.Dataset, network: Network) -> Iterator[Chart]:
    if "forecast" in result:
        yield _forecast_chart(result)
    if "refused" not in result.attrs:
        yield _posterior_chart(result)
    if "poor_fit" in result.attrs:
        yield _summaries_chart(result)


def _forecast_chart(result: xr.Dataset) -> Chart:
    """Plot the data over the fitted outbreaks and their forecast. A refused fit's chart ends with the data."""
    past, is_refused = result.attrs["observed_intervals"], "refused" in result.attrs
    last = np.flatnonzero(result["forecast"].values[-1]).max(initial=0)
    shown = result.isel(time=slice(past if is_refused else max(last + 3, past + past // 4 + 2)))
    all_times = result["date"].values.astype("M8[s]") if "date" in result.coords else result["time"].values
    times, step = all_times[: shown.sizes["time"]], all_times[1] - all_times[0]
    lowest, low, median, high, highest = shown["forecast"].values
    figure, (axes,) = new_figure()
    edges, handles = np.append(times, times[-1] + step) - step / 2, []
    parts = {NEAREST: slice(past)} if is_refused else {"Fitted": slice(past), "Forecast": slice(past, len(times))}
    for part, colour in zip(parts.values(), COLOURS, strict=False):
        part_edges = edges[part.start : part.stop + 1]
        for below, above, alpha in (lowest, highest, 0.18), (low, high, 0.3):
            axes.stairs(
                above[part], part_edges, baseline=below[part], fill=True, color=colour, alpha=alpha, linewidth=0
            )
        handles.append(axes.stairs(median[part], part_edges, baseline=None, color=colour, linestyle="-", linewidth=1.5))
    handles += axes.plot(times, shown["observed"].values, "o", color="black", markersize=4, clip_on=False)
    if not is_refused:
        axes.axvline(edges[past], color="0.4", linewidth=0.8)
    axes.set(ylabel=f"New cases per {curve_units(result.attrs, result.attrs['interval'])[1]}", ylim=(0, None))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    if "date" in shown.coords:
        axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))  # type: ignore[no-untyped-call]
    else:
        axes.set_xlabel("Time, as the data give it")
    legend_below(figure, handles, [*parts, "Observed"])
    which = "came nearest to them" if is_refused else "matched them, and how those went on"
    return Chart("forecast", f"The data over the outbreaks that {which}: medians, with 50% and 95% bands.", figure)


def _summaries_chart(result: xr.Dataset) -> Chart:
    """Plot the observed summary statistics over those of the nearest outbreaks, to show why a fit is poor."""
    lines = (textwrap.wrap(str(name), MOST_LETTERS) for name in result["summary"].values)
    names = ["\n".join(map(literal, name)) for name in lines]
    lowest, low, _, high, highest = result["summary_fitted"].values
    figure, (axes,) = new_figure(height=1.4 + 0.42 * len(names))
    rows = np.arange(len(names))
    axes.hlines(rows, low, high, color=COLOURS[0], linewidth=8, alpha=0.5)
    handles = [
        axes.errorbar(lowest, rows, xerr=[0 * lowest, highest - lowest], fmt="none", ecolor=COLOURS[0], capsize=4)
    ]
    handles += axes.plot(result["summary_observed"].values, rows, "o", color="black", markersize=5, clip_on=False)
    axes.set_xscale("function", functions=(lambda count: np.sqrt(abs(count)), np.square))
    axes.set(xlabel="Number, on a square-root scale", xlim=(0, None))
    name_rows(axes, names)
    legend_below(figure, handles, [NEAREST, "Observed"])
    caption = "The numbers that were compared: the data, over the middle 50% and 95% of the nearest outbreaks."
    return Chart("summaries", caption, figure)


def _posterior_chart(result: xr.Dataset) -> Chart:
    plan, names = plan_of(result), list(options_of(result.attrs).vary)
    assert plan
    figure, panels = new_panels(len(names))
    priors = Study.load(plan, options_of(result.attrs)).variation.tables
    for axes, name, values in zip(panels, names, priors, strict=True):
        heading = parameter_heading(result.attrs, name)
        prior = values / heading.unit.size
        draws = result[variable_name(name)].values / heading.unit.size
        is_wide = prior[0] > 0 and prior[-1] > WIDE * prior[0] and np.median(prior) < prior[-1] / 5
        edges = np.geomspace(prior[0], prior[-1], BARS + 1) if is_wide else np.histogram_bin_edges(prior, BARS)
        shares = [np.histogram(values, edges)[0] / len(values) for values in (prior, draws)]
        handles = [
            axes.stairs(shares[0], edges, color="0.3", linestyle="--"),
            axes.stairs(shares[1], edges, fill=True, color=COLOURS[0], alpha=0.6),
        ]
        axes.set(xlabel=literal(heading.text), xscale="log" if is_wide else "linear", yticks=[])
    legend_below(figure, handles, ["Prior", "Posterior"])
    return Chart("posterior", "What was assumed of each parameter, and what the data leave of that.", figure)
