"""What is measured on each sampled outbreak, what every sampler offers, and how outcomes become totals."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_array

from hpcepi.kernels.draws import NEVER, Links
from hpcepi.kernels.threads import in_threads
from hpcepi.kernels.totals import Totals, add_totals, batched, summed

NOBODY = np.zeros(0, np.int64)
LARGEST_SHARE = 2**16  # samples; narrow sums can take no more


class Probes(NamedTuple):
    """What to measure besides the time of the last infection and the number infected."""

    matrix: bool = True  # every pair's time
    infected: np.ndarray = NOBODY  # people who start each outbreak beside its source
    targets: np.ndarray = NOBODY
    targets_needed: int = 0  # 1, or all of them
    people_needed: np.ndarray = NOBODY  # thresholds on the number infected
    curve_step: int = 1  # count the infected at 0, 1, 2, … times this,
    curve_points: int = 0  # that many times
    groups: np.ndarray = NOBODY  # each person's group

    @property
    def goals(self) -> int:
        return bool(self.targets_needed) + len(self.people_needed)

    @property
    def group_count(self) -> int:
        return int(self.groups.max(initial=-1)) + 1


class Outcomes(NamedTuple):
    """All indexed first by sample and source. Times are in ticks, with NEVER for never."""

    cover: np.ndarray
    reach: np.ndarray
    goals: np.ndarray  # (…, goal): the targets' time, then each threshold's
    curve: np.ndarray  # (…, point)
    groups: np.ndarray  # (…, 2, group): the sum of the times in it, and the number never infected
    times: np.ndarray  # (…, person); empty unless kept


def outcomes_of(times: np.ndarray, probes: Probes) -> Outcomes:
    """Outcomes from all the times (sample, source, person), in plain NumPy."""
    never = times == NEVER
    finite, ordered = np.where(never, 0, times), np.sort(times) if len(probes.people_needed) else times
    needs = [probes.targets_needed - 1] if probes.targets_needed else []
    goals = np.concatenate(
        [np.sort(times[..., probes.targets])[..., needs], ordered[..., probes.people_needed - 1]], axis=2
    )
    curve = np.empty((*times.shape[:2], probes.curve_points), np.uint32)
    for point in range(probes.curve_points):
        curve[..., point] = (times <= point * probes.curve_step).sum(axis=2)
    members = (probes.groups[:, None] == np.arange(probes.group_count)).astype(np.uint64)
    groups = np.stack([part[..., : len(members)] @ members for part in (finite, never)], axis=2)
    return Outcomes(finite.max(axis=2), (~never).sum(axis=2, dtype=np.uint32), goals, curve, groups, times)


def tally(found: Outcomes, first_sample: int, source_groups: np.ndarray, recovers: bool) -> Totals:
    """The totals of all but the pairwise times. Batches are kept of whichever quantity ranks the sources."""
    totals = summed("cover", found.cover) | summed("reach", found.reach)
    totals["batches"] = batched(found.reach if recovers else found.cover, first_sample)
    for name, values in ("goals", found.goals), ("curve", found.curve):
        totals |= summed(name, values) if values.size else {}
    if found.groups.size:
        members = (source_groups == np.arange(found.groups.shape[3])[:, None]).astype(np.uint64)
        times, missed = (members @ found.groups[:, :, part] for part in (0, 1))
        parts = {"low": times & 0xFFFFFFFF, "high": times >> 32, "missed": missed}
        totals |= {f"groups.{name}": batched(values, first_sample) for name, values in parts.items()}
    return totals


class Reach:
    """How many people an outbreak can ever infect. It tells "unreachable" from "too long for these lanes"."""

    def __init__(self, links: Links) -> None:
        self.directed = not links.symmetric
        self.adjacency = csr_array((np.ones(len(links.tails)), (links.tails, links.heads)), (links.people,) * 2)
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
        answers = -(-sources // 128) * 128 * (2 + probes.goals + probes.curve_points + 4 * probes.group_count)
        return max(1, min(64 * max(1, 2**13 // answers), 2**23 // answers))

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
