"""The chain's transition matrix, written out: for teaching and checking, not for solving."""

import numpy as np
from scipy.sparse import csr_array

from hpcepi.analyses.exact.job import plan_chain, rate_matrix
from hpcepi.analyses.exact.options import ExactOptions
from hpcepi.engines.exact.problem import ChainSpec, make_problem
from hpcepi.engines.exact.reachable import MOST_PEOPLE, count_states, extend
from hpcepi.errors import InputError
from hpcepi.model.disease.seeding import Seeding
from hpcepi.network.graph import Network

MOST_ENTRIES = 5e7


def explicit_chain(network: Network, options: ExactOptions) -> tuple[csr_array, list[tuple[str, ...]]]:
    """Return the matrix of the chances of moving between states in a step, and the infected people of each state."""
    labels, rates = network.labels, rate_matrix(plan_chain(network, options))
    spec = ChainSpec(list(range(len(labels))), whole=True, pairs=False)
    spread = make_problem(rates, Seeding(network, options), spec).spread if len(labels) <= MOST_PEOPLE else None
    if spread is None or count_states(spread).transitions.sum() > MOST_ENTRIES:
        raise InputError(
            f"The matrix would pass {MOST_ENTRIES:.0e} entries or {MOST_PEOPLE} people. "
            "exact_infection_times needs none."
        )
    states = extend(spread, np.zeros(1, np.uint64), range(len(labels)))
    members = (states[:, None] >> np.arange(len(labels), dtype=np.uint64) & 1).astype(bool)
    dense = rates.toarray()
    columns, chances = [], []
    for state, inside in zip(states, members, strict=True):
        pressure = np.where(inside, 0, dense[inside].sum(axis=0))
        after, chance = np.array([state]), np.ones(1)
        for person in np.flatnonzero(pressure).tolist():  # each exposed person escapes, or joins
            after = np.append(after, after | 1 << person)
            chance = np.append(chance * np.exp(-pressure[person]), chance * -np.expm1(-pressure[person]))
        columns.append(np.searchsorted(states, after[chance > 0]))
        chances.append(chance[chance > 0])
    starts = np.cumsum([0, *map(len, columns)])
    matrix = csr_array((np.concatenate(chances), np.concatenate(columns), starts), (len(states), len(states)))
    return matrix, [tuple(labels[i] for i in np.flatnonzero(inside)) for inside in members]
