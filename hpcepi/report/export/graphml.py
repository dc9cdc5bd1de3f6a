"""The network with its scores, for Gephi."""

import re
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hpcepi.errors import InputError
from hpcepi.network.graph import Network
from hpcepi.report.common.frames import PAIR, edge_table, names_over, node_columns
from hpcepi.report.common.people import attribute_table
from hpcepi.report.export.units import Units

NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_graphml(result: xr.Dataset, network: Network, path: Path) -> None:
    import networkx as nx

    graph, units = nx.DiGraph() if network.directed else nx.Graph(), Units(result)
    graph.graph |= {} if result.attrs.get("complete", True) else {"complete": False}
    attributes = attribute_table(result).reindex(network.labels, fill_value="")
    scores = [
        units.stated_in(pd.DataFrame(node_columns(result, dimension), result[dimension].values))
        for dimension in ("node", "source")
        if dimension in result.dims
    ]
    contacts = units.stated_in(edge_table(result.drop_vars(names_over(result, PAIR)), network)).set_index(list(PAIR))
    people = attributes.assign(label=network.labels)
    for table in people, *scores, contacts:
        _check_texts(table)
    graph.add_nodes_from(people.to_dict("index").items())
    for table in scores:
        nx.set_node_attributes(graph, {label: _readable(row) for label, row in table.to_dict("index").items()})
    graph.add_edges_from((a, b, _readable(row)) for (a, b), row in contacts.to_dict("index").items())
    nx.write_graphml(graph, path)


def _readable(row: dict[str, Any]) -> dict[str, Any]:
    """Values that are not finite are left out, since Gephi cannot read them as numbers."""
    return {name: value for name, value in row.items() if isinstance(value, str) or np.isfinite(value)}


def _check_texts(table: pd.DataFrame) -> None:
    """Headings hold the names of scenarios and attributes, and cells hold labels, attributes and layers."""
    texts = table.select_dtypes(exclude=["number", "bool"])
    for text in chain(table.columns, *(texts[name].unique() for name in texts)):
        if NOT_IN_XML.search(text):
            raise InputError(f"{text[:60]!r} holds a control character, which GraphML cannot store. Export a .parquet.")
