"""Edge tables: each row has a person, and one or more of their contacts."""

import re
import shlex
from itertools import combinations

import numpy as np
import pandas as pd

from hpcepi.errors import InputError
from hpcepi.network.formats import layouts, names, selecting
from hpcepi.network.formats.attributes import paired_attributes, row_attributes
from hpcepi.network.formats.columns import Column, Role, columns_of
from hpcepi.network.formats.layouts import Layout
from hpcepi.network.formats.table import Table, find_column
from hpcepi.network.formats.times import TimeColumns, find_times, spells_of, times_of
from hpcepi.network.formats.values import distinct, is_number, numbers
from hpcepi.network.options import Reading
from hpcepi.network.records import Records, checked_weights, unused_weight
from hpcepi.network.weights import PossibleWeight, names_weight, suggests_traffic, suggests_weight

DURATION = "duration"  # as a weight, where no column has that name: the length of each spell

Distinct = tuple[np.ndarray, np.ndarray]  # a column, as `distinct` gives it


def read_edge_table(table: Table, reading: Reading) -> Records:
    if table.cells.empty:
        raise InputError("The table has a header but no rows of contacts.")
    if table.cells.shape[1] < 2:
        raise InputError("The table has one column, but needs two that hold people.")
    columns = columns_of(table)
    layout = _layout(columns, reading)
    by_length = reading.weight == DURATION and DURATION not in map(str.casefold, table.names)
    weight = None if reading.weight is None or by_length else find_column(table, "--weight", reading.weight)
    if weight in layout.people:
        raise InputError(f"--weight names column {reading.weight}, which holds people. Name another, or set --columns.")
    others = [column for column in columns[:256] if column.place not in (*layout.people, weight)]
    chosen = None if reading.time_column is None else find_column(table, "--time-column", reading.time_column)
    times = find_times(columns, layout.people, others, chosen)
    if reading.end_column is not None:
        end = columns[find_column(table, "--end-column", reading.end_column)]
        times = _spell_columns(columns, layout, others, chosen, end)
    if by_length and not (times and times.end):
        find_column(table, "--weight", DURATION)

    kept = _chosen_rows(table, reading, times)
    labels, ends, are_places = _people(table, layout, reading)
    one_row_each = _check_blanks(columns, layout, reading, ends, kept)
    rows, others_in_row = np.nonzero(kept[:, None] & (ends[:, :1] >= 0) & (ends[:, 1:] >= 0))
    pairs = np.stack([ends[rows, 0], ends[rows, 1 + others_in_row]], axis=1)
    if not layout.by_place and not (reading.columns and len(pairs)):
        layouts.judge(columns, layout, labels, pairs)

    records = Records(_describe(table, layout, times), labels, pairs, places=are_places)
    records.notes, records.doubts = list(table.notes), list(table.doubts)
    if not kept.all():
        records.notes.append(f"{(~kept).sum():,} records are outside --where, --start or --end. Their people stay.")
    if len(layout.people) == 2 and (nobody := kept.sum() - len(pairs)):
        records.notes.append(f"{nobody:,} of the rows name only one person, who stays.")
    if one_row_each is not None:
        records.attributes = row_attributes(others, ends[:, one_row_each], len(labels))
    elif not layout.by_place:
        records.attributes = paired_attributes(others, layout.people, ends, len(labels))
    _add_times(records, table, times, rows, by_length)
    if weight is not None:
        texts = table.cells[weight].iloc[rows]
        records.weights = checked_weights(
            numbers(texts), lambda i: f"Line {texts.index[i]} has the weight {texts.iloc[i]!r}"
        )
    elif not by_length and len(layout.people) == 2:
        unused = [column for column in others if column not in (times or ())]
        _note_unused(records, unused, reading)
        records.possible_weights = _possible_weights(unused, records)
    _note_first_row(records, table, ends, reading)
    return _with_directions(records, table, others, rows, reading)


def _spell_columns(
    columns: list[Column], layout: Layout, others: list[Column], chosen: int | None, end: Column
) -> TimeColumns:
    starts = find_times(columns, layout.people, [column for column in others if column is not end], chosen)
    if end.place in layout.people:
        raise InputError("--end-column names a column that holds people. Name another, or set --columns.")
    if starts is None or starts.start is end:
        raise InputError(
            "--end-column needs another column, with the starts of the spells. Name it with --time-column."
        )
    return TimeColumns(starts.start, end)


