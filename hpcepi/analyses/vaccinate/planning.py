"""From the options of `hpcepi vaccinate` to its plan, and from that to the problem."""

from dataclasses import replace

import numpy as np

from hpcepi.analyses.vaccinate.options import (
    BETWEENNESS_ADAPTIVE,
    DEGREE_ADAPTIVE,
    FIRST_UNSCORED,
    NONE,
    RANDOM,
    SEARCH,
    VaccinationOptions,
)
from hpcepi.analyses.vaccinate.problem import Problem
from hpcepi.analyses.vaccinate.rules import ASKED_WORK, CHEAP_WORK, Betweenness
from hpcepi.engines.percolation.engine import Arms
from hpcepi.engines.percolation.totals import UNCAPPED, CompiledScenario, PooledQueries
from hpcepi.errors import InputError
from hpcepi.model import timed_draws
from hpcepi.model.disease import Model
from hpcepi.model.draws import DRAW_VERSION, Links
from hpcepi.model.interventions import BASELINE, intervention_of
from hpcepi.model.levels import levels_of
from hpcepi.model.options import InfectionOptions
from hpcepi.model.resolving import plan_arms, with_horizon
from hpcepi.model.settling import settle
from hpcepi.model.study import resolve_study
from hpcepi.model.time.clock import timeline_of
from hpcepi.model.time.tables import mean_rates
from hpcepi.network.contacts import Contacts
from hpcepi.network.graph import Network
from hpcepi.network.people import find_people
from hpcepi.notices import notify, quietly
from hpcepi.ranking.measures import MEASURES
from hpcepi.ranking.scoring import check_directions
from hpcepi.store.plan import Plan

SURE = 1000  # a contact that is sure to transmit counts as so many times the strongest that is not


def plan_campaign(contacts: Contacts, options: VaccinationOptions) -> Plan:
    network, options = settle(contacts, options)
    assert options.doses
    model = Model.of(options.model_options(options.beta[0] if options.beta else None))
    (level,) = levels = levels_of(network, options, model)
    resolved, tables, notes = plan_arms(network, options, levels, [intervention_of(network, BASELINE, [])])
    if (most := max(options.doses)) > (eligible := len(eligible_people(network, resolved))):
        apart = ", since the first cases are not" * bool(options.infected)
        raise InputError(f"--doses is {most:,}, but the number who are eligible is {eligible:,}{apart}. Give fewer.")
    cheap = [BETWEENNESS_ADAPTIVE] * Betweenness.within(flattened(network), most, CHEAP_WORK).is_exact
    policies = tuple(dict.fromkeys([*(options.by or [SEARCH, *cheap, "degree"]), DEGREE_ADAPTIVE, RANDOM, NONE]))
    check_directions(filter(MEASURES.__contains__, policies), network)
    if BETWEENNESS_ADAPTIVE in policies and not Betweenness.within(flattened(network), most, ASKED_WORK).is_exact:
        notes.append(f"{BETWEENNESS_ADAPTIVE} would take too long, so it is estimated from some of the sources.")
        notify(notes[-1])
    tables["exposures"] = _exposures(network, resolved, level.model)
    parameters = replace(resolved, by=policies, draw_version=DRAW_VERSION).stored()
    layout = {}
    for name in (name for name in policies if name in MEASURES and not MEASURES[name].score):
        layout[name], own = _sampled_measure(network, options, level.model, recovers=name == "reach")
        tables |= {f"{name}.{key}": table for key, table in own.items()}
    return Plan("vaccinate", network, parameters, tables, layout, findings={"notes": notes})


def eligible_people(network: Network, options: VaccinationOptions) -> np.ndarray:
    """A dose comes too late for a first case."""
    offered = find_people(network, options.eligible) if options.eligible else np.arange(len(network))
    return np.setdiff1d(offered, find_people(network, options.infected))


def flattened(network: Network) -> Network:
    """The network that the simple rules see. A time-stamped pair weighs as much as all its records."""
    if network._timeline is None or not network._origin.get("timed_records"):
        return network
    timeline = timeline_of(network)
    return replace(network, weights=np.bincount(timeline.contacts, timeline.weights).astype(float), _timeline=None)


def _exposures(network: Network, options: VaccinationOptions, model: Model) -> np.ndarray:
    rates = mean_rates(network, model, options) if options.temporal else model.rates(network, announce=False)
    values = np.resize(rates.values, len(network.edges) * (1 + rates.both_ways))
    values = np.minimum(values, SURE * (values[np.isfinite(values)].max(initial=0) or 1))
    return np.asarray(values.reshape(1 + rates.both_ways, -1).mean(axis=0))


def _sampled_measure(
    network: Network, options: VaccinationOptions, model: Model, recovers: bool
) -> tuple[dict[str, object], dict[str, np.ndarray]]:
    """The options and tables of its study. A covering time is one without recovery."""
    stored = with_horizon(options, model).model_options(model.beta).stored() | {"seed": options.seed, "matrix": False}
    stored |= {} if options.temporal else {"until": None}
    with quietly():
        study, _ = resolve_study(
            network, InfectionOptions.load(stored), model if recovers else replace(model, period=None)
        )
    return study.options.stored(), study.tables


def problem_of(plan: Plan, options: VaccinationOptions) -> Problem:
    network, arms = plan.network, Arms(plan.network, options, plan.tables, options.seed)
    arm, survey = arms.arm(0, 0), arms.survey()._replace(traces=False)
    if options.targets:
        is_target = np.isin(np.arange(len(network)), find_people(network, options.targets))
        survey = survey._replace(groups=is_target.astype(np.int64))
    open_arcs, work = plan.layout.get("size") or _size(arm, survey, len(network.edges), arms.loops)
    exposures = plan.tables["exposures"]
    return Problem(
        arm, survey, eligible_people(network, options), options.efficacy, network.edges, exposures, open_arcs, work
    )


def _size(arm: CompiledScenario, survey: PooledQueries, contacts: int, loops: int) -> tuple[int, int]:
    """`open_arcs` and `sample_work`, from one sample."""
    from hpcepi.engines.percolation.counting import make_sample
    from hpcepi.engines.percolation.dose_benefit import draw_world
    from hpcepi.engines.percolation.open_arcs import make_open_arcs, static_scenario

    links, people = arm.links, len(arm.immunity)
    if not isinstance(links, Links):
        opened = len(timed_draws.open_records(links, FIRST_UNSCORED, 0)) * loops
        return 2 * min(opened, contacts), 200 + 8 * people + loops * contacts // 2 + 6 * opened
    compiled, graph = static_scenario(arm), make_open_arcs(people, 2 * len(links.keys))
    opened = draw_world(compiled, survey, arm.immunity, FIRST_UNSCORED, make_sample(survey), graph)
    passes = 1 if compiled.mutual else 4
    passes = passes if arm.until == UNCAPPED else 2 * -(-survey.lanes // 16)
    return opened, 100 + len(links.keys) * (1 if compiled.mutual else 3) // 2 + passes * (2 * people + opened)
