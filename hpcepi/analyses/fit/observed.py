"""Reading what was observed: counts of cases, a line list, or final outcomes."""

import hashlib
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from hpcepi.analyses.fit.options import COUNTS, LINE_LIST, OUTCOMES
from hpcepi.errors import InputError
from hpcepi.network.graph import Network
from hpcepi.network.options import Reading
from hpcepi.network.readers.names import TIMES, names_person, names_rows, names_time, plain, says, word_set
from hpcepi.network.readers.small_tables import load_cells
from hpcepi.network.readers.values import SUMS, all_known, amounts, is_unknown
from hpcepi.network.stamps import Stamps, read_stamps

MOST_BYTES = 2**27
COUNTING = word_set("cases incidence count counts n newcases")
RUNNING = word_set("cumulative cum total running cumulativecases")
ANSWERS = dict.fromkeys(("1", "1.0", "yes", "y", "true"), 1) | dict.fromkeys(("0", "0.0", "no", "n", "false"), 0)
SHAPES = "a time or date, and cases; people, and onset; or people, and infected"


class Observed:
    """A table with a header. Its columns are texts, indexed by line."""

    def __init__(self, source: Any) -> None:
        self.name = str(source) if isinstance(source, str | os.PathLike) else "<DataFrame>"
        with self.named():
            cells = load_cells(_as_table(source), MOST_BYTES)
            self.names, rows = [str(name) for name in cells.iloc[0]], cells.iloc[1:]
            self.rows = rows[~rows.iloc[:, 0].map(plain).isin(SUMS) & (rows != "").any(axis=1)]
            self.kind = self._kind()
            if self.rows.empty:
                raise InputError("It has a header, but no rows.")
        self.sha256 = hashlib.sha256(repr(sorted(self.rows.to_numpy().tolist())).encode()).hexdigest()

    @contextmanager
    def named(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"--observed{'' if self.name.startswith('<') else f' {self.name}'}: {error}") from None

    def _only(self, names: list[str], what: str) -> str | None:
        if len(names) > 1:
            raise InputError(
                f"The columns {names[0]!r} and {names[1]!r} could both hold {what}. Keep one, or rename one."
            )
        return next(iter(names), None)

    def _kind(self) -> str:
        counts = [name for name in self.names if says(name, COUNTING) and not names_time(name)]
        new = [name for name in counts if not says(name, RUNNING)]
        self._cases = self._only([name for name in new if plain(name) == "cases"] or new, "the cases")
        onsets = [name for name in self.names if "onset" in plain(name)]
        self._infected = self._only([name for name in self.names if plain(name) == "infected"], "the outcomes")
        has_people = any(names_person(name) and not names_rows(name) for name in self.names)
        if counts and not (has_people and (onsets or self._infected)):
            if not self._cases:
                raise InputError(
                    f"{counts[0]!r} looks like a running total. Give the new cases, in a column named cases."
                )
            times = onsets or [name for name in self.names if names_time(name) or plain(name) in TIMES]
            self._time = self._only(times, "the times")
            if self._time:
                return COUNTS
        elif onsets:
            self._time = self._only([name for name in onsets if plain(name) == "onset"] or onsets, "the onsets")
            return LINE_LIST
        elif self._infected:
            return OUTCOMES
        shown = ", ".join(map(repr, self.names[:12]))
        raise InputError(f"Its first row has {shown}, but must name these columns: {SHAPES}.")

    def _column(self, name: str | None) -> pd.Series:
        return self.rows.iloc[:, self.names.index(name or "")]

    def _stamps(self, texts: pd.Series) -> Stamps:
        try:
            return read_stamps(texts, self._time or "", Reading())
        except InputError as error:
            problem, *hints = re.split(" Add| Give its form", str(error))  # --time-format is for the contacts
            raise InputError(f"{problem} Write dates as 2026-03-31." if hints else problem) from None

    def counts(self) -> tuple[Stamps, np.ndarray]:
        """Each row's time, and its cases: NaN where they are not known."""
        texts = self._column(self._cases)
        known, found = texts[~texts.map(is_unknown)], pd.Series(np.nan, texts.index)
        values = amounts(known)
        is_count = (values >= 0) & (values % 1 == 0) & (values < 2**31)
        found[known.index] = all_known(np.where(is_count, values, np.nan), known, "a whole number of cases")
        return self._stamps(self._column(self._time)), found.to_numpy()

    def outcomes(self, network: Network) -> tuple[np.ndarray, np.ndarray]:
        """Those whose outcome is known, and whether each was infected."""
        people, answers = self._people(network), self._answers()
        if len(people) < len(network) and not (answers == 0).any():
            raise InputError(
                "It lists only people who were infected, and the others may have been spared or not asked. "
                "Add a row for each who was spared, with 0."
            )
        return people[answers >= 0], answers[answers >= 0] == 1

    def line_list(self, network: Network) -> tuple[np.ndarray, Stamps]:
        """The cases, and their onsets."""
        people, texts = self._people(network), self._column(self._time)
        is_blank = texts.map(is_unknown).to_numpy(bool)
        is_well = self._answers() == 0 if self._infected else is_blank & (len(people) == len(network))
        if (is_blank != is_well).any():
            row = int(np.argmax(is_blank != is_well))
            fault = (
                "no onset. Give it one, or remove it if they had no symptoms"
                if is_blank[row]
                else "an onset, but no infection"
            )
            raise InputError(f"Line {texts.index[row]} has {fault}.")
        if is_blank.all():
            raise InputError("Nobody has an onset, so there is no outbreak to fit.")
        return people[~is_blank], self._stamps(texts[~is_blank])

    def _answers(self) -> np.ndarray:
        """1, 0, or −1 if it is not known."""
        texts = self._column(self._infected)
        values = [ANSWERS.get(text.lower(), -1 if is_unknown(text) else np.nan) for text in texts]
        return all_known(np.array(values, float), texts, "0 or 1, for infected")

    def _people(self, network: Network) -> np.ndarray:
        positions = {label: i for i, label in enumerate(network.labels)}
        others = [name for name in self.names if name not in (self._infected, getattr(self, "_time", None))]
        others = [name for name in others if not names_rows(name)] or others
        named = [name for name in others if names_person(name)] or others
        if not named:
            raise InputError("It has no column of people, such as id.")
        matches = {name: int(self._column(name).isin(positions.keys()).sum()) for name in named}
        best = [name for name in named if matches[name] == max(matches.values())]
        texts = self._column(self._only([name for name in best if plain(name) == "id"] or best, "the people"))
        rule = f"one of the network's people, such as {network.labels[0]!r}"
        found = all_known(np.array([positions.get(text, np.nan) for text in texts]), texts, rule)
        if texts.duplicated().any():
            line = texts.index[texts.duplicated()][0]
            raise InputError(f"Line {line} has {texts[line]!r} again. Give each person one row, for their first onset.")
        return found.astype(np.int64)


def _as_table(source: Any) -> Any:
    if isinstance(source, pd.Series):
        return source.reset_index()
    try:
        table = pd.DataFrame(source) if isinstance(source, Mapping) else source
    except ValueError:
        raise InputError("A dict must go from the names of columns to lists of one length.") from None
    has_row_numbers = isinstance(table, pd.DataFrame) and table.index.name is None and table.index.dtype.kind == "i"
    return table.reset_index(drop=True) if has_row_numbers else table
