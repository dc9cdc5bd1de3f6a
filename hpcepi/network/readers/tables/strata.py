"""Tables that have several rows for one time or band: one for each sex, say, or for each country."""

import re
from collections.abc import Collection
from itertools import pairwise

import numpy as np
import pandas as pd

from hpcepi.errors import InputError
from hpcepi.network.readers.bands import parse_band
from hpcepi.network.readers.names import plain, says, word_set
from hpcepi.network.readers.tables.columns import Column
from hpcepi.network.readers.tables.small import SmallTable
from hpcepi.network.readers.values import SUMS

TOTALS = frozenset(SUMS) | word_set(
    "all allages both bothsexes allpersons persons population overall ensemble todaslasedades ambossexos"
)
MALES, FEMALES = word_set("m male males men popmale"), word_set("f female females women popfemale")
STRATA = word_set("name country location area region year time timeperiod")  # the clearest names to ask about
UNSTATED = word_set("u unk unknown other missing na notstated doesnotapply") | {""}


def separate_strata(
    table: SmallTable, keys: pd.Series, can_add: bool = True, wanted: Collection[str] = TOTALS
) -> pd.DataFrame:
    """Keep the rows that belong together, and return the key and the groups of each, for them to be added up.

    `keys` has each row's time or band. Where a column tells the rows of one key apart, its `wanted` rows are taken.
    Failing those, sexes and bands of age are added up, and anything else is asked about.
    """
    rows = keys.to_frame("key")
    while (is_repeated := rows.duplicated(keep=False)).any():
        repeats = rows.groupby(list(rows)).ngroup().to_numpy()
        if not (column := _stratifier(table, repeats)):
            first, second = rows.index[repeats == repeats[np.argmax(is_repeated)]][:2]
            raise InputError(f"Lines {first} and {second} are for the same {keys.name}. Add them up, or remove one.")
        labels = table.texts(column)
        strata = list(labels.unique())
        chosen = [label for label in strata if plain(label) in wanted]
        if "T" in strata and set(strata) <= {"T", "M", "F"}:  # as Eurostat writes both sexes
            chosen = ["T"]
        if can_add and not chosen and (column in table.assigned or _divides_people(column)):
            table.taken.setdefault("groups to add up", []).append(column)
            rows[column.position] = labels.to_numpy()
            continue
        if len(chosen) != 1:
            _ask_which(table, column, strata, can_add)
        stratum = (chosen or strata)[0]
        table.keep(labels == stratum, f"whose {column.title} is not {stratum!r}")
        rows = rows[(labels == stratum).to_numpy()]
    return rows


def _stratifier(table: SmallTable, repeats: np.ndarray) -> Column | None:
    """Return the column that best tells apart the rows which have the same number in `repeats`."""
    most = np.bincount(repeats).max()

    def preference(column: Column) -> tuple[bool, bool, bool, int, bool]:
        """Prefer the user's choice; then words and years to codes, and countries to the regions that hold them."""
        labels, is_named = column.cells.unique(), plain(column.name) in STRATA
        is_plain = is_named or not any(re.search(r"\d", label) for label in labels[:100])
        return column in table.assigned, len(labels) <= most, is_plain, len(labels), is_named

    others = table.free(lambda column: column.cells.nunique() <= (most if column.is_numeric else len(repeats) - 1))
    varying = [
        column for column in table.given(["group"]) + others if column.cells.groupby(repeats).nunique().max() > 1
    ]
    return max(varying, key=preference, default=None)


def _divides_people(column: Column) -> bool:
    """Return whether a column holds sexes, or bands of age that do not overlap."""
    labels = [label for label in column.cells.unique() if plain(label) not in UNSTATED]
    if all(plain(label) in MALES | FEMALES for label in labels):
        return True
    bands = sorted(filter(None, map(parse_band, labels)), key=lambda band: band.low)
    are_apart = all(not one.is_open and max(one.low + 1, one.high or 0) <= other.low for one, other in pairwise(bands))
    return says(column.name, word_set("age agegroup agegrp")) and len(bands) == len(labels) and are_apart


def _ask_which(table: SmallTable, column: Column, strata: list[str], can_add: bool) -> None:
    examples = ", ".join(map(repr, strata[1:9])) + (", …" if len(strata) > 9 else "")
    answers = {table.condition(column, "=", strata[0]): f"or another: {examples}"}
    if can_add:
        answers[table.naming("group", column)] = "add them up, if they are parts of one population and do not overlap"
    table.doubt(f"It has rows for {len(strata):,} values of {column.title}.", answers)
