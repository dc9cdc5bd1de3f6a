"""Whom a policy tests on each day (Yilmaz et al., 2020). The engine of events does all else."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from hpcepi.analyses.testing.days import Day, changes_daily
from hpcepi.analyses.testing.options import TestingOptions
from hpcepi.analyses.top_ranked import measure_keys
from hpcepi.compute.threads import checkpoint
from hpcepi.network.graph import subnetwork
from hpcepi.network.origin import Origin
from hpcepi.ranking.options import Scoring
from hpcepi.ranking.ordering import levels

if TYPE_CHECKING:
    from hpcepi.engines.pooled.events.rounds import RoundsOfTests

Ranker = Callable[[int, np.ndarray], list[np.ndarray]]  # from a day and the people to rank, to the keys that rank them


def ranker_of(policy: str, days: list[Day], rules: TestingOptions) -> Ranker:
    """It remembers its rankings, which the budgets often share."""
    known = dict[tuple[int, bytes], list[np.ndarray]]()
    scoring = Scoring(by=(policy,), regularisation=rules.regularisation, beta=rules.beta)

    def ranker(number: int, people: np.ndarray) -> list[np.ndarray]:
        checkpoint()
        key, network = (number * changes_daily(rules), people.tobytes()), days[number - 1].network
        if policy != "random" and key not in known:
            # Positions stand in for labels, so that the order of the people cannot change.
            among = subnetwork(replace(network, labels=tuple(map(str, range(len(network)))), _origin=Origin()), people)
            risk = "probability" if rules.beta is None else None
            known[key] = list(map(levels, measure_keys(among, scoring, rules.seed, risk)))
        return known.get(key, [])

    return ranker


def follow_policy(
    outbreak: "RoundsOfTests", days: list[Day], ranker: Ranker, budget: int, rules: TestingOptions
) -> np.ndarray:
    """Rows over the days from 0: the people ever infected, those in quarantine, and the tests."""
    ever, held, tests = course = np.zeros((3, len(days) + 1), np.uint32)
    has_app = outbreak.taking_part()
    for now in outbreak:
        ever[now], number = outbreak.ever_infected, now + rules.test_first
        if number > len(days):
            continue
        is_held = outbreak.confined_until >= number
        able = has_app & ~is_held
        held[number], tests[number] = is_held.sum(), min(budget, able.sum())
        if budget and (rules.specificity < 1 or (able & outbreak.infected).any()):  # or nobody could be found
            ranked, day = has_app if rules.rank_quarantined else able, days[number - 1]
            order = np.flatnonzero(ranked)[np.lexsort([day.lots[ranked], *ranker(number, ranked)[::-1]])]
            leaders = order[able[order]][:budget]
            tests[number] = _test_and_trace(outbreak, leaders, able, day.network.edges, rules.tracing_depth)
    ever[0] = outbreak.first_cases
    return course


def _test_and_trace(
    outbreak: "RoundsOfTests", people: np.ndarray, able: np.ndarray, edges: np.ndarray, depth: int
) -> int:
    """Return the number of tests."""
    left = able.copy()
    for _ in range(1 + depth):
        left[people] = False
        positive = outbreak.test(people)
        contacts = np.unique(edges[np.isin(edges, positive).any(axis=1)])
        if not len(people := contacts[left[contacts]]):
            break
    return int(able.sum() - left.sum())
