"""Adding a roster, which is a table of people and their attributes, to a network."""

import os
import re
import shlex
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hpcepi.choices import choice
from hpcepi.errors import InputError
from hpcepi.network.building.labels import doubtful_labels
from hpcepi.network.factors import FACTORS, meaning_of
from hpcepi.network.graph import Network, subnetwork
from hpcepi.network.options import Reading
from hpcepi.network.readers.names import names_person, names_rows, plain
from hpcepi.network.readers.tables.columns import Column, Role, columns_of, preview
from hpcepi.network.readers.tables.table import ROSTER_SHEETS, TextTable, find_column, frame_table, load_table
from hpcepi.network.readers.values import SUMS, is_number

MOST_BYTES = 2**30
NEVER_KEYS = (Role.MEASURE, Role.CATEGORY, Role.TIME)  # unless the column is named for people


def add_roster(network: Network, reading: Reading) -> Network:
    """Give people the roster's attributes and, unless told not to, add those on it who have no contacts."""
    source = reading.people
    try:
        return _merge(network, _load(source, set(network.labels), reading), reading)
    except InputError as error:
        raise InputError(f"--people{'' if isinstance(source, pd.DataFrame) else f' {source}'}: {error}") from None


def _load(source: Any, known: set[str], reading: Reading) -> TextTable:
    if isinstance(source, pd.DataFrame):
        indexed = source.index.name is not None or not isinstance(source.index, pd.RangeIndex)
        return frame_table(source.reset_index() if indexed else source)
    if not isinstance(source, str | os.PathLike):
        raise InputError("It must be a file or a pandas table.")
    return load_table(Path(source), MOST_BYTES, reading, ROSTER_SHEETS, partial(_has_header, known=known), "The roster")


def _merge(network: Network, table: TextTable, reading: Reading) -> Network:
    """Return the network with the roster's attributes and people, and with a note of what the roster gave."""
    known = set(network.labels)
    column, doubts = _find_key(table, known, reading)
    doubts += [f"In the roster: {doubt}" for doubt in table.doubts]
    cells = table.cells.astype(object)
    sums = cells[[0, column]].map(lambda text: plain(text) in SUMS and text not in known).any(axis=1)
    table.notes += [f"Line {line} of the roster looks like a sum, and was left out." for line in cells.index[sums][:1]]
    nobody = cells[column].isin(set(reading.missing or ()) - known)
    cells = cells[~sums & ~nobody]
    people = cells[column]
    _check_people(people)
    labels = (*network.labels, *(people[~people.isin(known)] if reading.add_people else ()))
    rows = pd.Index(people).get_indexer(labels)
    names = table.names or [str(i + 1) for i in cells.columns]
    given = {
        name: tuple(np.append(cells[i].to_numpy(), "")[rows]) for i, name in enumerate(names) if i != column and name
    }
    added, strangers = len(labels) - len(known), int((~people.isin(known)).sum())
    listed = ", ".join(map(repr, given)) or "no attributes"
    note = f"The roster gives {listed}, for the people in its column {table.title(column)}"
    if added:
        note += f"; it adds {added:,} with no contacts, such as {labels[-1]!r} (--no-add-people would not)"
    elif strangers:
        note += f"; it does not add its {strangers:,} with no contacts"
    if unlisted := int((rows < 0).sum()):
        note += f"; it leaves out {unlisted:,} of the network"
    doubts = [*(network._origin.doubts or ()), *doubts, *(doubtful_labels(labels, reading) if added else ())]
    replaced = {*given, *(set(map(meaning_of, given)) & set(FACTORS))}
    kept = [name for name in network._origin.own_attributes or () if replaced.isdisjoint([name, meaning_of(name)])]
    from_contacts = {name: (*network.attributes[name], *[""] * added) for name in kept}
    origin = replace(
        network._origin,
        notes=(*(network._origin.notes or ()), *table.notes, note + "."),
        doubts=tuple(dict.fromkeys(doubts)),
        own_attributes=tuple(kept),
        people_column=names[column],
    )
    roster_only = network._roster_only.union(labels[len(known) :])
    wider = replace(network, labels=labels, attributes=from_contacts | given, _origin=origin, _roster_only=roster_only)
    return subnetwork(wider, np.ones(len(labels), bool))  # sorts the labels again


