"""What is said about a run of `mit` or `exact`."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from hpcepi.estimates.critical import criticality, deciding_measure
from hpcepi.model.options import FIRST, FIRST_CONTACT, RANDOM, StudyOptions, options_of
from hpcepi.notices import counted
from hpcepi.report.common.frames import error_name, node_columns, node_table
from hpcepi.report.common.headings import heading_of, horizon_words, time_unit
from hpcepi.report.common.people import Roster, people_text, spoken
from hpcepi.report.common.text import (
    ONE_ERROR,
    TOP,
    Cell,
    Summary,
    Table,
    capital,
    listed,
    number,
    rank_interval,
    with_error,
)
from hpcepi.report.mit import removal

MOST_GROUPS = 12  # in a table between groups


def row_order(result: xr.Dataset) -> np.ndarray:
    """Return the positions of the sources from most to least critical, with ties in label order."""
    keys = criticality("mict", result["reach"].values, result["mict"].values.round(9))
    return np.lexsort([-key for key in reversed(keys)])


def listing(result: xr.Dataset) -> pd.DataFrame:
    return node_table(result).iloc[row_order(result)] if result.sizes["source"] > 1 else pd.DataFrame()


def question(attributes: Summary) -> str:
    options = options_of(attributes)
    start = "infected" if options.infected else "sources" if len(options.sources or ()) == 1 else None
    outbreak = "an outbreak" + (f" that starts with {people_text(attributes, start)}" if start else "")
    if options.without:
        return f"What does removing {people_text(attributes, 'without')} change for {outbreak}?"
    if goals := _goals(attributes):
        return f"How soon does {outbreak} reach {listed(goals.values(), 'or')}?"
    within = horizon_words(attributes)
    if start:
        size = f"How large does {outbreak} get{within}?"
        return size if options.may_die_out else f"How soon does {outbreak} reach everyone?"
    who = f"Which of {people_text(attributes, 'sources')}" if options.sources else "Who"
    if options.may_die_out:
        return f"{who} starts the largest outbreaks{within}?"
    return f"{who} spreads an infection fastest?"


def _goals(attributes: Summary) -> dict[str, str]:
    """Return whom each goal is to reach in words, by the ending of the names of its columns."""
    options, goals = options_of(attributes), {}
    if options.targets:
        whom = people_text(attributes, "targets")
        goals["targets"] = f"the first of {whom}" if options.first_target and len(options.targets) > 1 else whom
    return goals | {f"fraction[{share}]": f"{100 * share:g}% of people" for share in options.fractions or ()}


def summarise(result: xr.Dataset) -> Summary:
    """Return the top-ranked sources, the range of each goal, the times between groups, and any removal's effect."""
    summary: Summary = {}
    columns = node_columns(result)
    summary["top"] = [
        {"source": result["source"].values[i]} | {name: values[i].item() for name, values in columns.items()}
        for i in row_order(result)[:TOP]
    ]
    for goal in _goals(result.attrs):
        if f"time_to_{goal}" in columns:
            summary.setdefault("goals", {})[goal] = _goal_ranges(columns[f"time_to_{goal}"], columns[f"p_{goal}"])
    if "group_mit" in result:
        names = ("source_group", "p_group", "p_group_se", "group_mit", "group_mit_se")
        summary["groups"] = {name: result[name].values.tolist() for name in names}
    if removal.is_known(result):
        summary["removal"] = removal.summarise(result)
    return summary


def _goal_ranges(times: np.ndarray, chances: np.ndarray) -> dict[str, list[float]]:
    """Return the least and greatest time to a goal, and chance of meeting it, over the sources.

    Sources that meet the goal from the start are left out, unless all do.
    """
    asked = times != 0 if (times != 0).any() else times == 0
    known = {name: values[asked & np.isfinite(values)] for name, values in (("time", times), ("chance", chances))}
    return {name: [float(values.min()), float(values.max())] if len(values) else [] for name, values in known.items()}


def answer(summary: Summary) -> str:
    """Answer about any removal and goals first, since they were asked for, and then name the top-ranked source."""
    lines = [removal.answer(summary)] if "removal" in summary else []
    lines += [_goal_answer(summary, goal) for goal in summary.get("goals", ())]
    return "\n".join([*lines, _top_source_answer(summary)])


def _goal_answer(summary: Summary, goal: str) -> str:
    whom, unit = _goals(summary)[goal], time_unit(summary)
    times, chances = summary["goals"][goal]["time"], summary["goals"][goal]["chance"]
    if not times:
        return f"No outbreak reached {whom}."

    def span(ends: list[float], unit_size: float) -> str:
        return " to ".join(dict.fromkeys(f"{float(f'{end / unit_size:.3g}'):,g}" for end in ends))

    time = f"{span(times, unit.size)} {unit.name} on average"
    lead = "Depending on who starts it, an outbreak" if len(summary["top"]) > 1 else "The outbreak"
    if options_of(summary).without:
        lead = f"After the removal, {lead[0].lower()}{lead[1:]}"
    if min(chances) == 1:
        return f"{lead} reaches {whom} in {time}."
    return f"{lead} has a chance of {span(chances, 0.01)}% of reaching {whom}, and then takes {time}."


