"""How large an outbreak pooled samples may have missed.

Many small outbreaks in a family say nothing of the town to which it has one weak tie. So trial outbreaks are started
among the people whom the samples could have reached and seldom did, with everyone else immune. Where those are large,
errors allow for two more of them. The trial is a function of the totals, so it is the same however they were summed.
"""

from typing import NamedTuple

import numpy as np

from hpcepi.engines.choose import pooled_engine
from hpcepi.engines.pooled.events.engine import MOST_OUTBREAKS
from hpcepi.engines.pooled.totals import OutbreakTotals, PooledQueries, with_groups_joined
from hpcepi.estimates.errors import FEW, LARGE_OUTBREAK
from hpcepi.model.draws.scenario import CLOSED, SURELY, CompiledScenario
from hpcepi.model.study import Study
from hpcepi.network.graph import components

SELDOM_SHARE = 0.25  # of the samples; with few of those, it takes the place of `FEW`
PERCOLATION_SAMPLES = 8  # at most, since each has hundreds of index cases
FEWEST_EVENT_SAMPLES = 32


class UnseenOutbreak(NamedTuple):
    """A large outbreak that the samples may have missed, as what it would add to the mean of one sample."""

    cases: float
    target_cases: float
    weight: float  # the share of a sample's outbreaks that it would take in
    trial: OutbreakTotals

    def shared_out(self, field: str) -> np.ndarray:
        """Return its cases, divided among the entries of a field of the totals as those of the trial were."""
        sums = getattr(self.trial, field).sum(axis=0)
        return np.asarray(self.cases * sums / max(sums.sum(), 1))

    def added_cost(self, field: str, usual: np.ndarray, lanes: int) -> np.ndarray:
        """Return how far it would raise a cost above its `usual` mean. Trial samples are weighted by their cases."""
        trial = self.trial
        weights = trial.cases / np.maximum(trial.samples, 1) / lanes / max(trial.cases.sum(), 1)
        cost = (getattr(trial, field).T * weights).sum(axis=-1)
        return np.asarray(self.weight * np.maximum(cost - usual, 0))


def unseen_outbreak(
    study: Study, queries: PooledQueries, scenario: CompiledScenario, totals: OutbreakTotals
) -> UnseenOutbreak | None:
    """Return the large outbreak that the people who were seldom infected could have, if they can have one."""
    is_at_risk = _in_large_clusters(queries, scenario, _seldom_infected(queries, scenario, totals))
    if not is_at_risk.any():
        return None
    size, trial = _trial_among(study, queries, scenario, is_at_risk, int(totals.samples.sum()))
    if size < LARGE_OUTBREAK:
        return None
    weight = _share_of_lanes(totals, queries.lanes)
    among_targets = trial.group_cases[:, 1::2].sum() / trial.cases.sum() if trial.cases.any() else 1
    trial = with_groups_joined(trial) if queries.has_targets else trial
    return UnseenOutbreak(weight * size, weight * size * among_targets, weight, trial)


def sample_variance(totals: OutbreakTotals, lanes: int) -> float:
    """Return the variance, between samples, of the mean cases of a sample's outbreaks."""
    cases, samples = totals.cases / lanes, totals.samples.astype(float)
    residuals = cases - samples * (cases.sum() / samples.sum())
    return float((residuals * residuals).sum() / samples.sum())


def _seldom_infected(queries: PooledQueries, scenario: CompiledScenario, totals: OutbreakTotals) -> np.ndarray:
    """Return whether each person can be infected, and was in few samples. Uneven samples count as fewer (Kish)."""
    sums, squares = totals.risks.astype(float)
    samples = sums if queries.lanes == 1 and queries.by_events else sums * sums / np.maximum(squares, 1)
    is_seldom = samples < min(FEW, SELDOM_SHARE * totals.samples.sum() / queries.stratum_count)
    if not queries.by_events:  # each sample of percolation starts outbreaks all over the candidates
        is_seldom[queries.candidates] = False
    return np.asarray(is_seldom & (scenario.immunity < SURELY))


