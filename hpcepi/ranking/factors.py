"""A job's walks, one for each component, whose inverses are made once and shared through the store."""

import threading
from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from hpcepi.compute.dense import FLOPS, LARGEST_INVERSE, Demand, DenseAlgebra, to_host
from hpcepi.compute.gpu import Gpu
from hpcepi.compute.threads import spare_blas_threads
from hpcepi.network.graph import Network
from hpcepi.ranking.options import Scoring
from hpcepi.ranking.walks import DirectedWalk, IdleWalk, ReversibleWalk, Walk
from hpcepi.runtime.job import Task
from hpcepi.runtime.pool import WorkerPool
from hpcepi.store.objects import Store, part_key

GROUP_ENTRIES = 2**18  # small components share a task
FEWEST_ON_GPU = 256  # people; a smaller component is quicker than the launches it would take

Result = TypeVar("Result")


def dense_threads(seconds: float, pool: WorkerPool) -> int:
    """Return the threads for a dense task. Many tasks wait for a large factorisation, so it takes a whole process."""
    return pool.threads if seconds > 1 else 1


class Factors:
    """The walks of one kind: `simple`, `symmetric`, `idle` or `regularised`. The last two span the whole network."""

    def __init__(self, network: Network, kind: str, options: Scoring, members: list[np.ndarray], squared: bool) -> None:
        self.network, self.kind, self.options = network, kind, options
        self.members = [np.arange(len(network))] if kind in ("idle", "regularised") else members
        self.arrays = ("inverse", "square") if squared else ("inverse",)
        self.reversible = not network.directed and kind != "idle"
        self.copies = 1.2 if self.reversible else 3  # of an inverse that are in memory while it is made or written
        self.groups: list[list[int]] = []
        filled = GROUP_ENTRIES
        for number, people in enumerate(self.members):
            filled += (entries := max(len(people), 32) ** 2)
            if filled > GROUP_ENTRIES:
                self.groups.append([])
                filled = entries
            self.groups[-1].append(number)
        self._lock, self._loaded = threading.Lock(), dict[tuple[int, int], list[Walk]]()

    @cached_property
    def weights(self) -> Any:
        return self.network.adjacency()

    def entries(self) -> int:
        return sum(len(people) ** 2 for people in self.members)

    def keys(self, group: int) -> tuple[str, ...]:
        return tuple(part_key(name, self.kind, group) for name in self.arrays)

    def tasks(self, algebra: DenseAlgebra, pool: WorkerPool) -> list[Task]:
        flops = len(self.arrays) * (1 if self.reversible else 2.4)
        costs = (sum(1e-3 + flops * len(self.members[i]) ** 3 / FLOPS for i in group) for group in self.groups)
        return [
            Task(
                partial(self.factorise, group=group, algebra=algebra),
                (),
                self.keys(group),
                cost,
                0.9 * cost,
                dense_threads(cost, pool),
            )
            for group, cost in enumerate(costs)
        ]

    def make_walk(self, people: np.ndarray, gpu: Gpu | None) -> Walk:
        xp = gpu.cupy if gpu and len(people) >= FEWEST_ON_GPU else np
        weights = self.weights[people][:, people] if len(people) < len(self.network) else self.weights.copy()
        if self.kind == "idle":
            return IdleWalk(weights, xp)
        if self.kind == "regularised":
            mean_weight = weights.data.mean() if weights.nnz else 1
            return ReversibleWalk(weights, xp, spread=self.options.regularisation * mean_weight)
        step = self.options.step_probability if self.kind == "symmetric" else None
        return DirectedWalk(weights, xp) if self.network.directed else ReversibleWalk(weights, xp, step)

    def has_large(self) -> bool:
        """Return whether any component is worth a GPU."""
        return any(len(people) >= FEWEST_ON_GPU for people in self.members)

    def run(
        self,
        algebra: DenseAlgebra,
        work: Callable[[Gpu | None], Result],
        groups: Iterable[int],
        threads: int,
        scratch: int = 0,
        most_rows: int = LARGEST_INVERSE,
    ) -> Result:
        """Do work on a GPU if that pays. It holds the arrays of some groups, and `scratch` more of the largest size."""
        sizes = [len(self.members[i]) for group in groups for i in self.groups[group]]
        if (rows := max(sizes, default=0)) < FEWEST_ON_GPU:
            return work(None)
        entries = len(self.arrays) * sum(size**2 for size in sizes) + scratch * rows**2
        return algebra.run(work, Demand(entries, rows, most_rows), threads)

    def factorise(self, store: Store, threads: int, group: int, algebra: DenseAlgebra) -> None:
        def work(gpu: Gpu | None) -> None:
            walks = [self.make_walk(self.members[i], gpu) for i in self.groups[group]]
            for name, key in zip(self.arrays, self.keys(group), strict=True):
                store.write(key, {str(i): to_host(getattr(walk, name)) for i, walk in enumerate(walks)}, threads)
            self._loaded[group, gpu.number if gpu else -1] = walks

        with spare_blas_threads(threads):
            self.run(algebra, work, [group], threads, scratch=3)

    def walks(self, store: Store, group: int, gpu: Gpu | None) -> list[tuple[np.ndarray, Walk]]:
        """Return a group's components and walks. Each process reads them once for each device."""
        members = [self.members[i] for i in self.groups[group]]
        place = group, gpu.number if gpu else -1
        with self._lock:
            if place not in self._loaded:
                walks = [self.make_walk(people, gpu) for people in members]
                for name, key in zip(self.arrays, self.keys(group), strict=True):
                    for i, array in store.read(key).items():
                        setattr(walks[int(i)], name, walks[int(i)].xp.asarray(array))
                self._loaded[place] = walks
        return list(zip(members, self._loaded[place], strict=True))
