"""Scenarios: named lists of changes, read from TOML, and what they come to on a network."""

import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcepi.checks import is_between
from hpcepi.errors import InputError
from hpcepi.model.lengths import Length
from hpcepi.network.graph import Network
from hpcepi.network.people import find_people, group_numbers
from hpcepi.options.durations import DURATION, Seconds
from hpcepi.options.kinds import PEOPLE
from hpcepi.options.toml import read_toml

BASELINE = "baseline"
MOST_SCENARIOS = 10_000

Change = dict[str, Any]
Scenarios = dict[str, list[Change]]


def _number_up_to(highest: float, rule: str) -> Callable[[str, Any], float]:
    def check(name: str, value: Any) -> float:
        if is_between(value, 0, highest):
            return float(value)
        raise InputError(f"{name} is {value!r}, but must be a number {rule}.")

    return check


def _people(name: str, value: Any) -> list[str]:
    return sorted(set(PEOPLE.check(name, value)))


KEYS: dict[str, Callable[[str, Any], Any]] = {
    "without": _people,
    "scale": _number_up_to(1e12, "of 0 or more, such as 0.5"),
    "between": lambda _, column: str(column),
    "among": _people,
    "vaccinate": _people,
    "efficacy": _number_up_to(1, "from 0 to 1, such as 0.7"),
    "isolate_after": DURATION.check,
}
QUALIFIES = {"between": ("scale",), "among": ("scale", "isolate_after"), "efficacy": ("vaccinate",)}


def read_scenarios(given: Any) -> Scenarios:
    """From a file or a dict, with the baseline first."""
    if isinstance(given, str | os.PathLike):
        given = _read_file(Path(given))
    if not isinstance(given, Mapping | None):
        raise InputError(f"--scenarios is {given!r:.60}, but must be a TOML file, or a dict from names to changes.")
    if len(given or ()) > MOST_SCENARIOS:
        raise InputError(f"--scenarios passes the limit of {MOST_SCENARIOS:,} scenarios. Make several runs.")
    scenarios: Scenarios = {BASELINE: []}
    for name, changes in (given or {}).items():
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"A scenario is named {name!r}, but its name must be a text that is not blank.")
        listed = changes if isinstance(changes, list | tuple) else [changes]
        if not all(isinstance(change, Mapping) for change in listed):
            raise InputError(f"In --scenarios, {name!r} is not a scenario. Put changes under a name, such as [masks].")
        scenarios[name] = [checked for change in listed if (checked := _checked(name, change))]
    if scenarios[BASELINE]:
        raise InputError(f"The scenario {BASELINE!r} is the one without changes. Give yours another name.")
    return scenarios


def _read_file(path: Path) -> dict[str, Any]:
    hint = 'Text needs straight quotes, as in without = "class=A", and several changes under one name need [[name]].'
    found = read_toml(path, f"--scenarios {path}", hint)
    if not found:
        raise InputError(f"--scenarios {path} holds no scenario. Each starts with its name, such as [masks].")
    return found


def _checked(name: str, change: Mapping[str, Any]) -> Change:
    for key in change:
        if key not in KEYS:
            raise InputError(f"The scenario {name!r} has the unknown key {key!r}. The keys are {', '.join(KEYS)}.")
        if key in QUALIFIES and change.keys().isdisjoint(QUALIFIES[key]):
            raise InputError(f"In the scenario {name!r}, {key} would be ignored without {' or '.join(QUALIFIES[key])}.")
    checked = {key: KEYS[key](_place(name, key), value) for key, value in change.items()}
    return {key: value for key, value in checked.items() if (key, value) != ("without", [])}


def _place(name: str, key: str) -> str:
    return f"In the scenario {name!r}, {key}"


def in_stamps_unit(scenarios: Scenarios, seconds: float) -> Scenarios:
    """With each length that has a unit converted to one of so many seconds."""

    def converted(change: dict[str, Any]) -> dict[str, Any]:
        return {key: value / seconds if isinstance(value, Seconds) else value for key, value in change.items()}

    return {name: list(map(converted, changes)) for name, changes in scenarios.items()}


def lengths_in(scenarios: Scenarios) -> list[Length]:
    every = ((name, change) for name, changes in scenarios.items() for change in changes)
    return [
        Length(_place(name, "isolate_after"), own["isolate_after"]) for name, own in every if "isolate_after" in own
    ]


class Intervention(NamedTuple):
    immunity: np.ndarray  # each person's chance of it; someone who is removed is immune
    longest: np.ndarray  # infectious period of each person
    factors: np.ndarray  # on the exposure of each contact, or one for all


def intervention_of(network: Network, name: str, changes: list[Change]) -> Intervention:
    """Changes add up: factors multiply, vaccines are independent chances, and the shortest period holds."""
    people = len(network)
    susceptible, longest, factors = np.ones(people), np.full(people, math.inf), np.ones(1)
    for change in changes:
        without, vaccinated, among = (
            find_people(network, change.get(key), _place(name, key)) for key in ("without", "vaccinate", "among")
        )
        susceptible[without] = 0
        susceptible[vaccinated] *= 1 - change.get("efficacy", 1)
        chosen = np.isin(np.arange(people), among) if "among" in change else np.ones(people, bool)
        longest[chosen] = np.minimum(longest[chosen], change.get("isolate_after", math.inf))
        if "scale" in change:
            scaled = chosen[network.edges].all(axis=1)
            if "between" in change:
                ends = group_numbers(network, change["between"], _place(name, "between"))[1][network.edges]
                scaled &= ends[:, 0] != ends[:, 1]
            if not scaled.any():
                keys = " and ".join(key for key in ("between", "among") if key in change)
                raise InputError(
                    f"{_place(name, 'scale')} matches no contact. A contact must join two people who meet {keys}."
                    if keys
                    else f"{_place(name, 'scale')} has no contacts to act on."
                )
            factors = factors * (change["scale"] if scaled.all() else np.where(scaled, change["scale"], 1))
    return Intervention(1 - susceptible, longest, factors[:1] if (factors == factors[0]).all() else factors)
