"""The times of case data: dates, ISO and epidemiological weeks, months, or plain numbers."""

import re

import numpy as np
import pandas as pd

from hpcepi.analyses.fit.observations.table import ObservedTable, holds_times
from hpcepi.analyses.fit.observations.vocabulary import DATES, DAYS, EPI_WEEKS, MONTHS, WEEK_ENDS, WEEKS, YEARS
from hpcepi.errors import InputError
from hpcepi.network import units
from hpcepi.network.graph import Network
from hpcepi.network.options import Reading
from hpcepi.network.readers.dates import seconds_of
from hpcepi.network.readers.names import names_time, plain
from hpcepi.network.readers.tables.columns import Column
from hpcepi.network.readers.values import all_known, is_date, is_number, is_unknown
from hpcepi.network.stamps import DAY, Stamps, read_stamps
from hpcepi.network.units import Scale

HOUR = DAY / 24
IN_WEEKS, IN_MONTHS, DATED = Scale(7 * DAY), Scale(30 * DAY), Scale(1, dated=True)
YEAR_AND_WEEK = r"^((?:19|20)\d\d)[-/ _]?([WwS]?)(\d\d?)$"  # as in 2026-W10, 2026-10 and 202610
MONTH_FORMS = ("%Y-%m", "%YM%m", "%Y-%b", "%Y-%B", "%b %Y", "%B %Y")
ZONE = r"(\d:\d\d[:.\d]*) ?(Z|[-+]\d\d(:?\d\d)?)$"
WITHOUT_YEAR = r"\d\d?[- ][A-Za-z]{3,}|[A-Za-z]{3,} \d\d?|\d\d?/\d\d?"
STRAY_SPANS, STRAY_DAYS = 5, 200  # a few times are doubted if they lie both so far from the others


def read_times(table: ObservedTable, texts: pd.Series, name: str, network: Network, until: str | None) -> Stamps:
    """Read a column of dates or numbers, whose name may give their unit."""
    stamps = _read_local_times(table, texts, name, are_records_in_utc="UTC" in network._origin.times_read)
    times = stamps.starts
    if stamps.scale.dated:
        return stamps
    are_others_plain = is_number(str(until)) or (network._timeline is not None and not network._origin.scale.dated)
    if (dating := units.dating_unit(times.min(), times.max())) and not are_others_plain:
        table.notes.append(f"The numbers in {texts.name!r} are read as {units.DATING[dating]}.")
        stamps = read_stamps(texts, name, Reading(time_unit=dating))
        return Stamps(stamps.starts * stamps.scale.unit, DATED)
    if plain(name) in MONTHS:
        table.notes.append("A month is taken as 30 days.")
        return Stamps(_past_new_year(table, times, 12), IN_MONTHS)
    return Stamps(_past_new_year(table, times, 53 if 53 in times else 52), IN_WEEKS) if plain(name) in WEEKS else stamps


def _read_local_times(table: ObservedTable, texts: pd.Series, name: str, are_records_in_utc: bool) -> Stamps:
    """Read times as they are written, without their zones, unless they are moments to set beside records in UTC."""
    if not (form := table.reading.time_format):
        if not are_records_in_utc or texts.str.contains("00:00:00").all():
            texts = texts.str.replace(ZONE, r"\1", regex=True)
        if not texts.str.contains(":").all():
            texts = texts.str.replace(r"[ T]\d\d?:\d\d.*", "", regex=True)
    if texts.str.fullmatch(WITHOUT_YEAR).all() or (form and "%d" in form and "%y" not in form.lower()):
        raise InputError(f"The dates in the column {texts.name!r} have no year. Write it in the file.")
    return read_stamps(texts, name, table.reading)


def _past_new_year(table: ObservedTable, numbers: np.ndarray, period: int) -> np.ndarray:
    """Number the weeks or months onward, where they start again at 1."""
    codes, listed = pd.factorize(numbers)
    onward = np.unwrap(listed, period=period)
    is_plausible = listed.max() <= period and (listed.max() >= period - 2 or (np.diff(onward) > 0).all())
    if not is_plausible or np.ptp(onward) > np.ptp(listed) or (onward == listed).all():
        return numbers
    table.notes.append(f"The numbers start again at New Year, so those after it are counted on from {period}.")
    return np.asarray(onward[codes] + (period if onward.min() < 1 else 0))


