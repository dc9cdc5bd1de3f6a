"""The columns of an edge table that hold neither people nor times: weights, people's attributes, and layers."""

import shlex

import numpy as np
import pandas as pd

from hpcepi.errors import InputError
from hpcepi.network.building.labels import doubtful_values
from hpcepi.network.building.records import Records, unused_weight
from hpcepi.network.building.weights import PossibleWeight, names_weight, suggests_traffic, suggests_weight
from hpcepi.network.layers import MOST_LAYERS, NO_LAYERS
from hpcepi.network.options import Reading
from hpcepi.network.readers import names
from hpcepi.network.readers.tables.columns import Column, Role
from hpcepi.network.readers.tables.table import TextTable, find_column
from hpcepi.network.readers.values import distinct, is_number, is_unknown

DISTANCES = names.word_set("distance dist rssi metres meters km")
UNNAMED_ATTRIBUTE = "group"
Attributes = dict[str, list[str]]  # one text for each person
LAYER_NAMES = ("layer", "setting")
BLANK = "(none)"


def note_weights(records: Records, others: list[Column], reading: Reading) -> None:
    """Note which of the `others` could be weights or fluxes, given that no weight was asked for."""
    numeric = [
        column for column in others if column.is_numeric and column.values != {"1"} and column.role is not Role.ROW
    ]
    numeric = [column for column in numeric if not (column.position == 0 and column.counts_rows)]
    possible = [column for column in numeric if not _is_a_distance(column, records)]
    records.notes += [unused_weight(column.name or column.position + 1) for column in possible[:3]]
    is_alone = len([column for column in others if column.role is not Role.ROW]) == 1
    flux = next((column for column in numeric if is_alone or names.plain(column.name) in names.WEIGHT_NAMES), None)
    if flux:
        records.flux = PossibleWeight(flux.handle, f"column {flux.title}", not flux.name or suggests_traffic(flux.name))
    for column in others:
        is_likely = suggests_weight(column.name) if column.name else column is flux and column in possible
        is_of_people = any(column.position in pair[:2] for pair in names.paired(column.table.names))
        if is_likely and not is_of_people and column.values - {"1", "1.0"}:
            is_named = names_weight(column.name) and column.name not in records.attributes
            has_numbers = any(map(is_number, column.values))
            records.possible_weights.append(
                PossibleWeight(column.handle, f"column {column.title}", is_named, has_numbers)
            )
    if reading.where is None and not reading.unweighted and not zeros_column(others, len(records.labels)):
        records.doubts += _zero_doubts(numeric, len(records.labels))


def _is_a_distance(column: Column, records: Records) -> bool:
    """Return whether a column holds distances.

    A log lists only contacts that took place, so an unnamed value that may be 0 or less is not their strength.
    """
    if column.name:
        return names.says(column.name, DISTANCES)
    return records.stamps is not None and bool((column.numbers <= 0).any())


