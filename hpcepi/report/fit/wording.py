"""What is said about a run of `fit`."""

import math

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from hpcepi.estimates.pooled import QUANTILES
from hpcepi.model.options import options_of
from hpcepi.model.varying.names import variable_name
from hpcepi.report.common.headings import length_text, parameter_heading
from hpcepi.report.common.people import Roster
from hpcepi.report.common.text import Number, Summary, Table, listed, number, quantile_range

MOST_SAID = 4  # parameters that the answer gives
POOR = "This is a poor fit, which --accept-poor-fit let through, so its figures may mislead."
STEPS_ACROSS = 10  # an interval is rounded so that it spans at least this many units of its last digit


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
        ahead = length_text(summary, summary["ahead"])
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
