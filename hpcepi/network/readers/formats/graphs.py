"""Reading graphs that have attributes on their people and contacts: networkx graphs, GML, node-link JSON and GDF."""

import csv
import json
import re
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hpcepi.errors import InputError
from hpcepi.network.building.records import Records, checked_weights, unused_weight
from hpcepi.network.building.weights import PossibleWeight, names_weight, suggests_weight
from hpcepi.network.options import Reading
from hpcepi.network.readers.names import WEIGHT_NAMES, plain
from hpcepi.network.stamps import Stamps

GML_START = re.compile(r"^[ \t]*graph\s*\[", re.MULTILINE)
GDF_START = re.compile(r"\s*nodedef>", re.IGNORECASE)


class Link(NamedTuple):
    source: Hashable
    target: Hashable
    attributes: dict[str, Any]
    one_way: bool


@dataclass
class Graph:
    """A graph with attributes, as any of the formats that have them is parsed."""

    format: str
    nodes: dict[Hashable, dict[str, Any]] = field(default_factory=dict)
    links: list[Link] = field(default_factory=list)
    directed: bool = False  # even if it has no links
    naming: tuple[str, ...] = ("label",)  # attributes that serve as labels, if everyone's value differs
    stamps: Stamps | str | None = None  # of the links


def graph_records(graph: Graph, reading: Reading) -> Records:
    """Return a graph's records, with its people's attributes and any weights that were asked for."""
    nodes = dict(graph.nodes)
    nodes.update((end, {}) for link in graph.links for end in link[:2] if end not in graph.nodes)
    labels, used = [str(node) for node in nodes], ""
    for attribute in reversed(graph.naming):
        names = [_text(attributes.get(attribute)) for attributes in nodes.values()]
        if all(names) and len(set(names)) == len(names):
            labels, used = names, attribute
    positions = {node: i for i, node in enumerate(nodes)}
    pairs = np.array([(positions[link.source], positions[link.target]) for link in graph.links], np.int64).reshape(
        -1, 2
    )
    records = Records(graph.format, labels, pairs, graph.directed, stamps=graph.stamps)
    for name in dict.fromkeys(name for attributes in nodes.values() for name in attributes if name != used):
        if any(texts := [_text(attributes.get(name)) for attributes in nodes.values()]) and texts != labels:
            records.attributes[str(name)] = texts
    sides = records.attributes.get("bipartite") or records.attributes.get("type", [])  # networkx's, and igraph's
    if reading.two_mode and {side.lower() for side in sides} in ({"0", "1"}, {"false", "true"}):
        records.places = np.array([side.lower() in ("1", "true") for side in sides])
    elif "bipartite" in records.attributes and reading.two_mode is None:
        records.doubts.append(
            "It is marked bipartite. If one side is places, add --two-mode. If both are people, add --one-mode."
        )
    _add_weights(records, graph.links, reading)
    return records.with_one_way(np.array([link.one_way for link in graph.links], bool), reading.directed)


def _text(value: Any) -> str:
    """Return an attribute's value as text, or "" if it is missing or is no single value."""
    if isinstance(value, float):
        return "" if np.isnan(value) else str(int(value)) if value.is_integer() else str(value)
    return "" if value is None or isinstance(value, dict | list | set | np.ndarray) else str(value)


def _add_weights(records: Records, links: list[Link], reading: Reading) -> None:
    attributes = sorted({str(name) for link in links for name in link.attributes})
    if reading.weight is None:
        likely = sorted((name for name in attributes if plain(name) in WEIGHT_NAMES), key=lambda name: name != "weight")
        records.notes += map(unused_weight, likely)
        records.flux = PossibleWeight(likely[0], repr(likely[0]), True) if likely else None
        for name in filter(suggests_weight, attributes):
            values = np.array([_number(link.attributes.get(name, 1)) for link in links])
            if (values != 1).any():
                possible = PossibleWeight(name, repr(name), names_weight(name), not np.isnan(values).all())
                records.possible_weights.append(possible)
    elif links and reading.weight not in attributes:
        known = ", ".join(map(repr, attributes)) or "none"
        raise InputError(f"--weight is {reading.weight!r}, but must name an attribute of the contacts: {known}.")
    else:
        given = [link.attributes.get(str(reading.weight)) for link in links]
        records.weights = checked_weights(
            np.array([_number(value) for value in given]),
            lambda i: f"The contact {records.pair_text(i)} weighs {given[i]!r}",
        )


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return np.nan


