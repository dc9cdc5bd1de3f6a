"""Counts of cases in even intervals of time: new ones, or running totals."""

import math
import re

import numpy as np
import pandas as pd

from hpcepi.analyses.fit.observations import vocabulary
from hpcepi.analyses.fit.observations.count_columns import doubt_daily_counts, find_count_columns, is_running_total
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
from hpcepi.analyses.fit.observations.periods import read_periods
from hpcepi.analyses.fit.observations.table import ANSWERS, NO, ObservedTable
from hpcepi.analyses.fit.observations.times import refuse_strays
from hpcepi.analyses.fit.options import COUNTS, FitOptions
from hpcepi.errors import InputError
from hpcepi.network.graph import Network
from hpcepi.network.readers.tables.columns import Column
from hpcepi.network.readers.tables.strata import separate_strata
from hpcepi.network.readers.values import all_known, amounts, is_unknown
from hpcepi.network.stamps import DAY, Stamps
from hpcepi.notices import counted

SUPPRESSED = re.compile(r"[<≤]=? ?\d+|\d+ ?(-|–|to) ?\d+|\*+|\[?[cx]\]?|supp(ressed)?", re.IGNORECASE)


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
        if not until:
            return curve
        factor, cases, end = curve.factor, curve.cases, end_of_data(until, curve.stamps, curve.factor, network)
        if (count := intervals_until(end, curve.start, curve.interval)) > len(cases):
            return curve._replace(ahead=(count - len(cases)) * curve.interval * factor)
        names_a_row = not curve.stamps.scale.dated and end <= curve.start + (count - 1 + 1e-9) * curve.interval
        whole = whole_intervals_until(end, curve.start, curve.interval, whole_day(network, options) / factor)
        if count > 0 and whole < count and not names_a_row:
            table.notes.append(f"Left out the row of {curve.text(count - 1)}, since --until comes before its end.")
            count -= 1
        return curve._replace(cases=cases[: max(count, 0)])


def _read_counts(table: ObservedTable, network: Network, options: FitOptions, until: str | None) -> ObservedCurve:
    """Return the new cases in every interval from the first row to the last."""
    stamps = read_periods(table, network, until)
    columns = table.take("cases", find_count_columns(table), can_add=True)
    strata = separate_strata(table, pd.Series(stamps.starts, table.text.cells.index, name="time"))
    table.doubt_meaning("cases", columns[0], "cases", vocabulary.OTHER_EVENTS)
    curve, places = _intervals(stamps._replace(starts=strata["key"].to_numpy()), table, network)

    # This has a column for each group. Where a group has no row it is NaN, and where a count is not known, infinite.
    groups = strata.assign(key=0).groupby(list(strata)).ngroup().to_numpy()
    by_group = pd.Series(_counts(table, columns), [places, groups]).unstack().reindex(range(places.max() + 1))
    if (absent := by_group.index[by_group.isna().all(axis=1)]).size:
        _settle_gaps(table, options.gaps, curve.text(absent[0]), len(absent))
        by_group.loc[absent] = np.inf if options.gaps == NOT_KNOWN else np.nan
    totals = by_group.ffill().sum(axis=1).to_numpy()
    known_totals = np.trim_zeros(totals[np.isfinite(totals)], "f")
    is_running = is_running_total(table, columns, known_totals, stamps.scale.dated)
    table.taken["running totals" if is_running else "new cases"] = table.taken.pop("cases")
    cases = _known_cases(table, curve, _differences(totals) if is_running else by_group.sum(axis=1).to_numpy())

    if table.texts(columns[0])[places < np.argmax(cases > 0)].str.fullmatch(SUPPRESSED).any():
        raise InputError(
            "Its first counts are suppressed, and a fit must know when the first cases came. "
            "Write your best estimates in their place. Later ones can stay, and are read as blank."
        )
    if is_running and np.isnan(cases).any() and len(known_totals):
        table.notes.append(f"Its last running total is {known_totals[-1]:,.0f}.")
    elif not is_running and curve.interval * stamps.scale.unit == DAY and stamps.scale.dated:
        doubt_daily_counts(table, columns[0], cases)
    return curve._replace(cases=cases)


def _intervals(stamps: Stamps, table: ObservedTable, network: Network) -> tuple[ObservedCurve, np.ndarray]:
    """Return a curve that has no cases yet, and the interval of each row."""
    refuse_strays(stamps, table.text.cells.index, "Correct or remove it.")
    start, gaps = float(stamps.starts.min()), np.diff(np.unique(stamps.starts))
    if not len(gaps):
        raise InputError("It has one row, which does not say how long an interval is. Give at least two.")
    interval = float(gaps.min() if (gaps % 1).any() else math.gcd(*map(int, gaps)))
    intervals_until(stamps.starts.max(), start, interval)
    places = (stamps.starts - start) / interval
    is_mostly_weekly = np.mean(gaps * stamps.scale.unit == 7 * DAY) > 0.5 and interval * stamps.scale.unit < 7 * DAY
    if is_mostly_weekly or not np.allclose(places, places.round(), rtol=0, atol=1e-4):
        raise InputError("Its times are not evenly spaced. Give a row for each day, week or month.")
    day = min(interval, DAY / stamps.scale.unit) if stamps.scale.dated else 0
    curve = ObservedCurve(stamps, unit_factor(stamps, network), start, interval, np.zeros(0), resolution=day)
    return curve, places.round().astype(int)


def _counts(table: ObservedTable, columns: list[Column]) -> np.ndarray:
    """Return each row's count, or infinity if it is blank, suppressed, or marked as not counted."""
    counts = np.zeros(len(table.text.cells))
    for texts in map(table.texts, columns):
        is_known = ~(texts.map(is_unknown) | texts.str.fullmatch(SUPPRESSED)).to_numpy(bool)
        values = amounts(texts[is_known], table.text.format)
        is_count = (values % 1 == 0) & (abs(values) < 2**31)
        counts[is_known] += all_known(np.where(is_count, values, np.nan), texts[is_known], "a whole number of cases")
        counts[~is_known] = np.inf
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


def _differences(totals: np.ndarray) -> np.ndarray:
    """Return the new cases of running totals. Blanks before the first total stand for no cases."""
    totals = np.where(np.isfinite(totals).cumsum() > 0, totals, 0)
    with np.errstate(invalid="ignore"):
        cases = np.diff(totals, prepend=0)
    later = cases[1:][np.isfinite(cases[1:])]
    if cases[0] > 2 * later.max(initial=5):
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
