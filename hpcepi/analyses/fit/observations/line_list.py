"""A line list: who fell ill, and when. No error quotes a name or a date from it, since those are personal data."""

import math
import re
import shlex
from functools import cached_property

import numpy as np
import pandas as pd

from hpcepi.analyses.fit.observations import vocabulary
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
from hpcepi.analyses.fit.observations.options import NO_CASE, NOT_KNOWN
from hpcepi.analyses.fit.observations.statuses import read_statuses
from hpcepi.analyses.fit.observations.table import ANSWERS, NO, YES, ObservedTable, refuse_rows
from hpcepi.analyses.fit.observations.times import read_times, refuse_strays
from hpcepi.analyses.fit.options import LINE_LIST, FitOptions
from hpcepi.choices import choice
from hpcepi.engines.pooled.events.log import CaseLog
from hpcepi.errors import InputError
from hpcepi.network.graph import Network
from hpcepi.network.readers.tables.columns import Column
from hpcepi.network.stamps import DAY, Stamps
from hpcepi.notices import counted

EMPTY = frozenset(("", "na", "n/a", "#n/a", "nan", "nat", "<na>", "null", "none", "\\n", "-", "--", ".", "–"))
CODE = r"-9+|9{2,}|-1|1899-12-3\d.*|1900-01-0[01].*|1970-01-01|9999-.*"  # that may stand for no onset
LAST_DAY = pd.Timestamp("2026-12-31 14:00", tz="UTC")


class LineList(Onsets):
    name, columns = LINE_LIST, "people, and onset"

    @classmethod
    def recognises(cls, table: ObservedTable) -> bool:
        return table.is_of_people and bool(table.onset_columns)

    @classmethod
    def read_curve(
        cls, table: ObservedTable, network: Network, options: FitOptions, until: str | None
    ) -> ObservedCurve:
        """Count the onsets in each interval. Without `until`, the curve ends at the last onset."""
        rows, stamps = _read_cases(table, network, options, until)
        people, lines = _people(table, network, options, rows, stamps.starts), np.asarray(table.text.cells.index[rows])
        factor, times = unit_factor(stamps, network), stamps.starts
        is_by_week_or_month = stamps.scale.unit > DAY
        day = 1.0 if is_by_week_or_month else whole_day(network, options) / factor
        interval = options.interval / factor if options.interval else day
        resolution = min(interval, day)
        start = math.floor(times.min() / resolution + 1e-9) * resolution
        end = end_of_data(until, stamps, factor, network) if until else times.max()
        count, last = intervals_until(end, start, interval), "--until"
        if until and whole_intervals_until(end, start, interval, day) < count:
            count, last = count - 1, "the last whole --interval before --until"
        intervals = np.floor(np.minimum((times - start) / interval, MOST_INTERVALS) + 1e-9).astype(np.int64)
        if later := int((intervals >= count).sum()):
            table.notes.append(f"Left out {counted(later, 'onset')} after {last}.")
        kept = intervals < count
        cases = np.bincount(intervals[kept], minlength=max(count, 0)).astype(float)
        curve = ObservedCurve(stamps, factor, start, interval, cases, resolution=resolution, is_line_list=True)
        if people is None:
            return curve
        return curve._replace(people=people[kept], intervals=intervals[kept], lines=lines[kept])

    @cached_property
    def _contacts(self) -> ContactSummaries:
        return ContactSummaries(self.network, self.tables.surveillance.intervals, self.tables.near)

    def observed_cases(self, log: CaseLog) -> ObservedCases:
        cases = super().observed_cases(log)
        return cases.each_person_once() if log.cases["episode"].any() else cases

    def summarise(self, log: CaseLog) -> np.ndarray:
        cases = self.observed_cases(log)
        return np.hstack([self.counts_of(cases), self._contacts.of(cases)])


def _read_cases(
    table: ObservedTable, network: Network, options: FitOptions, until: str | None
) -> tuple[np.ndarray, Stamps]:
    """Return which rows are of cases whose onsets are fitted, and those onsets."""
    (column,) = table.take("onset", table.onset_columns)
    texts, is_code = table.texts(column), _are_codes(table, column, len(network))
    has_onset = texts.str.contains(r"\d").to_numpy(bool) & ~is_code
    statuses = read_statuses(table, has_onset)
    if table.infected_columns:
        is_well = table.answers() == NO
    else:
        is_well = _left_blank_as_well(table, texts, has_onset, len(network)) & (statuses != YES)
    rule = "has an onset, but another column says that they were not infected or not ill. Correct one of the two"
    refuse_rows(has_onset & is_well & (statuses != NO), texts, rule)
    is_dated, is_undated = has_onset & (statuses != NO), ~has_onset & ~is_well & (statuses != NO)
    if not is_dated.any():
        raise InputError("No case has an onset, so there is no outbreak to fit.")
    stamps = _read_onsets(table, texts[is_dated], column.name, network, until)
    if not options.importation:
        remedy = "Correct it, or remove it if it is of another outbreak. If cases come from outside, add --importation."
        refuse_strays(stamps, texts.index[is_dated], remedy)
    if not is_undated.any():
        return is_dated, stamps
    code = f"{texts[is_undated].iloc[0]!r}, which looks like a code for " if is_code[is_undated][0] else ""
    problem = f"Line {texts.index[is_undated][0]}, in the column {texts.name!r}, has {code}no onset."
    _settle_undated(table, options, problem, int(is_undated.sum()), int(is_dated.sum()))
    return is_dated, stamps


