"""What is said about a run of `testing`."""

import numpy as np
import pandas as pd
import xarray as xr

from hpcepi.analyses.testing.options import TestingOptions
from hpcepi.analyses.testing.results import COMPARISONS, COURSES, compare_policies
from hpcepi.estimates.measurement import values_of
from hpcepi.notices import counted
from hpcepi.report.common.headings import measure_words
from hpcepi.report.common.people import Roster
from hpcepi.report.common.text import ONE_ERROR, Summary, Table, Z, capital, listed, number, with_error

OUTCOMES = {
    "ever_infected": "Ever infected (people)",
    "quarantine_days": "Quarantine (person-days)",
    "tests_used": "Tests used",
}


def question(attributes: Summary) -> str:
    budgets = listed((f"{tests:,}" for tests in attributes["parameters"]["tests"]), "or")
    return f"Whom should we test, with {budgets} {'test' if budgets == '1' else 'tests'} a day?"


def listing(result: xr.Dataset) -> pd.DataFrame:
    return pd.DataFrame()  # nothing is known of single people


def with_comparisons(result: xr.Dataset) -> xr.Dataset:
    """Return the result with its means worked out from its runs, since an unfinished or old one may lack them."""
    runs = result.drop_vars([*COMPARISONS, "other_policy"], errors="ignore").load()
    by_run, policies = {name: runs[name].values for name in COURSES}, runs["policy"].values
    means = compare_policies(by_run, policies, runs["tests"].values, result.attrs["input"]["nodes"])
    values = values_of(means, COMPARISONS, runs.sizes["run"]).values
    variables = {name: (variable.dimensions, values[name]) for name, variable in COMPARISONS.items()}
    return runs.assign(variables).assign_coords(other_policy=policies)


def mean_and_margin(result: xr.Dataset, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return a mean, and half the width of its 95% interval."""
    return result[name].values, (result[f"{name}_high"] - result[name]).values


def _mean_and_error(result: xr.Dataset, name: str) -> list[float]:
    return [float(result[name]), float(result[f"{name}_se"])]


def summarise(result: xr.Dataset) -> Summary:
    rows, policies = [], list(result["policy"].values)
    means = with_comparisons(result).drop_dims(["run", "day"]).load()
    for budget in result["tests"].values.tolist():
        for policy in policies:
            chosen = means.sel(tests=budget, policy=policy)
            outcomes = {name: _mean_and_error(chosen, f"{name}_mean") for name in OUTCOMES}
            for other in "random", policies[0]:
                outcomes[f"minus_{other}"] = _mean_and_error(chosen.sel(other_policy=other), "ever_infected_change")
            rows.append({"policy": policy, "tests": budget} | outcomes)
    return {"policies": rows, "runs": result.sizes["run"]}


def tables(summary: Summary, roster: Roster) -> list[Table]:
    names = list(summary["policies"][0])[2:]
    rows = [
        [capital(measure_words(row["policy"])), number(row["tests"]), *(number(*row[name]) for name in names)]
        for row in summary["policies"]
    ]
    titles = [OUTCOMES.get(name) or f"Infected, minus {measure_words(name.removeprefix('minus_'))}" for name in names]
    note = f"Means of {counted(summary['runs'], 'run')}. {ONE_ERROR} Differences are paired."
    days = counted(TestingOptions.load(summary["parameters"]).days, "day")
    return [Table(f"The policies after {days}", ["Policy", "Tests a day", *titles], rows, note)]


def answer(summary: Summary) -> str:
    sentences = []
    for budget in TestingOptions.load(summary["parameters"]).tests:
        rows = [row for row in summary["policies"] if row["tests"] == budget]
        best = min(rows, key=lambda row: row["ever_infected"][0])
        change, error = best["minus_random"]
        verdict = f", {with_error(-change, error)} fewer than random testing" if best["policy"] != "random" else ""
        if verdict and not -change > Z * error:
            verdict += ", which could be chance"
        sentences.append(
            f"With {counted(budget, 'test')} a day, {measure_words(best['policy'])} does best: "
            f"{best['ever_infected'][0]:.0f} people are infected{verdict}."
        )
    return "\n".join(sentences)
