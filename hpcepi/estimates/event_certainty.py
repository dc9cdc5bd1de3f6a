"""What chance has no say in, under the engine of events. Such a mean keeps its error of 0."""

import numpy as np

from hpcepi.engines.pooled.totals import PooledQueries
from hpcepi.model.draws import events as ev
from hpcepi.model.draws.events import CERTAIN, FOREVER, EventModel
from hpcepi.model.draws.scenario import CompiledScenario
from hpcepi.model.draws.timed import TimedLinks
from hpcepi.model.tables.durations import SURE


def _are_settled(*chances: np.ndarray | int) -> bool:
    return all(np.isin(own, (0, CERTAIN)).all() for own in chances)


def starts_surely(model: EventModel) -> bool:
    """Whether the one candidate, or those of `--infected`, start every outbreak."""
    protects = np.isin(model.policy.rules["kind"], (ev.AWAY, ev.PROTECT)).any()
    return model.history.first_cases == 1 and not (protects or model.varying)


def may_be_tested(model: EventModel) -> np.ndarray:
    """Whether any rule offers each person a test."""
    rules, rows = model.policy.rules, model.policy.rows
    chosen = rules["chosen"][rules["kind"] == ev.TEST]
    return np.asarray(rows[chosen[chosen != ev.NONE]].any(axis=0) | (chosen == ev.NONE).any())


def has_fixed_rounds(model: EventModel) -> bool:
    """Whether every outbreak has the same number of tests."""
    timing, rules = model.timing, model.policy.rules
    if model.varying or not timing.has_until or model.slots.repeat == FOREVER or ev.AWAY in rules["kind"]:
        return False
    tests = rules[rules["kind"] == ev.TEST]
    span = np.minimum(tests["end"], timing.until) - np.maximum(np.floor(tests["start"]), timing.origin)
    has_same_rounds = (tests["first"] >= 0) | ((span % tests["every"] == 0) & (tests["open_for"] == FOREVER))
    is_for_same = _are_settled(tests["coverage"], model.policy.absence)
    return bool(is_for_same and has_same_rounds.all() and not tests["after_cases"].any())


def is_deterministic(queries: PooledQueries, scenario: CompiledScenario) -> bool:
    """Whether every outbreak is the same, but for which of several infectors is named."""
    model, links = scenario.events, scenario.links
    assert model
    if model.varying:
        return False
    history, policy, rules = model.history, model.policy, model.policy.rules
    has_one_start = len(queries.candidates) == history.first_cases and not history.import_hazard
    has_one_start &= not isinstance(links, TimedLinks) or links.start_choices == 1
    has_fixed_lengths = not (history.lengths["scale"].any() or history.lengths["count"].any())
    rates, hazards = model.slots.rates, model.slots.delay_hazards
    is_sure = hazards[1:2].sum() >= SURE if len(hazards) else np.isin(rates, (0, np.inf)).all()
    chances = scenario.immunity, policy.early, history.asymptomatic, rules["chance"], rules["coverage"]
    tests, traces = (rules[rules["kind"] == kind] for kind in (ev.TEST, ev.TRACE))
    has_lots = (tests["first"] < 0).any() or tests["false_hazard"].any() or (traces["capacity"] < FOREVER).any()
    return bool(has_one_start and has_fixed_lengths and is_sure and _are_settled(*chances) and not has_lots)
