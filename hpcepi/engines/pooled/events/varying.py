"""Outbreaks whose parameters are drawn. A draw changes a few numbers of the setting, and rescales its slots."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from hpcepi.compute.compiling import inlined, kernel
from hpcepi.compute.threads import checkpoint
from hpcepi.engines.pooled.events.counter import EventCounter
from hpcepi.engines.pooled.events.counting import advance
from hpcepi.engines.pooled.events.state import Record, Setting
from hpcepi.engines.pooled.totals import OutbreakTotals, PooledQueries, headline_cases
from hpcepi.model.draws.events import HAZARD_BITS, WIDEST, EventModel, NaturalHistory, Policy, Slots, Varied
from hpcepi.model.draws.scenario import CompiledScenario

DRAWS_AT_ONCE = 1024


class Unscaled(NamedTuple):
    """Of each slot, or one for all."""

    rates: np.ndarray
    ceilings: np.ndarray


def own_slots(model: EventModel) -> tuple[Slots, Unscaled]:
    """Slots for one thread to write in, and what they are made from."""
    slots, by_layer = model.slots, model.varying.variation.weighs_layers
    rates, ceilings = (
        np.resize(own, len(slots.onward.others) if by_layer else len(own))
        for own in (slots.rates, model.varying.ceilings)
    )
    has_law = len(slots.delay_hazards) > 0
    edges = np.zeros(0 if has_law or len(ceilings) == 1 else len(ceilings) + 1, np.uint64)
    own = slots._replace(rates=rates.copy(), edges=edges, ceilings=ceilings[: None if has_law else 0].copy())
    return own, Unscaled(rates, ceilings)


@inlined
def _times(rate: float, factor: float) -> float:
    """A rate may be infinite."""
    return rate * factor if factor else 0.0


@kernel
def rescale(slots: Slots, unscaled: Unscaled, varied: Varied, draw: int) -> int:
    """Fill in the slots, as `SlotLayout` would. Return their width, if they are alike."""
    multiple, weights = varied.numbers[draw].multiple, varied.layers[draw % len(varied.layers)]
    layers, rates, ceilings = slots.onward.layers, unscaled.rates, unscaled.ceilings
    by_layer = len(layers) == len(rates)
    for slot in range(uint64(len(rates))):
        slots.rates[slot] = _times(rates[slot], multiple * weights[layers[slot]] if by_layer else multiple)
    width, edge = int64(0), uint64(0)
    for slot in range(uint64(len(ceilings))):
        ceiling = _times(ceilings[slot], multiple * weights[layers[slot]] if by_layer else multiple)
        width = math.ceil(min(ceiling, WIDEST) * 2.0**HAZARD_BITS)
        if len(slots.ceilings):
            slots.ceilings[slot] = ceiling
        elif len(slots.edges):
            edge += uint64(width)
            slots.edges[slot + uint64(1)] = edge
    return width


@inlined
def drawn_setting(setting: Setting, varied: Varied, own: Record, draw: int, width: int) -> Setting:
    """`own` has the draw's numbers."""
    slots, history, policy = setting.slots, setting.history, setting.policy
    delays = varied.delays[own.first_delay : max(own.stop_delay - 1, 0)]
    hazards = varied.delay_hazards[own.first_delay : own.stop_delay]
    return Setting(
        Slots(slots.onward, slots.met, slots.rates, width, slots.edges, slots.ceilings, slots.repeat, delays, hazards),
        NaturalHistory(
            varied.lengths[draw % len(varied.lengths)],
            history.length_hazards,
            history.length_ticks,
            history.period_scales,
            history.has_incubation,
            history.reinfects,
            own.asymptomatic,
            own.asymptomatic_factor,
            history.profile_edges,
            history.profile,
            own.first_cases,
            own.first_hazard,
            own.import_hazard,
        ),
        setting.timing,
        Policy(
            policy.absence,
            policy.factors,
            policy.caps,
            policy.early,
            varied.rules[draw % len(varied.rules)],
            policy.rows,
            policy.group_starts,
            policy.confinements,
        ),
        setting.key,
        setting.kinds,
        setting.immunity,
        varied.confined_factors[draw % len(varied.confined_factors)],
        setting.has_cures,
        setting.is_lifelong,
        setting.most_factor,
        setting.starts,
        setting.start_choices,
        setting.start_key,
        setting.last_stamp,
    )


class VariedCounter(EventCounter):
    """A sample is one draw of the parameters, and `lanes` outbreaks with it."""

    def __init__(self, queries: PooledQueries, scenarios: list[CompiledScenario]) -> None:
        super().__init__(queries, scenarios)
        self.slots, self.unscaled = own_slots(self.models[0])

    def varied(self, scenario: int, drawn: np.ndarray) -> Varied:
        varying, factors = self.models[scenario].varying, self.settings[scenario].confined_factors
        return varying.variation.varied(drawn, self.models[scenario], varying.scenario, factors)

    def _settings(self, scenario: int, samples: range) -> Iterator[Setting]:
        """Each holds until the next is made."""
        setting = self.setting(scenario)._replace(slots=self.slots)
        for first in range(0, len(samples), DRAWS_AT_ONCE):
            drawn = self.models[scenario].varying.variation.of_samples(samples[first : first + DRAWS_AT_ONCE])
            varied = self.varied(scenario, drawn)
            for draw, numbers in enumerate(varied.numbers.view(np.recarray)):
                width = rescale(self.slots, self.unscaled, varied, draw)
                yield drawn_setting.py_func(setting, varied, numbers, draw, width)

    def count(self, scenario: int, samples: range, totals: OutbreakTotals) -> None:
        lanes, counted = self.queries.lanes, (totals.risks, totals.sizes) if self.queries.lanes > 1 else ()
        for sample, setting in zip(samples, self._settings(scenario, samples), strict=True):
            cases, before = headline_cases(self.queries, totals).sum(), [rows[0].copy() for rows in counted]
            outbreak, stop = sample * lanes, (sample + 1) * lanes
            while outbreak < stop:
                checkpoint()
                outbreak = advance(setting, self.queries, self.state, outbreak, stop, totals)
                self.has_grown()
            for rows, earlier in zip(counted, before, strict=True):
                rows[1] += (rows[0] - earlier) ** 2
            if sample < len(totals.draw_cases):
                totals.draw_cases[sample] = headline_cases(self.queries, totals).sum() - cases
