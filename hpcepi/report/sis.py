"""The words and the figures of a run of `sis`."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hpcepi.analyses.sis.options import SisOptions
from hpcepi.model.parameters import DEFAULT_BETA
from hpcepi.network.graph import Network
from hpcepi.report.common.charts.drawing import COLOURS, Chart, band, new_figure
from hpcepi.report.common.charts.networks import Colouring, network_chart
from hpcepi.report.common.frames import node_table
from hpcepi.report.common.headings import measure_words
from hpcepi.report.common.people import Roster
from hpcepi.report.common.text import ONE_ERROR, Summary, Table, Z, capital, exceeds_noise, number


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


def sis_charts(result: xr.Dataset, network: Network) -> Iterator[Chart]:
    yield _prevalence_chart(result)
    yield network_chart(result, network, Colouring(result["time_infected"].to_series(), "Time infected (steps)", False))
    if "sweep" in result.dims:
        yield _sweep_chart(result)
    if "cost" in result:
        yield _budgets_chart(result.isel(allocation=slice(1, None)))


def _prevalence_chart(result: xr.Dataset) -> Chart:
    (figure, (axes,)), steps = new_figure(), result["step"].values
    band(axes, steps, 100 * result["prevalence"].values, 100 * Z * result["prevalence_se"].values, "simulated")
    axes.plot(steps, 100 * result["prevalence_mean_field"].values, label="mean field")
    top = axes.get_ylim()[1] * 1.15
    axes.plot(steps, 100 * np.minimum(result["prevalence_linear"].values, top), ":", label="linearised")
    axes.set(xlabel="Step", ylabel="Infected at that step (%)", ylim=(0, top))
    axes.legend()
    caption = (
        "Prevalence: the share who are infected at each step. It is not cumulative. The band is a 95% interval for the "
        "simulated mean, and the other two lines are approximations to it."
    )
    return Chart("prevalence", caption, figure)


def _sweep_chart(result: xr.Dataset) -> Chart:
    (figure, (left, right)), ratios = new_figure(2), result["sweep_ratio"].values
    left.errorbar(
        ratios, 100 * result["sweep_prevalence"].values, 100 * Z * result["sweep_prevalence_se"].values, marker="o"
    )
    left.axvline(float(result["threshold"]), color="0.5", linestyle=":", label="mean-field threshold")
    for measure, fits in zip(result["measure"].values, result["sweep_correlation"].values.T, strict=True):
        right.plot(ratios, fits, marker="o", label=measure_words(measure))
    for axes, title in (left, "Infected at the last step (%)"), (right, "Rank correlation with time infected"):
        axes.set(xlabel="Infection ratio, β/δ", ylabel=title)
        axes.legend()
    caption = "The outcome, with 95% intervals, and how well each centrality predicts it, as the infection ratio grows."
    return Chart("sweep", caption, figure)


def _budgets_chart(result: xr.Dataset) -> Chart:
    figure, (axes,) = new_figure(height=2.6)
    names = [measure_words(name) for name in result["allocation"].values]
    axes.barh(names, result["cost_change"].values, xerr=Z * result["cost_change_se"].values, color=COLOURS[0])
    axes.axvline(0, color="0.4", linewidth=0.8)
    axes.set(xlabel="Change in time infected, from sharing evenly (person-steps)", ylabel="Budget shared by")
    return Chart(
        "budgets", "Recovery budgets, with paired 95% intervals. Below 0 is better than sharing evenly.", figure
    )
