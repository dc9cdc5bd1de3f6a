"""The times of records: how a column of them is read, and what --start and --end keep."""

import re
import shlex
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hpcepi.checks import LARGEST, SMALLEST
from hpcepi.choices import choice
from hpcepi.errors import InputError
from hpcepi.network import units
from hpcepi.network.options import Reading
from hpcepi.network.readers.dates import ISO, digits_form, read_dates, seconds_of
from hpcepi.network.readers.values import all_known, distinct, is_number, is_unknown, numbers
from hpcepi.network.units import Scale
from hpcepi.options.durations import UNITS

DAY = UNITS["d"]
STILL_OPEN = re.compile(r"\+?inf(inity)?|nat|9999-12-31.*|31.12.9999.*|12.31.9999.*", re.IGNORECASE)
FEWEST_FOR_STRAYS = 5  # among fewer stamps, none is taken for a stray
STRAY_DAYS = 14  # a stray stamp is at least this far from the others


class Stamps(NamedTuple):
    """The times of some records. A record that has an end as well as a start is a *spell*."""

    starts: np.ndarray
    scale: Scale
    ends: np.ndarray | None = None  # if the records are spells. One that is still open ends at infinity.

    def taking(self, chosen: np.ndarray) -> "Stamps":
        return Stamps(self.starts[chosen], self.scale, None if self.ends is None else self.ends[chosen])

    def moments(self) -> np.ndarray:
        """Return every start, and every end that is known."""
        return self.starts if self.ends is None else np.append(self.starts, self.ends[np.isfinite(self.ends)])

    def within(self, reading: Reading) -> tuple[np.ndarray, "Stamps"]:
        """Return which records are within --start and --end, and all the stamps with spells clipped to those."""
        start, end = (
            unlimited if given is None else moment(flag, given, self)
            for flag, given, unlimited in (("--start", reading.start, -np.inf), ("--end", reading.end, np.inf))
        )
        if self.ends is None:
            return (self.starts >= start) & (self.starts < end), self
        kept = ((self.starts >= start) | (self.ends > start)) & (self.starts < end) & (start < end)
        return kept, Stamps(np.maximum(self.starts, start), self.scale, np.minimum(self.ends, end))


def read_stamps(texts: pd.Series, name: str, reading: Reading) -> Stamps:
    """Read a named column that is indexed by line. Dates become seconds since 1970; numbers keep their unit."""
    form = reading.time_format
    if not form and is_number(texts.iloc[0]):
        times = all_known(numbers(texts), texts, "a time like the first")
        is_in_range = (times == 0) | ((abs(times) >= SMALLEST) & (abs(times) <= LARGEST))
        all_known(
            np.where(is_in_range, times, np.nan), texts, f"a time of 0, or from {SMALLEST:g} to {LARGEST:g} in size"
        )
        form = None if reading.time_unit in ("s", "ms") else digits_form(times)
        if not form:
            return _plain_stamps(times, name, reading.time_unit)
    dates = read_dates(texts, form)
    as_dates = "as dates in UTC" if dates.has_zone else "as dates"
    words = as_dates if dates.has_year else "in seconds, from clocks or days with no year"
    return Stamps(dates.seconds, Scale(1, dates.has_year, words, as_written=False))


def _plain_stamps(times: np.ndarray, name: str, given: str | None) -> Stamps:
    """Return numbers as stamps, in the unit that --time-unit, the column's name or the numbers show."""
    if given == units.EXCEL:
        scale = Scale(1, True, "as a spreadsheet's serial dates")
        return Stamps(np.rint((times - units.EXCEL_1970) * DAY), scale)
    named = units.named_unit(name)
    if given:
        unit, reason = units.unit_seconds(given), "by --time-unit"
    elif units.are_since_1970(times) and not 0 < named < 1:
        unit, reason = 1, ""
    elif named:
        unit, reason = named, "by the column's name"
    elif units.are_on_the_badges_grid(times):
        unit, reason = 1, f"by their grid of {units.BADGE_SECONDS}"
    else:
        return Stamps(times, Scale())
    dated = unit <= 1 and units.are_since_1970(times * unit)
    return Stamps(
        times, Scale(unit, dated, f"in {units.unit_text(unit)}" + (" since 1970" if dated else f", {reason}"))
    )


