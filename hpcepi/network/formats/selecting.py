"""Keeping some of a table's rows: by time, or by conditions on its columns. Nothing is ever evaluated as code."""

import difflib
import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from hpcepi.errors import InputError
from hpcepi.network.formats.table import Table, find_column
from hpcepi.network.formats.times import all_known, seconds_of, times_of
from hpcepi.network.formats.values import EPOCH, distinct, is_number, numbers

DAY = 86_400  # seconds
SPREADSHEET_1970 = 25_569  # its number for 1 January 1970

_TESTS: dict[str, Callable[[Any, Any], Any]] = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
    "=": operator.eq,
}
_CONDITION = re.compile(
    r"""\s*([^<>=!]+?)\s*(<=|>=|==|!=|<|>|=)\s*("[^"]*"|'[^']*'|[^\s"'<>=!]+)\s*(?:$|\band\b(?=.))"""
)


def meeting(table: Table, where: str) -> np.ndarray:
    """Which rows meet conditions such as `distance < 4 and ward = A and class_i != class_j`."""
    kept, position = np.ones(len(table.cells), bool), 0
    unclear = InputError(f"--where is {where!r}, but must be like 'distance < 4' or 'ward = A and 4 >= 2'.")
    while position < len(where) or not where:
        if (condition := _CONDITION.match(where, position)) is None:
            raise unclear
        name, test, value = condition.groups()
        texts, is_equality = table.cells[find_column(table, "--where", name)], test in ("=", "==", "!=")
        if is_number(value):
            kept &= _TESTS[test](_numbers(texts), float(value.replace(",", ".")))
        elif value in table.names and not (texts == value).any():
            both = texts, table.cells[table.names.index(value)]
            kept &= _TESTS[test](*(np.asarray(own, object) if is_equality else _numbers(own) for own in both))
        elif is_equality:
            same = (texts == value.strip("\"'")).to_numpy()
            if test == "!=" and not same.any():
                _check_spelling(texts, name, value.strip("\"'"))
                table.notes.append(f"--where drops nothing by {name} != {value}, since no record has that value.")
            kept &= ~same if test == "!=" else same
        else:
            raise unclear
        position = condition.end()
    return kept


def _check_spelling(texts: pd.Series, name: str, value: str) -> None:
    """A value that no record has may be a slip for one that some have."""
    present = {text.casefold(): text for text in distinct(texts)[1][:10_000]}
    if close := difflib.get_close_matches(value.casefold(), present, 1, 0.85):
        raise InputError(
            f"--where would drop nothing by {name} != {value}, but some records have {present[close[0]]!r}. "
            "Correct the condition, or drop it."
        )


def _numbers(texts: pd.Series) -> np.ndarray:
    return all_known(numbers(texts), texts, "a number, as --where compares it with one")


def within(texts: pd.Series, start: Any, end: Any) -> np.ndarray:
    """Which of a column's times are in [start, end). Either may be None, a number, or an ISO date."""
    times, kept = times_of(texts), np.ones(len(texts), bool)
    for option, given, test in ("--start", start, operator.ge), ("--end", end, operator.lt):
        if given is not None:
            kept &= test(times, moment(option, given, times, dated=not is_number(texts.iloc[0])))
    return kept


def moment(option: str, given: Any, times: np.ndarray, dated: bool) -> float:
    """A number or an ISO date, on the scale of these times."""
    return _date(option, str(given)) if dated else _numeric_limit(option, str(given), times)


def _date(option: str, text: str) -> float:
    """In seconds since 1970. `2020` is a year and `20200331` a day."""
    if is_number(text) and (number := float(text.replace(",", "."))) >= EPOCH[0]:
        return number
    is_date = not is_number(text) or re.fullmatch(r"\d{4}(\d{4})?", text)
    if np.isnan(seconds := float(seconds_of([text], "ISO8601")[0]) if is_date else np.nan):
        raise InputError(
            f"{option} is {text!r}, but must be a date such as 2020-03-31T14:00, or a number if times are."
        )
    return seconds


def _numeric_limit(option: str, text: str, times: np.ndarray) -> float:
    """A date can be set against numbers only if they are seconds since 1970."""
    if is_number(text):
        return float(text.replace(",", "."))
    seconds, usual = _date(option, text), float(np.median(times))
    if EPOCH[0] <= usual <= EPOCH[1]:
        return seconds
    advice = "Give it in their unit."
    if 20_000 < usual < 60_000:
        advice = f"If they are a spreadsheet's days, give {option} {seconds / DAY + SPREADSHEET_1970:.10g} instead."
    elif EPOCH[0] <= usual / 1000 <= EPOCH[1]:
        advice = f"If they are milliseconds since 1970, give {option} {1000 * seconds:.0f} instead."
    raise InputError(f"{option} is a date, but the times are plain numbers such as {times[0]:.15g}. {advice}")
