"""Whom a policy tests on each day (Yilmaz et al., 2020). The engine of events does everything else."""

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


def ranker_of(policy: str, days: list[Day], options: TestingOptions) -> Ranker:
    """Return a function that ranks people by a policy. It remembers its rankings, which the budgets often share."""
    known = dict[tuple[int, bytes], list[np.ndarray]]()
    scoring = Scoring(by=(policy,), regularisation=options.regularisation, beta=options.beta)

    def ranker(number: int, people: np.ndarray) -> list[np.ndarray]:
        checkpoint()
        key, network = (number if changes_daily(options) else 0, people.tobytes()), days[number - 1].network
        if policy != "random" and key not in known:
            # Positions stand in for labels, so that the order of the people cannot change.
            among = subnetwork(replace(network, labels=tuple(map(str, range(len(network)))), _origin=Origin()), people)
            risk = "probability" if options.beta is None else None
            known[key] = list(map(levels, measure_keys(among, scoring, options.seed, risk)))
        return known.get(key, [])

    return ranker


def follow_policy(
    outbreak: "RoundsOfTests", days: list[Day], ranker: Ranker, budget: int, options: TestingOptions
) -> np.ndarray:
    """Run one outbreak. Return rows over the days from 0: the people ever infected, those in quarantine, and tests."""
    ever, quarantined, tests = course = np.zeros((3, len(days) + 1), np.uint32)
    has_app = outbreak.taking_part()
    for now in outbreak:
        ever[now], number = outbreak.ever_infected, now + 1 if options.test_first else now
        if number > len(days):
            continue
        is_quarantined = outbreak.confined_until >= number
        is_eligible = has_app & ~is_quarantined
        quarantined[number], tests[number] = is_quarantined.sum(), min(budget, is_eligible.sum())
        may_be_positive = options.specificity < 1 or (is_eligible & outbreak.infected).any()
        if budget and may_be_positive:
            ranked, day = has_app if options.rank_quarantined else is_eligible, days[number - 1]
            order = np.flatnonzero(ranked)[np.lexsort([day.tie_breakers[ranked], *ranker(number, ranked)[::-1]])]
            top_ranked = order[is_eligible[order]][:budget]
            tests[number] = _test_and_trace(outbreak, top_ranked, is_eligible, day.network.edges, options.tracing_depth)
    ever[0] = outbreak.first_cases
    return course


def _test_and_trace(
    outbreak: "RoundsOfTests", people: np.ndarray, is_eligible: np.ndarray, edges: np.ndarray, depth: int
) -> int:
    """Test these people, and then the contacts of the positives, for `depth` rounds. Return the number of tests."""
    is_untested = is_eligible.copy()
    for _ in range(1 + depth):
        is_untested[people] = False
        positive = outbreak.test(people)
        contacts = np.unique(edges[np.isin(edges, positive).any(axis=1)])
        if not len(people := contacts[is_untested[contacts]]):
            break
    return int(is_eligible.sum() - is_untested.sum())
