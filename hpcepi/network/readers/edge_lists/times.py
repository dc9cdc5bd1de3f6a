"""Which columns of a table hold its times. docs/inputs.md states these rules."""

import re
import shlex
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from hpcepi.choices import choice
from hpcepi.errors import InputError
from hpcepi.network import units
from hpcepi.network.options import Reading
from hpcepi.network.readers import names
from hpcepi.network.readers.dates import digits_form, read_dates
from hpcepi.network.readers.tables.columns import Column, Role
from hpcepi.network.readers.tables.table import find_column
from hpcepi.network.readers.values import all_known, numbers
from hpcepi.network.stamps import DAY, Stamps, are_open, read_spells, read_stamps
from hpcepi.options.durations import UNITS

SAMPLE = slice(5000)  # the rows on which columns are tried


class When(NamedTuple):
    """The column, or the two columns, that give a time."""

    column: Column
    clock: Column | None = None  # if that column has only the day

    @property
    def columns(self) -> list[Column]:
        return [column for column in self if column]

    @property
    def title(self) -> str:
        return " with ".join(column.title for column in self.columns)

    def says(self, vocabulary: frozenset[str]) -> bool:
        return any(names.says(column.name, vocabulary) for column in self.columns)


class TimeColumns(NamedTuple):
    """The columns that say when each contact was."""

    start: When
    end: When | None = None  # if each record is a spell
    duration: Column | None = None  # in place of an end
    rivals: tuple["TimeColumns", ...] = ()  # other columns that could as well be meant

    @property
    def columns(self) -> list[Column]:
        return [*self.start.columns, *(self.end.columns if self.end else ()), *filter(None, [self.duration])]

    @property
    def are_spells(self) -> bool:
        return bool(self.end or self.duration)

    def describe(self) -> str:
        if self.end:
            return f"spells from column {self.start.title} to {self.end.title}"
        if self.duration:
            return f"spells from column {self.start.title}, lasting {self.duration.title}"
        return f"times in column {self.start.title}" + (" or another" if self.rivals else "")

    def read(self, rows: np.ndarray | slice, reading: Reading) -> Stamps:
        if self.rivals:
            raise InputError(_column_choice([self, *self.rivals]))
        if reading.flattened_step and (tried := _tried(self)) and tried.scale.unit:
            reading = replace(reading, time_unit=None)  # the stamps keep the unit that they show
        starts, name = self.start.column.cells.iloc[rows], self.start.column.name
        if self.end:
            stamps = read_spells(starts, self.end.column.cells.iloc[rows], name, reading)
        else:
            stamps = read_stamps(starts, name, reading)
        if self.start.clock or (self.end and self.end.clock):
            stamps = self._with_clocks(stamps, rows)
        if self.duration:
            durations = _durations(self.duration, rows, stamps, reading)
            stamps = stamps._replace(ends=stamps.starts + durations)
        elif reading.time_unit and not (stamps.scale.as_written or reading.flattened_step):
            rule = "--time-unit is for plain numbers, or for steps of an hour or more once times are flattened"
            raise InputError(f"{rule}, but column {self.start.title} has dates. Drop it.")
        if self.end and stamps.ends is not None and (backwards := stamps.ends < stamps.starts).any():
            condition = shlex.quote(f"{self.end.column.handle} >= {self.start.column.handle}")
            is_simple = self.end.column.name and not (self.start.clock or self.end.clock or reading.where)
            remedy = f" To leave out such rows, add --where {condition}." if is_simple else ""
            raise InputError(f"Line {starts.index[np.argmax(backwards)]} ends before it starts. Correct it.{remedy}")
        return stamps

    def _with_clocks(self, days: Stamps, rows: np.ndarray | slice) -> Stamps:
        """Add the times of day to the days, and return stamps in seconds."""
        if not days.scale.unit:
            question = f"Column {self.start.column.title} has days, beside a clock, but as plain numbers."
            raise InputError(choice(question, {f"--time-unit {units.EXCEL}": units.DATING[units.EXCEL]}))

        def seconds(when: When, times: np.ndarray) -> np.ndarray:
            times = times * days.scale.unit
            if when.clock:
                clocks = when.clock.cells.iloc[rows]
                known = ~are_open(clocks) if when is self.end else np.ones(len(clocks), bool)
                times[known] += _clock_seconds(clocks[known], when.clock) if known.any() else 0
                times[~known] = np.inf if when.column is self.start.column else times[~known]
            return np.asarray(times)

        starts, ends = seconds(self.start, days.starts), None
        if self.end and days.ends is not None:
            ends = seconds(self.end, days.ends)
            if self.end.column is self.start.column:
                ends[ends < starts] += DAY  # a night shift
        words = days.scale.words if days.scale.unit == 1 else "in seconds, from days and clocks"
        return Stamps(starts, days.scale._replace(unit=1, words=words), ends)


