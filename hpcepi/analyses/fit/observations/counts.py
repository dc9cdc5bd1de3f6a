"""Counts of cases in even intervals of time: new ones, or running totals."""

import math
import re

import numpy as np
import pandas as pd

from hpcepi.analyses.fit.observations import vocabulary
from hpcepi.analyses.fit.observations.curves import (
    ObservedCurve,
    end_of_data,
    intervals_until,
    unit_factor,
    whole_day,
    whole_intervals_until,
)
from hpcepi.analyses.fit.observations.onsets import Onsets
from hpcepi.analyses.fit.observations.options import NO_CASE, NOT_KNOWN
from hpcepi.analyses.fit.observations.table import ANSWERS, NO, ObservedTable
from hpcepi.analyses.fit.observations.times import read_periods, refuse_strays
from hpcepi.analyses.fit.options import COUNTS, FitOptions
from hpcepi.errors import InputError
from hpcepi.network.graph import Network
from hpcepi.network.readers.names import plain, says
from hpcepi.network.readers.tables.columns import Column, Role
from hpcepi.network.readers.tables.strata import separate_strata
from hpcepi.network.readers.values import all_known, amounts, is_unknown
from hpcepi.network.stamps import DAY, Stamps
from hpcepi.notices import counted

SUPPRESSED = re.compile(r"[<≤]=? ?\d+|\d+ ?(-|–|to) ?\d+|\*+|\[?[cx]\]?|supp(ressed)?", re.IGNORECASE)
FEWEST_RISING = {True: 4, False: 6}  # counts that never fall, before they are doubted, by whether they are dated
PERIODS = vocabulary.DAYS | vocabulary.WEEKS | vocabulary.MONTHS | vocabulary.YEARS
REVISION = 0.1  # a running total may fall by this share of itself, in this share of its steps


class Counts(Onsets):
    name, columns = COUNTS, "a time or date, and cases"

    @classmethod
    def recognises(cls, table: ObservedTable) -> bool:
        return not table.is_of_people and sum(bool(column.name or column.values) for column in table.columns) > 1

    @classmethod
    def read_curve(
        cls, table: ObservedTable, network: Network, options: FitOptions, until: str | None
    ) -> ObservedCurve:
        if options.interval:
            raise InputError("Its rows set the interval, so --interval would be ignored. Drop it.")
        curve = _read_counts(table, network, options, until)
        stamps, factor, cases = curve.stamps, curve.factor, curve.cases
        times = curve.start + curve.interval * np.arange(len(cases))
        if not until:
            return curve
        end = end_of_data(until, stamps, factor, network)
        if (count := intervals_until(end, curve.start, curve.interval)) > len(cases):
            return curve._replace(ahead=(count - len(cases)) * curve.interval * factor)
        is_within_a_row = count > 0 and (stamps.scale.dated or end > times[count - 1] + 1e-9 * curve.interval)
        if (
            is_within_a_row
            and whole_intervals_until(end, curve.start, curve.interval, whole_day(network, options) / factor) < count
        ):
            table.notes.append(f"Left out the row of {curve.text(count - 1)}, since --until comes before its end.")
            count -= 1
        return curve._replace(cases=cases[: max(count, 0)])


def _read_counts(table: ObservedTable, network: Network, options: FitOptions, until: str | None) -> ObservedCurve:
    """Return the new cases in every interval from the first row to the last."""
    stamps = read_periods(table, network, until)
    columns = table.take("cases", _count_columns(table), can_add=True)
    groups = separate_strata(table, pd.Series(stamps.starts, table.text.cells.index, name="time"))
    table.doubt_meaning("cases", columns[0], "cases", vocabulary.OTHER_EVENTS)
    curve, places = _intervals(stamps._replace(starts=groups.pop("key").to_numpy()), table, network)

    # This has a column for each group. Where a group has no row it is NaN, and where a count is not known, infinite.
    counts = pd.Series(sum(_counts(table, column) for column in columns))
    by_group = counts.groupby([places, groups.assign(all=0).groupby([*groups, "all"]).ngroup().to_numpy()]).sum()
    by_group = by_group.unstack().reindex(range(places.max() + 1))
    if (absent := by_group.index[by_group.isna().all(axis=1)]).size:
        _settle_gaps(table, options.gaps, curve.text(absent[0]), len(absent))
        by_group.loc[absent] = np.inf if options.gaps == NOT_KNOWN else np.nan
    totals = by_group.ffill().sum(axis=1).to_numpy()
    is_running = _is_running_total(
        table, columns, totals[np.isfinite(totals) & (totals.cumsum() > 0)], stamps.scale.dated
    )
    table.taken["running totals" if is_running else "new cases"] = table.taken.pop("cases")
    cases = _known_cases(table, curve, _differences(totals) if is_running else by_group.sum(axis=1).to_numpy())
    if table.texts(columns[0])[places < np.argmax(cases > 0)].str.fullmatch(SUPPRESSED).any():
        raise InputError(
            "Its first counts are suppressed, and a fit must know when the first cases came. "
            "Write your best estimates in their place. Later ones can stay, and are read as blank."
        )
    if is_running and np.isnan(cases).any():
        table.notes.append(f"Its last running total is {totals[np.isfinite(totals)][-1:].sum():,.0f}.")
    elif not is_running and curve.interval * stamps.scale.unit == DAY and stamps.scale.dated:
        _doubt_weekly_totals(table, columns[0], cases)
    return curve._replace(cases=cases)


