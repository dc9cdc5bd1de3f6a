"""Data that no outbreak of the model could give, as far as that shows without simulating any."""

import numpy as np

from hpcepi.analyses.fit.options import FitOptions
from hpcepi.errors import InputError
from hpcepi.model.study import Study
from hpcepi.network.people import find_people, index_candidates
from hpcepi.store.plan import Plan

CANNOT = "The model cannot produce these data"


def check_possible(plan: Plan, total: int, cases: np.ndarray, lines: np.ndarray, spared: np.ndarray) -> None:
    """Refuse data with more cases than people, or with cases that no chain of contacts can have reached.

    `cases` and `spared` are the people who are known to have been infected, and known not to have been seen. A refusal
    names a case only by its line in the data, as `lines` gives it.
    """
    from scipy.sparse.csgraph import connected_components

    network, options = plan.network, FitOptions.load(plan.parameters)
    if total > len(network) and not options.reinfects:
        raise InputError(
            f"{CANNOT}: they have {total:,} cases, and it has {len(network):,} people. "
            "Check the network, and that the data are new cases among its people alone."
        )
    if options.importation or not len(cases):
        return
    is_open = np.ones(len(network), bool)
    is_open[spared] = options.reporting not in (None, 1)
    members = np.flatnonzero(is_open)
    pieces = np.full(len(network), -1)
    pieces[members] = connected_components(network.adjacency()[members][:, members], directed=False)[1]
    starters = (
        find_people(network, options.infected) if options.infected else index_candidates(network, options.sources)
    )
    if len(apart := lines[~np.isin(pieces[cases], pieces[starters])]):
        raise InputError(
            f"{CANNOT}: no chain of contacts can have reached the case on line {apart[0]} from a first case. "
            "Allow for infection from outside with --importation, or let --sources name them."
        )
    first = Study.load(plan, options).event_tables.numbers["first_cases"].item()  # the most; 0 if by chance
    if not options.infected and 0 < first < (count := len(np.unique(pieces[cases]))):
        raise InputError(
            f"{CANNOT}: the cases lie in {count:,} groups that no chain of contacts can have joined, and --first-cases "
            f"is at most {first:,}. Raise or vary that, or allow for infection from outside with --importation."
        )
