"""The contacts of each day of a run of `testing`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import RandomState

from hpcepi.analyses.testing.options import TestingOptions
from hpcepi.model import draws
from hpcepi.model.disease.stages import Disease, Rates, chances_of_minutes
from hpcepi.model.draws.event_model import Slots
from hpcepi.model.draws.events import FOREVER
from hpcepi.model.study import Study
from hpcepi.model.tables.slots import SlotLayout
from hpcepi.network.communities import draw_communities
from hpcepi.network.graph import Network

DURATION, TIE = range(2)  # what a day's draw is for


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
