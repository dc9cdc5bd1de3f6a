"""From the options of `hpcepi vaccinate` to its plan, and from that to the problem."""

from dataclasses import replace

import numpy as np

from hpcepi.analyses.planning import plan_study
from hpcepi.analyses.vaccinate.options import (
    BETWEENNESS_ADAPTIVE,
    DEGREE_ADAPTIVE,
    FIRST_UNSCORED,
    NONE,
    RANDOM,
    SEARCH,
    VaccinationOptions,
)
from hpcepi.analyses.vaccinate.problem import Problem, VaccinationTables
from hpcepi.analyses.vaccinate.rules import ASKED_WORK, CHEAP_WORK, Betweenness
from hpcepi.engines.choose import pooled_engine
from hpcepi.engines.pooled.engine import PooledEngine, usual_loops
from hpcepi.engines.pooled.totals import PooledQueries
from hpcepi.errors import InputError
from hpcepi.model.disease.stages import Disease
from hpcepi.model.draws import Links
from hpcepi.model.draws import timed as timed_draws
from hpcepi.model.draws.scenario import UNCAPPED, CompiledScenario
from hpcepi.model.options import ModelOptions, StudyOptions
from hpcepi.model.resolving import draw_up, with_horizon
from hpcepi.model.scenarios.changes import BASELINE, interventions_of, named_cases
from hpcepi.model.scenarios.interventions import Intervention
from hpcepi.model.settling import settle
from hpcepi.model.study import Study
from hpcepi.model.tables.timed import mean_rates
from hpcepi.model.time.clock import timeline_of
from hpcepi.network.contacts import Contacts
from hpcepi.network.graph import Network
from hpcepi.network.people import find_people
from hpcepi.notices import notify
from hpcepi.options.groups import declared
from hpcepi.ranking.measures import MEASURES
from hpcepi.ranking.options import SAMPLED
from hpcepi.ranking.scoring import check_directions
from hpcepi.runtime.planning import planning_step
from hpcepi.store.plan import Plan

SURE = 1000  # a contact that is sure to transmit counts as so many times the strongest that is not
SIZING_SAMPLES = range(FIRST_UNSCORED, FIRST_UNSCORED + 16)  # of the trial that sizes the engine of events' work
CASE_WORK = 80  # of each case under that engine


def plan_campaign(contacts: Contacts, options: VaccinationOptions) -> Plan:
    network, options = settle(contacts, options)
    if others := [name for name in options.scenarios if name != BASELINE]:
        raise InputError(
            f"--scenarios has {others[0]!r}, but vaccinate takes only a [{BASELINE}] of changes that are in force. "
            "Rename it, or compare scenarios with `hpcepi outbreak`."
        )
    plan, (level,) = plan_study("vaccinate", network, options)
    options, seen = VaccinationOptions.load(plan.parameters), _as_rules_see_it(network, options)
    if (most := max(options.doses or ())) > (eligible := len(eligible_people(network, options))):
        apart = ", since the first cases are not" if named_cases(network, options).any() else ""
        raise InputError(f"--doses is {most:,}, but the number who are eligible is {eligible:,}{apart}. Give fewer.")
    flat = flattened(network, options)
    cheap = [BETWEENNESS_ADAPTIVE] if Betweenness.within(flat, most, CHEAP_WORK).is_exact else []
    policies = tuple(dict.fromkeys([*(options.by or [SEARCH, *cheap, "degree"]), DEGREE_ADAPTIVE, RANDOM, NONE]))
    check_directions(filter(MEASURES.__contains__, policies), network)
    if BETWEENNESS_ADAPTIVE in policies and not Betweenness.within(flat, most, ASKED_WORK).is_exact:
        notify(note := f"{BETWEENNESS_ADAPTIVE} would take too long, so it is estimated from some of the sources.")
        plan = plan.with_notes(note)
    tables = VaccinationTables(_exposures(network, options, level.model) * seen.factors, {})
    for name in filter(SAMPLED.__contains__, policies):
        model = level.model if name == "reach" else replace(level.model, period=None)
        drawing = draw_up(network, measure_options(with_horizon(options, level.model), name), [model], [seen], False)
        tables.measures[name] = drawing.tables
    return replace(plan, parameters=replace(options, by=policies).stored()).with_table(tables, "vaccinate")


def measure_options(options: VaccinationOptions, measure: str) -> StudyOptions:
    """Return the options of the study that ranks everyone by `reach`, or by `mict`, which has no recovery."""
    model = {name: getattr(options, name) for name in (*declared(ModelOptions), "seed")}
    period = options.infectious_period if measure == "reach" else None
    until = options.until if options.temporal else None
    return replace(StudyOptions(**model), infectious_period=period, until=until)