def _from_networkx(given: Any, described: str, naming: tuple[str, ...]) -> Graph:
    links = [Link(a, b, attributes, given.is_directed()) for a, b, attributes in given.edges(data=True)]
    return Graph(described, dict(given.nodes(data=True)), links, given.is_directed(), naming)


def read_networkx(given: Any, reading: Reading, described: str = "networkx graph") -> Records:
    return graph_records(_from_networkx(given, described, ()), reading)


def read_gml(text: str, reading: Reading) -> Records:
    import networkx as nx

    if reading.directed:
        text = GML_START.sub(r"\g<0> directed 1 ", re.sub(r"\bdirected\s+[01]\b", "", text, count=1), count=1)
    # networkx refuses repeated contacts unless the graph says that it may have them, and takes 1e-05 for 1.
    text = GML_START.sub(r"\g<0> multigraph 1 ", re.sub(r"\bmultigraph\s+[01]\b", "", text, count=1), count=1)
    text = re.sub(
        r'"[^"]*"|(?<=\s)([-+]?\d+)(?=[eE][-+]?\d)', lambda match: f"{match[1]}.0" if match[1] else match[0], text
    )
    return graph_records(_from_networkx(nx.parse_gml(text, label=None), "GML", ("label", "name")), reading)


def read_node_link(text: str, reading: Reading) -> Records:
    """Read node-link JSON, as networkx and D3 write it. A node without an `id` is known by its position."""
    given = json.loads(text)
    links = next((given[key] for key in ("edges", "links") if key in given), None) if isinstance(given, dict) else None
    if links is None or "nodes" not in given:
        raise InputError("This JSON has no lists of `nodes` and of `edges` or `links`. Save the contacts as CSV.")

    def node(value: Any) -> Hashable:
        return tuple(map(node, value)) if isinstance(value, list) else str(value) if isinstance(value, dict) else value

    directed = bool(given.get("directed")) or bool(reading.directed)
    graph = Graph("node-link JSON", directed=directed, naming=())
    for position, attributes in enumerate(given["nodes"]):
        graph.naming = graph.naming if "id" in attributes else ("name", "label")
        graph.nodes[node(attributes.pop("id", position))] = attributes
    graph.links = [Link(node(link.pop("source")), node(link.pop("target")), link, directed) for link in links]
    if strangers := [end for link in graph.links for end in link[:2] if end not in graph.nodes]:
        raise InputError(f"A contact names {strangers[0]!r}, which is the id of no node. Correct it.")
    return graph_records(graph, reading)


def read_gdf(text: str, reading: Reading) -> Records:
    """Read GUESS's and Gephi's format: a table of nodes and then one of edges, with a type after each column's name."""
    graph, header, of_nodes = Graph("GDF"), list[str](), True
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if defined := re.match(r"(node|edge)def>(.*)", line, re.IGNORECASE):
            of_nodes = defined[1].lower() == "node"
            header = [column.strip().partition(" ")[0].strip("'\"") for column in defined[2].split(",")]
        elif line:
            quote = "'" if re.search(r"(^|,)\s*'", line) else '"'
            fields = [cell.strip() for cell in next(csv.reader([line], quotechar=quote, skipinitialspace=True))]
            keys = 1 if of_nodes else 2
            if not keys <= len(fields) <= len(header) or not all(fields[:keys]):
                raise InputError(f"Line {number} does not fit the columns that are defined above it. Correct it.")
            attributes = dict(zip(header[keys:], fields[keys:], strict=False))
            if of_nodes:
                graph.nodes[fields[0]] = attributes
            else:
                one_way = attributes.get("directed", "").lower() == "true" or bool(reading.directed)
                graph.links.append(Link(fields[0], fields[1], attributes, one_way))
    return graph_records(graph, reading)
