"""Algorithm 1 of Kim et al. (2023): run each outbreak step by step, with one coin for each contact and step.

It costs 1/β times more than sampling delays, and shares none of their draws, which makes it a check on them.
"""

import numpy as np
from numba import uint64

from hpcepi.compute.compiling import kernel, routine
from hpcepi.compute.totals import Totals
from hpcepi.engines.by_source.outcomes import Outcomes, Queries, outcomes_of
from hpcepi.engines.by_source.pair_sums import add_times
from hpcepi.engines.by_source.samplers import BaseSampler, Session
from hpcepi.engines.delays import random_bits
from hpcepi.model import draws
from hpcepi.model.draws import NEVER, Links


def _thresholds(links: Links) -> np.ndarray:
    """Return, for each link, the least random bits that give a delay of one step. A coin at or above them transmits."""
    below = np.zeros(len(links.scales), np.uint64)
    for bit in reversed(range(64)):
        trial = below | 1 << bit
        below = np.where(draws.delays_from_bits(links, trial) > 1, trial, below)
    return np.broadcast_to(below + (below > 0), links.keys.shape)


@routine
def _simulate(
    starts: np.ndarray,
    arcs: np.ndarray,
    seeds: np.ndarray,
    stream: int,
    live: np.ndarray,
    cases: np.ndarray,
    times: np.ndarray,
) -> None:
    """Run one outbreak. `arcs` has rows (head, key, threshold), and `live` lists those from cases to susceptibles."""
    new = count = step = 0
    for person in seeds:
        if times[person] == NEVER:
            times[person], cases[new] = 0, person
            new += 1
    while new or count:
        for case in cases[:new]:  # new cases transmit from the next step
            for arc in range(starts[case], starts[case + 1]):
                live[count] = arc
                count += 1
        step += 1
        coins = random_bits(stream, step)
        new = kept = 0
        for arc in live[:count]:
            head = arcs[arc, 0]
            if times[head] != NEVER:
                continue
            if random_bits(arcs[arc, 1] ^ coins, uint64(0)) >= arcs[arc, 2]:
                times[head], cases[new] = step, head
                new += 1
            else:
                live[kept] = arc
                kept += 1
        count = kept


@kernel
def _simulate_all(
    starts: np.ndarray,
    arcs: np.ndarray,
    seeds: np.ndarray,
    streams: np.ndarray,
    live: np.ndarray,
    cases: np.ndarray,
    times: np.ndarray,
) -> None:
    for sample in range(len(times)):
        for source in range(len(seeds)):
            _simulate(starts, arcs, seeds[source], streams[sample, source], live, cases, times[sample, source])


class StepSampler(BaseSampler):
    def __init__(self, links: Links, sources_at_once: int, person_keys: np.ndarray) -> None:
        self.links, self.person_keys = links, person_keys
        tails, heads = links.arcs()
        columns = [
            heads.astype(np.uint64),
            np.resize(links.keys, len(heads)),
            np.resize(_thresholds(links), len(heads)),
        ]
        self.arcs = np.stack(columns, axis=1)[np.argsort(tails, kind="stable")]
        self.starts = np.append(0, np.cumsum(np.bincount(tails, minlength=links.people)))
        waiting = 1 + float(np.median(links.scales)) / 2**draws.SCALE_BITS if len(links.scales) else 1
        self.seconds_per_sample = sources_at_once * (1e-8 * (links.people + len(tails)) + 4e-9 * links.people * waiting)

    def open(self, sources: np.ndarray, queries: Queries) -> Session:
        people = self.links.people
        seeds = np.column_stack([sources, np.tile(queries.infected, (len(sources), 1))])
        live, cases = np.empty(len(self.arcs), np.int64), np.empty(people, np.int64)
        totals = Totals()

        def solve(samples: range, keep: bool) -> Outcomes:
            times = np.full((len(samples), len(sources), people), NEVER, np.uint32)
            streams = draws.random_bits(self.person_keys[sources], np.array(samples)[:, None])
            _simulate_all(self.starts, self.arcs, seeds, streams, live, cases, times)
            if queries.matrix:
                add_times(totals, "time", times)
            return outcomes_of(times, queries)

        return Session(solve, lambda: totals)

    def step(self, sources: int, queries: Queries) -> int:
        return max(1, min(super().step(sources, queries), 2**20 // (sources * self.links.people)))

    def memory(self, sources: int, queries: Queries) -> int:
        return 64 * max(2**20, sources * self.links.people)
