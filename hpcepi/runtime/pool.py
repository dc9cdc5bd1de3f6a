"""The workers that a run has just now. The cut into tasks follows them; results do not."""

import math
from collections.abc import Collection, Iterable
from typing import NamedTuple, Self

LONGEST_SECONDS = 90.0  # of a task, and so the most that a kill loses of a worker's time
FILE_SYSTEM_SPEED = 5e9  # bytes a second that plans assume of a shared file system, for all the workers together
DISPATCH_SECONDS = 0.006  # of the driver's and the scheduler's, for each task


class WorkerPool(NamedTuple):
    processes: int = 1
    threads: int = 1  # in each process
    apart: bool = False  # whether they are tasks of a job array, which cannot wait for each other
    gpu_worth: float = 0.0  # the cores that each process's GPUs are worth, in sampling
    holds_results: bool = False  # whether the results stay in their memory

    @classmethod
    def of(cls, threads: Collection[int]) -> Self:
        """From the threads of each process."""
        return cls(len(threads), round(sum(threads) / len(threads)))

    @property
    def workers(self) -> int:
        return self.processes * self.threads

    def threads_for(self, tasks: int) -> int:
        """The threads that each of so many tasks needs, for all the workers to be busy."""
        fewest = min(-(-self.workers // tasks), self.threads)
        return self.threads // (self.threads // fewest)

    def share_seconds(self, core_seconds: float) -> float:
        """The length of one-thread tasks that need nothing from each other: a worker's last is a small part of it."""
        dispatched = min(3 * self.workers * DISPATCH_SECONDS, math.sqrt(core_seconds * DISPATCH_SECONDS))
        least = 2.0 if self.processes == 1 else max(0.5, dispatched)
        return min(max(core_seconds / (24 * self.workers), least), LONGEST_SECONDS)


class RunState(NamedTuple):
    """All that a job's tasks depend on, beside its plan."""

    pool: WorkerPool = WorkerPool()
    parts: frozenset[str] = frozenset()  # the keys of those that are stored and sound
    watched: bool = True  # whether anyone could read results while they are unfinished


def first_threads(threads: Iterable[int], most: int | None) -> list[int]:
    """The threads of each process, as far as the `most` that may be used in all."""
    taken = list[int]()
    for own in threads:
        if own := min(own, most - sum(taken)) if most else own:
            taken.append(own)
    return taken
