"""From settled options to a study: the integers that each scenario draws from, at each level of transmission.

Tables are named `LEVEL.SCENARIO.NAME`, or `SCENARIO.NAME` if all levels share them. Those of the study as a whole have
plain names. A scenario whose exposures are the baseline's has no `LEVEL.SCENARIO` tables of its own.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from hpcepi.errors import InputError
from hpcepi.model.disease.distributions import Law
from hpcepi.model.disease.stages import Disease, Rates, with_transmission
from hpcepi.model.disease.whole_steps import last_step_chances
from hpcepi.model.draws import NEVER
from hpcepi.model.draws.scenario import SURELY, UNCAPPED
from hpcepi.model.options import StudyOptions
from hpcepi.model.parameters import GEOMETRIC
from hpcepi.model.r0.levels import Level, levels_of
from hpcepi.model.rules.policy_tables import Ranker
from hpcepi.model.scenarios.changes import interventions_of
from hpcepi.model.scenarios.interventions import Intervention
from hpcepi.model.study import HORIZON_GENERATIONS, Study, Tables
from hpcepi.model.tables.events import event_tables, needing_events
from hpcepi.model.tables.layer_shares import layer_tables
from hpcepi.model.tables.links import link_tables
from hpcepi.model.tables.ticks import MOST_BIAS, choose_tick, rounding_warnings
from hpcepi.model.tables.timed import half_ticks, record_rates, scales_and_shares, timed_tables
from hpcepi.model.time.clock import Clock, set_clock, timeline_of
from hpcepi.model.time_units import Group
from hpcepi.network.graph import Network
from hpcepi.network.people import find_people, index_candidates, with_people_checked

TICKS_IN_A_CAP = 512  # at least, where delays are continuous, so that rounding hardly moves an isolation


class Drawing(NamedTuple):
    tables: Tables
    tick: float
    warnings: list[str]  # that the result should carry


def resolve_study(
    network: Network, options: Group, announce: bool = True, ranker: Ranker | None = None, by_events: bool = False
) -> tuple[Study, list[Level], list[str]]:
    """Settle all that depends on the network. Also returns the levels, and the warnings for the result.

    A `ranker` serves the rules that test by a measure. The engine of events is used if need be, or if `by_events`.
    """
    model, tables = Disease.of(options), Tables()
    if options.aggregates_index_cases:
        candidates = index_candidates(network, options.sources)
        if len(candidates) < (len(find_people(network, options.sources)) or len(network)):
            tables["candidates"] = candidates
    options = with_people_checked(with_transmission(options, network, not (model.law or options.r0)), network)
    if len(options.without or ()) == len(network):
        raise InputError("--without removes everyone. Leave someone in.")
    interventions, levels = interventions_of(network, options), levels_of(network, options, model)
    models, needing = [level.model for level in levels], needing_events(options, interventions)
    _check_symptoms_matter(options, interventions)
    if needing and options.stratify:
        raise InputError(f"--stratify cannot honour {needing[0]}, whose draws are made as an outbreak goes. Drop one.")
    drawing = draw_up(network, options, models, interventions, announce)
    if needing or by_events:
        tables |= event_tables(network, options, models, interventions, drawing.tick, ranker)
    if options.major and network._layers:
        tables |= layer_tables(network, interventions, drawing.tick)
    if options.aggregates_index_cases:
        described = np.array([(own.model.beta or math.nan, own.model.factor, own.r0) for own in levels])
        tables |= _named("levels", zip(("beta", "factor", "r0"), described.T, strict=True))
    options = replace(
        options,
        beta=options.beta if options.aggregates_index_cases else levels[0].model.beta,
        delay=model.law.text if model.law else GEOMETRIC,
        infectious_period=model.period.text if model.period else None,
        latent_period=model.latent.text if model.latent else options.latent_period,
        incubation_period=_stored(model.incubation),
        immunity=_stored(model.immunity),
        profile=model.profile.text() if model.profile else None,
        tick=drawing.tick,
    )
    return Study(network, options, tables | drawing.tables), levels, list(dict.fromkeys(drawing.warnings))


def _stored(law: Law | None) -> float | str | None:
    return None if law is None else law.mean if law.is_fixed else law.text


def _check_symptoms_matter(options: StudyOptions, interventions: list[Intervention]) -> None:
    """Only what the caller gave is refused. A fit may hand down more than this run needs."""
    if options.counts_onsets or any(action == "isolate" for own in interventions for action, _ in own.live):
        return
    if "incubation_period" in options.given and not options.profile:
        raise InputError("--incubation-period would be ignored without --profile, or a scenario with isolate.")
    if "asymptomatic" in options.given and options.asymptomatic and options.asymptomatic_infectiousness is None:
        raise InputError(
            "--asymptomatic would be ignored without --asymptomatic-infectiousness, or a scenario with isolate."
        )


def draw_up(
    network: Network, options: StudyOptions, models: list[Disease], interventions: list[Intervention], announce: bool
) -> Drawing:
    """There is a model for each level, and an intervention for each scenario."""
    factors = Intervention.by_exposure if options.temporal else Intervention.by_contact
    interventions = [
        own._replace(longest=_binding(own.longest, models[0]), factors=factors(own, network)) for own in interventions
    ]
    drawing = (_timed if options.temporal else _static)(network, options, models, interventions, announce)
    for number, own in enumerate(interventions):
        drawing.tables[f"{number}.immunity"] = np.rint((1 - own.susceptible) * SURELY).astype(np.uint32)
    return drawing


def with_horizon(options: Group, model: Disease) -> Group:
    """Outbreaks in a loop go on until they die out, but times must have a bound."""
    if options.until or not (options.repeat_every and model.period):
        return options
    return replace(options, until=HORIZON_GENERATIONS * (model.latent_period + model.period.mean))


def _own_factors(interventions: list[Intervention]) -> dict[int, np.ndarray]:
    """Those of the baseline, and of each scenario that has others."""
    baseline, *_ = factors = [own.factors for own in interventions]
    return {number: own for number, own in enumerate(factors) if not (number and np.array_equal(own, baseline))}


def _binding(caps: np.ndarray, model: Disease) -> np.ndarray:
    """A cap that no period exceeds is none."""
    period = model.period
    return np.where(caps >= max(period.atoms), math.inf, caps) if period and period.atoms and period.is_listed else caps


def _scaled(rates: Rates, factors: np.ndarray) -> Rates:
    """Where there are several factors, they are in the order of the rates' first direction."""
    factors = np.tile(factors, 1 + rates.both_ways) if len(factors) > 1 else factors
    return rates._replace(values=np.where(factors > 0, rates.values, 0) * factors)


