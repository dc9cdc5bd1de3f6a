import itertools

import networkx as nx

import hpcepi
from hpcepi.report.common.charts.networks import lay_out


def test_components_are_drawn_apart():
    graph = nx.disjoint_union_all(nx.path_graph(size) for size in (30, 12, 12, 5, 3, 2, 2, 1, 1, 1) * 3)
    places = lay_out(hpcepi.as_network(graph))
    boxes = [
        (places[list(component)].min(0), places[list(component)].max(0)) for component in nx.connected_components(graph)
    ]
    for (low, high), (other_low, other_high) in itertools.combinations(boxes, 2):
        assert (high < other_low).any() or (other_high < low).any()
