"""A line list: who fell ill, and when. No error quotes a cell of it, since it may hold personal data."""

import math
import re
from functools import cached_property

import numpy as np
import pandas as pd

from hpcepi.analyses.fit.observations.curves import (
    MOST_INTERVALS,
    ObservedCurve,
    end_of_data,
    intervals_until,
    unit_factor,
    whole_day,
    whole_intervals_until,
)
from hpcepi.analyses.fit.observations.measuring import ContactSummaries, ObservedCases
from hpcepi.analyses.fit.observations.onsets import Onsets
from hpcepi.analyses.fit.observations.table import ANSWERS, NO, ObservedTable, only, refuse_rows
from hpcepi.analyses.fit.options import LINE_LIST, FitOptions
from hpcepi.engines.pooled.events.log import CaseLog
from hpcepi.errors import InputError
from hpcepi.network.graph import Network
from hpcepi.network.options import Reading
from hpcepi.network.readers.names import plain, word_set
from hpcepi.network.stamps import Stamps, read_stamps
from hpcepi.notices import counted, notify

ILLNESS = word_set("ill sick symptomatic symptoms")  # columns of yes and no that can say who was a case
EMPTY = frozenset(("", "na", "n/a", "#n/a", "nan", "nat", "<na>", "null", "none", "\\n", "-", "--", ".", "–"))
STRAY_SPANS, STRAY_DAYS = 5, 200  # a first onset is doubted if it comes both so long before the next


class LineList(Onsets):
    name, columns = LINE_LIST, "people, and onset"

    @classmethod
    def recognises(cls, table: ObservedTable) -> bool:
        return _onset_column(table) is not None

    @classmethod
    def read_curve(
        cls, table: ObservedTable, network: Network, options: FitOptions, until: str | None
    ) -> ObservedCurve:
        """Count the onsets in each interval. Without `until`, the curve ends at the last onset."""
        people, stamps, lines = _read_cases(table, network)
        factor, times = unit_factor(stamps, network), stamps.starts
        day = whole_day(network, options) / factor
        interval = options.interval / factor if options.interval else day
        resolution = min(interval, day)
        if not options.importation and stamps.scale.unit:
            _check_first_onset(times, lines, day)
        start = math.floor(times.min() / resolution + 1e-9) * resolution
        end = end_of_data(until, stamps, factor, network) if until else times.max()
        count, last = intervals_until(end, start, interval), "--until"
        if until and whole_intervals_until(end, start, interval, day) < count:
            count, last = count - 1, "the last whole --interval before --until"
        intervals = np.floor(np.minimum((times - start) / interval, MOST_INTERVALS) + 1e-9).astype(np.int64)
        if later := int((intervals >= count).sum()):
            notify(f"Leaving out {counted(later, 'onset')} after {last}.")
        kept = intervals < count
        cases = np.bincount(intervals[kept], minlength=max(count, 0)).astype(float)
        listed = people[kept], intervals[kept], lines[kept]
        return ObservedCurve(stamps, factor, start, interval, cases, *listed, resolution=resolution)

    @cached_property
    def _contacts(self) -> ContactSummaries:
        return ContactSummaries(self.network, self.tables.surveillance.intervals, self.tables.near)

    def observed_cases(self, log: CaseLog) -> ObservedCases:
        cases = super().observed_cases(log)
        return cases.each_person_once() if log.cases["episode"].any() else cases

    def summarise(self, log: CaseLog) -> np.ndarray:
        cases = self.observed_cases(log)
        return np.hstack([self.counts_of(cases), self._contacts.of(cases)])


def _onset_column(table: ObservedTable) -> str | None:
    return only([name for name in table.onset_columns if plain(name) == "onset"] or table.onset_columns, "the onsets")


def _read_cases(table: ObservedTable, network: Network) -> tuple[np.ndarray, Stamps, np.ndarray]:
    """Return the cases, their onsets, and their lines."""
    column = _onset_column(table)
    people, texts = table.people(network, column), table.column(column)
    has_onset = texts.str.contains(r"\d").to_numpy(bool)
    if table.infected_column:
        is_well = table.answers() == NO
        refuse_rows(has_onset & is_well, texts, f"has an onset, but {table.infected_column!r} says no. Correct one")
    else:
        is_well = _left_blank_as_well(table, texts, has_onset, len(network))
    if not has_onset.any():
        raise InputError("Nobody has an onset, so there is no outbreak to fit.")
    is_undated = ~has_onset & ~is_well
    refuse_rows(is_undated, texts, _undated_rule(int(is_undated.sum()), int(has_onset.sum())))
    return people[has_onset], _read_onsets(texts[has_onset]), texts.index.to_numpy()[has_onset]


def _left_blank_as_well(table: ObservedTable, onsets: pd.Series, has_onset: np.ndarray, population: int) -> np.ndarray:
    """Return which rows lack an onset because those people stayed well.

    Unless a column says so, that is plain only in a list of everyone, most of whom have the same empty mark. A word
    such as "unknown", a second kind of mark, or a few gaps among many onsets may be cases whose onset is not known.
    """
    for name in (name for name in table.names if plain(name) in ILLNESS):
        is_spared = (table.column(name).str.lower().map(ANSWERS) == NO).to_numpy(bool)
        if is_spared.any():
            return np.asarray(is_spared & ~has_onset)
    marks = onsets.str.lower()
    empty = marks[marks.isin(EMPTY)]
    if len(onsets) < population or empty.empty:
        return np.zeros(len(onsets), bool)
    is_usual = (marks == empty.mode().iloc[0]).to_numpy(bool)
    return np.asarray(is_usual & (is_usual.sum() > has_onset.sum()))


def _undated_rule(undated: int, dated: int) -> str:
    others = f" (nor {'has 1 other' if undated == 2 else f'have {undated - 1:,} others'})" if undated > 1 else ""
    return (
        f"has no onset{others}, and may be a case whose onset is not known. For a case, write your best estimate; "
        f"or remove such rows, and allow for them with --reporting {dated / (dated + undated):.2g}. For someone who "
        "stayed well, remove the row, or put 0 in a column named infected"
    )


def _read_onsets(texts: pd.Series) -> Stamps:
    """Read the times, and reword any error about them, which would quote them."""
    try:
        return read_stamps(texts, str(texts.name), Reading())
    except InputError as error:
        line = re.match(r"Line (\d+) ", str(error))
    if line:
        raise InputError(
            f"Line {line[1]}, in the column {texts.name!r}, must have a date such as 2026-03-31, or a number, in the "
            "same form as the other lines. Correct or remove it."
        )
    raise InputError(
        f"The times in the column {texts.name!r} can be read in more than one way. Write dates as 2026-03-31."
    )


def _check_first_onset(times: np.ndarray, lines: np.ndarray, day: float) -> None:
    """Refuse a mistyped year or a date of birth, which would otherwise be taken for the start of the outbreak."""
    first, *others = np.sort(times)
    if len(others) > 1 and others[0] - first > max(STRAY_SPANS * (others[-1] - others[0]), STRAY_DAYS * day):
        raise InputError(
            f"Line {lines[np.argmin(times)]} has an onset long before all the others, which may be mistyped. Correct "
            "it, or remove it if it is of another outbreak. If cases keep coming from outside, add --importation."
        )
