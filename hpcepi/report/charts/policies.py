"""The figures of a run of `vaccinate`, `testing` or `sis`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from hpcepi.analyses.vaccinate.options import NONE, SEARCH
from hpcepi.network.graph import Network
from hpcepi.notices import counted
from hpcepi.report.charts.networks import Colouring, marked_chart, network_chart
from hpcepi.report.drawing import COLOURS, Chart, band, legend_below, new_figure
from hpcepi.report.headings import measure_words
from hpcepi.report.testing import mean_and_margin, with_comparisons
from hpcepi.report.text import Z
from hpcepi.report.vaccination import advised_policy


def vaccination_charts(result: xr.Dataset, network: Network) -> Iterator[Chart]:
    yield _cases_chart(result)
    advised = advised_policy(result.isel(doses=-1))
    labels = list(advised["node"].values[advised["chosen"].values > 0])
    who = f"the {counted(len(labels), 'person', 'people')} chosen by {measure_words(advised['policy'].item())}"
    yield marked_chart(result, network, labels, who)


def _cases_chart(result: xr.Dataset) -> Chart:
    figure, (axes,) = new_figure(height=4.2)
    doses, nobody = np.append(0, result["doses"].values), result.sel(policy=NONE).isel(doses=0)
    policies = result["policy"].values[np.argsort(-result["cases"].values[:, -1], kind="stable")]
    for i, policy in enumerate(policies):
        means, errors = (np.append(nobody[name], result[name].sel(policy=policy)) for name in ("cases", "cases_se"))
        style: dict[str, Any] = {"color": COLOURS[i % 6], "marker": "s^vDP"[i % 5], "label": measure_words(policy)}
        style |= {SEARCH: {"color": "black", "marker": "o"}, NONE: {"color": "0.6", "marker": ""}}.get(policy, {})
        axes.errorbar(doses, means, Z * errors, markersize=4, linewidth=1 + (policy == SEARCH), **style)
    axes.set(xlabel="Doses", ylabel="Mean number of cases", ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside right upper", frameon=False)
    caption = "Cases against doses for each policy, with 95% intervals, on samples that no policy saw."
    return Chart("cases", f"{caption} The lines only join the budgets that were tried.", figure)


def testing_charts(result: xr.Dataset, network: Network) -> Iterator[Chart]:
    result = with_comparisons(result)
    names = [measure_words(policy) for policy in result["policy"].values]
    for budget in result["tests"].values.tolist():
        figure, (left, right) = new_figure(2)
        lines = []
        for policy, name in zip(result["policy"].values, names, strict=True):
            own, days = result.sel(tests=budget, policy=policy), result["day"].values
            lines.append(band(left, days, *mean_and_margin(own, "ever_infected_by_day_mean"), name))
            band(right, days, *mean_and_margin(own, "ever_infected_by_day_change"), name)
        left.set(xlabel="Day", ylabel="People infected so far (cumulative)")
        right.set(xlabel="Day", ylabel="The same, minus random testing")
        legend_below(figure, lines, names)
        caption = (
            f"With {counted(budget, 'test')} a day. The curves are cumulative means over the runs, and the difference "
            "is paired. The bands are 95% intervals for those means. Single outbreaks differ far more."
        )
        yield Chart(f"policies-{budget}", caption, figure)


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