def _check_people(people: pd.Series) -> None:
    if (people == "").any():
        raise InputError(f"Line {people.index[people == ''][0]} names nobody. Correct or remove it.")
    if people.duplicated().any():
        twin = people[people.duplicated()].iloc[0]
        first, second = people.index[people == twin][:2]
        raise InputError(
            f"Lines {first} and {second} both list {twin!r}. Correct or remove one. "
            f"If that means nobody, add --missing={shlex.quote(twin)}."
        )


def _has_header(table: TextTable, known: set[str]) -> bool:
    """Return whether the first row is a header. It is a person if it resembles the labels below it."""
    first, body = list(table.cells.iloc[0]), table.cells.iloc[1:, :256]
    matches = [len(known.intersection(body[position])) for position in body]
    key = first[matches.index(max(matches))]
    if max(matches) and (key in known or is_number(key) or _stem(key) in set(map(_stem, known)) - {key}):
        return False
    has_known_name = any(names_person(name) or meaning_of(name) in FACTORS for name in first)
    return has_known_name or not (any(map(is_number, first)) or known.intersection(first))


def _stem(label: str) -> str:
    """Return a label without its digits, such as the P of P15."""
    return re.sub(r"\d+", "", label)


def _find_key(table: TextTable, known: set[str], reading: Reading) -> tuple[int, list[str]]:
    """Return the position of the column of labels, and any doubts. One that is named for people is preferred."""
    columns = columns_of(table)
    if reading.people_column is not None:
        columns = [columns[find_column(table, "--people-column", reading.people_column)]]
    row_numbers = columns[0] if len(columns) > 1 and table.names and names_rows(columns[0].name) else None
    named = [column for column in columns if names_person(column.name) and column is not row_numbers]
    matches = {column: len(known.intersection(column.cells)) for column in columns}
    misspelt = {column: _spelt_otherwise(column, known) for column in named or columns}
    if row_numbers and row_numbers.counts_rows and named:  # row numbers match labels by chance
        matches[row_numbers] = 0
    candidates = [
        column
        for column in columns
        if matches[column] and (column in named or column.role not in NEVER_KEYS or len(columns) == 1)
    ]
    preferred = [column for column in named if matches[column] or misspelt[column]]
    best = max(preferred or candidates or columns, key=matches.__getitem__)
    if not matches[best] and misspelt.get(best):
        raise InputError(misspelt[best])
    if not matches[best] or best not in candidates:
        which = f"Column {best.title} holds no" if len(columns) == 1 else "No column holds"
        raise InputError(f"{which} labels of the network, such as {min(known)!r}.{preview(columns_of(table))}")

    def is_a_rival(column: Column) -> bool:
        least = 2 * matches[best] if preferred and column not in named else matches[best] / 2
        return matches[column] > least and column.cells.is_unique and list(column.cells) != list(best.cells)

    if rivals := list(filter(is_a_rival, candidates)):
        answers = {f"--people-column {rival.handle}": f"it has {matches[rival]:,} of them" for rival in (best, *rivals)}
        raise InputError(choice("Several columns could hold the network's people.", answers))
    doubts = [f"In the roster: {misspelt[best]} If they differ, add --exact-labels."] if misspelt.get(best) else []
    if best is row_numbers and best.counts_rows:
        doubts.append(
            "Only the roster's row numbers match the network's labels. If another column holds the people, name it "
            "with --people-column. If the row numbers are their labels, add --exact-labels."
        )
    return best.position, [] if reading.exact_labels else doubts


def _spelt_otherwise(column: Column, known: set[str]) -> str:
    """Return a message if the column has 01 or 1.0 for someone whom the network calls 1, or the reverse."""

    def bare(label: str) -> str:
        return label.removesuffix(".0").lstrip("0").casefold()

    listed = set(column.cells)
    unlisted = {bare(label): label for label in known - listed}
    for label in sorted(listed - known - {""}):
        if other := unlisted.get(bare(label)):
            return f"Column {column.title} has {label!r} where the network has {other!r}. Write them alike."
    return ""
