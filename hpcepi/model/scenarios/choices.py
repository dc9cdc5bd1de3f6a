"""What the scenarios leave open on a network: the choices to ask, and the defaults to store."""

import copy
import json
from collections.abc import Iterator
from typing import Any

from hpcepi.choices import choice
from hpcepi.errors import InputError
from hpcepi.model.options import StudyOptions
from hpcepi.model.rules.keys import FOREVER, RECOVERY, RULES
from hpcepi.model.scenarios.changes import BASELINE, Scenarios, named_cases
from hpcepi.model.scenarios.interventions import EVERYONE, REPLACES, SPARES_NAMED, Change, actions_in, place_of
from hpcepi.model.scenarios.replacing import Action, counterparts, replaced_by
from hpcepi.network.graph import Network

HOMES = ("home", "homes", "household", "households", "family")  # likely names of the layer that confinement spares
PLACES = ("school", "schools", "class", "work")  # and of one that is closed
REPLACING = {
    "replace = true": "instead of the baseline's, which is then dropped for all its people, layers and times",
    "replace = false": "as well as the baseline's",
}


def scenario_choices(network: Network, options: StudyOptions) -> list[str]:
    """Each answer is a line of TOML. The scenarios must have been read, and their times put in one unit."""
    choices, baseline = list[str](), _all_actions(network, options, BASELINE)
    for name, changes in (options.scenarios or {}).items():
        by_change = _actions(network, options, name)
        for action in (action for actions in by_change for action in actions):
            choices += _choices_of(action, _place(action, len(changes)))
        if name != BASELINE:
            choices += _replacing_choices(by_change, baseline)
    return choices


def settled_scenarios(network: Network, options: StudyOptions) -> Scenarios:
    """The scenarios as a run stores them, with their defaults, and with what each replaces. Nothing may be open."""
    scenarios: Scenarios = copy.deepcopy(options.scenarios)
    baseline, is_named = _all_actions(network, options, BASELINE), named_cases(network, options)
    for name, changes in scenarios.items():
        for change, actions in zip(changes, _actions(network, options, name), strict=True):
            for rule in change.keys() & RULES:
                change[rule].setdefault("lasting", RECOVERY)
            if replaced := replaced_by(actions, baseline):
                change[REPLACES] = [[other.number, other.key] for other in replaced]
            protecting = (action for action in actions if action.key in ("vaccinate", "without"))
            if is_named.any() and any(action.targets[is_named].any() for action in protecting):
                change[SPARES_NAMED] = True
    return scenarios


def as_written(stored: dict[str, Any]) -> dict[str, Any]:
    """A change of a stored run's baseline, as a file of scenarios would say the same and leave nothing open."""
    written = {key: value for key, value in stored.items() if key != SPARES_NAMED}
    for rule in stored.keys() & RULES:
        everywhere = {} if "layer" in stored[rule] else {"except_layer": list[str]()}
        written[rule] = everywhere | stored[rule]
    return written


def _actions(network: Network, options: StudyOptions, scenario: str) -> list[list[Action]]:
    """Those of each change of a scenario."""
    changes, varied = (options.scenarios or {}).get(scenario, ()), options.vary or ()
    return [
        [Action(key, Change(network, scenario, values), number, varied) for key in actions_in(values)]
        for number, values in enumerate(changes)
    ]


def _all_actions(network: Network, options: StudyOptions, scenario: str) -> list[Action]:
    return [action for actions in _actions(network, options, scenario) for action in actions]


def _place(action: Action, changes: int) -> str:
    place = place_of(action.change.scenario, action.key)
    return f"{place} (in change {action.number + 1})" if changes > 1 else place


def _choices_of(action: Action, place: str) -> Iterator[str]:
    values = action.change.values
    if action.key == "scale" and "coverage" in values and values.keys().isdisjoint({"among", "involving"}):
        answers = {
            f'involving = "{EVERYONE}"': "it acts where at least one of the two takes part",
            f'among = "{EVERYONE}"': "it acts where both do",
        }
        yield choice(f"{place} has a coverage. Say when it acts on a contact.", answers)
    if action.key in RULES:
        yield from _lasting_choices(action, place)
        yield from _layer_choices(action, place)


def _lasting_choices(action: Action, place: str) -> Iterator[str]:
    rule = action.change.values[action.key]
    has_false_positives = rule.get("specificity", 1) < 1 or action.varies(f"{action.key}.specificity")
    confines_only_cases = action.key == "isolate" or (action.key == "test" and not has_false_positives)
    if confines_only_cases or action.varies(f"{action.key}.lasting"):
        return
    if rule.get("lasting") == RECOVERY:
        raise InputError(
            f'{place} also confines people who are not infected, so it cannot last until "{RECOVERY}". '
            f'Give lasting a length of time, or "{FOREVER}".'
        )
    if "lasting" not in rule:
        week = '"7d"' if action.change.network._origin.model_unit else "7"
        answers = {
            f"lasting = {week}": "or another length of time",
            f'lasting = "{FOREVER}"': "they are never released",
        }
        question = f"{place} also confines people who are not infected. Say for how long, inside its braces."
        yield choice(question, answers)


def _layer_choices(action: Action, place: str) -> Iterator[str]:
    rule, layers = action.change.values[action.key], action.change.network._layers
    if layers is None or len(layers.names) < 2 or rule.keys() & {"layer", "except_layer"} or not _confines(action):
        return
    home = next((name for name in layers.names if name.lower() in HOMES), layers.names[0])
    others = [name for name in layers.names if name != home]
    closed = next((name for likely in PLACES for name in others if name.lower() == likely), others[0])
    answers = {
        f"layer = {_toml_text(closed)}": "or other layers: only those contacts stop",
        f"except_layer = {_toml_text(home)}": "or other layers: those contacts go on, and the rest stop",
        "except_layer = []": "all contacts stop, in every layer",
    }
    question = f"{place} confines people, who meet in {', '.join(layers.names)}. Say where, inside its braces."
    yield choice(question, answers)


def _confines(action: Action) -> bool:
    """A rule that lasts no time, or leaves all exposure as it was, only detects."""
    rule = action.change.values[action.key]
    if any(action.varies(f"{action.key}.{key}") for key in ("lasting", "catching", "spreading")):
        return True
    return rule.get("lasting") != 0 and not rule.get("catching") == rule.get("spreading") == 1


def _toml_text(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _replacing_choices(by_change: list[list[Action]], baseline: list[Action]) -> Iterator[str]:
    dropped = list[Action]()
    for actions in by_change:
        replacing = [action for action in actions if action.change.values.get("replace")]
        replaced = replaced_by(actions, baseline)
        if replacing and not replaced:
            raise InputError(
                f"{_place(replacing[0], len(by_change))} has replace = true, but [{BASELINE}] has no "
                f"{replacing[0].key} to replace. Drop that key."
            )
        dropped += replaced
    remaining = [action for action in baseline if action not in dropped]
    for actions in by_change:
        for action in actions:
            if "replace" in action.change.values or not counterparts(action, remaining):
                continue
            question = (
                f"{_place(action, len(by_change))} acts on some of the same people, layers and times as the "
                f"{action.key} of [{BASELINE}]. Say whether it takes that one's place."
            )
            yield choice(question, REPLACING)