def _named(prefix: str, tables: Iterable[tuple[str, np.ndarray]]) -> Tables:
    return {f"{prefix}.{name}": table for name, table in tables}


def _static(
    network: Network, options: StudyOptions, models: list[Disease], interventions: list[Intervention], announce: bool
) -> Drawing:
    model, unchanged = models[0], [own.rates(network, announce) for own in models]
    cuts_time = bool(
        options.curve or (options.until and not options.aggregates_index_cases)
    )  # at a tick, which biases what it counts
    baselines = (_scaled(rates, interventions[0].factors) for rates in unchanged)
    tick = min(choose_tick(network, model, rates, cuts_time or options.aggregates_index_cases) for rates in baselines)
    shortest = min(own.longest.min() for own in interventions)
    while model.law and not model.law.atoms and not model.tick and tick * TICKS_IN_A_CAP > shortest:
        tick /= 2
    if model.law and not model.law.atoms and tick / 2 > MOST_BIAS * shortest:
        raise InputError(f"A tick of {tick:.3g} is too coarse for isolation after {shortest:g}. Drop --tick.")
    tables, warnings = Tables(), list[str]()
    for level, rates in enumerate(unchanged):
        for scenario, factors in _own_factors(interventions).items():
            scaled = _scaled(rates, factors)
            tables |= _named(f"{level}.{scenario}", link_tables(model, scaled, tick).to_arrays().items())
            if not scenario or (factors > interventions[0].factors).any():
                warnings += rounding_warnings(network, model, scaled, cuts_time, tick)
    for scenario, own in enumerate(interventions):
        tables[f"{scenario}.caps"] = _whole_ticks(own.longest, tick)
        if not model.law:
            tables |= _named(str(scenario), _caps_within_steps(own.longest, model).items())
    return Drawing(tables | {"until": _whole_ticks(np.array([options.until or math.inf]), tick)}, tick, warnings)


def _caps_within_steps(longest: np.ndarray, model: Disease) -> Tables:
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


def _timed(
    network: Network, options: StudyOptions, models: list[Disease], interventions: list[Intervention], announce: bool
) -> Drawing:
    """A level's scenarios skip through the records alike, at their highest chances, and keep their own shares."""
    contacts, tables = timeline_of(network).contacts, Tables()
    clock, warnings = set_clock(network, with_horizon(options, models[0]))
    counts, factors = np.bincount(contacts), _own_factors(interventions)
    highest = reduce(np.maximum, factors.values())
    for level, model in enumerate(models):
        rates = record_rates(network, model, announce)
        for scenario, own in factors.items():
            drawn = scales_and_shares(_scaled(rates, own), counts, _scaled(rates, highest))
            tables |= _named(f"{level}.{scenario}", zip(("scales", "shares"), drawn, strict=True))
    for scenario, intervention in enumerate(interventions):
        tables[f"{scenario}.caps"] = _recovery_caps(intervention.longest, model, clock)
    return Drawing(tables | timed_tables(options, model, clock, rates.both_ways).to_arrays(), clock.tick, warnings)


def _recovery_caps(longest: np.ndarray, model: Disease, clock: Clock) -> np.ndarray:
    lengths, places = np.unique(longest, return_inverse=True)
    caps = [half_ticks(model.latent_period + own, clock) if own < math.inf else UNCAPPED for own in lengths.tolist()]
    return np.array(caps, np.int64)[places]
