"""What is said about a run of `outbreak`."""

import math
from typing import Any

import pandas as pd
import xarray as xr

from hpcepi.model.options import options_of
from hpcepi.model.scenarios import BASELINE
from hpcepi.model.study import HORIZON_GENERATIONS
from hpcepi.notices import counted
from hpcepi.report import uncertainty
from hpcepi.report.breakdowns import breakdown
from hpcepi.report.changes import changes_text
from hpcepi.report.costs import COSTS, cost_sentence, cost_tables
from hpcepi.report.headings import Heading, Unit, length_text, time_unit
from hpcepi.report.people import Roster
from hpcepi.report.tables import node_table
from hpcepi.report.text import ONE_ERROR, Summary, Table, Z, capital, listed, mean_text, percent

MOST_ASKED = 5  # scenarios that the question names
HEADLINES = ("p_major", "p_major_change", "cases", "cases_change", "cases_major", "peak", "peak_time", "duration")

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
    """Each person's risk, from the highest in the baseline."""
    kind = "R0" if options_of(result.attrs).r0 else "β" if result["beta"].notnull().all() else "level"
    table = node_table(result[["risk", "risk_se"]])
    table.columns = [f" at {kind} ".join(name.rsplit(", ", 1)) for name in table]
    return table.sort_values(table.columns[1], ascending=False, kind="stable")


def level_name(attributes: Summary, beta: float, r0: float) -> str:
    known = [f"{name} = {value:.3g}" for name, value in (("R0", r0), ("beta", beta)) if not math.isnan(value)]
    known += ["parameters that vary"] * bool(options_of(attributes).vary)
    return ", ".join(known) or "the given delays"


def summarise(result: xr.Dataset) -> Summary:
    names = [name + end for name in (*HEADLINES, "p_ongoing", *COSTS) if name in result for end in ("", "_se")]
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
    found = [_scenario_table(summary, level) for level in summary["levels"]]
    major = counted(_major(summary), "case")
    note = f"{ONE_ERROR} An outbreak is major from {major}; the last four columns are of those alone."
    found[-1] = found[-1]._replace(note=note)
    for place, level in enumerate(summary["levels"]):
        name = level_name(summary, level["beta"], level["r0"])
        for dimension, words in ("group", "in each group"), ("layer", "by the layer in which they were infected"):
            if f"{dimension}s" in summary:
                found.append(breakdown(summary, place, f"{dimension}_cases", f"Mean cases {words}, with {name}"))
        found += cost_tables(summary, place, name)
    return [found[0], *uncertainty.tables(summary), *found[1:]]


def _scenario_table(summary: Summary, level: Row) -> Table:
    (unit, interval), count = curve_units(summary, level["interval"]), Unit("")
    headings = {
        "p_major": Heading("chance of a major outbreak", Unit("%", 0.01)),
        "p_major_change": Heading("change", Unit("points", 0.01)),
        "cases": Heading("mean cases", count),
        "cases_change": Heading("change", Unit("cases")),
        "p_ongoing": Heading("still going", Unit("%", 0.01)),
        "cases_major": Heading("cases if major", count),
        "peak": Heading("peak", Unit(f"cases per {interval}")),
        "peak_time": Heading("peak time", unit),
        "duration": Heading("duration", unit),
    }
    shown = {name: own for name, own in headings.items() if _is_compared(summary) or "_change" not in name}
    if not any(row.get("p_ongoing") for row in level["scenarios"]):
        del shown["p_ongoing"]
    rows = [
        [row["scenario"], *(heading.cell(row[name], row[f"{name}_se"], ".4g") for name, heading in shown.items())]
        for row in level["scenarios"]
    ]
    title = f"With {level_name(summary, level['beta'], level['r0'])}, from {counted(level['samples_done'], 'sample')}"
    return Table(title, ["Scenario", *(heading.text for heading in shown.values())], rows)


def _major(summary: Summary) -> int:
    return int(options_of(summary).major or 1)


def in_force(summary: Summary) -> list[str]:
    """A sentence on the baseline's changes, if it has any."""
    changes = options_of(summary).scenarios[BASELINE]
    return [f"In force throughout: {changes_text(changes, summary)}. R0 and beta are from before that."] * bool(changes)


def _is_compared(summary: Summary) -> bool:
    return len(summary["levels"][0]["scenarios"]) > 1


