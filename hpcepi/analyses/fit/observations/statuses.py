"""The status of each row of a line list, which says whether it is a case."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from hpcepi.analyses.fit.observations import vocabulary
from hpcepi.analyses.fit.observations.table import NO, UNKNOWN, YES, ObservedTable
from hpcepi.network.readers.names import plain, says
from hpcepi.network.readers.tables.columns import Column
from hpcepi.network.readers.values import is_unknown
from hpcepi.notices import counted

GO_DATA = "^LNG_.*CLASSIFICATION_"  # which starts each status that Go.Data exports
MOST_STATUSES = 12


def read_statuses(table: ObservedTable, has_onset: np.ndarray) -> np.ndarray:
    """Return whether each row's status makes it a case: YES, NO or UNKNOWN. Ask about one that is not understood."""
    named = table.find(*vocabulary.STATUSES, serves=_has_statuses)
    discarding = table.free(lambda column: _has_any(column, vocabulary.DISCARDED))
    results = table.free(lambda column: says(column.name, vocabulary.STATUSES[-1]) and _has_any(column, {"negative"}))
    if not (columns := table.take("status", table.given(["status"]) or discarding or named or results)):
        return np.full(len(has_onset), UNKNOWN)
    texts = table.texts(columns[0])
    words = texts.map({text: plain(re.sub(GO_DATA, "", text)) for text in texts.unique()})
    if columns[0].is_numeric and not columns[0].values <= {"0", "1"}:
        words = texts.map("code {}".format)  # among other numbers, 0 and 1 need not mean no and yes
    is_case = words.isin(vocabulary.CASE_WORDS)
    is_not = words.isin(vocabulary.NO_CASE_WORDS) | (words.isin(vocabulary.WELL_WORDS) & ~has_onset)
    if is_not.any():
        table.notes.append(f"Left out {counted(int(is_not.sum()), 'row')} whose status is {_quoted(texts[is_not])}.")
    others = texts[has_onset & ~is_case & ~is_not & ~texts.map(is_unknown)]
    if not others.empty and len(columns[0].values) > 1 and columns[0] not in table.assigned:
        answers = {table.naming("status", columns[0]): "all of those are cases"}
        for status in others.unique():
            answers[table.condition(columns[0], "!=", status)] = "that one is not"
        table.doubt(f"The status {_quoted(others)}, in column {columns[0].title}, may or may not be a case's.", answers)
    return np.select([is_case, is_not], [YES, NO], UNKNOWN)


def _has_statuses(column: Column) -> bool:
    """Return whether a column has few values. One with many is free text or labels, which are never quoted."""
    if plain(column.name) == "case":
        return set(map(plain, column.values)) <= vocabulary.CASE_WORDS | vocabulary.NO_CASE_WORDS
    return len(column.values) <= MOST_STATUSES


def _has_any(column: Column, statuses: Collection[str]) -> bool:
    return _has_statuses(column) and any(plain(text) in statuses for text in column.values)


def _quoted(statuses: pd.Series) -> str:
    return " or ".join(map(repr, statuses.unique()))
