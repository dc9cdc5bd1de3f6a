"""Reading graphs that have attributes on their people and contacts: networkx, GML, JSON, GDF, GraphML and GEXF.

GraphML and GEXF are parsed here, since networkx refuses mixed directions and newer namespaces, and loses defaults and
subgraphs.
"""

import csv
import json
import re
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd

from hpcepi.errors import InputError
from hpcepi.network.building.records import Records, checked_weights, unused_weight
from hpcepi.network.building.weights import PossibleWeight, names_weight, suggests_weight
from hpcepi.network.options import Reading
from hpcepi.network.readers.names import WEIGHT_NAMES, plain
from hpcepi.network.stamps import Stamps, are_open, read_spells, read_stamps

GML_START = re.compile(r"^[ \t]*graph\s*\[", re.MULTILINE)
GDF_START = re.compile(r"\s*nodedef>", re.IGNORECASE)
JSON_START = re.compile(r'\s*\{\s*"')
TIME_ATTRIBUTES = {"start", "startopen", "end", "endopen", "timestamp", "timestamps", "intervals"}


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


def _graph_records(graph: Graph, reading: Reading) -> Records:
    """Return a graph's records, with its people's attributes and any weights that were asked for."""
    nodes = dict(graph.nodes)
    nodes.update((end, {}) for link in graph.links for end in link[:2] if end not in graph.nodes)
    labels, used = [str(node) for node in nodes], ""
    for attribute in reversed(graph.naming):
        names = [_text(attributes.get(attribute)) for attributes in nodes.values()]
        if all(names) and len(set(names)) == len(names):
            labels, used = names, attribute
    positions = {node: i for i, node in enumerate(nodes)}
    pairs = np.array([(positions[link.source], positions[link.target]) for link in graph.links], np.int64)
    records = Records(graph.format, labels, pairs.reshape(-1, 2), graph.directed, stamps=graph.stamps)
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


def read_networkx(
    given: Any, reading: Reading, described: str = "networkx graph", naming: tuple[str, ...] = ()
) -> Records:
    links = [Link(a, b, attributes, given.is_directed()) for a, b, attributes in given.edges(data=True)]
    return _graph_records(Graph(described, dict(given.nodes(data=True)), links, given.is_directed(), naming), reading)


def read_gml(text: str, reading: Reading) -> Records:
    import networkx as nx

    if reading.directed:
        text = GML_START.sub(r"\g<0> directed 1 ", re.sub(r"\bdirected\s+[01]\b", "", text, count=1), count=1)
    # networkx refuses repeated contacts unless the graph says that it may have them, and takes 1e-05 for 1.
    text = GML_START.sub(r"\g<0> multigraph 1 ", re.sub(r"\bmultigraph\s+[01]\b", "", text, count=1), count=1)
    text = re.sub(
        r'"[^"]*"|(?<=\s)([-+]?\d+)(?=[eE][-+]?\d)', lambda match: f"{match[1]}.0" if match[1] else match[0], text
    )
    return read_networkx(nx.parse_gml(text, label=None), reading, "GML", ("label", "name"))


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
    return _graph_records(graph, reading)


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
    return _graph_records(graph, reading)


def _graph_element(text: str) -> tuple[Element, Element]:
    """Return the document and its first graph, without namespaces."""
    if "<!ENTITY" in text:
        raise InputError("It declares XML entities, which can expand without limit and are not read. Remove them.")
    root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))  # the text is decoded, whatever it declares
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if (graph := root.find("graph")) is None:
        raise InputError("It holds no <graph>.")
    return root, graph


def _graphml_edges(graph: Element, directed: bool) -> Iterator[tuple[Element, bool]]:
    """Yield the edges of a GraphML graph and of all nested in it, each with its graph's default direction."""
    directed = graph.get("edgedefault", "directed" if directed else "") == "directed"
    yield from ((edge, directed) for edge in graph.findall("edge"))
    for inner in graph.findall("*/graph"):
        yield from _graphml_edges(inner, directed)


def read_graphml(text: str, reading: Reading) -> Records:
    root, top = _graph_element(text)
    if top.find(".//hyperedge") is not None:
        raise InputError("It has hyperedges, which are not read. Save them as people and places, for --two-mode.")
    keys = {key.get("id"): key for key in root.findall("key") if "attr.name" in key.attrib}

    def attributes(element: Element) -> dict[str, str]:
        applicable = [key for key in keys.values() if key.get("for", "all") in (element.tag, "all")]
        values = {key.attrib["attr.name"]: key.findtext("default") for key in applicable}
        for data in element.findall("data"):
            if data.get("key") in keys:
                values[keys[data.get("key")].attrib["attr.name"]] = data.text
            elif (label := data.find(".//NodeLabel")) is not None:  # yEd's
                values["label"] = label.text
        return {name: value for name, value in values.items() if value is not None}

    graph = Graph("GraphML", directed=top.get("edgedefault") == "directed")
    graph.nodes = {node.attrib["id"]: attributes(node) for node in top.iter("node")}
    if list(graph.nodes) == [f"n{number}" for number in range(len(graph.nodes))]:  # as igraph numbers them
        graph.naming = ("label", "name")
    for edge, by_default in _graphml_edges(top, False):
        one_way = edge.get("directed", "true" if by_default else "") in ("true", "1") or bool(reading.directed)
        graph.links.append(Link(edge.attrib["source"], edge.attrib["target"], attributes(edge), one_way))
    return _graph_records(graph, reading)


