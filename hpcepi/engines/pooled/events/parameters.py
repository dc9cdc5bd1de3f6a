"""All that the kernel reads of one scenario, and how a draw of the varying parameters is put in its place."""

import math
from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from hpcepi.compute.compiling import inlined
from hpcepi.engines.pooled.totals import PooledQueries
from hpcepi.model.draws import events as ev
from hpcepi.model.draws.event_model import (
    EventModel,
    NaturalHistory,
    ParameterDraws,
    Policy,
    Slots,
    Timing,
    isolation_factors,
)
from hpcepi.model.draws.events import FOREVER, HAZARD_BITS, WIDEST
from hpcepi.model.draws.scenario import CompiledScenario
from hpcepi.model.draws.timed import TimedLinks


class Introductions(NamedTuple):
    """Who starts a new outbreak, and when."""

    candidates: np.ndarray  # from whom the first cases are drawn,
    infected: np.ndarray  # unless these people start every outbreak
    index_key: np.uint64
    starts: np.ndarray  # of the outbreak from each person, in the study's ticks; empty on a static network
    start_choices: int
    start_key: np.uint64


class KernelParameters(NamedTuple):
    """One scenario. If parameters vary, `take_draw` writes into its arrays, so each thread needs its own."""

    numbers: np.ndarray  # its one record has the single numbers of the model
    slots: Slots
    history: NaturalHistory
    timing: Timing
    policy: Policy
    introductions: Introductions
    key: np.uint64  # from which each outbreak's key comes
    first_rules: tuple[int, ...]  # where the rules of each kind start
    p_immune: np.ndarray  # empty if nobody has a chance of being immune
    immunity_keys: np.ndarray
    groups: np.ndarray  # each person's, if costs are counted by group
    isolation_factors: np.ndarray  # (kind, layer, catching or spreading, free or isolated), which spares a branch
    has_exposure_rules: bool  # whether any rule acts on exposures directly, and not by isolating people
    has_cures: bool
    is_lifelong: bool  # whether nobody can be infected twice
    last_stamp: int  # of the records, if they end
    planned_rates: np.ndarray  # of each slot or of all, before a draw rescales them; empty if nothing varies
    planned_ceilings: np.ndarray


def kernel_parameters(scenario: CompiledScenario, queries: PooledQueries) -> KernelParameters:
    model, links = scenario.events, scenario.links
    assert model
    rules, timing, last_stamp = model.policy.rules, model.timing, FOREVER
    introductions = Introductions(
        queries.candidates, queries.infected, queries.keys[0], np.zeros(0, np.int64), 1, np.uint64(0)
    )
    if isinstance(links, TimedLinks):  # a trial may have changed whether chains form at one time, or when it ends
        introductions = introductions._replace(
            starts=links.starts.astype(np.int64), start_choices=int(links.start_choices), start_key=links.start_key[0]
        )
        timing = timing._replace(chains=links.latent < 0)
        if links.repeat:
            timing = timing._replace(until=min(timing.until, (links.until + 1) * timing.subticks_per_tick))
        else:
            last_stamp = int(links.records[-1, 2]) * timing.subticks_per_tick
    return KernelParameters(
        numbers=model.numbers,
        slots=model.slots,
        history=model.history,
        timing=timing,
        policy=model.policy,
        introductions=introductions,
        key=model.keys[-1],
        first_rules=model.policy.first_rules(),
        p_immune=np.require(scenario.immunity, np.uint32, ["C", "W"]),
        immunity_keys=queries.immunity_keys,
        groups=queries.groups,
        isolation_factors=isolation_factors(rules[None])[0],
        has_exposure_rules=not np.isin(rules["kind"], (ev.ISOLATE, ev.TEST, ev.TRACE, ev.CLOSE)).all(),
        has_cures=bool(rules["release"].any()),
        is_lifelong=not (model.history.reinfects or (rules["release"] == ev.LEAVES_SUSCEPTIBLE).any()),
        last_stamp=last_stamp,
        planned_rates=np.zeros(0),
        planned_ceilings=np.zeros(0),
    )


