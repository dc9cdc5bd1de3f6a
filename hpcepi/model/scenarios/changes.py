"""Reading scenarios, which are named lists of changes, and adding up the changes that are in force in each.

The baseline's changes are in force in every scenario, unless the scenario replaces them.
"""

import itertools
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hpcepi.errors import InputError
from hpcepi.model.options import StudyOptions
from hpcepi.model.rules.base import FixableRule
from hpcepi.model.rules.reactive import ISOLATION_KEYS, MOVABLE_KEYS
from hpcepi.model.rules.registry import KEYS, REACTIVE_RULES, RULES, actions_in, qualified_by
from hpcepi.model.scenarios.interventions import REPLACES, VARIED, Change, Intervention, place_of
from hpcepi.network.graph import Network
from hpcepi.network.people import find_people, index_candidates
from hpcepi.options.toml import read_toml

BASELINE = "baseline"
MOST_SCENARIOS = 10_000

Scenarios = dict[str, list[dict[str, Any]]]


def written_scenarios(given: Any) -> Mapping[str, Any]:
    """Return the scenarios of a file or a dict as they were written, without checking them."""
    if isinstance(given, str | os.PathLike):
        given = _read_file(Path(given))
    if not isinstance(given, Mapping | None):
        raise InputError(f"--scenarios is {given!r:.60}, but must be a TOML file, or a dict from names to changes.")
    return given or {}


def read_scenarios(given: Any) -> Scenarios:
    """Return the checked scenarios of a file or a dict, with the baseline first."""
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
        scenarios[name] = [checked for change in listed if (checked := _checked_change(name, change))]
    return scenarios


def _read_file(path: Path) -> dict[str, Any]:
    hint = 'Text needs straight quotes, as in without = "class=A", and several changes under one name need [[name]].'
    scenarios = read_toml(path, f"--scenarios {path}", hint)
    if not scenarios:
        raise InputError(f"--scenarios {path} holds no scenario. Each starts with its name, such as [masks].")
    return scenarios


def _checked_change(scenario: str, change: Mapping[str, Any]) -> dict[str, Any]:
    reactive = [key for key in change if key in REACTIVE_RULES]
    for key in change:
        if key not in KEYS:
            raise InputError(f"The scenario {scenario!r} has the unknown key {key!r}. The keys are {', '.join(KEYS)}.")
        if (needed := qualified_by(key)) and change.keys().isdisjoint(needed):
            hint = " For a rule, write it inside the braces." if key in ISOLATION_KEYS and reactive else ""
            raise InputError(f"{place_of(scenario, key)} would be ignored without {' or '.join(needed)}.{hint}")
    checked = {key: KEYS[key].check(place_of(scenario, key), value) for key, value in change.items()}
    for rule in reactive:
        if twice := sorted(checked.keys() & checked[rule].keys() & MOVABLE_KEYS.keys()):
            raise InputError(f"{place_of(scenario, twice[0])} is given both inside {rule} and beside it. Drop one.")
    if scenario == BASELINE and ("replace" in checked or any("replace" in checked[rule] for rule in reactive)):
        raise InputError(f"[{BASELINE}] has the key replace, which is for the scenarios that restate it. Drop it.")
    return {key: value for key, value in checked.items() if (key, value) != ("without", [])}


def named_cases(network: Network, options: StudyOptions) -> np.ndarray:
    """Return whether each person starts every pooled outbreak, by being in `--infected` or the only one of `--sources`.

    They are infected before anything is done, so no vaccine or removal undoes it.
    """
    is_named = np.zeros(len(network), bool)
    if options.aggregates_index_cases and options.infected:
        is_named[find_people(network, options.infected, "--infected")] = True
    elif options.aggregates_index_cases and options.sources and options.first_cases in (None, 1):
        candidates = index_candidates(network, options.sources)
        is_named[candidates] = len(candidates) == 1
    return is_named


