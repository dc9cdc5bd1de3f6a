"""What is said about a run of `mit` or `exact`."""

import math
from typing import Any

import numpy as np
import xarray as xr

from hpcepi.notices import counted
from hpcepi.outbreaks.critical import criticality, deciding_measure
from hpcepi.outbreaks.options import FIRST, FIRST_CONTACT, GEOMETRIC, RANDOM, InfectionOptions
from hpcepi.report.tables import error_name, node_columns
from hpcepi.report.text import TOP, Summary, table_text, with_error


def row_order(result: xr.Dataset) -> np.ndarray:
    """Sources from most to least critical, and then in label order."""
    keys = criticality("mict", result["reach"].values, result["mict"].values.round(9))
    return np.lexsort([-key for key in reversed(keys)])


def summarise(result: xr.Dataset) -> Summary:
    """The leading sources, and any table between groups."""
    summary, columns = dict[str, Any](), node_columns(result)
    summary["top"] = [
        {"source": result["source"].values[i]} | {name: values[i].item() for name, values in columns.items()}
        for i in row_order(result)[:TOP]
    ]
    if "group_mit" in result:
        names = ("source_group", "p_group", "p_group_se", "group_mit", "group_mit_se")
        summary["groups"] = {name: result[name].values.tolist() for name in names}
    return summary


def overview(summary: Summary) -> str:
    options, top = InfectionOptions.load(summary["parameters"]), summary["top"]
    may_die_out, ranked = options.may_die_out, deciding_measure(options.may_die_out)
    titles = {"mict": "covering time", "reach": "reach"}
    if may_die_out:
        in_seconds = summary["input"].get("times_in_seconds")
        titles = {"reach": "outbreak size", "mict": "duration, seconds" if in_seconds else "duration"}
    goals = [name for name in top[0] if name.startswith(("time_to", "p_")) or "_change" in name]
    certain = [name for name in goals if name.startswith("p_") and all(row[name] == 1 for row in top)]
    titles |= {name: name for name in goals if name not in (*certain, *map(error_name, goals))}
    intervals = len(top) > 1 and math.isfinite(top[0].get(f"{ranked}_rank_low", math.nan))
    rows = [["rank", "source", *titles.values(), *(["rank, 95%"] if intervals else [])]]
    for rank, row in enumerate(top, 1):
        cells = [with_error(row[name], row.get(error_name(name))) for name in titles]
        cells += [f"{row[f'{ranked}_rank_low']:,.0f} to {row[f'{ranked}_rank_high']:,.0f}"] if intervals else []
        rows.append([str(rank), row["source"], *cells])
    basis = "exactly"
    if "samples_done" in top[0]:
        basis = f"from {counted(top[0]['samples_done'], 'sample')}, ± one standard error"
    heading = "The outbreak" if len(top) == 1 else "Largest outbreaks" if may_die_out else "Fastest spreaders"
    without = options.without or ()
    who = ", ".join(without) if len(without) <= 10 else counted(len(without), "person", "people")
    removed = f" without {who}," if without else ""
    text = f"{heading}{removed} with {_model(options)}, {basis}:\n{table_text(rows)}"
    if "r0" in summary:
        exposure = ", from each pair's mean exposure over one infectious period" * options.temporal
        text += f"\n\nR0 is {summary['r0']:.3g}{' before the removal' * bool(without)}{exposure}."
    if groups := summary.get("groups"):
        tables = {"group_mit": "Mean infection time"}
        if may_die_out or any(0 <= chance < 1 for row in groups["p_group"] for chance in row):
            tables = {"p_group": "Chance of infection (p_group)", "group_mit": "Mean infection time, given infection"}
        for name, title in tables.items():
            text += f"\n\n{title}, from the row's group to the column's:\n{_group_table(groups, name)}"
    return text


def _model(options: InfectionOptions) -> str:
    if not options.temporal:
        return f"beta = {options.beta:g}" if options.beta else f"{options.delay} delays"
    starts = {FIRST: "the first stamp", RANDOM: "a random time", FIRST_CONTACT: "the source's first contact"}
    start = options.outbreak_start
    chance = f"beta = {options.beta:g}" if options.beta else "a chance"
    return f"{chance} for each record, starting at {starts.get(start, start)}"


def _group_table(groups: Summary, name: str) -> str:
    labels = groups["source_group"][:TOP]
    rows = zip(labels, groups[name], groups[f"{name}_se"], strict=False)
    return table_text(
        [["", *labels], *([label, *map(with_error, means[:TOP], errors)] for label, means, errors in rows)]
    )


def answer(summary: Summary) -> str:
    first, *others = summary["top"]
    source, keys = first["source"], ("reach",) if "reach_se" in first else ("reach", "mict")
    tied = bool(others) and all(math.isclose(first[key], others[0][key]) for key in keys)
    if "reach_se" in first:
        size = with_error(first["reach"], first["reach_se"])
        text = f"An outbreak that starts with {source} infects {size} people on average"
        text += ", as many as any other." if tied else ", more than any other." if others else "."
    elif math.isnan(first["mict"]):
        return "The mean infection time of every pair is known exactly. Covering times are out of reach."
    else:
        unit = "steps" if InfectionOptions.load(summary["parameters"]).delay == GEOMETRIC else "units of time"
        lead = f"An outbreak that starts with {source}"
        if others:
            standing = "one of the fastest spreaders" if tied else "the fastest spreader"
            lead = f"{source} is {standing}: an outbreak that starts there"
        time = with_error(first["mict"], first.get("mict_se"))
        text = f"{lead} reaches everyone it can ({first['reach']:,.0f} people) in {time} {unit} on average."
    worst = first.get("mict_rank_high", first.get("reach_rank_high", math.nan))
    return text + (f" Allowing for sampling noise, their rank is between 1 and {worst:,.0f}." if worst > 1 else "")
