"""Bounds on outbreaks that are pooled over their index cases, from the bounds of a scenario's draws."""

from typing import NamedTuple

import numpy as np

from hpcepi.engines.pooled.totals import TRACED, PooledQueries
from hpcepi.estimates.bounds import Mask, ValueBounds, are_certain, delay_bounds, event_bounds
from hpcepi.estimates.bounds.by_source import TimedExtremes
from hpcepi.model.draws import events as ev
from hpcepi.model.draws.event_model import EventModel
from hpcepi.model.draws.events import CERTAIN, FOREVER
from hpcepi.model.draws.scenario import CLOSED, SURELY, UNCAPPED, CompiledScenario
from hpcepi.model.draws.timed import TimedLinks
from hpcepi.model.parameters import NUMBERS
from hpcepi.model.rules.registry import RULE
from hpcepi.model.tables.durations import SURE
from hpcepi.store.tables import Columns

# What these bounds allow for: each is either not random, or is tested below. They are listed by hand on purpose. A
# model that uses any other kind or field may have draws that are not looked at here, so nothing in it is certain.
KNOWN_KINDS = ev.SCALE, ev.WITHOUT, ev.VACCINATE, ev.ISOLATE_AFTER, ev.ISOLATE, ev.TEST, ev.TRACE, ev.CLOSE
KNOWN_RULE_FIELDS = {
    *("kind", "stream", "coverage_stream", "eligible", "coverage", "start", "end", "after_cases", "max_duration"),
    *("factor", "needs_only_one", "among", "groups", "layers"),
    *("chance", "delay", "lasting", "catching", "spreading", "isolation_kind", "spared_layers", "release"),
    *("every", "first", "false_positive_hazard", "capacity", "order", "ranks", "detectable_after", "caller_chooses"),
    *("look_back", "depth", "threshold", "within", "once", "first_group"),
}
KNOWN_NUMBERS = {"asymptomatic", "asymptomatic_factor", "import_hazard", "first_hazard", "first_cases"}


class FixedDraws(NamedTuple):
    """Whether all the draws that decide each aspect of an outbreak are certain."""

    cases: bool = False  # who is infected, detected and isolated
    ongoing: bool = False  # whether anyone is still infected when counting stops
    times: bool = False  # when they are infected
    infectors: bool = False  # by whom
    tests: bool = False  # how many tests are used


def _may_have_unknown_draws(model: EventModel | None) -> bool:
    """Return whether the model has a kind of rule, or a field away from its default, that the bounds do not know."""

    def sets_others(records: np.ndarray, columns: Columns, known: set[str]) -> bool:
        return any((records[name] != columns.defaults[name]).any() for name in columns.defaults.keys() - known)

    return model is not None and (
        not np.isin(model.policy.rules["kind"], KNOWN_KINDS).all()
        or sets_others(model.policy.rules, RULE, KNOWN_RULE_FIELDS)
        or sets_others(model.numbers, NUMBERS, KNOWN_NUMBERS)
    )


def fixed_draws(queries: PooledQueries, scenario: CompiledScenario) -> FixedDraws:
    links, model = scenario.links, scenario.events
    if _may_have_unknown_draws(model):
        return FixedDraws()
    if model:  # whose engine draws one of the infectors who tie, where percolation shares the case among them
        is_fixed = _has_fixed_events(queries, scenario, model)
        return FixedDraws(is_fixed, is_fixed, is_fixed, infectors=False, tests=is_fixed or _has_fixed_rounds(model))
    if queries.lanes < len(queries.candidates) or not are_certain(event_bounds(scenario.immunity, SURELY)):
        return FixedDraws()
    if isinstance(links, TimedLinks):
        cases = ongoing = times = TimedExtremes(links).has_fixed_draws
    else:
        delays, is_immune = delay_bounds(links), scenario.immunity == SURELY
        is_closed = (links.scales == CLOSED) | (delays.least > links.longest_period)
        is_closed = is_closed | is_immune[links.tails] | is_immune[links.heads]
        has_fixed_periods = not (len(links.period_hazards) or len(scenario.early))
        times = bool(is_closed.all()) or (are_certain(delays.pinned(is_closed, np.inf)) and has_fixed_periods)
        cases = times or (not links.recovers and min(scenario.until, scenario.caps.min()) == UNCAPPED)
        ongoing = cases and has_fixed_periods
    times = times and queries.lanes <= TRACED  # or chance picks the outbreaks whose times are traced
    return FixedDraws(cases, ongoing, times, infectors=times)


