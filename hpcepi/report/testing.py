"""The words, the assumptions and the figures of a run of `testing`."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from hpcepi.analyses.testing.options import TestingOptions
from hpcepi.analyses.testing.results import COMPARISONS, COURSES, compare_policies
from hpcepi.estimates.measurement import values_of
from hpcepi.network.graph import Network
from hpcepi.notices import counted
from hpcepi.report.common import assumptions as common
from hpcepi.report.common.charts.drawing import Chart, band, legend_below, new_figure
from hpcepi.report.common.headings import measure_words
from hpcepi.report.common.people import Roster
from hpcepi.report.common.text import (
    ONE_ERROR,
    Summary,
    Table,
    capital,
    exceeds_noise,
    listed,
    number,
    percent,
    with_error,
)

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


def _with_comparisons(result: xr.Dataset) -> xr.Dataset:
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
    means = _with_comparisons(result).drop_dims(["run", "day"]).load()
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
        if verdict and not exceeds_noise(-change, error):
            verdict += ", which could be chance"
        sentences.append(
            f"With {counted(budget, 'test')} a day, {measure_words(best['policy'])} does best: "
            f"{best['ever_infected'][0]:.0f} people are infected{verdict}."
        )
    return "\n".join(sentences)


def testing_assumptions(summary: Summary) -> common.Sections:
    """Return the common assumptions, with the daily programme and contacts."""
    options = TestingOptions.load(summary["parameters"])
    transmission, exposure = common.transmission_sentence(summary, "In a day"), common.exposure_sentences(summary)
    if options.durations:
        low, high = options.durations
        transmission = f"Each contact lasts from {low:g} to {high:g} minutes, which set its chance of passing it on."
        exposure = []
    same_outbreaks = f"All policies face the same outbreaks, for {counted(options.days, 'day')}."
    return common.sections(
        disease=[transmission, common.stages_sentence(summary, without_recovery="until quarantine ends it")],
        measures=_programme(options),
        contacts=[
            f"There are {counted(summary['input']['nodes'], 'person', 'people')}.",
            _meetings(options),
            *exposure,
        ],
        counting=[common.start_sentence(summary), same_outbreaks, common.SAMPLING_ERRORS],
    )


def _programme(options: TestingOptions) -> list[str]:
    when = "before" if options.test_first else "after"
    whom = "people" if options.uptake == 1 else f"the {percent(options.uptake)} of people who use the app"
    delay = f", from {counted(options.detection_delay, 'day')} on" if options.detection_delay else ""
    tracing = f"That day's contacts of the positives are tested too, for {counted(options.tracing_depth, 'round')}."
    return [
        f"Each day, {when} transmission, a policy ranks {whom} by their contacts, and the first are tested.",
        f"Contacts with those in quarantine {'count' if options.rank_quarantined else 'do not count'} in that.",
        f"A test finds {100 * options.sensitivity:g}% of infectious cases{delay},",
        f"and clears {100 * options.specificity:g}% of other people.",
        tracing if options.tracing_depth else "Nobody is traced.",
        f"The positives spend {counted(options.quarantine_length, 'day')} in quarantine,",
        "and can then catch it again." if options.release_susceptible else "and the cases leave it immune.",
    ]


def _meetings(options: TestingOptions) -> str:
    if options.drawn:
        return f"Their contacts are drawn afresh for each {'run' if options.fixed_graph else 'day'}."
    if options.recorded_days:
        return f"Each day has its own contacts, and they repeat after {counted(options.recorded_days, 'day')}."
    return "The same pairs meet every day."


def testing_charts(result: xr.Dataset, network: Network) -> Iterator[Chart]:
    result = _with_comparisons(result)
    names = [measure_words(policy) for policy in result["policy"].values]
    for budget in result["tests"].values.tolist():
        figure, (left, right) = new_figure(2)
        lines = []
        for policy, name in zip(result["policy"].values, names, strict=True):
            arm, days = result.sel(tests=budget, policy=policy), result["day"].values
            lines.append(band(left, days, *mean_and_margin(arm, "ever_infected_by_day_mean"), name))
            band(right, days, *mean_and_margin(arm, "ever_infected_by_day_change"), name)
        left.set(xlabel="Day", ylabel="People infected so far (cumulative)")
        right.set(xlabel="Day", ylabel="The same, minus random testing")
        legend_below(figure, lines, names)
        caption = (
            f"With {counted(budget, 'test')} a day. The curves are cumulative means over the runs, and the difference "
            "is paired. The bands are 95% intervals for those means. Single outbreaks differ far more."
        )
        yield Chart(f"policies-{budget}", caption, figure)
