"""Scenarios: named lists of changes, read from TOML. Those of the baseline are in force in every scenario."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hpcepi.choices import choice
from hpcepi.errors import InputError
from hpcepi.model.interventions import EVERYONE, KEYS, Intervention, place_of
from hpcepi.model.options import StudyOptions
from hpcepi.model.rules import RULES, SHARED_KEYS
from hpcepi.network.graph import Network
from hpcepi.options.toml import read_toml

BASELINE = "baseline"
MOST_SCENARIOS = 10_000

Scenarios = dict[str, list[dict[str, Any]]]


def written_scenarios(given: Any) -> Mapping[str, Any]:
    """From a file or a dict. They are not yet checked."""
    if isinstance(given, str | os.PathLike):
        given = _read_file(Path(given))
    if not isinstance(given, Mapping | None):
        raise InputError(f"--scenarios is {given!r:.60}, but must be a TOML file, or a dict from names to changes.")
    return given or {}


def read_scenarios(given: Any) -> Scenarios:
    """With the baseline first."""
    given = written_scenarios(given)
    if len(given) > MOST_SCENARIOS:
        raise InputError(f"--scenarios passes the limit of {MOST_SCENARIOS:,} scenarios. Make several runs.")
    scenarios: Scenarios = {BASELINE: []}
    for name, changes in given.items():
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"A scenario is named {name!r}, but its name must be a text that is not blank.")
        listed = changes if isinstance(changes, list | tuple) else [changes]
        if not all(isinstance(change, Mapping) for change in listed):
            raise InputError(f"In --scenarios, {name!r} is not a scenario. Put changes under a name, such as [masks].")
        scenarios[name] = [checked for change in listed if (checked := _checked(name, change))]
    return scenarios


def _read_file(path: Path) -> dict[str, Any]:
    hint = 'Text needs straight quotes, as in without = "class=A", and several changes under one name need [[name]].'
    found = read_toml(path, f"--scenarios {path}", hint)
    if not found:
        raise InputError(f"--scenarios {path} holds no scenario. Each starts with its name, such as [masks].")
    return found


def _checked(name: str, change: Mapping[str, Any]) -> dict[str, Any]:
    for key in change:
        if key not in KEYS:
            raise InputError(f"The scenario {name!r} has the unknown key {key!r}. The keys are {', '.join(KEYS)}.")
        if (needed := KEYS[key].qualifies) and change.keys().isdisjoint(needed):
            raise InputError(f"In the scenario {name!r}, {key} would be ignored without {' or '.join(needed)}.")
    checked = {key: KEYS[key].check(place_of(name, key), value) for key, value in change.items()}
    for rule in checked.keys() & RULES:
        if twice := sorted(checked.keys() & checked[rule].keys() & SHARED_KEYS.keys()):
            raise InputError(f"{place_of(name, twice[0])} is given both inside {rule} and beside it. Drop one.")
    if "scale" in checked and "coverage" in checked and checked.keys().isdisjoint({"among", "involving"}):
        answers = {
            f'involving = "{EVERYONE}"': "it acts where at least one of the two takes part",
            f'among = "{EVERYONE}"': "it acts where both do",
        }
        raise InputError(choice(f"{place_of(name, 'scale')} has a coverage. Say when it acts on a contact.", answers))
    return {key: value for key, value in checked.items() if (key, value) != ("without", [])}


def interventions_of(network: Network, options: StudyOptions) -> list[Intervention]:
    """Of each scenario. `--without` is one that removes those people."""
    removal = {"without": [{"without": options.without}]} if options.without else {}
    scenarios = dict(options.scenarios or {BASELINE: [], **removal})
    baseline = Intervention.none(network).with_changes(network, BASELINE, scenarios.pop(BASELINE))
    return [baseline, *(baseline.with_changes(network, name, changes) for name, changes in scenarios.items())]
