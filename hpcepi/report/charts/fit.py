"""The figures of a run of `fit`."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.dates import ConciseDateFormatter
from matplotlib.ticker import MaxNLocator

from hpcepi.model.options import options_of
from hpcepi.model.varying.names import variable_name
from hpcepi.network.graph import Network
from hpcepi.report.drawing import COLOURS, Chart, legend_below, literal, new_figure, new_panels
from hpcepi.report.outbreaks import curve_units
from hpcepi.report.uncertainty import parameter_heading
from hpcepi.store.datasets import plan_of

BARS = 32  # which share the 128 values of a length evenly
WIDE = 30  # a prior's greatest over its least, from which the axis may be logarithmic


def fit_charts(result: xr.Dataset, network: Network) -> Iterator[Chart]:
    if "forecast" in result:
        yield _forecast_chart(result)
    yield _posterior_chart(result)


def _forecast_chart(result: xr.Dataset) -> Chart:
    past = result.attrs["observed_intervals"]
    last = np.flatnonzero(result["forecast"].values[-1]).max(initial=0)
    shown = result.isel(time=slice(max(last + 3, past + past // 4 + 2)))
    times = shown["date"].values.astype("M8[s]") if "date" in shown.coords else shown["time"].values
    lowest, low, median, high, highest = shown["forecast"].values
    figure, (axes,) = new_figure()
    edges, handles = np.append(times, times[-1] + (times[1] - times[0])) - (times[1] - times[0]) / 2, []
    for part, colour in (slice(0, past), COLOURS[0]), (slice(past, len(times)), COLOURS[1]):
        own = edges[part.start : part.stop + 1]
        for below, above, alpha in (lowest, highest, 0.18), (low, high, 0.3):
            axes.stairs(above[part], own, baseline=below[part], fill=True, color=colour, alpha=alpha, linewidth=0)
        handles.append(axes.stairs(median[part], own, baseline=None, color=colour, linestyle="-", linewidth=1.5))
    handles += axes.plot(times, shown["observed"].values, "o", color="black", markersize=4, clip_on=False)
    axes.axvline(edges[past], color="0.4", linewidth=0.8)
    axes.set(ylabel=f"New cases per {curve_units(result.attrs, result.attrs['interval'])[1]}", ylim=(0, None))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    if "date" in shown.coords:
        axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))  # type: ignore[no-untyped-call]
    else:
        axes.set_xlabel("Time, as the data give it")
    legend_below(figure, handles, ["Fitted", "Forecast", "Observed"])
    caption = "The data over the outbreaks that matched them, and how those went on: medians, with 50% and 95% bands."
    return Chart("forecast", caption, figure)


def _posterior_chart(result: xr.Dataset) -> Chart:
    plan, names = plan_of(result), list(options_of(result.attrs).vary)
    assert plan
    figure, panels = new_panels(len(names))
    for place, (axes, name) in enumerate(zip(panels, names, strict=True)):
        heading = parameter_heading(result.attrs, name)
        prior, draws = (
            own / heading.unit.length
            for own in (plan.tables[f"vary.values_{place}"], result[variable_name(name)].values)
        )
        is_wide = prior[0] > 0 and prior[-1] > WIDE * prior[0] and np.median(prior) < prior[-1] / 5
        edges = np.geomspace(prior[0], prior[-1], BARS + 1) if is_wide else np.histogram_bin_edges(prior, BARS)
        shares = [np.histogram(own, edges)[0] / len(own) for own in (prior, draws)]
        handles = [
            axes.stairs(shares[0], edges, color="0.3", linestyle="--"),
            axes.stairs(shares[1], edges, fill=True, color=COLOURS[0], alpha=0.6),
        ]
        axes.set(xlabel=literal(heading.text), xscale="log" if is_wide else "linear", yticks=[])
    legend_below(figure, handles, ["Prior", "Posterior"])
    return Chart("posterior", "What was assumed of each parameter, and what the data leave of that.", figure)
