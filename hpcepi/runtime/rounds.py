"""How a range of samples is cut for the workers: into rounds, and each block's round into pieces that run side by side.

Rounds start short, so that running means come early and a short allocation still gains something. They grow until
their tasks are as long as a kill may lose, and on a cluster they shrink again, so that all the workers end together.
"""

import math
from typing import NamedTuple

from hpcepi.runtime.pool import DISPATCH_SECONDS, FILE_SYSTEM_SPEED, LONGEST_SECONDS, WorkerPool

FIRST_ROUND = 256  # samples
TASK_SECONDS = 6.0  # of a full task on one machine, unless large totals or a long run make longer ones pay
CLUSTER_TASK_SECONDS = 30.0
SHORTEST_ON_A_CLUSTER = 2.0  # seconds, against which the latency of starting a task is small
COSTLY_PREVIEW = 0.25  # seconds to write the running means, which is called a preview
BRIEF_SECONDS = 30.0  # a shorter run has one round, if its previews are costly
MANY_WORKERS = 32  # with so many, it matters that they all stand idle while a round is started
BETWEEN_PREVIEWS = 16  # the sampling between two previews takes so many times as long as a preview


class Costs(NamedTuple):
    """The costs of sampling one block on one core."""

    sample_seconds: float
    pass_seconds: float  # to read or write its totals
    part_bytes: int  # of its totals
    stratum_count: int = 1  # successive samples that no cut may part
    result_seconds: float = 0.0  # to write its results, if they are far larger than its totals

    @property
    def showing_seconds(self) -> float:
        """The time to turn a block's stored totals into written results."""
        return 5 * self.pass_seconds + self.result_seconds

    def closing_seconds(self, threads: int) -> float:
        """Return the time for a task's threads to add up their totals, which they do in pairs, and to store them."""
        return self.pass_seconds * (2 + math.log2(threads))


class Round(NamedTuple):
    samples: range
    pieces: int  # for each block
    preview: bool  # whether running means are worth writing at its end


class Rounds:
    """The cut of a range of samples into rounds, for one pool of workers."""

    def __init__(self, pool: WorkerPool, blocks: int, samples: range, costs: Costs) -> None:
        self.pool, self.samples, self.costs = pool, samples, costs
        self.threads = pool.threads_for(blocks)  # of a task
        self.slots = pool.processes * (pool.threads // self.threads)  # tasks that run at once
        self.pieces = _pieces_to_deal(blocks, self.slots) if pool.apart else -(-self.slots // blocks)
        self.pace = costs.sample_seconds / self.threads  # seconds that a task takes for each sample
        self.overhead = costs.closing_seconds(self.threads)
        total = blocks * len(samples) * self.pace
        self.is_brief = total / self.slots < _brief_seconds(pool, costs)
        shortest = self._shortest_seconds(total)
        usual = max(CLUSTER_TASK_SECONDS if pool.processes > 1 else TASK_SECONDS, total / self.slots / 1000)
        self.longest = self._samples_in(min(max(usual, 100 * self.overhead, 4 * shortest), LONGEST_SECONDS))
        self.shortest = min(self._samples_in(shortest), self.longest)

    def _samples_in(self, seconds: float) -> int:
        """Return the samples of a task that takes so long. Every thread gets as many, and at least one set."""
        stratum_count = self.costs.stratum_count
        return self.threads * stratum_count * max(1, int(seconds / self.costs.sample_seconds / stratum_count))

    def _shortest_seconds(self, total: float) -> float:
        """Return the time of the shortest task that is worth its overheads. `total` is that of all the tasks."""
        shared = DISPATCH_SECONDS + 2 * self.costs.part_bytes / FILE_SYSTEM_SPEED  # for which tasks queue
        latency = SHORTEST_ON_A_CLUSTER if self.pool.processes > 1 else 0
        in_a_long_job = max(10 * self.overhead, 4 * self.slots * shared, latency)
        in_a_short_job = max(total / self.slots / 8, 2 * self.overhead, math.sqrt(total * shared))
        return min(in_a_long_job, in_a_short_job)

    def all(self) -> list[Round]:
        rounds, start, previewed = list[Round](), self.samples.start, 0
        while start < self.samples.stop:
            length = self._length(start)
            pieces = min(max(length // self.shortest, -(-length // self.longest)), self.pieces)
            if start + length < self.samples.stop:
                length -= length % (pieces * self.threads) if length > pieces * self.threads else 0
            elif rounds:  # the workers that are there should end together
                pieces = max(pieces, rounds[-1].pieces)
            samples = range(start, start + length + -length % self.costs.stratum_count)
            unshown = (samples.stop - previewed) * self.costs.sample_seconds
            is_due = unshown >= BETWEEN_PREVIEWS * self.costs.showing_seconds
            is_early = not start and len(self.samples) * self.pace >= BETWEEN_PREVIEWS / 2 * self.costs.result_seconds
            preview = samples.stop < self.samples.stop and (is_due or is_early)
            rounds.append(Round(samples, pieces, preview))
            start, previewed = samples.stop, samples.stop if preview else previewed
        return rounds

    def _length(self, start: int) -> int:
        """Return the number of samples in the round that begins at `start`."""
        left, since = self.samples.stop - start, start - self.samples.start
        if self.pool.apart and start:  # each round would be another wait in the queue
            return left
        if self.is_brief and left <= self.pieces * self.longest:
            return left
        first = max(FIRST_ROUND, int(10 * self.costs.pass_seconds / self.costs.sample_seconds))
        resumed = min(start, self.pieces * self._samples_in(2.0))
        length = min(max(first, resumed, since * (1 if self.pieces == 1 else 3)), self.pieces * self.longest)
        if self.pool.processes > 1:
            length = min(length, max(left // 2, self.pieces * self.shortest))
        return left if left < 1.3 * length and left <= self.pieces * self.longest else min(length, left)


def _brief_seconds(pool: WorkerPool, costs: Costs) -> float:
    """Return the time under which a run has one round, since more would cost too much in previews or new tasks."""
    if costs.showing_seconds > COSTLY_PREVIEW:
        return BRIEF_SECONDS
    return TASK_SECONDS if pool.processes > 1 and pool.workers >= MANY_WORKERS else 0


def _pieces_to_deal(blocks: int, slots: int) -> int:
    """Return the pieces for each block that share out about evenly, since array tasks cannot help each other."""
    pieces = max(slots // blocks, 1)
    while blocks * pieces < 0.85 * slots * math.ceil(blocks * pieces / slots):
        pieces += 1
    return pieces


def split(samples: range, count: int, stratum_count: int = 1) -> list[range]:
    """Split samples into at most so many ranges of nearly equal size, each a multiple of `stratum_count`."""
    sets = len(samples) // stratum_count
    count = min(count, sets)
    return [samples[sets * i // count * stratum_count : sets * (i + 1) // count * stratum_count] for i in range(count)]
