"""Keeping some of a table's rows: by time, or by conditions on its columns. Nothing is ever evaluated as code."""

import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from hpcepi.errors import InputError
from hpcepi.network.formats.guessing import is_number
from hpcepi.network.formats.table import Table, find_column, numbers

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
    """Which rows meet conditions such as `distance < 4 and ward = A`."""
    kept, position = np.ones(len(table.cells), bool), 0
    while position < len(where) or not where:
        condition = _CONDITION.match(where, position)
        if condition is None or not (is_number(condition[3]) or condition[2] in ("=", "==", "!=")):
            raise InputError(f"--where is {where!r}, but must be like 'distance < 4' or 'ward = A and 4 >= 2'.")
        name, test, value = condition.groups()
        texts = table.cells[find_column(table, "--where", name)]
        if is_number(value):
            found = _all_known(numbers(texts), texts, "a number, as --where compares it with one")
            kept &= _TESTS[test](found, float(value.replace(",", ".")))
        else:
            kept &= _TESTS[test](texts.to_numpy(), value.strip("\"'"))
        position = condition.end()
    return kept


def _all_known(values: np.ndarray, texts: pd.Series, rule: str) -> np.ndarray:
    if np.isnan(values).any():
        bad = int(np.argmax(np.isnan(values)))
        raise InputError(
            f"Line {texts.index[bad]} has {texts.iloc[bad]!r}, but must have {rule}. Correct or remove it."
        )
    return values


def times_of(texts: pd.Series) -> np.ndarray:
    """A column's times: its numbers, or its dates in seconds since 1970, taken as UTC unless they say otherwise."""
    if is_number(texts.iloc[0]):
        return _all_known(numbers(texts), texts, "a time like the first")
    places, distinct = pd.factorize(texts.to_numpy())
    forms = _date_forms(distinct[0])
    readings = sorted((_seconds(distinct, form) for form in forms), key=lambda seconds: np.isnan(seconds).sum())
    if len(readings) > 1 and not np.isnan(readings[1]).any() and (readings[0] != readings[1]).any():
        raise InputError(f"Dates such as {distinct[0]!r} could be day first or month first. Save them as YYYY-MM-DD.")
    return _all_known(readings[0][places], texts, "a date like the others, such as 2020-03-31 14:00")


def _date_forms(text: str) -> list[str]:
    """The formats that a date could have, as pandas names them."""
    date = re.fullmatch(r"\d\d?([-/.])\d\d?\1(\d{4}|\d\d)(?:[ T]+(\d\d?:\d\d(:\d\d)?)( [AP]M)?)?", text)
    if date is None:
        return ["mixed" if re.search("[A-Za-z]{3}", text) else "ISO8601"]  # a month's name leaves no doubt
    mark, year, clock, seconds, half = date.groups()
    minutes = "%M:%S" if seconds else "%M"
    time = f" %I:{minutes} %p" if half else f" %H:{minutes}" if clock else ""
    return [mark.join([*order, "%Y" if len(year) == 4 else "%y"]) + time for order in (("%d", "%m"), ("%m", "%d"))]


def _seconds(texts: Any, form: str) -> np.ndarray:
    dates = pd.to_datetime(pd.Series(texts), format=form, errors="coerce", utc=True)
    return np.asarray((dates - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy(float))


def within(times: np.ndarray, start: Any, end: Any) -> np.ndarray:
    """Which times are in [start, end). Either may be None, a number, or an ISO date."""
    kept = np.ones(len(times), bool)
    for option, given, test in ("--start", start, operator.ge), ("--end", end, operator.lt):
        if given is not None:
            text = str(given)
            limit = float(text.replace(",", ".")) if is_number(text) else _seconds([text], "ISO8601")[0]
            if np.isnan(limit):
                raise InputError(f"{option} is {given!r}, but must be a number, or a date such as 2020-03-31T14:00.")
            kept &= test(times, limit)
    return kept
