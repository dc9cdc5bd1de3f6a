"""Keeping the rows of a table that meet --where."""

import difflib

import numpy as np
import pandas as pd

from hpcepi.errors import InputError
from hpcepi.network.conditions import TESTS, Condition, against_column, against_value, parse_conditions
from hpcepi.network.options import Reading
from hpcepi.network.readers.tables.table import TextTable, find_column
from hpcepi.network.readers.values import distinct, is_date, is_number


def meeting(table: TextTable, reading: Reading) -> np.ndarray:
    """For conditions such as `distance < 4 and date >= 2025-03-01 and class_i != class_j`."""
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
    if not condition.is_equality or (is_number(value) and not is_quoted) or (is_date(value) and not same.any()):
        return against_value(texts, condition, "--where", reading)
    if test == "!=" and not same.any():
        _check_spelling(texts, name, value)
        table.notes.append(f"--where drops nothing by {name} != {value}, since no record has that value.")
    return np.asarray(~same if test == "!=" else same)


def _check_spelling(texts: pd.Series, name: str, value: str) -> None:
    """A value that no record has may be a slip for one that some have."""
    present = {text.casefold(): text for text in distinct(texts)[1][:10_000]}
    if close := difflib.get_close_matches(value.casefold(), present, 1, 0.85):
        raise InputError(
            f"--where would drop nothing by {name} != {value}, but some records have {present[close[0]]!r}. "
            "Correct the condition, or drop it."
        )
