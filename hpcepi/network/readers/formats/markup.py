"""Reading GraphML and GEXF.

networkx refuses mixed directions and newer namespaces, and loses defaults and subgraphs.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd

from hpcepi.errors import InputError
from hpcepi.network.building.records import Records
from hpcepi.network.options import Reading
from hpcepi.network.readers.formats.graphs import Graph, Link, graph_records
from hpcepi.network.stamps import are_open, read_spells, read_stamps

TIME_ATTRIBUTES = {"start", "startopen", "end", "endopen", "timestamp", "timestamps", "intervals"}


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


def _edges(graph: Element, directed: bool) -> Iterator[tuple[Element, bool]]:
    """Yield the edges of a GraphML graph and of all nested in it, each with its graph's default direction."""
    directed = graph.get("edgedefault", "directed" if directed else "") == "directed"
    yield from ((edge, directed) for edge in graph.findall("edge"))
    for inner in graph.findall("*/graph"):
        yield from _edges(inner, directed)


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
    for edge, by_default in _edges(top, False):
        one_way = edge.get("directed", "true" if by_default else "") in ("true", "1") or bool(reading.directed)
        graph.links.append(Link(edge.attrib["source"], edge.attrib["target"], attributes(edge), one_way))
    return graph_records(graph, reading)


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
    records = graph_records(_with_spells(graph, top, reading), reading)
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