def refuse_strays(stamps: Stamps, lines: pd.Index, remedy: str) -> None:
    """Refuse a mistyped year or a date of birth, which would be taken for the start or the end of the outbreak."""
    times = np.sort(stamps.starts)
    if len(times) < 3 or not stamps.scale.unit:
        return
    split = int(np.argmax(np.diff(times))) + 1
    strays, others = sorted((times[:split], times[split:]), key=len)
    far = max(STRAY_SPANS * np.ptp(others), STRAY_DAYS * DAY / stamps.scale.unit)
    if len(strays) <= max(1, len(times) // 10) and times[split] - times[split - 1] > far:
        line, side = lines[np.argmax(stamps.starts == strays[0])], "before" if strays[0] < others[0] else "after"
        raise InputError(f"Line {line} has a time long {side} the others, which may be mistyped. {remedy}")


def read_periods(table: ObservedTable, network: Network, until: str | None) -> Stamps:
    """Take the columns that say when each row of counts starts, and read them."""
    (column,) = table.take("time", _time_columns(table))
    for mark in filter(is_unknown, column.cells.unique()):
        flag = table.flag("where", f'{table.handle(column)} != "{mark}"')
        line = column.cells.index[column.cells == mark][0]
        raise table.refusal(f"Line {line} has no time.", {flag: "leave out such rows, and their cases"})
    name = column.name if table.known_as(column) in ("time", "date") else table.assigned.get(column, column.name)
    texts, period = table.texts(column).str.replace(r"(?i)^w(eek|k)? ?(?=\d)", "", regex=True), plain(name)
    if texts.str.len().max() <= 2:
        texts = _with_longer_periods(table, texts, period)
    parts = texts.str.extract(YEAR_AND_WEEK)
    if parts[0].notna().any() and (period in WEEKS or parts[1].str.len().max()):
        years, weeks = (all_known(parts[i].astype(float).to_numpy(), texts, "a week such as 2026-W10") for i in (0, 2))
        return _weeks(table, years.astype(int), weeks.astype(int), prefers_sundays=period in EPI_WEEKS)
    for form in MONTH_FORMS:
        if not np.isnan(seconds := seconds_of(texts, form)).any():
            return _months(table, seconds)
    stamps = read_times(table, texts, name, network, until)
    if not stamps.scale.dated:
        return stamps
    seconds = stamps.starts * stamps.scale.unit
    in_whole_days = seconds.min() + np.rint((seconds - seconds.min()) / DAY) * DAY
    if abs(seconds - in_whole_days).max() == HOUR and len(set(in_whole_days)) == len(set(seconds)):
        seconds, stamps = in_whole_days, Stamps(in_whole_days, DATED)  # the clocks changed
    days = pd.DatetimeIndex(np.unique(seconds).astype("M8[s]"))
    if (days.day.nunique() == 1 or days.is_month_end.all()) and days.is_normalized and days.diff().nunique() > 1:
        return _months(table, seconds)
    if period in WEEK_ENDS:
        table.notes.append("Each week is given by its first day, which is six days before the table's date.")
        return Stamps(seconds - 6 * DAY, DATED)
    return stamps


def _time_columns(table: ObservedTable) -> list[Column]:
    """List the candidates: the columns of whole dates, or else those of the shortest periods."""
    possible = table.free(lambda column: holds_times(column) and len(column.values) >= min(2, len(column.cells)))
    others = [column for column in possible if not (column.is_numeric and plain(column.name) == "onset")]
    dated = [column for column in others if 2 * sum(map(_names_its_year, column.values)) > len(column.values)]
    timed = [column for column in others if names_time(column.name)]
    candidates = (
        table.find(*DATES, DAYS, WEEKS, serves=lambda _: False)
        or table.find(*DATES, serves=dated.__contains__)
        or dated
        or table.find(*DATES, DAYS, WEEKS, serves=others.__contains__)
        or table.find(MONTHS)
        or timed
        or table.find(["onset"])
    )
    if not candidates:
        first = table.free(lambda column: set(column.numbers.diff()[1:]) == {1})[:1]
        answers = table.offers("day", first, "it counts days") | table.offers("week", first, "it counts weeks")
        raise table.refusal("No column is named for times, as date, day or week would be.", answers)
    return candidates


def _names_its_year(text: str) -> bool:
    return bool(re.fullmatch(r"(19|20)\d\d[-_ ]?[WwSM]\d\d?|(19|20)\d\d-\d\d|[A-Za-z]+ \d{4}", text)) or (
        is_date(text) and len(text) > 5
    )


def _with_longer_periods(table: ObservedTable, texts: pd.Series, period: str) -> pd.Series:
    """Join days to their months, and weeks or months to their years, if the table has columns of those."""
    years, months = table.find(YEARS), table.find(MONTHS) if period == "day" else []
    if months and not years and len(months[0].values) > 1:
        raise InputError("It has days and months, but no year. Add a column of that, or of whole dates.")
    if years and (months or period in WEEKS | MONTHS):
        for column in table.take("month", months) + table.take("year", years):
            texts = table.texts(column) + "-" + texts
    return texts


def _months(table: ObservedTable, seconds: np.ndarray) -> Stamps:
    months = seconds.astype("M8[s]").astype("M8[M]")
    january = months.min().astype("M8[Y]")
    table.notes.append(f"A month is taken as 30 days, and months are numbered from 1 for January {january}.")
    return Stamps((months - january).astype(float) + 1, IN_MONTHS)


def _weeks(table: ObservedTable, years: np.ndarray, weeks: np.ndarray, prefers_sundays: bool) -> Stamps:
    """Return the first days of the weeks, in the calendar that has them all with the fewest gaps.

    In both, a week belongs to the year of its fourth day. ISO weeks start on Monday, and the CDC's on Sunday.
    """
    in_years, calendars = (years - 1970).astype("M8[Y]"), {}
    for day in ("Sunday", "Monday") if prefers_sundays else ("Monday", "Sunday"):
        starts = np.busday_offset(in_years.astype("M8[D]") + 3, weeks - 1, "backward", weekmask=day[:3])
        if ((starts + 3).astype("M8[Y]") == in_years).all():
            calendars[day] = starts.astype("M8[s]").astype(float)
    if not calendars:
        raise InputError("It has a week that its year does not have. Weeks go from 1 to 52, or in some years to 53.")
    day = min(calendars, key=lambda day: np.ptp(calendars[day]))
    table.notes.append(f"They are {'ISO' if day == 'Monday' else 'epidemiological'} weeks, which start on {day}.")
    return Stamps(calendars[day], DATED)
