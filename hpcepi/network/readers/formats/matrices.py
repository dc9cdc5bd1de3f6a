"""Reading adjacency matrices: in memory, in delimited text, and in the files of MATLAB, NumPy and SciPy."""

import io
import re
import zlib
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from hpcepi.errors import InputError
from hpcepi.files import expansion_limit
from hpcepi.network.building.records import Records, checked_weights, unused_weight
from hpcepi.network.building.weights import PossibleWeight
from hpcepi.network.options import Reading, check_size
from hpcepi.network.readers import names
from hpcepi.network.readers.tables.table import TextTable
from hpcepi.network.readers.values import is_number, is_unknown, numbers
from hpcepi.notices import counted


def numbered_labels(people: int, first: int) -> list[str]:
    check_size(people)
    return list(map(str, range(first, first + people)))


def entry_weights(records: Records, values: np.ndarray, reading: Reading) -> None:
    """Take a format's one unnamed value for each record as its weight, if that was asked for."""
    if reading.weight is None:
        if (values != 1).any():
            records.notes.append(unused_weight("value"))
            records.flux = PossibleWeight("value", "its values", True)
            records.possible_weights = [PossibleWeight("value", "its values")]
    elif str(reading.weight).lower() in ("weight", "value", "3"):
        records.weights = checked_weights(values, lambda i: f"The entry {records.pair_text(i)} is {values[i]}")
    else:
        raise InputError(
            f"--weight is {reading.weight!r}, but this format has one value for each contact. Use --weight value."
        )


def entry_records(
    described: str, labels: list[str], pairs: np.ndarray, values: np.ndarray, reading: Reading
) -> Records:
    """Return the records of a matrix's entries. They are directed unless it equals its transpose."""
    present = values != 0
    pairs, values = pairs[present], values[present].astype(float)
    records = Records(described, labels, pairs)
    if np.isnan(values).any():
        pair = records.pair_text(int(np.argmax(np.isnan(values))))
        raise InputError(f"The entry {pair} is no number. Write 0 for no contact.")
    entry_weights(records, values, reading)
    used = np.ones(len(pairs)) if records.weights is None else records.weights
    matrix = sparse.csr_array((used, tuple(pairs.T)), shape=(len(labels), len(labels)))
    records.directed = bool((matrix != matrix.T).nnz)
    return records if records.directed or reading.directed else records.taking(pairs[:, 0] <= pairs[:, 1])


def incidence_records(
    described: str, people: list[str], places: list[str], pairs: np.ndarray, values: np.ndarray, reading: Reading
) -> Records:
    """Return the records of a matrix that has a row for each person and a column for each place."""
    check_size(len(people) + len(places))
    present = values != 0
    records = Records(described, people + places, pairs[present] + [0, len(people)])
    if reading.two_mode is False and not set(people).isdisjoint(places):
        records.labels = people + [f"column {place}" for place in places]
    records.places = np.arange(len(records.labels)) >= len(people)
    entry_weights(records, values[present].astype(float), reading)
    return records


def read_array(matrix: Any, reading: Reading, labels: list[str] | int = 0, described: str = "matrix") -> Records:
    """Read a dense or sparse adjacency matrix, whose people have `labels` or are counted from that number."""
    is_square = matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1]
    if not (is_square or (matrix.ndim == 2 and reading.two_mode)) or matrix.dtype.kind not in "biuf":
        raise InputError(
            f"The matrix has shape {matrix.shape} and type {matrix.dtype}, but must be square and real. "
            "Pass a list of contacts as a pandas DataFrame. If it is people by places, add --two-mode."
        )
    labels = numbered_labels(matrix.shape[0], labels) if isinstance(labels, int) else labels
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)  # damaged indices would be followed out of bounds
    entries = sparse.coo_array(matrix if sparse.issparse(matrix) else np.asarray(matrix, float))
    pairs = np.stack(entries.coords, axis=1)
    if reading.two_mode:
        return incidence_records(described, labels, numbered_labels(matrix.shape[1], 1), pairs, entries.data, reading)
    return entry_records(described, labels, pairs, entries.data, reading)


class Margins(NamedTuple):
    """Which names stand around a matrix in a table."""

    top: bool  # whether it has a row of names
    side: bool  # whether it has a column of names
    by_place: bool = False  # whether its columns are places


