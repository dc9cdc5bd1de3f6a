"""The names of the numbers that can vary, and where each stands among a study's options."""

import copy
import difflib
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from hpcepi.errors import InputError
from hpcepi.model.disease.distributions import duration_distribution
from hpcepi.model.fields import Quantity
from hpcepi.model.options import StudyOptions
from hpcepi.model.parameters import PARAMETERS
from hpcepi.model.rules.base import Key
from hpcepi.model.rules.reactive import OPEN_ENDED
from hpcepi.model.rules.registry import KEYS, REACTIVE_RULES, RULES, actions_in
from hpcepi.model.time_units import Group
from hpcepi.network.graph import Network

LAYER_WEIGHT, SCENARIOS = "layer_weight", "scenarios"
MOST_LISTED = 30


class Place(NamedTuple):
    """Where a number stands: in a parameter of the model, the weight of a layer, or a key of a scenario."""

    option: str  # the parameter, or else `LAYER_WEIGHT` or `SCENARIOS`
    key: str = ""  # of a change or a rule; or a layer
    scenario: str = ""
    change: int = 0
    rule: str = ""  # inside whose braces the key stands
    part: str = ""  # of a distribution, such as its mean

    @property
    def declared_key(self) -> Key:
        return (RULES[self.rule].inner_keys if self.rule else KEYS)[self.key]

    @property
    def quantity(self) -> Quantity:
        if self.option == LAYER_WEIGHT:
            return Quantity.NUMBER
        return self.declared_key.quantity if self.option == SCENARIOS else PARAMETERS[self.option].quantity

    @property
    def is_duration(self) -> bool:
        """Whether it sets a duration that the engine draws, or a part of the distribution of one."""
        return self.quantity is Quantity.DURATION

    @property
    def is_count(self) -> bool:
        return self.quantity is Quantity.COUNT

    @property
    def is_time(self) -> bool:
        return self.quantity.is_time and self.part != "shape"

    def whole(self) -> "Place":
        """Return the place of the distribution of which this is a part."""
        return self._replace(part="")

    def table_in(self, options: StudyOptions) -> dict[str, Any]:
        """Return the change, or the braces of the rule, that holds this key of a scenario."""
        change = options.scenarios[self.scenario][self.change]
        table: dict[str, Any] = change[self.rule] if self.rule else change
        return table


def variable_name(name: str) -> str:
    """Return the name under which a result holds the draws of a number that varies."""
    return re.sub(r"\W", "_", name)


def _places_in(name: str, place: Place, value: Any) -> Iterator[tuple[str, Place]]:
    """Yield the names and places of the numbers in one value. A distribution has one for each of its parts."""
    if not place.is_duration:
        if place.quantity.is_number:
            yield name, place
        return
    distribution = duration_distribution(name, 0 if value in OPEN_ENDED else value or 0)
    if distribution.is_fixed:
        yield from ((name, place), (f"{name}.mean", place))
    elif not distribution.text.startswith(("scipy.", "tabulated:")):
        for part in re.findall(r"(\w+)=", distribution.text):
            yield f"{name}.{part}", place._replace(part=part)


def _places_in_change(place: Place, change: dict[str, Any]) -> Iterator[tuple[str, Place]]:
    """Yield the ending of the name, and the place, of each number that a change gives or leaves at its usual value."""
    values = dict[str, Any]()
    for name in actions_in(change):
        if name not in REACTIVE_RULES:
            values |= RULES[name].usual
            continue
        for key, value in (RULES[name].usual | change[name]).items():
            yield from _places_in(f".{name}.{key}", place._replace(rule=name, key=key), value)
    for key, value in (values | change).items():
        if key in KEYS:
            yield from _places_in(f".{key}", place._replace(key=key), value)


def places_of(network: Network, options: StudyOptions) -> dict[str, Place]:
    """Return the place of each number that can vary, by its name. A name numbers its change only if it needs to."""
    places = dict[str, Place]()
    for name in PARAMETERS:
        if hasattr(options, name) and not (name == "delay" and options.is_geometric):
            places |= _places_in(name, Place(name), getattr(options, name))
    for layer in network._layers.names if network._layers else ():
        places[f"{LAYER_WEIGHT}.{layer}"] = Place(LAYER_WEIGHT, layer)
    for scenario, changes in options.scenarios.items():
        by_change = [
            dict(_places_in_change(Place(SCENARIOS, scenario=scenario, change=number), change))
            for number, change in enumerate(changes)
        ]
        for number, by_ending in enumerate(by_change, 1):
            for ending, place in by_ending.items():
                is_alone = sum(ending in other for other in by_change) == 1
                places[f"{scenario}{ending}" if is_alone else f"{scenario}.{number}{ending}"] = place
    return places


def place_named(name: str, places: dict[str, Place]) -> Place:
    if name in places:
        return places[name]
    names = [known for known, place in places.items() if place.part or not known.endswith(".mean")]
    shown = difflib.get_close_matches(name, names, MOST_LISTED, 0)
    raise InputError(f"--vary names {name!r}, which is no number of this model. It can vary {', '.join(shown)}.")


def value_at(options: StudyOptions, place: Place) -> Any:
    """Return the value at a place. For a part of a distribution, that is the whole distribution."""
    return place.table_in(options).get(place.key) if place.option == SCENARIOS else getattr(options, place.option)


def with_values(options: Group, values: Mapping[Place, float]) -> Group:
    """Return a copy of the options with these numbers in their places. The weights of layers are no options."""
    options = replace(options, scenarios=copy.deepcopy(options.scenarios))
    for place, number in values.items():
        if place.option == LAYER_WEIGHT:
            continue
        before = value_at(options, place)
        value = _as_option(place, float(number), before)
        if place.option == SCENARIOS:
            place.table_in(options)[place.key] = value
        else:
            changed: dict[str, Any] = {place.option: (value,) if isinstance(before, tuple) else value}
            options = replace(options, **changed)
    return options


def _as_option(place: Place, number: float, before: Any) -> Any:
    """Return the value that a place has once this number is put into it."""
    if place.part:
        return re.sub(rf"(?<=\b{place.part}=)[^,]*", repr(number), duration_distribution("", before).text)
    if place.option == "latent_period" and number % 1:
        return f"fixed:{number!r}"  # as a distribution, it need not be whole steps
    return int(number) if number >= 1 and (place.is_count or place.option == "first_cases") else number
