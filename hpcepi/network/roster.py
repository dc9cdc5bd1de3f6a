"""A roster: a table of people and their attributes."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hpcepi.errors import InputError
from hpcepi.network.files import decode, load_file
from hpcepi.network.formats import guessing
from hpcepi.network.formats.table import Table, frame_table, numbers, parse_table, take_header
from hpcepi.network.graph import Network, subnetwork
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
    table = parse_table(decode(load_file(Path(source)).content))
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
    note += f"; it adds {counted(added, 'person', 'people')} who had no contacts" * bool(added)
    note += f"; it leaves out {counted(unlisted, 'person', 'people')}" * bool(unlisted)
    origin = network._origin | {"notes": [*network._origin.get("notes", []), *table.notes, note + "."]}
    wider = replace(network, labels=labels, attributes=attributes, _origin=origin)
    return subnetwork(wider, np.ones(len(labels), bool))  # sorts the labels again


def factors(network: Network, name: str) -> np.ndarray | None:
    """A numeric attribute, in any case of letters, with 1 where it is blank; None if there is none."""
    for title, texts in network.attributes.items():
        if guessing.plain(title) == name:
            values = numbers(pd.Series(texts, dtype=object).replace("", "1"))
            for bad in np.flatnonzero(~(np.isfinite(values) & (values >= 0))):
                raise InputError(
                    f"--people gives {network.labels[bad]!r} the {name} {texts[bad]!r}, "
                    "but it must be a number, 0 or more."
                )
            return values
    return None
