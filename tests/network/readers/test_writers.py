"""A random network, written by pandas, networkx and igraph and in R's manner, reads back the same."""

import csv
import json
import string
from itertools import combinations
from pathlib import Path

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import graphs, weigh

import hpcepi
from hpcepi.network.readers.tables import splitting as cells

LABELS = {
    "from 0": str,
    "from 1": lambda i: str(i + 1),
    "badges": lambda i: str(1000 + 37 * i),
    "codes": lambda i: f"P{i:03}",
    "names": lambda i: "Zoë" + string.ascii_lowercase[i % 26] * (1 + i // 26),
}


def edges_of(graph, *titles):
    table = nx.to_pandas_edgelist(graph)
    return table.set_axis([*titles, "weight"], axis=1) if titles else table


def as_in_r(table, path, separator, corner):
    """Write as R does: text is quoted, and rows are numbered from 1. `write.table` leaves the corner out."""
    with open(path, "w", newline="") as file:
        writer = csv.writer(file, delimiter=separator, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow([""] * corner + list(table.columns))
        writer.writerows(
            [int(text) if str(text).isdecimal() and i else text for i, text in enumerate(row)]
            for row in table.itertuples()
        )


def r_edges(graph, *titles):
    table = edges_of(graph, *titles)
    return table.set_axis([str(i + 1) for i in range(len(table))])


def r_matrix(graph):
    matrix = nx.to_pandas_adjacency(graph)
    return matrix.set_axis([f"X{name}" if name[0].isdigit() else name for name in matrix.columns], axis=1)


def in_igraph(graph):
    made = igraph.Graph(directed=graph.is_directed())
    made.add_vertices(list(graph))
    made.add_edges(list(graph.edges), {"weight": [weight for *_, weight in graph.edges(data="weight")]})
    return made


# Those that list contacts alone know neither directions nor people without contacts.
LISTING = {
    "pandas with its index": lambda g, path: edges_of(g).to_csv(path),
    "pandas, read and saved again": lambda g, path: edges_of(g).rename_axis("Unnamed: 0").reset_index().to_csv(path),
    "pandas with other names": lambda g, path: edges_of(g, "giver", "taker").to_csv(path, sep="\t"),
    "pandas with the people as its index": lambda g, path: edges_of(g).set_index(["source", "target"]).to_csv(path),
    "R's write.csv": lambda g, path: as_in_r(r_edges(g, "V1", "V2"), path, ",", corner=True),
    "R's write.table": lambda g, path: as_in_r(r_edges(g, "from", "to"), path, " ", corner=False),
    "networkx's edge list": nx.write_edgelist,
    "networkx's edge list with commas": lambda g, path: nx.write_edgelist(g, path, delimiter=","),
}
WHOLE = {
    "R's matrix by write.csv": lambda g, path: as_in_r(r_matrix(g), path, ",", corner=True),
    "R's matrix by write.table": lambda g, path: as_in_r(r_matrix(g), path, " ", corner=False),
    "node-link JSON": lambda g, path: Path(path).write_text(json.dumps(nx.node_link_data(g, edges="links"))),
    "igraph's GraphML": lambda g, path: in_igraph(g).write_graphml(path),
    "igraph's GML": lambda g, path: in_igraph(g).write_gml(path),
}


def contents(network):
    return network.labels, network.directed, network.edges.tolist(), network.weights is None or network.weights.tolist()


@st.composite
def labelled_graphs(draw):
    graph = draw(graphs(st.integers(3, 30)))
    nx.add_path(graph, range(3))
    nx.set_edge_attributes(
        weigh(graph, [1e-5, 0.5, 1, 3, 2e5]), {(a, b): float(w) for a, b, w in graph.edges(data="weight")}, "weight"
    )
    return nx.relabel_nodes(graph, LABELS[draw(st.sampled_from(sorted(LABELS)))])


@pytest.mark.slow
@pytest.mark.parametrize("writer", LISTING | WHOLE)
@settings(max_examples=25)
@given(labelled_graphs())
def test_a_network_reads_back_the_same(writer, graph):
    graph.remove_nodes_from(list(nx.isolates(graph)) * (writer in LISTING))
    (LISTING | WHOLE)[writer](graph, "saved")
    read_back = hpcepi.read_network(
        "saved", weight="weight", directed=graph.is_directed() if writer in LISTING else None
    )
    assert contents(read_back) == contents(hpcepi.as_network(graph, weight="weight"))


@pytest.mark.slow
@given(labelled_graphs(), st.sampled_from([" ", ",", "\t"]))
def test_adjacency_lists_read_back_the_same(graph, delimiter):
    nx.write_adjlist(graph, "saved", delimiter=delimiter)
    assert contents(hpcepi.read_network("saved", directed=graph.is_directed())) == contents(hpcepi.as_network(graph))


@given(st.lists(st.tuples(st.integers(1, 8), st.integers(1, 3), st.integers(0, 9), st.integers(0, 4)), min_size=1))
def test_a_projection_against_all_pairs_of_visits(drawn):
    visits = sorted({(person, place, start, start + length) for person, place, start, length in drawn})
    visits = list({visit[:2]: visit for visit in visits}.values())  # so that no two visits of one person overlap
    expected = np.zeros((9, 9))
    for (a, here, start, end), (b, there, begun, ended) in combinations(visits, 2):
        if a != b and here == there and (start == begun or (start < ended and begun < end)):
            expected[min(a, b), max(a, b)] += 1
    table = pd.DataFrame(visits, columns=["person", "place", "start", "end"])
    network, weights = hpcepi.as_network(table, two_mode=True, weight_by_records=True), np.zeros((9, 9))
    weights[tuple(np.array(network.labels, int)[network.edges].T)] = network.weights
    assert (weights == expected).all() and set(network.labels) == set(map(str, table.person))


@given(st.lists(st.tuples(st.integers(1, 4), st.integers(1, 2), st.integers(0, 9), st.integers(1, 6)), min_size=1))
def test_time_together_against_a_count_of_shared_days(drawn):
    days = {(person, place, day) for person, place, start, length in drawn for day in range(start, start + length)}
    expected = np.zeros((5, 5))
    for (a, *here), (b, *there) in combinations(sorted(days), 2):
        expected[a, b] += here == there
    table = pd.DataFrame(drawn, columns=["person", "place", "start", "duration"])
    network, weights = hpcepi.as_network(table, two_mode=True, weight="duration"), np.zeros((5, 5))
    weights[tuple(np.array(network.labels, int)[network.edges].T)] = network.weights
    assert (weights == expected).all()


@given(
    st.lists(st.sampled_from(["Zoë", "Åsa", "ñ", "É", "Çelik", "$(x)", "1", "O'Neil"]), min_size=2, unique=True),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
@settings(max_examples=200)
def test_short_files_in_the_usual_encodings(names, encoding):
    Path("saved").write_bytes("".join(f"{names[0]},{name}\n" for name in names[1:]).encode(encoding))
    assert set(hpcepi.read_network("saved", header=False).labels) == set(names)


@given(
    st.lists(st.lists(st.sampled_from(["007", "7", "NA", "", "true", "1.0", "é"]), min_size=3, max_size=3), min_size=1)
)
@pytest.mark.parametrize("separator", ",\t ")
def test_both_parsers_give_the_same_cells(separator, rows):
    text = "".join(separator.join(row) + "\n" for row in [["1", "2", "3"], *rows])
    if (quick := cells._read_regular(text, separator, 3)) is not None:
        assert quick.to_numpy().tolist() == cells._read_any(text, separator, 3).to_numpy().tolist()
    assert quick is not None or separator == " "
