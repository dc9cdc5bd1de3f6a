"""When each row of counts starts: on a date, in an ISO or epidemiological week, or in a month."""

import re

import numpy as np
import pandas as pd

from hpcepi.analyses.fit.observations.table import ObservedTable, holds_times
from hpcepi.analyses.fit.observations.times import DATED, IN_MONTHS, read_times
from hpcepi.analyses.fit.observations.vocabulary import DATES, DAYS, EPI_WEEKS, MONTHS, WEEK_ENDS, WEEKS, YEARS
from hpcepi.errors import InputError
from hpcepi.network.graph import Network
from hpcepi.network.readers.dates import seconds_of
from hpcepi.network.readers.names import names_time, plain
from hpcepi.network.readers.tables.columns import Column
from hpcepi.network.readers.values import all_known, is_date, is_unknown
from hpcepi.network.stamps import DAY, Stamps

HOUR = DAY / 24
YEAR_AND_WEEK = r"^((?:19|20)\d\d)[-/ _]?([WwS]?)(\d\d?)$"  # as in 2026-W10, 2026-10 and 202610
MONTH_FORMS = ("%Y-%m", "%YM%m", "%Y-%b", "%Y-%B", "%b %Y", "%B %Y")
NAMED_YEAR = re.compile(r"(19|20)\d\d([-_ ]?[WwSM]\d\d?|-\d\d)|[A-Za-z]+ \d{4}")  # a week or a month, with its year


def read_periods(table: ObservedTable, network: Network, until: str | None) -> Stamps:
    """Take the columns that say when each row of counts starts, and read them."""
    (column,) = table.take("time", _time_columns(table))
    if marks := list(filter(is_unknown, column.cells.unique())):
        line, flag = column.cells.index[column.cells == marks[0]][0], table.condition(column, "!=", *marks)
        raise table.refusal(f"Line {line} has no time.", {flag: "leave out such rows, and their cases"})
    name = column.name if table.known_as(column) in ("time", "date") else table.assigned.get(column, column.name)
    texts, period = table.texts(column).str.replace(r"(?i)^w(eek|k)? ?(?=\d)", "", regex=True), plain(name)
    if texts.str.len().max() <= 2:
        texts = _with_longer_periods(table, texts, period)
    parts = texts.str.extract(YEAR_AND_WEEK)
    if parts[0].notna().any() and (period in WEEKS or parts[1].str.len().max()):
        years, weeks = (all_known(parts[i].astype(float).to_numpy(), texts, "a week such as 2026-W10") for i in (0, 2))
        is_mmwr = period in EPI_WEEKS or any("mmwr" in plain(year.name) for year in table.taken.get("year", ()))
        return _weeks(table, years.astype(int), weeks.astype(int), prefers_sundays=is_mmwr)
    for form in MONTH_FORMS:
        if not np.isnan(seconds := seconds_of(texts, form)).any():
            return _months(table, seconds)
    stamps = read_times(table, texts, name, network, until)
    return _dated_periods(table, stamps, period) if stamps.scale.dated else stamps


def _dated_periods(table: ObservedTable, stamps: Stamps, name: str) -> Stamps:
    """Return the starts of the days, weeks or months that these dates stand for."""
    seconds = stamps.starts * stamps.scale.unit
    in_whole_days = seconds.min() + np.rint((seconds - seconds.min()) / DAY) * DAY
    have_clocks_changed = abs(seconds - in_whole_days).max() == HOUR and len(set(in_whole_days)) == len(set(seconds))
    seconds = in_whole_days if have_clocks_changed else seconds
    days = pd.DatetimeIndex(np.unique(seconds).astype("M8[s]"))
    if (days.day.nunique() == 1 or days.is_month_end.all()) and days.is_normalized and days.diff().nunique() > 1:
        return _months(table, seconds)
    if name in WEEK_ENDS:
        table.notes.append("Each week is given by its first day, which is six days before the table's date.")
        return Stamps(seconds - 6 * DAY, DATED)
    return Stamps(seconds, DATED) if have_clocks_changed else stamps


def _time_columns(table: ObservedTable) -> list[Column]:
    """List the candidates: the columns of whole dates, or else those of the shortest periods."""
    possible = table.free(lambda column: holds_times(column) and len(column.values) >= min(2, len(column.cells)))
    others = [column for column in possible if not (column.is_numeric and plain(column.name) == "onset")]
    dated = [column for column in others if 2 * sum(map(_names_its_year, column.values)) > len(column.values)]
    timed = [column for column in others if names_time(column.name)]
    candidates = (
        table.given(*DATES, DAYS, WEEKS)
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
    return bool(NAMED_YEAR.fullmatch(text)) or (is_date(text) and len(text) > len("12:00"))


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