def read_gexf(text: str, reading: Reading) -> Records:
    _, top = _graph_element(text)
    declared = {
        (group.get("class"), attribute.get("id")): attribute
        for group in top.findall("attributes")
        for attribute in group.iter("attribute")
    }

    def attributes(element: Element) -> dict[str, str]:
        titles = {
            key: attribute.get("title", key) for (kind, key), attribute in declared.items() if kind == element.tag
        }
        values = {titles[key]: declared[element.tag, key].findtext("default") for key in titles}
        for value in element.findall("attvalues/attvalue"):
            key = value.get("for", value.get("id"))
            values[titles.get(key, key)] = value.get("value")
        values |= {name: element.attrib[name] for name in ("label", "weight") if name in element.attrib}
        return {str(name): value for name, value in values.items() if value is not None}

    default_type = top.get("defaultedgetype", "undirected")
    graph = Graph("GEXF", directed=default_type == "directed")
    graph.nodes = {node.attrib["id"]: attributes(node) for node in top.iter("node")}
    for edge in top.iter("edge"):
        kind = edge.get("type", default_type)
        one_way = kind == "directed" or (kind == "undirected" and bool(reading.directed))
        graph.links.append(Link(edge.attrib["source"], edge.attrib["target"], attributes(edge), one_way))
    if reading.weight == "weight":  # the format's default
        for link in graph.links:
            link.attributes.setdefault("weight", "1")
    has_durations = any("duration" in link.attributes for link in graph.links)
    by_duration = reading.weight == "duration" and not has_durations and top.get("mode") == "dynamic"
    reading = replace(reading, weight=None) if by_duration else reading
    records = _graph_records(_with_spells(graph, top, reading), reading)
    if by_duration and ((stamps := records.known_stamps()) is None or stamps.ends is None):
        raise InputError("--weight is 'duration', but the edges of this GEXF have no spells. Drop it.")
    return replace(records, weighs_spells=by_duration)


def _with_spells(graph: Graph, top: Element, reading: Reading) -> Graph:
    """Return a dynamic GEXF's graph with a link for each spell of each edge.

    An edge that gives no start is there from the first time, and one with no end stays.
    """
    spells = [_spells_of(edge) for edge in top.iter("edge")]
    if not any(spells):
        is_dynamic = any(TIME_ATTRIBUTES & element.attrib.keys() for group in top for element in group.iter())
        fault = "This GEXF has times only on its nodes or attributes, which are not read. Give its edges their spells."
        return replace(graph, stamps=fault if is_dynamic else None)
    if reading.weight is not None and max(map(len, spells)) > 1:
        return replace(graph, stamps="This GEXF has one weight for several spells of an edge. Drop --weight.")
    spells = [edge_spells or [("", "")] for edge_spells in spells]
    links = [link for link, edge_spells in zip(graph.links, spells, strict=True) for _ in edge_spells]
    texts = pd.DataFrame(
        [spell for edge_spells in spells for spell in edge_spells], range(1, len(links) + 1), ["start", "end"], object
    )
    try:
        given = pd.concat([texts.start, texts.end])
        given = given[~are_open(given)]
        first = given.iloc[int(np.argmin(read_stamps(given, "", reading).starts))]
        stamps = read_spells(texts.start.mask(are_open(texts.start), first), texts.end, "", reading)
    except InputError as error:
        return replace(graph, stamps=re.sub(r"^Line", "In this GEXF, spell", str(error)))
    if stamps.ends is not None and (stamps.ends < stamps.starts).any():
        return replace(graph, stamps="A spell of this GEXF ends before it starts. Correct it.")
    kept, stamps = (stamps._replace(ends=None) if texts.start.equals(texts.end) else stamps).within(reading)
    return replace(graph, links=list(compress(links, kept)), stamps=stamps.taking(kept))


def _spells_of(edge: Element) -> list[tuple[str, str]]:
    """List the start and end of each of an edge's spells, as text, with "" for one that is not given."""
    spells = []
    for element in [*edge.findall("spells/spell"), *edge.findall("slices/slice")] or [edge]:
        times = {
            name: text.replace("-Infinity", "") for name, text in element.attrib.items() if name in TIME_ATTRIBUTES
        }
        moments = re.findall(r"[^<>\[\],;\s]+", times.get("timestamps", times.get("timestamp", "")))
        spells += [(moment, moment) for moment in moments]
        spells += re.findall(r"\[\s*([^,\]]*?)\s*,\s*([^\]]*?)\s*\]", times.get("intervals", ""))
        limits = times.get("start", times.get("startopen", "")), times.get("end", times.get("endopen", ""))
        spells += [limits] if any(limits) else []
    return spells
