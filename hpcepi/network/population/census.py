"""A table of a census or a survey, which gives numbers for bands of age or size."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from hpcepi.errors import InputError
from hpcepi.network.population.options import LAYERS, TABLES
from hpcepi.network.readers.bands import parse_band
from hpcepi.network.readers.names import plain, says, word_set
from hpcepi.network.readers.tables.columns import Column, Role
from hpcepi.network.readers.tables.small import SmallTable
from hpcepi.network.readers.tables.strata import FEMALES, MALES, TOTALS, UNSTATED, separate_strata
from hpcepi.network.readers.tables.table import TextTable
from hpcepi.network.readers.values import all_known, amounts, is_number, numbers
from hpcepi.notices import counted

# The names of columns, without case or punctuation. Each tier is tried in turn.
BANDS = word_set("age ages agegroup agegrp ageband size householdsize band"), word_set("loweragelimit agefrom minage")
COUNTS = word_set("count counts n number value obsvalue observation estimate freq"), word_set("share percent")
HIGHEST = word_set("max maximum upper to end highest greatest")
NO_BANDS = TOTALS | UNSTATED - {""} | {"999"}  # that is the US census's code for all ages
AMOUNT = re.compile(r"[\d.,'\s]+([eE][-+]?\d+)?%?")
NO_VALUES = HIGHEST | word_set("id code sex year time period span width margin")
MEANINGS = {  # of a table's numbers, and the words that say they are something else
    "ages": ("people of each age", word_set("cumulative")),
    "households": ("homes of each size", word_set("cumulative persons people population residents")),
    "workplaces": ("workplaces of each size", word_set("cumulative employees employed employment emp persons workers")),
    "employment": ("the shares who work", word_set("unemployment unemployed inactivity inactive")),
    "enrolment": ("the shares who go to school", word_set("out dropout neet")),
} | {layer: (f"contacts in the layer {layer}", frozenset(LAYERS) - {layer}) for layer in LAYERS}


class CensusTable(SmallTable):
    roles = ("age", "size", "greatest", "count", "rate", "percent", "participant", "contact", "group")
    tables = (*TABLES, *LAYERS)

    @property
    def title(self) -> str:
        return f"--matrices {self.name}={self.path}".removesuffix("=") if self.name in LAYERS else super().title

    def has_header(self, table: TextTable) -> bool | None:
        """A first row that goes from a band to a number is data, unless it has the bands of the one row below it."""
        while len(table.cells) > 1 and table.cells.iloc[0, 0].endswith(":"):  # as in `Date :,2021` above the table
            table.cells = table.cells.iloc[1:]
        first = list(table.cells.iloc[0])
        is_band = is_number(first[0]) or parse_band(first[0]) or plain(first[0]) in TOTALS
        is_across = len(table.cells) == 2 and len(first) > 3
        if is_band and is_number(first[-1].removesuffix("%")) and not is_across:
            return None if table.commented_names else False
        return True

    def unpivot(self) -> None:
        across = {i: band.low for i, name in enumerate(self.text.names) if (band := parse_band(name))}
        lows = sorted(across.values())  # Years start far above 100, and the members of homes are in wide bands from 0.
        lists_members = self.name == "households" and lows[:1] == [0] and any(np.diff(lows) > 1)
        if len(across) > 2 and lows[0] < 100 and self.name not in LAYERS and not lists_members:
            totals = [i for i, name in enumerate(self.text.names) if plain(name.rpartition(": ")[2]) in TOTALS]
            self.text.cells = self.text.cells.drop(columns=totals)
            self.melt(list(across), "band", "value")

    def bands(self, role: str, *tiers: Collection[str]) -> Column:
        """Take the column of ages or sizes, and leave out its totals. If nothing shows which it is, it is the first."""
        varying = self.free(lambda column: column.cells.nunique() >= min(2, len(column.cells)))
        varying = [column for column in varying if not (column.is_numeric and column.role is Role.ROW)]
        labelled = [column for column in varying if _has_labelled_bands(column)]
        if not (candidates := self.find([role], *tiers) or labelled or varying[:1]):
            raise self.refusal(f"No column has the {role}, in numbers or bands such as 7, 5-9 or 85+.", {})
        (column,) = self.take(role, candidates)
        if column.is_numeric and says(column.name, HIGHEST) and role != "contact" and column not in self.assigned:
            raise InputError(f"Column {column.title} has the highest of each band. Give the lowest, or bands like 5-9.")
        labels = self.texts(column).map(plain)
        is_no_band = labels.isin(NO_BANDS) | labels.str.startswith(("total", "all"))
        self.keep(~is_no_band, f"of totals, or with no known {role}")
        if self.text.cells.empty:
            raise InputError("It has only totals.")
        return column

    def values(self, role: str, *tiers: Collection[str]) -> list[Column]:
        """Take the column of numbers, or those of the two sexes."""
        named, sexes = self.find(*tiers, serves=_has_numbers), self.find(MALES) + self.find(FEMALES)
        if not named and len(sexes) == 2 and role == "count":
            self.taken[role] = sexes
            return sexes
        numeric = self.free(lambda column: _has_numbers(column) and column.role is not Role.ROW)
        numeric = [column for column in numeric if column.cells.nunique() > 1] or numeric
        likely = [column for column in numeric if not says(column.name, NO_VALUES | MEANINGS[self.name][1])]
        if not (candidates := named or likely or numeric):
            raise self.refusal("It needs a column of numbers beside the bands.", {})
        return self.take(role, candidates, can_add=role == "count")

    def numbers_of(self, texts: pd.Series, are_counts: bool) -> np.ndarray:
        bare = texts.str.removesuffix("%")
        values = amounts(bare.str.strip(), self.text.format) if are_counts else numbers(bare.str.strip())
        values = values / np.where(bare == texts, 1, 100)
        return all_known(np.where(np.isfinite(values) & (values >= 0), values, np.nan), texts, "a number, 0 or more")

    def by_band(self, bands: list[Column], values: list[Column], wanted: Collection[str] = TOTALS) -> pd.Series:
        """Return the number for each label in the columns of bands. Counts are added up over groups of people."""
        are_counts = "count" in self.taken and self.name not in LAYERS
        keys = self.text.cells.groupby([column.position for column in bands], observed=True).ngroup()
        rows_by_band = separate_strata(self, keys.rename("band"), are_counts, wanted)["key"].value_counts()
        if ragged := int((rows_by_band < rows_by_band.max()).sum()):
            self.notes.append(f"Some groups have no row, and so nobody, in {counted(ragged, 'band')}.")
        self.doubt_meaning("count" if "count" in self.taken else "rate", values[0], *MEANINGS[self.name])
        totals = pd.Series(sum(self.numbers_of(self.texts(column), are_counts) for column in values))
        return totals.groupby([self.texts(column).to_numpy() for column in bands], sort=False).sum()


def _has_labelled_bands(column: Column) -> bool:
    labels = set(column.texts[:1000])
    return 2 * sum(parse_band(label) is not None for label in labels) >= len(labels) and not _has_numbers(column)


def _has_numbers(column: Column) -> bool:
    return 2 * sum(AMOUNT.fullmatch(text) is not None for text in column.texts) >= len(column.texts)
