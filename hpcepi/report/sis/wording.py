"""What is said about a run of `sis`."""

import math
from typing import Any

import pandas as pd
import xarray as xr

from hpcepi.analyses.sis.options import SisOptions
from hpcepi.model.parameters import DEFAULT_BETA
from hpcepi.report.common.frames import node_table
from hpcepi.report.common.headings import measure_words
from hpcepi.report.common.people import Roster
from hpcepi.report.common.text import ONE_ERROR, Summary, Table, capital, exceeds_noise, number


def question(attributes: Summary) -> str:
    further = "where should treatment go" if attributes["parameters"]["budgets"] else "who is infected most"
    return f"Does an infection that people can catch again persist, and {further}?"


def summarise(result: xr.Dataset) -> Summary:
    small = {
        str(name): array.values.tolist()
        for name, array in result.data_vars.items()
        if not {"node", "step"} & set(array.dims)
    }
    labels = {name: result[name].values.tolist() for name in ("measure", "allocation") if name in result.dims}
    last = [result[name].values[-1].item() for name in ("prevalence", "prevalence_se")]
    return small | labels | {"last_prevalence": last}


def listing(result: xr.Dataset) -> pd.DataFrame:
    return node_table(result).sort_values("time_infected", ascending=False, kind="stable")


def tables(summary: Summary, roster: Roster) -> list[Table]:
    return [_prevalence_table(summary), *([_budget_table(summary)] if "cost" in summary else [])]


def _prevalence_table(summary: Summary) -> Table:
    options = SisOptions.load(summary["parameters"])
    cases: list[tuple[Any, ...]] = [(_ratio(options), *summary["last_prevalence"], summary["correlation"])]
    cases += zip(
        *(summary.get(f"sweep_{name}", []) for name in ("ratio", "prevalence", "prevalence_se", "correlation")),
        strict=True,
    )
    rows = [
        [number(ratio, style=".4g"), number(100 * share, 100 * error), *(number(fit, style=".2f") for fit in fits)]
        for ratio, share, error, fits in cases
    ]
    columns = ["Infection ratio, β/δ", f"Infected at step {options.steps} (%)"]
    columns += [f"Correlation with {measure_words(name)}" for name in summary["measure"]]
    note = f"{ONE_ERROR} Correlations are Spearman's, with each person's time infected. "
    note += f"The mean-field threshold of the ratio is {summary['threshold']:.4g}"
    if "critical_ratio" in summary:
        note += f", and the simulated critical ratio is {summary['critical_ratio']:.4g}"
    return Table("Prevalence, and what predicts who is infected", columns, rows, f"{note}.")


def _budget_table(summary: Summary) -> Table:
    columns = (summary[name] for name in ("allocation", "cost", "cost_se", "cost_change", "cost_change_se"))
    rows = [
        [capital(measure_words(name)), number(cost, error), number(change, change_error)]
        for name, cost, error, change, change_error in zip(*columns, strict=True)
    ]
    headings = ["Shared by", "Time infected (person-steps)", "Change from uniform"]
    return Table("Ways to share one recovery budget", headings, rows, f"{ONE_ERROR} Changes are paired.")


def answer(summary: Summary) -> str:
    options = SisOptions.load(summary["parameters"])
    fits = [
        (fit, name) for fit, name in zip(summary["correlation"], summary["measure"], strict=True) if not math.isnan(fit)
    ]
    side = "above" if _ratio(options) > summary["threshold"] else "below"
    text = f"After {options.steps} steps, {summary['last_prevalence'][0]:.1%} of people are infected."
    text += f" The infection is {side} its mean-field threshold."
    if fits:
        fit, name = max(fits)
        text += f" {capital(measure_words(name))} best predicts who is infected most (correlation {fit:.2f})."
    return text + (f"\n{_budget_answer(summary)}" if "cost" in summary else "")


def _budget_answer(summary: Summary) -> str:
    change, error, name = min(
        zip(*(summary[key] for key in ("cost_change", "cost_change_se", "allocation")), strict=True)
    )
    if not exceeds_noise(-change, error):
        return "No way of sharing the recovery budget beats sharing it evenly, beyond sampling noise."
    saved = -change / summary["cost"][0]
    best = f"Sharing the recovery budget by {measure_words(name)} did best"
    return f"{best}, with {saved:.1%} less time infected than sharing it evenly."


def _ratio(options: SisOptions) -> float:
    """Return the infection ratio, β/δ."""
    return (options.beta or DEFAULT_BETA) / options.recovery
