"""The measures. To add one, write its function and give it a line in `MEASURES`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_array, triu

from hpcepi.compute.dense import to_host
from hpcepi.model.options import ModelOptions
from hpcepi.options.groups import declared
from hpcepi.ranking import kemeny, spectral
from hpcepi.ranking.options import Walking
from hpcepi.ranking.walks import Walk

WALKING = tuple(declared(Walking))
SAMPLING = (*declared(ModelOptions), "samples", "seed", "stratify", "target_error")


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


class Measure(NamedTuple):
    """A way to score people or contacts. Larger scores are more critical.

    Without a `basis`, `score(network, options)` gives them. With a basis of `weights`, or the name of a walk,
    `score(basis, share)` gives a part, and the parts of all the shares add up. Walks are taken by component.
    """

    meaning: str
    score: Callable[..., np.ndarray] | None  # None if it is sampled
    basis: str = ""  # weights; or chosen (the walk that was asked for), simple or regularised
    options: tuple[str, ...] = ()  # that only this measure, or others that list them, would use
    directed: bool = True  # whether it takes a directed network
    by_component: bool = False  # whether scores compare only within a component
    seconds: Callable[[float, np.ndarray], float] = lambda people, degrees: 1e-6 * degrees.sum()
    edge_score: Callable[..., np.ndarray] | None = None
    eigensolves: bool = False  # whether it needs the leading eigenvalue of each component


def _kemeny(walk: Walk, share: slice) -> np.ndarray:
    scores = np.zeros((3, walk.size))
    scores[:, share] = kemeny.node_indicator(walk, np.arange(walk.size)[share])
    return scores


def _rwc(walk: Walk, share: slice) -> np.ndarray:
    scores = np.zeros(walk.size)
    with np.errstate(divide="ignore"):
        scores[share] = 1 / walk.accessibility()[share]
    return scores


def _update_seconds(people: float, degrees: np.ndarray) -> float:
    return float((1e-7 * degrees**2 + 1e-10 * degrees**3).sum() + 3e-8 * people**2)


def _search_seconds(people: float, degrees: np.ndarray) -> float:
    return 1.5e-8 * people * float(degrees.sum())


_KEMENY: dict[str, Any] = {"score": _kemeny, "seconds": _update_seconds, "edge_score": kemeny.edge_indicator}

MEASURES = {
    "mict": Measure("mean infection covering time; smaller is more critical", None, options=SAMPLING),
    "reach": Measure("mean outbreak size", None, options=SAMPLING),
    "kemeny": Measure(
        "change in Kemeny's constant on removal", basis="chosen", options=WALKING, by_component=True, **_KEMENY
    ),
    "kemeny_regularised": Measure(
        "change in the regularised Kemeny constant on removal",
        basis="regularised",
        options=("regularisation",),
        directed=False,
        **_KEMENY,
    ),
    "rwb": Measure("random-walk betweenness", random_walk_betweenness, "simple", (), False, True, _search_seconds),
    "rwc": Measure("random-walk centrality", _rwc, "chosen", WALKING, by_component=True, seconds=lambda *_: 0),
    "idec": Measure("IDEC, the linearised SIS spread", spectral.idec, options=("beta", "recovery", "horizon")),
    "alpha": Measure("Alpha centrality", spectral.alpha, options=("tau",), eigensolves=True),
    "nac": Measure(
        "normalised Alpha centrality", spectral.normalised_alpha, options=("tau", "nac_limit"), eigensolves=True
    ),
    "eigenvector": Measure("eigenvector centrality", spectral.eigenvector, by_component=True, eigensolves=True),
    "pagerank": Measure("PageRank", spectral.pagerank),
    "betweenness": Measure("shortest-path betweenness", shortest_path_betweenness, "weights", seconds=_search_seconds),
    "degree": Measure("number of contacts, or their total weight", spectral.degree),
}
