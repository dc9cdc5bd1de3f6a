"""Which of the baseline's actions a scenario's action overlaps, and which it replaces when it says `replace = true`."""

import math
from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np

from hpcepi.model.rules.keys import RULES, SHARED_KEYS, with_shared_keys
from hpcepi.model.scenarios.interventions import KEYS, Change
from hpcepi.network.graph import exposures_of


class Action:
    """One action of a change, such as its `scale` or its `isolate`."""

    def __init__(self, key: str, change: Change, number: int, varied: Collection[str]) -> None:
        """`number` is the place of the change in its scenario, from 0, and `varied` has the names of `--vary`."""
        self.key, self.number, self._varied = key, number, varied
        self.change = change._replace(values=with_shared_keys(key, change.values))

    def varies(self, key: str) -> bool:
        """Whether `--vary` names this key of the change, which may be one inside a rule, such as `trace.lasting`."""
        scenario = self.change.scenario
        names = f"{scenario}.{key}", f"{scenario}.{self.number + 1}.{key}"
        return any(name in self._varied or f"{name}.mean" in self._varied for name in names)

    @cached_property
    def targets(self) -> np.ndarray:
        """Whether it acts on each person or, for a `scale`, on each contact in each layer."""
        if self.key != "scale":
            return self.change.people(self.key if self.key in ("without", "vaccinate") else "among")
        contacts, exposures = self.change.contacts(), exposures_of(self.change.network)
        if exposures is None:
            return contacts
        layers = self.change.layers()
        return np.asarray(contacts[exposures.contacts] & (True if layers is None else layers[exposures.numbers]))

    @cached_property
    def layers(self) -> np.ndarray:
        """Whether a rule confines in each layer. Other actions have one entry for all."""
        network_layers = self.change.network._layers
        if self.key not in RULES or network_layers is None:
            return np.ones(1, bool)
        return ~self.change.spared_layers(self.key)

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
        """Its own value and its qualifiers, wherever those were written."""
        values = self.change.values
        value = values[self.key]
        if self.key in RULES:
            value = {key: setting for key, setting in value.items() if key not in SHARED_KEYS}
        qualifiers = {key for key in values.keys() & KEYS.keys() if self.key in KEYS[key].qualifies} - {"replace"}
        return value, {key: values.get(key) for key in (*qualifiers, "lasting")}

    def overlaps(self, other: "Action") -> bool:
        """Whether both are of one kind, and act on some of the same people, in the same layers, at the same times."""
        if self.key != other.key:
            return False
        starts, ends = zip(self.window, other.window, strict=True)
        return bool(
            max(starts) < min(ends) and (self.layers & other.layers).any() and (self.targets & other.targets).any()
        )

    def coincides_with(self, other: "Action") -> bool:
        """Whether both act on just the same people, layers and times."""
        same_targets = np.array_equal(self.targets, other.targets) and np.array_equal(self.layers, other.layers)
        return same_targets and self.window == other.window


def counterparts(action: Action, baseline: list[Action]) -> list[Action]:
    """The baseline's actions that this one restates: the closest matches among those that it overlaps.

    So restating the masks of a baseline that also has cohorts leaves the cohorts alone.
    """
    overlapping = [other for other in baseline if action.overlaps(other)]
    coinciding = [other for other in overlapping if action.coincides_with(other)]
    identical = [other for other in coinciding if action.settings == other.settings]
    return identical or coinciding or overlapping


def replaced_by(actions: list[Action], baseline: list[Action]) -> list[Action]:
    """The baseline's actions that those of one change replace.

    A change that overlaps nothing, such as a vaccine for other people, replaces all the actions of its kind.
    """
    replacing = [action for action in actions if action.change.values.get("replace")]
    restated = [other for action in replacing for other in counterparts(action, baseline)]
    kinds = {action.key for action in replacing}
    return restated or [other for other in baseline if other.key in kinds]
