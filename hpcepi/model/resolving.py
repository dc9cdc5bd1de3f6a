"""From levels and interventions to the integers that each arm draws from. They are made once, and kept in the plan.

Tables are named `LEVEL.SCENARIO.NAME`, or `SCENARIO.NAME` if all levels share them. Those of the model as a whole, on
time-stamped contacts, have plain names.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from hpcepi.analyses.options import Spreading
from hpcepi.analyses.trials import time_choices
from hpcepi.choices import ask
from hpcepi.engines.percolation.engine import HORIZON_GENERATIONS, Arms
from hpcepi.engines.percolation.totals import SURELY, UNCAPPED
from hpcepi.errors import InputError
from hpcepi.model.disease import Model, Rates, with_transmission
from hpcepi.model.draws import NEVER
from hpcepi.model.interventions import Intervention
from hpcepi.model.levels import Level
from hpcepi.model.links import link_tables
from hpcepi.model.options import GEOMETRIC
from hpcepi.model.ticks import MOST_BIAS, choose_tick, rounding_warnings
from hpcepi.model.time.clock import Clock, set_clock, timeline_of
from hpcepi.model.time.tables import half_ticks, record_rates, scales_and_shares, timed_tables
from hpcepi.model.whole_steps import last_step_chances
from hpcepi.network.graph import Network
from hpcepi.network.people import index_candidates, with_people_checked
from hpcepi.notices import warn

Given = TypeVar("Given", bound=Spreading)
Tables = dict[str, np.ndarray]

TICKS_IN_A_CAP = 512  # at least, where delays are continuous, so that rounding hardly moves an isolation


class Drawing(NamedTuple):
    tables: Tables
    tick: float
    warnings: list[str]


def plan_arms(
    network: Network, options: Given, levels: list[Level], interventions: list[Intervention]
) -> tuple[Given, Tables, list[str]]:
    """The resolved options, the tables, and the warnings that the result should carry."""
    candidates = index_candidates(network, options.sources)
    options = with_people_checked(options, network)
    risk = with_transmission(options.model_options(None), network).risk
    model = levels[0].model
    interventions = [own._replace(longest=_binding(own.longest, model)) for own in interventions]
    tables, tick, warnings = (_timed if options.temporal else _static)(network, options, levels, interventions)
    for number, own in enumerate(interventions):
        tables[f"{number}.immunity"] = np.rint(own.immunity * SURELY).astype(np.uint32)
    for name in ("beta", "factor", "r0"):
        tables[f"levels.{name}"] = np.array([getattr(level, name) for level in levels], float)
    if len(candidates) < len(options.sources or network):
        tables["candidates"] = candidates
    resolved = replace(
        options,
        beta=None if options.r0 or not levels[0].model.beta else tuple(level.beta for level in levels),
        risk=risk,
        delay=model.law.text if model.law else GEOMETRIC,
        infectious_period=model.period.text if model.period else None,
        tick=tick,
    )
    if options.temporal:
        ask(time_choices(Arms(network, resolved, tables, seed=0)))
    for warning in (warnings := list(dict.fromkeys(warnings))):
        warn(warning)
    settled = replace(
        resolved, same_time_chains=bool(options.same_time_chains), repeat_every=options.repeat_every or None
    )
    return settled, tables, warnings


def with_horizon(options: Given, model: Model) -> Given:
    """Outbreaks in a loop go on until they die out, but times must have a bound."""
    if options.until or not (options.repeat_every and model.period):
        return options
    return replace(options, until=HORIZON_GENERATIONS * (model.latent_period + model.period.mean))


def _binding(caps: np.ndarray, model: Model) -> np.ndarray:
    """A cap that no period exceeds is none."""
    period = model.period
    return np.where(caps >= max(period.atoms), math.inf, caps) if period and period.atoms and period.is_listed else caps


def _scaled(rates: Rates, factors: np.ndarray) -> Rates:
    """Where there are several factors, they are in the order of the rates' first direction."""
    factors = np.tile(factors, 1 + rates.both_ways) if len(factors) > 1 else factors
    return rates._replace(values=np.where(factors > 0, rates.values, 0) * factors)