def _in_large_clusters(queries: PooledQueries, scenario: CompiledScenario, is_seldom: np.ndarray) -> np.ndarray:
    """Return whether each person is in a large cluster of the seldom infected, which an outbreak can enter."""
    if is_seldom.sum() < LARGE_OUTBREAK:
        return np.zeros_like(is_seldom)
    tails, heads = _open_arcs(scenario)
    is_inside = is_seldom[tails] & is_seldom[heads]
    clusters = components(len(is_seldom), np.stack([tails[is_inside], heads[is_inside]], axis=1))
    is_large = np.bincount(clusters)[clusters] >= LARGE_OUTBREAK
    if scenario.events and scenario.events.numbers["import_hazard"]:
        return np.asarray(is_large)
    is_reached = ~is_seldom & (scenario.immunity < SURELY)
    is_reached[queries.infected] = True
    entrances = np.concatenate([queries.candidates, heads[is_reached[tails] & is_seldom[heads]]])
    return np.asarray(is_large & np.isin(clusters, clusters[entrances]))


def _open_arcs(scenario: CompiledScenario) -> tuple[np.ndarray, np.ndarray]:
    """Return the tails and heads of the contacts that the scenario has not cut for good."""
    if scenario.events:
        onward, factors = scenario.events.slots.onward, scenario.events.policy.factors
        tails, heads = np.repeat(np.arange(len(scenario.immunity)), np.diff(onward.starts)), onward.others
        is_open = (factors[onward.exposures] if len(factors) > 1 else factors) > 0
    else:
        (tails, heads), is_open = scenario.links.arcs(), scenario.links.scales != CLOSED
    if is_open.all():
        return tails, heads
    is_open = np.resize(is_open, len(tails))
    return tails[is_open], heads[is_open]


def _trial_among(
    study: Study, queries: PooledQueries, scenario: CompiledScenario, is_at_risk: np.ndarray, samples_done: int
) -> tuple[float, OutbreakTotals]:
    """Return the size of the trial outbreak that a typical case is in, and the trial's totals."""
    engine = pooled_engine(study)
    anyone = engine.size_queries(from_anyone=True)
    candidates = anyone.candidates[is_at_risk[anyone.candidates]]
    scenario = scenario._replace(immunity=np.where(is_at_risk, scenario.immunity, np.uint32(SURELY)))
    if scenario.events:
        numbers = scenario.events.numbers.copy()
        numbers[["first_cases", "first_hazard", "import_hazard"]] = 1, 0, 0
        scenario = scenario._replace(events=scenario.events._replace(numbers=numbers))
        lanes = queries.lanes
        samples = range(max(min(MOST_OUTBREAKS // lanes, samples_done), FEWEST_EVENT_SAMPLES))
    else:
        lanes, samples = min(anyone.lanes, len(candidates)), engine.pilot_samples[:PERCOLATION_SAMPLES]
    queries = queries._replace(candidates=candidates, infected=anyone.infected, lanes=lanes, stratum_count=1)
    trial, totals = engine.trial(queries, scenario, samples)
    sizes = np.arange(totals.sizes.shape[1], dtype=float)
    people = sizes * totals.sizes[0]
    cases_each = totals.cases.sum() / max(people.sum(), 1)  # over 1 if people can be infected again
    typical = cases_each * (sizes * people).sum() / max(people.sum(), 1)
    return max(typical, trial.unfinished_cases), totals


def _share_of_lanes(totals: OutbreakTotals, lanes: int) -> float:
    """Return the share of a sample's outbreaks that rise and fall together, as those from one family do."""
    sizes, shares = np.arange(totals.sizes.shape[1]), totals.sizes[0] / totals.sizes[0].sum()
    variance = (shares * (sizes - (shares * sizes).sum()) ** 2).sum()
    return float(np.clip(sample_variance(totals, lanes) / variance, 1 / lanes, 1)) if variance else 1.0