def _has_fixed_events(queries: PooledQueries, scenario: CompiledScenario, model: EventModel) -> bool:
    """Return whether every outbreak is the same, but for which of several infectors is named."""
    history, policy, rules, links = model.history, model.policy, model.policy.rules, scenario.links
    (numbers,) = model.numbers
    if model.varying or len(queries.candidates) != numbers["first_cases"] or numbers["import_hazard"]:
        return False
    has_one_start = not isinstance(links, TimedLinks) or links.start_choices == 1
    has_fixed_durations = not (history.durations["scale"].any() or history.durations["count"].any())
    rates, hazards = model.slots.rates, model.slots.delay_hazards
    transmissions = event_bounds(hazards[1:2].sum(), SURE) if len(hazards) else event_bounds(rates, np.inf)
    chances = scenario.immunity, policy.p_early_cap, numbers["asymptomatic"], rules["chance"], rules["coverage"]
    tests, traces = (rules[rules["kind"] == kind] for kind in (ev.TEST, ev.TRACE))
    draws_lots = (
        (tests["first"] < 0).any() or tests["false_positive_hazard"].any() or (traces["capacity"] < FOREVER).any()
    )
    has_fixed_chances = are_certain(transmissions, *(event_bounds(chance, CERTAIN) for chance in chances))
    return has_one_start and has_fixed_durations and has_fixed_chances and not draws_lots


def _has_fixed_rounds(model: EventModel) -> bool:
    """Return whether every outbreak has the same number of tests, however it spreads."""
    timing, rules = model.timing, model.policy.rules
    if model.varying or not timing.has_until or model.slots.repeat == FOREVER or ev.WITHOUT in rules["kind"]:
        return False
    tests = rules[rules["kind"] == ev.TEST]
    span = np.minimum(tests["end"], timing.until) - np.maximum(np.floor(tests["start"]), timing.origin)
    has_same_rounds = (tests["first"] >= 0) | ((span % tests["every"] == 0) & (tests["max_duration"] == FOREVER))
    has_same_people = are_certain(
        event_bounds(tests["coverage"], CERTAIN), event_bounds(model.policy.p_absent, CERTAIN)
    )
    return bool(has_same_people and has_same_rounds.all() and not tests["after_cases"].any())


def count_bounds(field: str, queries: PooledQueries, scenario: CompiledScenario) -> ValueBounds:
    """Return the bounds that a field of `OutbreakTotals` has in any sample, whether or not the draws are fixed."""
    if _may_have_unknown_draws(scenario.events):
        return ValueBounds(0, queries.lanes if field == "risks" else np.inf)
    if field == "risks":
        return ValueBounds(
            _first_case_counts(queries, scenario), np.where(scenario.immunity < SURELY, queries.lanes, 0)
        )
    return ValueBounds(0, np.where(_may_happen(field, queries, scenario), np.inf, 0))


def _first_case_counts(queries: PooledQueries, scenario: CompiledScenario) -> np.ndarray:
    """Return 1 for each person who is a first case in every sample, and 0 for the others."""
    counts, model = np.zeros(len(scenario.immunity), int), scenario.events
    if model:
        may_protect = np.isin(model.policy.rules["kind"], (ev.WITHOUT, ev.VACCINATE)).any()
        if model.numbers["first_cases"] != 1 or may_protect or model.varying:
            return counts
    counts[queries.infected] = 1
    if len(queries.candidates) == (1 if model else queries.lanes):
        counts[queries.candidates] = 1
    return np.where(scenario.immunity == 0, counts, 0)


def _may_happen(field: str, queries: PooledQueries, scenario: CompiledScenario) -> Mask:
    """Return whether each entry of a field can be more than 0."""
    groups, model = queries.groups, scenario.events
    if field == "majors":
        return queries.major <= len(scenario.immunity) or queries.reinfects
    if model and field in ("detected", "confined", "group_confined"):
        return np.isin(model.policy.rules["kind"], (ev.ISOLATE, ev.TEST)).any()
    if model and field == "tests":
        return ev.TEST in model.policy.rules["kind"]
    if model and field == "group_tests":
        rules = model.policy.rules
        chosen = rules["eligible"][rules["kind"] == ev.TEST]
        is_offered = model.policy.rows[chosen[chosen != ev.NONE]].any(axis=0) | (chosen == ev.NONE).any()
        return np.bincount(groups, is_offered) > 0
    return True