def with_room_for_draws(scenarios: list[KernelParameters], model: EventModel) -> list[KernelParameters]:
    """Give the scenarios arrays that a draw may overwrite. They share one set of slots, and so take turns."""
    slots, by_layer = model.slots, model.varying.variation.weighs_layers
    rates = np.resize(slots.rates, len(slots.onward.others) if by_layer else len(slots.rates))
    ceilings = model.varying.ceilings
    ceilings = np.resize(ceilings, len(slots.onward.others) if by_layer else len(ceilings))
    if len(slots.delay_hazards):
        slots = slots._replace(rates=rates.copy(), ceilings=ceilings.copy())
    else:
        edges = np.zeros(len(ceilings) + 1 if len(ceilings) > 1 else 0, np.uint64)
        slots = slots._replace(rates=rates.copy(), edges=edges)
    return [
        parameters._replace(
            numbers=parameters.numbers.copy(),
            slots=slots,
            history=parameters.history._replace(durations=parameters.history.durations.copy()),
            policy=parameters.policy._replace(rules=parameters.policy.rules.copy()),
            isolation_factors=parameters.isolation_factors.copy(),
            planned_rates=rates,
            planned_ceilings=ceilings,
        )
        for parameters in scenarios
    ]


def no_draws(parameters: KernelParameters) -> ParameterDraws:
    """Return no draws at all, with the types that some would have, so that the kernel is compiled only once."""
    return ParameterDraws(
        numbers=parameters.numbers[:0],
        layer_weights=np.zeros((0, 0)),
        durations=np.zeros((0, 0), parameters.history.durations.dtype),
        rules=np.zeros((0, 0), parameters.policy.rules.dtype),
        isolation_factors=np.zeros((0,) * (1 + parameters.isolation_factors.ndim)),
        delays=parameters.slots.delays,
        delay_hazards=parameters.slots.delay_hazards,
    )


@inlined
def copy_into(target: np.ndarray, source: np.ndarray) -> None:
    """Copy all of `source` to the start of `target`. Assigning to a slice could allocate, which a kernel cannot."""
    for i in range(source.size):
        target.flat[i] = source.flat[i]


@inlined
def _scaled_rate(rate: float, factor: float) -> float:
    """Return their product, which is 0 if the factor is, even where the rate is infinite."""
    return rate * factor if factor else 0.0


@inlined
def _rescale_slots(parameters: KernelParameters, multiple: float, layer_weights: np.ndarray) -> int:
    """Lay out the slots for these rates, as `SlotLayout` would. Return their width, if they are all alike."""
    slots, rates, ceilings = parameters.slots, parameters.planned_rates, parameters.planned_ceilings
    layers = slots.onward.layers
    by_layer = len(layers) == len(rates)
    for slot in range(uint64(len(rates))):
        slots.rates[slot] = _scaled_rate(rates[slot], multiple * layer_weights[layers[slot]] if by_layer else multiple)
    width, edge = int64(0), uint64(0)
    for slot in range(uint64(len(ceilings))):
        ceiling = _scaled_rate(ceilings[slot], multiple * layer_weights[layers[slot]] if by_layer else multiple)
        width = math.ceil(min(ceiling, WIDEST) * 2.0**HAZARD_BITS)
        if len(slots.ceilings):
            slots.ceilings[slot] = ceiling
        elif len(slots.edges):
            edge += uint64(width)
            slots.edges[slot + uint64(1)] = edge
    return width


@inlined
def take_draw(parameters: KernelParameters, draws: ParameterDraws, draw: int) -> int:
    """Put one draw of the varying parameters in place, and return the width of its slots."""
    parameters.numbers[0] = draws.numbers[draw]
    copy_into(parameters.history.durations, draws.durations[draw % len(draws.durations)])
    copy_into(parameters.policy.rules, draws.rules[draw % len(draws.rules)])
    copy_into(parameters.isolation_factors, draws.isolation_factors[draw % len(draws.isolation_factors)])
    return _rescale_slots(
        parameters, draws.numbers[draw].rate_multiple, draws.layer_weights[draw % len(draws.layer_weights)]
    )
