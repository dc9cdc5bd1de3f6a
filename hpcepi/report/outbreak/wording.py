"""What is said about a run of `outbreak`."""

import pandas as pd
import xarray as xr

from hpcepi.model.options import options_of
from hpcepi.model.rules.reactive import FOREVER
from hpcepi.model.rules.registry import REACTIVE_RULES
from hpcepi.notices import counted
from hpcepi.report.common.assumptions import in_force, ongoing_text
from hpcepi.report.common.frames import names_over
from hpcepi.report.common.headings import NO_UNIT, PERCENT, Heading, Unit, cost_headings, curve_units, level_name
from hpcepi.report.common.people import Roster
from hpcepi.report.common.text import ONE_ERROR, Number, Row, Summary, Table, listed, number
from hpcepi.report.outbreak import uncertainty, verdict
from hpcepi.report.outbreak.verdict import SET_AN_END, among, headline, main_level, short_name

MOST_ASKED = 5  # scenarios that the question names
HEADLINES = ("p_major", "p_major_change", "cases", "cases_change", "cases_major", "peak", "peak_time", "duration")
OPTIONAL = ("p_ongoing", "target_cases", "target_cases_change", "cases_beyond_best")
COSTS = ("detected", "tests_used", "time_confined")
MOST_ROWS = 12  # in the first table, which must fit on the first printed page
MOST_GROUPS = 20  # in a table by group or by layer


def curve_interval(level: xr.Dataset) -> float:
    """Return the time between the points of one level's curves. It is stored by level only if levels differ."""
    return float(level.get("curve_interval", level.attrs["interval"]))


def question(attributes: Summary) -> str:
    _, *policies = options_of(attributes).scenarios
    if not policies:
        return "How likely is a major outbreak, and how large would it be?"
    names = listed(policies, "or") if len(policies) <= MOST_ASKED else f"each of {len(policies)} policies"
    return f"What would {names} change in an outbreak?"


def listing(result: xr.Dataset) -> pd.DataFrame:
    """List nobody, since the question is not about individuals. Their risks are in the exports."""
    return pd.DataFrame()


def summarise(result: xr.Dataset) -> Summary:
    names = [name + end for name in (*HEADLINES, *OPTIONAL, *COSTS) if name in result for end in ("", "_se")]
    values = {name: result[name].values for name in (*names, "beta", "r0", "samples_done")}
    levels = []
    for level in range(result.sizes["level"]):
        rows = [
            {"scenario": scenario} | {name: values[name][i, level].item() for name in names}
            for i, scenario in enumerate(result["scenario"].values)
        ]
        transmission = {name: values[name][level].item() for name in ("beta", "r0", "samples_done")}
        levels.append(transmission | {"interval": curve_interval(result.isel(level=level)), "scenarios": rows})
    summary: Summary = {"levels": levels} | uncertainty.summarise(result)
    for dimension in filter(result.dims.__contains__, ("group", "layer")):
        names = names_over(result, ("scenario", "level", dimension))
        summary[f"{dimension}s"] = {name: result[name].values.tolist() for name in (dimension, *names)}
    return summary


def answer(summary: Summary) -> str:
    return verdict.answer(summary)


def tables(summary: Summary, roster: Roster) -> list[Table]:
    levels = summary["levels"]
    are_few = len(levels) * len(levels[0]["scenarios"]) <= MOST_ROWS
    main = levels[main_level(summary)]
    first = _policy_table(summary, levels if are_few else [main])
    is_cut = len(first.rows) > MOST_ROWS
    note = (f"These are the best {MOST_ROWS - 1}. " if is_cut else "") + _first_note(summary)
    shown = [first._replace(rows=first.rows[:MOST_ROWS], note=note)]
    shown += [_policy_table(summary, [level]) for level in levels if not are_few and (is_cut or level is not main)]
    shown += uncertainty.tables(summary)
    for place, level in enumerate(levels):
        name = level_name(summary, level["beta"], level["r0"])
        shown.append(_major_table(summary, level, name))
        for dimension, words in ("group", "in each group"), ("layer", "by the layer in which they were infected"):
            if f"{dimension}s" in summary:
                shown.append(_breakdown(summary, place, f"{dimension}_cases", f"Mean cases {words}, with {name}"))
        shown += _cost_tables(summary, place, name)
    return shown


def _cells(row: Row, headings: dict[str, Heading], style: str = ".4g") -> list[Number]:
    return [heading.cell(row[name], row[f"{name}_se"], style) for name, heading in headings.items()]


