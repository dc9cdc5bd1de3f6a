"""What a table of contacts says about the people themselves."""

import numpy as np
import pandas as pd

from hpcepi.network.readers import names
from hpcepi.network.readers.columns import Column, Role
from hpcepi.network.readers.values import is_unknown

UNNAMED = "group"

Attributes = dict[str, list[str]]  # one text for each person


def paired_attributes(others: list[Column], people: tuple[int, ...], ends: np.ndarray, count: int) -> Attributes:
    """From columns such as `class_i` and `class_j`. `ends` (row, 2) has each row's people, or −1."""
    if not others or len(people) != 2:
        return {}
    table, free = others[0].table, {column.place: column for column in others}
    after = [free[place] for place in (max(people) + 1, max(people) + 2) if place in free]
    if table.names:
        pairs = names.paired(table.names)
        backwards = any((pair.second, pair.first) == people for pair in pairs)
        pairs = [names.Pair(b, a, stem) if backwards else names.Pair(a, b, stem) for a, b, stem in pairs]
    elif len(after) == 2 and all(column.role is Role.LABELS for column in after):
        pairs = [names.Pair(after[0].place, after[1].place, "")]
    else:
        pairs = []
    found = Attributes()
    for first, second, stem in pairs:
        if first in free and second in free:
            texts = np.concatenate([np.asarray(table.cells[place], object) for place in (first, second)])
            if values := _one_each(ends.T.ravel(), texts, count):
                found[stem if len(stem) > 1 else UNNAMED] = values
    return found


def row_attributes(others: list[Column], owners: np.ndarray, count: int) -> Attributes:
    """From the other columns of a table that has one row for each person."""
    named = [column for column in others if column.name and column.role not in (Role.ROW, Role.RECORD)]
    found = {own.name: _one_each(owners, np.asarray(own.table.cells[own.place], object), count) for own in named}
    return {name: values for name, values in found.items() if values}


def _one_each(owners: np.ndarray, texts: np.ndarray, count: int) -> list[str] | None:
    """None if anyone has two values, since the column is then about the contacts."""
    places, values = pd.factorize(texts)
    known = (owners >= 0) & ~np.array([is_unknown(value) for value in values], bool)[places]
    chosen = np.full(count, -1)
    chosen[owners[known]] = places[known]
    if not known.any() or (chosen[owners[known]] != places[known]).any():
        return None
    return list(np.append(values, "")[chosen])
