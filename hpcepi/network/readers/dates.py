"""Reading dates and clocks from text. A whole column has one form: ISO, or the single format that fits every row."""

import re
import shlex
from contextlib import suppress
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hpcepi.choices import choice
from hpcepi.errors import InputError
from hpcepi.network.readers.values import MONTHS, WEEKDAYS, distinct

ISO = "ISO8601"
ISO_DAY = r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d{8})"
ISO_WEEKS = {r"\d{4}-W\d\d-\d": "%G-W%V-%u", r"\d{4}W\d{3}": "%GW%V%u"}  # a year, a week of it, and a weekday
NUMBERED_PERIOD = re.compile(r"(?<![a-z])(?:w|wk|week|kw|cw|ew|q)[-. ]?\d", re.IGNORECASE)  # a week or a quarter
DIGITS_ONLY = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}  # by the number of digits
ORDERS = {  # of the day, the month and the year
    "dmY": "day first",
    "mdY": "month first",
    "Ymd": "year first",
    "dmy": "day first",
    "mdy": "month first",
    "ymd": "year first",
    "dm": "day first",
    "md": "month first",
    "": "a clock",
}
CLOCK = re.compile(
    r"\d\d?:\d\d(?P<seconds>:\d\d(?P<fraction>\.\d+)?)?(?P<half>\s*[ap]m\b)?"
    r"(?:(?P<lead>\s*(?:GMT|UTC)?)(?P<offset>[-+]\d\d:?\d\d|Z\b))?",
    re.IGNORECASE,
)
ZONE = r"(?i)(?:UTC|GMT)$|:\d\d[\d.]*\s*(?:[ap]m\s*)?(?:GMT|UTC)?(?:Z|[-+]\d\d(?::?\d\d)?)(?: \d{4})?$"
SHORT_OFFSET = re.compile(r"((?:GMT|UTC|:\d\d ?)[-+])(\d\d?)(?::(\d\d))?$")  # as in GMT+2, UTC-3:30 and 14:00+02
ZONE_NAME = r":\d\d[\d.]*(?:\s*[AaPp][Mm])?\s+([A-Z]{3,5})\b"
REGION = r"([A-Z][A-Za-z]+/[A-Z][A-Za-z_/-]*[A-Za-z])"  # a zone such as Europe/Paris
HALF_A_YEAR = 183 * 86_400


class Dates(NamedTuple):
    seconds: np.ndarray  # since 1970; or, without a year, since the first day's midnight
    has_year: bool
    has_zone: bool


def read_dates(texts: pd.Series, form: str | None = None) -> Dates:
    """Read a column that is indexed by line. Dates that name no zone are taken as they are written."""
    codes, written = distinct(texts)
    dates = pd.Series(written, dtype="string")
    if dates.str.contains("[A-Za-z]{2}").any():
        dates = _spelt_alike(dates)
    if SHORT_OFFSET.search(dates[0]):
        dates = dates.str.replace(SHORT_OFFSET, lambda zone: f"{zone[1]}{zone[2]:0>2}{zone[3] or '00'}", regex=True)
    zoned = dates.str.contains(ZONE).to_numpy(bool)
    if zoned.any() and not zoned.all():
        one, other = (_line(texts, rows[codes]) for rows in (zoned, ~zoned))
        raise InputError(f"{one}, with a zone, but {other.lower()[0]}{other[1:]}, with none. Give every time its zone.")
    dates = dates.str.replace(r"\s*(UTC|GMT)$", "", regex=True) if zoned.any() else dates
    forms = [_for_short_names(form)] if form else _possible_forms(dates[codes[0]])
    parsed = {candidate: _seconds_of_days(dates, candidate)[codes] for candidate in forms}
    fitting = {candidate: seconds for candidate, seconds in parsed.items() if not np.isnan(seconds).any()}
    if not form:
        _check_zone_names(texts, dates, fitting)
    if not fitting:
        raise _no_fit(texts, parsed, form)
    form = next(iter(fitting)) if form else _only_reading(texts, fitting)
    seconds, has_year = fitting[form], _has_year(form)
    return Dates(seconds if has_year else seconds - seconds_of(["1900"], "%Y"), has_year, bool(zoned.any()))


def _seconds_of_days(dates: pd.Series, form: str) -> np.ndarray:
    """Convert a column as `seconds_of` does, but do not let ISO take a year or a month for its first day."""
    if "%Z" in form and (zones := dates.str.extract(REGION)[0]).notna().all():
        return _seconds_in_zones(dates, zones, form)
    return seconds_of(dates.where(dates.str.match(ISO_DAY)) if form == ISO else dates, form)


