"""Turn settled options into a study: the integers that each scenario draws from, at each level of transmission."""

import math
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from hpcepi.errors import InputError
from hpcepi.model.disease.distributions import Distribution
from hpcepi.model.disease.stages import Disease, Rates, with_transmission
from hpcepi.model.disease.whole_steps import early_end_chances
from hpcepi.model.draws import NEVER
from hpcepi.model.draws.scenario import NO_CHANCES, SURELY, UNCAPPED
from hpcepi.model.options import StudyOptions
from hpcepi.model.parameters import GEOMETRIC
from hpcepi.model.r0.levels import Level, levels_of
from hpcepi.model.rules.base import Ranker
from hpcepi.model.scenarios.changes import interventions_of
from hpcepi.model.scenarios.interventions import Intervention
from hpcepi.model.study import HORIZON_GENERATIONS, LevelTables, ScenarioTables, Study, StudyTables
from hpcepi.model.tables.durations import recovery_table
from hpcepi.model.tables.events import event_tables, needing_events
from hpcepi.model.tables.layer_shares import layer_tables
from hpcepi.model.tables.links import LinkTables, link_tables
from hpcepi.model.tables.ticks import MOST_BIAS, choose_tick, rounding_warnings
from hpcepi.model.tables.timed import RecordChances, half_ticks, record_chances, record_rates, timed_tables
from hpcepi.model.time.clock import Clock, set_clock, timeline_of
from hpcepi.model.time_units import Group
from hpcepi.network.graph import Network
from hpcepi.network.people import find_people, index_candidates, with_people_checked

TICKS_IN_A_CAP = 512  # With continuous delays, a cap lasts at least this many, so that rounding hardly moves it.


class Drawing(NamedTuple):
    """The tables for the draws that are made before an outbreak runs, with the tick in which they count time."""

    tables: StudyTables
    tick: float
    warnings: list[str]  # that the result should carry


def resolve_study(
    network: Network, options: Group, announce: bool = True, ranker: Ranker | None = None
) -> tuple[Study, list[Level], list[str]]:
    """Return the study that the options describe on this network, its levels, and the warnings for its result.

    The `ranker` orders people for the rules that test by a measure.
    """
    model = Disease.of(options)
    candidates = _candidates(network, options) if options.aggregates_index_cases else None
    options = with_people_checked(with_transmission(options, network, not (model.delay or options.r0)), network)
    if len(options.without or ()) == len(network):
        raise InputError("--without removes everyone. Leave someone in.")
    interventions, levels = interventions_of(network, options), levels_of(network, options, model)
    models, needing = [level.model for level in levels], needing_events(options, interventions)
    _check_symptoms_matter(options, interventions)
    if needing and options.stratify:
        raise InputError(f"--stratify cannot honour {needing[0]}, whose draws are made as an outbreak goes. Drop one.")
    tables, tick, warnings = draw_up(network, options, models, interventions, announce)
    if needing:
        tables = tables._replace(events=event_tables(network, options, models, interventions, tick, ranker))
    elif options.major:
        in_steps = not (model.delay or options.temporal)
        tables = tables._replace(derived_recovery=recovery_table(model, tick, in_steps))
    if options.major and network._layers:
        layered = zip(tables.scenarios, layer_tables(network, interventions, tick), strict=True)
        tables = tables._replace(scenarios=[scenario._replace(layers=layers) for scenario, layers in layered])
    if options.aggregates_index_cases:
        rows = [(level.model.beta or math.nan, level.model.factor, level.r0) for level in levels]
        tables = tables._replace(candidates=candidates, levels=LevelTables(*np.array(rows).T))
    options = replace(
        options,
        beta=options.beta if options.aggregates_index_cases else levels[0].model.beta,
        delay=model.delay.text if model.delay else GEOMETRIC,
        infectious_period=model.period.text if model.period else None,
        latent_period=model.latent.text if model.latent else options.latent_period,
        incubation_period=_as_option(model.incubation),
        immunity=_as_option(model.immunity),
        profile=model.profile.text() if model.profile else None,
        tick=tick,
    )
    return Study(network, options, tables), levels, list(dict.fromkeys(warnings))


def _candidates(network: Network, options: StudyOptions) -> np.ndarray | None:
    """Return who can be drawn as an index case, or None if that is all of --sources, or everyone."""
    candidates = index_candidates(network, options.sources)
    return candidates if len(candidates) < (len(find_people(network, options.sources)) or len(network)) else None


def _as_option(duration: Distribution | None) -> float | str | None:
    if duration is None:
        return None
    return duration.mean if duration.is_fixed else duration.text


def _check_symptoms_matter(options: StudyOptions, interventions: list[Intervention]) -> None:
    """Refuse options about symptoms that would have no effect, unless they were inherited from a fit."""
    actions = {action for intervention in interventions for action, _ in intervention.live}
    if options.counts_onsets or "isolate" in actions:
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
    """Return the tables of a study that has a model for each level, and an intervention for each scenario."""
    factors_of = Intervention.by_exposure if options.temporal else Intervention.by_contact
    interventions = [
        change._replace(longest=_binding_caps(change.longest, models[0]), factors=factors_of(change, network))
        for change in interventions
    ]
    return (_timed if options.temporal else _static)(network, options, models, interventions, announce)


