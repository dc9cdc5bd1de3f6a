"""What is said about a run of `vaccinate`, and its figures."""

import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from hpcepi.network.graph import Network
from hpcepi.notices import counted, printable
from hpcepi.policy.vaccination.options import NONE, RANDOM, SEARCH
from hpcepi.report.charts import Chart
from hpcepi.report.drawing import COLOURS, MOST_DRAWN, literal, new_figure, thinned
from hpcepi.report.layout import lay_out
from hpcepi.report.outbreaks import Z, level_name, mean_text
from hpcepi.report.tables import attributes_of
from hpcepi.report.text import WIDTH, Summary, table_text, with_error

MOST_LISTED = 100  # people in a summary's text, for each number of doses
MOST_NAMED = 25  # in a figure
SLIGHT = 0.05  # a smaller share of the cases is little to gain

Row = dict[str, Any]


def _advised(result: xr.Dataset) -> xr.Dataset:
    """At one number of doses: the search or, without it, the policy with the fewest cases."""
    if SEARCH in result["policy"].values:
        return result.sel(policy=SEARCH)
    return result.isel(policy=int(np.argmin(result["cases"].values)))


def summarise(result: xr.Dataset) -> Summary:
    names = [str(name) for name, array in result.data_vars.items() if array.dims == ("policy", "doses")]
    budgets = []
    for doses in result["doses"].values.tolist():
        own = result.sel(doses=doses)
        values, advised = {name: own[name].values.tolist() for name in ("policy", *names)}, _advised(own)
        people = advised.isel(node=np.flatnonzero(advised["chosen"].values))
        listed = zip(people["node"].values, attributes_of(people), strict=True)
        budgets.append(
            {
                "doses": doses,
                "policies": [dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True)],
                "advised": advised["policy"].item(),
                "people": [{"node": label, "attributes": attributes} for label, attributes in listed],
            }
        )
    return {"budgets": budgets} | {name: result[name].item() for name in ("beta", "r0", "samples_done")}


def row_order(result: xr.Dataset) -> np.ndarray:
    """Those who are advised for the most budgets come first."""
    advised = sum(_advised(result.sel(doses=doses))["chosen"].values.astype(int) for doses in result["doses"].values)
    return np.argsort(-advised, kind="stable")


def answer(summary: Summary) -> str:
    """A line for each number of doses."""
    lines = []
    for budget in summary["budgets"]:
        rows = {row["policy"]: row for row in budget["policies"]}
        advised, among = rows[budget["advised"]], " among the targets" * bool(summary["parameters"]["targets"])
        who = "the search's choice" if budget["advised"] == SEARCH else budget["advised"]
        line = (
            f"With {counted(budget['doses'], 'dose')}, {who} leaves {mean_text(advised['cases'])} cases{among} on "
            f"average, against {mean_text(rows[NONE]['cases'])} with none."
        )
        lines.append(f"{line} {_against_the_rules(rows) if SEARCH in rows else _against_degree(advised)}".strip())
    return "\n".join(lines)


def _against_the_rules(rows: dict[str, Row]) -> str:
    best = min((row for name, row in rows.items() if name not in (SEARCH, NONE)), key=lambda row: row["cases"])
    gain, margin = best["cases_beyond_search"], Z * best["cases_beyond_search_se"]
    rule = f"the best simple rule, {'a random choice' if best['policy'] == RANDOM else best['policy']}"
    if -gain > margin:
        return f"It does worse than {rule}, by {with_error(-gain, margin)} cases (95% interval). Use that instead."
    if not gain > margin:
        return f"It does not beat {rule}{', beyond sampling noise' * (margin != 0)}."
    text = f"It beats {rule}, by {with_error(gain, margin or None)} cases{' (95% interval)' * (margin > 0)}"
    slight = " That is little, so the rule would do nearly as well." * (gain < SLIGHT * best["cases"])
    percent = float(f"{100 * gain / best['cases']:.2g}")
    return f"{text}, or {percent:g}%.{slight}"


