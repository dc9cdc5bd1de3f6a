"""The spreads of infection times inside bicomponents, by Dijkstra's algorithm on each bicomponent in turn."""

import networkx as nx
import numpy as np

from hpcepi.engines.by_source.paths.reference import reference_times, shortest_paths
from hpcepi.model.draws import Links, delays


def reference_spreads(links: Links, sources: np.ndarray, samples: range) -> np.ndarray:
    """Return, for each pair, N·Σt² − (Σt)² of the time spent in each biconnected component, added over the components.

    With every delay outside a component set to 0, a time is that which is spent inside it.
    """
    ends = list(zip(links.tails.tolist(), links.heads.tolist(), strict=True))
    is_reached = np.isfinite(reference_times(links, sources, samples.start))
    spreads = np.zeros(is_reached.shape, object)
    for people in nx.biconnected_components(nx.Graph(ends)):
        inside = np.array([tail in people and head in people for tail, head in ends])
        times = [shortest_paths(links, delays(links, sample) * inside, sources) for sample in samples]
        whole = np.where(is_reached, times, 0).astype(np.int64).astype(object)
        sets = whole.reshape(-1, links.stratum_count, *is_reached.shape).sum(axis=1)
        spreads += len(sets) * (sets * sets).sum(axis=0) - sets.sum(axis=0) ** 2
    return np.where(is_reached, spreads.astype(float), np.inf)
