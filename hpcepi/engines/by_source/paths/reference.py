"""Algorithm 2 of Kim et al. (2023), written to be read. The kernels, and a GPU's self-test, must match its bits."""

import numpy as np
from scipy.sparse import csgraph, csr_array

from hpcepi.model.draws import Links, delays


def reference_times(links: Links, sources: np.ndarray, sample: int) -> np.ndarray:
    """Return one sample's infection times (source, target) in ticks, as shortest paths under that sample's delays."""
    return shortest_paths(links, delays(links, sample), sources)


def shortest_paths(links: Links, lengths: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Return the distances (source, target) where the links have these `lengths`, with inf beyond `links.until`."""
    used = np.isfinite(lengths)
    # A sparse matrix would drop a delay of 0. The tiny amount that keeps it vanishes from any sum with a whole number.
    graph = csr_array((lengths[used] + 1e-300, (links.tails[used], links.heads[used])), (links.people,) * 2)
    times = np.floor(csgraph.dijkstra(graph, directed=not links.symmetric, indices=sources))
    return np.where(times <= links.until, times, np.inf)
