"""Adjacency matrices, in memory or in delimited text, and what the formats that list a matrix's entries share."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from hpcepi.errors import InputError
from hpcepi.network.formats.guessing import matrix_margins
from hpcepi.network.formats.table import Table, numbers
from hpcepi.network.options import Reading, check_size
from hpcepi.network.records import Records, checked_weights, unused_weight


def numbered_labels(people: int, first: int) -> list[str]:
    check_size(people)
    return list(map(str, range(first, first + people)))


def entry_weights(records: Records, values: np.ndarray, reading: Reading) -> None:
    """Take a format's one unnamed value for each record as its weight, if that was asked for."""
    if reading.weight is None:
        if (values != 1).any():
            records.notes.append(unused_weight("value"))
            records.likely_weight = "value"
    elif str(reading.weight).lower() in ("weight", "value", "3"):
        labels, pairs = records.labels, records.pairs
        records.weights = checked_weights(
            values, lambda i: f"The entry from {labels[pairs[i, 0]]!r} to {labels[pairs[i, 1]]!r} is {values[i]}"
        )
    else:
        raise InputError(
            f"--weight is {reading.weight!r}, but this format has one value for each contact. Use --weight value."
        )


def entry_records(
    described: str, labels: list[str], pairs: np.ndarray, values: np.ndarray, reading: Reading
) -> Records:
    """Records from a matrix's entries. It is directed unless it equals its transpose."""
    present = values != 0
    pairs, values = pairs[present], values[present].astype(float)

    if np.isnan(values).any():
        tail, head = pairs[np.argmax(np.isnan(values))]
        raise InputError(f"The entry from {labels[tail]!r} to {labels[head]!r} is no number. Write 0 for no contact.")
    records = Records(described, labels, pairs)
    entry_weights(records, values, reading)
    used = np.ones(len(pairs)) if records.weights is None else records.weights
    matrix = sparse.csr_array((used, tuple(pairs.T)), shape=(len(labels), len(labels)))
    records.directed = bool((matrix != matrix.T).nnz)
    if not records.directed and not reading.directed:
        upper = pairs[:, 0] <= pairs[:, 1]
        records.pairs = pairs[upper]
        records.weights = None if records.weights is None else records.weights[upper]
    return records


def read_array(matrix: Any, reading: Reading, labels: list[str] | int = 0, described: str = "matrix") -> Records:
    """A dense or sparse adjacency matrix, whose people have `labels` or are counted from that number."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind not in "biuf":
        raise InputError(
            f"The matrix has shape {matrix.shape} and type {matrix.dtype}, but must be square and real. "
            "Pass a list of contacts as a pandas DataFrame."
        )
    labels = numbered_labels(matrix.shape[0], labels) if isinstance(labels, int) else labels
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)  # damaged indices would be followed out of bounds
    entries = sparse.coo_array(matrix if sparse.issparse(matrix) else np.asarray(matrix, float))
    return entry_records(described, labels, np.stack(entries.coords, axis=1), entries.data, reading)


def read_matrix_table(table: Table, reading: Reading) -> Records:
    """An adjacency matrix in delimited text, with or without names. An empty cell is no contact."""
    margins = matrix_margins(table.cells)
    if margins is None:
        rows, columns = table.cells.shape
        margins = (
            rows > columns or bool(reading.header),
            columns > rows or (rows == columns and bool(reading.header)),
        )
    top, side = margins
    body = table.cells.iloc[int(top) :, int(side) :]
    labels: list[str] | int = 1
    if top or side:
        labels = list(table.cells.iloc[0, int(side) :] if top else table.cells[0])
    if top and side and set(body.index.map(table.cells[0])) == set(table.cells.iloc[0, 1:]):
        body = body.iloc[pd.Index(table.cells.iloc[1:, 0]).get_indexer(labels)]
    flat = pd.Series(body.to_numpy().ravel(), body.index.repeat(body.shape[1]), object).replace("", "0")
    records = read_array(numbers(flat).reshape(body.shape), reading, labels, f"adjacency matrix {table.format}")
    records.notes += table.notes
    return records
