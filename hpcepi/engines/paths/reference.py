"""Algorithm 2 of Kim et al. (2023), written to be read. The kernels must equal it bit for bit."""

import numpy as np
from scipy.sparse import csgraph, csr_array

from hpcepi.model.draws import Links, delays


def reference_times(links: Links, sources: np.ndarray, sample: int) -> np.ndarray:
    """One sample's infection times (source, target), in ticks: shortest paths under that sample's delays."""
    lengths = delays(links, sample)
    used = np.isfinite(lengths)
    # A delay of 0 is still a link. The speck that says so vanishes from any sum with a whole number.
    graph = csr_array((lengths[used] + 1e-300, (links.tails[used], links.heads[used])), (links.people,) * 2)
    times = np.floor(csgraph.dijkstra(graph, directed=not links.symmetric, indices=sources))
    return np.where(times <= links.until, times, np.inf)