def _clock_seconds(texts: pd.Series, column: Column) -> np.ndarray:
    if column.is_numeric:
        return np.asarray(np.rint(all_known(numbers(texts), texts, "a time of day") * _clock_unit(column)))
    return read_dates("1970-01-01 " + texts.astype(str)).seconds


def _durations(column: Column, rows: np.ndarray | slice, stamps: Stamps, reading: Reading) -> np.ndarray:
    """Return a column of durations in the stamps' unit. One that is not known is infinite, as for an open spell."""
    texts, scale = column.cells.iloc[rows], stamps.scale
    if column.is_clock:
        clocks = texts.astype(str).str.replace(r"^(\d+:\d\d)$", r"\1:00", regex=True)
        durations, unit = pd.to_timedelta(clocks, errors="coerce").dt.total_seconds().to_numpy(), 1.0
    else:
        durations, unit = numbers(texts), units.named_unit(column.name) or units.unit_seconds(reading.time_unit or "")
    if not unit and not scale.as_written:
        answers = {f"--time-unit {short}": units.unit_text(UNITS[short]) for short in ("s", "min", "h", "d")}
        raise InputError(choice(f"Nothing says in what unit column {column.title} is.", answers))
    if unit and not scale.unit:
        raise InputError(units.unit_choice(f"Column {column.title}", stamps.starts.min(), stamps.starts.max()))
    durations = np.where(are_open(texts), np.inf, np.where(durations < 0, np.nan, durations))
    return np.asarray(all_known(durations, texts, "a duration of 0 or more") * (unit / scale.unit if unit else 1))


def find_times(
    columns: list[Column], people: tuple[int, ...], others: list[Column], reading: Reading, by_place: bool
) -> TimeColumns | None:
    """Return the columns of times, if any.

    A duration makes spells only where those are needed, and is else a weight.
    """
    chosen, end = (
        None if given is None else columns[find_column(columns[0].table, flag, given)]
        for flag, given in (("--time-column", reading.time_column), ("--end-column", reading.end_column))
    )
    if any(column and column.position in people for column in (chosen, end)):
        raise InputError("--time-column or --end-column names a column of people. Name another, or set --columns.")
    durations = list(filter(_is_duration, columns[:256]))
    stamps = [column for column in others if column in (chosen, end) or _is_time(column, columns, people)]
    whens = _with_their_clocks([column for column in stamps if column is chosen or column not in durations])
    ending = next((when for when in whens if end in when.columns), None)
    candidates = [TimeColumns(when, ending) for when in whens if when is not ending] if ending else _as_spells(whens)
    if chosen:
        named = [candidate for candidate in candidates if chosen in candidate.start.columns]
        candidates = named[:1] or [TimeColumns(next(when for when in whens if chosen in when.columns))]
    if end and (not candidates or end is chosen):
        raise InputError("--end-column needs another column, with the starts of spells. Name it with --time-column.")
    if not candidates:
        return None
    times = _without_copies(candidates)
    if end in durations or (durations and not times.end and (by_place or reading.record_length)):
        return times._replace(end=None, duration=end or durations[0])
    return times


def _is_duration(column: Column) -> bool:
    return names.names_duration(column.name) and (column.is_numeric or column.is_clock)


def _is_time(column: Column, columns: list[Column], people: tuple[int, ...]) -> bool:
    """Return whether a column holds times: by its name, as dates, or as seconds since 1970.

    Without a header, so does the `t` of `t i j`, of `i j 1 t`, and of an `i j t` whose pairs repeat as it rises.
    """
    if names.says(column.name, names.BIRTHS):
        return False
    if column.role is Role.EMPTY:  # every spell may still be open
        return names.names_time(column.name) and names.says(column.name, names.ENDS)
    if column.role is Role.TIME or (column.role is Role.NUMBERS and column.counts_from_a_date):
        return True
    if column.name or column.role is not Role.NUMBERS or column.numbers.isna().any() or column.counts_rows:
        return False
    if (people, column.position) == ((1, 2), 0) or (
        (people, column.position) == ((0, 1), 3) and columns[2].values == {"1"}
    ):
        return True
    rising = column.numbers.is_monotonic_increasing and column.numbers.nunique() > 10
    return bool(rising and column.table.cells.iloc[SAMPLE, list(people)].duplicated().any())


