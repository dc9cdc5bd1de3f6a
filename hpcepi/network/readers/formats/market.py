"""Reading MatrixMarket's coordinate form."""

import re

import numpy as np
import pandas as pd

from hpcepi.errors import InputError
from hpcepi.network.building.records import Records, checked_weights
from hpcepi.network.options import Reading, check_size
from hpcepi.network.readers.edge_lists.edges import read_edge_table
from hpcepi.network.readers.formats.matrices import entry_records, incidence_records, numbered_labels
from hpcepi.network.readers.tables.table import TextTable, parse_table, take_header
from hpcepi.network.readers.values import numbers

BANNER = re.compile(r"\s*%+ *MatrixMarket(.*)", re.IGNORECASE)


def read_matrix_market(text: str, reading: Reading) -> Records:
    """Read MatrixMarket as it is published: the banner may be malformed, and it and the size line may be missing."""
    banner = BANNER.match(text)
    words = banner[1].lower().split() if banner else []
    if "array" in words or "complex" in words:
        raise InputError("Only real MatrixMarket files in coordinate form are read. Save it as a sparse matrix.")
    text = re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", text) if banner else text  # Fortran's exponents
    table = parse_table(text, reading)
    size, body = list(table.cells.iloc[0]), table.cells.iloc[1:]
    valued = body.shape[1] > 2 and (body[2] != "").any()
    is_size = len(size) == 3 and all(map(str.isdecimal, size))
    square = is_size and (size[0] == size[1] or bool(banner and reading.two_mode))
    if not (square and (banner or not valued or int(size[2]) == len(body))):
        if banner and len(size) == 3 and size[2] and (not valued or size[2] == str(len(body))):
            raise InputError(
                f"Its size line is {' '.join(size)!r}, but a network's matrix must be square. "
                "If it is people by places, add --two-mode."
            )
        take_header(table, None)
        return read_edge_table(table, reading)
    people = int(size[0])
    check_size(people, int(size[2]))
    if int(size[2]) != len(body):
        raise InputError(f"Its size line promises {size[2]} entries, but {len(body)} follow. Is it truncated?")
    ends = np.stack([numbers(body[0]), numbers(body[1])], axis=1)
    inside = ((ends >= 1) & (ends <= [people, int(size[1])]) & (ends == np.floor(ends))).all(axis=1)
    if not inside.all():
        if banner:
            raise InputError(f"Line {body.index[~inside][0]} must hold two numbers from 1 to {people}. Correct it.")
        note = f"The first line was skipped as a size line; it declares {people:,} people."
        return read_edge_table(TextTable(body, table.format, notes=[note]), reading)
    pairs, values = ends.astype(np.int64) - 1, np.ones(len(body))
    if valued:
        values = numbers(body[2])
        checked = values if reading.weight is not None else np.abs(values)
        checked_weights(checked, lambda i: f"Line {body.index[i]} has the weight {body[2].iloc[i]!r}")
    if reading.two_mode:
        rows, columns = (numbered_labels(int(count), 1) for count in size[:2])
        return incidence_records("MatrixMarket", rows, columns, pairs, values, reading)
    if "general" not in words and not (reading.directed and not banner):
        # Some symmetric files list both triangles; then there is nothing to mirror.
        listed = pd.MultiIndex.from_arrays(pairs.T)
        lone = ~pd.MultiIndex.from_arrays(pairs.T[::-1]).isin(listed)
        pairs = np.concatenate([pairs, pairs[lone, ::-1]])
        values = np.concatenate([values, values[lone]])
    return entry_records("MatrixMarket", numbered_labels(people, 1), pairs, values, reading)
