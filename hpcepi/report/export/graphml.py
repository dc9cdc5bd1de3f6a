"""The network with its scores, for Gephi."""

import re
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from hpcepi.errors import InputError
from hpcepi.network.graph import Network
from hpcepi.report.people import attribute_table
from hpcepi.report.tables import PAIR, edge_table, names_over, node_columns

NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_graphml(result: xr.Dataset, network: Network, path: Path) -> None:
    """Values that are not finite are left out, since Gephi cannot read them as numbers."""
    import networkx as nx

    def known(row: dict[str, float]) -> dict[str, float]:
        return {name: value for name, value in row.items() if np.isfinite(value)}

    graph = nx.DiGraph() if network.directed else nx.Graph()
    graph.graph |= {} if result.attrs.get("complete", True) else {"complete": False}
    shown = list(attribute_table(result))
    for text in chain(network.labels, shown, *(network.attributes[name] for name in shown)):
        if NOT_IN_XML.search(text):
            raise InputError(f"{text[:60]!r} holds a control character, which GraphML cannot store. Export a .parquet.")
    for i, label in enumerate(network.labels):
        attributes = {name: network.attributes[name][i] for name in shown}
        graph.add_nodes_from([(label, attributes | {"label": label})])
    for dimension in {"node", "source"} & set(map(str, result.dims)):
        rows = pd.DataFrame(node_columns(result, dimension), result[dimension].values).to_dict("index")
        nx.set_node_attributes(graph, {label: known(row) for label, row in rows.items()})
    contacts = edge_table(result.drop_vars(names_over(result, PAIR)), network).set_index(list(PAIR))
    graph.add_edges_from((a, b, known(row)) for (a, b), row in contacts.to_dict("index").items())
    nx.write_graphml(graph, path)
