"""Who starts a run of `testing` or `sis`."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from hpcepi.analyses.daily.options import Runs
from hpcepi.checks import whole_number
from hpcepi.network.graph import Network, observed_people
from hpcepi.network.people import with_people_checked
from hpcepi.store.plan import Plan

Group = TypeVar("Group", bound=Runs)


def with_first_cases(options: Group, network: Network, usual: int) -> Group:
    """The options, with the people who are named checked, and with how many are otherwise drawn for each run."""
    people = len(observed_people(network))
    count = whole_number("--first-cases", options.first_cases or min(max(usual, 1), people), 1, people)
    return replace(with_people_checked(options, network), first_cases=count)


def candidate_table(network: Network, options: Runs) -> dict[str, np.ndarray]:
    """For a plan, unless anyone may be drawn."""
    candidates = observed_people(network)
    return {} if options.infected or len(candidates) == len(network) else {"candidates": candidates}


def candidates_of(plan: Plan) -> np.ndarray:
    return plan.tables.get("candidates", np.arange(len(plan.network)))
