"""What a run of `sis` measures, and what the mean-field theory predicts.

Its strains are the main one, those of the sweep, and those of the recovery budgets.
"""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csgraph, csr_array, eye_array, linalg

from hpcepi.analyses.sis.options import SisOptions
from hpcepi.compute.totals import Totals
from hpcepi.engines.pooled.sis.engine import StrainQuantities
from hpcepi.engines.pooled.totals import BATCHES
from hpcepi.estimates.bounds import ValueBounds, are_certain, event_bounds
from hpcepi.estimates.errors import Mean, batch_mean, mean_count
from hpcepi.estimates.observables.base import Block, Observable, Results, Scope
from hpcepi.network.graph import observed_people
from hpcepi.network.people import find_people
from hpcepi.ranking import ordering
from hpcepi.store.schema import Variable, Variables, label_array, with_errors

STEP, SWEEP_POINT, ALLOCATION = ("step",), ("sweep",), ("allocation",)
MAIN = {
    **with_errors({"prevalence": Variable(STEP, "mean share of people infected")}),
    **with_errors({"time_infected": Variable(("node",), "mean number of steps spent infected")}),
    "correlation": Variable(("measure",), "rank correlation with time_infected"),
    "threshold": Variable((), "the mean-field threshold of beta over recovery"),
}
THEORY = {
    "prevalence_mean_field": Variable(STEP, "prevalence in the N-intertwined mean-field model"),
    "prevalence_linear": Variable(STEP, "prevalence in the linearised mean-field model"),
}
CRITICAL = {
    "critical_ratio": Variable((), "the simulated ratio of beta to recovery with 1% prevalence at the last step")
}
SWEEP = {
    "sweep_ratio": Variable(SWEEP_POINT, "beta over recovery"),
    **with_errors({"sweep_prevalence": Variable(SWEEP_POINT, "mean share of people infected at the last step")}),
    "sweep_correlation": Variable(("sweep", "measure"), "rank correlation with the time infected"),
}
COSTS = {
    "cost": Variable(ALLOCATION, "mean number infected, summed over the steps"),
    "cost_change": Variable(ALLOCATION, "mean paired difference from the cost of uniform recovery"),
}


class StrainSetting(NamedTuple):
    """What the first task of a run settles about its strains."""

    betas: np.ndarray
    recoveries: np.ndarray  # (strain, person)
    scores: np.ndarray  # (strain, measure, person), but not for the strains of the budgets
    limits: np.ndarray  # the spectral radius and the critical ratio

    @classmethod
    def of(cls, stored: Totals) -> Self:
        return cls(*(stored[name] for name in cls._fields))


class Theory(Observable):
    """The mean-field curves, which a separate task solves for and writes."""

    scope = Scope.SAMPLES

    def variables(self) -> Variables:
        return THEORY


