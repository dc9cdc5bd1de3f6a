"""The tables that a plan keeps for the engine of events. Those of the whole study are named `events.NAME`."""

import math

import numpy as np

from hpcepi.errors import InputError
from hpcepi.model.disease.distributions import fixed_law
from hpcepi.model.disease.stages import Disease
from hpcepi.model.draws.events import FOREVER, WIDEST
from hpcepi.model.options import StudyOptions
from hpcepi.model.rules.policy_tables import PolicyTables, Ranker, as_chance, check_rules_can_fire
from hpcepi.model.scenarios.interventions import Intervention
from hpcepi.model.tables.durations import LengthTables, delay_table
from hpcepi.model.tables.timed import record_rates
from hpcepi.network.graph import Network
from hpcepi.network.people import index_candidates
from hpcepi.options.durations import UNITS

FINENESS = 72_000  # ticks in one of the study's, unless that is a step. The usual fractions divide it.
DIGITS = 6  # to which an outbreak's time confined is kept, beside those usual times
MOST_GENERATIONS = 10**6  # that --until may allow, with reinfection
MOST_IMPORTS = 10**9  # in an outbreak


def needing_events(options: StudyOptions, interventions: list[Intervention]) -> list[str]:
    """What no other engine can honour, in the user's words."""
    live = (f"{action} in the scenario {change.scenario!r}" for own in interventions for action, change in own.live)
    return [*options.needing_events(), *live]


def event_tables(
    network: Network,
    options: StudyOptions,
    models: list[Disease],
    interventions: list[Intervention],
    tick: float,
    ranker: Ranker | None,
) -> dict[str, np.ndarray]:
    """There is a model for each level, and an intervention for each scenario."""
    model, origin = models[0], int(options.temporal)
    in_steps = not (options.temporal or model.law)
    subticks_per_tick = 1 if in_steps else FINENESS
    lengths = LengthTables(tick / subticks_per_tick, in_steps)
    for law in model.latency, model.incubation or fixed_law(0), model.period, model.immunity:
        lengths.add(law)
    until = min(lengths.ticks(options.until or math.inf) + origin, FOREVER - 1)
    if options.until and until == FOREVER - 1:
        raise InputError(
            f"--until is over {FOREVER // subticks_per_tick:,} ticks, the most that can be followed. Shorten it."
        )
    unit = network._origin.model_unit
    day = UNITS["d"] / unit if options.temporal and unit else 1
    _check_size(network, options, model, day)
    usual = options.until or model.latent_period + (model.period.mean if model.period else 1)  # of an outbreak's times
    tables = _history(network, options, model, lengths, day) | {
        "fineness": np.array(subticks_per_tick),
        "until": np.array(until),
        "day": np.array(max(lengths.ticks(day), 1)),
        "confined_unit": np.array(1.0 if in_steps else 10.0 ** (math.floor(math.log10(usual)) - DIGITS) / lengths.tick),
        "boost": np.array(_boost(model, interventions)),
    }
    for level, own in enumerate(models):
        tables[f"rates_{level}"] = _exposure_rates(network, own, options.temporal)
    if model.law:
        period = float(model.period.time_at(np.array([WIDEST]))[0]) if model.period else math.inf
        tables |= delay_table(model.law, min(period, options.until or math.inf), tick, subticks_per_tick)
    found = dict[str, np.ndarray]()
    for scenario, intervention in enumerate(interventions):
        check_rules_can_fire(intervention, model)
        policy = PolicyTables(lengths, until, usual, origin, ranker).arrays(network, intervention, model)
        found |= {f"{scenario}.{name}": table for name, table in policy.items()}
    return found | {f"events.{name}": table for name, table in (tables | lengths.arrays()).items()}


def _exposure_rates(network: Network, model: Disease, temporal: bool) -> np.ndarray:
    """As in `Rates`. A static contact's is shared among its layers."""
    if temporal:
        return record_rates(network, model, announce=False).values
    rates, layers = model.rates(network, announce=False), network._layers
    if not (layers and layers.overlap):
        return rates.values
    shares = (1 if layers.weights is None else layers.weights) / layers.totals()[layers.contacts]
    return np.asarray(rates.values.reshape(1 + rates.both_ways, -1)[:, layers.contacts] * shares).ravel()


def _hazard(chance: float) -> float:
    return -math.log1p(-chance) if chance < 1 else WIDEST


def _check_size(network: Network, options: StudyOptions, model: Disease, day: float) -> None:
    until = options.until or 0
    if model.immunity and model.period and until > MOST_GENERATIONS * (model.latent_period + model.period.mean):
        raise InputError(f"With --immunity, --until may last {MOST_GENERATIONS:,} generations at most. Shorten it.")
    if _hazard(options.importation or 0) * len(network) * until / day > MOST_IMPORTS:
        raise InputError(f"--importation would expose people over {MOST_IMPORTS:,} times. Lower it, or --until.")


def _history(
    network: Network, options: StudyOptions, model: Disease, lengths: LengthTables, day: float
) -> dict[str, np.ndarray]:
    first = 1 if options.first_cases is None else options.first_cases
    if first > 1 and first > (candidates := len(index_candidates(network, options.sources))):
        raise InputError(f"--first-cases is {first:,}, but there are only {candidates:,} people to draw from.")
    edges = np.clip(model.profile.edges / lengths.tick, -FOREVER, FOREVER) if model.profile else np.zeros(0)
    found = {
        "has_incubation": model.incubation is not None,
        "reinfects": model.immunity is not None,
        "asymptomatic": as_chance(model.asymptomatic),
        "asymptomatic_factor": model.asymptomatic_factor,
        "profile_edges": (np.ceil(edges - 1e-6) if lengths.in_steps else np.rint(edges)).astype(np.int64),
        "profile": model.profile.factors if model.profile else np.zeros(0),
        "first_cases": int(first),
        "first_hazard": _hazard(first) if first < 1 else 0.0,
        "import_hazard": _hazard(options.importation or 0) * lengths.tick / day,
    }
    return {name: np.asarray(value) for name, value in found.items()}


def _boost(model: Disease, interventions: list[Intervention]) -> float:
    """The most that a case, and the rules that are followed, can multiply an exposure by."""
    of_rules = max(
        math.prod(max(change.values["scale"], 1) for action, change in own.live if action == "scale")
        for own in interventions
    )
    return float(of_rules * model.strengths()[0].max() * (model.profile.factors.max() if model.profile else 1))