def _policy_table(summary: Summary, levels: list[Row]) -> Table:
    """Return the main results at these levels: for each, the baseline and then the policies from the best down."""
    ranked_by, has_policies = headline(summary), len(levels[0]["scenarios"]) > 1
    headings = {ranked_by: Heading(f"mean cases{among(summary)}")}
    if has_policies:
        headings[f"{ranked_by}_change"] = Heading("change")
    if ranked_by != "cases":
        headings["cases"] = Heading("mean cases in all")
    headings["p_major"] = Heading("chance of a major outbreak", PERCENT)
    costs = _incurred_costs(summary, levels)
    headings |= {name: heading for name, heading in costs.items() if name != "detected"}
    rows = []
    for level in levels:
        baseline, *policies = level["scenarios"]
        for row in baseline, *sorted(policies, key=lambda policy: policy[ranked_by]):
            rows.append([short_name(summary, level), row["scenario"], *_cells(row, headings)])
    columns = ["Level", "Scenario", *(heading.text for heading in headings.values())]
    title = "The policies" if has_policies else "The outbreaks"
    if len(levels) == 1:  # the title names the level, in place of the first column
        title += f", with {level_name(summary, levels[0]['beta'], levels[0]['r0'])}"
        columns, rows = columns[1:], [row[1:] for row in rows]
    return Table(f"{title}, from {counted(min(level['samples_done'] for level in levels), 'sample')}", columns, rows)


def _first_note(summary: Summary) -> str:
    options = options_of(summary)
    notes = [ONE_ERROR, f"An outbreak is major from {counted(int(options.major or 1), 'case')}."]
    if (options.major or 1) > summary["input"]["nodes"] and not options.reinfects:
        notes.append("There are too few people for that; `--major` sets another size.")
    shares = [row["p_ongoing"] for level in summary["levels"] for row in level["scenarios"] if "p_ongoing" in row]
    notes += [ongoing_text(summary, shares, "the scenario and level")] if shares else []
    return " ".join(filter(None, [*notes, *in_force(summary)]))


def _major_table(summary: Summary, level: Row, name: str) -> Table:
    unit, interval = curve_units(summary, level["interval"])
    headings = {}
    if len(level["scenarios"]) > 1:
        headings["p_major_change"] = Heading("change in their chance", Unit("points", 0.01))
    headings |= {
        "cases_major": Heading("cases if major"),
        "peak": Heading("peak", Unit(f"cases per {interval}")),
        "peak_time": Heading("peak time", unit),
        "duration": Heading("duration", unit),
    }
    if any(row.get("p_ongoing") for row in level["scenarios"]):
        headings["p_ongoing"] = Heading("still going, of all", PERCENT)
    rows = [[row["scenario"], *_cells(row, headings)] for row in level["scenarios"]]
    return Table(f"Major outbreaks, with {name}", ["Scenario", *(heading.text for heading in headings.values())], rows)


def _breakdown(summary: Summary, level: int, variable: str, title: str, unit: Unit = NO_UNIT) -> Table:
    """Return a mean by group or by layer, with a column for each scenario. The variable's name starts with which."""
    dimension, cell = variable.partition("_")[0], Heading("", unit).cell
    values, scenarios = summary[f"{dimension}s"], summary["levels"][level]["scenarios"]
    by_scenario = list(zip(values[variable], values[f"{variable}_se"], strict=True))
    rows = [
        [label, *(cell(means[level][i], errors[level][i]) for means, errors in by_scenario)]
        for i, label in enumerate(values[dimension][:MOST_GROUPS])
    ]
    is_cut = len(rows) < len(values[dimension])
    note = f"These are the first {len(rows)}; `hpcepi export --table {dimension}_cases` gives all." if is_cut else ""
    heading = "Layer" if dimension == "layer" else str(options_of(summary).groups)
    return Table(title, [heading, *(row["scenario"] for row in scenarios)], rows, note)


def _incurred_costs(summary: Summary, levels: list[Row]) -> dict[str, Heading]:
    """Return the headings of the costs that some scenario has at these levels."""
    rows = [row for level in levels for row in level["scenarios"]]
    return {name: heading for name, heading in cost_headings(summary).items() if any(row.get(name) for row in rows)}


def _cost_tables(summary: Summary, place: int, level_words: str) -> list[Table]:
    """Return what each policy costs and saves at one level, and then each cost by group."""
    level = summary["levels"][place]
    if not (headings := _incurred_costs(summary, [level])):
        return []
    rows = [
        [row["scenario"], number(0 - row["cases_change"], row["cases_change_se"]), *_cells(row, headings, ".6g")]
        for row in level["scenarios"]
    ]
    note = f"{ONE_ERROR} These are means over all outbreaks, {_how_far_costs_are_counted(summary)}"
    columns = ["Scenario", "Cases prevented", *(heading.text for heading in headings.values())]
    by_group = [
        _breakdown(summary, place, f"group_{name}", f"{heading.text} in each group, with {level_words}", heading.unit)
        for name, heading in headings.items()
        if f"group_{name}" in summary.get("groups", ())
    ]
    return [Table(f"What each policy costs, with {level_words}", columns, rows, note), *by_group]


def _how_far_costs_are_counted(summary: Summary) -> str:
    options = options_of(summary)
    if options.until:
        return "up to --until."
    text = "up to the end of each outbreak, though a fixed confinement counts in full."
    changes = (change for changes in options.scenarios.values() for change in changes)
    if all(change[rule].get("lasting") != FOREVER for change in changes for rule in change.keys() & REACTIVE_RULES):
        return text
    if options.temporal and not options.repeat_every:
        return f"{text} One that lasts for ever counts up to the last record."
    return f"{text} One that lasts for ever has an endless cost. {SET_AN_END}"
