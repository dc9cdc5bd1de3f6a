"""Betweenness along random walks and along shortest paths. Each call gives one share of a sum."""

import numpy as np
from scipy.sparse import csgraph, csr_array, triu

from hpcepi.compute.dense import to_host
from hpcepi.ranking.walks import Walk


def random_walk_betweenness(walk: Walk, share: slice) -> np.ndarray:
    """Return the mean current through each person, over all pairs of ends, which count 1 themselves (Newman, 2005).

    A unit current from s to t puts F_s − F_t on a contact uv, where F = w·(G_u − G_v). Once F is sorted, the
    sum of those differences' sizes over all pairs is one dot product.
    """
    xp = walk.xp
    size = walk.size
    contacts = triu(walk.weights, format="coo")
    tails, heads, weights = contacts.row[share], contacts.col[share], contacts.data[share]
    signs, currents = xp.arange(1.0 - size, size, 2.0), np.empty(len(tails))
    step = max(1, (2**16 if xp is np else 2**25) // size)  # to stay in cache, or to fill a GPU
    for first in range(0, len(tails), step):
        batch = slice(first, first + step)
        flows = walk.inverse[xp.asarray(tails[batch])]
        flows -= walk.inverse[xp.asarray(heads[batch])]
        flows.sort(axis=1)
        currents[batch] = weights[batch] * to_host(flows @ signs)
    through = np.bincount(tails, currents, size) + np.bincount(heads, currents, size)
    as_an_end = 0 if share.start else size - 1  # only the first share counts these
    return np.asarray((through + as_an_end) / (size * (size - 1)))


def shortest_path_betweenness(weights: csr_array, share: slice) -> np.ndarray:
    """Return the share of shortest routes through each person, over pairs of others. A contact's length is 1/weight."""
    from hpcepi.compute.searches import add_dependencies, breadth_first

    size, lengths = weights.shape[0], weights.power(-1.0)
    starts, heads = lengths.indptr.astype(np.int64), lengths.indices.astype(np.int64)
    scores = np.zeros(size)
    work = np.empty((2, size))
    order = np.empty(size, np.int64)
    is_unweighted = (lengths.data == 1).all()
    for source in range(size)[share]:
        if is_unweighted:
            distances = np.full(size, np.inf)
            reached = order[: breadth_first(starts, heads, source, order, distances)]
        else:
            distances = csgraph.dijkstra(lengths, indices=source)
            reached = np.argsort(distances)[: np.isfinite(distances).sum()]
        add_dependencies(starts, heads, lengths.data, reached, distances, work, scores)
    return scores / max(1, (size - 1) * (size - 2))
