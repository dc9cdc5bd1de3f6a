"""A study: contacts, a disease at some levels of transmission, a seeding, and scenarios that share their draws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from hpcepi.model import draws
from hpcepi.model.disease.seeding import Seeding
from hpcepi.model.draws import NEVER, NO_TABLE, Links
from hpcepi.model.draws.scenario import CLOSED, NO_CHANCES, SURELY, UNCAPPED, CompiledScenario
from hpcepi.model.draws.timed import TimedLinks
from hpcepi.model.options import StudyOptions
from hpcepi.model.tables.durations import RecoveryTable
from hpcepi.model.tables.events import EventModels, EventTables
from hpcepi.model.tables.layer_shares import LayerTables, Mixes, mixes_of
from hpcepi.model.tables.links import LinkTables
from hpcepi.model.tables.timed import RecordChances, TimedTables
from hpcepi.model.varying.variation import Variation, VariationTables
from hpcepi.network.graph import Network, subnetwork
from hpcepi.network.people import group_numbers
from hpcepi.store.plan import Plan
from hpcepi.store.tables import Floats, Int64s, UInt32s, flatten_table

HORIZON_GENERATIONS = 200  # Without --until, an outbreak on a looped recording is stopped after this many.
STUDY = "study"  # the prefix of a study's tables in its plan


class ScenarioTables(NamedTuple):
    """What one scenario draws from. `links` and `records` are empty if its exposures are the baseline's."""

    immunity: UInt32s  # each person's chance of being immune
    caps: Int64s  # each person's longest infectious period in ticks, or most half ticks to recovery
    early: UInt32s = NO_CHANCES  # in steps, each person's chance that their cap is one step shorter
    links: Sequence[LinkTables] = ()  # on a static network, for each level of transmission
    records: Sequence[RecordChances] = ()  # on time-stamped contacts, for each level of transmission
    layers: LayerTables | None = None  # if cases are counted by layer


class LevelTables(NamedTuple):
    """How each level of transmission is reported. A value is NaN where it does not apply, or varies."""

    beta: Floats
    factor: Floats  # multiplies every exposure
    r0: Floats


class StudyTables(NamedTuple):
    """Everything that was worked out from a study's options. A job that samples nothing has no scenarios."""

    scenarios: Sequence[ScenarioTables] = ()  # the baseline comes first
    until: int = UNCAPPED  # on a static network, the tick at which counting stops
    timed: TimedTables | None = None  # on time-stamped contacts
    candidates: Int64s | None = None  # who can be drawn as an index case, if that leaves out any of --sources
    levels: LevelTables | None = None  # if outbreaks are pooled over their index cases
    events: EventTables | None = None  # if the study needs the engine of events
    vary: VariationTables | None = None  # if parameters are drawn for each sample
    derived_recovery: RecoveryTable = RecoveryTable()  # if percolation is to count prevalence


@dataclass(frozen=True, eq=False)
class ScenarioNetwork:
    """A scenario as a separate network, without the people whom it removes."""

    contacts: Network
    all_links: Links | TimedLinks
    kept: np.ndarray

    @cached_property
    def network(self) -> Network:
        return self.contacts if self.kept.all() else subnetwork(self.contacts, self.kept)

    @cached_property
    def places(self) -> np.ndarray:
        """Return the position in `contacts` of each person who is kept."""
        positions = {label: i for i, label in enumerate(self.contacts.labels)}
        return np.array([positions[label] for label in self.network.labels])

    @cached_property
    def links(self) -> Links | TimedLinks:
        return self.all_links if self.kept.all() else self.all_links.among(self.places)


Result = TypeVar("Result")


def once_for_each(function: Callable[[ScenarioNetwork], Result]) -> Callable[[ScenarioNetwork], Result]:
    """Cache the function's result for each scenario, for as long as that scenario is alive."""
    known = WeakKeyDictionary[ScenarioNetwork, Result]()
    return lambda scenario: known[scenario] if scenario in known else known.setdefault(scenario, function(scenario))