def _top_source_answer(summary: Summary) -> str:
    first, *others = summary["top"]
    source, keys = spoken([first["source"]], "person"), ("reach",) if "reach_se" in first else ("reach", "mict")
    if options_of(summary).infected:
        source = people_text(summary, "infected")
    tied = bool(others) and all(math.isclose(first[key], others[0][key]) for key in keys)
    after = " after the removal" if options_of(summary).without else ""
    if "reach_se" in first:
        size = with_error(first["reach"], first["reach_se"] or None)
        text = f"An outbreak that starts with {source}{after} infects {size} people on average{horizon_words(summary)}"
        text += ", as many as any other." if tied else ", more than any other." if others else "."
    elif math.isnan(first["mict"]):
        return "The mean infection time of every pair is known exactly. Covering times are out of reach."
    else:
        lead = f"An outbreak that starts with {source}{after}"
        if others:
            standing = "one of the fastest spreaders" if tied else "the fastest spreader"
            subject = source if source == first["source"] else capital(source)  # a label keeps its case
            lead = f"{subject} is {standing}{after}: an outbreak that starts there"
        time = f"{with_error(first['mict'], first.get('mict_se') or None)} {time_unit(summary).name}"
        text = f"{lead} reaches everyone it can ({first['reach']:,.0f} people) in {time} on average."
    worst = first.get("mict_rank_high", first.get("reach_rank_high", math.nan))
    return text + (f" Allowing for sampling noise, their rank is between 1 and {worst:,.0f}." if worst > 1 else "")


def tables(summary: Summary, roster: Roster) -> list[Table]:
    before_and_after = [removal.table(summary)] if "removal" in summary else []
    return [*before_and_after, _top_sources_table(summary, roster), *_group_tables(summary)]


def _top_sources_table(summary: Summary, roster: Roster) -> Table:
    options, top = options_of(summary), summary["top"]
    asked = [name for name in top[0] if name.startswith(("time_to", "p_")) or "_change" in name]
    certain = [name for name in asked if name.startswith("p_") and all(row[name] == 1 for row in top)]
    names = ["reach", "mict"] if options.may_die_out else ["mict", "reach"]
    names += [name for name in asked if name not in (*certain, *map(error_name, asked))]
    headings = {name: heading_of(name, summary) for name in names}
    ranked = deciding_measure(options.may_die_out)
    has_intervals = len(top) > 1 and math.isfinite(top[0].get(f"{ranked}_rank_low", math.nan))
    rows, first_column = [], 1 if len(top) == 1 else 0  # a single outbreak has no rank
    for rank, row in enumerate(top, 1):
        cells: list[Cell] = [number(rank), row["source"]]
        cells += [] if options.infected else roster.of(row["source"])
        cells += [heading.cell(row[name], row.get(error_name(name)), ".8g") for name, heading in headings.items()]
        if has_intervals:
            cells.append(rank_interval(row[f"{ranked}_rank_low"], row[f"{ranked}_rank_high"]))
        rows.append(cells[first_column:])
    columns = ["Rank", *(["Started by"] if options.infected else ["First case", *roster.headings])][first_column:]
    columns += [heading.text for heading in headings.values()]
    if has_intervals:
        columns.append("Rank, 95% interval")
    title = "The outbreak" if len(top) == 1 else "Largest outbreaks" if options.may_die_out else "Fastest spreaders"
    title += horizon_words(summary)
    if options.without:
        title += f" without {people_text(summary, 'without')}"
    return Table(title, columns, rows, _model_note(summary, options))


def _model_note(summary: Summary, options: StudyOptions) -> str:
    samples = summary["top"][0].get("samples_done")
    text = f"With {_transmission_words(options)}, "
    text += "exactly." if samples is None else f"from {counted(samples, 'sample')}. {ONE_ERROR}"
    if "r0" in summary:
        text += f" R0 is {summary['r0']:.3g}{' before the removal' if options.without else ''}."
    if "exposure_scale" in summary:
        text += f" For that, every exposure is multiplied by {summary['exposure_scale']:.3g}."
    return text


def _transmission_words(options: StudyOptions) -> str:
    if not options.temporal:
        return f"beta = {options.beta:g}" if options.beta else f"{options.delay} delays"
    starts = {FIRST: "the first stamp", RANDOM: "a random time", FIRST_CONTACT: "the source's first contact"}
    start = options.outbreak_start
    chance = f"beta = {options.beta:g}" if options.beta else "a chance"
    return f"{chance} for each record, starting at {starts.get(start, start)}"


def _group_tables(summary: Summary) -> list[Table]:
    if not (groups := summary.get("groups")):
        return []
    labels = groups["source_group"][:MOST_GROUPS]
    note = "From a first case in the row's group to someone else in the column's."
    if len(groups["source_group"]) > len(labels):
        note += f" These are the first {len(labels)} groups; `hpcepi export --table groups` gives all."

    def table(name: str, ending: str = "") -> Table:
        heading = heading_of(name, summary)
        rows = [
            [label, *map(heading.cell, means[: len(labels)], errors)]
            for label, means, errors in zip(labels, groups[name], groups[f"{name}_se"], strict=False)
        ]
        return Table(f"{heading.text} between groups{ending}", [str(options_of(summary).groups), *labels], rows, note)

    may_be_missed = any(0 <= chance < 1 for row in groups["p_group"] for chance in row)
    if may_be_missed or options_of(summary).may_die_out:
        return [table("p_group"), table("group_mit", ", given infection")]
    return [table("group_mit")]
