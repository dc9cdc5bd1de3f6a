"""Conditions such as `age >= 65 and role = nurse`, on records or on people. Nothing is ever evaluated as code."""

import operator
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hpcepi.network.options import Reading
from hpcepi.network.readers.values import all_known, is_date, is_number, numbers
from hpcepi.network.stamps import are_open, moment, read_spells, read_stamps

TESTS: dict[str, Callable[[Any, Any], Any]] = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
    "=": operator.eq,
}
_TEST = "|".join(TESTS)
_AND = rf"\s(?i:and)\s(?=(?:(?!\s(?i:and)\s)[^<>=!])+(?:{_TEST}))"  # before a condition, and not within a value
_CONDITION = re.compile(rf"""\s*([^<>=!]+?)\s*({_TEST})\s*("[^"]*"|'[^']*'|[^\s"'<>=!][^<>=!]*?)\s*(?:$|{_AND})""")


class Condition(NamedTuple):
    column: str
    test: str
    value: str
    is_quoted: bool = False

    @property
    def is_equality(self) -> bool:
        return self.test in ("=", "==", "!=")


def parse_conditions(text: str) -> list[Condition]:
    """Return the conditions that a text joins with `and`, or none if it is anything else."""
    conditions, position = [], 0
    while position < len(text):
        if (match := _CONDITION.match(text, position)) is None:
            return []
        column, test, value = match.groups()
        is_quoted = value[0] in "\"'"
        conditions.append(Condition(column, test, value[1:-1] if is_quoted else value, is_quoted))
        position = match.end()
    return conditions


def against_value(texts: pd.Series, condition: Condition, flag: str, reading: Reading) -> np.ndarray:
    """Return which of a column's numbers or dates meet the condition. An open end is later than any date."""
    if is_number(condition.value) and not _are_dates(texts):
        return np.asarray(TESTS[condition.test](_numbers(texts, flag), float(condition.value.replace(",", "."))))
    is_closed, times = ~are_open(texts), np.full(len(texts), np.inf)
    all_known(np.where(is_closed.any(), 0, np.nan * times), texts, f"a date, as {flag} compares it with one")
    stamps = read_stamps(texts[is_closed], condition.column, reading)
    times[is_closed] = stamps.starts
    limit = moment(f"In {flag}, the value for {condition.column}", condition.value, stamps)
    return np.asarray(TESTS[condition.test](times, limit))


def against_column(texts: pd.Series, others: pd.Series, test: str, flag: str, reading: Reading) -> np.ndarray:
    """Compare two columns of numbers or dates, row by row."""
    if not _are_dates(texts):
        return np.asarray(TESTS[test](_numbers(texts, flag), _numbers(others, flag)))
    if are_open(texts).any():
        stamps = read_spells(others, texts, "", reading)
        return np.asarray(TESTS[test](stamps.ends, stamps.starts))
    stamps = read_spells(texts, others, "", reading)
    return np.asarray(TESTS[test](stamps.starts, stamps.ends))


def _are_dates(texts: pd.Series) -> bool:
    return any(map(is_date, texts.iloc[:1000]))


def _numbers(texts: pd.Series, flag: str) -> np.ndarray:
    return all_known(numbers(texts), texts, f"a number, as {flag} compares it with one")
