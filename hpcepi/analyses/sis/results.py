"""What a run of `sis` measures. Its strains are the main one, those of the sweep, and those of the recovery budgets."""

from functools import cached_property

import numpy as np
from scipy.sparse import csgraph

from hpcepi.analyses.sis.options import SisOptions
from hpcepi.engines.pooled.totals import BATCHES
from hpcepi.estimates.bounds import ValueBounds, are_certain, event_bounds
from hpcepi.estimates.errors import Mean, batch_mean, mean_count
from hpcepi.estimates.observables.base import Observable, Results, Scope
from hpcepi.estimates.observables.blocks import Block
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


class Theory(Observable):
    """The mean-field curves, which a separate task solves for and writes."""

    scope = Scope.SAMPLES

    def variables(self) -> Variables:
        return THEORY

    def finalise(self, *blocks: Block) -> Results:
        return {}


class Persisting(Observable):
    """The simulated results. A block's totals also hold the strains' `betas`, `recoveries`, `scores` and `limits`."""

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

    def finalise(self, *blocks: Block) -> Results:
        (block,), size, plain = blocks, len(self.study.contacts), 1 + len(self.options.sweep)
        totals, (radius, critical) = block.totals, block.totals["limits"]
        certain = np.array(list(map(self._is_certain, totals["betas"], totals["recoveries"])))
        curves, times = (
            [self._count(block, strain, name, certain[strain]) for strain in range(plain)] for name in self._limits
        )
        shares = [Mean(curve.value / size, curve.error / size, curve.rare) for curve in curves]
        correlations = np.array(
            [_correlations(time.value, rows) for time, rows in zip(times, totals["scores"], strict=True)]
        )
        return (self._costs(block, plain, certain) if self.options.budgets else {}) | {
            "prevalence": shares[0],
            "time_infected": times[0],
            "threshold": np.array(1 / radius if radius else np.inf),
            "critical_ratio": critical,
            "correlation": correlations[0],
            "sweep_ratio": totals["betas"][1:plain] / self.options.recovery,
            "sweep_prevalence": Mean(*np.array(shares)[1:, :, -1].T),
            "sweep_correlation": correlations[1:],
        }

    @cached_property
    def _seeds(self) -> int:
        return len(self.options.infected or ()) or int(self.options.first_cases)

    @cached_property
    def _limits(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The least and the most that each quantity can be."""
        network, steps = self.study.contacts, np.arange(self.options.steps + 1)
        infected, hops = find_people(network, self.options.infected), np.zeros(len(network))
        if len(infected):
            hops = csgraph.dijkstra(network.adjacency(), indices=infected, unweighted=True, min_only=True)
        most = np.where(steps, np.searchsorted(np.sort(hops), steps, "right"), self._seeds)
        starts = np.isin(np.arange(len(network)), infected) | (self._seeds == len(network))
        return {
            "prevalence": (np.where(steps, 0, self._seeds), most),
            "time_infected": (starts.astype(int), np.maximum(len(steps) - hops, 0)),
        }

    def _is_certain(self, beta: float, recoveries: np.ndarray) -> bool:
        """Return whether every run of a strain is the same."""
        network, options = self.study.contacts, self.options
        has_one_start = options.infected or self._seeds == len(observed_people(network))
        has_fixed_chances = are_certain(event_bounds(beta if len(network.edges) else 0), event_bounds(recoveries))
        return bool(has_one_start and has_fixed_chances and not isinstance(options.latent_period, str))

    def _count(self, block: Block, strain: int, name: str, certain: bool) -> Mean:
        sampled = block.moments(f"{strain}.{name}")
        bounds = ValueBounds(*self._limits[name]).pinned(certain, sampled.mean)
        return mean_count(sampled, block.samples, bounds, self._seeds, jump=1)

    def _costs(self, block: Block, first: int, certain: np.ndarray) -> Results:
        """Return the costs of the strains that share out a budget. They start at `first`, which shares it evenly."""
        recoveries, certain = block.totals["recoveries"][first:], certain[first:]
        spent = np.array([block.totals[f"{first + i}.cost"] for i in range(len(certain))], np.int64).T
        runs = (block.samples + BATCHES - 1 - np.arange(BATCHES)) // BATCHES
        least, most = (ends.sum() for ends in self._limits["prevalence"])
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