def _doubt_weekly_totals(table: ObservedTable, column: Column, daily: np.ndarray) -> None:
    """Ask about daily rows that have cases on only one day of the week."""
    days = np.flatnonzero(daily > 0)
    if len(days) > 2 and not (np.diff(days) % 7).any() and table.assigned.get(column) != "new_cases":
        nothing = [text for text in column.cells.unique() if not text.strip("0.") or is_unknown(text)]
        rows = table.flag("where", " and ".join(f'{table.handle(column)} != "{text}"' for text in nothing))
        weekly = f"{rows} {table.naming('week_ending', *table.taken['time'])} --gaps {NO_CASE}"
        answers = {weekly: "each has the week up to that day", table.naming("new_cases", column): "they are daily"}
        table.doubt("Its rows are days, but it has cases on only one day of the week.", answers)


def _intervals(stamps: Stamps, table: ObservedTable, network: Network) -> tuple[ObservedCurve, np.ndarray]:
    """Return a curve that has no cases yet, and the interval of each row."""
    refuse_strays(stamps, table.text.cells.index, "Correct or remove it.")
    start, gaps = float(stamps.starts.min()), np.diff(np.unique(stamps.starts))
    if not len(gaps):
        raise InputError("It has one row, which does not say how long an interval is. Give at least two.")
    interval = float(gaps.min() if (gaps % 1).any() else math.gcd(*map(int, gaps)))
    intervals_until(stamps.starts.max(), start, interval)
    places = (stamps.starts - start) / interval
    if not np.allclose(places, places.round(), rtol=0, atol=1e-4):
        raise InputError("Its times are not evenly spaced. Give a row for each day, week or month.")
    day = min(interval, DAY / stamps.scale.unit) if stamps.scale.dated else 0
    curve = ObservedCurve(stamps, unit_factor(stamps, network), start, interval, np.zeros(0), resolution=day)
    return curve, places.round().astype(int)


def _count_columns(table: ObservedTable) -> list[Column]:
    numeric = table.free(lambda column: any(text[0].isdigit() for text in column.values) and not column.is_dated)
    if named := table.find(*vocabulary.CASES[:-1], ["onset"], vocabulary.CASES[-1], serves=numeric.__contains__):
        is_a_part = plain(named[0].name) in vocabulary.CONFIRMED and named[0] not in table.assigned
        return named + table.free(lambda column: is_a_part and says(column.name, vocabulary.UNCONFIRMED))
    numeric = [column for column in numeric if column.numbers.notna().any() and column.role is not Role.ROW]
    numeric = [column for column in numeric if plain(column.name) not in PERIODS]
    possible = [column for column in numeric if not says(column.name, vocabulary.OTHER_COUNTS)]
    possible = [column for column in possible if not column.has_fractions] or possible
    possible = [column for column in possible if not _says_running(column)] or possible
    # Beside labels that never repeat, or before the times, a number could as well belong to a person.
    has_ids = table.free(lambda column: column.role is Role.LABELS and column.is_distinct and len(column.cells) > 1)
    (times,) = table.taken["time"]
    follows_times = not has_ids and any(column.position > times.position for column in possible)
    if follows_times or any(says(column.name, vocabulary.COUNTS | {"cases"}) for column in possible):
        return possible
    problem = "No column is named for cases."
    if ill := [column.title for column in numeric if says(column.name, vocabulary.PREVALENCE)]:
        problem += f" {ill[0]} may count the people who are ill at each time, which a fit cannot take for new cases."
    could_count = times.is_distinct or len(table.free()) > 1
    answers = table.offers("cases", numeric, "it counts new cases, or their running total") if could_count else {}
    if has_ids or not times.is_distinct:
        answers |= table.offers("onset", [times], "each row is a case, and this column has the onsets")
    raise table.refusal(problem, answers)


