"""A network of mutual contacts that stands in for a model whose outbreaks are not components.

Directions, drawn periods, time stamps and `--until` all make such models. The stand-in only proposes choices. The true
model judges them.
"""

import math

import numpy as np

from hpcepi.analyses.vaccinate.problem import ChoiceScorer, Problem
from hpcepi.engines.pooled.percolation.engine import Percolation
from hpcepi.engines.pooled.totals import COUNTED
from hpcepi.model import draws
from hpcepi.model.draws import Links
from hpcepi.model.draws.scenario import UNCAPPED, CompiledScenario

HALVINGS = 9  # of the range of factors, on a logarithmic scale
RANGE = 2.0**12


def stand_in(problem: Problem, factor: float) -> Problem:
    """Return the problem in which each contact transmits both ways, with the chance 1 − exp(−factor × exposure)."""
    people, queries = problem.queries.immunity_keys, problem.queries
    tails, heads = (np.ascontiguousarray(ends, np.int32) for ends in problem.contacts.T)
    keys = draws.link_keys(people[tails], people[heads], ordered=True)
    links = Links(problem.people, True, tails, heads, keys, draws.scales_of(factor * problem.exposures), period=1)
    scenario = CompiledScenario(links, problem.scenario.immunity, np.full(problem.people, UNCAPPED), UNCAPPED)
    queries = queries._replace(lanes=min(len(queries.candidates), COUNTED))
    return problem._replace(engine=Percolation(problem.engine.measurement), scenario=scenario, queries=queries)


def matching_factor(problem: Problem, chosen: np.ndarray, samples: range) -> float:
    """Return the factor with which the stand-in has as many cases as the model, once these people are vaccinated."""

    def cases(model: Problem) -> float:
        """Return the mean cases among everyone, since the targets' may be too few to match."""
        return int(ChoiceScorer(model).totals(chosen, samples).cases.sum()) / model.queries.lanes

    wanted, usual = cases(problem), problem.people / (math.fsum(problem.exposures) or 1)
    low, high = usual / RANGE, usual * RANGE
    for _ in range(HALVINGS):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if cases(stand_in(problem, middle)) < wanted else (low, middle)
    return high
