"""The interface of a sampler, which solves outbreaks from a block of sources, and the loop that runs one on threads."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from hpcepi.compute.threads import checkpoint, combine_in_threads
from hpcepi.compute.totals import Totals, add_totals, joined
from hpcepi.engines.by_source.outcomes import NOBODY, Outcomes, Queries
from hpcepi.engines.sums import OFTEN_ZERO
from hpcepi.model.draws import NEVER, Links
from hpcepi.model.draws.strata import STRATA

TILE = 128  # sources that are solved together, one in each vector lane
LARGEST_SHARE = 2**16  # samples in one session, since more could overflow its narrow sums
STEP_SECONDS = 0.25  # the time to aim for in one call of a kernel
FEWEST_IN_A_STEP = STRATA  # samples that are worth a thread, if the sampler takes as many at once


def tiles_for(sources: int) -> int:
    return -(-sources // TILE)


def whole_sets(samples: int, stratum_count: int) -> int:
    """Round a number of samples down to whole stratified sets, but keep at least one set."""
    return max(samples // stratum_count, 1) * stratum_count


class Reach:
    """The most people that each outbreak can infect. Kernels use it to tell "unreachable" from "too late to fit"."""

    def __init__(self, links: Links) -> None:
        self.directed = not links.symmetric
        self.adjacency = links.matrix() if self.directed else links.matrix() + links.matrix().T
        self.components = csgraph.connected_components(self.adjacency, self.directed, "strong")[1]
        # Whether every outbreak infects everyone, in times that are the same both ways.
        self.is_mutual = links.symmetric and not links.may_die_out and not self.components.any()

    def counts(self, sources: np.ndarray, infected: np.ndarray) -> np.ndarray:
        """Return how many people can be reached from each source together with the `infected`."""
        if not (self.directed or len(infected)):
            return np.asarray(np.bincount(self.components)[self.components[sources]])

        from hpcepi.compute.searches import count_reached

        _, firsts, groups = np.unique(self.components[sources], return_index=True, return_inverse=True)
        graph = (array.astype(np.int64) for array in (self.adjacency.indptr, self.adjacency.indices))
        counts, work = np.empty(len(firsts), np.int64), np.full((2, len(self.components)), -1)
        count_reached(*graph, sources[firsts].astype(np.int64), infected.astype(np.int64), work, counts)
        return counts[groups]


Solve = Callable[[range, bool], Outcomes]  # (samples, whether to keep the times)


class Session(NamedTuple):
    """One thread's work on one block of sources."""

    solve: Solve
    pair_totals: Callable[[], Totals]  # returns the sums by pair over all the samples solved
    companion: Callable[[], Solve] | None = None  # makes a `solve` for another thread, which adds into the same sums


class Remaining:
    """The samples of a task that nobody has taken yet. Its length leaves out those that are reserved for GPUs."""

    def __init__(self, samples: range) -> None:
        self.samples, self._lock = samples, threading.Lock()
        self.reserves = dict[Hashable, int]()  # how many each device would solve while the threads finish

    def __len__(self) -> int:
        return max(len(self.samples) - sum(self.reserves.copy().values()), 0)

    def take(self, count_of: Callable[[int], int], reserved_too: bool = False) -> range:
        """Remove and return the next samples. `count_of` is given the number left, and says how many to take."""
        checkpoint()
        with self._lock:
            left = len(self.samples) if reserved_too else len(self)
            count = count_of(left) if left else 0
            taken, self.samples = self.samples[:count], self.samples[count:]
        return taken


class BaseSampler(ABC):
    """A solver of outbreaks under one model. One instance serves any number of threads."""

    links: Links
    seconds_per_sample: float  # a rough figure for a full block, from the network alone
    shared_bytes = 0

    @abstractmethod
    def open(self, sources: np.ndarray, queries: Queries) -> Session:
        """Start one thread's work on a block of sources."""

    @abstractmethod
    def memory(self, sources: int, queries: Queries) -> int:
        """Return the most bytes that one thread needs for a block of so many sources."""

    def sum_bytes(self, sources: int, queries: Queries) -> int:
        """Return the part of `memory` that holds the sums by pair, which threads can share."""
        return 0

    @property
    def stratum_count(self) -> int:
        return self.links.stratum_count

    def step(self, sources: int, queries: Queries) -> int:
        """Return how many samples to solve in one call. Between calls a thread holds the GIL, and can be stopped."""
        timely = 64 * int(np.clip(STEP_SECONDS / self.seconds_per_sample / 64, 1, 64))
        return whole_sets(min(timely, 2**22 // (tiles_for(sources) * TILE * queries.answers)), self.stratum_count)

    def times(self, sources: np.ndarray, samples: range, infected: np.ndarray = NOBODY) -> np.ndarray:
        """Return every infection time (sample, source, target) in ticks, as floats with inf for never."""
        times = self.open(sources, Queries(False, infected)).solve(samples, True).times
        return np.where(times == NEVER, np.inf, times)


def sample_totals(
    open_sessions: Callable[[], list[Session]],
    tally: Callable[[list[Outcomes], int, Totals], None],
    samples: Remaining,
    step: int,
    threads: int,
    keep_times: bool = False,
    share_sums: bool = False,
) -> Totals:
    """Solve the same samples in each session, `step` at a time, and `tally` them into each thread's own totals.

    Threads take the next samples as they come free, and fewer towards the end, so that they finish together.
    Each thread opens separate sessions, unless they `share_sums` as companions in the same ones.
    """
    threads = int(np.clip(-(-len(samples) // min(step, FEWEST_IN_A_STEP)), 1, threads))
    team = threads if share_sums else 1

    def next_count(room: int, left: int) -> int:
        count = min(step, room, max(left // threads, 1) + FEWEST_IN_A_STEP - 1)
        return count - (count % FEWEST_IN_A_STEP if count > FEWEST_IN_A_STEP else 0)

    def fill(solvers: list[Solve]) -> Totals:
        totals, room = Totals(), LARGEST_SHARE // team
        while part := samples.take(partial(next_count, room)):
            tally([solve(part, keep_times) for solve in solvers], part.start, totals)
            room -= len(part)
        return totals

    def work(_: int) -> Totals:
        totals = Totals()
        while samples:
            sessions = open_sessions()
            solvers = [[session.solve for session in sessions]]
            solvers += [[session.companion() for session in sessions if session.companion] for _ in range(team - 1)]
            add_totals(totals, combine_in_threads(fill, joined, solvers, team))
            add_totals(totals, sessions[0].pair_totals())
        return {name: sums for name, sums in totals.items() if not name.endswith(OFTEN_ZERO) or sums.any()}

    return combine_in_threads(work, joined, range(threads // team), threads // team)
