"""networkx graphs, and the formats that networkx parses."""

import io
import re
from typing import Any

import numpy as np

from hpcepi.errors import InputError
from hpcepi.network.formats.guessing import WEIGHT_NAMES, plain
from hpcepi.network.options import Reading
from hpcepi.network.records import Records, checked_weights, unused_weight

GML_START = re.compile(r"^\s*graph\s*\[", re.MULTILINE)


def read_graph(graph: Any, reading: Reading, described: str = "networkx graph", named: bool = False) -> Records:
    """With `named`, people take their `label` attributes, provided that all have different ones."""
    labels = [str(node) for node in graph]
    if named:
        names = [str(label) for _, label in graph.nodes(data="label") if label not in (None, "")]
        labels = names if len(set(names)) == len(labels) else labels
    places = {node: i for i, node in enumerate(graph)}
    edges = list(graph.edges(data=True))
    pairs = np.array([(places[a], places[b]) for a, b, _ in edges], np.int64).reshape(-1, 2)
    records = Records(described, labels, pairs, graph.is_directed())
    attributes = sorted({str(name) for *_, data in edges for name in data})
    if reading.weight is None:
        likely = sorted((name for name in attributes if plain(name) in WEIGHT_NAMES), key=lambda name: name != "weight")
        records.notes += map(unused_weight, likely)
        records.likely_weight = likely[0] if likely else None
    elif edges and reading.weight not in attributes:
        known = ", ".join(map(repr, attributes)) or "none"
        raise InputError(f"--weight is {reading.weight!r}, but must name an attribute of the contacts: {known}.")
    else:
        given = [data.get(reading.weight) for *_, data in edges]
        records.weights = checked_weights(
            np.array([_number(value) for value in given]),
            lambda i: f"The contact from {labels[pairs[i, 0]]!r} to {labels[pairs[i, 1]]!r} weighs {given[i]!r}",
        )
    if reading.directed and not records.directed:  # networkx has forgotten which end came first
        records.pairs = np.concatenate([pairs, pairs[:, ::-1]])
        records.weights = None if records.weights is None else np.tile(records.weights, 2)
    return records


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return np.nan


def read_gml(text: str, reading: Reading) -> Records:
    import networkx as nx

    if reading.directed:
        text = GML_START.sub(r"\g<0> directed 1 ", re.sub(r"\bdirected\s+[01]\b", "", text, count=1), count=1)
    # networkx refuses repeated contacts unless the graph says that it may have them.
    text = GML_START.sub(r"\g<0> multigraph 1 ", re.sub(r"\bmultigraph\s+[01]\b", "", text, count=1), count=1)
    return read_graph(nx.parse_gml(text, label=None), reading, "GML", named=True)


def read_graphml(text: str, reading: Reading) -> Records:
    import networkx as nx

    return read_graph(nx.read_graphml(_xml(text, reading), force_multigraph=True), reading, "GraphML", named=True)


def read_gexf(text: str, reading: Reading) -> Records:
    import networkx as nx

    return read_graph(nx.read_gexf(_xml(text, reading)), reading, "GEXF", named=True)


def _xml(text: str, reading: Reading) -> io.BytesIO:
    if "<!ENTITY" in text:
        raise InputError("It declares XML entities, which can expand without limit and are not read. Remove them.")
    if reading.directed:
        text = re.sub(r"""\b(edgedefault|defaultedgetype|type)=["']undirected["']""", r'\1="directed"', text)
    return io.BytesIO(re.sub(r"^\s*<\?xml[^>]*>", "", text).encode())  # the text is decoded, whatever it declares