def _against_degree(row: Row) -> str:
    gain, margin = -row["cases_change"], Z * row["cases_change_se"]
    if not gain:
        return ""
    if gain > margin:
        return f"That is {with_error(gain, margin)} fewer than degree_adaptive (95% interval)."
    return "It does not beat degree_adaptive beyond sampling noise."


def overview(summary: Summary) -> str:
    def cell(row: Row, name: str) -> str:
        return with_error(row[name], row[f"{name}_se"] or None)

    model = level_name(summary["beta"], summary["r0"])
    parts = []
    for budget in summary["budgets"]:
        rows = sorted(budget["policies"], key=lambda row: row["cases"])
        table = [[row["policy"], cell(row, "cases"), cell(row, "cases_change")] for row in rows]
        doses = counted(budget["doses"], "dose")
        parts.append(f"With {doses}:\n{table_text([['policy', 'cases', 'less those of degree_adaptive'], *table])}")
        parts.append(f"Chosen by {budget['advised']}:\n{_people_text(budget['people'])}")
    samples = counted(summary["samples_done"], "sample")
    return "\n\n".join([*parts, f"With {model}, on {samples} that no policy saw. ± is one standard error."])


def _people_text(people: list[Row]) -> str:
    shown, more = people[:MOST_LISTED], len(people) - MOST_LISTED
    if shown[0]["attributes"]:
        text = table_text(
            [["person", *shown[0]["attributes"]], *([row["node"], *row["attributes"].values()] for row in shown)]
        )
    else:
        text = textwrap.fill(printable(", ".join(row["node"] for row in shown)), WIDTH, break_on_hyphens=False)
    return text + f"\nand {more:,} more; `hpcepi export` lists them all." * (more > 0)


def vaccination_charts(result: xr.Dataset, network: Network) -> Iterator[Chart]:
    yield _cases_chart(result)
    yield _chosen_chart(_advised(result.isel(doses=-1)), network)


def _cases_chart(result: xr.Dataset) -> Chart:
    figure, (axes,) = new_figure(size=(8, 4.6))
    doses, nobody = np.append(0, result["doses"].values), result.sel(policy=NONE).isel(doses=0)
    policies = result["policy"].values[np.argsort(-result["cases"].values[:, -1], kind="stable")]
    for i, policy in enumerate(policies):
        means, errors = (np.append(nobody[name], result[name].sel(policy=policy)) for name in ("cases", "cases_se"))
        style: dict[str, Any] = {"color": COLOURS[i % 6], "marker": "s^vDP"[i % 5]}
        style |= {SEARCH: {"color": "black", "marker": "o"}, NONE: {"color": "0.6", "marker": ""}}.get(policy, {})
        axes.errorbar(doses, means, Z * errors, markersize=4, linewidth=1 + (policy == SEARCH), label=policy, **style)
    axes.set(xlabel="doses", ylabel="mean number of cases", ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside right upper", frameon=False)
    caption = "Cases against doses for each policy, with 95% intervals, on samples that no policy saw."
    return Chart("cases", f"{caption} The lines only join the budgets that were tried.", figure)


def _chosen_chart(advised: xr.Dataset, network: Network) -> Chart:
    figure, (axes,) = new_figure(size=(7.5, 6))
    places, chosen = lay_out(network), np.flatnonzero(advised["chosen"].values)
    edges, size = network.edges[thinned(len(network.edges), MOST_DRAWN)], np.clip(6000 / len(network), 2, 60)
    axes.add_collection(LineCollection(list(places[edges]), colors="0.85", linewidths=0.5, zorder=1, rasterized=True))
    axes.scatter(*places[thinned(len(network), MOST_DRAWN)].T, size, c="0.55", linewidths=0, zorder=2, rasterized=True)
    axes.scatter(
        *places[chosen].T, 12 + 2 * size, c=COLOURS[1], marker="D", edgecolors="black", linewidths=0.5, zorder=3
    )
    for person in chosen if len(chosen) <= MOST_NAMED else ():
        axes.annotate(literal(network.labels[person]), places[person], (5, 4), textcoords="offset points", fontsize=8)
    axes.set_axis_off()
    who = counted(len(chosen), "person", "people")
    return Chart("network", f"The network. Diamonds mark the {who} chosen by {advised['policy'].item()}.", figure)
