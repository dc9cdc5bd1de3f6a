"""What is to be chosen, and how any choice is scored: as in `outbreak`, with the chosen made immune."""

import math
from typing import NamedTuple

import numpy as np

from hpcepi.compute.threads import checkpoint
from hpcepi.engines.pooled.engine import PooledEngine
from hpcepi.engines.pooled.percolation.engine import Percolation
from hpcepi.engines.pooled.totals import COUNTED, OutbreakTotals, PooledQueries, empty_totals
from hpcepi.model import draws
from hpcepi.model.draws import Links
from hpcepi.model.draws.scenario import SURELY, UNCAPPED, CompiledScenario
from hpcepi.model.study import Study, StudyTables
from hpcepi.store.tables import Floats

UNIT_SECONDS = 5e-9  # the rough time of one unit of work
STEP_WORK = 3 * 10**7  # between two checks for a stop
HALVINGS = 9  # of the range of a stand-in's factors, on a logarithmic scale
FACTOR_RANGE = 2.0**12


class VaccinationTables(NamedTuple):
    """What a plan for vaccination keeps besides its study."""

    exposures: Floats  # of each contact, in a step or on average
    measures: dict[str, StudyTables]  # the study that ranks people by each sampled measure


class Problem(NamedTuple):
    """The model in which doses are given, who can have them, and how much work a sample is."""

    engine: PooledEngine  # that scores a choice
    tables: VaccinationTables
    scenario: CompiledScenario  # its baseline, before any dose
    queries: PooledQueries  # which traces nothing. If only some people's cases count, they are its group 1.
    eligible: np.ndarray
    efficacy: float
    open_arcs: int  # in a sample, about
    sample_work: int  # of counting one sample

    @property
    def study(self) -> Study:
        return self.engine.study

    @property
    def people(self) -> int:
        return len(self.scenario.immunity)

    @property
    def contacts(self) -> np.ndarray:
        return self.study.contacts.edges

    def with_doses(self, chosen: np.ndarray) -> CompiledScenario:
        """Return the scenario with these people vaccinated. A dose adds to any chance of immunity that they have."""
        immunity = self.scenario.immunity.copy()
        immunity[chosen] += np.rint(self.efficacy * (SURELY - immunity[chosen])).astype(np.uint32)
        return self.scenario._replace(immunity=immunity)


class ChoiceScorer:
    """One thread's means of scoring one choice after another."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._scenario = problem, problem.with_doses(problem.eligible[:0])
        self._counter = problem.engine.counter(problem.queries, [self._scenario])
        self._totals = empty_totals(problem.queries)

    def totals(self, chosen: np.ndarray, samples: range) -> OutbreakTotals:
        """Return the totals of these samples under a choice. The next call overwrites them."""
        self._scenario.immunity[:] = self.problem.with_doses(chosen).immunity
        for sums in self._totals:
            sums.fill(0)
        step = max(STEP_WORK // self.problem.sample_work, 1)
        for first in range(0, len(samples), step):
            checkpoint()
            self._counter.count(0, samples[first : first + step], self._totals)
        return self._totals

    def cases(self, chosen: np.ndarray, samples: range) -> int:
        return int(counted_cases(self.totals(chosen, samples)).sum())


def counted_cases(totals: OutbreakTotals) -> np.ndarray:
    """Return the cases that count in each batch: the targets' if there are any, and otherwise all."""
    return totals.group_cases[:, 1] if totals.group_cases.size else totals.cases


def stand_in(problem: Problem, factor: float) -> Problem:
    """Return the problem in which each contact transmits both ways, with the chance 1 − exp(−factor × exposure).

    It stands in for a model whose outbreaks are not components, as with directions, drawn periods, time stamps or
    `--until`. The stand-in only proposes choices. The true model judges them.
    """
    people, queries = problem.queries.immunity_keys, problem.queries
    tails, heads = (np.ascontiguousarray(ends, np.int32) for ends in problem.contacts.T)
    keys = draws.link_keys(people[tails], people[heads], ordered=True)
    links = Links(
        problem.people, True, tails, heads, keys, draws.scales_of(factor * problem.tables.exposures), period=1
    )
    scenario = CompiledScenario(links, problem.scenario.immunity, np.full(problem.people, UNCAPPED), UNCAPPED)
    queries = queries._replace(lanes=min(len(queries.candidates), COUNTED))
    return problem._replace(engine=Percolation(problem.engine.measurement), scenario=scenario, queries=queries)


def matching_factor(problem: Problem, chosen: np.ndarray, samples: range) -> float:
    """Return the factor with which the stand-in has as many cases as the model, once these people are vaccinated."""

    def cases(model: Problem) -> float:
        """Return the mean cases among everyone, since the targets' may be too few to match."""
        return int(ChoiceScorer(model).totals(chosen, samples).cases.sum()) / model.queries.lanes

    wanted, usual = cases(problem), problem.people / (math.fsum(problem.tables.exposures) or 1)
    low, high = usual / FACTOR_RANGE, usual * FACTOR_RANGE
    for _ in range(HALVINGS):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if cases(stand_in(problem, middle)) < wanted else (low, middle)
    return high
