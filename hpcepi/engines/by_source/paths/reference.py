"""Algorithm 2 of Kim et al. (2023), written to be read. The kernels must equal it bit for bit."""

import numpy as np
from scipy.sparse import csgraph, csr_array

from hpcepi.model.draws import Links, delays


def reference_times(links: Links, sources: np.ndarray, sample: int) -> np.ndarray:
    """One sample's infection times (source, target), in ticks: shortest paths under that sample's delays."""
    return _shortest_paths(links, delays(links, sample), sources)


def _shortest_paths(links: Links, lengths: np.ndarray, sources: np.ndarray) -> np.ndarray:
    used = np.isfinite(lengths)
    # A delay of 0 is still a link. The speck that says so vanishes from any sum with a whole number.
    graph = csr_array((lengths[used] + 1e-300, (links.tails[used], links.heads[used])), (links.people,) * 2)
    times = np.floor(csgraph.dijkstra(graph, directed=not links.symmetric, indices=sources))
    return np.where(times <= links.until, times, np.inf)


def reference_spreads(links: Links, sources: np.ndarray, samples: range) -> np.ndarray:
    """For each pair, N·Σt² − (Σt)² of the time spent in each biconnected component, added over the components.

    With every delay outside a component set to 0, a time is that which is spent inside it.
    """
    import networkx as nx

    ends = list(zip(links.tails.tolist(), links.heads.tolist(), strict=True))
    is_reached = np.isfinite(reference_times(links, sources, samples.start))
    spreads = np.zeros(is_reached.shape, object)
    for people in nx.biconnected_components(nx.Graph(ends)):
        inside = np.array([tail in people and head in people for tail, head in ends])
        times = [_shortest_paths(links, delays(links, sample) * inside, sources) for sample in samples]
        whole = np.where(is_reached, times, 0).astype(np.int64).astype(object)
        sets = whole.reshape(-1, links.stratum_count, *is_reached.shape).sum(axis=1)
        spreads += len(sets) * (sets * sets).sum(axis=0) - sets.sum(axis=0) ** 2
    return np.where(is_reached, spreads.astype(float), np.inf)
