"""The times of a dynamic GEXF. An edge that gives no start is there from the first time, and with no end it stays."""

import re
from dataclasses import replace
from itertools import compress
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd

from hpcepi.errors import InputError
from hpcepi.network.options import Reading
from hpcepi.network.readers.graphs import Graph
from hpcepi.network.stamps import are_open, read_spells, read_stamps

LIMITS = {"start", "startopen", "end", "endopen", "timestamp", "timestamps", "intervals"}


def with_spells(graph: Graph, top: Element, reading: Reading) -> Graph:
    """The graph with a link for each spell of each edge."""
    spells = [_spells_of(edge) for edge in top.iter("edge")]
    if not any(spells):
        is_dynamic = any(LIMITS & element.attrib.keys() for group in top for element in group.iter())
        fault = "This GEXF has times only on its nodes or attributes, which are not read. Give its edges their spells."
        return replace(graph, stamps=fault if is_dynamic else None)
    if reading.weight is not None and max(map(len, spells)) > 1:
        return replace(graph, stamps="This GEXF has one weight for several spells of an edge. Drop --weight.")
    spells = [own or [("", "")] for own in spells]
    links = [link for link, own in zip(graph.links, spells, strict=True) for _ in own]
    texts = pd.DataFrame([spell for own in spells for spell in own], range(1, len(links) + 1), ["start", "end"], object)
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
    found = []
    for element in [*edge.findall("spells/spell"), *edge.findall("slices/slice")] or [edge]:
        own = {name: text.replace("-Infinity", "") for name, text in element.attrib.items() if name in LIMITS}
        moments = re.findall(r"[^<>\[\],;\s]+", own.get("timestamps", own.get("timestamp", "")))
        found += [(moment, moment) for moment in moments]
        found += re.findall(r"\[\s*([^,\]]*?)\s*,\s*([^\]]*?)\s*\]", own.get("intervals", ""))
        limits = own.get("start", own.get("startopen", "")), own.get("end", own.get("endopen", ""))
        found += [limits] * any(limits)
    return found