def interventions_of(network: Network, options: StudyOptions) -> list[Intervention]:
    """Return the intervention of each scenario. `--without` makes a scenario that removes those people."""
    removal = {"without": [{"without": options.without}]} if options.without else {}
    scenarios, is_named = dict(options.scenarios or {BASELINE: [], **removal}), named_cases(network, options)
    changes = {name: [Change(network, name, values, is_named) for values in scenarios[name]] for name in scenarios}
    baseline_changes = changes.pop(BASELINE)
    baseline_actions = _actions_in_force(baseline_changes, [])
    interventions = [baseline := _with_actions(Intervention.none(network), baseline_actions)]
    for scenario_changes in changes.values():
        actions = _actions_in_force(baseline_changes, scenario_changes)
        if any(REPLACES in change.values for change in scenario_changes):
            interventions.append(_with_actions(Intervention.none(network), actions))
        else:
            interventions.append(_with_actions(baseline, actions[len(baseline_actions) :]))
    if options.reinfects or not is_named.any():  # a vaccine still guards a named case from a second infection
        return interventions
    return [each._replace(susceptible=np.where(is_named, 1, each.susceptible)) for each in interventions]


def _is_live(key: str, change: Change) -> bool:
    """Return whether one action of a change must be followed as an outbreak goes on, and cannot be settled before."""
    rule = RULES[key]
    if not isinstance(rule, FixableRule) or change.values.keys() & {"start", "end", "after_cases", VARIED}:
        return True
    if change.values.get("coverage", 1) == 1:
        return False
    shares_coverage = len(actions_in(change.values)) > 1  # the same people must then take part in each action
    return shares_coverage or not rule.can_fix_coverage(change)


def _with_actions(intervention: Intervention, actions: Iterable[tuple[str, Change]]) -> Intervention:
    """Add actions to an intervention. Factors multiply, vaccines are independent, and the shortest period holds."""
    for key, change in actions:
        if isinstance(rule := RULES[key], FixableRule) and not _is_live(key, change):
            intervention = rule.apply(intervention, change)
        else:
            intervention = intervention._replace(live=(*intervention.live, (key, change)))
    factors = intervention.factors
    return intervention._replace(factors=factors[:1]) if (factors == factors[:1]).all() else intervention


def _actions_in_force(baseline: list[Change], scenario: list[Change]) -> list[tuple[str, Change]]:
    """Return the baseline's actions and then the scenario's, each with the streams of its draws.

    An action that replaces another takes its place and its streams, and the rest keep theirs. So the two scenarios
    stay paired, and restating an action changes nothing.
    """
    actions, dropped, streams = dict[tuple[int, str], Change](), set[tuple[int, str]](), _Streams()
    for number, change in enumerate([*baseline, *scenario]):
        replaced = [(place, key) for place, key in change.values.get(REPLACES, ()) if (place, key) not in dropped]
        dropped.update(replaced)
        predecessors = {key: actions[place, key] for place, key in reversed(replaced)}
        places = {key: place for place, key in reversed(replaced)}
        for key in actions_in(change.values):
            actions[places.get(key, number), key] = streams.numbered(key, change, predecessors.get(key))
        for place, key in replaced:
            if place != places[key]:
                del actions[place, key]
    return [(key, change) for (_, key), change in actions.items()]


class _Streams:
    """Counters that number the draws of the live actions of one scenario, in turn."""

    def __init__(self) -> None:
        self._of_kind = defaultdict[str, Iterator[int]](itertools.count)
        self._of_coverage, self._new_coverage = dict[int, int](), itertools.count()

    def numbered(self, key: str, change: Change, predecessor: Change | None) -> Change:
        """Return the change with the streams of one of its actions, which are those of any that it replaces."""
        if not _is_live(key, change):
            return change
        if predecessor and not _is_live(key, predecessor):
            predecessor = None
        change = change._replace(stream=predecessor.stream if predecessor else next(self._of_kind[key]))
        if "coverage" not in RULES[key].with_qualifiers(change.values):
            return change
        # The actions that a coverage stands beside share their draws of who takes part.
        table = id(change.values if "coverage" in change.values else change.values[key])
        if table not in self._of_coverage:
            if predecessor and "coverage" in RULES[key].with_qualifiers(predecessor.values):
                self._of_coverage[table] = predecessor.coverage_stream
            else:
                self._of_coverage[table] = next(self._new_coverage)
        return change._replace(coverage_stream=self._of_coverage[table])