def are_open(ends: pd.Series) -> np.ndarray:
    """Return which of these ends of spells are unknown, or say that the spell is still going on."""
    codes, texts = distinct(ends)
    return np.asarray(np.array([is_unknown(text) or bool(STILL_OPEN.fullmatch(text)) for text in texts], bool)[codes])


def read_spells(starts: pd.Series, ends: pd.Series, name: str, reading: Reading) -> Stamps:
    """Read the starts and ends of spells together, so that both columns must have the same form."""
    is_closed = ~are_open(ends)
    both = read_stamps(pd.concat([starts.astype(object), ends[is_closed].astype(object)]), name, reading)
    ended = np.full(len(ends), np.inf)
    ended[is_closed] = both.starts[len(starts) :]
    return Stamps(both.starts[: len(starts)], both.scale, ended)


def moment(flag: str, given: Any, times: Stamps) -> float:
    """Convert a number, a clock or an ISO date to the scale of these stamps.

    Beside dates, `2020` is a year and `20200331` a day.
    """
    text, scale, example = str(given), times.scale, float(times.starts[0])
    if is_number(text) and not (scale.dated and re.fullmatch(r"(19|20)\d\d(\d{4})?", text)):
        number = float(text.replace(",", "."))
        if abs(number) <= LARGEST and not (scale.dated and 0 < number * scale.unit < units.EPOCH[0]):
            return number
    elif scale.unit and not scale.dated and (clock := re.fullmatch(r"(\d\d?):(\d\d)(?::(\d\d))?", text)):
        return float(np.dot([int(part or 0) for part in clock.groups()], [3600, 60, 1])) / scale.unit
    elif not np.isnan(seconds := float(seconds_of([text], ISO)[0])):
        if scale.dated:
            return seconds / scale.unit
        remedy = "Give it in their unit."
        if not scale.unit and (dating := units.dating_unit(example, example)):
            remedy = f"If they are {units.DATING[dating]}, add --time-unit {dating}."
        raise InputError(f"{flag} is a date, but the times are plain numbers such as {example:.15g}. {remedy}")
    raise InputError(f"{flag} is {text!r}, but must be a date such as 2020-03-31T14:00, or a number if times are.")


def moment_text(time: float, scale: Scale) -> str:
    """Write a time as `moment` takes it. A date is rounded down to the second."""
    if not (scale.dated and abs(time * scale.unit) < 6e10):
        return f"{time:.15g}"
    text = str(np.datetime64(int(np.floor(time * scale.unit)), "s"))
    return text.replace("T", " ").removesuffix(" 00:00:00").removesuffix(":00")


def stray_choice(stamps: Stamps, reading: Reading) -> str | None:
    """Ask about a few stamps that lie far from all the others, unless --start or --end has settled it."""
    times, scale = np.sort(stamps.moments()), stamps.scale
    if len(times) < FEWEST_FOR_STRAYS:
        return None
    few = max(1, len(times) // 10)
    main_span = times[-1 - few] - times[few]
    far = max(3 * main_span, STRAY_DAYS * DAY / scale.unit) if scale.unit else 1000 * main_span or np.inf
    early, late = (np.flatnonzero(np.diff(tail) > far) for tail in (times[: few + 1], times[-few - 1 :]))
    first = early[-1] + 1 if len(early) and reading.start is None else 0
    last = len(times) - few - 1 + late[0] if len(late) and reading.end is None else len(times) - 1
    if (first, last) == (0, len(times) - 1):
        return None

    def text(time: float) -> str:
        return moment_text(time, scale)

    def limits(start: float, end: float) -> str:
        after = end + (DAY / scale.unit if scale.unit else 1)
        flags = ["--start", text(start)] if first else []
        return shlex.join([*flags, "--end", text(after)] if last < len(times) - 1 else flags)

    question = (
        f"Most times run from {text(times[first])} to {text(times[last])}, but {len(times) - (last + 1 - first):,} of "
        f"them, such as {text(times[0 if first else -1])}, lie far outside. A clock may have been reset."
    )
    return choice(question, {limits(times[first], times[last]): "leave them out", limits(*times[[0, -1]]): "keep them"})
