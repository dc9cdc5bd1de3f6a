"""The workers that a run has just now. How the work is cut into tasks depends on them, but the results do not."""

import heapq
import math
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple, Self

LONGEST_SECONDS = 90.0  # the longest that a task should take, and so the most that a kill loses of a worker's time
FILE_SYSTEM_SPEED = 5e9  # bytes a second that plans assume of a shared file system, for all the workers together
DISPATCH_SECONDS = 0.006  # that the driver and the scheduler spend on each task


class WorkerPool(NamedTuple):
    processes: int = 1
    threads: int = 1  # in each process
    apart: bool = False  # whether they are tasks of a job array, which cannot wait for each other
    gpu_worth: float = 0.0  # the cores that each process's GPUs are worth, in sampling
    holds_results: bool = False  # whether the results stay in their memory

    @classmethod
    def of(cls, threads: Collection[int]) -> Self:
        """Return the pool that is closest to processes with these numbers of threads."""
        return cls(len(threads), round(sum(threads) / len(threads)))

    @property
    def workers(self) -> int:
        return self.processes * self.threads

    def threads_for(self, tasks: int) -> int:
        """Return the threads that each of so many tasks needs, for all the workers to be busy."""
        fewest = min(-(-self.workers // tasks), self.threads)
        return self.threads // (self.threads // fewest)

    def share_seconds(self, core_seconds: float) -> float:
        """Return how long each task should take, when so much work is cut into independent tasks of one thread.

        They are short enough for a worker's last one to be a small part of the run, and long enough to be worth
        starting.
        """
        dispatched = min(3 * self.workers * DISPATCH_SECONDS, math.sqrt(core_seconds * DISPATCH_SECONDS))
        least = 2.0 if self.processes == 1 else max(0.5, dispatched)
        return min(max(core_seconds / (24 * self.workers), least), LONGEST_SECONDS)


class RunState(NamedTuple):
    """Everything that a job's list of tasks depends on, besides its plan."""

    pool: WorkerPool = WorkerPool()
    parts: frozenset[str] = frozenset()  # the keys of the parts that are stored and sound
    watched: bool = True  # whether anyone could read results while they are unfinished


def first_threads(threads: Iterable[int], most: int | None) -> list[int]:
    """Return the threads to use in each process, taking them in order until the `most` allowed in all is reached."""
    taken = list[int]()
    for offered in threads:
        if usable := min(offered, most - sum(taken)) if most else offered:
            taken.append(usable)
    return taken


def deal_evenly(costs: Sequence[float], workers: int) -> list[int]:
    """Return a worker for each item. From the costliest down, each item goes to the worker who has least so far."""
    loads, owners = [(0.0, worker) for worker in range(workers)], [0] * len(costs)
    for item in sorted(range(len(costs)), key=costs.__getitem__, reverse=True):
        load, owners[item] = loads[0]
        heapq.heapreplace(loads, (load + costs[item], owners[item]))
    return owners
