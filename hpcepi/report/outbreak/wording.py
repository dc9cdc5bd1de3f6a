"""What is said about a run of `outbreak`."""

from typing import Any

import pandas as pd
import xarray as xr

from hpcepi.model.options import options_of
from hpcepi.notices import counted
from hpcepi.report.common.assumptions import in_force, ongoing_text
from hpcepi.report.common.headings import Heading, Unit, level_name, time_unit
from hpcepi.report.common.people import Roster
from hpcepi.report.common.text import ONE_ERROR, Number, Summary, Table, listed
from hpcepi.report.outbreak import uncertainty, verdict
from hpcepi.report.outbreak.breakdowns import breakdown
from hpcepi.report.outbreak.costs import COSTS, cost_headings, cost_tables
from hpcepi.report.outbreak.verdict import among, headline, main_level, short_name

MOST_ASKED = 5  # scenarios that the question names
HEADLINES = ("p_major", "p_major_change", "cases", "cases_change", "cases_major", "peak", "peak_time", "duration")
OPTIONAL = ("p_ongoing", "target_cases", "target_cases_change", "cases_beyond_best")
MOST_ROWS = 12  # of the first table, which shares a printed page
COUNT, PERCENT = Unit(""), Unit("%", 0.01)

Row = dict[str, Any]


def curve_interval(level: xr.Dataset) -> float:
    """Levels have their own only where they differ."""
    return float(level.get("curve_interval", level.attrs["interval"]))


def curve_units(attributes: Summary, interval: float) -> tuple[Unit, str]:
    """The unit of time, and the interval of the curves in words."""
    unit = time_unit(attributes, interval)
    return unit, unit.name[:-1] if interval == unit.length else f"{interval / unit.length:g} {unit.name}"


def question(attributes: Summary) -> str:
    _, *policies = options_of(attributes).scenarios
    if not policies:
        return "How likely is a major outbreak, and how large would it be?"
    names = listed(policies, "or") if len(policies) <= MOST_ASKED else f"each of {len(policies)} policies"
    return f"What would {names} change in an outbreak?"


def listing(result: xr.Dataset) -> pd.DataFrame:
    """The question is not about individuals, whose risks are in the exports."""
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
        own = {name: values[name][level].item() for name in ("beta", "r0", "samples_done")}
        levels.append(own | {"interval": curve_interval(result.isel(level=level)), "scenarios": rows})
    found: Summary = {"levels": levels} | uncertainty.summarise(result)
    for dimension in filter(result.dims.__contains__, ("group", "layer")):
        names = [str(name) for name in result if result[name].dims == ("scenario", "level", dimension)]
        found[f"{dimension}s"] = {name: result[name].values.tolist() for name in (dimension, *names)}
    return found


def tables(summary: Summary, roster: Roster) -> list[Table]:
    levels = summary["levels"]
    are_few = len(levels) * len(levels[0]["scenarios"]) <= MOST_ROWS
    main = levels[main_level(summary)]
    first = _policy_table(summary, levels if are_few else [main])
    is_cut = len(first.rows) > MOST_ROWS
    note = f"These are the best {MOST_ROWS - 1}. " * is_cut + _first_note(summary)
    found = [first._replace(rows=first.rows[:MOST_ROWS], note=note)]
    found += [_policy_table(summary, [level]) for level in levels if not are_few and (is_cut or level is not main)]
    found += uncertainty.tables(summary)
    for place, level in enumerate(levels):
        name = level_name(summary, level["beta"], level["r0"])
        found.append(_major_table(summary, level, name))
        for dimension, words in ("group", "in each group"), ("layer", "by the layer in which they were infected"):
            if f"{dimension}s" in summary:
                found.append(breakdown(summary, place, f"{dimension}_cases", f"Mean cases {words}, with {name}"))
        found += cost_tables(summary, place, name)
    return found


def _cells(row: Row, headings: dict[str, Heading]) -> list[Number]:
    return [heading.cell(row[name], row[f"{name}_se"], ".4g") for name, heading in headings.items()]


def _policy_table(summary: Summary, levels: list[Row]) -> Table:
    """From the best at each level, after the baseline."""
    name, every = headline(summary), [row for level in levels for row in level["scenarios"]]
    headings = {name: Heading(f"mean cases{among(summary)}", COUNT)}
    headings |= {f"{name}_change": Heading("change", COUNT)} if len(every) > len(levels) else {}
    headings |= {"cases": Heading("mean cases in all", COUNT)} if name != "cases" else {}
    headings["p_major"] = Heading("chance of a major outbreak", PERCENT)
    costs = cost_headings(summary)
    headings |= {own: costs[own] for own in ("tests_used", "time_confined") if any(row.get(own) for row in every)}
    rows = []
    for level in levels:
        baseline, *policies = level["scenarios"]
        for row in baseline, *sorted(policies, key=lambda own: own[name]):
            rows.append([*[short_name(summary, level)] * (len(levels) > 1), row["scenario"], *_cells(row, headings)])
    columns = [*["Level"] * (len(levels) > 1), "Scenario", *(heading.text for heading in headings.values())]
    model = f"with {level_name(summary, levels[0]['beta'], levels[0]['r0'])}, " * (len(levels) == 1)
    samples = counted(min(level["samples_done"] for level in levels), "sample")
    return Table(f"The {'policies' if len(every) > len(levels) else 'outbreaks'}, {model}from {samples}", columns, rows)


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
    headings = {
        **(
            {"p_major_change": Heading("change in their chance", Unit("points", 0.01))}
            if level["scenarios"][1:]
            else {}
        ),
        "cases_major": Heading("cases if major", COUNT),
        "peak": Heading("peak", Unit(f"cases per {interval}")),
        "peak_time": Heading("peak time", unit),
        "duration": Heading("duration", unit),
    }
    if any(row.get("p_ongoing") for row in level["scenarios"]):
        headings["p_ongoing"] = Heading("still going, of all", PERCENT)
    rows = [[row["scenario"], *_cells(row, headings)] for row in level["scenarios"]]
    return Table(f"Major outbreaks, with {name}", ["Scenario", *(heading.text for heading in headings.values())], rows)


def answer(summary: Summary) -> str:
    return verdict.answer(summary)
