"""A study: contacts, a disease at some levels, a seeding, and scenarios that share their draws."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from hpcepi.model import draws
from hpcepi.model.disease.seeding import Seeding
from hpcepi.model.draws import NEVER, NO_TABLE, Links
from hpcepi.model.draws.scenario import CLOSED, NO_CHANCES, SURELY, CompiledScenario
from hpcepi.model.draws.timed import TimedLinks
from hpcepi.model.options import StudyOptions
from hpcepi.model.tables.layer_shares import Mixes, mixes_of
from hpcepi.model.tables.links import LinkTables
from hpcepi.model.tables.loading import EventModels
from hpcepi.model.tables.timed import TimedTables
from hpcepi.model.varying.variation import Variation
from hpcepi.network.graph import Network, subnetwork
from hpcepi.network.people import group_numbers

HORIZON_GENERATIONS = 200  # after which an outbreak in a loop is stopped, without --until

Tables = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class ScenarioNetwork:
    """A scenario as a network of its own, without the people whom it removes."""

    contacts: Network
    all_links: Links | TimedLinks
    kept: np.ndarray

    @cached_property
    def network(self) -> Network:
        return self.contacts if self.kept.all() else subnetwork(self.contacts, self.kept)

    @cached_property
    def places(self) -> np.ndarray:
        """Where each of its people is in `contacts`."""
        positions = {label: i for i, label in enumerate(self.contacts.labels)}
        return np.array([positions[label] for label in self.network.labels])

    @cached_property
    def links(self) -> Links | TimedLinks:
        return self.all_links if self.kept.all() else self.all_links.among(self.places)


Found = TypeVar("Found")


def once_for_each(function: Callable[[ScenarioNetwork], Found]) -> Callable[[ScenarioNetwork], Found]:
    """Remember what was worked out for a scenario, for as long as that lives."""
    known = WeakKeyDictionary[ScenarioNetwork, Found]()
    return lambda scenario: known[scenario] if scenario in known else known.setdefault(scenario, function(scenario))


@dataclass(frozen=True, eq=False)
class Study:
    """It is resolved once, in `resolving.py`, and its plan holds all three parts. Scenario 0 is the baseline."""

    contacts: Network
    options: StudyOptions
    tables: Tables

    @property
    def tick(self) -> float:
        return self.options.tick or 1.0

    @property
    def levels(self) -> int:
        return len(self.options.r0s or self.options.betas) or 1

    @cached_property
    def scenarios(self) -> int:
        return sum(prefix.isdecimal() for prefix in self._by_prefix)

    @cached_property
    def person_keys(self) -> np.ndarray:
        return draws.person_keys(self.contacts.labels, self.options.seed)

    @cached_property
    def groups(self) -> tuple[list[str], np.ndarray]:
        """The names of those of `--groups`, and each person's."""
        if self.options.groups is None:
            return [], np.zeros(0, np.int64)
        network, most = (self.contacts, 64) if self.options.aggregates_index_cases else (self.network, 256)
        return group_numbers(network, self.options.groups, "--groups", most)

    @property
    def has_targets(self) -> bool:
        """Whether some people's cases are counted beside everyone's."""
        return "target_cases" in self.options.headlines

    @property
    def layers(self) -> tuple[str, ...]:
        """Their names, if cases are counted by layer."""
        return self.contacts._layers.names if self.contacts._layers and "0.layer_shares" in self.tables else ()

    @cached_property
    def mixes(self) -> Mixes:
        return mixes_of(self.contacts, self.tick) if self.layers else Mixes()

    @cached_property
    def _by_prefix(self) -> dict[str, Tables]:
        found = dict[str, Tables]()
        for key, table in self.tables.items():
            prefix, _, name = key.rpartition(".")
            found.setdefault(prefix, {})[name] = table
        return found

    def _own(self, level: int, scenario: int) -> Tables:
        found = self._by_prefix
        return found[""] | found[str(scenario)] | found.get(f"{level}.{scenario}", found[f"{level}.0"])

    @cached_property
    def _shared_links(self) -> Links | TimedLinks:
        """What all the compiled scenarios have in common."""
        if self.options.temporal:
            return TimedTables.from_arrays(self.tables).links(self.contacts, self.options.seed)
        every = LinkTables.from_arrays(self._own(0, 0))._replace(transmits=np.ones(1, bool), period_hazards=NO_TABLE)
        links = every.links(self.contacts, self.person_keys)
        tails, heads = (np.ascontiguousarray(ends, np.int32) for ends in (links.tails, links.heads))
        period_keys = draws.mix(~self.person_keys)
        return links._replace(tails=tails, heads=heads, period_keys=period_keys, stratified=self.options.stratify)

    @property
    def needs_events(self) -> bool:
        return "events.until" in self.tables

    @cached_property
    def _event_models(self) -> EventModels:
        variation = self.variation if self.options.vary else None
        return EventModels(self.contacts, self.options, self.person_keys, self._by_prefix, variation)

    @cached_property
    def variation(self) -> Variation:
        return Variation(self._by_prefix["vary"], list(self.options.vary), self.options.seed)

    def compiled(self, level: int, scenario: int) -> CompiledScenario:
        found = self._drawn_beforehand(level, scenario)
        if self.layers:
            found = found._replace(layer_shares=np.array(self.tables[f"{scenario}.layer_shares"], float))
        return found._replace(events=self._event_models.model(level, scenario)) if self.needs_events else found

    def _drawn_beforehand(self, level: int, scenario: int) -> CompiledScenario:
        """With every contact in its place, so that one scenario can follow another through the same buffers."""
        links, own = self._shared_links, self._own(level, scenario)
        if isinstance(links, TimedLinks):
            timed = links._replace(scales=np.resize(own["scales"], len(links.keys)), shares=own["shares"])
            return CompiledScenario(timed, own["immunity"], own["caps"], links.until)
        tables = LinkTables.from_arrays(own)
        scales = np.full(len(tables.transmits), CLOSED, np.uint64)
        scales[tables.transmits] = tables.scales
        static = links._replace(
            scales=scales,
            offset=tables.offset,
            hazards=tables.hazards,
            period=tables.period,
            period_hazards=tables.period_hazards,
            period_keys=links.period_keys if len(tables.period_hazards) else NO_TABLE,
            exact_bits=tables.exact_bits,
        )
        early = own.get("early", NO_CHANCES)
        keys = draws.mix(self.person_keys[: len(early)] ^ draws.MIXERS[1])
        return CompiledScenario(static, own["immunity"], own["caps"], own["until"].item(), early, keys)

    def at_level(self, level: int) -> list[CompiledScenario]:
        return [self.compiled(level, scenario) for scenario in range(self.scenarios)]

    # Outbreaks from each source have one level, and one scenario beside the baseline at most, which removes people.

    @cached_property
    def networks(self) -> list[ScenarioNetwork]:
        """The scenario whose results are given, and then the baseline, if that is another."""
        if self.options.temporal:
            links = self.compiled(0, 0).links
        else:
            own = self._own(0, 0)
            links = LinkTables.from_arrays(own).links(self.contacts, self.person_keys)
            links = links._replace(stratified=self.options.stratify, until=min(own["until"].item(), NEVER))
        kept = (self._own(0, scenario)["immunity"] < SURELY for scenario in reversed(range(self.scenarios)))
        return [ScenarioNetwork(self.contacts, links, own) for own in kept]

    @property
    def main(self) -> ScenarioNetwork:
        return self.networks[0]

    @property
    def network(self) -> Network:
        return self.main.network

    @cached_property
    def seeding(self) -> Seeding:
        return Seeding(self.network, self.options)