def _is_blank(text: str) -> bool:
    return is_unknown(text) or text in ("x", "X", "—")


def _is_nothing(text: str) -> bool:
    return not text.strip("0.,") or _is_blank(text)


def _as_r_spells(name: str) -> str:
    """Return a name in a form that R's changes to column names leave alone.

    R makes X101 of 101 and Ann.Lee of Ann Lee, and calls unnamed columns V1, V2 and so on.
    """
    return re.sub(r"\W", ".", re.sub(r"^[XV](?=\d)", "", name))


def find_margins(table: TextTable) -> Margins | None:
    """Return the margins if the table is a matrix: square, or with names down its side and mostly 0 and 1."""
    rows, width = table.cells.shape
    if width < 3 or rows < 2:
        return None
    if not 0 <= rows - width + 1 <= 2:
        return _incidence_margins(table)
    cells = table.cells.to_numpy(object)
    is_header = names.named_people(list(cells[0])) or all(map(names.is_known, cells[0]))
    if width < 6 and is_header and len(set(cells[0]) & set(cells[1:, 0])) < 2:
        return None
    for top, side in ((True, True), (False, False), (True, False), (False, True)):
        body = cells[int(top) :, int(side) :]
        if body.shape[0] != body.shape[1] or not all(is_number(v) or _is_blank(v) for v in set(body.ravel())):
            continue
        if top and side:
            across, down = (set(map(_as_r_spells, margin)) for margin in (cells[0, 1:], cells[1:, 0]))
            if across == down and len(across) == len(body) and not (across == {"0", "1"} and cells[0, 0]):
                return Margins(True, True)
        elif any(map(is_number, set(body.ravel()))) and (len(body) > 12 or all(map(_is_nothing, body.diagonal()))):
            return Margins(top, side)
    return _incidence_margins(table)


def _incidence_margins(table: TextTable) -> Margins | None:
    """Return the margins if the table looks like people by places, with a tick for each visit."""
    cells = table.cells.iloc[:2000].to_numpy(object)
    header, side, body = list(cells[0]), list(cells[1:, 0]), cells[1:, 1:]
    measured = names.MEASURES | names.TIMES
    if names.named_people(header) or any(names.says(name, measured) for name in header) or len(set(side)) < len(side):
        return None
    if any(map(is_number, header[1:])) and header[0]:
        return None
    if not all(is_number(text) or _is_blank(text) for text in set(body.ravel())) or not all(header[1:]):
        return None
    ticks = np.isin(body, ["0", "1", "0.0", "1.0", "", "NA", "x", "X"])
    is_sparse = ticks.mean() > 0.8 and ticks.mean(axis=0).min() > 0.5 and body.size > 4
    return Margins(True, True, by_place=True) if is_sparse else None


def _are_age_bands(labels: list[str]) -> bool:
    """Return whether the labels are like `0-4`, `[5,10)` and `75+`, each beginning where the last one ended."""
    bands = [re.fullmatch(r"\D*(\d+)(?:\D+(\d+))?\D*", label) for label in labels]
    limits = [(int(band[1]), int(band[2] or 0)) for band in bands if band]
    follow_on = all(low < high and 0 <= start - high <= 1 for (low, high), (start, _) in pairwise(limits))
    return len(limits) == len(labels) > 2 and follow_on


