"""The words and the figures of a run of `fit`."""

import math
import textwrap
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from hpcepi.estimates.pooled import QUANTILES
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
    whole_ticks,
)
from hpcepi.report.common.headings import curve_units, duration_words, parameter_heading
from hpcepi.report.common.people import Roster
from hpcepi.report.common.text import Number, Summary, Table, listed, number, quantile_range
from hpcepi.store.datasets import plan_of

MOST_SAID = 4  # parameters that the answer gives
POOR = "This is a poor fit, which --accept-poor-fit let through, so its figures may mislead."
STEPS_ACROSS = 10  # an interval is rounded so that it spans at least this many units of its last digit
BARS = 32  # a varied duration takes 128 values, so each bar holds equally many
DAY = np.timedelta64(86_400, "s")
NEAREST = "Nearest outbreaks"
WIDE = 30  # a prior whose greatest value is this many times its least may get a logarithmic axis


def question(attributes: Summary) -> str:
    names = listed(parameter_heading(attributes, name).words for name in options_of(attributes).vary)
    forecast = ", and what is still to come" if "interval" in attributes else ""
    return f"What does this outbreak say of {names}{forecast}?"


def listing(result: xr.Dataset) -> pd.DataFrame:
    return pd.DataFrame()


def _described(draws: np.ndarray) -> dict[str, object]:
    quantiles = np.quantile(draws, QUANTILES, method="inverted_cdf").tolist()
    return {"mean": float(draws.mean()), "sd": float(draws.std(ddof=1)), "quantiles": quantiles}


def summarise(result: xr.Dataset) -> Summary:
    summary: Summary = {
        "quantiles": list(QUANTILES),
        "summary_observed": result["summary_observed"].values.tolist(),
        "summary_fitted": result["summary_fitted"].values.T.tolist(),
    }
    if "refused" in result.attrs:
        return summary
    summary["posterior"] = {
        name: _described(result[variable_name(name)].values) for name in options_of(result.attrs).vary
    }
    if "forecast" in result:
        ahead = result.sizes["time"] - result.attrs["observed_intervals"]
        summary |= {
            "cases_to_come": _described(result["cases_to_come"].values),
            "ahead": ahead * result.attrs["interval"],
        }
    return summary


def _rounded(quantiles: ArrayLike, most_decimals: int = 9) -> tuple[str, Number]:
    """Return the median and the 95% interval, rounded to the digit that the interval's width supports."""
    low, _, median, _, high = np.asarray(quantiles, float)
    if low == high:
        return quantile_range([low]).text, quantile_range([low])
    decimals = min(-math.floor(math.log10((high - low) / STEPS_ACROSS)), most_decimals)
    first, middle, last = (f"{round(value, decimals) + 0.0:,.{max(decimals, 0)}f}" for value in (low, median, high))
    return middle, Number(f"{first} to {last}", low)


def answer(summary: Summary) -> str:
    if "refused" in summary:
        text = f"This fit was refused, so it gives no estimate and no forecast. The data are {summary['data']}."
        return "\n".join([text, *summary["poor_fit"]])
    clauses = []
    for name, posterior in list(summary["posterior"].items())[:MOST_SAID]:
        heading = parameter_heading(summary, name)
        median, interval = _rounded(np.array(posterior["quantiles"]) / heading.unit.size)
        clauses.append(f"{heading.words} is {median} {heading.unit.name}".strip() + f" ({interval.text})")
    text = f"The data are {summary['data']}. Given those, and with 95% intervals, {listed(clauses)}."
    if later := summary.get("cases_to_come"):
        median, interval = _rounded(later["quantiles"], most_decimals=0)
        ahead = duration_words(summary, summary["ahead"])
        text += f" In the next {ahead}, expect {median} more cases to be seen ({interval.text})."
    return f"{POOR} {text}" if "poor_fit" in summary else text


def tables(summary: Summary, roster: Roster) -> list[Table]:
    if "refused" not in summary:
        return [_posterior_table(summary), _matches_table(summary, "fitted")]
    return [] if np.isnan(summary["summary_fitted"]).all() else [_matches_table(summary, "nearest")]


def _posterior_table(summary: Summary) -> Table:
    rows, figures = [], summary["fit"]
    for name, posterior in summary["posterior"].items():
        heading = parameter_heading(summary, name)
        _, interval = _rounded(np.array(posterior["quantiles"]) / heading.unit.size)
        moments = (heading.cell(posterior[moment], style=style) for moment, style in (("mean", ".3g"), ("sd", ".2g")))
        rows.append([heading.text, options_of(summary).vary[name], *moments, interval])
    note = (
        f"It took {figures['simulations']:,} simulations in {figures['rounds']} rounds. "
        f"The draws are worth about {figures['effective_draws']:,} independent ones."
    )
    return Table("The posterior", ["Parameter", "Prior", "Mean", "Standard deviation", "95% interval"], rows, note)


def _matches_table(summary: Summary, which: str) -> Table:
    compared = zip(summary["summaries"], summary["summary_observed"], summary["summary_fitted"], strict=True)
    matches = [[name, number(seen, style=",.0f"), quantile_range(fitted, ".0f")] for name, seen, fitted in compared]
    return Table(f"How near the {which} outbreaks came", ["Number of", "Observed", "In 95% of them"], matches)


def fit_charts(result: xr.Dataset, network: Network) -> Iterator[Chart]:
    if "forecast" in result:
        yield _forecast_chart(result)
    if "refused" not in result.attrs:
        yield _posterior_chart(result)
    if "poor_fit" in result.attrs:
        yield _summaries_chart(result)


def _forecast_chart(result: xr.Dataset) -> Chart:
    """Plot the data over the fitted outbreaks and their forecast. A refused fit's chart ends with the data."""
    from matplotlib.dates import ConciseDateFormatter

    past, is_refused = result.attrs["observed_intervals"], "refused" in result.attrs
    last = np.flatnonzero(result["forecast"].values[-1]).max(initial=0)
    shown = result.isel(time=slice(past if is_refused else max(last + 3, past + past // 4 + 2)))
    all_times = result["date"].values.astype("M8[s]") if "date" in result.coords else result["time"].values
    times, step = all_times[: shown.sizes["time"]], all_times[1] - all_times[0]
    lowest, low, median, high, highest = shown["forecast"].values
    figure, (axes,) = new_figure()
    if "date" in result.coords and step > DAY:  # a week is drawn over its days, each of which is centred on its tick
        times = times + (step - DAY) / 2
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
    whole_ticks(axes.yaxis)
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
