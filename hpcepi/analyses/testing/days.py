"""The contacts of each day of a run of `testing`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import RandomState

from hpcepi.analyses.testing.options import TestingOptions
from hpcepi.model import draws
from hpcepi.model.disease.stages import Disease, Rates, chances_of_minutes
from hpcepi.model.draws.events import FOREVER, Slots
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
    """Every policy meets the same."""

    network: Network  # as it is ranked and traced
    edges: np.ndarray
    rates: Rates  # of those edges
    lots: np.ndarray  # each person's place in a tie


def changes_daily(rules: TestingOptions) -> bool:
    return bool(rules.recorded_days or rules.durations or (rules.drawn and not rules.fixed_graph))


def day_of(study: Study, rules: TestingOptions, run: int, number: int) -> Day:
    network, people = replace(study.contacts, _layers=None), study.person_keys

    def uniform(keys: np.ndarray, purpose: int) -> np.ndarray:
        return np.asarray((draws.random_bits(keys, (run << 24 | number) << 1 | purpose) >> 11) * 2.0**-53)

    if rules.drawn:
        random = RandomState([*divmod(rules.seed, 2**32), run, 0 if rules.fixed_graph else number])
        network = replace(network, edges=np.asarray(draw_communities(rules.drawn, random)))
    elif rules.recorded_days:
        assert isinstance(study, DailyStudy)
        edges, weights, chances = study.days[(number - 1) % rules.recorded_days]
        network = replace(network, edges=edges, weights=weights, _chances=chances)
    if rules.durations:
        (low, high), (tails, heads) = rules.durations, people[network.edges.T]
        keys = draws.link_keys(tails, heads, network.directed)
        network = replace(network, weights=low + (high - low) * uniform(keys, DURATION))
    day = Day(network, network.edges, Disease(rules.beta, rules.risk).rates(network, False), uniform(~people, TIE))
    if rules.risk != "minutes" or network.weights is None:
        return day
    chances = chances_of_minutes(network.weights)  # a contact is ranked by its chance, and traced if it has any
    real = chances > 0
    return day._replace(network=replace(network, edges=day.edges[real], weights=chances[real], _chances=chances[real]))


def slots_of(days: list[Day]) -> Slots:
    """Each day's contacts are records, whose stamp is its number."""
    network, counts = days[0].network, [len(day.edges) for day in days]
    ends, stamps = np.concatenate([day.edges for day in days]), np.repeat(np.arange(1, len(days) + 1), counts)
    ways = 1 + days[0].rates.both_ways
    rates = np.hstack([np.resize(day.rates.values, (ways, len(day.edges))) for day in days]).ravel()
    return SlotLayout(len(network), ends, network.directed, FOREVER, stamps).slots(rates, np.ones(1))
