"""Small tables, such as case data or a census, whose columns are taken by what they hold.

A column is taken because the user named it, because its name is known exactly, or because no other could serve.
Otherwise the user is asked. The table keeps a record of what was taken, which is shown before any work is done.
"""

import os
import re
import shlex
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hpcepi.checks import one_of
from hpcepi.choices import choice, refusal_of
from hpcepi.errors import InputError
from hpcepi.network.conditions import meeting_where
from hpcepi.network.options import Reading
from hpcepi.network.readers.names import plain, says, word_set
from hpcepi.network.readers.tables.columns import Column, columns_of
from hpcepi.network.readers.tables.options import TableOptions, value_for, values_for
from hpcepi.network.readers.tables.table import TextTable, UnclearSheetError, find_column, load_table, object_table
from hpcepi.network.readers.values import SUMS
from hpcepi.notices import counted
from hpcepi.options.kinds import named_values

MOST_BYTES = 2**29
MOST_OFFERED = 8  # columns, in one question
# A footnote, in a row that has no other cell.
PROSE = r"(?i)^(?:[©*]|(?:(?:foot)?notes?|sources?|copyright)\b|[\W_]+$)|\D: |^(?:\S+ +){6}"
SOURCE_LINE = r"(?i)(sources?|notes?) ?:"
WHOLES = word_set("total tot all id objectid")  # a column that has one of these words is no part of a sum
Test = Callable[[Column], Any]


