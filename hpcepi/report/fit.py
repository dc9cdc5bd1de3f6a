"""What is said about a run of `fit`."""

import numpy as np
import pandas as pd
import xarray as xr

from hpcepi.estimates.pooled import QUANTILES
from hpcepi.model.options import options_of
from hpcepi.model.varying.names import variable_name
from hpcepi.report.headings import length_text
from hpcepi.report.levels import threshold_of, threshold_text
from hpcepi.report.people import Roster
from hpcepi.report.text import Summary, Table, listed, number
from hpcepi.report.uncertainty import parameter_heading, span

MOST_SAID = 4  # parameters that the answer gives


def question(attributes: Summary) -> str:
    names = listed(parameter_heading(attributes, name).words for name in options_of(attributes).vary)
    return f"What does this outbreak say of {names}{', and what is still to come' * ('interval' in attributes)}?"


def listing(result: xr.Dataset) -> pd.DataFrame:
    return pd.DataFrame()


def _described(draws: np.ndarray) -> dict[str, object]:
    quantiles = np.quantile(draws, QUANTILES, method="inverted_cdf").tolist()
    return {"mean": float(draws.mean()), "sd": float(draws.std(ddof=1)), "quantiles": quantiles}


def summarise(result: xr.Dataset) -> Summary:
    found: Summary = {
        "quantiles": list(QUANTILES),
        "posterior": {name: _described(result[variable_name(name)].values) for name in options_of(result.attrs).vary},
        "summary_observed": result["summary_observed"].values.tolist(),
        "summary_fitted": result["summary_fitted"].values.T.tolist(),
    }
    found |= threshold_of(result)
    if "forecast" in result:
        ahead = result.sizes["time"] - result.attrs["observed_intervals"]
        found |= {
            "cases_to_come": _described(result["cases_to_come"].values),
            "ahead": ahead * result.attrs["interval"],
        }
    return found


def answer(summary: Summary) -> str:
    clauses = []
    for name, own in list(summary["posterior"].items())[:MOST_SAID]:
        heading = parameter_heading(summary, name)
        values = np.array(own["quantiles"]) / heading.unit.length
        clauses.append(
            f"{heading.words} is {span(values[2:3]).text} {heading.unit.name}".strip() + f" ({span(values).text})"
        )
    said = f"The data are {summary['data']}. Given those, and with 95% intervals, {listed(clauses)}."
    if later := summary.get("cases_to_come"):
        values, ahead = later["quantiles"], length_text(summary, summary["ahead"])
        said += f" In the next {ahead}, expect {values[2]:,.0f} more cases to be seen ({span(values, '.0f').text})."
    return said


def tables(summary: Summary, roster: Roster) -> list[Table]:
    rows, figures = [], summary["fit"]
    for name, own in summary["posterior"].items():
        heading = parameter_heading(summary, name)
        values = np.array(own["quantiles"]) / heading.unit.length
        moments = (heading.cell(own[moment], style=style) for moment, style in (("mean", ".3g"), ("sd", ".2g")))
        rows.append([heading.text, options_of(summary).vary[name], *moments, span(values)])
    note = (
        f"It took {figures['simulations']:,} simulations in {figures['rounds']} rounds. "
        f"The draws are worth about {figures['effective_draws']:,} independent ones. {threshold_text(summary)}"
    ).strip()
    compared = zip(summary["summaries"], summary["summary_observed"], summary["summary_fitted"], strict=True)
    matches = [[name, number(seen, style=",.0f"), span(fitted, ".0f")] for name, seen, fitted in compared]
    return [
        Table("The posterior", ["Parameter", "Prior", "Mean", "Standard deviation", "95% interval"], rows, note),
        Table("How near the fitted outbreaks came", ["Number of", "Observed", "In 95% of them"], matches),
    ]
