"""Reading the table of `--observed`, and the columns that several kinds of data share.

A table of people may hold names and other personal data. So an error about one gives a line, a column and a rule, and
never what is written there.
"""

import hashlib
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from hpcepi.errors import InputError
from hpcepi.network.graph import Network
from hpcepi.network.readers.names import names_person, names_rows, names_time, plain, says, word_set
from hpcepi.network.readers.tables.table import load_cells
from hpcepi.network.readers.values import SUMS, is_unknown

MOST_BYTES = 2**27
COUNTING = word_set("cases incidence count counts n newcases")
YES, NO, UNKNOWN = 1, 0, -1
ANSWERS = dict.fromkeys(("1", "1.0", "yes", "y", "true"), YES) | dict.fromkeys(("0", "0.0", "no", "n", "false"), NO)


class ObservedTable:
    """A table with a header. Its columns are texts, indexed by line."""

    def __init__(self, source: Any) -> None:
        self.name = str(source) if isinstance(source, str | os.PathLike) else "<DataFrame>"
        with self.named():
            cells = load_cells(_as_table(source), MOST_BYTES)
            self.names, rows = [str(name) for name in cells.iloc[0]], cells.iloc[1:]
            self.rows = rows[~rows.iloc[:, 0].map(plain).isin(SUMS) & (rows != "").any(axis=1)]
            self.infected_column = only([name for name in self.names if plain(name) == "infected"], "the outcomes")
        self.count_columns = [name for name in self.names if says(name, COUNTING) and not names_time(name)]
        self.onset_columns = [name for name in self.names if "onset" in plain(name)]
        self.sha256 = hashlib.sha256(repr(sorted(self.rows.to_numpy().tolist())).encode()).hexdigest()

    @contextmanager
    def named(self) -> Iterator[None]:
        """Put the table's name in front of any error about its contents."""
        try:
            yield
        except InputError as error:
            raise InputError(f"--observed{'' if self.name.startswith('<') else f' {self.name}'}: {error}") from None

    @property
    def lines(self) -> np.ndarray:
        return np.asarray(self.rows.index)

    @property
    def holds_counts(self) -> bool:
        """Whether its rows count cases, rather than each being a person."""
        has_people = any(names_person(name) and not names_rows(name) for name in self.names)
        return bool(self.count_columns) and not (has_people and (self.onset_columns or self.infected_column))

    def column(self, name: str | None) -> pd.Series:
        return self.rows.iloc[:, self.names.index(name or "")].rename(name)

    def answers(self) -> np.ndarray:
        """Return whether each row's person was infected: YES, NO or UNKNOWN."""
        texts = self.column(self.infected_column)
        answers = np.array(
            [ANSWERS.get(text.lower(), UNKNOWN if is_unknown(text) else np.nan) for text in texts], float
        )
        refuse_rows(np.isnan(answers), texts, "must have 0 or 1, no or yes, or a blank. Correct or remove it")
        return answers

    def people(self, network: Network, time_column: str | None = None) -> np.ndarray:
        """Return each row's person, from the column that best matches the network's labels."""
        positions = {label: i for i, label in enumerate(network.labels)}
        others = [name for name in self.names if name not in (self.infected_column, time_column)]
        others = [name for name in others if not names_rows(name)] or others
        named = [name for name in others if names_person(name)] or others
        if not named:
            raise InputError("It has no column of people, such as id.")
        matches = {name: int(self.column(name).isin(positions.keys()).sum()) for name in named}
        best = [name for name in named if matches[name] == max(matches.values())]
        texts = self.column(only([name for name in best if plain(name) == "id"] or best, "the people"))
        people = np.array([positions.get(text, -1) for text in texts], np.int64)
        refuse_rows(people < 0, texts, "must have one of the network's people, spelt as there. Correct or remove it")
        rule = "has the person of an earlier line again. Give each person one row, for their first onset"
        refuse_rows(texts.duplicated().to_numpy(), texts, rule)
        return people


def refuse_rows(is_faulty: np.ndarray, column: pd.Series, rule: str) -> None:
    if is_faulty.any():
        raise InputError(f"Line {column.index[np.argmax(is_faulty)]}, in the column {column.name!r}, {rule}.")


def only(names: list[str], what: str) -> str | None:
    """Return the one column that could hold something, if there is one. Refuse a table with several."""
    if len(names) > 1:
        raise InputError(f"The columns {names[0]!r} and {names[1]!r} could both hold {what}. Keep one, or rename one.")
    return next(iter(names), None)


def _as_table(source: Any) -> Any:
    if isinstance(source, pd.Series):
        return source.reset_index()
    try:
        table = pd.DataFrame(source) if isinstance(source, Mapping) else source
    except ValueError:
        raise InputError("A dict must go from the names of columns to lists of one length.") from None
    has_row_numbers = isinstance(table, pd.DataFrame) and table.index.name is None and table.index.dtype.kind == "i"
    return table.reset_index(drop=True) if has_row_numbers else table