class SmallTable:
    """One of a command's tables. A subclass says what its columns may hold, and how to tell its header."""

    roles: Collection[str]  # that --table-columns takes
    tables: Collection[str]  # the names of all the command's tables

    def __init__(self, name: str, source: Any, options: TableOptions, encoding: str | None) -> None:
        self.name, self.path = name, str(source) if isinstance(source, str | os.PathLike) else ""
        self.taken: dict[str, list[Column]] = {}  # by what they hold
        self.is_melted = False
        self.questions: list[str] = []  # Reading goes on past these, so that one refusal can ask them all.
        self.reading = Reading(
            encoding=encoding,
            exact_labels=True,  # so that a row which starts with #N/A is no comment
            where=" and ".join(values_for(name, options.table_where, self.tables)) or None,
            time_format=value_for(name, options.table_time_format, self.tables, "--table-time-format"),
        )
        with self.named():
            self.text = self._load(source, value_for(name, options.table_sheet, self.tables, "--table-sheet"))
            self.notes = self.text.notes
            self._keep_rows_of_data()
            self.unpivot()
            self.columns = columns_of(self.text)
            self.assigned = dict(self._assignments(values_for(name, options.table_columns, self.tables)))

    def has_header(self, table: TextTable) -> bool | None:
        raise NotImplementedError

    def unpivot(self) -> None:
        """Call `melt` if the table has its times or bands across its header."""

    def _load(self, source: Any, sheet: str | None) -> TextTable:
        try:
            table = (
                load_table(Path(source), MOST_BYTES, self.reading, (self.name,), self.has_header, sheet=sheet)
                if self.path
                else object_table(source)
            )
        except UnclearSheetError as error:
            raise self.refusal(error.problem, {self.flag("sheet", error.likely): "or another of them"}) from None
        if sheet and not table.format.startswith("in the sheet"):
            raise InputError("It is no workbook. Drop --sheet, or start its value with the table that it is for.")
        return table

    def _keep_rows_of_data(self) -> None:
        cells = self.text.cells
        is_lone = (cells != "").sum(axis=1) == 1
        lone_texts = cells[is_lone].astype(object).sum(axis=1).astype(str)
        is_prose = cells.index.isin(lone_texts.index[lone_texts.str.contains(PROSE)])
        self.keep(~(is_prose | cells[0].str.match(SOURCE_LINE)), "of footnotes")
        if (is_total := self.text.cells[0].map(plain).isin(SUMS)).sum() == 1:
            self.keep(~is_total, "of totals")
        if self.text.cells.empty:
            raise InputError("It has a header, but no rows.")
        self.keep(meeting_where(self.text, self.reading), "by --table-where")
        if self.text.cells.empty:
            raise InputError("No row meets --where. Check its spelling, and its capitals.")

    def _assignments(self, given: list[str]) -> Iterator[tuple[Column, str]]:
        for pair in ",".join(given).split(",") if given else ():
            ((role, names),) = named_values("--table-columns", pair, f"{next(iter(self.roles))}=COLUMN").items()
            for name in [names] if names in self.text.names else names.split("+"):
                column = self.columns[find_column(self.text, "--table-columns", name)]
                yield column, one_of("A role in --table-columns", role, self.roles)

    def keep(self, rows: Any, reason: str) -> None:
        """Keep only these rows, and note why any others are left out."""
        if count := len(rows) - int(np.sum(rows)):
            self.notes.append(f"Left out {counted(count, 'row')} {reason}.")
            self.text.cells = self.text.cells[np.asarray(rows, bool)]

    def melt(self, across: list[int], key: str, value: str) -> None:
        """Replace the columns at these positions by one that holds their names, and one that holds their cells."""
        names, others = self.text.names, [position for position in self.text.cells if position not in across]
        cells = self.text.cells.astype(object).rename(columns={position: names[position] for position in across})
        self.text.cells = cells.melt(others, ignore_index=False).set_axis(range(len(others) + 2), axis=1)
        self.text.names, self.is_melted = [*(names[position] for position in others), key, value], True
        self.notes.append(f"The columns {names[across[0]]!r} to {names[across[-1]]!r} became {key!r} and {value!r}.")

    def texts(self, column: Column) -> pd.Series:
        return column.cells.astype(object).rename(column.name or column.position + 1)

    def known_as(self, column: Column) -> str:
        """Return the role that the user gave a column, or else its name, without case or punctuation."""
        return plain(self.assigned.get(column, column.name))

    def free(self, test: Test = bool) -> list[Column]:
        """List the columns that pass the test, and have no role yet."""
        used = set(self.assigned).union(*self.taken.values())
        return [column for column in self.columns if column not in used and test(column)]

    def given(self, *tiers: Collection[str]) -> list[Column]:
        """List the columns that the user gave one of these names."""
        return [column for column in self.assigned if any(self.known_as(column) in names for names in tiers)]

    def find(self, *tiers: Collection[str], serves: Test = bool) -> list[Column]:
        """List the columns that the user gave one of these names, or else those of the first tier that has any."""
        if given := self.given(*tiers):
            return given
        for column in self.columns[-2:] if self.is_melted else ():  # any other column is about the whole row
            if any(column.name in names for names in tiers):
                return [column]
        for names in tiers:
            if named := [column for column in self.free() if plain(column.name) in names and serves(column)]:
                return named
        return []

    def take(self, role: str, candidates: list[Column], can_add: bool = False) -> list[Column]:
        """Take the one candidate, or the several that the user asked to add up. Ask if there are more."""
        if len(candidates) > 1 and not (can_add and candidates[0] in self.assigned):
            answers = self.offers(role, candidates, "it is the one")
            could_be_parts = not any(says(column.name, WHOLES) or column.name[-1:].isdigit() for column in candidates)
            if can_add and could_be_parts and len(candidates) <= MOST_OFFERED:
                answers[self.naming(role, *candidates)] = "they are parts of it"
            raise self.refusal(f"Several columns could hold the {role}.", answers)
        if candidates:
            self.taken[role] = candidates
        return candidates

    @property
    def title(self) -> str:
        return f"--{self.name} {self.path}".strip()

    @contextmanager
    def named(self) -> Iterator[None]:
        """Put the table's title in front of any error, and name its flags where shared code names the contacts'."""
        try:
            yield
        except InputError as error:
            problem = re.sub(r"--(where|sheet|time-format)\b", r"--table-\1", self.censored(str(error)))
            if "names the column" in problem and len(self.tables) > 1:
                problem += f" If it is for another table, start it with that table's name, as in '{self.name}: …'."
            raise refusal_of([*self.questions, f"{self.title}: {problem}"]) from None

    def censored(self, message: str) -> str:
        return message

    def flag(self, name: str, value: str) -> str:
        """Return one of the flags for tables, with a value for this table, as it is typed."""
        return f"--table-{name} {shlex.quote(f'{self.name}: {value}' if len(self.tables) > 1 else value)}"

    def condition(self, column: Column, test: str, *values: str) -> str:
        """Return the flag that keeps the rows whose cell in this column passes the test against every value."""
        return self.flag("where", " and ".join(f'{self.handle(column)} {test} "{value}"' for value in values))

    def handle(self, column: Column) -> str:
        """Return a column's name, or its number if a flag could not take the name."""
        is_plain = column.name and not re.search(r"(?i)[,=+:<>!]| and ", column.name)
        return column.name if is_plain and self.text.names.count(column.name) == 1 else column.handle

    def naming(self, role: str, *columns: Column) -> str:
        return self.flag("columns", f"{role}={'+'.join(map(self.handle, columns))}")

    def offers(self, role: str, columns: list[Column], meaning: str) -> dict[str, str]:
        return {self.naming(role, column): meaning for column in columns[:MOST_OFFERED]}

    def doubt(self, question: str, answers: Mapping[str, str]) -> None:
        self.questions.append(f"{self.title}: {choice(question, answers)}")

    def doubt_meaning(self, role: str, column: Column, meaning: str, wrong_words: frozenset[str]) -> None:
        """Ask about a column if its name, or a label that every row has, says that it holds something else."""
        labels = [other.cells.iloc[0] for other in self.free(lambda other: other.cells.nunique() == 1)]
        wrong = [text for text in (column.name, *labels) if says(text, wrong_words)]
        if wrong and column not in self.assigned:
            question = f"Its numbers must be {meaning}, but it says {wrong[0]!r}. If they are not, give another table."
            self.doubt(question, {self.naming(role, column): f"they are {meaning} all the same"})

    def refusal(self, problem: str, answers: Mapping[str, str]) -> InputError:
        """Return an error that offers these answers, or else says how to name columns."""
        remedy = f"--table-columns can give a column one of these roles: {', '.join(self.roles)}."
        return InputError(choice(problem, answers) if answers else f"{problem} {remedy}")

    def summary(self, contents: str) -> dict[str, Any]:
        """Return the record of how the table was read, given what it turned out to hold, in words."""
        used = set[Column]().union(*self.taken.values())
        if unused := [self.naming(role, column) for column, role in self.assigned.items() if column not in used]:
            raise InputError(f"{self.title}: {unused[0]} would be ignored. Drop it.")
        columns = {role: [str(self.texts(column).name) for column in taken] for role, taken in self.taken.items()}
        return {"table": self.title, "columns": columns, "contents": contents, "notes": self.notes}


def describe_table(summary: Mapping[str, Any]) -> str:
    """Put a table's summary into words."""
    roles = [f"{role} in {' and '.join(map(repr, names))}" for role, names in summary["columns"].items()]
    layout = f" ({', '.join(roles)})" if roles else ""
    return "\n  ".join([f"Read {summary['table']}{layout}: {summary['contents']}.", *summary["notes"]])
