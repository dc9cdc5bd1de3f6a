"""The figures of a run of `sis`."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from hpcepi.network.graph import Network
from hpcepi.report.common.charts.drawing import COLOURS, Chart, band, new_figure
from hpcepi.report.common.charts.networks import Colouring, network_chart
from hpcepi.report.common.headings import measure_words
from hpcepi.report.common.text import Z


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
