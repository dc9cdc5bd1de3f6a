"""The words and the figures of a run of `vaccinate`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hpcepi.analyses.vaccinate.options import NONE, RANDOM, SEARCH
from hpcepi.model.options import options_of
from hpcepi.network.graph import Network
from hpcepi.notices import counted
from hpcepi.report.common.assumptions import in_force, ongoing_text
from hpcepi.report.common.charts.drawing import COLOURS, Chart, new_figure, whole_ticks
from hpcepi.report.common.charts.networks import marked_chart
from hpcepi.report.common.frames import names_over
from hpcepi.report.common.headings import level_name, measure_words
from hpcepi.report.common.people import Roster, attribute_table, people_text
from hpcepi.report.common.text import (
    ONE_ERROR,
    Row,
    Summary,
    Table,
    Z,
    capital,
    exceeds_noise,
    listed,
    mean_text,
    number,
    with_error,
)

MOST_LISTED = 100  # people in a table, for each number of doses
IN_A_LINE = 10  # people, if they have no attributes to show
SLIGHT = 0.05  # a smaller share of the cases is little to gain


def question(attributes: Summary) -> str:
    doses = listed((f"{count:,}" for count in attributes["parameters"]["doses"]), "or")
    aim = f", to protect {people_text(attributes, 'targets')}" if options_of(attributes).targets else ""
    return f"Who should get {doses} {'dose' if doses == '1' else 'doses'} of vaccine{aim}?"


def _advised_policy(result: xr.Dataset) -> xr.Dataset:
    """Select the policy to advise at one number of doses: the search or, without it, the one with fewest cases."""
    if SEARCH in result["policy"].values:
        return result.sel(policy=SEARCH)
    return result.isel(policy=int(np.argmin(result["cases"].values)))


def summarise(result: xr.Dataset) -> Summary:
    names = names_over(result, ("policy", "doses"))
    budgets, attributes = [], attribute_table(result)
    for doses in result["doses"].values.tolist():
        budget = result.sel(doses=doses)
        values, advised = {name: budget[name].values.tolist() for name in ("policy", *names)}, _advised_policy(budget)
        labels = advised["node"].values[np.flatnonzero(advised["chosen"].values)]
        people = attributes.reindex(labels).to_dict("index")
        budgets.append(
            {
                "doses": doses,
                "policies": [dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True)],
                "advised": advised["policy"].item(),
                "people": [{"node": label, "attributes": people[label]} for label in labels],
            }
        )
    level = {name: result[name].item() for name in ("beta", "r0", "samples_done")}
    return {"budgets": budgets} | level


def listing(result: xr.Dataset) -> pd.DataFrame:
    """List everyone whom a policy chooses, with the policies that do. Those who are advised most often come first."""
    chosen = result["chosen"].load()
    table = pd.DataFrame({"node": result["node"].values})
    policies = np.array([measure_words(policy) for policy in result["policy"].values])
    times_advised = np.zeros(len(table), int)
    for doses in result["doses"].values.tolist():
        choices = chosen.sel(doses=doses).values.T > 0
        table[f"Chosen with {counted(doses, 'dose')} by"] = [", ".join(policies[row]) for row in choices]
        times_advised += _advised_policy(result.sel(doses=doses))["chosen"].values
    order = np.argsort(-times_advised, kind="stable")
    return table.iloc[order[np.asarray(chosen.any(["policy", "doses"]))[order]]]


def answer(summary: Summary) -> str:
    """Return a paragraph for each number of doses, and then any cautions."""
    lines = []
    for budget in summary["budgets"]:
        rows = {row["policy"]: row for row in budget["policies"]}
        advised, among = rows[budget["advised"]], " among the targets" if options_of(summary).targets else ""
        who = "the search's choice" if budget["advised"] == SEARCH else measure_words(budget["advised"])
        line = (
            f"With {counted(budget['doses'], 'dose')}, {who} leaves {mean_text(advised['cases'])} cases{among} on "
            f"average, against {mean_text(rows[NONE]['cases'])} with none."
        )
        lines.append(f"{line} {_against_the_rules(rows) if SEARCH in rows else _against_degree(advised)}".strip())
    policies = [row for budget in summary["budgets"] for row in budget["policies"]]
    if "p_ongoing" in policies[0]:
        lines.append(ongoing_text(summary, [row["p_ongoing"] for row in policies], "the policy"))
    return "\n".join(filter(None, lines + in_force(summary)))


def _against_the_rules(rows: dict[str, Row]) -> str:
    """Return a sentence that compares the search with the best of the simple rules."""
    best = min((row for name, row in rows.items() if name not in (SEARCH, NONE)), key=lambda row: row["cases"])
    gain, error = best["cases_beyond_search"], best["cases_beyond_search_se"]
    rule = f"the best simple rule, {'a random choice' if best['policy'] == RANDOM else measure_words(best['policy'])}"
    if exceeds_noise(-gain, error):
        return f"It does worse than {rule}, by {with_error(-gain, error)} cases. Use that instead."
    if not exceeds_noise(gain, error):
        return f"It does not beat {rule}{', beyond sampling noise' if error else ''}."
    text = f"It beats {rule}, by {with_error(gain, error or None)} cases"
    slight = " That is little, so the rule would do nearly as well." if gain < SLIGHT * best["cases"] else ""
    percent = float(f"{100 * gain / best['cases']:.2g}")
    return f"{text}, or {percent:g}%.{slight}"


def _against_degree(row: Row) -> str:
    gain, error = -row["cases_change"], row["cases_change_se"]
    if not gain:
        return ""
    if exceeds_noise(gain, error):
        return f"That is {with_error(gain, error)} fewer than adaptive degree."
    return "It does not beat adaptive degree beyond sampling noise."


def tables(summary: Summary, roster: Roster) -> list[Table]:
    return [
        table
        for budget in summary["budgets"]
        for table in (_policies_table(summary, budget), _people_table(budget, roster))
    ]


def _policies_table(summary: Summary, budget: Row) -> Table:
    """Return each policy's cases, and their excess over the search or, without it, over adaptive degree."""
    change, other = "cases_beyond_search", "the search"
    if budget["advised"] != SEARCH:
        change, other = "cases_change", "adaptive degree"
    rows = [
        [capital(measure_words(row["policy"])), *(number(row[name], row[f"{name}_se"]) for name in ("cases", change))]
        for row in sorted(budget["policies"], key=lambda row: row["cases"])
    ]
    model, samples = level_name(summary, summary["beta"], summary["r0"]), counted(summary["samples_done"], "sample")
    note = f"With {model}, on {samples} that no policy saw. {ONE_ERROR}"
    title = f"The policies, with {counted(budget['doses'], 'dose')}"
    return Table(title, ["Policy", "Mean cases", f"More cases than {other}"], rows, note)


