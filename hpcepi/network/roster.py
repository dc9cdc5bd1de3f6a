"""A roster: a table of people and their attributes."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hpcepi.errors import InputError
from hpcepi.network.files import binary_format, damage_explained, decode, load_file
from hpcepi.network.formats import guessing, workbooks
from hpcepi.network.formats.table import Table, frame_table, numbers, parse_table, take_header
from hpcepi.network.graph import Network, subnetwork
from hpcepi.network.labels import doubtful_labels
from hpcepi.notices import counted


def add_roster(network: Network, source: Any) -> Network:
    """Give people the roster's attributes, and add those on it who have no contacts."""
    try:
        return _merge(network, _load(source, set(network.labels)))
    except InputError as error:
        raise InputError(f"--people{'' if isinstance(source, pd.DataFrame) else f' {source}'}: {error}") from None


def _load(source: Any, known: set[str]) -> Table:
    if isinstance(source, pd.DataFrame):
        indexed = source.index.name is not None or not isinstance(source.index, pd.RangeIndex)
        return frame_table(source.reset_index() if indexed else source)
    if not isinstance(source, str | os.PathLike):
        raise InputError("It must be a file or a pandas table.")
    file = load_file(Path(source))
    kind = binary_format(file)
    with damage_explained(kind or "text"):
        if kind == "parquet":
            return workbooks.parquet_table(file.content)
        if kind == "xlsx":
            table = workbooks.workbook_table(file.content, None, workbooks.ROSTER_SHEETS)
        else:
            table = parse_table(decode(file.content))
        take_header(table, guessing.guess_roster_header(table.cells, known))
    return table


def _merge(network: Network, table: Table) -> Network:
    known, cells = set(network.labels), table.cells
    names = table.names or [str(i + 1) for i in cells.columns]
    column = guessing.guess_roster_people(cells, names, known)
    people = cells[column]
    if people.isin(known).sum() == 0:
        raise InputError(f"No column holds labels of the network, such as {network.labels[0]!r}.")
    for faulty, fault in (people == "", "names nobody"), (people.duplicated(), "lists someone a second time"):
        if faulty.any():
            raise InputError(f"Line {people.index[faulty][0]} {fault}. Correct or remove it.")
    labels = (*network.labels, *people[~people.isin(known)])
    rows = pd.Index(people).get_indexer(labels)
    attributes = {
        name: tuple(np.append(cells[i].to_numpy(), "")[rows]) for i, name in enumerate(names) if i != column and name
    }
    added, unlisted = len(labels) - len(known), int((rows < 0).sum())
    note = f"The roster gives {', '.join(map(repr, attributes)) or 'no attributes'}"
    if added:
        note += f"; it adds {counted(added, 'person', 'people')} with no contacts, such as {labels[-1]!r}"
    if unlisted:
        note += f"; it leaves out {counted(unlisted, 'person', 'people')}"
    notes = [*network._origin.get("notes", []), *table.notes, note + "."]
    origin = network._origin | {"notes": notes + [doubt for doubt in doubtful_labels(labels) if doubt not in notes]}
    wider = replace(network, labels=labels, attributes=attributes, _origin=origin)
    return subnetwork(wider, np.ones(len(labels), bool))  # sorts the labels again


def numeric_attribute(network: Network, names: tuple[str, ...], blank: float, least: float) -> np.ndarray | None:
    """The roster's column with one of these names, in any case of letters, as numbers; None if there is none."""
    for title, texts in network.attributes.items():
        if guessing.plain(title) in names:
            column = pd.Series(texts, dtype=object)
            values, empty = numbers(column), (column == "").to_numpy()
            valid = empty | (np.isfinite(values) & (values >= least))
            if not valid.all():
                bad = int(np.argmin(valid))
                raise InputError(
                    f"--people gives {network.labels[bad]!r} the {names[0]} {texts[bad]!r}, "
                    f"but it must be a number, {least:g} or more."
                )
            return np.where(empty, blank, values)
    return None
