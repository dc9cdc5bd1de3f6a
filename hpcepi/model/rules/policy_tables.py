"""From a scenario's intervention to the tables of its `Policy`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hpcepi.errors import InputError
from hpcepi.model.disease.distributions import parse_length
from hpcepi.model.disease.stages import Disease
from hpcepi.model.disease.whole_steps import last_step_chances
from hpcepi.model.draws import events as ev
from hpcepi.model.draws.events import CERTAIN, FOREVER, NONE, RULE_DEFAULTS, WIDEST
from hpcepi.model.rules.keys import OPEN_ENDED, RECOVERY, RULES, with_shared_keys
from hpcepi.model.scenarios.interventions import VARIED, Change, Intervention, place_of
from hpcepi.model.tables.durations import LengthTables
from hpcepi.network.graph import Network
from hpcepi.network.people import group_numbers

KINDS = {
    "scale": ev.SCALE,
    "without": ev.AWAY,
    "vaccinate": ev.PROTECT,
    "isolate_after": ev.CAP,
    "isolate": ev.ISOLATE,
    "test": ev.TEST,
    "trace": ev.TRACE,
    "close": ev.CLOSE,
}
MOST_ROUNDS = 10**6  # of tests
LONGEST_CONFINEMENT = 10**4  # times the usual time
MOST_REMEMBERED = 10**8  # detections, by all the groups that can close

Ranker = Callable[[str, str], np.ndarray]  # from a measure and where it was named, to the people from first to last
Fields = dict[str, float]


def as_chance(chance: Any) -> Any:
    return np.rint(np.multiply(chance, CERTAIN)).astype(np.uint32)


def _as_bits(chosen: np.ndarray) -> int:
    return sum(1 << place for place in np.flatnonzero(chosen).tolist())


class PolicyTables:
    def __init__(self, lengths: LengthTables, until: int, usual: float, origin: int, ranker: Ranker | None) -> None:
        """`usual` is about as long as the times of an outbreak."""
        self.lengths, self.until, self.origin, self.ranker = lengths, until, origin, ranker
        self.usual_ticks = usual / lengths.tick
        self._rows = list[np.ndarray]()
        self._kinds = dict[tuple[tuple[float, float, int], int], int]()  # of confinement; those that vary are apart
        self._group_starts = [np.zeros((0, 2), np.int64)]

    def policy(self, network: Network, intervention: Intervention, model: Disease) -> ev.Policy:
        rules = sorted((self._rule(*live) for live in intervention.live), key=lambda fields: fields["kind"])
        caps, early = self._caps(intervention.longest, model)
        return ev.Policy(
            absence=as_chance(1 - intervention.present)[: None if (intervention.present < 1).any() else 0],
            factors=np.array(intervention.by_exposure(network), float),
            caps=caps,
            early=early,
            rules=np.array([tuple(fields.values()) for fields in rules], ev.RULE),
            rows=np.array(self._rows, np.int32).reshape(-1, len(intervention.present)),
            group_starts=np.concatenate(self._group_starts),
            confinements=np.array([factors for factors, _ in self._kinds], float).reshape(-1, 3),
        )

    def _caps(self, longest: np.ndarray, model: Disease) -> tuple[np.ndarray, np.ndarray]:
        lengths, places = np.unique(longest[: None if np.isfinite(longest).any() else 0], return_inverse=True)
        within = (np.ceil(lengths) > lengths) & self.lengths.in_steps
        early = np.zeros(len(lengths))
        early[within] = 1 - last_step_chances(lengths[within], model.period)
        caps = np.array([self.lengths.ticks(length) for length in lengths], np.int64) + within
        return caps[places], as_chance(early[places])[: None if within.any() else 0]

    def _rule(self, action: str, change: Change) -> Fields:
        own, kind = change.values[action] if action in RULES else {}, KINDS[action]
        change = change._replace(values=with_shared_keys(action, change.values))
        fields: Fields = RULE_DEFAULTS | {"kind": kind, "stream": kind + len(KINDS) * change.stream}
        if "coverage" in change.values:
            fields["coverage"] = as_chance(change.values["coverage"])
            fields["coverage_stream"] = change.coverage_stream
        fields |= self._window(action, change)
        if action not in RULES:
            return fields | self._of_exposure(action, change)
        particular = {"isolate": self._isolate, "test": self._test, "trace": self._trace, "close": self._close}[action]
        return (
            fields
            | self._confining(action, change)
            | {"chosen": self._row(change.people("among"))}
            | particular(own, change)
        )

    def _row(self, values: np.ndarray) -> int:
        """A choice of everyone needs none."""
        if values.dtype == bool and values.all():
            return NONE
        self._rows.append(values)
        return len(self._rows) - 1

    def _moment(self, time: float) -> float:
        return min(float(self.lengths.fractional_ticks(time)) + self.origin, FOREVER)

    def _window(self, action: str, change: Change) -> Fields:
        values = change.values
        start = self._moment(values["start"]) if "start" in values else -1
        end = math.floor(self._moment(values.get("end", math.inf)))
        open_for = float(self.lengths.fractional_ticks(values.get("lasting", math.inf)))
        ever_holds = start < end and max(start, 0) % 1 + open_for + ev.ROUNDING >= 1
        if not (ever_holds and start < self.until):
            problem = "starts once counting has stopped" if ever_holds else "ends before it holds"
            raise InputError(f"{place_of(change.scenario, action)} can never act, since it {problem}.")
        return {"start": start, "end": end, "after_cases": values.get("after_cases", 0), "open_for": open_for}

    def _of_exposure(self, action: str, change: Change) -> Fields:
        values = change.values
        if action == "without":
            return {"chosen": self._row(change.people("without"))}
        if action == "vaccinate":
            return {"chosen": self._row(change.people("vaccinate")), "chance": as_chance(values.get("efficacy", 1))}
        among = self._row(change.people("among"))
        if action == "isolate_after":
            return {"chosen": among, "delay": self._length(values["isolate_after"])}
        change.contacts()  # refuses one that matches none
        fields: Fields = {"factor": values["scale"], "chosen": among}
        if (layers := change.layers()) is not None:
            fields["layers"] = _as_bits(layers)
        if "involving" in values:
            fields |= {"chosen": self._row(change.people("involving")), "either": 1, "among": among}
        if "between" in values:
            fields["groups"] = self._row(group_numbers(change.network, values["between"], "between")[1])
        return fields

    def _length(self, given: float | str | None) -> int:
        return NONE if given is None else self.lengths.number_of(parse_length("", given))

    def _lasting(self, lasting: float | str, place: str) -> int:
        if lasting in OPEN_ENDED:
            return ev.UNTIL_RECOVERY if lasting == RECOVERY else NONE
        ticks = parse_length("", lasting).mean / self.lengths.tick
        if min(ticks, self.until) > LONGEST_CONFINEMENT * self.usual_ticks:
            raise InputError(f'{place}.lasting is too long to be added up. For no end, write "forever".')
        return self._length(lasting)

    def _confining(self, rule: str, change: Change) -> Fields:
        own, spared = change.values[rule], _as_bits(change.spared_layers(rule))
        if "layer" in own:  # infection from outside is in none of the layers that are closed
            spared |= 1 << ev.OUTSIDE_LAYER
        factors = own.get("catching", 0.0), own.get("spreading", 0.0), spared
        kind = self._kinds.setdefault((factors, id(own) if VARIED in change.values else 0), len(self._kinds))
        return {
            "delay": self._length(own.get("delay") or None),
            "lasting": self._lasting(own["lasting"], place_of(change.scenario, rule)),
            "confinement": kind,
        }

    def _isolate(self, own: dict[str, Any], change: Change) -> Fields:
        return {"chance": as_chance(own.get("chance", 1))}

    def _test(self, own: dict[str, Any], change: Change) -> Fields:
        place, every = place_of(change.scenario, "test"), min(own["every"] / self.lengths.tick, FOREVER)
        if every < 1 or (self.until < FOREVER - 1 and self.until > MOST_ROUNDS * every):
            raise InputError(f"{place}.every is too short: at most one round fits a step, and {MOST_ROUNDS:,} a run.")
        specificity = own.get("specificity", 1)
        fields = {
            "every": float(f"{every:.14g}"),
            "first": self._moment(own["first"]) if "first" in own else -1,
            "chance": as_chance(own.get("sensitivity", 1)),
            "false_hazard": -math.log(specificity) if specificity else WIDEST,
        }
        if fields["first"] > self.until:
            raise InputError(f"{place} can never act, since its first round comes once counting has stopped.")
        if "by" in own:
            assert self.ranker
            order = self.ranker(own["by"], f"{place}.by")
            fields |= {"capacity": own["capacity"], "order": self._row(order), "places": self._row(np.argsort(order))}
        return fields

    def _trace(self, own: dict[str, Any], change: Change) -> Fields:
        return {
            "chance": as_chance(own.get("chance", 1)),
            "look_back": self.lengths.ticks(own.get("look_back", math.inf)),
            "depth": own.get("depth", 1),
            "capacity": own.get("capacity", FOREVER),
        }

    def _close(self, own: dict[str, Any], change: Change) -> Fields:
        network, place, threshold = change.network, place_of(change.scenario, "close"), own.get("after_cases", 1)
        groups = np.zeros(len(network), np.int64)
        if "group" in own:
            groups = group_numbers(network, own["group"], f"{place}.group")[1]
            groups[np.array(network.attributes[own["group"]]) == ""] = NONE
        order = np.argsort(groups, kind="stable")
        starts = np.searchsorted(groups[order], np.arange(groups.max() + 2))
        earlier = np.concatenate(self._group_starts)
        remembered = earlier[-1:, 1].sum() + threshold * np.arange(len(starts))
        if remembered[-1] > MOST_REMEMBERED:
            raise InputError(f"{place}.after_cases times the number of groups passes {MOST_REMEMBERED:,}. Lower it.")
        self._group_starts.append(np.column_stack([starts, remembered]))
        return {
            "groups": self._row(groups),
            "order": self._row(order),
            "first_group": len(earlier),
            "threshold": threshold,
            "within": float(self.lengths.ticks_spanning(own.get("within", math.inf))),
            "once": own.get("once", False),
        }


def check_rules_can_fire(intervention: Intervention, model: Disease) -> None:
    """Those of one scenario, with the baseline's."""
    actions = {action for action, _ in intervention.live}
    detects = any(
        action in ("isolate", "test") and "after_cases" not in own.values for action, own in intervention.live
    )
    for action, change in intervention.live:
        if action == "isolate" and model.asymptomatic == 1:
            raise InputError(f"{place_of(change.scenario, action)} can never act, since no case has symptoms.")
        if not detects and (action in ("trace", "close") or "after_cases" in change.values):
            name = action if action in ("trace", "close") else "after_cases"
            remedy = "Add one that does not wait for cases" if actions & {"isolate", "test"} else "Add isolate or test"
            raise InputError(
                f"{place_of(change.scenario, name)} can never act, since no rule detects a first case. {remedy}, "
                "here or under [baseline]."
            )


def confined_without_end(model: ev.EventModel) -> np.ndarray:
    """Whether a rule can confine each person for ever, while nothing stops the counting of that time."""
    rules, rows = model.policy.rules, model.policy.rows
    counting_stops = model.timing.has_until or model.slots.repeat == FOREVER
    can_fire = (rules["coverage"] > 0) & ((rules["chance"] > 0) | (rules["false_hazard"] > 0))
    is_endless = (rules["kind"] >= ev.ISOLATE) & (rules["lasting"] == NONE) & can_fire & (not counting_stops)
    chosen = rules["chosen"][is_endless]
    return np.asarray(rows[chosen[chosen != NONE]].any(axis=0) | (chosen == NONE).any())
