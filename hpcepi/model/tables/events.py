"""The tables that a plan keeps for the engine of events, and the `EventModel` of each scenario that they give."""

import math
from functools import cache, reduce
from typing import Annotated, NamedTuple

import numpy as np

from hpcepi.errors import InputError
from hpcepi.model import draws
from hpcepi.model.disease.distributions import fixed_distribution
from hpcepi.model.disease.stages import Disease
from hpcepi.model.draws.event_model import EventModel, NaturalHistory, Policy, Slots, Timing
from hpcepi.model.draws.events import FOREVER, WIDEST
from hpcepi.model.fields import Timescale, as_hazard
from hpcepi.model.options import StudyOptions
from hpcepi.model.parameters import NUMBERS, numbers_of
from hpcepi.model.rules.base import PolicyBuilder, Ranker
from hpcepi.model.rules.policy import make_policy
from hpcepi.model.scenarios.interventions import Intervention
from hpcepi.model.tables.durations import DelayTable, DurationTables, delay_table
from hpcepi.model.tables.slots import NO_LAYERS, NO_RATES, NO_STAMPS, SlotLayout
from hpcepi.model.tables.timed import TimedTables, record_rates
from hpcepi.model.time.clock import stamps_of, timeline_of
from hpcepi.model.varying.variation import Variation, Varying
from hpcepi.network.graph import Network, exposures_of
from hpcepi.network.people import index_candidates
from hpcepi.options.durations import UNITS
from hpcepi.store.tables import Floats

SUBTICKS_PER_TICK = 72_000  # The engine cuts each of the study's ticks, unless it is a step, into this many.
DIGITS = 6  # Time in isolation or quarantine is kept to this many digits of an outbreak's usual times.
MOST_GENERATIONS = 10**6  # With reinfection, --until may allow this many.
MOST_IMPORTS = 10**9  # exposures from outside, in one outbreak


class EventTables(NamedTuple):
    """What the engine of events needs beyond the network and the options. Its times are in subticks."""

    subticks_per_tick: int  # These four are as in `Timing`.
    until: int
    day: int
    isolation_unit: float
    exposure_bound: float  # the most that a case, and the rules that are followed, can multiply an exposure by
    numbers: Annotated[np.ndarray, NUMBERS]
    history: NaturalHistory
    policies: list[Policy]  # for each scenario
    rates: list[Floats]  # for each level: the hazard of each exposure, or one for all
    delays: DelayTable = DelayTable()


class EventModels:
    """A source of the `EventModel` of any level and scenario. The models share what they have in common."""

    def __init__(
        self,
        network: Network,
        options: StudyOptions,
        person_keys: np.ndarray,
        tables: EventTables,
        timed: TimedTables | None,
        variation: Variation | None,
    ) -> None:
        self._tables = tables
        self._keys = draws.mix(np.append(person_keys, draws.person_keys([""], options.seed)) + draws.MIXERS[0])
        self._timing = Timing(
            subticks_per_tick=tables.subticks_per_tick,
            origin=int(options.temporal),
            until=tables.until,
            has_until=bool(options.until),
            day=tables.day,
            chains=bool(options.same_time_chains),
            isolation_unit=tables.isolation_unit,
        )
        self._highest = reduce(np.maximum, (policy.factors for policy in tables.policies)) * tables.exposure_bound
        ends, layers, repeat, stamps = network.edges, NO_LAYERS, 1, NO_STAMPS
        if exposures := exposures_of(network):
            ends, layers = network.edges[exposures.contacts], exposures.numbers
        if timed:
            timeline = timeline_of(network)
            stamps = stamps_of(timeline, timed.tick).astype(np.int64) * tables.subticks_per_tick
            ends, repeat = network.edges[timeline.contacts], timed.repeat * tables.subticks_per_tick or FOREVER
        self._layout = SlotLayout(len(network), ends, network.directed, repeat, stamps, layers, len(self._highest) == 1)
        self._slots, self._varying = cache(self._slots_at), list[Varying]()
        if variation:
            ceilings = self._layout.ceilings(self._slots(0).rates, self._highest)
            self._varying = [Varying(variation, scenario, ceilings) for scenario in range(len(tables.policies))]

    def _slots_at(self, level: int) -> Slots:
        return self._layout.slots(self._tables.rates[level], self._highest, *self._tables.delays)

    def model(self, level: int, scenario: int) -> EventModel:
        history, policy = self._tables.history, self._tables.policies[scenario]
        varying = self._varying[scenario] if self._varying else None
        return EventModel(self._keys, self._tables.numbers, self._slots(level), history, self._timing, policy, varying)


def needing_events(options: StudyOptions, interventions: list[Intervention]) -> list[str]:
    """Return what only the engine of events can honour, in the user's words."""
    live = [rule for intervention in interventions for rule in intervention.live]
    return [*options.needing_events(), *(f"{action} in the scenario {change.scenario!r}" for action, change in live)]


