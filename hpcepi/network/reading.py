"""The way in: any supported file or object becomes a `Network`."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from hpcepi.errors import InputError, one_of
from hpcepi.network import builtin
from hpcepi.network.files import File, decode, load_file
from hpcepi.network.formats import graphs, guessing, matrices, table
from hpcepi.network.graph import Network, largest_component
from hpcepi.network.options import Reading
from hpcepi.network.records import Records, build_network
from hpcepi.network.roster import add_roster


def _read_edges(text: str, reading: Reading) -> Records:
    parsed = table.parse_table(text)
    if not reading.format and reading.columns is None and guessing.matrix_margins(parsed.cells):
        return matrices.read_matrix_table(parsed, reading)
    table.take_header(parsed, reading.header)
    return table.read_edge_table(parsed, reading)


# A format has a reader of text or a reader of bytes.
TEXT_READERS: dict[str, Callable[[str, Reading], Records]] = {
    "edges": _read_edges,
    "matrix": lambda text, reading: matrices.read_matrix_table(table.parse_table(text), reading),
    "mtx": matrices.read_matrix_market,
    "metis": matrices.read_metis,
    "gml": graphs.read_gml,
}
BINARY_READERS: dict[str, Callable[[bytes, Reading], Records]] = {"mat": matrices.read_matlab}
SUFFIXES = {".mtx": "mtx", ".graph": "metis", ".metis": "metis"}


def load_network(source: Any, reading: Reading) -> Network:
    if isinstance(source, Network):
        if replace(reading, people=None, largest_component=False) != Reading():
            raise InputError("A Network has already been read. Give the reading options to read_network instead.")
        network = source
    elif isinstance(source, str | os.PathLike):
        try:
            network = _load_named(os.fspath(source), reading)
        except InputError as error:
            raise InputError(f"{os.fspath(source)}: {error}") from None
    else:
        network = build_network(_read_object(source, reading), reading, {})
    if reading.people is not None:
        network = add_roster(network, reading.people)
    return largest_component(network) if reading.largest_component else network


def _load_named(name: str, reading: Reading) -> Network:
    if name != "-" and not os.path.exists(name):
        if not builtin.is_builtin(name):
            raise InputError(f"There is no such file. Check the path, or use a built-in network: {builtin.USAGE}.")
        return build_network(builtin.read_builtin(name, reading), reading, {"name": name})
    file = load_file(Path(name))
    return build_network(_read_file(file, reading), reading, {"name": name, "sha256": file.sha256})


def _read_file(file: File, reading: Reading) -> Records:
    kind = reading.format and one_of("--format", reading.format, [*TEXT_READERS, *BINARY_READERS])
    if not kind and file.content.startswith(b"MATLAB "):
        kind = "mat"
    text = "" if kind in BINARY_READERS else decode(file.content)
    kind = kind or _text_format(text[: 2**16], file.suffix)
    if kind not in ("edges", "matrix") and (reading.columns is not None or reading.header is not None):
        raise InputError(f"--columns and --header are for edge lists, and this is {kind}. Drop them, or set --format.")
    return BINARY_READERS[kind](file.content, reading) if kind in BINARY_READERS else TEXT_READERS[kind](text, reading)


def _text_format(head: str, suffix: str) -> str:
    if matrices.BANNER.match(head):
        return "mtx"
    if graphs.GML_START.search(head):
        return "gml"
    if (
        head.lstrip()
        .lower()
        .startswith(("<?xml", "<!doctype", "<html", "<graphml", "<gexf", "*vertices", "*network", "{"))
    ):
        raise InputError("This format is not read. Save the contacts as an edge list.")
    return SUFFIXES.get(suffix, "edges")


def _read_object(source: Any, reading: Reading) -> Records:
    if isinstance(source, pd.DataFrame):
        return table.read_edge_table(table.frame_table(source), reading)
    if isinstance(source, np.ndarray) or sparse.issparse(source):
        return matrices.read_array(source, reading)
    import networkx as nx

    if isinstance(source, nx.Graph):
        return graphs.read_graph(source, reading)
    raise InputError(
        f"The network is a {type(source).__name__}, but must be a Network, a path, a networkx graph, "
        "a SciPy or NumPy matrix, or a pandas edge table."
    )