def _layout(columns: list[Column], reading: Reading) -> Layout:
    table = columns[0].table
    is_bipartite = bool(table.comments) and table.comments[0].startswith("bip ")  # as KONECT declares
    if reading.columns is None:
        layout = layouts.find_layout(columns)
    else:
        layout = Layout(tuple(find_column(table, "--columns", column) for column in reading.columns), named=True)
        if len(set(layout.people)) < len(layout.people):
            raise InputError("--columns names one column twice. Give two different columns.")
    return layout._replace(by_place=layout.by_place or is_bipartite if reading.two_mode is None else reading.two_mode)


def _describe(table: Table, layout: Layout, times: TimeColumns | None) -> str:
    first, *others = map(table.title, layout.people)
    people = f"people in columns {first} and {others[0]}"
    if layout.by_place or len(others) > 1:
        listed = ", ".join(others if len(others) < 4 else [others[0], "…", others[-1]])
        people = f"people in column {first}, their {'places' if layout.by_place else 'contacts'} in {listed}"
    return f"edge list {table.format}, {people}" + (f", {times.describe()}" if times else "")


def _people(table: Table, layout: Layout, reading: Reading) -> tuple[list[str], np.ndarray, np.ndarray | None]:
    """The labels; each row's places among them, with −1 for nobody; and which of the labels are places, if any are."""
    found = [distinct(table.cells[column]) for column in layout.people]
    nobody, labels, ends, are_places = ["", *(reading.missing or ())], list[str](), [], []
    for side in _sides(table, layout, found):
        texts = np.concatenate([own for _, own in side])
        texts[pd.Series(texts, dtype=object).isin(nobody)] = None
        places, known = pd.factorize(texts)
        places = np.where(places < 0, -1, places + len(labels)).astype(np.int32)
        starts = np.cumsum([0, *(len(own) for _, own in side)])
        ends += [places[start:][rows] for start, (rows, _) in zip(starts, side, strict=False)]
        are_places += [len(ends) > 1] * len(known)
        labels += known.tolist()
    rows = np.stack(ends, axis=1)
    if "\n" in "".join(labels):
        broken = next(i for i, label in enumerate(labels) if "\n" in label)
        line = table.cells.index[(rows == broken).any(axis=1)][0]
        raise InputError(f"Line {line} has a quotation mark that runs past its end. Correct or remove it.")
    return labels, rows, np.array(are_places, bool) if layout.by_place else None


def _sides(table: Table, layout: Layout, found: list[Distinct]) -> list[list[Distinct]]:
    """The columns that share their labels. Place 1 is not person 1, and household 1 is not school 1."""
    if not layout.by_place:
        return [found]
    if not table.names and any((set(a) & set(b)) - {""} for (_, a), (_, b) in combinations(found[1:], 2)):
        raise InputError(
            "Several columns of places share labels, and have no names to say whether those are the same places. Give "
            "the table a header: household,school for different kinds, or ward1,ward2 for one."
        )
    kinds = dict[str, list[Distinct]]()
    for column, own in zip(layout.people[1:], found[1:], strict=True):
        kinds.setdefault(re.sub(r"\d", "", names.plain(table.names[column])) if table.names else "", []).append(own)
    return [found[:1], *kinds.values()]


def _check_blanks(
    columns: list[Column], layout: Layout, reading: Reading, ends: np.ndarray, kept: np.ndarray
) -> int | None:
    """A blank is nobody in a line list, which has a row for each person. Return which of the ends is that person."""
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
    if gaps.any() and reading.missing is None:
        titles = " and ".join(map(table.title, layout.people))
        raise InputError(
            f"Line {table.cells.index[gaps.any(axis=1)][0]} lacks one of its two people (columns {titles}). "
            "Correct or remove it. If a blank means nobody, add --missing ''."
        )
    return None


def _chosen_rows(table: Table, reading: Reading, times: TimeColumns | None) -> np.ndarray:
    kept = np.ones(len(table.cells), bool) if reading.where is None else selecting.meeting(table, reading.where)
    if reading.start is not None or reading.end is not None:
        if times is None:
            raise InputError(
                "--start and --end need time stamps, and none were recognised. Name their column with --time-column."
            )
        kept &= selecting.within(table.cells[times.start.place], reading.start, reading.end)
    if not kept.any():
        raise InputError("No record is within --where, --start and --end. Widen them.")
    return kept


