"""What is to be chosen, and how any choice is scored: as in `outbreak`, with the chosen made immune."""

from typing import NamedTuple

import numpy as np

from hpcepi.compute.threads import checkpoint
from hpcepi.engines.pooled.engine import PooledEngine
from hpcepi.engines.pooled.totals import OutbreakTotals, PooledQueries, empty_totals
from hpcepi.model.draws.scenario import SURELY, CompiledScenario
from hpcepi.model.study import Study, StudyTables
from hpcepi.store.tables import Floats

UNIT_SECONDS = 5e-9  # the rough time of one unit of work
STEP_WORK = 3 * 10**7  # between two checks for a stop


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

    @property
    def exposures(self) -> np.ndarray:
        """The exposure of each contact, in a step or on average."""
        return self.tables.exposures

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