def answer(summary: Summary) -> str:
    """A line for each level."""
    major = counted(_major(summary), "case")
    lines = []
    for level in summary["levels"]:
        baseline, *others = level["scenarios"]
        sentences = [_comparison(baseline, row) for row in sorted(others, key=lambda row: row["cases"])]
        sentences = [*sentences, *_ranking(others)] or [_outlook(baseline, major)]
        sentences += cost_sentence(summary, level["scenarios"])
        name = level_name(summary, level["beta"] if math.isnan(level["r0"]) else math.nan, level["r0"])
        lines.append((f"At {name}: " if len(summary["levels"]) > 1 else "") + " ".join(sentences))
    notes = [f"An outbreak is major from {major}."] * _is_compared(summary) + in_force(summary)
    if _major(summary) > summary["input"]["nodes"] and not options_of(summary).reinfects:
        notes.append("There are too few people for that; --major sets another size.")
    shares = [row["p_ongoing"] for level in summary["levels"] for row in level["scenarios"] if "p_ongoing" in row]
    notes += [ongoing_text(summary, shares, "the scenario and level")] if shares else []
    return "\n".join(filter(None, [uncertainty.answer(summary), *lines, " ".join(notes).strip()]))


def ongoing_text(summary: Summary, shares: list[float], differing_by: str) -> str:
    """How many outbreaks were still going when their cases were counted. It is empty if there is nothing to say."""
    options = options_of(summary)
    if not (options.until or any(shares)):
        return ""
    when = f"after {length_text(summary, options.until)}" if options.until else "at the end of the recording"
    if options.temporal and options.until and not options.repeat_every:
        when += ", or at the end of the recording if that came first"
    elif options.repeat_every and not options.until:
        when = f"after {HORIZON_GENERATIONS} generations"
    if not any(shares):
        return f"Cases are counted {when}. No outbreak was seen to be still going then."
    span = " to ".join(dict.fromkeys(map(percent, (min(shares), max(shares)))))
    depending = f", depending on {differing_by}" * (" to " in span)
    return f"Cases are counted {when}. Then {span} of outbreaks were still going{depending}."


def _outlook(row: Row, major: str) -> str:
    then = "" if math.isnan(row["cases_major"]) else f", and it then infects {mean_text(row['cases_major'])} people"
    return (
        f"The chance of a major outbreak, of {major} or more, is {_chance(row)}{then}. "
        f"The mean over all outbreaks is {mean_text(row['cases'])} cases."
    )


def _comparison(baseline: Row, row: Row) -> str:
    """Only a change whose 95% interval leaves out 0 is called one."""
    measures = ("p_major", "the chance of a major outbreak", _chance), ("cases", "the mean number of cases", _cases)
    clauses, last_verb = [], ""
    for name, words, text in measures:
        change = row[f"{name}_change"]
        if abs(change) > Z * row[f"{name}_change_se"]:
            verb = "cut " if change < 0 else "raised "
            extra = next((more for more in range(6) if text(baseline, more) != text(row, more)), 0)
            span = f"from {text(baseline, extra)} to {text(row, extra)}"
            clauses.append(f"{verb * (verb != last_verb)}{words} {span}")
            last_verb = verb
    certain = not row["cases_change_se"] and not row["p_major_change_se"]
    nothing = "changed neither the chance nor the mean size" if certain else "made no difference beyond sampling noise"
    return f"{capital(row['scenario'])} {', and '.join(clauses) or nothing}."


def _ranking(rows: list[Row]) -> list[str]:
    """However two changes are correlated, the error of their difference is at most the sum of theirs."""
    if len(rows) < 2:
        return []
    best, *others = sorted(rows, key=lambda row: row["cases_change"])
    if not -best["cases_change"] > Z * best["cases_change_se"]:
        return []
    for other in others:
        if not other["cases_change"] - best["cases_change"] > Z * (best["cases_change_se"] + other["cases_change_se"]):
            return [f"{capital(best['scenario'])} and {other['scenario']} are too close to rank."]
    return [f"{capital(best['scenario'])} prevented the most cases."]


def _chance(row: Row, extra: int = 0) -> str:
    """What was never seen may still happen."""
    chance, margin = row["p_major"], min(Z * row["p_major_se"], 0.5)
    if chance in (0, 1) and margin > 0:
        return f"over {percent(1 - margin)}" if chance else f"under {percent(margin)}"
    return percent(chance, extra)


def _cases(row: Row, extra: int = 0) -> str:
    return mean_text(row["cases"], extra)