def _add_times(records: Records, table: Table, times: TimeColumns | None, rows: np.ndarray, by_length: bool) -> None:
    if times is None:
        return
    starts, cells = times.start.place, table.cells
    records.times = lambda: times_of(cells[starts].iloc[rows])
    records.dated = bool(len(rows)) and not is_number(cells[starts].iloc[rows[0]])
    if end := times.end:
        records.spells = lambda: spells_of(cells[starts].iloc[rows], cells[end.place].iloc[rows])
        if by_length:
            begun, ended = records.spells()
            records.weights = ended - begun


def _note_unused(records: Records, others: list[Column], reading: Reading) -> None:
    """Of the numbers that could be weights, or could say that there was no contact."""
    table = others[0].table if others else None
    unused = [own for own in others if own.is_numeric and own.values != {"1"} and own.role is not Role.ROW]
    unused = [column for column in unused if not (column.place == 0 and column.counts_rows)]
    if table is None or not unused:
        return
    records.notes += [unused_weight(column.name or column.place + 1) for column in unused[:3]]
    usual = [column for column in unused if names.plain(column.name) in names.WEIGHT_NAMES]
    if likely := unused if len([own for own in others if own.role is not Role.ROW]) == 1 else usual:
        place, is_named = likely[0].place, not likely[0].name or suggests_traffic(likely[0].name)
        records.flux = PossibleWeight(table.handle(place), f"column {table.title(place)}", is_named)
    people = len(records.labels)
    lists_all_pairs = len(table.cells) in (people * (people - 1) // 2, people * (people - 1), people**2) and people > 3
    for column in unused if reading.where is None and not reading.unweighted else ():
        zeros = (column.numbers == 0).any()
        if zeros and (lists_all_pairs or (len(unused) == 1 and column.numbers.isin([0, 1]).all())):
            condition = shlex.quote(f"{table.handle(column.place)} != 0")
            records.doubts.append(
                f"Records in which column {table.title(column.place)} is 0 count as contacts. "
                f"If 0 means none, add --where {condition}. If they are contacts, add --unweighted."
            )


def _possible_weights(others: list[Column], records: Records) -> list[PossibleWeight]:
    """Columns whose names suggest it, or the one column of numbers in a table that has no names."""
    found = []
    for column in others:
        table, name = column.table, column.name
        is_flux = records.flux and records.flux.column == table.handle(column.place)
        is_likely = suggests_weight(name) if name else is_flux
        is_of_people = any(column.place in pair[:2] for pair in names.paired(table.names))
        if is_likely and not is_of_people and column.values - {"1", "1.0"}:
            title = f"column {table.title(column.place)}"
            is_named = names_weight(name) and name not in records.attributes
            found.append(
                PossibleWeight(table.handle(column.place), title, is_named, any(map(is_number, column.values)))
            )
    return found


def _note_first_row(records: Records, table: Table, ends: np.ndarray, reading: Reading) -> None:
    """It may be a header of names that we do not know, or pandas's 0, 1, 2."""
    if table.names or reading.header is not None or len(ends) < 3 or ends[0].min() < 0:
        return
    first = list(table.cells.iloc[0])
    numbered = first == list(map(str, range(len(first)))) and "separated" in table.format
    if (
        numbered or (len(ends) > min(len(records.labels), 10) and re.match(r"[^\W\d]", records.labels[ends[0, 0]]))
    ) and not np.isin(ends[1:], ends[0]).any():
        one, other = (records.labels[i] for i in ends[0, :2])
        records.doubts.append(
            f"{one!r} and {other!r} are on the first row only. If it is a header, add --header. "
            "If it is a contact, add --no-header."
        )


def _with_directions(
    records: Records, table: Table, others: list[Column], rows: np.ndarray, reading: Reading
) -> Records:
    """KONECT declares them in a comment, and Gephi in a column."""
    records.directed = bool(table.comments) and table.comments[0].startswith("asym ")
    for column in others if reading.directed is None else ():
        if names.plain(column.name) == "type" and {text.lower() for text in column.values} <= {
            "directed",
            "undirected",
        }:
            places, texts = distinct(table.cells[column.place].iloc[rows])
            one_way = np.array([text.lower() == "directed" for text in texts], bool)[places]
            return records.with_one_way(one_way, None)
    return records
