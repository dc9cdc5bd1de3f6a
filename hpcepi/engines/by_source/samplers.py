"""What every sampler offers, and what they share."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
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
LARGEST_SHARE = 2**16  # samples; narrow sums can take no more
STEP_SECONDS = 0.25
FEWEST_IN_A_STEP = STRATA  # samples that are worth a thread, if the sampler takes as many at once


def tiles_for(sources: int) -> int:
    return -(-sources // TILE)


def whole_sets(samples: int, stratum_count: int) -> int:
    """At most so many samples, but at least one set."""
    return max(samples // stratum_count, 1) * stratum_count


class Reach:
    """How many people an outbreak can ever infect. It tells "unreachable" from "too long for these lanes"."""

    def __init__(self, links: Links) -> None:
        self.directed = not links.symmetric
        self.adjacency = links.matrix() if self.directed else links.matrix() + links.matrix().T
        self.components = csgraph.connected_components(self.adjacency, self.directed, "strong")[1]
        self.is_mutual = links.symmetric and not links.may_die_out and not self.components.any()  # all infect all

    def counts(self, sources: np.ndarray, infected: np.ndarray) -> np.ndarray:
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
    pair_totals: Callable[[], Totals]  # of all that was solved
    companion: Callable[[], Solve] | None = None  # for another thread, which adds into the same sums


class Remaining:
    """The samples of a task that nobody has taken yet."""

    def __init__(self, samples: range) -> None:
        self._samples, self._lock = samples, threading.Lock()

    def __len__(self) -> int:
        return len(self._samples)

    def all_but(self, reserved: Callable[[], int]) -> "Remaining":
        """The same samples, for takers who leave so many of the last to others."""
        return _Unreserved(self, reserved)

    def take(self, count_of: Callable[[int], int]) -> range:
        """`count_of` is told how many are left."""
        checkpoint()
        with self._lock:
            count = count_of(len(self._samples))
            taken, self._samples = self._samples[:count], self._samples[count:]
        return taken


class _Unreserved(Remaining):
    def __init__(self, whole: Remaining, reserved: Callable[[], int]) -> None:
        self._whole, self._reserved = whole, reserved

    def __len__(self) -> int:
        return max(len(self._whole) - self._reserved(), 0)

    def take(self, count_of: Callable[[int], int]) -> range:
        return self._whole.take(lambda left: count_of(free) if (free := left - self._reserved()) > 0 else 0)


class BaseSampler(ABC):
    """Outbreaks under one model. One instance serves any number of threads."""

    links: Links
    seconds_per_sample: float  # a rough figure for a full block, from the network alone
    shared_bytes = 0

    @abstractmethod
    def open(self, sources: np.ndarray, queries: Queries) -> Session: ...

    @abstractmethod
    def memory(self, sources: int, queries: Queries) -> int:
        """Bytes that one thread needs, at most, for a block of that many sources."""

    def sum_bytes(self, sources: int, queries: Queries) -> int:
        """Of that memory, what companions share."""
        return 0

    @property
    def stratum_count(self) -> int:
        return self.links.stratum_count

    def pays_within(self, seconds: float) -> bool:
        """A sampler whose cost depends on the draws tries one sample, for about this long at most."""
        return True

    def step(self, sources: int, queries: Queries) -> int:
        """How many samples to solve in one call. Between calls a thread holds the GIL, and can be stopped."""
        timely = 64 * int(np.clip(STEP_SECONDS / self.seconds_per_sample / 64, 1, 64))
        return whole_sets(min(timely, 2**22 // (tiles_for(sources) * TILE * queries.answers)), self.stratum_count)

    def times(self, sources: np.ndarray, samples: range, infected: np.ndarray = NOBODY) -> np.ndarray:
        """Every infection time (sample, source, target) in ticks, as floats with inf for never."""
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
    Each has sessions of its own, unless they `share_sums` as companions in one.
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
            solvers = [[own.solve for own in sessions]]
            solvers += [[own.companion() for own in sessions if own.companion] for _ in range(team - 1)]
            add_totals(totals, combine_in_threads(fill, joined, solvers, team))
            add_totals(totals, sessions[0].pair_totals())
        return {name: sums for name, sums in totals.items() if not name.endswith(OFTEN_ZERO) or sums.any()}

    return combine_in_threads(work, joined, range(threads // team), threads // team)
