"""Reading an edge table, in which each row has a person and one or more of their contacts."""

import re
from dataclasses import replace
from itertools import combinations, compress

import numpy as np
import pandas as pd

from hpcepi.choices import choice
from hpcepi.errors import InputError
from hpcepi.network.building.labels import unknown_marks
from hpcepi.network.building.records import Records, checked_weights
from hpcepi.network.conditions import meeting_where
from hpcepi.network.layers import NO_LAYERS
from hpcepi.network.options import Reading
from hpcepi.network.readers import names
from hpcepi.network.readers.edge_lists import layouts
from hpcepi.network.readers.edge_lists.layouts import Layout
from hpcepi.network.readers.edge_lists.other_columns import (
    layer_column,
    note_layers,
    note_weights,
    paired_attributes,
    row_attributes,
    set_layers,
    zeros_column,
)
from hpcepi.network.readers.edge_lists.times import TimeColumns, find_times
from hpcepi.network.readers.tables.columns import Column, Role, columns_of
from hpcepi.network.readers.tables.table import TextTable, find_column
from hpcepi.network.readers.values import distinct, numbers
from hpcepi.network.stamps import Stamps

DURATION = "duration"  # as a weight, where no column has that name, it means each spell's duration
GEPHI_TYPES = {"directed", "undirected"}
MOVEMENTS = choice(
    "The records go one way, as from an origin to a destination or from a sender to a receiver.",
    {"--directed": "infection goes only from the first of the two to the second", "--undirected": "it goes both ways"},
)
Distinct = tuple[np.ndarray, np.ndarray]  # a column, as `distinct` gives it


def read_edge_table(table: TextTable, reading: Reading) -> Records:
    if table.cells.empty:
        raise InputError("The table has a header but no rows of contacts.")
    if table.cells.shape[1] < 2:
        raise InputError("The table has one column, but needs two that hold people.")
    columns = columns_of(table)
    layout = _layout(columns, reading)
    by_duration = reading.weight == DURATION and DURATION not in map(str.casefold, table.names)
    weight = None if reading.weight is None or by_duration else find_column(table, "--weight", reading.weight)
    if weight in layout.people:
        raise InputError(f"--weight names column {reading.weight}, which holds people. Name another, or set --columns.")
    layer = layer_column(table, (*layout.people, weight), reading)
    others = [column for column in columns[:256] if column.position not in (*layout.people, weight, layer)]
    times = find_times(columns, layout.people, others, reading, layout.by_place)
    if by_duration and not (times and times.are_spells):
        find_column(table, "--weight", DURATION)

    kept, stamps = _chosen_rows(table, reading, times)
    labels, ends, are_places = _people(table, layout, reading)
    one_row_each = _check_blanks(columns, layout, reading, ends, kept)
    rows, others_in_row = np.nonzero(kept[:, None] & (ends[:, :1] >= 0) & (ends[:, 1:] >= 0))
    pairs = np.stack([ends[rows, 0], ends[rows, 1 + others_in_row]], axis=1)
    if not layout.by_place and not (reading.columns and len(pairs)):
        layouts.refuse_implausible(columns, layout, labels, pairs)

    records = Records(_describe(table, layout, times), labels, pairs, places=are_places)
    records.notes, records.doubts = list(table.notes), list(table.doubts)
    if layer is not None:
        note_layers(records, table, layer, rows, reading)
    elif layout.by_place and reading.layer is None and len(set(kinds := _kinds_of_place(table, layout))) > 1:
        set_layers(records, others_in_row, kinds, "The columns of places")
    if not kept.all():
        records.notes.append(f"{(~kept).sum():,} records are outside --where, --start or --end. Their people stay.")
    if len(layout.people) == 2 and (nobody := kept.sum() - len(pairs)):
        records.notes.append(f"{nobody:,} of the rows name only one person, who stays.")
    if one_row_each is not None:
        records.attributes = row_attributes(others, ends[:, one_row_each], len(labels))
    elif not layout.by_place:
        records.attributes = paired_attributes(others, layout.people, ends, len(labels))
    records.stamps = stamps.taking((np.cumsum(kept) - 1)[rows]) if isinstance(stamps, Stamps) else stamps
    records.weighs_spells = by_duration
    unused = [column for column in others if not (times and column in times.columns)]
    possible = [column for column in unused if not names.names_an_amount(column.name)]
    if reading.time_unit and possible and not (times or reading.flatten or reading.weight_by_records):
        answers = {f"--time-column {column.position + 1}": f"column {column.title} has them" for column in possible[:3]}
        question = "There is a --time-unit, but no times were recognised."
        records.doubts.append(choice(question, answers | {"--flatten": "there are none, and it is a step's length"}))
    if weight is not None:
        texts = table.cells[weight].iloc[rows]
        records.weights = checked_weights(
            numbers(texts), lambda i: f"Line {texts.index[i]} has the weight {texts.iloc[i]!r}"
        )
    elif not by_duration and len(layout.people) == 2:
        note_weights(records, unused, reading)
    _note_first_row(records, table, ends, reading)
    if weight is None and (zeros := zeros_column(unused, len(labels))):
        is_contact = numbers(zeros.cells.iloc[rows]) != 0
        records.notes.append(f"{(~is_contact).sum():,} pairs have 0 in column {zeros.title}, and are no contacts.")
        records, rows = records.taking(is_contact), rows[is_contact]
    records = _with_directions(records, columns, layout, rows, reading)
    return records if kept.all() else _without_marks_left_out(records)


