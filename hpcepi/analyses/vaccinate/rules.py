"""The rules that choose one person after another, each time on the network of those who are left."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from hpcepi.compute.threads import checkpoint, in_threads
from hpcepi.network.graph import Network
from hpcepi.ranking.measures import shortest_path_betweenness
from hpcepi.ranking.ordering import OF_LARGEST, RELATIVE

CHEAP_WORK = 2 * 10**8  # for adaptive betweenness, as a start of the search
ASKED_WORK = 10**11  # for adaptive betweenness, as a policy
SHARES = 8  # of the sources; they do not follow the threads, so neither do the last bits
FEWEST_SOURCES = 16
WEIGHTED_COST = 6  # of a search with lengths, against one without
SOURCE_WORK = 4000  # of Python, around each search


def first_best(scores: np.ndarray, allowed: np.ndarray) -> int:
    """Return the allowed person with the best score. Scores that differ by rounding tie, and the first label wins."""
    best = scores[allowed].max()
    return int(np.argmax(allowed & (scores >= best - RELATIVE * abs(best) - OF_LARGEST)))


def by_adaptive_degree(network: Network, eligible: np.ndarray, doses: int) -> np.ndarray:
    """Return the people who, each in turn, have the highest degree among those who are left."""
    incoming = csr_array(network.adjacency().T)
    degrees, allowed = incoming.sum(axis=0), np.isin(np.arange(len(network)), eligible)
    order = np.empty(doses, np.int64)
    for i in range(doses):
        order[i] = person = first_best(degrees, allowed)
        arcs = slice(*incoming.indptr[person : person + 2])
        degrees[incoming.indices[arcs]] -= incoming.data[arcs]
        allowed[person] = False
    return order


class Betweenness(NamedTuple):
    """Adaptive betweenness within a bound on the work. If need be, it looks from some sources, and less often."""

    stride: int  # between sources
    batch: int  # people who are chosen at once
    step_work: int

    @classmethod
    def within(cls, network: Network, doses: int, work: float) -> "Betweenness":
        arcs = len(network.edges) * (1 if network.directed else 2) + len(network)
        search = (arcs + SOURCE_WORK) * (1 if network.weights is None else WEIGHTED_COST)
        sources = min(max(int(work / doses / search), FEWEST_SOURCES), len(network))
        steps = min(max(int(work / sources / search), 4), doses)
        return cls(-(-len(network) // sources), -(-doses // steps), sources * search)

    @property
    def is_exact(self) -> bool:
        return self.stride == self.batch == 1

    def extend(self, network: Network, eligible: np.ndarray, order: np.ndarray, doses: int, threads: int) -> np.ndarray:
        """Return the `order` so far, with further people until there are `doses` in all."""
        weights, chosen = network.adjacency(), order.tolist()
        allowed = np.isin(np.arange(len(network)), np.setdiff1d(eligible, order))
        while len(chosen) < doses:
            checkpoint()
            kept = diags_array(1.0 * ~np.isin(np.arange(len(network)), chosen))
            left = csr_array(kept @ weights @ kept)
            left.eliminate_zeros()
            count = SHARES if self.step_work > 10**7 else 1
            offset = len(chosen) * 7919 % self.stride
            shares = [slice(offset + share * self.stride, None, count * self.stride) for share in range(count)]
            scores = np.sum(list(in_threads(partial(shortest_path_betweenness, left), shares, threads)), axis=0)
            for _ in range(min(self.batch, doses - len(chosen))):
                # Once nobody lies between others, contacts are all that is left to cut.
                chosen.append(first_best(scores if scores[allowed].any() else left.sum(axis=1), allowed))
                allowed[chosen[-1]] = False
        return np.array(chosen, np.int64)