def _with_their_clocks(stamps: list[Column]) -> list[When]:
    """Pair each column of clocks with the nearest column of days before it, or else after it."""
    days = list(filter(_has_days, stamps))
    clocks = [column for column in stamps if column.is_clock or _clock_unit(column)] if days else []

    def day_of(clock: Column) -> Column:
        return min(days, key=lambda day: (day.position > clock.position, abs(day.position - clock.position)))

    joined = [When(day_of(clock), clock) for clock in clocks]
    used = {column for when in joined for column in when.columns}
    return sorted(
        [*joined, *(When(column) for column in stamps if column not in used)], key=lambda when: when.column.position
    )


def _has_days(column: Column) -> bool:
    if column.is_numeric:
        values = column.numbers.dropna().to_numpy(float)
        is_serial = units.dating_unit(values.min(initial=np.inf), values.max(initial=0)) == units.EXCEL
        are_counted = is_serial or units.named_unit(column.name) == DAY
        return digits_form(values) == "%Y%m%d" or (are_counted and not (values % 1).any())
    return (
        bool(column.values)
        and not column.is_clock
        and not any(re.search(r":(?!00)|[1-9]\d?:", text) for text in column.values)
    )


def _clock_unit(column: Column) -> float:
    """Return the seconds in 1 of a column of hours of the day, or of fractions of a day. Otherwise return 0."""
    if not column.is_numeric:
        return 0
    if units.named_unit(column.name) == UNITS["h"] and column.numbers.max() <= 24:
        return UNITS["h"]
    return DAY if column.has_fractions and column.numbers.max() < 1 else 0


def _as_spells(whens: list[When]) -> list[TimeColumns]:
    """List the candidates: the first start and the first end make a spell, and each other time stands alone."""
    start = next((when for when in whens if when.says(names.STARTS)), None)
    end = next((when for when in whens if when.says(names.ENDS) and when is not start), None)
    if len(whens) == 2 and not whens[0].column.name and (whens[1].column.numbers >= whens[0].column.numbers).all():
        start, end = whens
    if not (start and end):
        return [TimeColumns(when) for when in whens if when.column.role is not Role.EMPTY]
    return [TimeColumns(when, end if when is start else None) for when in whens if when is not end]


def _tried(times: TimeColumns) -> Stamps | None:
    """Return the starts of the first rows, or None if they cannot be read without options."""
    with suppress(InputError):
        return times._replace(end=None, rivals=()).read(SAMPLE, Reading())
    return None


def _without_copies(candidates: list[TimeColumns]) -> TimeColumns:
    """Return the finest of several times. The others are its rivals, unless they only repeat it."""
    if len(candidates) == 1:
        return candidates[0]
    tried = {times: _tried(times) for times in candidates}
    varying = {
        times: stamps
        for times, stamps in tried.items()
        if stamps is None or np.ptp(stamps.starts) or times.end or stamps.scale.dated
    }

    def preference(times: TimeColumns) -> tuple[bool, bool, int]:
        stamps = tried[times]
        return bool(times.end), bool(stamps and stamps.scale.dated), len(np.unique(stamps.starts)) if stamps else 0

    best, *others = sorted(varying or tried, key=preference, reverse=True)
    rivals = [times for times in others if not _repeats(tried[times], tried[best], times.start.column)]
    return best._replace(rivals=tuple(rivals))


def _repeats(one: Stamps | None, best: Stamps | None, column: Column) -> bool:
    """Return whether a column only repeats the best one: in another zone, rounded, or as a count or part of it."""
    if best is None:
        return False
    if one is None:  # only dates may become readable, with --time-format
        return not column.is_dated
    if not one.scale.dated:
        in_order = (np.diff(one.starts[np.lexsort((one.starts, best.starts))]) >= 0).all()
        return bool(in_order or (best.scale.dated and not column.is_dated))
    return bool(best.scale.dated and abs(one.starts * one.scale.unit - best.starts * best.scale.unit).max() < DAY)


def _column_choice(candidates: list[TimeColumns]) -> str:
    starts = sorted((times.start for times in candidates), key=lambda start: start.column.position)
    answers = {
        f"--time-column {(start.clock or start.column).handle}": f"such as {start.column.cells.iloc[0]}"
        for start in starts
    }
    return choice("Several columns could say when each contact was.", answers)
