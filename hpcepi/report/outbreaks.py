"""What is said about a run of `outbreak`."""

import math
import textwrap
from typing import Any, NamedTuple

import xarray as xr

from hpcepi.notices import counted
from hpcepi.options.durations import UNITS
from hpcepi.outbreaks.options import GEOMETRIC
from hpcepi.outbreaks.population.options import OutbreakOptions
from hpcepi.report.plain import row_order as row_order
from hpcepi.report.text import WIDTH, Summary, table_text, with_error

Z = 1.96  # standard errors in half of a 95% interval
HEADLINES = ("p_major", "p_major_change", "cases", "cases_change", "cases_major", "peak", "peak_time", "duration")

Row = dict[str, Any]


class TimeUnit(NamedTuple):
    name: str
    length: float  # in the run's own unit
    interval: str  # of the curves, in words


def time_unit(attributes: dict[str, Any]) -> TimeUnit:
    options, interval = OutbreakOptions.load(attributes["parameters"]), attributes["interval"]
    name, length = "step" if options.delay == GEOMETRIC and not options.temporal else "time unit", 1
    if options.temporal and attributes["input"]["times_in_seconds"]:
        names = {"day": UNITS["d"], "hour": UNITS["h"], "minute": UNITS["m"]}
        name, length = next(((own, unit) for own, unit in names.items() if interval >= unit), ("second", 1))
    return TimeUnit(f"{name}s", length, name if interval == length else f"{interval / length:g} {name}s")


def level_name(beta: float, r0: float) -> str:
    known = [f"{name} = {value:.3g}" for name, value in (("R0", r0), ("beta", beta)) if not math.isnan(value)]
    return ", ".join(known) or "the given delays"


def summarise(result: xr.Dataset) -> Summary:
    names = [name + end for name in HEADLINES for end in ("", "_se")]
    values = {name: result[name].values for name in (*names, "beta", "r0", "samples_done")}
    levels = []
    for level in range(result.sizes["level"]):
        rows = [
            {"scenario": scenario} | {name: values[name][i, level].item() for name in names}
            for i, scenario in enumerate(result["scenario"].values)
        ]
        levels.append(
            {name: values[name][level].item() for name in ("beta", "r0", "samples_done")} | {"scenarios": rows}
        )
    return {"levels": levels}


def overview(summary: Summary) -> str:
    unit, major = time_unit(summary), int(summary["parameters"]["major"])
    titles = ["major, %", "change", "cases", "change", "cases if major", "peak", "peak time", "duration"]
    units = [0.01, 0.01, 1, 1, 1, 1, unit.length, unit.length]
    shown = [own for own in zip(HEADLINES, titles, units, strict=True) if _is_compared(summary) or own[1] != "change"]

    def cell(row: Row, name: str, unit: float) -> str:
        value, error = row[name] / unit, row[f"{name}_se"] / unit
        return "-" if math.isnan(value) else with_error(value, error) if error > 0 else f"{value:.4g}"

    tables = []
    for level in summary["levels"]:
        rows = [[row["scenario"], *(cell(row, name, unit) for name, _, unit in shown)] for row in level["scenarios"]]
        heading = f"With {level_name(level['beta'], level['r0'])}, from {counted(level['samples_done'], 'sample')}:"
        tables.append(f"{heading}\n{table_text([['scenario', *(title for _, title, _ in shown)], *rows])}")
    note = (
        f"± is one standard error. An outbreak is major from {counted(major, 'case')}; the last four columns are of "
        f"those alone. The peak is in new cases per {unit.interval}, and times are in {unit.name}."
    )
    if summary["parameters"]["temporal"] and summary["parameters"]["infectious_period"]:
        note += " R0 is that of each pair's mean exposure over one infectious period."
    return "\n\n".join([*tables, textwrap.fill(note, WIDTH)])


def _is_compared(summary: Summary) -> bool:
    return len(summary["levels"][0]["scenarios"]) > 1


def answer(summary: Summary) -> str:
    """A line for each level."""
    major = counted(int(summary["parameters"]["major"]), "case")
    lines = []
    for level in summary["levels"]:
        baseline, *others = level["scenarios"]
        sentences = [_comparison(baseline, row) for row in sorted(others, key=lambda row: row["cases"])]
        sentences = [*sentences, *_ranking(others)] or [_outlook(baseline, major)]
        name = level_name(level["beta"] if math.isnan(level["r0"]) else math.nan, level["r0"])
        lines.append((f"At {name}: " if len(summary["levels"]) > 1 else "") + " ".join(sentences))
    return "\n".join(lines)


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
    return f"{_capital(row['scenario'])} {', and '.join(clauses) or nothing}."


def _ranking(rows: list[Row]) -> list[str]:
    """However two changes are correlated, the error of their difference is at most the sum of theirs."""
    if len(rows) < 2:
        return []
    best, *others = sorted(rows, key=lambda row: row["cases_change"])
    if not -best["cases_change"] > Z * best["cases_change_se"]:
        return []
    for other in others:
        if not other["cases_change"] - best["cases_change"] > Z * (best["cases_change_se"] + other["cases_change_se"]):
            return [f"{_capital(best['scenario'])} and {other['scenario']} are too close to rank."]
    return [f"{_capital(best['scenario'])} prevented the most cases."]


def _capital(name: str) -> str:
    return name[0].upper() + name[1:]


def _chance(row: Row, extra: int = 0) -> str:
    """What was never seen may still happen."""
    chance, margin = row["p_major"], min(Z * row["p_major_se"], 0.5)
    if chance in (0, 1) and margin > 0:
        return f"over {_percent(1 - margin)}" if chance else f"under {_percent(margin)}"
    return _percent(chance, extra)


def _cases(row: Row, extra: int = 0) -> str:
    return mean_text(row["cases"], extra)


def _percent(chance: float, extra: int = 0) -> str:
    """Only 0 and 1 are shown as 0% and 100%."""
    nearest = min(chance, 1 - chance)
    decimals = max(-math.floor(math.log10(100 * nearest)), 0) if nearest > 0 else 0
    return f"{chance:.{decimals + extra}%}"


def mean_text(mean: float, extra: int = 0) -> str:
    return f"{mean:,.{(mean < 10) + (mean < 1) + extra}f}"
