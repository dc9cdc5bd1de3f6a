"""What the policies of a run of `outbreak` cost, beside what they save."""

import math
from typing import Any

from hpcepi.model.options import options_of
from hpcepi.model.rules.keys import FOREVER, RULES
from hpcepi.network.origin import origin_of
from hpcepi.options.durations import UNITS
from hpcepi.report.common.headings import Heading, Unit, time_unit
from hpcepi.report.common.text import ONE_ERROR, Summary, Table, mean_text, number
from hpcepi.report.outbreak.breakdowns import breakdown

COSTS = ("detected", "tests_used", "time_confined")
SET_AN_END = "To count that time up to some end, add `--until`."

Row = dict[str, Any]


def cost_headings(attributes: Summary) -> dict[str, Heading]:
    seconds = origin_of(attributes).model_unit
    unit = Unit("days", UNITS["d"] / seconds) if seconds else time_unit(attributes)
    return {
        "detected": Heading("detected", Unit("")),
        "tests_used": Heading("tests", Unit("")),
        "time_confined": Heading("time confined", unit._replace(name=f"person-{unit.name}", infinity="endless")),
    }


def cost_sentence(summary: Summary, baseline: Row, row: Row) -> str:
    """Of one policy, beyond what the baseline costs."""
    if math.inf in (row.get("time_confined"), baseline.get("time_confined")):
        return f"People can be confined for ever, so the costs cannot be compared. {SET_AN_END}"
    confined, clauses = cost_headings(summary)["time_confined"].unit, []
    for name, unit in (
        ("tests_used", Unit("tests")),
        ("time_confined", confined._replace(name=f"{confined.name} confined")),
    ):
        if amount := (row.get(name, 0) - baseline.get(name, 0)) / unit.length:
            than = (" more" if amount > 0 else " fewer") * bool(baseline[name])
            clauses.append(f"{mean_text(abs(amount))}{than} {unit.name}")
    if not clauses:
        return "It needs no more tests or confinement, and its other costs are not counted."
    return f"In a mean outbreak, it takes {' and '.join(clauses)}."


def _how_far_counted(summary: Summary) -> str:
    options = options_of(summary)
    if options.until:
        return "up to --until."
    text = "up to the end of each outbreak, though a fixed confinement counts in full."
    changes = (change for changes in options.scenarios.values() for change in changes)
    if all(change[rule].get("lasting") != FOREVER for change in changes for rule in change.keys() & RULES):
        return text
    if options.temporal and not options.repeat_every:
        return f"{text} One that lasts for ever counts up to the last record."
    return f"{text} One that lasts for ever has an endless cost. {SET_AN_END}"


def cost_tables(summary: Summary, place: int, level_name: str) -> list[Table]:
    """Of one level. Costs that no scenario has are left out."""
    scenarios = summary["levels"][place]["scenarios"]
    shown = {name: own for name, own in cost_headings(summary).items() if any(row.get(name) for row in scenarios)}
    if not shown:
        return []
    rows = [
        [
            row["scenario"],
            number(-row["cases_change"] + 0, row["cases_change_se"]),
            *(heading.cell(row[name], row[f"{name}_se"]) for name, heading in shown.items()),
        ]
        for row in scenarios
    ]
    note = f"{ONE_ERROR} These are means over all outbreaks, {_how_far_counted(summary)}"
    columns = ["Scenario", "Cases prevented", *(heading.text for heading in shown.values())]
    found = [Table(f"What each policy costs, with {level_name}", columns, rows, note)]
    by_group = (name for name in shown if f"group_{name}" in summary.get("groups", ()))
    titles = {name: f"{shown[name].text} in each group, with {level_name}" for name in by_group}
    return found + [breakdown(summary, place, f"group_{name}", own, shown[name].unit) for name, own in titles.items()]
