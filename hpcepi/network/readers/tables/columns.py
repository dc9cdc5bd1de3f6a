"""What each column of a table is, from its name and its values."""

import re
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property

import numpy as np
import pandas as pd

from hpcepi.network.readers import names
from hpcepi.network.readers.dates import digits_form
from hpcepi.network.readers.tables.table import TextTable
from hpcepi.network.readers.values import is_date, is_number, is_unknown
from hpcepi.network.units import are_since_1970

SAMPLE_ROWS = 100_000  # spread evenly over the table


class Role(StrEnum):
    """What a column seems to hold, in the words that a preview of the table shows."""

    ROW = "row numbers"
    RECORD = "a record's id"
    TIME = "times"
    MEASURE = "a measure"
    CATEGORY = "a category"
    ANSWERS = "answers"
    PLACE = "places"
    EMPTY = "empty"
    NUMBERS = "numbers"
    LABELS = "labels"


@dataclass(eq=False)
class Column:
    """One column of a table. Evidence about it is taken from a sample of the rows, and only when it is asked for."""

    table: TextTable
    position: int

    @property
    def name(self) -> str:
        return self.table.names[self.position] if self.table.names else ""

    @property
    def title(self) -> str:
        return self.table.title(self.position)

    @property
    def handle(self) -> str:
        return self.table.handle(self.position)

    @property
    def cells(self) -> pd.Series:
        return self.table.cells[self.position]

    @cached_property
    def texts(self) -> np.ndarray:
        """The cells of the sampled rows."""
        return np.asarray(self.cells.iloc[:: max(1, len(self.cells) // SAMPLE_ROWS)], object)

    @cached_property
    def values(self) -> set[str]:
        """The different texts in the sampled rows, without the marks for "not known"."""
        return {text for text in set(self.texts) if not is_unknown(text)}

    @cached_property
    def is_numeric(self) -> bool:
        return bool(self.values) and all(map(is_number, self.values))

    @cached_property
    def numbers(self) -> pd.Series:
        """The numbers in the first rows, with NaN for any other text."""
        return pd.to_numeric(self.cells.iloc[:5000].astype(object), errors="coerce")

    @property
    def is_distinct(self) -> bool:
        return len(self.values) == len(self.texts)

    @property
    def counts_rows(self) -> bool:
        return len(self.numbers) > 1 and self.numbers.iloc[0] in (0, 1) and (np.diff(self.numbers) == 1).all()

    @cached_property
    def is_dated(self) -> bool:
        return bool(self.values) and all(map(is_date, self.values))

    @cached_property
    def is_clock(self) -> bool:
        return self.is_dated and all(re.fullmatch(r"\d\d?:[\d:.+-]+( ?[A-Za-z]+)?", text) for text in self.values)

    @property
    def counts_from_a_date(self) -> bool:
        """Whether its numbers are seconds since 1970, or dates such as 20250429."""
        values = self.numbers.to_numpy(float)
        return bool(np.isfinite(values).all() and (are_since_1970(values) or digits_form(values)))

    @cached_property
    def role(self) -> Role:
        """What the column seems to hold. Only numbers and labels can be people, unless the header says so."""
        name = self.name
        is_first = self.position == 0 and self.table.cells.shape[1] > 2
        if not self.values:
            return Role.EMPTY
        if self.table.names and is_first and self.is_distinct:
            if names.plain(name) in ("", "unnamed0") or (names.names_rows(name) and self.counts_rows):
                return Role.ROW
            if names.plain(name) in ("uuid", "guid", "rowid") or names.says(name, names.RECORDS):
                return Role.RECORD
        if names.names_an_amount(name) and (self.is_clock or not self.is_dated):
            return Role.MEASURE
        if self.is_dated:
            return Role.TIME
        if names.says(name, names.MEASURES) and self.is_numeric and not names.names_time_in_a_unit(name):
            return Role.MEASURE
        if names.names_time(name) and not self._is_end_of_a_route:
            return Role.TIME
        if names.says(name, names.CATEGORIES):
            return Role.CATEGORY
        if name and 2 * sum(text.lower() in names.ANSWERS for text in self.values) >= len(self.values):
            return Role.ANSWERS
        nouns = [word.removesuffix("id") for word in names.words(name) if word not in names.KEYS]
        if nouns and nouns[-1] in names.PLACES and (len(nouns) == 1 or self.values != {"0", "1"}):
            return Role.PLACE
        return Role.NUMBERS if self.is_numeric else Role.LABELS

    @property
    def _is_end_of_a_route(self) -> bool:
        """Whether this `start` or `end` holds people, since the two are no spell or leave no other people."""
        header = list(map(names.plain, self.table.names))
        if names.plain(self.name) not in ("start", "end") or "start" not in header[:2] or "end" not in header:
            return False
        start, end = (Column(self.table, header.index(name)) for name in ("start", "end"))
        others = [name for name in self.table.names if not names.says(name, names.TIMES | names.MEASURES)]
        return not start.is_numeric or len(others) < 2 or (end.numbers < start.numbers).mean() > 0.1

    @property
    def has_fractions(self) -> bool:
        return self.is_numeric and bool((self.numbers % 1 > 0).any())

    def is_like(self, other: "Column") -> bool:
        """Return whether both columns hold labels, or both hold numbers with about as many digits."""
        if not (self.is_numeric and other.is_numeric):
            return self.is_numeric == other.is_numeric
        digits, other_digits = (np.median(list(map(len, column.values))) for column in (self, other))
        return bool(abs(digits - other_digits) <= 1) and self.has_fractions == other.has_fractions

    @property
    def could_be_people(self) -> bool:
        return self.role in (Role.NUMBERS, Role.LABELS)

    def shares(self, other: "Column") -> float:
        """Return the share of two columns' values that both have.

        Two columns of people have many in common, but seldom in one row.
        """
        if (self.texts == other.texts).mean() > 0.1 and {self.position, other.position} != {0, 1}:
            return 0
        return len(self.values & other.values) / max(1, len(self.values | other.values))


def columns_of(table: TextTable) -> list[Column]:
    return [Column(table, position) for position in range(table.cells.shape[1])]


def preview(columns: list[Column]) -> str:
    """Lay out the table's first rows, with what each column seems to be."""
    table, shown = columns[0].table, columns[:8]
    rows = [[str(column.position + 1) for column in shown], *([table.names[:8]] if table.names else [])]
    rows += table.cells.iloc[:3, :8].to_numpy(object).tolist()
    rows.append([f"({column.role})" for column in shown])
    rows = [[" ".join(text.split())[:20] for text in row] for row in rows]
    widths = [max(map(len, texts)) for texts in zip(*rows, strict=True)]
    more = " …" if len(columns) > len(shown) else ""
    return "".join("\n  " + ("  ".join(map(str.ljust, row, widths)) + more).rstrip() for row in rows)
