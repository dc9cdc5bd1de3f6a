"""Each day of a run of `testing`: its contacts, and whom a policy tests (Yilmaz et al., 2020).

The engine of events does everything else.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.random import RandomState

from hpcepi.analyses.testing.options import TestingOptions
from hpcepi.analyses.top_ranked import measure_keys
from hpcepi.compute.threads import checkpoint
from hpcepi.model import draws
from hpcepi.model.disease.stages import Disease, Rates, chances_of_minutes
from hpcepi.model.draws.event_model import Slots
from hpcepi.model.draws.events import FOREVER
from hpcepi.model.study import Study
from hpcepi.model.tables.slots import SlotLayout
from hpcepi.network.communities import draw_communities
from hpcepi.network.graph import Network, subnetwork
from hpcepi.network.origin import Origin
from hpcepi.ranking.options import Scoring
from hpcepi.ranking.ordering import levels

if TYPE_CHECKING:
    from hpcepi.engines.pooled.events.rounds import RoundsOfTests

DURATION, TIE = range(2)  # what a day's draw is for
Ranker = Callable[[int, np.ndarray], list[np.ndarray]]  # from a day and the people to rank, to the keys that rank them


class RecordedDay(NamedTuple):
    """The contacts that were recorded on one day."""

    edges: np.ndarray
    weights: np.ndarray | None = None
    chances: np.ndarray | None = None


class TestingTables(NamedTuple):
    """What a plan for testing keeps besides its study."""

    days: Sequence[RecordedDay] = ()


@dataclass(frozen=True, eq=False)
class DailyStudy(Study):
    """A study with the contacts of each recorded day, if there are any."""

    days: Sequence[RecordedDay]


class Day(NamedTuple):
    """The contacts of one day of one run, which are the same under every policy."""

    network: Network  # as it is ranked and traced
    edges: np.ndarray
    rates: Rates  # of those edges
    tie_breakers: np.ndarray  # a random number for each person, for those who rank equal


def changes_daily(options: TestingOptions) -> bool:
    return bool(options.recorded_days or options.durations or (options.drawn and not options.fixed_graph))


def day_of(study: DailyStudy, options: TestingOptions, run: int, number: int) -> Day:
    """Return the contacts of a day, which is numbered from 1."""
    network, people = replace(study.contacts, _layers=None), study.person_keys

    def uniform(keys: np.ndarray, purpose: int) -> np.ndarray:
        return np.asarray((draws.random_bits(keys, (run << 24 | number) << 1 | purpose) >> 11) * 2.0**-53)

    if options.drawn:
        random = RandomState([*divmod(options.seed, 2**32), run, 0 if options.fixed_graph else number])
        network = replace(network, edges=np.asarray(draw_communities(options.drawn, random)))
    elif options.recorded_days:
        edges, weights, chances = study.days[(number - 1) % options.recorded_days]
        network = replace(network, edges=edges, weights=weights, _chances=chances)
    if options.durations:
        (low, high), (tails, heads) = options.durations, people[network.edges.T]
        keys = draws.link_keys(tails, heads, network.directed)
        network = replace(network, weights=low + (high - low) * uniform(keys, DURATION))
    day = Day(network, network.edges, Disease(options.beta, options.risk).rates(network, False), uniform(~people, TIE))
    if options.risk != "minutes" or network.weights is None:
        return day
    chances = chances_of_minutes(network.weights)  # a contact is ranked by its chance, and traced if it has any
    can_transmit = chances > 0
    return day._replace(
        network=replace(
            network, edges=day.edges[can_transmit], weights=chances[can_transmit], _chances=chances[can_transmit]
        )
    )


def slots_of(days: list[Day]) -> Slots:
    """Return the days' contacts as the engine takes them: as time-stamped records, whose stamp is the day's number."""
    network, counts = days[0].network, [len(day.edges) for day in days]
    ends, stamps = np.concatenate([day.edges for day in days]), np.repeat(np.arange(1, len(days) + 1), counts)
    ways = 2 if days[0].rates.both_ways else 1
    rates = np.hstack([np.resize(day.rates.values, (ways, len(day.edges))) for day in days]).ravel()
    return SlotLayout(len(network), ends, network.directed, FOREVER, stamps).slots(rates, np.ones(1))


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
