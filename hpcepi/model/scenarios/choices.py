"""What the scenarios leave open on a network: the choices to ask, the defaults to store, and what each replaces."""

import copy
import math
from collections.abc import Collection, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from hpcepi.choices import choice
from hpcepi.errors import InputError
from hpcepi.model.options import StudyOptions
from hpcepi.model.rules.reactive import MOVABLE_KEYS, RECOVERY
from hpcepi.model.rules.registry import KEYS, REACTIVE_RULES, RULES, actions_in, qualified_by
from hpcepi.model.scenarios.changes import BASELINE, Scenarios, named_cases
from hpcepi.model.scenarios.interventions import REPLACES, SPARES_NAMED, Change
from hpcepi.network.graph import Network

REPLACING = {
    "replace = true": "instead of the baseline's, which is then dropped for all its people, layers and times",
    "replace = false": "as well as the baseline's",
}


class Action:
    """One action of a change, such as its `scale` or its `isolate`."""

    def __init__(self, key: str, change: Change, number: int, varied: Collection[str]) -> None:
        """`number` is the place of the change in its scenario, from 0, and `varied` has the names of `--vary`."""
        self.key, self.rule, self.number, self._varied = key, RULES[key], number, varied
        self.change = change._replace(values=self.rule.with_qualifiers(change.values))

    def place(self, changes: int) -> str:
        """Return the words that name it in a message, given how many changes its scenario has."""
        place = self.change.place(self.key)
        return f"{place} (in change {self.number + 1})" if changes > 1 else place

    def varies(self, key: str) -> bool:
        """Return whether `--vary` names this key of the change, which may be inside a rule, as `trace.lasting` is."""
        scenario = self.change.scenario
        names = f"{scenario}.{key}", f"{scenario}.{self.number + 1}.{key}"
        return any(name in self._varied or f"{name}.mean" in self._varied for name in names)

    @cached_property
    def targets(self) -> np.ndarray:
        return self.rule.targets(self.change)

    @cached_property
    def layers(self) -> np.ndarray:
        return self.rule.layers(self.change)

    @cached_property
    def window(self) -> tuple[float, float]:
        """The times between which it may hold, whatever the outbreak does and whatever is drawn for `--vary`."""
        certain = {
            key: self.change.values[key]
            for key in self.change.values.keys() & {"start", "end", "lasting"}
            if not (self.varies(key) or (key != "lasting" and self.varies(f"{self.key}.{key}")))
        }
        start, end = certain.get("start", -math.inf), certain.get("end", math.inf)
        if "start" in certain and "after_cases" not in self.change.values:
            end = min(end, start + certain.get("lasting", math.inf))
        return start, end

    @cached_property
    def settings(self) -> tuple[Any, dict[str, Any]]:
        """The action's value and its qualifiers, whether those were written inside a rule's braces or beside them."""
        values = self.change.values
        value = values[self.key]
        if self.key in REACTIVE_RULES:
            value = {key: setting for key, setting in value.items() if key not in MOVABLE_KEYS}
        qualifiers = {key for key in values.keys() & KEYS.keys() if self.key in qualified_by(key)} - {"replace"}
        return value, {key: values.get(key) for key in (*qualifiers, "lasting")}

    def overlaps(self, other: "Action") -> bool:
        """Return whether both are of one kind, and share some people, some layers and some times."""
        if self.key != other.key:
            return False
        starts, ends = zip(self.window, other.window, strict=True)
        return bool(
            max(starts) < min(ends) and (self.layers & other.layers).any() and (self.targets & other.targets).any()
        )

    def coincides_with(self, other: "Action") -> bool:
        """Return whether both act on just the same people, layers and times."""
        same_targets = np.array_equal(self.targets, other.targets) and np.array_equal(self.layers, other.layers)
        return same_targets and self.window == other.window