def _says_running(column: Column) -> bool:
    return plain(column.name) in vocabulary.RUNNING_TOTALS or says(column.name.replace("(", " "), vocabulary.RUNNING)


def _counts(table: ObservedTable, column: Column) -> np.ndarray:
    """Return a column's counts, with infinity for those that are blank, suppressed, or marked as not counted."""
    texts = table.texts(column)
    is_known = ~(texts.map(is_unknown) | texts.str.fullmatch(SUPPRESSED)).to_numpy(bool)
    values, counts = amounts(texts[is_known], table.text.format), np.full(len(texts), np.inf)
    is_count = (values % 1 == 0) & (abs(values) < 2**31)
    counts[is_known] = all_known(np.where(is_count, values, np.nan), texts[is_known], "a whole number of cases")
    marks = table.find(vocabulary.COUNTED, serves=lambda mark: set(map(str.lower, mark.values)) <= ANSWERS.keys())
    for mark in table.take("counted", marks):
        counts[(table.texts(mark).str.lower().map(ANSWERS) == NO).to_numpy() & (counts == 0)] = np.inf
    return counts


def _settle_gaps(table: ObservedTable, meaning: str | None, first: str, count: int) -> None:
    if meaning == NO_CASE:
        table.notes.append(f"There is no row, and so no case, in {counted(count, 'interval')}.")
    elif not meaning:
        answers = {f"--gaps {NO_CASE}": "there were no cases then", f"--gaps {NOT_KNOWN}": "they were not counted"}
        table.doubt(f"It has no row for {first}, and lacks {counted(count, 'interval')} in all.", answers)


def _is_running_total(table: ObservedTable, columns: list[Column], counts: np.ndarray, are_dated: bool) -> bool:
    """Return whether these counts, from the first case on, are running totals. Ask if their name disagrees."""
    name = table.known_as(columns[0])
    if columns[0] in table.assigned and name != "cases":
        return name in vocabulary.RUNNING_TOTALS
    is_said = _says_running(columns[0])
    is_steady = (counts >= (1 - REVISION) * np.maximum.accumulate(counts)).all()
    never_falls = is_steady and (np.diff(counts) < 0).sum() <= REVISION * len(counts)
    rises = len(counts) >= (2 if "total" in name else FEWEST_RISING[are_dated]) and counts[-1] > counts[0]
    if is_said and not is_steady:
        problem = "is named as a running total, but it falls"
    elif not is_said and never_falls and rises and name not in vocabulary.NEW_CASES:
        problem = "hardly ever falls, so it may be a running total"
    else:
        return is_said
    answers = {
        table.naming("cumulative_cases", *columns): "it counts all the cases so far",
        table.naming("new_cases", *columns): "it counts the new cases of each interval",
    }
    table.doubt(f"Column {columns[0].title} {problem}.", answers)
    return is_said


def _differences(totals: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        cases = np.diff(totals, prepend=0)
    later = cases[1:][np.isfinite(cases[1:])]
    if np.inf > cases[0] > 2 * later.max(initial=5):
        raise InputError(
            f"Its running total starts at {cases[0]:,.0f}, so the outbreak began before its first row. "
            "A fit needs the rows from the first case on."
        )
    return cases


def _known_cases(table: ObservedTable, curve: ObservedCurve, cases: np.ndarray) -> np.ndarray:
    """Return the cases, with NaN for those that are not known or were revised, and say so."""
    is_known = np.isfinite(cases)
    for rows, state in (~is_known, "not known"), (is_known & (cases < 0), "below 0, as after a revision,"):
        if rows.any():
            first, count = curve.text(int(np.argmax(rows))), counted(int(rows.sum()), "interval")
            table.notes.append(f"The count is {state} in {count}, first at {first}. A fit takes those as blank.")
    return np.where(is_known & (cases >= 0), cases, np.nan)