def _seconds_in_zones(dates: pd.Series, zones: pd.Series, form: str) -> np.ndarray:
    """Convert times in zones such as Europe/Paris. Refuse one that a change of the clocks repeats or skips."""
    written = seconds_of(dates.str.replace(REGION, "", regex=True), form.replace("%Z", ""))
    clocks, seconds = pd.to_datetime(written, unit="s"), np.full(len(dates), np.nan)
    is_in_a_zone = np.zeros(len(dates), bool)
    for zone, rows in zones.groupby(zones).indices.items():
        with suppress(KeyError):  # there is no such zone
            moments = clocks[rows].tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
            seconds[rows] = written[rows] - (clocks[rows] - moments.tz_convert(None)).total_seconds()
            is_in_a_zone[rows] = True
    if (unclear := is_in_a_zone & np.isnan(seconds)).any() and not np.isnan(written).any():
        raise InputError(
            f"The time {dates[unclear].iloc[0]!r} came twice or never, since the clocks changed then. "
            "Save the times in UTC, or with offsets such as +02:00."
        )
    return seconds


def seconds_of(texts: Any, form: str) -> np.ndarray:
    """Return the seconds since 1970 of texts in this form, with NaN where a text does not fit."""
    texts = pd.Series(texts)
    texts = texts.mask(texts.isin(["now", "today"]))  # in any form, pandas would take these for the present
    try:
        dates = pd.to_datetime(texts, format=form, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise InputError(f"--time-format is {form!r}, but must be like '%d/%m/%Y %H:%M' ({error}).") from None
    seconds = (dates.to_numpy("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")
    return np.where(dates.dt.year > 0, seconds, np.nan)


def digits_form(values: np.ndarray) -> str | None:
    """Return the format of these numbers, if they are all dates such as 20250429."""
    digits = len(f"{values[0]:.0f}") if len(values) else 0
    if digits not in DIGITS_ONLY or (values % 1 != 0).any():
        return None
    years = values // 10 ** (digits - 4)
    if not (years.min() >= 1900 and years.max() < 2100):
        return None
    texts = pd.Series(pd.unique(values).astype(np.int64)).astype("string")
    months_and_days = pd.to_datetime(texts.str[:8], format=DIGITS_ONLY[8], errors="coerce")
    is_date = months_and_days.notna().all() and not np.isnan(seconds_of(texts, DIGITS_ONLY[digits])).any()
    return DIGITS_ONLY[digits] if is_date else None


def _spelt_alike(dates: pd.Series) -> pd.Series:
    """Cut names of months and days to three letters, and drop the `st` of `1st` and a zone's name in brackets."""
    long_names = "|".join(f"(?<={name[:3]}){name[3:]}" for name in (*MONTHS, "sept", *WEEKDAYS) if name[3:])
    needless = re.compile(rf"(?:{long_names}|(?<=\d)(?:st|nd|rd|th))\b|(?<=[-+]\d{{4}}) \(.*\)$", re.IGNORECASE)
    return dates.str.replace(needless, "", regex=True)


def _for_short_names(form: str) -> str:
    """Adapt a --time-format to the texts that `_spelt_alike` gives."""
    return re.sub(r"\s*(UTC|GMT)$", "", form.replace("%B", "%b").replace("%A", "%a"))


def _possible_forms(text: str) -> list[str]:
    """List the formats that a date could have, in strptime's codes."""
    if re.fullmatch(ISO_DAY + r"([ T][\d:.]+ ?(Z|[-+][\d:]+)?)?", text):
        return [ISO]
    clock = CLOCK.search(text)
    before, after = (text[: clock.start()], text[clock.end() :]) if clock else (text, "")
    weeks = [[re.sub(week, form, before)] for week, form in ISO_WEEKS.items() if re.fullmatch(week + "[ T]?", before)]
    if NUMBERED_PERIOD.search(before) and not weeks:
        return []
    pieces = [*(weeks or _pieces(before)), [_clock_form(clock) if clock else ""], *_pieces(after)]
    if sum(len(meanings) > 1 for meanings in pieces) > 3:
        return []
    forms = map("".join, product(*pieces))
    return [form for form in forms if _order(form) in ORDERS and (clock or _order(form))]


def _pieces(text: str) -> list[list[str]]:
    """Split a date into numbers, words and marks, and list the strptime codes that each could be."""

    def meanings(piece: str) -> list[str]:
        if piece.isdecimal():
            return {4: ["%Y"], 8: [DIGITS_ONLY[8]]}.get(len(piece), ["%d", "%m", "%y"])
        for code, names in ("%b", MONTHS), ("%a", WEEKDAYS):
            if piece.lower() in (name[:3] for name in names):
                return [code]
        return ["%Z" if re.fullmatch(r"[A-Z]\w+/[\w/]+", piece) else piece.replace("%", "%%")]

    return list(map(meanings, re.split(r"([A-Z][a-z]{3,}/[A-Za-z_/]+|\d+|[A-Za-z]+)", text)))


def _clock_form(clock: re.Match[str]) -> str:
    form = "%I:%M" if clock["half"] else "%H:%M"
    if clock["seconds"]:
        form += ":%S.%f" if clock["fraction"] else ":%S"
    if clock["half"]:
        form += " %p" if len(clock["half"]) > 2 else "%p"
    return form + (clock["lead"] + "%z" if clock["offset"] else "")


def _order(form: str) -> str:
    """Return the order of day, month and year in a format, such as `dmY`. An ISO week counts as a month."""
    by_months = form.replace("%b", "%m").replace("%G", "%Y").replace("%V", "%m").replace("%u", "%d")
    return "".join(re.findall(r"%([dmyY])", by_months))


def _has_year(form: str) -> bool:
    return form == ISO or "y" in _order(form).lower()


def _line(texts: pd.Series, chosen: np.ndarray) -> str:
    place = int(np.argmax(chosen))
    return f"Line {texts.index[place]} has {texts.iloc[place]!r}"


def _check_zone_names(texts: pd.Series, dates: pd.Series, fitting: dict[str, np.ndarray]) -> None:
    """Refuse zones that are given by abbreviation, since CST, IST and others each stand for several."""
    has_words = dates.str.contains(" [A-Z]{3}").any()
    names = sorted(set(dates.str.extract(ZONE_NAME)[0].dropna()) - {"GMT", "UTC"}) if has_words else []
    if not names:
        return
    problem = f"The times name their zone as {' and '.join(names)}, and such names are not read."
    if fitting:
        raise InputError(_form_choice(problem, texts, fitting, "taking the clock as it is written: "))
    raise InputError(f"{problem} Save the times in UTC, or with offsets such as +02:00.")


def _no_fit(texts: pd.Series, parsed: dict[str, np.ndarray], given: str | None) -> InputError:
    """Return the error for a column that no format fits, with a line that the best one fails on."""
    misfits = min(map(np.isnan, parsed.values()), key=np.sum, default=np.ones(len(texts), bool))
    line = _line(texts, misfits)
    if given:
        return InputError(f"{line}, which does not fit --time-format {shlex.quote(given)}. Correct one of them.")
    if misfits.all():
        return InputError(f"{line}, a time in no known form. Give its form with --time-format, in strptime's codes.")
    example = texts.iloc[int(np.argmin(misfits))]
    return InputError(f"{line}, but must have a time in the same form as {example!r}. Correct or remove it.")


def _only_reading(texts: pd.Series, fitting: dict[str, np.ndarray]) -> str:
    """Return the one format that the column can have, or ask which is meant."""
    form, seconds = next(iter(fitting.items()))
    if form != ISO and not _order(form):
        if (np.diff(seconds) < 0).any():
            problem = "The times are clocks with no date, and are not in order. If they pass midnight, add their dates."
            raise InputError(_form_choice(problem, texts, fitting, "if they are all on one day: "))
        return form
    if not _has_year(form):
        problem = f"Dates such as {texts.iloc[0]!r} have no year. Write it in the file."
        within_a_year = {candidate: times for candidate, times in fitting.items() if np.ptp(times) < HALF_A_YEAR}
        lead = "or else, if they are all in one year: "
        raise InputError(_form_choice(problem, texts, within_a_year, lead) if within_a_year else problem)
    shortest = min(map(np.ptp, fitting.values()))
    likely = {form: times for form, times in fitting.items() if _order(form) != "ymd" or np.ptp(times) == shortest}
    form, seconds = next(iter(likely.items()))
    if any((times != seconds).any() for times in likely.values()):
        orders = " or ".join(ORDERS[_order(candidate)] for candidate in likely)
        raise InputError(_form_choice(f"Dates such as {texts.iloc[0]!r} could be {orders}.", texts, likely))
    return form


def _form_choice(problem: str, texts: pd.Series, fitting: dict[str, np.ndarray], lead: str = "") -> str:
    row = int(np.argmax(np.ptp(list(fitting.values()), axis=0) > 0))  # the first on which they differ, if any

    def meaning(form: str, seconds: float) -> str:
        shown = "%d %B %Y" if _has_year(form) else "%d %B" if _order(form) else "%H:%M:%S"
        return f"{lead}{texts.iloc[row]} is {pd.Timestamp(seconds, unit='s').strftime(shown)}"

    answers = {f"--time-format {shlex.quote(form)}": meaning(form, times[row]) for form, times in fitting.items()}
    return choice(problem, answers)