def eligible_people(network: Network, options: VaccinationOptions) -> np.ndarray:
    """Return who can be chosen. A dose is too late for a first case, and useless to the removed or surely immune."""
    offered = find_people(network, options.eligible) if options.eligible else np.arange(len(network))
    (baseline,) = interventions_of(network, options)
    return np.setdiff1d(offered[baseline.susceptible[offered] > 0], np.flatnonzero(named_cases(network, options)))


def _as_rules_see_it(network: Network, options: VaccinationOptions) -> Intervention:
    """Return the baseline as factors on contacts alone. Each counts as far as both its people are susceptible."""
    (baseline,) = interventions_of(network, options)
    exposed = baseline.susceptible[network.edges].prod(axis=1) if (baseline.susceptible < 1).any() else 1
    return Intervention.none(network)._replace(factors=baseline.by_contact(network) * exposed)


def flattened(network: Network, options: VaccinationOptions) -> Network:
    """Return the network that the simple rules see. A time-stamped pair weighs as much as all its records."""
    weights, factors = network.weights, _as_rules_see_it(network, options).factors
    if options.temporal:
        timeline = timeline_of(network)
        weights = np.bincount(timeline.contacts, timeline.weights).astype(float)
    if len(factors) == 1:
        return replace(network, weights=weights, _timeline=None, _layers=None)
    weights, kept = factors if weights is None else weights * factors, factors > 0
    flat = replace(network, _chances=None, _timeline=None, _layers=None)
    return replace(flat, edges=network.edges[kept], weights=weights[kept])


def _exposures(network: Network, options: VaccinationOptions, model: Disease) -> np.ndarray:
    """Return each contact's exposure, averaged over its two directions and over time, and kept finite."""
    rates = mean_rates(network, model, options) if options.temporal else model.rates(network, announce=False)
    directions = 2 if rates.both_ways else 1
    values = np.resize(rates.values, len(network.edges) * directions)
    values = np.minimum(values, SURE * (values[np.isfinite(values)].max(initial=0) or 1))
    return np.asarray(values.reshape(directions, -1).mean(axis=0))


def problem_of(study: Study, options: VaccinationOptions, tables: VaccinationTables) -> Problem:
    network, scenario, engine = study.contacts, study.compiled(0, 0), pooled_engine(study)
    queries = engine.size_queries()._replace(traces=False)
    if options.targets:
        is_target = np.isin(np.arange(len(network)), find_people(network, options.targets))
        queries = queries._replace(groups=is_target.astype(np.int64))
    size = _size(engine, scenario, queries)
    return Problem(engine, tables, scenario, queries, eligible_people(network, options), options.efficacy, *size)


def _size(engine: PooledEngine, scenario: CompiledScenario, queries: PooledQueries) -> tuple[int, int]:
    """Return the problem's `open_arcs` and `sample_work`, as estimated from a trial."""
    from hpcepi.engines.pooled.percolation.counting import make_sample
    from hpcepi.engines.pooled.percolation.dose_benefit import draw_world
    from hpcepi.engines.pooled.percolation.open_arcs import make_open_arcs, static_scenario

    links, people, contacts = scenario.links, len(scenario.immunity), len(engine.study.contacts.edges)
    if scenario.events:
        with planning_step("running trial outbreaks, to size the search"):
            trial, totals = engine.trial(queries, scenario, SIZING_SAMPLES)
        cases = int((int(totals.cases.sum()) + trial.unfinished_cases) / trial.samples)
        return min(2 * people, 2 * contacts), 100 + CASE_WORK * cases
    if not isinstance(links, Links):
        loops = usual_loops(engine.study)
        opened = len(timed_draws.open_records(links, FIRST_UNSCORED, 0)) * loops
        return 2 * min(opened, contacts), 200 + 8 * people + loops * contacts // 2 + 6 * opened
    compiled, graph = static_scenario(scenario), make_open_arcs(people, 2 * len(links.keys))
    opened = draw_world(compiled, queries, FIRST_UNSCORED, make_sample(queries), graph)
    passes = 1 if compiled.mutual else 4
    passes = passes if scenario.until == UNCAPPED else 2 * -(-queries.lanes // 16)
    return opened, 100 + len(links.keys) * (1 if compiled.mutual else 3) // 2 + passes * (2 * people + opened)
