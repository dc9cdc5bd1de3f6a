"""A plan's arms, each a scenario at a level, and the census of their outbreaks."""

from functools import cached_property
from typing import Protocol

import numpy as np

from hpcepi.analyses.options import Spreading
from hpcepi.engines.outcomes import NOBODY
from hpcepi.engines.percolation.totals import (
    CLOSED,
    COUNTED,
    NO_CHANCES,
    SURELY,
    TRACED,
    UNCAPPED,
    CompiledScenario,
    OutbreakTotals,
    PooledQueries,
    seeding_keys,
)
from hpcepi.estimates.timed_certainty import TimedExtremes
from hpcepi.model import draws
from hpcepi.model.draws import NO_TABLE, Links
from hpcepi.model.links import LinkTables
from hpcepi.model.time.tables import TimedTables
from hpcepi.model.timed_draws import TimedLinks
from hpcepi.network.graph import Network
from hpcepi.network.people import find_people

COUNTED_IN_TIME = 64  # on a static network under --until, where a size takes as long as a curve
HORIZON_GENERATIONS = 200  # after which an outbreak in a loop is stopped, without --until
USUAL_GENERATIONS = 20  # that one is expected to last


class Counter(Protocol):
    """One thread's work on some arms."""

    longest: np.ndarray  # its one entry is the last time of any traced outbreak so far

    def count(self, arm: int, samples: range, census: OutbreakTotals) -> None: ...


class Arms:
    def __init__(
        self, network: Network, options: Spreading, tables: dict[str, np.ndarray], seed: int, stratified: bool = False
    ) -> None:
        self.network, self.options, self.tables, self.seed = network, options, tables, seed
        self.stratified = stratified
        self.levels = len(tables["levels.r0"])
        self.scenarios = sum(name.endswith(".immunity") for name in tables)

    @cached_property
    def _person_keys(self) -> np.ndarray:
        return draws.person_keys(self.network.labels, self.seed)

    @cached_property
    def _links(self) -> Links | TimedLinks:
        """What all arms share."""
        if self.options.temporal:
            timed = TimedTables.from_arrays(self.tables)
            return timed._replace(scales=self.tables["0.0.scales"]).links(self.network, self.seed)
        every = LinkTables.from_arrays(self._own("0.0"))._replace(transmits=np.ones(1, bool), period_hazards=NO_TABLE)
        links = every.links(self.network, self.seed)
        tails, heads = (np.ascontiguousarray(ends, np.int32) for ends in (links.tails, links.heads))
        period_keys = draws.mix(~self._person_keys)
        return links._replace(tails=tails, heads=heads, period_keys=period_keys, stratified=self.stratified)

    @cached_property
    def _by_prefix(self) -> dict[str, dict[str, np.ndarray]]:
        found = dict[str, dict[str, np.ndarray]]()
        for key, table in self.tables.items():
            prefix, _, name = key.rpartition(".")
            found.setdefault(prefix, {})[name] = table
        return found

    def _own(self, prefix: str) -> dict[str, np.ndarray]:
        return self._by_prefix.get(prefix, {})

    def arm(self, level: int, scenario: int) -> CompiledScenario:
        links, own, people = self._links, self._own(f"{level}.{scenario}"), self._own(str(scenario))
        if isinstance(links, TimedLinks):
            timed = links._replace(scales=np.resize(own["scales"], len(links.keys)), shares=own["shares"])
            return CompiledScenario(timed, people["immunity"], people["caps"], links.until)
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
        early, keys = people.get("early", NO_CHANCES), draws.mix(self._person_keys ^ draws.MIXERS[1])
        return CompiledScenario(
            static, people["immunity"], people["caps"], int(self.tables["until"][0]), early, keys[: len(early)]
        )

    def is_baseline(self, level: int, scenario: int) -> bool:
        """Whether a scenario changes nothing at all."""
        baseline, own = (self._own(f"{level}.{number}") | self._own(str(number)) for number in (0, scenario))
        return all(name in baseline and np.array_equal(table, baseline[name]) for name, table in own.items())

    def survey(self, from_anyone: bool = False) -> PooledQueries:
        """It keeps no curves and no groups, and every outbreak is major."""
        network, options = self.network, self.options
        infected = find_people(network, None if from_anyone else options.infected)
        candidates = np.arange(len(network))
        if len(infected):
            candidates = infected[:1]
        elif "candidates" in self.tables and not from_anyone:
            candidates = self.tables["candidates"]
        elif options.sources and not from_anyone:
            candidates = find_people(network, options.sources)
        if isinstance(self._links, TimedLinks):
            candidates = candidates[np.argsort(self._links.starts[candidates], kind="stable")]
        lanes = min(len(candidates), COUNTED_IN_TIME if options.until and not options.temporal else COUNTED)
        keys = seeding_keys(self._person_keys, self.seed)
        return PooledQueries(candidates, infected, lanes, *keys, 1, 0.0, 0, NOBODY, together=self._links.together)

    @property
    def loops(self) -> int:
        """About how many an outbreak goes through, at most."""
        loops = self._links.loops if isinstance(self._links, TimedLinks) else 1
        return loops if self.options.until else -(-loops * USUAL_GENERATIONS // HORIZON_GENERATIONS)

    def size(self) -> int:
        """The links or records that a sample may have to go through."""
        links = self._links
        return len(links.records) * self.loops if isinstance(links, TimedLinks) else len(links.keys)


def with_contacts(survey: PooledQueries, network: Network) -> PooledQueries:
    """A survey that also counts the outbreaks that are still going."""
    has_contacts = np.bincount(network.edges.ravel(), minlength=len(network)) > 0
    return survey._replace(has_contacts=has_contacts.view(np.uint8))


def counter_for(survey: PooledQueries, arms: list[CompiledScenario]) -> Counter:
    if isinstance(arms[0].links, TimedLinks):
        from hpcepi.engines.percolation.timed import TimedCounter

        return TimedCounter(survey, arms)
    from hpcepi.engines.percolation.static import StaticCounter

    return StaticCounter(survey, arms)


def draws_periods(arm: CompiledScenario) -> bool:
    """On a static network."""
    return isinstance(arm.links, Links) and bool(len(arm.links.period_hazards) or len(arm.early))


def certainties(survey: PooledQueries, arm: CompiledScenario) -> tuple[bool, bool]:
    """Whether chance has no say in who is infected; and whether it has none in when, or by whom."""
    links = arm.links
    if survey.lanes < len(survey.candidates) or not np.isin(arm.immunity, (0, SURELY)).all():
        return False, False
    if isinstance(links, TimedLinks):
        steady = sizes = TimedExtremes(links).all_constant
    else:
        soon, late = (draws.delays_from_bits(links, np.array([bits], np.uint64)) for bits in (2**64 - 1, 0))
        removed = arm.immunity == SURELY
        never = (links.scales == CLOSED) | (soon > links.longest_period) | removed[links.tails] | removed[links.heads]
        steady = bool(never.all() or (((soon == late) | never).all() and not draws_periods(arm)))
        sizes = steady or (not links.recovers and min(arm.until, arm.caps.min()) == UNCAPPED)
    return sizes, steady and survey.lanes <= TRACED