class Persisting(Observable):
    """The simulated results. A block's totals also hold the `StrainSetting`."""

    options: SisOptions

    def variables(self) -> Variables:
        options = self.options
        asked = (CRITICAL, options.critical), (SWEEP, options.sweep), (with_errors(COSTS), options.budgets)
        return MAIN | dict(entry for variables, is_asked in asked if is_asked for entry in variables.items())

    def coordinates(self) -> dict[str, np.ndarray]:
        options = self.options
        return {
            "node": label_array(self.study.contacts.labels),
            "step": np.arange(options.steps + 1),
            "measure": label_array(options.by),
            **({"sweep": np.array(options.sweep)} if options.sweep else {}),
            **({"allocation": label_array(options.allocations)} if options.budgets else {}),
        }

    def finalise(self, block: Block) -> Results:
        size, plain = len(self.study.contacts), 1 + len(self.options.sweep)
        setting = StrainSetting.of(block.totals)
        certain = np.array(list(map(self._is_certain, setting.betas, setting.recoveries)))
        shares, times, (radius, critical) = [], [], setting.limits
        for strain in range(plain):
            names = StrainQuantities.of(strain)
            curve = self._count(block, names.prevalence, self._curve_bounds, certain[strain])
            shares.append(Mean(curve.value / size, curve.error / size, curve.rare))
            times.append(self._count(block, names.time_infected, self._time_bounds, certain[strain]))
        correlations = np.array(
            [_correlations(time.value, rows) for time, rows in zip(times, setting.scores, strict=True)]
        )
        return (self._costs(block, plain, certain) if self.options.budgets else {}) | {
            "prevalence": shares[0],
            "time_infected": times[0],
            "threshold": np.array(1 / radius if radius else np.inf),
            "critical_ratio": critical,
            "correlation": correlations[0],
            "sweep_ratio": setting.betas[1:plain] / self.options.recovery,
            "sweep_prevalence": Mean(*np.array(shares)[1:, :, -1].T),
            "sweep_correlation": correlations[1:],
        }

    @cached_property
    def _seeds(self) -> int:
        return len(self.options.infected or ()) or int(self.options.first_cases)

    @cached_property
    def _hops(self) -> np.ndarray:
        """The fewest steps in which each person can be infected."""
        network = self.study.contacts
        if not len(infected := find_people(network, self.options.infected)):
            return np.zeros(len(network))
        return np.asarray(csgraph.dijkstra(network.adjacency(), indices=infected, unweighted=True, min_only=True))

    @property
    def _curve_bounds(self) -> ValueBounds:
        steps = np.arange(self.options.steps + 1)
        most = np.where(steps, np.searchsorted(np.sort(self._hops), steps, "right"), self._seeds)
        return ValueBounds(np.where(steps, 0, self._seeds), most)

    @property
    def _time_bounds(self) -> ValueBounds:
        starts = self._hops == 0 if self.options.infected else np.full(len(self._hops), self._seeds == len(self._hops))
        return ValueBounds(starts.astype(int), np.maximum(self.options.steps + 1 - self._hops, 0))

    def _is_certain(self, beta: float, recoveries: np.ndarray) -> bool:
        """Return whether every run of a strain is the same."""
        network, options = self.study.contacts, self.options
        has_one_start = options.infected or self._seeds == len(observed_people(network))
        has_fixed_chances = are_certain(event_bounds(beta if len(network.edges) else 0), event_bounds(recoveries))
        return bool(has_one_start and has_fixed_chances and not isinstance(options.latent_period, str))

    def _count(self, block: Block, quantity: str, bounds: ValueBounds, is_certain: bool) -> Mean:
        sampled = block.moments(quantity)
        return mean_count(sampled, block.samples, bounds.pinned(is_certain, sampled.mean), self._seeds, jump=1)

    def _costs(self, block: Block, first: int, certain: np.ndarray) -> Results:
        """Return the costs of the strains that share out a budget. They start at `first`, which shares it evenly."""
        recoveries, certain = StrainSetting.of(block.totals).recoveries[first:], certain[first:]
        spent = np.array([block.totals[StrainQuantities.of(first + i).cost] for i in range(len(certain))], np.int64).T
        runs = (block.samples + BATCHES - 1 - np.arange(BATCHES)) // BATCHES
        least, most = (np.sum(ends) for ends in self._curve_bounds)
        cost = ValueBounds(least, most).pinned(certain, spent.sum(axis=0) / block.samples)
        uniform = ValueBounds(*(np.asarray(end)[0] for end in cost))
        change = cost.minus(uniform).pinned((recoveries == recoveries[0]).all(axis=1), 0)
        return {
            "cost": batch_mean(spent, runs, block.samples, most - least, cost),
            "cost_change": batch_mean(spent - spent[:, :1], runs, block.samples, most - least, change),
        }


def _correlations(times: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Return Spearman's correlation of each row of scores with the times."""
    return ordering.correlations(np.array([ordering.ranks([values])[1] for values in (times, *scores)]))[0, 1:]


def mean_field(adjacency: csr_array, beta: float, recovery: float, start: np.ndarray, steps: int) -> np.ndarray:
    """Return the prevalence at each step in the N-intertwined mean field, where v′ = β(1 − v)∘Av − δv."""
    from scipy.integrate import RK45

    solver = RK45(lambda _, v: beta * (1 - v) * (adjacency @ v) - recovery * v, 0, start, steps, rtol=1e-9, atol=1e-13)
    curve = [start.mean()]
    while solver.status == "running":
        solver.step()
        curve += [solver.dense_output()(time).mean() for time in range(len(curve), int(solver.t) + 1)]
    return np.array(curve)


def linearised(
    adjacency: csr_array, beta: float, recovery: float, start: np.ndarray, steps: int, radius: float
) -> np.ndarray:
    """Return the mean of exp(t(βA − δI))·v at each step. The fastest growth is factored out, and may reach inf."""
    shifted, curve = beta * (adjacency - radius * eye_array(len(start))), [start.mean()]
    for _ in range(steps):
        start = linalg.expm_multiply(shifted, start)
        curve.append(start.mean())
    with np.errstate(over="ignore", divide="ignore"):
        return np.asarray(np.exp(np.log(np.maximum(curve, 0)) + (beta * radius - recovery) * np.arange(steps + 1)))
