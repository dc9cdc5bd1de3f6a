"""From a scenario's intervention to the `Policy` that the engine of events follows."""

import math
from typing import NamedTuple

import numpy as np

from hpcepi.errors import InputError
from hpcepi.model.disease.whole_steps import early_end_chances
from hpcepi.model.draws.event_model import EventModel, Policy
from hpcepi.model.draws.events import FOREVER, NONE, ROUNDING
from hpcepi.model.fields import as_chance, as_whole_ticks
from hpcepi.model.rules.base import COMMON_KEYS, Fields, PolicyBuilder
from hpcepi.model.rules.registry import RULE, RULES
from hpcepi.model.scenarios.interventions import Change, Intervention
from hpcepi.network.graph import Network


def make_policy(network: Network, intervention: Intervention, builder: PolicyBuilder) -> Policy:
    """Return the policy of one scenario, whose intervention includes the baseline's. It needs a new builder."""
    _check_something_detects(intervention)
    records = [_record_of(name, change, builder) for name, change in intervention.live]
    rules = np.array([tuple(record.values()) for record in records], RULE.dtype)
    caps, early = _caps_of(intervention.longest, builder)
    absence = 1 - intervention.present
    return Policy(
        p_absent=as_chance(absence if absence.any() else []),
        factors=np.array(intervention.by_exposure(network), float),
        caps=caps,
        p_early_cap=early,
        rules=rules[np.argsort(rules["kind"], kind="stable")],
        rows=np.array(builder.rows, np.int32).reshape(-1, len(network)),
        group_starts=builder.group_starts,
        scale_bound=scale_bound([change for name, change in intervention.live if name == "scale"], builder),
    )


def _check_something_detects(intervention: Intervention) -> None:
    """Refuse a rule that waits for detections, unless another detects cases without waiting."""
    detectors = [change for name, change in intervention.live if RULES[name].detects_cases]
    if any("after_cases" not in change.values for change in detectors):
        return
    remedy = "Add one that does not wait for cases" if detectors else "Add isolate or test"
    for name, change in intervention.live:
        if RULES[name].needs_detections or "after_cases" in change.values:
            place = change.place(name if RULES[name].needs_detections else "after_cases")
            raise InputError(
                f"{place} can never act, since no rule detects a first case. {remedy}, here or under [baseline]."
            )


def _record_of(name: str, change: Change, builder: PolicyBuilder) -> Fields:
    """Return all the fields of a rule's record, in order. Refuse a rule whose window holds no time that is counted."""
    rule = RULES[name]
    record = RULE.defaults | rule.record(change._replace(values=rule.with_qualifiers(change.values)), builder)
    start = record["start"]
    ever_holds = start < record["end"] and max(start, 0) % 1 + record["max_duration"] + ROUNDING >= 1
    if not (ever_holds and start < builder.until):
        problem = "starts once counting has stopped" if ever_holds else "ends before it holds"
        raise InputError(f"{change.place(name)} can never act, since it {problem}.")
    return record


def _caps_of(longest: np.ndarray, builder: PolicyBuilder) -> tuple[np.ndarray, np.ndarray]:
    """Return the most ticks for which each person transmits, and the chance that it is one tick less.

    A cap that ends within a step takes in that step only by chance, and so keeps its mean.
    """
    durations, places = np.unique(longest if np.isfinite(longest).any() else [], return_inverse=True)
    within_step = (np.ceil(durations) > durations) & builder.timescale.in_steps
    caps = as_whole_ticks(durations, builder.timescale).astype(np.int64) + within_step
    return caps[places], as_chance(early_end_chances(longest, builder.disease.period) if within_step.any() else [])


class ScaleWindow(NamedTuple):
    """A scale may hold at the ticks from `first` to `last`, and at no others."""

    first: int
    last: int
    factor: float


def scale_bound(scales: list[Change], builder: PolicyBuilder) -> float:
    """Return the most that these scales together can multiply an exposure by, at any one time.

    Attempts are drawn at this bound and then thinned, so too low a bound would be wrong, and too high a one is only
    slow. So a scale counts at every time at which it might hold, and as if it acted on every contact in every layer.
    A scale below 1 may spare some contacts, and so counts as 1.
    """
    windows = [_widest_window(change, builder) for change in scales if change.values["scale"] > 1]
    products = (
        math.prod(window.factor for window in windows if window.first <= time <= window.last)
        for time in {window.first for window in windows}  # the product rises only as a window opens
    )
    return float(max(products, default=1))


def _widest_window(scale: Change, builder: PolicyBuilder) -> ScaleWindow:
    """Return a window that covers the scale's in every outbreak, whatever `--vary` draws."""
    earliest = RULE.defaults | builder.converted(COMMON_KEYS, scale.least_values())
    latest = RULE.defaults | builder.converted(COMMON_KEYS, scale.greatest_values())
    last = latest["end"]
    if not latest["after_cases"]:  # otherwise it can open at any time after its start
        last = min(last, max(latest["start"], 0) + latest["max_duration"] + ROUNDING)
    return ScaleWindow(int(earliest["start"]) + 1, int(last), scale.greatest_values()["scale"])


def isolated_without_end(model: EventModel) -> np.ndarray:
    """Return whether a rule can isolate each person for ever, while nothing stops the counting of that time."""
    rules, rows = model.policy.rules, model.policy.rows
    counting_stops = model.timing.has_until or model.slots.repeat == FOREVER
    can_fire = (rules["coverage"] > 0) & ((rules["chance"] > 0) | (rules["false_positive_hazard"] > 0))
    is_endless = (rules["isolation_kind"] != NONE) & (rules["lasting"] == NONE) & can_fire & (not counting_stops)
    eligible = rules["eligible"][is_endless]
    return np.asarray(rows[eligible[eligible != NONE]].any(axis=0) | (eligible == NONE).any())
