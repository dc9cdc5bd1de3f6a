"""The SIS model three ways: sampled, in the N-intertwined mean field, and linearised."""

import numpy as np
from scipy.sparse import csgraph, csr_array, eye_array, linalg

from hpcepi.compute.arrays import aligned_zeros
from hpcepi.compute.threads import checkpoint
from hpcepi.compute.totals import Totals, add_totals
from hpcepi.engines.sums import summed
from hpcepi.model import draws

CRITICAL_PREVALENCE = 0.01


class Simulator:
    """Outbreaks from `infected` or, if that is empty, from `first_cases` of the `candidates`, drawn for each run."""

    def __init__(
        self,
        adjacency: csr_array,
        keys: np.ndarray,
        infected: np.ndarray,
        candidates: np.ndarray,
        first_cases: int,
        steps: int,
    ) -> None:
        self.adjacency, self.seeds = adjacency, len(infected) or first_cases
        self.candidates = candidates
        self.starts = adjacency.indptr.astype(np.int64)
        self.neighbours = adjacency.indices.astype(np.uint32)
        self.keys, self.infected, self.first_cases, self.steps = keys, infected, first_cases, steps

    def limits(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The least and the most that `prevalence` and `time_infected` can be."""
        size, steps = len(self.keys), np.arange(self.steps + 1)
        hops = np.zeros(size)
        if len(self.infected):
            hops = csgraph.dijkstra(self.adjacency, indices=self.infected, min_only=True)
        most = np.where(steps, np.searchsorted(np.sort(hops), steps, "right"), self.seeds)
        starts = np.isin(np.arange(size), self.infected) | (self.seeds == size)
        return {
            "prevalence": (np.where(steps, 0, self.seeds), most),
            "time_infected": (starts.astype(int), np.maximum(self.steps + 1 - hops, 0)),
        }

    def is_certain(self, beta: float, recovery: np.ndarray) -> bool:
        """Whether every run is the same."""
        same_start = len(self.infected) or self.seeds == len(self.candidates)
        return bool(same_start and (beta == 1 or not len(self.neighbours)) and np.isin(recovery, (0, 1)).all())

    def run(self, beta: float, recovery: float | np.ndarray, runs: range) -> tuple[Totals, np.ndarray]:
        """Totals of `prevalence` (step) and `time_infected` (person), and each run's cases summed over its steps."""
        from hpcepi.compute.simd import BATCH
        from hpcepi.engines.sis.kernel import advance

        size, totals, costs = len(self.keys), Totals(), []
        escapes = np.cumprod(np.append(1, np.full(min(int(np.diff(self.starts).max()), 2**16), 1 - beta)))
        catching, staying = (np.rint(p * 2.0**53).astype(np.uint64) for p in (1 - escapes, np.full(size, 1 - recovery)))
        for first in range(runs.start, runs.stop, BATCH):
            checkpoint()
            states, used = aligned_zeros((2, size, BATCH), np.uint16), min(BATCH, runs.stop - first)
            if len(self.infected):
                states[0, self.infected, :used] = 1
            else:
                lots = draws.random_bits(self.keys[self.candidates], np.arange(first, first + used)[:, None] << 32)
                drawn = self.candidates[np.argpartition(lots, self.first_cases - 1)[:, : self.first_cases]]
                states[0, drawn.T, np.arange(used)] = 1
            prevalence = np.zeros((self.steps + 1, BATCH), np.uint32)
            times = np.zeros((size, BATCH), np.uint32)
            counts = np.zeros(BATCH, np.uint16)
            advance(
                self.starts, self.neighbours, self.keys, first, catching, staying, states, counts, prevalence, times
            )
            add_totals(totals, summed("prevalence", prevalence.T[:used]) | summed("time_infected", times.T[:used]))
            costs.append(prevalence.sum(axis=0, dtype=np.int64)[:used])
        return totals, np.concatenate(costs)

    def critical_beta(self, recovery: float, runs: range) -> float:
        """By bisection on the same draws: the β at which the last step's mean prevalence is 1%; NaN if none is."""

        def above(beta: float) -> bool:
            infected = self.run(beta, recovery, runs)[0]["prevalence.sum"][-1]
            return bool(infected >= CRITICAL_PREVALENCE * len(runs) * len(self.keys))

        low, high = 1e-7, 1.0
        if above(low) or not above(high):
            return np.nan
        for _ in range(14):
            middle = np.sqrt(low * high)
            low, high = (low, middle) if above(middle) else (middle, high)
        return float(np.sqrt(low * high))


def mean_field(adjacency: csr_array, beta: float, recovery: float, start: np.ndarray, steps: int) -> np.ndarray:
    """The prevalence at each step under v′ = β(1 − v)∘Av − δv."""
    from scipy.integrate import RK45

    solver = RK45(lambda _, v: beta * (1 - v) * (adjacency @ v) - recovery * v, 0, start, steps, rtol=1e-9, atol=1e-13)
    found = [start.mean()]
    while solver.status == "running":
        solver.step()
        found += [solver.dense_output()(time).mean() for time in range(len(found), int(solver.t) + 1)]
    return np.array(found)


def linearised(
    adjacency: csr_array, beta: float, recovery: float, start: np.ndarray, steps: int, radius: float
) -> np.ndarray:
    """The mean of exp(t(βA − δI))·v at each step. The fastest growth is factored out, and may overflow to inf."""
    shifted, found = beta * (adjacency - radius * eye_array(len(start))), [start.mean()]
    for _ in range(steps):
        start = linalg.expm_multiply(shifted, start)
        found.append(start.mean())
    with np.errstate(over="ignore", divide="ignore"):
        return np.asarray(np.exp(np.log(np.maximum(found, 0)) + (beta * radius - recovery) * np.arange(steps + 1)))
