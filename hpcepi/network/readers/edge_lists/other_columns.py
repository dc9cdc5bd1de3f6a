"""The columns of an edge table that may say how strong a contact is, or that there was none."""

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
from hpcepi.network.readers.edge_lists.columns import Column, Role
from hpcepi.network.readers.tables.table import TextTable, find_column
from hpcepi.network.readers.values import distinct, is_number, is_unknown

DISTANCES = names.word_set("distance dist rssi metres meters km")
UNNAMED = "group"
Attributes = dict[str, list[str]]  # one text for each person
USUAL_NAMES = ("layer", "setting")
BLANK = "(none)"


def note_weights(records: Records, others: list[Column], reading: Reading) -> None:
    """`others` hold neither people nor times, and no weight was asked for."""
    numeric = [own for own in others if own.is_numeric and own.values != {"1"} and own.role is not Role.ROW]
    numeric = [column for column in numeric if not (column.place == 0 and column.counts_rows)]
    possible = [column for column in numeric if not _is_a_distance(column, records)]
    records.notes += [unused_weight(column.name or column.place + 1) for column in possible[:3]]
    is_alone = len([own for own in others if own.role is not Role.ROW]) == 1
    flux = next((own for own in numeric if is_alone or names.plain(own.name) in names.WEIGHT_NAMES), None)
    if flux:
        records.flux = PossibleWeight(flux.handle, f"column {flux.title}", not flux.name or suggests_traffic(flux.name))
    for column in others:
        is_likely = suggests_weight(column.name) if column.name else column is flux and column in possible
        is_of_people = any(column.place in pair[:2] for pair in names.paired(column.table.names))
        if is_likely and not is_of_people and column.values - {"1", "1.0"}:
            is_named = names_weight(column.name) and column.name not in records.attributes
            has_numbers = any(map(is_number, column.values))
            records.possible_weights.append(
                PossibleWeight(column.handle, f"column {column.title}", is_named, has_numbers)
            )
    if reading.where is None and not reading.unweighted and not zeros_column(others, len(records.labels)):
        records.doubts += _zero_doubts(numeric, len(records.labels))


def _is_a_distance(column: Column, records: Records) -> bool:
    """A log lists only contacts that took place, so an unnamed value that may be 0 or less is not their strength."""
    if column.name:
        return names.says(column.name, DISTANCES)
    return records.stamps is not None and bool((column.numbers <= 0).any())


def _lists_all_pairs(column: Column, people: int) -> bool:
    return len(column.cells) in (people * (people - 1) // 2, people * (people - 1), people**2) and people > 3


def zeros_column(others: list[Column], people: int) -> Column | None:
    """The one column that is named as a weight, if the table lists every pair, with 0 for those who never met."""
    named = [column for column in others if names_weight(column.name) and column.is_numeric]
    if len(named) != 1:
        return None
    share = (named[0].numbers == 0).mean()
    return named[0] if share > 0.5 or (share and _lists_all_pairs(named[0], people)) else None


def _zero_doubts(numeric: list[Column], people: int) -> list[str]:
    def may_mean_none(column: Column) -> bool:
        is_a_tick = len(numeric) == 1 and column.numbers.isin([0, 1]).all()
        return bool((column.numbers == 0).any() and (_lists_all_pairs(column, people) or is_a_tick))

    return [
        f"Records in which column {column.title} is 0 count as contacts. "
        f"If 0 means none, add --where {shlex.quote(f'{column.handle} != 0')}. If they are contacts, add --unweighted."
        for column in filter(may_mean_none, numeric)
    ]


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


def layer_column(table: TextTable, taken: tuple[int | None, ...], reading: Reading) -> int | None:
    """Other than the columns that are `taken`."""
    if reading.layer is None:
        usual = [i for i, name in enumerate(table.names) if names.plain(name) in USUAL_NAMES and i not in taken]
        if len(usual) > 1:
            raise InputError(f"Columns {' and '.join(map(table.title, usual))} could each be the layer. Add --layer.")
        return usual[0] if usual else None
    if reading.layer == NO_LAYERS:
        return None
    if (column := find_column(table, "--layer", reading.layer)) in taken:
        raise InputError(f"--layer names column {reading.layer}, which holds people or weights. Name another.")
    return column


def note_layers(records: Records, table: TextTable, column: int, rows: np.ndarray, reading: Reading) -> None:
    places, texts = distinct(table.cells[column].iloc[rows])
    set_layers(records, places, [text or BLANK for text in texts], f"Column {table.title(column)}")
    records.doubts += doubtful_values(table.handle(column), list(texts), reading)
    if reading.where and len(texts) < len(distinct(table.cells[column])[1]):
        records.notes.append(
            "--where leaves out a layer as if it had never been. To close one, use a scenario's layer."
        )


def set_layers(records: Records, places: np.ndarray, texts: list[str], source: str) -> None:
    """From each record's place among some texts."""
    records.layer_names = tuple(sorted(set(texts)))
    if len(records.layer_names) > MOST_LAYERS:
        raise InputError(
            f"{source} would give {len(records.layer_names):,} layers, and at most {MOST_LAYERS} are allowed. "
            f"To do without layers, add --layer {NO_LAYERS}."
        )
    records.layers = np.array(list(map(records.layer_names.index, texts)), np.uint8)[places]
