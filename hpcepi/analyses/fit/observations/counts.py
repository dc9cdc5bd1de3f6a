"""Counts of new cases in even intervals of time."""

import re

import numpy as np
import pandas as pd

from hpcepi.analyses.fit.observations.curves import (
    ObservedCurve,
    end_of_data,
    intervals_until,
    unit_factor,
    whole_day,
    whole_intervals_until,
)
from hpcepi.analyses.fit.observations.onsets import Onsets
from hpcepi.analyses.fit.observations.table import ObservedTable, only
from hpcepi.analyses.fit.options import COUNTS, FitOptions
from hpcepi.errors import InputError
from hpcepi.network.graph import Network
from hpcepi.network.options import Reading
from hpcepi.network.readers.names import TIMES, names_time, plain, says, word_set
from hpcepi.network.readers.values import all_known, amounts, is_unknown
from hpcepi.network.stamps import Stamps, moment_text, read_stamps
from hpcepi.notices import notify

RUNNING = word_set("cumulative cum total running cumulativecases")


class Counts(Onsets):
    name, columns = COUNTS, "a time or date, and cases"

    @classmethod
    def recognises(cls, table: ObservedTable) -> bool:
        return table.holds_counts and all(_columns(table))

    @classmethod
    def read_curve(
        cls, table: ObservedTable, network: Network, options: FitOptions, until: str | None
    ) -> ObservedCurve:
        stamps, cases = _read_counts(table)
        factor, order = unit_factor(stamps, network), np.argsort(stamps.starts)
        times, cases = stamps.starts[order], cases[order]
        if len(times) < 2:
            raise InputError("It has one row, which does not say how long an interval is. Give at least two.")
        if options.interval:
            raise InputError("Its rows set the interval, so --interval would be ignored. Drop it.")
        gaps = np.diff(times)
        curve = ObservedCurve(stamps, factor, float(times[0]), float(gaps.min()), cases)
        if not curve.interval:
            twice = moment_text(times[np.argmin(gaps)], stamps.scale)
            raise InputError(f"It has {twice} twice. Add up the cases of each time, into one row.")
        if (is_uneven := ~np.isclose(gaps, curve.interval)).any():
            missing = curve.text(int(np.argmax(is_uneven)) + 1)
            raise InputError(
                f"It has no row for {missing}. The rows must be evenly spaced: add one with 0 "
                "where there were no cases, or with a blank where they were not counted."
            )
        intervals_until(times[-1], curve.start, curve.interval)
        end = end_of_data(until, stamps, factor, network) if until else float(times[-1])
        if (count := intervals_until(end, curve.start, curve.interval)) > len(cases):
            return curve._replace(ahead=(count - len(cases)) * curve.interval * factor)
        is_within_a_row = count > 0 and end > times[count - 1] + 1e-9 * curve.interval
        if (
            is_within_a_row
            and whole_intervals_until(end, curve.start, curve.interval, whole_day(network, options) / factor) < count
        ):
            notify(f"Leaving out the row of {curve.text(count - 1)}, since --until comes before its end.")
            count -= 1
        return curve._replace(cases=cases[: max(count, 0)])


def _columns(table: ObservedTable) -> tuple[str | None, str]:
    """Return the names of the columns of times and of new cases."""
    new = [name for name in table.count_columns if not says(name, RUNNING)]
    cases = only([name for name in new if plain(name) == "cases"] or new, "the cases")
    if not cases:
        running = table.count_columns[0]
        raise InputError(f"{running!r} looks like a running total. Give the new cases, in a column named cases.")
    times = table.onset_columns or [name for name in table.names if names_time(name) or plain(name) in TIMES]
    return only(times, "the times"), cases


def _read_counts(table: ObservedTable) -> tuple[Stamps, np.ndarray]:
    """Return each row's time, and its cases, which are NaN where they are not known."""
    times, texts = map(table.column, _columns(table))
    known, cases = texts[~texts.map(is_unknown)], pd.Series(np.nan, texts.index)
    values = amounts(known)
    is_count = (values >= 0) & (values % 1 == 0) & (values < 2**31)
    cases[known.index] = all_known(np.where(is_count, values, np.nan), known, "a whole number of cases")
    try:
        return read_stamps(times, str(times.name), Reading()), cases.to_numpy()
    except InputError as error:
        problem, *hints = re.split(" Add| Give its form", str(error))  # --time-format is for the contacts
        raise InputError(f"{problem} Write dates as 2026-03-31." if hints else problem) from None
