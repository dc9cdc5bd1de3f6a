"""Adjacency matrices in the binary files of MATLAB, NumPy and SciPy."""

import io
import zlib
from typing import Any

import numpy as np
from scipy import sparse

from hpcepi.errors import InputError
from hpcepi.files import expansion_limit
from hpcepi.network.building.records import Records
from hpcepi.network.options import Reading, check_size
from hpcepi.network.readers.formats.matrices import read_array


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