def timescale_of(network: Network, options: StudyOptions, tick: float) -> Timescale:
    """Return how the engine of events counts time in a study with this tick."""
    in_steps, unit = options.is_geometric and not options.temporal, network._origin.model_unit
    day = UNITS["d"] / unit if options.temporal and unit else 1
    return Timescale(tick if in_steps else tick / SUBTICKS_PER_TICK, in_steps, origin=int(options.temporal), day=day)


def event_tables(
    network: Network,
    options: StudyOptions,
    models: list[Disease],
    interventions: list[Intervention],
    tick: float,
    ranker: Ranker | None,
) -> EventTables:
    """Return the tables of a study that has a model for each level, and an intervention for each scenario."""
    model, timescale = models[0], timescale_of(network, options, tick)
    _, in_steps, origin, day = timescale
    subticks_per_tick = 1 if in_steps else SUBTICKS_PER_TICK
    durations = DurationTables(timescale.tick, in_steps)
    for stage in model.latency, model.incubation or fixed_distribution(0), model.period, model.immunity:
        durations.add(stage)
    until = min(durations.ticks(options.until or math.inf) + origin, FOREVER - 1)
    if options.until and until == FOREVER - 1:
        raise InputError(
            f"--until is over {FOREVER // subticks_per_tick:,} ticks, the most that can be followed. Shorten it."
        )
    _check_size(network, options, model, day)
    usual = options.until or model.latent_period + (model.period.mean if model.period else 1)  # of an outbreak's times
    delays, policies = DelayTable(), []
    if model.delay:
        period = float(model.period.time_at(np.array([WIDEST]))[0]) if model.period else math.inf
        delays = delay_table(model.delay, min(period, options.until or math.inf), tick, subticks_per_tick)
    for intervention in interventions:
        builder = PolicyBuilder(model, timescale, durations, until, usual / timescale.tick, ranker)
        policies.append(make_policy(network, intervention, builder))
    return EventTables(
        subticks_per_tick=subticks_per_tick,
        until=until,
        day=max(durations.ticks(day), 1),
        isolation_unit=1.0 if in_steps else 10.0 ** (math.floor(math.log10(usual)) - DIGITS) / durations.tick,
        exposure_bound=_exposure_bound(model, policies),
        numbers=numbers_of(options, timescale),
        history=_history(model, durations),
        policies=policies,
        rates=[_exposure_rates(network, level, options.temporal) for level in models],
        delays=delays,
    )


def _exposure_rates(network: Network, model: Disease, temporal: bool) -> np.ndarray:
    """Return the rates of the exposures, as in `Rates`. A static contact's rate is shared among its layers."""
    if temporal:
        return record_rates(network, model, announce=False).values
    rates, layers = model.rates(network, announce=False), network._layers
    if not (layers and layers.overlap):
        return rates.values
    shares = (1 if layers.weights is None else layers.weights) / layers.totals()[layers.contacts]
    return np.asarray(rates.values.reshape(rates.directions, -1)[:, layers.contacts] * shares).ravel()


def _check_size(network: Network, options: StudyOptions, model: Disease, day: float) -> None:
    until = options.until or 0
    if model.immunity and model.period and until > MOST_GENERATIONS * (model.latent_period + model.period.mean):
        raise InputError(f"With --immunity, --until may last {MOST_GENERATIONS:,} generations at most. Shorten it.")
    if as_hazard(options.importation or 0) * len(network) * until / day > MOST_IMPORTS:
        raise InputError(f"--importation would expose people over {MOST_IMPORTS:,} times. Lower it, or --until.")
    first = options.first_cases or 1
    if first > 1 and first > (candidates := len(index_candidates(network, options.sources))):
        raise InputError(f"--first-cases is {first:,}, but there are only {candidates:,} people to draw from.")


def _history(model: Disease, durations: DurationTables) -> NaturalHistory:
    """Return the course of an infection. The rules must already have added their durations."""
    edges = np.clip(model.profile.edges / durations.tick, -FOREVER, FOREVER) if model.profile else np.zeros(0)
    return NaturalHistory(
        *durations.arrays(),
        period_scales=NO_RATES,
        has_incubation=model.incubation is not None,
        reinfects=model.immunity is not None,
        profile_edges=(np.ceil(edges - 1e-6) if durations.in_steps else np.rint(edges)).astype(np.int64),
        profile=np.array(model.profile.factors if model.profile else (), float),
    )


def _exposure_bound(model: Disease, policies: list[Policy]) -> float:
    """Return the most that a case, and the rules that are followed, can multiply an exposure by."""
    of_rules = max(policy.scale_bound for policy in policies)
    return float(of_rules * model.strengths()[0].max() * (model.profile.factors.max() if model.profile else 1))
