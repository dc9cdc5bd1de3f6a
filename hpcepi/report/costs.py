"""What the policies of a run of `outbreak` cost, beside what they save."""

from typing import Any

from hpcepi.model.options import options_of
from hpcepi.network.stamps import model_unit
from hpcepi.options.durations import UNITS
from hpcepi.report.breakdowns import breakdown
from hpcepi.report.headings import Heading, Unit, time_unit
from hpcepi.report.text import ONE_ERROR, Summary, Table, mean_text, number

COSTS = ("detected", "tests_used", "time_confined")

Row = dict[str, Any]


def cost_headings(attributes: Summary) -> dict[str, Heading]:
    seconds = model_unit(attributes["input"])
    unit = Unit("days", UNITS["d"] / seconds) if seconds else time_unit(attributes)
    return {
        "detected": Heading("detected", Unit("")),
        "tests_used": Heading("tests", Unit("")),
        "time_confined": Heading("time confined", unit._replace(name=f"person-{unit.name}")),
    }


def cost_sentence(summary: Summary, baseline: Row, row: Row) -> str:
    """Of one policy, beyond what the baseline costs."""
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
    end = (
        "--until"
        if options_of(summary).until
        else "the end of each outbreak, though a fixed confinement counts in full"
    )
    note = f"{ONE_ERROR} These are means over all outbreaks, up to {end}."
    columns = ["Scenario", "Cases prevented", *(heading.text for heading in shown.values())]
    found = [Table(f"What each policy costs, with {level_name}", columns, rows, note)]
    by_group = (name for name in shown if f"group_{name}" in summary.get("groups", ()))
    titles = {name: f"{shown[name].text} in each group, with {level_name}" for name in by_group}
    return found + [breakdown(summary, place, f"group_{name}", own, shown[name].unit) for name, own in titles.items()]
