"""The same outbreaks with and without some people, so that the difference has far less noise than either."""

import numpy as np

from hpcepi.kernels.cpu.pairs import PairSums
from hpcepi.kernels.draws import NEVER
from hpcepi.kernels.outcomes import NOBODY, Outcomes, Probes
from hpcepi.kernels.sampling import TILE, BaseSampler, Session, tiles_for
from hpcepi.kernels.totals import Totals, add_totals, summed


class PairedSampler(BaseSampler):
    """Samples as `reduced` does, and adds totals of `QUANTITY_change`: its value there, less that in `whole`.

    A change is summed by its size, with the falls summed again in `.falls`. It counts only where both exist.
    """

    def __init__(self, reduced: BaseSampler, whole: BaseSampler, places: np.ndarray, people_needed: np.ndarray) -> None:
        """`places` says where the people of `reduced` are in `whole`, and `people_needed` gives its thresholds."""
        self.reduced, self.whole, self.places, self.people_needed = reduced, whole, places, people_needed
        self.links, self.shared_bytes = reduced.links, reduced.shared_bytes + whole.shared_bytes
        self.seconds_per_sample = 5 * whole.seconds_per_sample

    def open(self, sources: np.ndarray, probes: Probes) -> Session:
        places, totals = self.places, Totals()
        infected, targets = places[probes.infected], places[probes.targets]
        without = self.reduced.open(sources, probes)
        baseline = self.whole.open(
            places[sources], Probes(False, infected, targets, probes.targets_needed, self.people_needed)
        )
        delays = PairSums("time_change", (len(sources), len(places) * probes.matrix))

        def solve(samples: range, keep: bool) -> Outcomes:
            after = without.solve(samples, keep or probes.matrix)
            before = baseline.solve(samples, probes.matrix)
            for name in ("cover", "reach", "goals"):
                new, old = getattr(after, name), getattr(before, name)
                never = (new == NEVER) | (old == NEVER)
                change = np.where(never, 0, new.astype(np.int64) - old)
                add_totals(totals, summed(f"{name}_change", np.where(never, NEVER, abs(change))))
                add_totals(totals, {f"{name}_change.falls": np.maximum(-change, 0).sum(axis=0, dtype=np.uint64)})
            if probes.matrix:  # removing people never brings an infection forward
                delays.add(np.where(after.times == NEVER, after.times, after.times - before.times.take(places, axis=2)))
            return after

        return Session(solve, lambda: totals | without.pair_totals() | (delays.totals() if probes.matrix else {}))

    def times(self, sources: np.ndarray, samples: range, infected: np.ndarray = NOBODY) -> np.ndarray:
        return self.reduced.times(sources, samples, infected)

    def step(self, sources: int, probes: Probes) -> int:
        entries = tiles_for(sources) * TILE * self.links.people
        return max(1, min(super().step(sources, probes), 2**24 // entries if probes.matrix else 64))

    def memory(self, sources: int, probes: Probes) -> int:
        entries = tiles_for(sources) * TILE * self.links.people * probes.matrix
        return 2 * self.whole.memory(sources, probes) + 28 * entries * (1 + self.step(sources, probes))
