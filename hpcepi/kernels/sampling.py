"""What every sampler offers, and what they share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from hpcepi.kernels.draws import NEVER, Links
from hpcepi.kernels.outcomes import NOBODY, Outcomes, Probes, tally
from hpcepi.kernels.threads import in_threads
from hpcepi.kernels.totals import Totals, add_totals

TILE = 128  # sources that are solved together, one in each vector lane
LARGEST_SHARE = 2**16  # samples; narrow sums can take no more


def tiles_for(sources: int) -> int:
    return -(-sources // TILE)


class Reach:
    """How many people an outbreak can ever infect. It tells "unreachable" from "too long for these lanes"."""

    def __init__(self, links: Links) -> None:
        self.directed = not links.symmetric
        self.adjacency = links.matrix().astype(float)  # which each search would otherwise do
        self.components = csgraph.connected_components(self.adjacency, self.directed, "strong")[1]

    def counts(self, sources: np.ndarray, infected: np.ndarray) -> np.ndarray:
        if not (self.directed or len(infected)):
            return np.bincount(self.components)[self.components[sources]]

        def count(source: int) -> int:
            if not len(infected):
                return len(csgraph.breadth_first_order(self.adjacency, source, True, False))
            starts = np.append(infected, source)
            return int(np.isfinite(csgraph.dijkstra(self.adjacency, self.directed, starts, min_only=True)).sum())

        _, firsts, groups = np.unique(self.components[sources], return_index=True, return_inverse=True)
        return np.array([count(source) for source in sources[firsts]])[groups]


class Session(NamedTuple):
    """One thread's work on one block of sources."""

    solve: Callable[[range, bool], Outcomes]  # (samples, whether to keep the times)
    pair_totals: Callable[[], Totals]  # of all that was solved


class BaseSampler(ABC):
    """Outbreaks under one model. One instance serves any number of threads."""

    links: Links
    seconds_per_sample: float  # a rough figure for a full block, from the network alone
    shared_bytes = 0

    @abstractmethod
    def open(self, sources: np.ndarray, probes: Probes) -> Session: ...

    @abstractmethod
    def memory(self, sources: int, probes: Probes) -> int:
        """Bytes that one thread needs, at most, for a block of that many sources."""

    def step(self, sources: int, probes: Probes) -> int:
        """How many samples to solve in one call."""
        return max(1, min(512, 2**22 // (tiles_for(sources) * TILE * probes.answers)))

    def totals(self, sources: np.ndarray, samples: range, probes: Probes, threads: int = 1) -> Totals:
        step = self.step(len(sources), probes)
        share = min(max(-(-len(samples) // threads), min(step, 32)), LARGEST_SHARE)
        groups = probes.groups[sources] if len(probes.groups) else NOBODY

        def work(part: range) -> Totals:
            session, totals = self.open(sources, probes), Totals()
            for start in range(0, len(part), step):
                found = session.solve(part[start : start + step], False)
                add_totals(totals, tally(found, part[start], groups, self.links.recovers))
            return totals | session.pair_totals()

        totals: Totals = {}
        for more in in_threads(work, [samples[i : i + share] for i in range(0, len(samples), share)], threads):
            add_totals(totals, more)
        return totals

    def times(self, sources: np.ndarray, samples: range, infected: np.ndarray = NOBODY) -> np.ndarray:
        """Every infection time (sample, source, target) in ticks, as floats with inf for never."""
        times = self.open(sources, Probes(False, infected)).solve(samples, True).times
        return np.where(times == NEVER, np.inf, times)
