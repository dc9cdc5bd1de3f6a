"""Reading what was observed: counts of cases, a line list, or final outcomes.

A table of people may hold names and other personal data. So an error about one gives a line, a column and a rule, and
never what is written there.
"""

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
from hpcepi.network.readers.tables.small_tables import load_cells
from hpcepi.network.readers.values import SUMS, all_known, amounts, is_unknown
from hpcepi.network.stamps import Stamps, read_stamps

MOST_BYTES = 2**27
COUNTING = word_set("cases incidence count counts n newcases")
RUNNING = word_set("cumulative cum total running cumulativecases")
ANSWERS = dict.fromkeys(("1", "1.0", "yes", "y", "true"), 1) | dict.fromkeys(("0", "0.0", "no", "n", "false"), 0)
ILLNESS = word_set("ill sick symptomatic symptoms")  # columns of yes and no that can say who was a case
EMPTY = frozenset(("", "na", "n/a", "#n/a", "nan", "nat", "<na>", "null", "none", "\\n", "-", "--", ".", "–"))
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
        raise InputError(f"Its first row must name these columns: {SHAPES}. Rename yours to match.")

    def _column(self, name: str | None) -> pd.Series:
        return self.rows.iloc[:, self.names.index(name or "")].rename(name)

    def _stamps(self, texts: pd.Series) -> Stamps:
        try:
            return read_stamps(texts, self._time or "", Reading())
        except InputError as error:
            if self.kind == LINE_LIST:
                raise InputError(_onset_problem(str(error), self._time)) from None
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

    def outcomes(self, network: Network) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Those whose outcome is known, whether each was infected, and their lines."""
        people, answers = self._people(network), self._answers()
        if len(people) < len(network) and not (answers == 0).any():
            raise InputError(
                "It lists only people who were infected, and the others may have been spared or not asked. "
                "Add a row for each who was spared, with 0."
            )
        is_known = answers >= 0
        return people[is_known], answers[is_known] == 1, self.rows.index.to_numpy()[is_known]

    def line_list(self, network: Network) -> tuple[np.ndarray, Stamps, np.ndarray]:
        """The cases, their onsets, and their lines."""
        people, texts = self._people(network), self._column(self._time)
        has_onset = texts.str.contains(r"\d").to_numpy(bool)
        if self._infected:
            is_well = self._answers() == 0
            _refuse_rows(has_onset & is_well, texts, f"has an onset, but {self._infected!r} says no. Correct one")
        else:
            is_well = self._left_blank_as_well(texts, has_onset, len(network))
        if not has_onset.any():
            raise InputError("Nobody has an onset, so there is no outbreak to fit.")
        is_undated = ~has_onset & ~is_well
        _refuse_rows(is_undated, texts, _undated_rule(int(is_undated.sum()), int(has_onset.sum())))
        return people[has_onset], self._stamps(texts[has_onset]), texts.index.to_numpy()[has_onset]

    def _left_blank_as_well(self, onsets: pd.Series, has_onset: np.ndarray, population: int) -> np.ndarray:
        """The rows that lack an onset because those people stayed well.

        Unless a column says so, that is plain only in a list of everyone, most of whom have the same empty mark. A word
        such as "unknown", a second kind of mark, or a few gaps among many onsets may be cases whose onset is not known.
        """
        for name in (name for name in self.names if plain(name) in ILLNESS):
            is_spared = (self._column(name).str.lower().map(ANSWERS) == 0).to_numpy(bool)
            if is_spared.any():
                return np.asarray(is_spared & ~has_onset)
        marks = onsets.str.lower()
        empty = marks[marks.isin(EMPTY)]
        if len(onsets) < population or empty.empty:
            return np.zeros(len(onsets), bool)
        is_usual = (marks == empty.mode().iloc[0]).to_numpy(bool)
        return np.asarray(is_usual & (is_usual.sum() > has_onset.sum()))

    def _answers(self) -> np.ndarray:
        """1, 0, or −1 if it is not known."""
        texts = self._column(self._infected)
        answers = np.array([ANSWERS.get(text.lower(), -1 if is_unknown(text) else np.nan) for text in texts], float)
        _refuse_rows(np.isnan(answers), texts, "must have 0 or 1, no or yes, or a blank. Correct or remove it")
        return answers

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
        people = np.array([positions.get(text, -1) for text in texts], np.int64)
        _refuse_rows(people < 0, texts, "must have one of the network's people, spelt as there. Correct or remove it")
        rule = "has the person of an earlier line again. Give each person one row, for their first onset"
        _refuse_rows(texts.duplicated().to_numpy(), texts, rule)
        return people


def _refuse_rows(is_faulty: np.ndarray, column: pd.Series, rule: str) -> None:
    if is_faulty.any():
        raise InputError(f"Line {column.index[np.argmax(is_faulty)]}, in the column {column.name!r}, {rule}.")


def _undated_rule(undated: int, dated: int) -> str:
    others = f" (nor {'has 1 other' if undated == 2 else f'have {undated - 1:,} others'})" if undated > 1 else ""
    return (
        f"has no onset{others}, and may be a case whose onset is not known. For a case, write your best estimate; "
        f"or remove such rows, and allow for them with --reporting {dated / (dated + undated):.2g}. For someone who "
        "stayed well, remove the row, or put 0 in a column named infected"
    )


def _onset_problem(message: str, column: str | None) -> str:
    """In place of a message about times, which quotes them."""
    if line := re.match(r"Line (\d+) ", message):
        return (
            f"Line {line[1]}, in the column {column!r}, must have a date such as 2026-03-31, or a number, in the same "
            "form as the other lines. Correct or remove it."
        )
    return f"The times in the column {column!r} can be read in more than one way. Write dates as 2026-03-31."


def _as_table(source: Any) -> Any:
    if isinstance(source, pd.Series):
        return source.reset_index()
    try:
        table = pd.DataFrame(source) if isinstance(source, Mapping) else source
    except ValueError:
        raise InputError("A dict must go from the names of columns to lists of one length.") from None
    has_row_numbers = isinstance(table, pd.DataFrame) and table.index.name is None and table.index.dtype.kind == "i"
    return table.reset_index(drop=True) if has_row_numbers else table
