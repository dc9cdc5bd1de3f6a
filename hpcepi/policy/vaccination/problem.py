"""What is to be chosen, and how any choice is scored: by the census of `outbreak`, with the chosen made immune."""

from typing import NamedTuple

import numpy as np

from hpcepi.kernels.population import SURELY, Arm, Census, Survey, empty_census
from hpcepi.kernels.threads import checkpoint
from hpcepi.outbreaks.population.arms import counter_for

UNIT_SECONDS = 5e-9  # about, of the units in which work is counted
STEP_WORK = 3 * 10**7  # between two checks for a stop


class Problem(NamedTuple):
    arm: Arm  # with nobody immune
    survey: Survey  # which traces nothing. If only some people's cases count, they are its group 1.
    eligible: np.ndarray
    efficacy: float
    contacts: np.ndarray  # the network's edges
    exposures: np.ndarray  # of each, in a step or on average
    open_arcs: int  # in a sample, about
    sample_work: int  # of counting one sample

    @property
    def people(self) -> int:
        return len(self.arm.immunity)

    def with_doses(self, chosen: np.ndarray) -> Arm:
        immunity = np.zeros(self.people, np.uint32)
        immunity[chosen] = round(self.efficacy * SURELY)
        return self.arm._replace(immunity=immunity)


class Scorer:
    """One thread's means of scoring one choice after another."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._arm = problem, problem.with_doses(problem.eligible[:0])
        self._counter, self._census = counter_for(problem.survey, [self._arm]), empty_census(problem.survey)

    def census(self, chosen: np.ndarray, samples: range) -> Census:
        """It holds until the next call."""
        self._arm.immunity[:] = self.problem.with_doses(chosen).immunity
        for totals in self._census:
            totals.fill(0)
        step = max(STEP_WORK // self.problem.sample_work, 1)
        for first in range(0, len(samples), step):
            checkpoint()
            self._counter.count(0, samples[first : first + step], self._census)
        return self._census

    def cases(self, chosen: np.ndarray, samples: range) -> int:
        return int(counted_cases(self.census(chosen, samples)).sum())


def counted_cases(census: Census) -> np.ndarray:
    """By batch."""
    return census.group_cases[:, 1] if census.group_cases.size else census.cases