def scenario_choices(network: Network, options: StudyOptions) -> list[str]:
    """Return the questions that the scenarios leave open, whose answers are lines of TOML.

    The scenarios must have been read, and their times put in one unit.
    """
    choices, baseline = list[str](), _baseline_actions(network, options)
    for name, changes in (options.scenarios or {}).items():
        by_change = _actions_by_change(network, options, name)
        for action in (action for actions in by_change for action in actions):
            choices += action.rule.open_choices(action.change, action.place(len(changes)), action.varies)
        if name != BASELINE:
            choices += _replacing_choices(by_change, baseline)
    return choices


def settled_scenarios(network: Network, options: StudyOptions) -> Scenarios:
    """Return the scenarios as a run stores them, with their defaults and what each replaces. Nothing may be open."""
    scenarios: Scenarios = copy.deepcopy(options.scenarios)
    baseline, is_named = _baseline_actions(network, options), named_cases(network, options)
    for name, changes in scenarios.items():
        for change, actions in zip(changes, _actions_by_change(network, options, name), strict=True):
            for rule in change.keys() & REACTIVE_RULES:
                change[rule].setdefault("lasting", RECOVERY)
            if replaced := _replaced_by(actions, baseline):
                change[REPLACES] = [[other.number, other.key] for other in replaced]
            protecting = (action for action in actions if action.key in ("vaccinate", "without"))
            if is_named.any() and any(action.targets[is_named].any() for action in protecting):
                change[SPARES_NAMED] = True
    return scenarios


def as_written(stored: dict[str, Any]) -> dict[str, Any]:
    """Return a change of a stored run's baseline as a file of scenarios would say it, leaving nothing open."""
    written = {key: value for key, value in stored.items() if key != SPARES_NAMED}
    for rule in stored.keys() & REACTIVE_RULES:
        everywhere = {} if "layer" in stored[rule] else {"except_layer": list[str]()}
        written[rule] = everywhere | stored[rule]
    return written


def _actions_by_change(network: Network, options: StudyOptions, scenario: str) -> list[list[Action]]:
    changes, varied = (options.scenarios or {}).get(scenario, ()), options.vary or ()
    return [
        [Action(key, Change(network, scenario, values), number, varied) for key in actions_in(values)]
        for number, values in enumerate(changes)
    ]


def _baseline_actions(network: Network, options: StudyOptions) -> list[Action]:
    return [action for actions in _actions_by_change(network, options, BASELINE) for action in actions]


def _counterparts(action: Action, baseline: list[Action]) -> list[Action]:
    """Return the baseline's actions that this one restates: the closest matches among those that it overlaps.

    So restating the masks of a baseline that also has cohorts leaves the cohorts alone.
    """
    overlapping = [other for other in baseline if action.overlaps(other)]
    coinciding = [other for other in overlapping if action.coincides_with(other)]
    identical = [other for other in coinciding if action.settings == other.settings]
    return identical or coinciding or overlapping


def _replaced_by(actions: list[Action], baseline: list[Action]) -> list[Action]:
    """Return the baseline's actions that those of one change replace.

    A change that overlaps nothing, such as a vaccine for other people, replaces all the actions of its kind.
    """
    replacing = [action for action in actions if action.change.values.get("replace")]
    restated = [other for action in replacing for other in _counterparts(action, baseline)]
    kinds = {action.key for action in replacing}
    return restated or [other for other in baseline if other.key in kinds]


def _replacing_choices(by_change: list[list[Action]], baseline: list[Action]) -> Iterator[str]:
    """Yield a question for each action that overlaps the baseline's, and does not say whether it replaces it."""
    dropped = list[Action]()
    for actions in by_change:
        replacing = [action for action in actions if action.change.values.get("replace")]
        replaced = _replaced_by(actions, baseline)
        if replacing and not replaced:
            raise InputError(
                f"{replacing[0].place(len(by_change))} has replace = true, but [{BASELINE}] has no "
                f"{replacing[0].key} to replace. Drop that key."
            )
        dropped += replaced
    remaining = [action for action in baseline if action not in dropped]
    for actions in by_change:
        for action in actions:
            if "replace" in action.change.values or not _counterparts(action, remaining):
                continue
            question = (
                f"{action.place(len(by_change))} acts on some of the same people, layers and times as the "
                f"{action.key} of [{BASELINE}]. Say whether it takes that one's place."
            )
            yield choice(question, REPLACING)