def _are_codes(table: ObservedTable, column: Column, population: int) -> np.ndarray:
    """Return which onsets are codes for none: 999 or −99 far from the others, or 0 for most of the network's people."""
    texts = table.texts(column)
    times, is_code = pd.to_numeric(texts, errors="coerce"), texts.str.fullmatch(CODE)
    low, high = times[~is_code].min(), times[~is_code].max()
    is_code &= ~times.between(2 * low - high - 1, 2 * high - low + 1)
    is_zero = times == 0
    are_most_zero = 2 * is_zero.sum() > max(len(texts), population, 6) and not is_zero.all()
    return np.asarray(is_code | (is_zero & are_most_zero), bool)


def _left_blank_as_well(table: ObservedTable, onsets: pd.Series, has_onset: np.ndarray, population: int) -> np.ndarray:
    """Return which rows lack an onset because those people stayed well.

    Unless a column says so, that is plain only in a list of everyone, most of whom have the same empty mark. A word
    such as "unknown", a second kind of mark, or a few gaps among many onsets may be cases whose onset is not known.
    """
    for column in table.find(vocabulary.ILLNESS):
        is_spared = (table.texts(column).str.lower().map(ANSWERS) == NO).to_numpy(bool)
        if is_spared.any():
            table.take("ill", [column])
            return np.asarray(is_spared)
    marks = onsets.str.lower()
    empty = marks[marks.isin(EMPTY)]
    if len(onsets) < population or empty.empty:
        return np.zeros(len(onsets), bool)
    is_usual = (marks == empty.mode().iloc[0]).to_numpy(bool)
    return np.asarray(is_usual & (is_usual.sum() > has_onset.sum()))


def _settle_undated(table: ObservedTable, options: FitOptions, problem: str, undated: int, dated: int) -> None:
    """Say what becomes of the rows that have no onset, or else ask."""
    is_varied, rows = "reporting" in (options.vary or ()), counted(undated, "row")
    if options.gaps == NO_CASE:
        table.notes.append(f"Left out {rows} with no onset, as people who stayed well.")
    elif options.gaps == NOT_KNOWN and (options.reporting is not None or is_varied):
        table.notes.append(f"Left out {rows} with no onset, as cases that --reporting allows for.")
    else:
        reporting = "" if is_varied else f" --reporting {(options.reporting or 1) * dated / (dated + undated):.3g}"
        answers = {
            f"--gaps {NOT_KNOWN}{reporting}": "they are cases, which are left out as if by chance not reported",
            f"--gaps {NO_CASE}": "they stayed well",
        }
        table.doubt(f"{problem} There {'is' if undated == 1 else 'are'} {rows} like that.", answers)


def _read_onsets(table: ObservedTable, texts: pd.Series, name: str, network: Network, until: str | None) -> Stamps:
    """Read the times, and reword any error about them, which would quote them."""
    try:
        return read_times(table, texts, name, network, until)
    except InputError as error:
        if str(error).startswith("The dates in the column"):
            raise
        line, flags = re.match(r"Line (\d+) ", str(error)), re.findall(r"(?m)^  (--time-format .+?)  ", str(error))
    if flags:
        answers = {flag: f"31 December is written {LAST_DAY.strftime(shlex.split(flag)[1])}" for flag in flags}
        raise InputError(choice(f"The times in the column {texts.name!r} can be read in more than one way.", answers))
    raise InputError(
        f"{f'Line {line[1]}' if line else 'Each line'}, in the column {texts.name!r}, must have a date such as "
        "2026-03-31, or a number, in the same form as the others. Correct it, or give its form with --time-format."
    )


def _people(
    table: ObservedTable, network: Network, options: FitOptions, rows: np.ndarray, times: np.ndarray
) -> np.ndarray | None:
    """Return the person of each of these rows, or None if only the curve of their onsets is to be fitted."""
    if options.as_counts:
        if counts := table.find(*vocabulary.CASES, vocabulary.COUNTS, serves=lambda column: column.values - {"1"}):
            problem = f"--as-counts takes each row for one case, but column {counts[0].title} has other numbers."
            answers = table.offers("cases", counts, "they count cases")
            raise table.refusal(f"{problem} If they do not count cases, rename it.", answers)
        rule = "repeats the whole of an earlier line, and would count as a second case. Remove it"
        for column in table.person_columns:
            refuse_rows(table.text.cells.duplicated().to_numpy() & rows, table.texts(column), rule)
        return None
    answers = {"--as-counts": "each row is a case: drop the names, and fit the counts of onsets over time"}
    if len(set(times)) == len(times):
        counts = table.free(lambda column: column.is_numeric and not column.is_distinct)
        answers |= table.offers("cases", counts, "each row is a time, and this column counts its cases")
    return table.people(network, rows, answers)
