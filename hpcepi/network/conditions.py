"""Conditions such as `age >= 65 and role = nurse`, on records or on people. Nothing is ever evaluated as code."""

import difflib
import operator
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hpcepi.errors import InputError
from hpcepi.network.options import Reading
from hpcepi.network.readers.tables.table import TextTable, find_column
from hpcepi.network.readers.values import all_known, distinct, is_date, is_number, numbers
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


def meeting_where(table: TextTable, reading: Reading) -> np.ndarray:
    """Return which rows meet --where, such as `distance < 4 and date >= 2025-03-01 and class_i != class_j`."""
    kept = np.ones(len(table.cells), bool)
    if reading.where is None:
        return kept
    conditions = parse_conditions(reading.where)
    if not conditions or not all(_is_comparable(table, condition) for condition in conditions):
        raise InputError(f"--where is {reading.where!r}, but must be like 'distance < 4' or 'ward = A and 4 >= 2'.")
    for condition in conditions:
        kept &= _meeting_one(table, condition, reading)
    return kept


def _is_comparable(table: TextTable, condition: Condition) -> bool:
    value = condition.value
    return condition.is_equality or is_number(value) or is_date(value) or value in table.names


def _meeting_one(table: TextTable, condition: Condition, reading: Reading) -> np.ndarray:
    name, test, value, is_quoted = condition
    texts = table.cells[find_column(table, "--where", name)]
    same = (texts == value).to_numpy()
    if value in table.names and not (is_number(value) or is_quoted or same.any()):
        others = table.cells[table.names.index(value)]
        if condition.is_equality:
            return np.asarray(TESTS[test](np.asarray(texts, object), np.asarray(others, object)))
        return against_column(texts, others, test, "--where", reading)
    if (
        test in ("=", "==") and is_number(value) and not is_quoted and same.any()
    ):  # other rows may have a blank or a word
        return np.asarray(same | (numbers(texts) == float(value.replace(",", "."))))
    if not condition.is_equality or (is_number(value) and not is_quoted) or (is_date(value) and not same.any()):
        return against_value(texts, condition, "--where", reading)
    if test == "!=" and not same.any():
        _check_spelling(texts, name, value)
        table.notes.append(f"--where drops nothing by {name} != {value}, since no record has that value.")
    return np.asarray(~same if test == "!=" else same)


def _check_spelling(texts: pd.Series, name: str, value: str) -> None:
    """Refuse a value that no record has, if it looks like a misspelling of one that some have."""
    present = {text.casefold(): text for text in distinct(texts)[1][:10_000]}
    if close := difflib.get_close_matches(value.casefold(), present, 1, 0.85):
        raise InputError(
            f"--where would drop nothing by {name} != {value}, but some records have {present[close[0]]!r}. "
            "Correct the condition, or drop it."
        )