def _named(prefix: str, tables: Iterable[tuple[str, np.ndarray]]) -> Tables:
    return {f"{prefix}.{name}": table for name, table in tables}


def _static(network: Network, options: Spreading, levels: list[Level], interventions: list[Intervention]) -> Drawing:
    baselines = [level.model.rates(network) for level in levels]
    model = levels[0].model
    tick = min(choose_tick(network, model, rates, curve=True) for rates in baselines)
    shortest = min(own.longest.min() for own in interventions)
    while model.law and not model.law.atoms and not model.tick and tick * TICKS_IN_A_CAP > shortest:
        tick /= 2
    if model.law and not model.law.atoms and tick / 2 > MOST_BIAS * shortest:
        raise InputError(f"A tick of {tick:.3g} is too coarse for isolation after {shortest:g}. Drop --tick.")
    tables, warnings = Tables(), list[str]()
    for level, baseline in enumerate(baselines):
        for scenario, own in enumerate(interventions):
            rates = _scaled(baseline, own.factors)
            tables |= _named(f"{level}.{scenario}", link_tables(model, rates, tick).to_arrays().items())
            if not scenario or own.factors.max() > 1:
                warnings += rounding_warnings(network, model, rates, False, tick)
    for scenario, own in enumerate(interventions):
        tables[f"{scenario}.caps"] = _whole_ticks(own.longest, tick)
        if not model.law:
            tables |= _named(str(scenario), _caps_within_steps(own.longest, model).items())
    return Drawing(tables | {"until": _whole_ticks(np.array([options.until or math.inf]), tick)}, tick, warnings)


def _caps_within_steps(longest: np.ndarray, model: Model) -> Tables:
    """An isolation within a step takes in that step only by chance, and so keeps its mean."""
    lengths, places = np.unique(longest, return_inverse=True)
    within = np.ceil(lengths) > lengths
    if not within.any():
        return {}
    early = np.zeros(len(lengths))
    early[within] = 1 - last_step_chances(lengths[within], model.period)
    return {"caps": _whole_ticks(np.ceil(longest), 1), "early": np.rint(early[places] * SURELY).astype(np.uint32)}


def _whole_ticks(lengths: np.ndarray, tick: float) -> np.ndarray:
    ticks = np.floor(lengths / tick + 1e-6)
    return np.where(ticks < NEVER - 1, ticks, UNCAPPED).astype(np.int64)


def _timed(network: Network, options: Spreading, levels: list[Level], interventions: list[Intervention]) -> Drawing:
    """A level's scenarios skip through the records alike, at their highest chances, and keep their own shares."""
    timeline, model = timeline_of(network), levels[0].model
    options = with_horizon(options, model)
    whole, warnings = timed_tables(network, options.model_options(model.beta), model, announce=False)
    tables = whole._replace(scales=whole.scales[:0], shares=whole.shares[:0]).to_arrays()
    counts = np.bincount(timeline.contacts)
    for number, level in enumerate(levels):
        baseline = record_rates(network, level.model)

        def rates_under(factors: np.ndarray, baseline: Rates = baseline) -> Rates:
            return _scaled(baseline, factors[timeline.contacts] if len(factors) > 1 else factors)

        highest = rates_under(np.max(np.broadcast_arrays(*(own.factors for own in interventions)), axis=0))
        for scenario, own in enumerate(interventions):
            drawn = scales_and_shares(rates_under(own.factors), counts, highest)
            tables |= _named(f"{number}.{scenario}", zip(("scales", "shares"), drawn, strict=True))
    clock, _ = set_clock(network, options)
    for scenario, own in enumerate(interventions):
        tables[f"{scenario}.caps"] = _recovery_caps(own.longest, model, clock)
    return Drawing(tables, whole.tick, warnings)


def _recovery_caps(longest: np.ndarray, model: Model, clock: Clock) -> np.ndarray:
    lengths, places = np.unique(longest, return_inverse=True)
    caps = [half_ticks(model.latent_period + own, clock) if own < math.inf else UNCAPPED for own in lengths.tolist()]
    return np.array(caps, np.int64)[places]
