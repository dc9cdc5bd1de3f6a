"""The measures. To add one, write its function and give it a line in `MEASURES`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hpcepi.model.options import ModelOptions
from hpcepi.options.groups import declared
from hpcepi.ranking import betweenness, kemeny, spectral
from hpcepi.ranking.options import Walking
from hpcepi.ranking.walks import Walk

WALKING = tuple(declared(Walking))
SAMPLING = (*declared(ModelOptions), "samples", "seed", "stratify", "target_error")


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
    "rwb": Measure(
        "random-walk betweenness", betweenness.random_walk_betweenness, "simple", (), False, True, _search_seconds
    ),
    "rwc": Measure("random-walk centrality", _rwc, "chosen", WALKING, by_component=True, seconds=lambda *_: 0),
    "idec": Measure("IDEC, the linearised SIS spread", spectral.idec, options=("beta", "recovery", "horizon")),
    "alpha": Measure("Alpha centrality", spectral.alpha, options=("tau",), eigensolves=True),
    "nac": Measure(
        "normalised Alpha centrality", spectral.normalised_alpha, options=("tau", "nac_limit"), eigensolves=True
    ),
    "eigenvector": Measure("eigenvector centrality", spectral.eigenvector, by_component=True, eigensolves=True),
    "pagerank": Measure("PageRank", spectral.pagerank),
    "betweenness": Measure(
        "shortest-path betweenness", betweenness.shortest_path_betweenness, "weights", seconds=_search_seconds
    ),
    "degree": Measure("number of contacts, or their total weight", spectral.degree),
}
