"""Which columns of a table hold its times, and what those times are."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hpcepi.errors import InputError
from hpcepi.network.formats import names
from hpcepi.network.formats.columns import Column, Role
from hpcepi.network.formats.values import distinct, is_number, numbers


class TimeColumns(NamedTuple):
    start: Column
    end: Column | None  # if each record is a spell

    def describe(self) -> str:
        title = self.start.table.title
        if self.end:
            return f"spells from column {title(self.start.place)} to {title(self.end.place)}"
        return f"times in column {title(self.start.place)}"


def find_times(
    columns: list[Column], people: tuple[int, ...], others: list[Column], chosen: int | None
) -> TimeColumns | None:
    """Of several, dates come before plain numbers, and then the leftmost."""
    stamps = [column for column in others if _is_time(column, columns, people)]
    stamps.sort(key=lambda column: not (column.is_dated or column.is_epoch))
    starts = [column for column in stamps if names.says(column.name, names.STARTS)]
    ends = [column for column in stamps if names.says(column.name, names.ENDS)]
    if len(stamps) == 2 and not stamps[0].name and (stamps[1].numbers >= stamps[0].numbers).all():
        starts, ends = stamps[:1], stamps[1:]
    spell = TimeColumns(starts[0], ends[0]) if starts and ends and starts[0] is not ends[0] else None
    if chosen is not None:
        return spell if spell and spell.start.place == chosen else TimeColumns(columns[chosen], None)
    if spell and stamps[0] in spell:
        return spell
    return TimeColumns(stamps[0], None) if stamps else None


def _is_time(column: Column, columns: list[Column], people: tuple[int, ...]) -> bool:
    """By its name, as dates, or as seconds since 1970.

    Without a name, so is the `t` of `t i j`, of `i j 1 t`, and of an `i j t` whose pairs repeat as it rises.
    """
    if column.role is Role.TIME or (column.role is Role.NUMBERS and column.is_epoch):
        return True
    if column.name or column.role is not Role.NUMBERS or column.numbers.isna().any() or column.counts_rows:
        return False
    if (people, column.place) == ((1, 2), 0) or ((people, column.place) == ((0, 1), 3) and columns[2].values == {"1"}):
        return True
    rising = column.numbers.is_monotonic_increasing and column.numbers.nunique() > 10
    return bool(rising and column.table.cells.iloc[:5000, list(people)].duplicated().any())


def all_known(values: np.ndarray, texts: pd.Series, rule: str) -> np.ndarray:
    if np.isnan(values).any():
        bad = int(np.argmax(np.isnan(values)))
        raise InputError(
            f"Line {texts.index[bad]} has {texts.iloc[bad]!r}, but must have {rule}. Correct or remove it."
        )
    return values


def times_of(texts: pd.Series) -> np.ndarray:
    """A column's times: its numbers, or its dates in seconds since 1970, taken as UTC unless they say otherwise."""
    if is_number(texts.iloc[0]):
        return all_known(numbers(texts), texts, "a time like the first")
    places, dates = distinct(texts)
    readings = [seconds_of(dates, form) for form in _date_forms(texts.iloc[0])]
    readings.sort(key=lambda seconds: np.isnan(seconds).sum())
    if len(readings) > 1 and not np.isnan(readings[1]).any() and (readings[0] != readings[1]).any():
        raise InputError(f"Dates such as {texts.iloc[0]!r} could be day first or month first. Save them as YYYY-MM-DD.")
    return all_known(readings[0][places], texts, "a date like the others, such as 2020-03-31 14:00")


def spells_of(starts: pd.Series, ends: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Both columns are read together, so that their dates are read alike."""
    begun, ended = np.split(times_of(pd.concat([starts.astype(object), ends.astype(object)])), 2)
    if (ended < begun).any():
        raise InputError(f"Line {starts.index[np.argmax(ended < begun)]} ends before it starts. Correct or remove it.")
    return begun, ended


def _date_forms(text: str) -> list[str]:
    """The formats that a date could have, as pandas names them."""
    date = re.fullmatch(r"\d\d?([-/.])\d\d?\1(\d{4}|\d\d)(?:[ T]+(\d\d?:\d\d(:\d\d)?)( [AP]M)?)?", text)
    if date is None:
        return ["mixed" if re.search("[A-Za-z]{3}", text) else "ISO8601"]  # a month's name leaves no doubt
    mark, year, clock, seconds, half = date.groups()
    minutes = "%M:%S" if seconds else "%M"
    time = f" %I:{minutes} %p" if half else f" %H:{minutes}" if clock else ""
    return [mark.join([*order, "%Y" if len(year) == 4 else "%y"]) + time for order in (("%d", "%m"), ("%m", "%d"))]


def seconds_of(texts: Any, form: str) -> np.ndarray:
    dates = pd.to_datetime(pd.Series(texts), format=form, errors="coerce", utc=True)
    seconds = (dates.to_numpy("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")
    return np.where(dates.dt.year > 0, seconds, np.nan)