def read_matrix_table(table: TextTable, reading: Reading) -> Records:
    """Read a matrix in delimited text, with or without names. An empty cell is no contact, and nor is `NA`."""
    rows, columns = table.cells.shape
    margins = find_margins(table)
    if margins is None and reading.two_mode:
        named = not all(map(is_number, table.cells.iloc[0])) if reading.header is None else reading.header
        margins = Margins(named, named, by_place=True)
    elif margins is None:
        margins = Margins(
            rows > columns or bool(reading.header), columns > rows or (rows == columns and bool(reading.header))
        )
    top, side, by_place = margins
    by_place = bool(reading.two_mode) or (by_place and not (rows == columns and reading.format == "matrix"))
    cells = table.cells.astype(object)
    body = cells.iloc[int(top) :, int(side) :]
    across, down = list(cells.iloc[0, int(side) :]) if top else [], list(cells.iloc[int(top) :, 0]) if side else []
    if not reading.exact_labels and _are_age_bands(across or down):
        raise InputError(
            f"Its labels, such as {(across or down)[0]!r}, are bands of age, so it is a mixing matrix, and not a "
            "network of people. If they really are people, add --exact-labels."
        )
    spelt = list(map(_as_r_spells, across)), list(map(_as_r_spells, down))
    if top and side and not by_place and sorted(spelt[0]) == sorted(spelt[1]):
        body, across = body.iloc[:, np.argsort(spelt[0])[np.argsort(np.argsort(spelt[1]))]], down
    flat = pd.Series(body.to_numpy().ravel(), body.index.repeat(body.shape[1]), object)
    blanks = {text: "1" if by_place and text in ("x", "X") else "0" for text in set(flat) if _is_blank(text)}
    values = numbers(flat.map(lambda text: blanks.get(text, text))).reshape(body.shape)
    if by_place:
        people, places = down or numbered_labels(len(body), 1), across or numbered_labels(body.shape[1], 1)
        pairs = np.argwhere(values != 0)
        records = incidence_records(f"matrix {table.format}", people, places, pairs, values[values != 0], reading)
    else:
        records = read_array(values, reading, across or down or 1, f"adjacency matrix {table.format}")
    unknown = body.isin([text for text in blanks if text]).sum(axis=1).to_numpy()
    if len(silent := np.flatnonzero(unknown >= max(body.shape[1] if by_place else body.shape[1] - 1, 2))):
        who = counted(len(silent), "person", "people")
        records.notes.append(f"{who} reported nothing, such as {records.labels[silent[0]]!r}: their rows are missing.")
    records.notes += table.notes
    records.doubts += table.doubts
    return records


def _check_matlab(content: bytes) -> None:
    """Hold a version 5 file's compressed variables to the limit on expansion, before SciPy expands them."""
    order: Any = "little" if content[126:128] == b"IM" else "big"
    position, room = 128, expansion_limit(len(content))
    while position + 8 <= len(content):
        kind, length = (int.from_bytes(content[start : start + 4], order) for start in (position, position + 4))
        stream = zlib.decompressobj()
        rest = content[position + 8 : position + 8 + length] if kind == 15 else b""
        while rest:
            room -= len(stream.decompress(rest, 2**24))
            rest = stream.unconsumed_tail
            if room < 0:
                raise InputError("Its content passes the limit on expansion. Save the matrix as sparse.")
        position += 8 + length


def read_matlab(content: bytes, reading: Reading) -> Records:
    from scipy.io import loadmat

    _check_matlab(content)
    try:
        variables = {name: value for name, value in loadmat(io.BytesIO(content)).items() if name[0] != "_"}
    except NotImplementedError:
        raise InputError("MATLAB's version 7.3 format is not read. Save it again with -v7.") from None
    for name, value in list(variables.items()):
        if value.dtype.names and "A" in value.dtype.names:  # the SuiteSparse collection's layout
            variables[f"{name}.A"] = value["A"].item()
    return _only_square(variables, reading, 1, "MATLAB")


def read_numpy(content: bytes, reading: Reading) -> Records:
    """Read a sparse matrix from SciPy's `save_npz`, or a dense one from NumPy's `savez` or `save`."""
    loaded = np.load(io.BytesIO(content), allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return read_array(loaded, reading, 0, "NumPy matrix")
    if "format" not in loaded:
        return _only_square(dict(loaded), reading, 0, "NumPy")
    check_size(int(loaded["shape"].max()))
    return read_array(sparse.load_npz(io.BytesIO(content)), reading, 0, "SciPy matrix")


def _only_square(variables: dict[str, Any], reading: Reading, first: int, maker: str) -> Records:
    """Read the one square matrix among a file's variables, with its people numbered from `first`."""
    square = [
        name for name, v in variables.items() if v.ndim == 2 and v.shape[0] == v.shape[1] > 1 and v.dtype.kind in "biuf"
    ]
    if len(square) != 1:
        raise InputError(
            f"It holds {len(square)} square matrices among its variables ({', '.join(variables)}). "
            "Save the adjacency matrix alone."
        )
    return read_array(variables[square[0]], reading, first, f"{maker} matrix {square[0]}")