def _layout(columns: list[Column], reading: Reading) -> Layout:
    """Return the columns of people, as the options name them or else as the table shows."""
    table = columns[0].table
    is_bipartite = bool(table.comments) and table.comments[0].startswith("bip ")  # as KONECT declares
    _mark_times(columns, reading)
    if reading.layer not in (None, NO_LAYERS):
        columns[find_column(table, "--layer", reading.layer)].role = Role.CATEGORY
    if reading.columns is None:
        layout = layouts.find_layout(columns, is_one_mode=reading.two_mode is False)
    else:
        layout = Layout(tuple(find_column(table, "--columns", column) for column in reading.columns), named=True)
        if len(set(layout.people)) < len(layout.people):
            raise InputError("--columns names one column twice. Give two different columns.")
    return layout._replace(by_place=layout.by_place or is_bipartite if reading.two_mode is None else reading.two_mode)


def _mark_times(columns: list[Column], reading: Reading) -> None:
    """Rule out as people the column that the options say holds times.

    With --time-unit and no header, that is a first column that rises.
    """
    first = columns[0]
    if reading.time_column is not None:
        columns[find_column(first.table, "--time-column", reading.time_column)].role = Role.TIME
    elif reading.time_unit and len(columns) > 2 and not first.name and first.numbers.is_monotonic_increasing:
        is_like_people = reading.columns or first.shares(columns[1]) >= columns[1].shares(columns[2])
        first.role = first.role if is_like_people else Role.TIME


def _describe(table: TextTable, layout: Layout, times: TimeColumns | None) -> str:
    first, *others = map(table.title, layout.people)
    people = f"people in columns {first} and {others[0]}"
    if layout.by_place or len(others) > 1:
        listed = ", ".join(others if len(others) < 4 else [others[0], "…", others[-1]])
        people = f"people in column {first}, their {'places' if layout.by_place else 'contacts'} in {listed}"
    return f"edge list {table.format}, {people}" + (f", {times.describe()}" if times else "")


def _people(table: TextTable, layout: Layout, reading: Reading) -> tuple[list[str], np.ndarray, np.ndarray | None]:
    """Return the labels, each row's positions among them (−1 for nobody), and which of them are places, if any."""
    columns = [distinct(table.cells[column]) for column in layout.people]
    nobody, labels, ends, are_places = ["", *(reading.missing or ())], list[str](), [], []
    for side in _sides(table, layout, columns):
        texts = np.concatenate([column_texts for _, column_texts in side])
        texts[pd.Series(texts, dtype=object).isin(nobody)] = None
        positions, known = pd.factorize(texts)
        positions = np.where(positions < 0, -1, positions + len(labels)).astype(np.int32)
        starts = np.cumsum([0, *(len(column_texts) for _, column_texts in side)])
        ends += [positions[start:][rows] for start, (rows, _) in zip(starts, side, strict=False)]
        are_places += [len(ends) > 1] * len(known)
        labels += known.tolist()
    rows = np.stack(ends, axis=1)
    if "\n" in "".join(labels):
        broken = next(i for i, label in enumerate(labels) if "\n" in label)
        line = table.cells.index[(rows == broken).any(axis=1)][0]
        raise InputError(f"Line {line} has a quotation mark that runs past its end. Correct or remove it.")
    return labels, rows, np.array(are_places, bool) if layout.by_place else None


def _sides(table: TextTable, layout: Layout, columns: list[Distinct]) -> list[list[Distinct]]:
    """Group the columns that share their labels. Place 1 is not person 1, and household 1 is not school 1."""
    if not layout.by_place:
        return [columns]
    if not table.names and any((set(a) & set(b)) - {""} for (_, a), (_, b) in combinations(columns[1:], 2)):
        raise InputError(
            "Several columns of places share labels, and have no names to say whether those are the same places. Give "
            "the table a header: household,school for different kinds, or ward1,ward2 for one."
        )
    kinds = dict[str, list[Distinct]]()
    for kind, column in zip(_kinds_of_place(table, layout), columns[1:], strict=True):
        kinds.setdefault(kind, []).append(column)
    return [columns[:1], *kinds.values()]


def _kinds_of_place(table: TextTable, layout: Layout) -> list[str]:
    """Return the kind of each column of places. Columns whose names differ only in digits are of one kind."""
    titles, first = [table.names[column] if table.names else "" for column in layout.people[1:]], dict[str, str]()
    stems = [re.sub(r"\d", "", names.plain(title)) for title in titles]
    return [first.setdefault(stem, title.rstrip("0123456789_ ")) for stem, title in zip(stems, titles, strict=True)]