def with_horizon(options: Group, model: Disease) -> Group:
    """Return the options with a distant --until if a looped recording has none, since times must be bounded."""
    if options.until or not (options.repeat_every and model.period):
        return options
    return replace(options, until=HORIZON_GENERATIONS * (model.latent_period + model.period.mean))


def _distinct_factors(interventions: list[Intervention]) -> dict[int, np.ndarray]:
    """Return the factors on exposures of the baseline, and of each scenario whose factors differ, by its number."""
    baseline, *others = (intervention.factors for intervention in interventions)
    return {0: baseline} | {
        scenario: factors for scenario, factors in enumerate(others, 1) if not np.array_equal(factors, baseline)
    }


def _binding_caps(caps: np.ndarray, model: Disease) -> np.ndarray:
    """Return the caps on infectious periods, with infinity for those that no period exceeds."""
    period = model.period
    return np.where(caps >= max(period.atoms), math.inf, caps) if period and period.atoms and period.is_listed else caps


def _scaled(rates: Rates, factors: np.ndarray) -> Rates:
    """Return the rates times the factors, of which there is one for all, or one for both directions of each."""
    factors = np.tile(factors, rates.directions) if len(factors) > 1 else factors
    return rates._replace(values=np.where(factors > 0, rates.values, 0) * factors)


def _as_chances(probabilities: np.ndarray) -> np.ndarray:
    return np.asarray(np.rint(probabilities * SURELY).astype(np.uint32))


def _static(
    network: Network, options: StudyOptions, models: list[Disease], interventions: list[Intervention], announce: bool
) -> Drawing:
    model, rates_by_level = models[0], [level.rates(network, announce) for level in models]
    # Counting cases up to a given tick biases the count, so it needs a finer tick.
    cuts_time = bool(options.curve or (options.until and not options.aggregates_index_cases))
    baselines = (_scaled(rates, interventions[0].factors) for rates in rates_by_level)
    tick = min(choose_tick(network, model, rates, cuts_time or options.aggregates_index_cases) for rates in baselines)
    if model.delay and not model.delay.atoms:
        shortest_cap = min(intervention.longest.min() for intervention in interventions)
        while not model.tick and tick * TICKS_IN_A_CAP > shortest_cap:
            tick /= 2
        if tick / 2 > MOST_BIAS * shortest_cap:
            raise InputError(f"A tick of {tick:.3g} is too coarse for isolation after {shortest_cap:g}. Drop --tick.")
    links, warnings = [list[LinkTables]() for _ in interventions], list[str]()
    for rates in rates_by_level:
        for scenario, factors in _distinct_factors(interventions).items():
            scaled = _scaled(rates, factors)
            links[scenario].append(link_tables(model, scaled, tick))
            if not scenario or (factors > interventions[0].factors).any():
                warnings += rounding_warnings(network, model, scaled, cuts_time, tick)
    scenarios = [
        ScenarioTables(_as_chances(1 - change.susceptible), *_static_caps(change.longest, model, tick), links=by_level)
        for change, by_level in zip(interventions, links, strict=True)
    ]
    until = _whole_ticks(np.array(options.until or math.inf), tick).item()
    return Drawing(StudyTables(scenarios, until), tick, warnings)


def _static_caps(longest: np.ndarray, model: Disease, tick: float) -> tuple[np.ndarray, np.ndarray]:
    """Return each person's cap in ticks, and the chance that it is one shorter.

    In steps, a cap that ends within a step includes that step only by chance, which keeps its mean.
    """
    if model.delay or not (np.ceil(longest) > longest).any():
        return _whole_ticks(longest, tick), NO_CHANCES
    return _whole_ticks(np.ceil(longest), 1), _as_chances(early_end_chances(longest, model.period))


def _whole_ticks(durations: np.ndarray, tick: float) -> np.ndarray:
    ticks = np.floor(durations / tick + 1e-6)
    return np.where(ticks < NEVER - 1, ticks, UNCAPPED).astype(np.int64)


def _timed(
    network: Network, options: StudyOptions, models: list[Disease], interventions: list[Intervention], announce: bool
) -> Drawing:
    """Return tables by which all scenarios of a level skip to the same records, so that they stay paired."""
    clock, warnings = set_clock(network, with_horizon(options, models[0]))
    record_counts, distinct = np.bincount(timeline_of(network).contacts), _distinct_factors(interventions)
    highest, records = reduce(np.maximum, distinct.values()), [list[RecordChances]() for _ in interventions]
    for model in models:
        rates = record_rates(network, model, announce)
        for scenario, factors in distinct.items():
            records[scenario].append(record_chances(_scaled(rates, factors), record_counts, _scaled(rates, highest)))
    scenarios = [
        ScenarioTables(_as_chances(1 - change.susceptible), _timed_caps(change.longest, model, clock), records=by_level)
        for change, by_level in zip(interventions, records, strict=True)
    ]
    timed = timed_tables(options, model, clock, rates.both_ways)
    return Drawing(StudyTables(scenarios, timed=timed), clock.tick, warnings)


def _timed_caps(longest: np.ndarray, model: Disease, clock: Clock) -> np.ndarray:
    """Return the most half ticks from each person's infection to their recovery."""
    durations, places = np.unique(longest, return_inverse=True)
    caps = [half_ticks(model.latent_period + cap, clock) if cap < math.inf else UNCAPPED for cap in durations.tolist()]
    return np.array(caps, np.int64)[places]