@dataclass(frozen=True, eq=False)
class Study:
    """A model on a network, with its scenarios. `resolve_study` makes one, and a plan stores all three fields."""

    contacts: Network
    options: StudyOptions
    tables: StudyTables

    @classmethod
    def load(cls, plan: Plan, options: StudyOptions) -> Self:
        return cls(plan.network, options, plan.table(StudyTables, STUDY))

    def plan(self, kind: str, parameters: dict[str, Any]) -> Plan:
        """Return a plan from which `load` gives this study."""
        return Plan(kind, self.contacts, parameters).with_table(self.tables, STUDY)

    @property
    def table_bytes(self) -> int:
        return sum(array.nbytes for array in flatten_table(self.tables, STUDY).values())

    @property
    def tick(self) -> float:
        return self.options.tick or 1.0

    @property
    def levels(self) -> int:
        return len(self.options.r0s or self.options.betas) or 1

    @cached_property
    def scenarios(self) -> int:
        return len(self.tables.scenarios)

    @cached_property
    def person_keys(self) -> np.ndarray:
        return draws.person_keys(self.contacts.labels, self.options.seed)

    @cached_property
    def groups(self) -> tuple[list[str], np.ndarray]:
        """Return the names of the groups of `--groups`, and the number of each person's group."""
        if self.options.groups is None:
            return [], np.zeros(0, np.int64)
        network, most = (self.contacts, 64) if self.options.aggregates_index_cases else (self.network, 256)
        return group_numbers(network, self.options.groups, "--groups", most)

    @property
    def has_targets(self) -> bool:
        """Return whether the cases among some people are counted, as well as those among everyone."""
        return "target_cases" in self.options.headlines

    @property
    def layers(self) -> tuple[str, ...]:
        """Return the names of the layers if cases are counted by layer, and otherwise none."""
        are_counted = any(scenario.layers for scenario in self.tables.scenarios)
        return self.contacts._layers.names if self.contacts._layers and are_counted else ()

    def open_layers(self, scenario: int) -> np.ndarray:
        """Return whether infection can pass in each layer. Cases must be counted by layer."""
        layers = self.tables.scenarios[scenario].layers
        assert layers
        return layers.is_open

    @cached_property
    def mixes(self) -> Mixes:
        return mixes_of(self.contacts, self.tick) if self.layers else Mixes()

    @property
    def level_tables(self) -> LevelTables:
        """Return the β and R0 of each level. Only a study that pools its index cases has them."""
        assert self.tables.levels
        return self.tables.levels

    @property
    def needs_events(self) -> bool:
        return self.tables.events is not None

    @property
    def event_tables(self) -> EventTables:
        """Return the tables for the engine of events, which the study must need."""
        assert self.tables.events
        return self.tables.events

    @cached_property
    def _event_models(self) -> EventModels:
        variation = self.variation if self.options.vary else None
        return EventModels(
            self.contacts, self.options, self.person_keys, self.event_tables, self.tables.timed, variation
        )

    @cached_property
    def variation(self) -> Variation:
        assert self.tables.vary
        return Variation(self.tables.vary, list(self.options.vary), self.options.seed)

    @cached_property
    def _shared_links(self) -> Links | TimedLinks:
        """Return the links with only what all levels and scenarios have in common, such as their people and keys."""
        if self.tables.timed:
            return self.tables.timed.links(self.contacts, self.options.seed)
        every = self.tables.scenarios[0].links[0]._replace(transmits=np.ones(1, bool), period_hazards=NO_TABLE)
        links = every.links(self.contacts, self.person_keys)
        tails, heads = (np.ascontiguousarray(ends, np.int32) for ends in (links.tails, links.heads))
        period_keys = draws.mix(~self.person_keys)
        return links._replace(tails=tails, heads=heads, period_keys=period_keys, stratified=self.options.stratify)

    def _links(self, level: int, scenario: int) -> Links | TimedLinks:
        """Return the links with closed contacts left in place, so that all scenarios fit the same buffers."""
        shared, baseline, changed = self._shared_links, self.tables.scenarios[0], self.tables.scenarios[scenario]
        if isinstance(shared, TimedLinks):
            chances = (changed.records or baseline.records)[level]
            return shared._replace(scales=np.resize(chances.scales, len(shared.keys)), shares=chances.shares)
        tables = (changed.links or baseline.links)[level]
        scales = np.full(len(tables.transmits), CLOSED, np.uint64)
        scales[tables.transmits] = tables.scales
        return shared._replace(
            scales=scales,
            offset=tables.offset,
            hazards=tables.hazards,
            period=tables.period,
            period_hazards=tables.period_hazards,
            period_keys=shared.period_keys if len(tables.period_hazards) else NO_TABLE,
            exact_bits=tables.exact_bits,
        )

    def compiled(self, level: int, scenario: int) -> CompiledScenario:
        """Return one scenario at one level of transmission, as the kernels take it."""
        tables = self.tables.scenarios[scenario]
        compiled = CompiledScenario(
            links=self._links(level, scenario),
            immunity=tables.immunity,
            caps=tables.caps,
            until=self.tables.timed.until if self.tables.timed else self.tables.until,
            early=tables.early,
            early_keys=draws.mix(self.person_keys[: len(tables.early)] ^ draws.MIXERS[1]),
            events=self._event_models.model(level, scenario) if self.needs_events else None,
        )
        return compiled._replace(layer_shares=tables.layers.shares) if tables.layers else compiled

    def at_level(self, level: int) -> list[CompiledScenario]:
        return [self.compiled(level, scenario) for scenario in range(self.scenarios)]

    # The rest serves outbreaks from each source. They have one level, and at most one scenario besides the baseline,
    # which removes people.

    @cached_property
    def networks(self) -> list[ScenarioNetwork]:
        """Return the scenario whose results are reported, followed by the baseline if that is a different one."""
        if self.tables.timed:
            links = self._links(0, 0)
        else:
            links = self.tables.scenarios[0].links[0].links(self.contacts, self.person_keys)
            links = links._replace(stratified=self.options.stratify, until=min(self.tables.until, NEVER))
        scenarios = reversed(self.tables.scenarios)
        return [ScenarioNetwork(self.contacts, links, scenario.immunity < SURELY) for scenario in scenarios]

    @property
    def main(self) -> ScenarioNetwork:
        return self.networks[0]

    @property
    def network(self) -> Network:
        return self.main.network

    @cached_property
    def seeding(self) -> Seeding:
        return Seeding(self.network, self.options)