def _check_blanks(
    columns: list[Column], layout: Layout, reading: Reading, ends: np.ndarray, kept: np.ndarray
) -> int | None:
    """Refuse a row that lacks a person, unless a blank means nobody, as it does in a line list.

    If the table has one row for each person, return which of the columns of people names that person.
    """
    table, gaps = columns[0].table, (ends < 0) & kept[:, None]
    if len(layout.people) > 2:
        return 0
    is_line_list = gaps.any() or any(
        names.plain(table.names[i]) in names.INFECTORS for i in layout.people if table.names
    )
    for end in (1, 0) if is_line_list and (table.names or layout.named) and not layout.by_place else ():
        named = ends[ends[:, end] >= 0, end]
        if (len(named) == len(ends) or reading.missing) and np.bincount(named).max(initial=0) == 1:
            return end
    lacks_infectors = [names.plain(columns[i].name) in names.INFECTORS for i in layout.people]
    if gaps[:, ~np.array(lacks_infectors)].any() and reading.missing is None:
        titles = " and ".join(map(table.title, layout.people))
        raise InputError(
            f"Line {table.cells.index[gaps.any(axis=1)][0]} lacks one of its two people (columns {titles}). "
            "Correct or remove it. If a blank means nobody, add --missing ''."
        )
    return None


def _chosen_rows(
    table: TextTable, reading: Reading, times: TimeColumns | None
) -> tuple[np.ndarray, Stamps | str | None]:
    """Return which rows --where, --start and --end keep, and the times of those rows."""
    kept, stamps = meeting_where(table, reading), None
    if times and kept.any():
        try:
            stamps = times.read(np.flatnonzero(kept), reading)
        except InputError as fault:
            unit = None if reading.flattened_step else reading.time_unit
            given = reading.start, reading.end, reading.time_format, unit
            if any(option is not None for option in given) or (times.are_spells and reading.weight == DURATION):
                raise
            return kept, str(fault)
        inside, stamps = stamps.within(reading)
        kept[kept], stamps = inside, stamps.taking(inside)
    if not kept.any():
        raise InputError("No record is within --where, --start and --end. Widen them.")
    return kept, stamps


def _without_marks_left_out(records: Records) -> Records:
    """Drop a label such as −1, as meaning nobody, if the rows that have it were all left out."""
    has_records = np.bincount(records.pairs.ravel(), minlength=len(records.labels)) > 0
    marks = set(unknown_marks(records.labels)).difference(compress(records.labels, has_records))
    return replace(records.without(marks), notes=records.notes)


def _note_first_row(records: Records, table: TextTable, ends: np.ndarray, reading: Reading) -> None:
    """Add a doubt if the first row may be a header of unknown names, or pandas's 0, 1, 2."""
    if table.names or reading.header is not None or len(ends) < 3 or ends[0].min() < 0:
        return
    first = list(table.cells.iloc[0])
    numbered = first == list(map(str, range(len(first)))) and "separated" in table.format
    one, other = (records.labels[i] for i in ends[0, :2])
    is_long = len(ends) > min(len(records.labels), 10) and re.match(r"[^\W\d]", one)
    counts = np.bincount(ends[ends >= 0])
    stands_out = (
        all(word.isalpha() and len(word) > 2 for word in (one, other)) and (counts[ends[1:]] > 1).any(axis=1).all()
    )
    if (numbered or is_long or stands_out or names.is_known(other)) and not np.isin(ends[1:], ends[0]).any():
        records.doubts.append(
            f"{one!r} and {other!r} are on the first row only. If it is a header, add --header. "
            "If it is a contact, add --no-header."
        )


def _with_directions(
    records: Records, columns: list[Column], layout: Layout, rows: np.ndarray, reading: Reading
) -> Records:
    """Apply the directions that KONECT declares in a comment or Gephi in a column, and ask about movements."""
    table, others = columns[0].table, [column for column in columns[:256] if column.position not in layout.people]
    records.directed = bool(table.comments) and table.comments[0].startswith("asym ")
    for column in others if reading.directed is None else ():
        if names.plain(column.name) == "type" and {text.lower() for text in column.values} <= GEPHI_TYPES:
            codes, texts = distinct(column.cells.iloc[rows])
            one_way = np.array([text.lower() == "directed" for text in texts], bool)[codes]
            return records.with_one_way(one_way, None)
    start, end = (columns[i].name for i in layout.people[:2])
    if reading.directed is None and names.names_a_movement(start, end, timed=records.stamps is not None):
        is_bare = records.stamps is None and records.weights is None and not records.possible_weights
        if not (records.directed or layout.by_place or (is_bare and records.share_listed_both_ways() == 1)):
            records.doubts.append(MOVEMENTS)
    return records
