"""The table of `--observed`, and the columns that several kinds of data share.

A table of people may hold names and other personal data. So an error about one gives a line, a column and a rule, and
of what is written there only a status, a code or a spreadsheet's error.
"""

import hashlib
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from hpcepi.analyses.fit.observations import vocabulary
from hpcepi.analyses.fit.observations.options import ObservedOptions
from hpcepi.errors import InputError
from hpcepi.network.graph import Network
from hpcepi.network.readers.names import names_person, names_rows, plain
from hpcepi.network.readers.tables.columns import Column, Role
from hpcepi.network.readers.tables.small import SmallTable, describe_table
from hpcepi.network.readers.tables.table import TextTable
from hpcepi.network.readers.values import is_date, is_number, is_unknown
from hpcepi.notices import notify

YES, NO, UNKNOWN = 1, 0, -1
ANSWERS = dict.fromkeys(("1", "1.0", "yes", "y", "true"), YES) | dict.fromkeys(("0", "0.0", "no", "n", "false"), NO)
SPREADSHEET_ERRORS = ("#N/A", "#REF!", "#VALUE!", "#NAME?")
FEWEST_NUMBERED = 5  # cases whose ids, if they are 1, 2, 3 and so on, are doubted


class ObservedTable(SmallTable):
    roles, tables = vocabulary.ROLES, ("observed",)
    is_of_people = True  # until its columns show otherwise

    def __init__(self, options: ObservedOptions, encoding: str | None) -> None:
        super().__init__("observed", options.observed, options, encoding)
        self.sha256 = hashlib.sha256(repr(sorted(self.text.cells.to_numpy(object).tolist())).encode()).hexdigest()
        self.infected_columns = self.find(["infected"])
        self.onset_columns = self.find(*vocabulary.ONSETS, serves=holds_times) or self.free(
            lambda column: "onset" in plain(column.name) and holds_times(column)
        )
        self.person_columns = self.given(["person"]) or self.free(_is_id)
        self.is_of_people = self._is_of_people()

    def _is_of_people(self) -> bool:
        """Return whether each row is a person, and does not count cases."""
        counts = self.find(*vocabulary.CASES, vocabulary.COUNTS, serves=lambda column: not column.is_dated)
        if counts and counts[0] in self.assigned:
            return False
        if self.given(["onset", "infected", "person"]) or (self.path and not self.text.names):
            return True
        has_outcomes = bool(self.onset_columns or self.infected_columns)
        if self.person_columns:
            return has_outcomes or not counts
        has_days = self.free(lambda column: column.is_dated or plain(column.name) in ("day", "week"))
        counts_onsets = all(plain(column.name) == "onset" and column.is_numeric for column in self.onset_columns)
        return has_outcomes and not counts and not (has_days and counts_onsets)

    def has_header(self, table: TextTable) -> bool | None:
        """A first row of numbers, or with one or two dates, is data. Its header may then be a comment above it."""
        first = list(filter(None, table.cells.iloc[0]))
        is_data = sum(map(is_date, first)) in (1, 2) or 2 * sum(map(is_number, first)) >= len(first)
        return (None if table.commented_names else False) if is_data else True

    def unpivot(self) -> None:
        if self.text.cells.iloc[0].str.fullmatch(r"(#[a-z][\w+ ]*)?").all():
            self.keep(np.arange(len(self.text.cells)) > 0, "of HXL tags")
        for period, is_one in ("date", is_date), ("week", re.compile(r"(?i)(\d{4}-?)?w(eek|k)? ?\d\d?").fullmatch):
            if len(across := [position for position, name in enumerate(self.text.names) if is_one(name)]) > 2:
                self.melt(across, period, "cases")

    def censored(self, message: str) -> str:
        return re.sub(r"""(?i)(line \d+ has) (['"]).*?\2,""", r"\1 a value,", message) if self.is_of_people else message

    def announce(self, contents: str) -> None:
        """Say how the table was read, unless that is still in question."""
        if not self.questions:
            notify(describe_table(self.summary(contents)))

    def answers(self) -> np.ndarray:
        """Return whether each row's person was infected: YES, NO or UNKNOWN."""
        texts = self.texts(*self.take("infected", self.infected_columns))
        answers = np.array(
            [ANSWERS.get(text.lower(), UNKNOWN if is_unknown(text) else np.nan) for text in texts], float
        )
        refuse_rows(np.isnan(answers), texts, "must have 0 or 1, no or yes, or a blank. Correct or remove it")
        return answers

    def people(self, network: Network, rows: np.ndarray, other_answers: Mapping[str, str]) -> np.ndarray | None:
        """Return the person of each of these rows, or else ask which column has them and return None.

        `other_answers` are the ways to do without such a column. An empty network is one that was not given.
        """
        labels, named = pd.Index(network.labels), self.person_columns
        if labels.empty:
            self.take("person", named[:1])
            return None
        others = self.free(lambda column: column.could_be_people or column.role is Role.RECORD)
        texts = {column: self.texts(column)[rows] for column in named + others}
        fitting = [column for column in texts if texts[column].isin(labels).all()]
        without_repeats = [column for column in fitting if texts[column].is_unique]
        fitting = without_repeats or [column for column in fitting if column in named]
        chosen = [column for column in fitting if column in named or not named]
        if len({tuple(texts[column]) for column in chosen}) > 1:
            problem = "Several columns could hold the network's people."
        elif not chosen:
            problem = _why_nobody([texts[column] for column in named], labels)
        elif not (problem := self._why_doubted(chosen[0], len(network), may_number_cases=bool(other_answers))):
            rule = "has the person of an earlier line again. Give each person one row, for their first onset"
            refuse_rows(texts[chosen[0]].duplicated().to_numpy(), texts[chosen[0]], rule)
            return np.asarray(labels.get_indexer(texts[self.take("person", chosen[:1])[0]]))
        if not (answers := self.offers("person", fitting, "it has the network's labels") | dict(other_answers)):
            raise InputError(problem)
        self.doubt(problem, answers)
        return None

    def _why_doubted(self, column: Column, population: int, may_number_cases: bool) -> str:
        """Say why a column of numbers that are all labels of the network may yet not hold its people."""
        count = len(column.cells)
        if column in self.assigned or not column.is_numeric or count == population:
            return ""
        if not _is_id(column) and (len(self.columns) > 2 or names_rows(column.name)):
            return f"Only its values suggest that column {column.title} has the network's people."
        if may_number_cases and count >= FEWEST_NUMBERED and column.values == set(map(str, range(1, count + 1))):
            return f"The cases are numbered from 1 in column {column.title}, so these may not be the network's labels."
        return ""


def _is_id(column: Column) -> bool:
    return names_person(column.name) and not names_rows(column.name)


def _why_nobody(columns: list[pd.Series], labels: pd.Index) -> str:
    """Say why none of the columns that are named for people holds the network's."""
    if not columns:
        return "It has no column of people, such as id."
    texts = max(columns, key=lambda column: column.isin(labels).sum())
    strangers = texts[~texts.isin(labels)]
    error = f"has {strangers.iloc[0]}, but " if strangers.iloc[0] in SPREADSHEET_ERRORS else ""
    return (
        f"Line {strangers.index[0]}, in the column {texts.name!r}, {error}must have one of the network's people, "
        f"spelt as there. That fails in {len(strangers):,} of {len(texts):,} rows, which you could correct or remove."
    )


def holds_times(column: Column) -> bool:
    """Return whether a column could hold times, as one of yes and no cannot."""
    return any(re.search(r"\d", text) for text in column.values) or not column.values


def refuse_rows(is_faulty: np.ndarray, column: pd.Series, rule: str) -> None:
    if is_faulty.any():
        raise InputError(f"Line {column.index[np.argmax(is_faulty)]}, in the column {column.name!r}, {rule}.")