def _people_table(budget: Row, roster: Roster) -> Table:
    labels = [person["node"] for person in budget["people"]]
    shown, more = labels[:MOST_LISTED], len(labels) - MOST_LISTED
    title = f"Who gets the {counted(budget['doses'], 'dose')}, as chosen by {measure_words(budget['advised'])}"
    note = f"There are {more:,} more; `hpcepi export` lists them all." if more > 0 else ""
    if roster.columns:
        return Table(title, ["Person", *roster.headings], [[label, *roster.of(label)] for label in shown], note)
    lines = [[", ".join(shown[first : first + IN_A_LINE])] for first in range(0, len(shown), IN_A_LINE)]
    return Table(title, ["People"], lines, note)


def vaccination_charts(result: xr.Dataset, network: Network) -> Iterator[Chart]:
    yield _cases_chart(result)
    advised = _advised_policy(result.isel(doses=-1))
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
        axes.errorbar(doses, means, Z * errors, markersize=4, linewidth=2 if policy == SEARCH else 1, **style)
    axes.set(xlabel="Doses", ylabel="Mean number of cases", ylim=(0, None))
    whole_ticks(axes.xaxis)
    figure.legend(loc="outside right upper", frameon=False)
    caption = "Cases against doses for each policy, with 95% intervals, on samples that no policy saw."
    return Chart("cases", f"{caption} The lines only join the budgets that were tried.", figure)
