"""Edge tables: one contact record in each row."""

import numpy as np
import pandas as pd

from hpcepi.errors import InputError
from hpcepi.network.formats import guessing, selecting
from hpcepi.network.formats.table import Table, find_column, numbers
from hpcepi.network.options import Reading
from hpcepi.network.records import Records, checked_weights, unused_weight


def read_edge_table(table: Table, reading: Reading) -> Records:
    cells, names = table.cells, table.names
    if cells.empty:
        raise InputError("The table has a header but no rows of contacts.")
    people = _people_columns(table, reading)
    titles = [repr(names[i]) if names else str(i + 1) for i in people]
    described = f"edge list {table.format}, people in columns {titles[0]} and {titles[1]}"
    records = Records(described, *_people(cells, people), notes=list(table.notes))
    labels, pairs = records.labels, records.pairs
    if not names and reading.header is None and len(pairs) > 10 and pairs[1:].min() > 1 and labels[0][0].isalpha():
        records.notes.append(
            f"{labels[0]!r} and {labels[1]!r} are on the first row only. If it is a header, add --header."
        )

    weight = None if reading.weight is None else find_column(table, "--weight", reading.weight)
    if weight in people:
        raise InputError(f"--weight names column {reading.weight}, which holds people. Name another, or set --columns.")
    others = [i for i in cells.columns if i not in (*people, weight)]
    stamps = [i for i in others if guessing.is_time(cells, people, i, names[i] if names else "")]
    stamps = stamps if reading.time_column is None else [find_column(table, "--time-column", reading.time_column)]
    if weight is None:
        unused = [i for i in others if i not in stamps and _could_weigh(cells[i])]
        records.notes += [unused_weight(names[i] if names else i + 1) for i in unused[:3]]
        usual = [i for i in unused if names and guessing.plain(names[i]) in guessing.WEIGHT_NAMES]
        likely = unused if len(others) == 1 else usual
        records.likely_weight = likely[0] + 1 if likely else None

    kept = _chosen_rows(table, reading, stamps[0] if stamps else None)
    if not kept.all():
        records.notes.append(f"{(~kept).sum():,} records are outside --where, --start or --end. Their people stay.")
        records.pairs, cells = pairs[kept], cells[kept]
    if stamps:
        records.times = lambda: selecting.times_of(cells[stamps[0]])
    if weight is not None:
        texts = cells[weight]
        records.weights = checked_weights(
            numbers(texts), lambda i: f"Line {texts.index[i]} has the weight {texts.iloc[i]!r}"
        )
    return records


def _people_columns(table: Table, reading: Reading) -> tuple[int, int]:
    if table.cells.shape[1] < 2:
        raise InputError("The table has one column, but needs two that hold people.")
    if reading.columns is None:
        return guessing.guess_people(table.cells, table.names)
    first, second = (find_column(table, "--columns", column) for column in reading.columns)
    if first == second:
        raise InputError("--columns names one column twice. Give two different columns.")
    return first, second


def _people(cells: pd.DataFrame, columns: tuple[int, int]) -> tuple[list[str], np.ndarray]:
    places, found = pd.factorize(np.stack([cells[column].to_numpy() for column in columns], axis=1).ravel())
    labels, pairs = found.tolist(), places.reshape(-1, 2)
    broken = next((i for i, label in enumerate(labels) if not label or "\n" in label), None)
    if broken is not None:
        line = cells.index[(pairs == broken).any(axis=1)][0]
        fault = "has a quotation mark that runs past its end" if labels[broken] else "lacks one of its two people"
        raise InputError(f"Line {line} {fault} (columns {columns[0] + 1} and {columns[1] + 1}). Correct or remove it.")
    return labels, pairs


def _chosen_rows(table: Table, reading: Reading, time: int | None) -> np.ndarray:
    kept = np.ones(len(table.cells), bool) if reading.where is None else selecting.meeting(table, reading.where)
    if reading.start is not None or reading.end is not None:
        if time is None:
            raise InputError(
                "--start and --end need time stamps, and none were recognised. Name their column with --time-column."
            )
        kept &= selecting.within(selecting.times_of(table.cells[time]), reading.start, reading.end)
    if not kept.any():
        raise InputError("No record is within --where, --start and --end. Widen them.")
    return kept


def _could_weigh(column: pd.Series) -> bool:
    values = set(column.iloc[:1000])
    return values != {"1"} and all(map(guessing.is_number, values))
