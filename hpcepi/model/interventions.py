"""What the changes of a scenario come to on a network. Every engine is given this one form."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from hpcepi.checks import is_between
from hpcepi.errors import InputError
from hpcepi.network.graph import Network
from hpcepi.network.people import find_people, group_numbers
from hpcepi.options.durations import DURATION
from hpcepi.options.kinds import PEOPLE, Check


class Change(NamedTuple):
    """One change of a scenario, whose values have been checked."""

    network: Network
    scenario: str
    values: dict[str, Any]

    def people(self, key: str) -> np.ndarray:
        """Whether a key names each person. One that is left out names everyone."""
        if key not in self.values:
            return np.ones(len(self.network), bool)
        named = find_people(self.network, self.values[key], place_of(self.scenario, key))
        return np.isin(np.arange(len(self.network)), named)


class Intervention(NamedTuple):
    susceptible: np.ndarray  # each person's chance of not being immune; 0 for someone who is removed
    longest: np.ndarray  # infectious period of each person
    factors: np.ndarray  # on the exposure of each contact, or one for all

    @classmethod
    def none(cls, network: Network) -> Self:
        return cls(np.ones(len(network)), np.full(len(network), math.inf), np.ones(1))

    def with_changes(self, network: Network, scenario: str, changes: list[dict[str, Any]]) -> "Intervention":
        """Changes add up: factors multiply, vaccines are independent chances, and the shortest period holds."""
        found = self
        for values in changes:
            for apply in filter(None, (KEYS[key].apply for key in values)):
                found = apply(found, Change(network, scenario, values))
        return found._replace(factors=found.factors[:1]) if (found.factors == found.factors[:1]).all() else found


def place_of(scenario: str, key: str) -> str:
    return f"In the scenario {scenario!r}, {key}"


def _remove(before: Intervention, change: Change) -> Intervention:
    return before._replace(susceptible=np.where(change.people("without"), 0, before.susceptible))


def _vaccinate(before: Intervention, change: Change) -> Intervention:
    protection = change.people("vaccinate") * change.values.get("efficacy", 1)
    return before._replace(susceptible=before.susceptible * (1 - protection))


def _isolate(before: Intervention, change: Change) -> Intervention:
    longest = np.where(change.people("among"), change.values["isolate_after"], math.inf)
    return before._replace(longest=np.minimum(before.longest, longest))


def _scale(before: Intervention, change: Change) -> Intervention:
    network, scenario, values = change
    scaled = change.people("among")[network.edges].all(axis=1)
    if "between" in values:
        ends = group_numbers(network, values["between"], place_of(scenario, "between"))[1][network.edges]
        scaled &= ends[:, 0] != ends[:, 1]
    if not scaled.any():
        keys = " and ".join(key for key in ("between", "among") if key in values)
        fault = f"matches no contact. A contact must join two people who meet {keys}"
        raise InputError(f"{place_of(scenario, 'scale')} {fault if keys else 'has no contacts to act on'}.")
    factors = values["scale"] if scaled.all() else np.where(scaled, values["scale"], 1)
    return before._replace(factors=before.factors * factors)


def _number_up_to(highest: float, rule: str) -> Check:
    def check(name: str, value: Any) -> float:
        if is_between(value, 0, highest):
            return float(value)
        raise InputError(f"{name} is {value!r}, but must be a number {rule}.")

    return check


def _people(name: str, value: Any) -> list[str]:
    return sorted(set(PEOPLE.check(name, value)))


class Key(NamedTuple):
    """A key that a change may have. Either it acts, or it qualifies others that do."""

    check: Check
    apply: Callable[[Intervention, Change], Intervention] | None = None
    qualifies: tuple[str, ...] = ()


KEYS = {
    "without": Key(_people, _remove),
    "scale": Key(_number_up_to(1e12, "of 0 or more, such as 0.5"), _scale),
    "between": Key(lambda _, column: str(column), qualifies=("scale",)),
    "among": Key(_people, qualifies=("scale", "isolate_after")),
    "vaccinate": Key(_people, _vaccinate),
    "efficacy": Key(_number_up_to(1, "from 0 to 1, such as 0.7"), qualifies=("vaccinate",)),
    "isolate_after": Key(DURATION.check, _isolate),
}
