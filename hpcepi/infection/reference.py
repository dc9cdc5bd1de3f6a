"""Algorithm 2 of Kim et al. (2023), written to be read. The kernels must equal it bit for bit."""

import numpy as np
from scipy.sparse import csgraph, csr_array

from hpcepi.kernels.draws import Links, delays


def reference_times(links: Links, sources: np.ndarray, sample: int) -> np.ndarray:
    """One sample's infection times (source, target): shortest paths under that sample's delays."""
    lengths = csr_array((delays(links, sample).astype(float), (links.tails, links.heads)), (links.people,) * 2)
    return csgraph.dijkstra(lengths, directed=not links.symmetric, indices=sources)
