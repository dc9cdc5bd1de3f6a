"""A roster: a table of people and their attributes."""

import os
import shlex
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hpcepi.errors import InputError
from hpcepi.files import binary_format, damage_explained, decode, load_file
from hpcepi.network.factors import FACTORS, meaning_of
from hpcepi.network.graph import OWN_ATTRIBUTES, Network, subnetwork
from hpcepi.network.labels import doubtful_labels
from hpcepi.network.options import Reading
from hpcepi.network.readers import workbooks
from hpcepi.network.readers.names import plain
from hpcepi.network.readers.table import TextTable, frame_table, parse_table, take_header
from hpcepi.network.readers.values import SUMS
from hpcepi.network.roster_keys import find_key, has_header

MOST_BYTES = 2**30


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
    file = load_file(Path(source), MOST_BYTES)
    kind = binary_format(file)
    with damage_explained(kind or "text"):
        if kind == "parquet":
            return workbooks.parquet_table(file.content)
        if kind == "xlsx":
            table = workbooks.workbook_table(file.content, None, workbooks.ROSTER_SHEETS, reading)
        else:
            text, notes = decode(file.content, reading.encoding, "The roster")
            table = parse_table(text, reading)
            table.notes += notes
        take_header(table, has_header(table, known))
    return table


def _merge(network: Network, table: TextTable, reading: Reading) -> Network:
    known = set(network.labels)
    column, doubts = find_key(table, known, reading)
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
    doubts = [*network._origin.get("doubts", []), *doubts, *(doubtful_labels(labels, reading) if added else ())]
    replaced = {*given, *(set(map(meaning_of, given)) & set(FACTORS))}
    kept = [name for name in network._origin.get(OWN_ATTRIBUTES, ()) if replaced.isdisjoint([name, meaning_of(name)])]
    own = {name: (*network.attributes[name], *[""] * added) for name in kept}
    origin = network._origin | {"notes": [*network._origin.get("notes", []), *table.notes, note + "."]}
    origin |= {"doubts": list(dict.fromkeys(doubts)), OWN_ATTRIBUTES: kept, "people_column": names[column]}
    roster_only = network._roster_only.union(labels[len(known) :])
    wider = replace(network, labels=labels, attributes=own | given, _origin=origin, _roster_only=roster_only)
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
