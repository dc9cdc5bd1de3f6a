"""A study: scenarios that share their draws, and the questions asked of them. It is resolved once, into a plan."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from hpcepi.analyses.coarseness import try_chains
from hpcepi.choices import ask
from hpcepi.engines.outcomes import Queries
from hpcepi.errors import HpcepiError, InputError
from hpcepi.estimates.certainty import Extremes, Limits, untouched_parts
from hpcepi.estimates.timed_certainty import TimedExtremes
from hpcepi.model.disease import Model, with_transmission
from hpcepi.model.draws import DRAW_VERSION, Links
from hpcepi.model.links import LinkTables, link_tables
from hpcepi.model.options import GEOMETRIC, InfectionOptions, Repetition
from hpcepi.model.reproduction import reproduction_of
from hpcepi.model.seeding import StartsAndGoals
from hpcepi.model.ticks import choose_tick, rounding_warnings
from hpcepi.model.time.tables import TimedTables, timed_tables
from hpcepi.model.timed_draws import TimedLinks
from hpcepi.network.graph import Network, subnetwork
from hpcepi.network.people import check_attribute, find_people, with_people_checked
from hpcepi.notices import warn
from hpcepi.store.plan import Plan

# In a plan's tables if a fraction is the same head count with and without the people removed. Plans that lack it
# take the fraction of each network, and their totals cannot be mixed with others.
SAME_COUNTS = "same_counts"


@dataclass(frozen=True, eq=False)
class Scenario:
    """Contacts, a model of how they transmit, and an intervention."""

    contacts: Network
    model: LinkTables | TimedTables
    seed: int
    without: tuple[str, ...] | None = None
    stratified: bool = False

    @cached_property
    def _kept(self) -> np.ndarray:
        return ~np.isin(np.arange(len(self.contacts)), find_people(self.contacts, self.without))

    @cached_property
    def network(self) -> Network:
        """The contacts among those who remain."""
        return subnetwork(self.contacts, self._kept) if self.without else self.contacts

    @cached_property
    def places(self) -> np.ndarray:
        """Where each of them is in `contacts`."""
        positions = {label: i for i, label in enumerate(self.contacts.labels)}
        return np.array([positions[label] for label in self.network.labels])

    @cached_property
    def links(self) -> Links | TimedLinks:
        links = self.model.links(self.contacts, self.seed)
        if isinstance(links, Links):
            links = links._replace(stratified=self.stratified)
        return links.among(self.places) if self.without else links

    @cached_property
    def extremes(self) -> Limits:
        return Extremes(self.links) if isinstance(self.links, Links) else TimedExtremes(self.links)

    @cached_property
    def untouched(self) -> np.ndarray:
        """A number for each person, which two share if the intervention cannot touch the routes between them."""
        return np.asarray(untouched_parts(self.model.links(self.contacts, self.seed), self._kept)[self.places])


class Study:
    """Results are those of the first scenario. Any other is a baseline, with everyone in it, to compare with."""

    def __init__(self, contacts: Network, options: InfectionOptions, tables: dict[str, np.ndarray]) -> None:
        check_draw_version(options)
        self.options, self.tables, self.tick = options, tables, options.tick or 1.0
        model = TimedTables.from_arrays(tables) if options.temporal else LinkTables.from_arrays(tables)
        self.main = Scenario(contacts, model, options.seed, options.without, options.stratify)
        self.scenarios = [self.main, replace(self.main, without=None)] if options.without else [self.main]
        self.network = self.main.network
        self.questions = StartsAndGoals(self.network, options)

    @classmethod
    def of_plan(cls, plan: Plan) -> Self:
        return cls(plan.network, InfectionOptions.load(plan.parameters), plan.tables)

    def baseline_queries(self, queries: Queries) -> Queries:
        """The same start and goals, among everyone."""
        places, needed = self.main.places, queries.people_needed
        if SAME_COUNTS not in self.tables:
            needed = np.array(StartsAndGoals(self.main.contacts, self.options).people_needed, np.int64)
        return Queries(False, places[queries.infected], places[queries.targets], queries.targets_needed, needed)

    def spreading(self) -> np.ndarray:
        """Whether each source's outbreak has anyone to infect."""
        infected = self.questions.infected
        if self.options.temporal:
            soonest, _ = self.main.extremes.outcomes(self.questions.sources, Queries(False, infected))
            return np.asarray((soonest.reach > max(len(infected), 1)) & (soonest.cover > 0))
        tails, heads = self.main.links.arcs()
        if len(infected):
            return np.array([(np.isin(tails, infected) & ~np.isin(heads, infected)).any()])
        return np.isin(self.questions.sources, tails)


def check_draw_version(options: Repetition) -> None:
    if options.draw_version != DRAW_VERSION:
        raise HpcepiError(
            f"The run's draws are of version {options.draw_version}, and this hpcepi makes "
            f"version {DRAW_VERSION}. Use the same hpcepi everywhere."
        )


def resolve_study(
    network: Network, options: InfectionOptions, model: Model, announce: bool = True
) -> tuple[Study, list[str]]:
    """Settle all that depends on the network. Also returns the warnings that the result should carry."""
    options = with_people_checked(with_transmission(options, network, geometric=not model.law), network)
    if len(options.without or ()) == len(network):
        raise InputError("--without removes everyone. Leave someone in.")
    if options.groups is not None:
        check_attribute(network, options.groups, "--groups")
    if options.temporal:
        timed, warnings = timed_tables(network, options, model)
        tick, tables = timed.tick, timed.to_arrays()
    else:
        rates, curve = model.rates(network, announce), options.curve is not None
        tick = choose_tick(network, model, rates, curve)
        tables = link_tables(model, rates, tick).to_arrays()
        warnings = rounding_warnings(network, model, rates, curve, tick)
    if options.without and options.fractions:
        tables[SAME_COUNTS] = np.ones(1, bool)
    options = replace(
        options,
        delay=model.law.text if model.law else GEOMETRIC,
        infectious_period=model.period.text if model.period else None,
        tick=tick,
        same_time_chains=bool(options.same_time_chains),
        repeat_every=options.repeat_every or None,
        samples=options.in_whole_sets(options.samples),
        draw_version=DRAW_VERSION,
    )
    return Study(network, options, tables), warnings


def plan_study(kind: str, network: Network, options: InfectionOptions) -> Plan:
    """From options that are settled."""
    if options.repeat_every and not options.until:
        raise InputError("--repeat-every loops the recording without end. Say how long to go on, with --until.")
    model = Model.of(options)
    study, notes = resolve_study(network, options, model)
    if options.temporal and options.same_time_chains is None and not options.latent_period:
        links, questions = replace(study.main, seed=0).links, study.questions
        assert isinstance(links, TimedLinks)
        ask(try_chains(links, questions.sources, questions.infected, study.tick))
    for note in notes:
        warn(note)
    findings: dict[str, Any] = {"notes": notes} if notes else {}
    if kind == "mit" and model.period:
        findings["r0"] = reproduction_of(network, model, options).at(1)
    return Plan(kind, network, study.options.stored(), study.tables, findings=findings)
