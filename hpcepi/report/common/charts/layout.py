"""Where people go in a figure: their places in the plane, and their order along a matrix."""

import numpy as np
from scipy.sparse import csgraph, csr_array

from hpcepi.network.graph import Network, components, split_by
from hpcepi.report.common.charts.drawing import thinned

PIVOTS = 24  # people whose distances to everyone else give a component its first layout
RING = 3  # a component with at most this many people is drawn as a ring
MOST_LAID_OUT = 300  # components after this many are drawn as rings too


def lay_out(network: Network) -> np.ndarray:
    """Return everyone's place in the plane.

    Each component gets a square whose area grows with its size. The squares fill rows, from the largest down.
    """
    adjacency, places = network.adjacency(), np.empty((len(network), 2))
    parts = split_by(np.arange(len(network)), components(len(network), network.edges))
    parts.sort(key=len, reverse=True)
    sides = np.sqrt([len(people) for people in parts])
    sides[0] *= 2  # readers care most about the largest component
    width = max(1.25 * np.sqrt(sides @ sides), 1.3 * sides[0])
    left = start = top = row_height = 0.0
    for number, (people, side) in enumerate(zip(parts, sides, strict=True)):
        if left + side > width:
            top += row_height
            left, row_height = start if top < sides[0] else 0.0, 0.0
        is_ring = len(people) <= RING or number >= MOST_LAID_OUT
        in_square = _ring(len(people)) if is_ring else _lay_out_component(adjacency[people][:, people])
        places[people] = (left + side / 2, -top - side / 2) + 0.45 * side * in_square
        left += side
        start, row_height = (start, max(row_height, side)) if number else (side, 0.0)  # rows begin beside the largest
    return places


def _ring(size: int) -> np.ndarray:
    angles = 2 * np.pi * np.arange(size) / size
    return np.asarray(np.column_stack([np.cos(angles), np.sin(angles)]) * (0.7 if size > 1 else 0))


def _lay_out_component(adjacency: csr_array) -> np.ndarray:
    """Return places in [−1, 1]², from hop distances to a few pivots, refined by springs if the component is small."""
    import networkx as nx

    size = adjacency.shape[0]
    hops = csgraph.dijkstra(adjacency, False, thinned(size, PIVOTS), unweighted=True).T ** 2
    centred = hops - hops.mean(axis=0) - hops.mean(axis=1, keepdims=True) + hops.mean()
    places = centred @ np.linalg.eigh(centred.T @ centred)[1][:, :-3:-1]
    places = places / abs(places).max() + np.random.default_rng(0).normal(0, 0.008, (size, 2))
    if size < 500:
        graph = nx.empty_graph(size)
        graph.add_edges_from(zip(*adjacency.nonzero(), strict=True))
        places = np.array(list(nx.spring_layout(graph, pos=dict(enumerate(places)), iterations=60, seed=0).values()))
    places -= (places.max(axis=0) + places.min(axis=0)) / 2
    return np.asarray(places / abs(places).max())


def community_numbers(network: Network) -> np.ndarray:
    """Number everyone's community by Louvain's method. In a network too large for that, all have the same number."""
    import networkx as nx

    numbers = np.zeros(len(network), int)
    if 0 < len(network.edges) <= 300_000:
        communities = nx.community.louvain_communities(nx.Graph(network.edges.tolist()), seed=0, max_level=4)
        for number, members in enumerate(sorted(communities, key=len), 1):
            numbers[list(members)] = -number
    return numbers
