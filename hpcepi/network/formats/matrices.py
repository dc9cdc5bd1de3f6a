"""Networks given as matrices: arrays, MatrixMarket, MATLAB and METIS."""

import io
import re
import zlib
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from hpcepi.errors import InputError
from hpcepi.network.files import expansion_limit
from hpcepi.network.formats.edges import read_edge_table
from hpcepi.network.formats.guessing import matrix_margins
from hpcepi.network.formats.table import Table, numbers, parse_table, take_header
from hpcepi.network.options import Reading, check_size
from hpcepi.network.records import Records, checked_weights, unused_weight

BANNER = re.compile(r"\s*%+ *MatrixMarket(.*)", re.IGNORECASE)


def _numbered(people: int, first: int) -> list[str]:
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


def _entries(described: str, labels: list[str], pairs: np.ndarray, values: np.ndarray, reading: Reading) -> Records:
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
    labels = _numbered(matrix.shape[0], labels) if isinstance(labels, int) else labels
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)  # damaged indices would be followed out of bounds
    entries = sparse.coo_array(matrix if sparse.issparse(matrix) else np.asarray(matrix, float))
    return _entries(described, labels, np.stack(entries.coords, axis=1), entries.data, reading)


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


def _check_matlab(content: bytes) -> None:
    """Hold a version 5 file's compressed variables to the limit on expansion, before SciPy expands them."""
    order: Any = "little" if content[126:128] == b"IM" else "big"
    position, room = 128, expansion_limit(len(content))
    while position + 8 <= len(content):
        kind, length = (int.from_bytes(content[start : start + 4], order) for start in (position, position + 4))
        stream, rest = zlib.decompressobj(), content[position + 8 : position + 8 + length] if kind == 15 else b""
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
    """A sparse matrix from SciPy's `save_npz`, or a dense one from NumPy's `savez` or `save`."""
    loaded = np.load(io.BytesIO(content), allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return read_array(loaded, reading, 0, "NumPy matrix")
    if "format" not in loaded:
        return _only_square(dict(loaded), reading, 0, "NumPy")
    check_size(int(loaded["shape"].max()))
    return read_array(sparse.load_npz(io.BytesIO(content)), reading, 0, "SciPy matrix")


def _only_square(variables: dict[str, Any], reading: Reading, first: int, maker: str) -> Records:
    square = [
        name for name, v in variables.items() if v.ndim == 2 and v.shape[0] == v.shape[1] > 1 and v.dtype.kind in "biuf"
    ]
    if len(square) != 1:
        raise InputError(
            f"It holds {len(square)} square matrices among its variables ({', '.join(variables)}). "
            "Save the adjacency matrix alone."
        )
    return read_array(variables[square[0]], reading, first, f"{maker} matrix {square[0]}")


def read_matrix_market(text: str, reading: Reading) -> Records:
    """MatrixMarket as it is published: the banner may be malformed, and it and the size line may be missing."""
    banner = BANNER.match(text)
    words = banner[1].lower().split() if banner else []
    if "array" in words or "complex" in words:
        raise InputError("Only real MatrixMarket files in coordinate form are read. Save it as a sparse matrix.")
    table = parse_table(text)
    size, body = list(table.cells.iloc[0]), table.cells.iloc[1:]
    valued = body.shape[1] > 2 and (body[2] != "").any()
    square = len(size) == 3 and all(map(str.isdecimal, size)) and size[0] == size[1]
    if not (square and (banner or not valued or int(size[2]) == len(body))):
        if banner and len(size) == 3 and size[2] and (not valued or size[2] == str(len(body))):
            raise InputError(f"Its size line is {' '.join(size)!r}, but a network's matrix must be square.")
        take_header(table, None)
        return read_edge_table(table, reading)
    people = int(size[0])
    check_size(people, int(size[2]))
    if int(size[2]) != len(body):
        raise InputError(f"Its size line promises {size[2]} entries, but {len(body)} follow. Is it truncated?")
    ends = np.stack([numbers(body[0]), numbers(body[1])], axis=1)
    inside = ((ends >= 1) & (ends <= people) & (ends == np.floor(ends))).all(axis=1)
    if not inside.all():
        if banner:
            raise InputError(f"Line {body.index[~inside][0]} must hold two numbers from 1 to {people}. Correct it.")
        note = f"The first line was skipped as a size line; it declares {people:,} people."
        return read_edge_table(Table(body, table.format, notes=[note]), reading)
    pairs, values = ends.astype(np.int64) - 1, np.ones(len(body))
    if valued:
        values = numbers(body[2])
        checked = values if reading.weight is not None else np.abs(values)
        checked_weights(checked, lambda i: f"Line {body.index[i]} has the weight {body[2].iloc[i]!r}")
    if "general" not in words and not (reading.directed and not banner):
        # Some symmetric files list both triangles; then there is nothing to mirror.
        listed = pd.MultiIndex.from_arrays(pairs.T)
        lone = ~pd.MultiIndex.from_arrays(pairs.T[::-1]).isin(listed)
        pairs, values = np.concatenate([pairs, pairs[lone, ::-1]]), np.concatenate([values, values[lone]])
    return _entries("MatrixMarket", _numbered(people, 1), pairs, values, reading)


def is_metis(text: str) -> bool:
    """Whether text of any name has a METIS header, as many lines as that declares, and the contacts to match."""
    header = re.match(r"(?:%.*\n)*[ \t]*(\d+)(?:[ \t]+\d+){1,3}[ \t]*\n", text)
    if not header or not 0 <= text.count("\n", header.end()) + 1 - int(header[1][:20]) <= 2:
        return False
    try:
        return len(read_metis(text, Reading()).pairs) > 0
    except InputError:
        return False


def read_metis(text: str, reading: Reading) -> Records:
    """A line `people contacts [flags [weights per person]]`, then one line of neighbours for each person."""
    lines = [(number, line) for number, line in enumerate(text.lstrip().split("\n"), 1) if not line.startswith("%")]
    header = lines[0][1].split() if lines else []
    if not 2 <= len(header) <= 4 or not all(map(str.isdecimal, header)):
        raise InputError("A METIS file starts with its numbers of people and contacts. Set --format if it is not one.")
    people, contacts = int(header[0]), int(header[1])
    check_size(people, contacts)
    sized, weighed, valued = (flag == "1" for flag in (header[2] if len(header) > 2 else "").zfill(3)[-3:])
    skip = sized + weighed * (int(header[3]) if len(header) > 3 else 1)
    tails: list[int] = []
    heads: list[int] = []
    values: list[float] = []
    for person, (number, line) in enumerate(lines[1:]):
        words = line.split()[skip:]
        try:
            found = [int(word) - 1 for word in words[:: 1 + valued]]
            values += map(float, words[1::2]) if valued else [1.0] * len(found)
        except ValueError:
            found = [-1]
        tails += [person] * len(found)
        heads += found
        if found and (min(found) < 0 or max(person, *found) >= people or len(values) != len(heads)):
            raise InputError(f"Line {number} must list neighbours from 1 to {people}. Set --format if it is not METIS.")
    if len(heads) != 2 * contacts:
        raise InputError(
            f"Its first line promises {contacts:,} contacts, but {len(heads) / 2:,g} follow. Is it truncated?"
        )
    pairs = np.array([tails, heads], np.int64).T
    records = _entries("METIS", _numbered(people, 1), pairs, np.array(values), reading)
    if records.directed:
        raise InputError("Some contacts are listed from one end only. Set --format if it is not METIS.")
    return records
