"""The names of the numbers that can vary, and where each stands among a study's options."""

import copy
import difflib
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from hpcepi.errors import InputError
from hpcepi.model.disease.distributions import parse_length
from hpcepi.model.options import StudyOptions
from hpcepi.model.parameters import DURATIONS
from hpcepi.model.rules.keys import OPEN_ENDED, RULES, TIMES
from hpcepi.model.scenarios.interventions import VARIED
from hpcepi.model.time_units import Group
from hpcepi.model.varying.stand_ins import DISEASE_LENGTHS, PLAIN
from hpcepi.network.graph import Network

LAYER_WEIGHT, SCENARIOS = "layer_weight", "scenarios"
COUNTS = ("after_cases", "capacity", "depth")
RULE_LENGTHS = ("delay", "lasting")
USUAL_KEYS = {  # that can vary without being written, since they have defaults
    "vaccinate": ("efficacy", "coverage"),
    "without": ("coverage",),
    "isolate": ("chance",),
    "test": ("sensitivity", "specificity"),
    "trace": ("chance",),
    "close": (),
}
MOST_LISTED = 30


class Place(NamedTuple):
    option: str
    key: str = ""  # of a change or a rule; or a layer
    scenario: str = ""
    change: int = 0
    rule: str = ""
    part: str = ""  # of a law, such as its mean

    @property
    def is_length(self) -> bool:
        """Whether it sets a length that the engine draws."""
        if self.option != SCENARIOS:
            return self.option in DURATIONS
        return self.key in RULE_LENGTHS if self.rule else self.key == "isolate_after"

    @property
    def is_count(self) -> bool:
        return self.option == SCENARIOS and self.key in COUNTS

    @property
    def is_time(self) -> bool:
        return self.part != "shape" and (self.is_length or (self.option == SCENARIOS and self.key in TIMES))


def variable_name(name: str) -> str:
    return re.sub(r"\W", "_", name)


def _of_length(name: str, place: Place, value: Any) -> Iterator[tuple[str, Place]]:
    law = parse_length(name, 0 if value in OPEN_ENDED else value or 0)
    if law.is_fixed:
        yield from ((name, place), (f"{name}.mean", place))
    elif not law.text.startswith(("scipy.", "tabulated:")):
        yield from ((f"{name}.{part}", place._replace(part=part)) for part in re.findall(r"(\w+)=", law.text))


def _of_change(name: str, place: Place, change: dict[str, Any]) -> Iterator[tuple[str, Place]]:
    usual = [key for action in ("vaccinate", "without") if action in change for key in USUAL_KEYS[action]]
    if place.rule:
        usual = [*USUAL_KEYS[place.rule], *RULE_LENGTHS, "catching", "spreading"]
    values: dict[str, Any] = dict.fromkeys(usual, 0) | change
    for key, value in values.items():
        own = place._replace(key=key)
        if key in RULES:
            yield from _of_change(f"{name}.{key}", place._replace(rule=key), value)
        elif own.is_length:
            yield from _of_length(f"{name}.{key}", own, value)
        elif isinstance(value, int | float) and not isinstance(value, bool):
            yield f"{name}.{key}", own


def places_of(network: Network, options: StudyOptions) -> dict[str, Place]:
    """Of all that can vary. The changes of a scenario that has several are numbered, where a name needs that."""
    found = {name: Place(name) for name in PLAIN if hasattr(options, name)}
    for name in DISEASE_LENGTHS if options.is_geometric else DURATIONS:
        found |= _of_length(name, Place(name), getattr(options, name))
    for layer in network._layers.names if network._layers else ():
        found[f"{LAYER_WEIGHT}.{layer}"] = Place(LAYER_WEIGHT, layer)
    for scenario, changes in options.scenarios.items():
        each = [dict(_of_change("", Place(SCENARIOS, "", scenario, i), own)) for i, own in enumerate(changes)]
        for number, places in enumerate(each, 1):
            for ending, place in places.items():
                is_alone = sum(ending in other for other in each) == 1
                found[f"{scenario}{'' if is_alone else f'.{number}'}{ending}"] = place
    return found


def place_named(name: str, places: dict[str, Place]) -> Place:
    if name in places:
        return places[name]
    names = [own for own, place in places.items() if place.part or not own.endswith(".mean")]
    shown = difflib.get_close_matches(name, names, MOST_LISTED, 0)
    raise InputError(f"--vary names {name!r}, which is no number of this model. It can vary {', '.join(shown)}.")


def value_at(options: StudyOptions, place: Place) -> Any:
    """The whole law, for a part of one."""
    if place.option != SCENARIOS:
        return getattr(options, place.option)
    change = options.scenarios[place.scenario][place.change]
    return (change[place.rule] if place.rule else change).get(place.key)


def with_values(options: Group, values: Mapping[Place, float], marked: bool = False) -> Group:
    """Layers' weights are left to the network. A change that is `marked` will be followed as an outbreak goes on."""
    options = replace(options, scenarios=copy.deepcopy(options.scenarios))
    for place, number in values.items():
        if place.option == LAYER_WEIGHT:
            continue
        before = value_at(options, place)
        value = _spelt(place, float(number), before)
        if place.option != SCENARIOS:
            changed: dict[str, Any] = {place.option: (value,) if isinstance(before, tuple) else value}
            options = replace(options, **changed)
            continue
        change = options.scenarios[place.scenario][place.change]
        (change[place.rule] if place.rule else change)[place.key] = value
        if marked:
            change[VARIED] = True
    return options


def _spelt(place: Place, number: float, before: Any) -> Any:
    if place.part:
        return re.sub(rf"(?<=\b{place.part}=)[^,]*", repr(number), parse_length("", before).text)
    if place.option == "latent_period" and number % 1:
        return f"fixed:{number!r}"  # as a law, it need not be whole steps
    return int(number) if number >= 1 and (place.is_count or place.option == "first_cases") else number