def _lists_all_pairs(column: Column, people: int) -> bool:
    return len(column.cells) in (people * (people - 1) // 2, people * (people - 1), people**2) and people > 3


def zeros_column(others: list[Column], people: int) -> Column | None:
    """Return the one column that is named as a weight, if it has 0 for the pairs who never met."""
    named = [column for column in others if names_weight(column.name) and column.is_numeric]
    if len(named) != 1:
        return None
    share = (named[0].numbers == 0).mean()
    return named[0] if share > 0.5 or (share and _lists_all_pairs(named[0], people)) else None


def _zero_doubts(numeric: list[Column], people: int) -> list[str]:
    """Return a doubt for each column in which 0 may mean that there was no contact."""

    def may_mean_none(column: Column) -> bool:
        is_a_tick = len(numeric) == 1 and column.numbers.isin([0, 1]).all()
        return bool((column.numbers == 0).any() and (_lists_all_pairs(column, people) or is_a_tick))

    return [
        f"Records in which column {column.title} is 0 count as contacts. "
        f"If 0 means none, add --where {shlex.quote(f'{column.handle} != 0')}. If they are contacts, add --unweighted."
        for column in filter(may_mean_none, numeric)
    ]


def paired_attributes(others: list[Column], people: tuple[int, ...], ends: np.ndarray, count: int) -> Attributes:
    """Return people's attributes from columns such as `class_i` and `class_j`.

    `ends` has each row's two people, with −1 for nobody.
    """
    if not others or len(people) != 2:
        return {}
    table, free = others[0].table, {column.position: column for column in others}
    after = [free[position] for position in (max(people) + 1, max(people) + 2) if position in free]
    if table.names:
        pairs = names.paired(table.names)
        backwards = any((pair.second, pair.first) == people for pair in pairs)
        pairs = [names.Pair(b, a, stem) if backwards else names.Pair(a, b, stem) for a, b, stem in pairs]
    elif len(after) == 2 and all(column.role is Role.LABELS for column in after):
        pairs = [names.Pair(after[0].position, after[1].position, "")]
    else:
        pairs = []
    attributes = Attributes()
    for first, second, stem in pairs:
        if first in free and second in free:
            texts = np.concatenate([np.asarray(table.cells[position], object) for position in (first, second)])
            if values := _one_each(ends.T.ravel(), texts, count):
                attributes[stem if len(stem) > 1 else UNNAMED_ATTRIBUTE] = values
    return attributes


def row_attributes(others: list[Column], owners: np.ndarray, count: int) -> Attributes:
    """Return people's attributes from the other columns of a table that has one row for each person."""
    named = [column for column in others if column.name and column.role not in (Role.ROW, Role.RECORD)]
    attributes = {column.name: _one_each(owners, np.asarray(column.cells, object), count) for column in named}
    return {name: values for name, values in attributes.items() if values}


def _one_each(owners: np.ndarray, texts: np.ndarray, count: int) -> list[str] | None:
    """Return each person's value, or None if anyone has two, since the column is then about the contacts."""
    codes, values = pd.factorize(texts)
    known = (owners >= 0) & ~np.array([is_unknown(value) for value in values], bool)[codes]
    chosen = np.full(count, -1)
    chosen[owners[known]] = codes[known]
    if not known.any() or (chosen[owners[known]] != codes[known]).any():
        return None
    return list(np.append(values, "")[chosen])


def layer_column(table: TextTable, taken: tuple[int | None, ...], reading: Reading) -> int | None:
    """Return the position of the column of layers, if there is one. It cannot be one that is `taken`."""
    if reading.layer is None:
        usual = [i for i, name in enumerate(table.names) if names.plain(name) in LAYER_NAMES and i not in taken]
        if len(usual) > 1:
            raise InputError(f"Columns {' and '.join(map(table.title, usual))} could each be the layer. Add --layer.")
        return usual[0] if usual else None
    if reading.layer == NO_LAYERS:
        return None
    if (column := find_column(table, "--layer", reading.layer)) in taken:
        raise InputError(f"--layer names column {reading.layer}, which holds people or weights. Name another.")
    return column


def note_layers(records: Records, table: TextTable, column: int, rows: np.ndarray, reading: Reading) -> None:
    """Give the records their layers from these rows of a column, and note any doubts about the layers' names."""
    codes, texts = distinct(table.cells[column].iloc[rows])
    set_layers(records, codes, [text or BLANK for text in texts], f"Column {table.title(column)}")
    records.doubts += doubtful_values(table.handle(column), list(texts), reading)
    if reading.where and len(texts) < len(distinct(table.cells[column])[1]):
        records.notes.append(
            "--where leaves out a layer as if it had never been. To close one, use a scenario's layer."
        )


def set_layers(records: Records, codes: np.ndarray, texts: list[str], source: str) -> None:
    """Give each record the layer that its code picks among `texts`. An error calls their column `source`."""
    records.layer_names = tuple(sorted(set(texts)))
    if len(records.layer_names) > MOST_LAYERS:
        raise InputError(
            f"{source} would give {len(records.layer_names):,} layers, and at most {MOST_LAYERS} are allowed. "
            f"To do without layers, add --layer {NO_LAYERS}."
        )
    records.layers = np.array(list(map(records.layer_names.index, texts)), np.uint8)[codes]
