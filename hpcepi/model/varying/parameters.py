"""From each prior to the values that a model can take, in its own unit of time."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from hpcepi.errors import InputError
from hpcepi.model.options import StudyOptions
from hpcepi.model.rules.keys import CONFINING, RULES, SHARED_KEYS
from hpcepi.model.scenarios.interventions import KEYS
from hpcepi.model.time_units import LEAST_BARE
from hpcepi.model.varying.names import LAYER_WEIGHT, SCENARIOS, Place, place_named, places_of
from hpcepi.model.varying.priors import Prior
from hpcepi.network.graph import Network
from hpcepi.network.units import unit_text
from hpcepi.options.durations import UNITS
from hpcepi.options.groups import declared
from hpcepi.options.kinds import FACTOR, POSITIVE, Check

LAW_VALUES = {1: 128, 2: 16}  # of each part of a law, by how many of them vary. Every choice of them has a table.


class Parameter(NamedTuple):
    name: str
    place: Place
    prior: Prior

    @property
    def values(self) -> np.ndarray:
        return self.prior.values


def parameters_of(network: Network, options: StudyOptions) -> list[Parameter]:
    """The options must be settled."""
    known = places_of(network, options)
    places = {name: place_named(name, known) for name in options.vary}
    if len(set(places.values())) < len(places):
        raise InputError("--vary names one length twice, with and without .mean. Drop one.")
    parts, found = Counter(place._replace(part="") for place in places.values()), []
    for name, place in places.items():
        values = _in_unit(name, place, options.vary[name], network._origin.model_unit)
        if place.is_count or (place.option == "first_cases" and values.max() >= 1):
            values = np.rint(values)
        if place.option == LAYER_WEIGHT:
            _check_layer(name, place.key, network, options)
        for end in values.min(), values.max():
            _check_of(place, options)(f"A value of --vary {name}", int(end) if place.is_count else float(end))
        if place.is_length:
            values = _coarse(values, LAW_VALUES[parts[place._replace(part="")]])
        found.append(Parameter(name, place, options.vary[name]._replace(values=values)))
    return found


def _in_unit(name: str, place: Place, prior: Prior, seconds: float) -> np.ndarray:
    if not prior.in_seconds:
        if place.is_time and 0 < seconds < UNITS["h"] and 0 < prior.median < LEAST_BARE:
            raise InputError(
                f"With no unit, --vary {name} would be in {unit_text(seconds)}, as the time stamps are. "
                "Give its times a unit, as in uniform:low=2d,high=6d."
            )
        return prior.values
    if not place.is_time:
        raise InputError(f"--vary {name} has a unit of time, but is no length of time. Drop the unit.")
    if not seconds:
        raise InputError(f"--vary {name} has a unit, but the model's is not known. Give that, as with --time-unit d.")
    return np.asarray(prior.values / seconds)


def _check_layer(name: str, layer: str, network: Network, options: StudyOptions) -> None:
    if layer in network._origin.options.layer_factors:
        raise InputError(f"--layer-weight gives {layer} a weight, and {name} varies. Drop one.")
    if options.weights_are_chances:
        raise InputError(f"{name} multiplies exposures, which the weights are not under --risk {options.risk}.")


def _check_of(place: Place, options: StudyOptions) -> Check:
    if place.part:
        return POSITIVE.check
    if place.option == LAYER_WEIGHT:
        return FACTOR.check
    if place.option != SCENARIOS:
        return (declared(type(options)) | declared(StudyOptions))[place.option].kind.check
    return (RULES[place.rule] | CONFINING | SHARED_KEYS)[place.key] if place.rule else KEYS[place.key].check


def _coarse(values: np.ndarray, most: int) -> np.ndarray:
    """Each becomes the middle one of those that are near it in rank."""
    if len(np.unique(values)) <= most:
        return values
    order, found = np.argsort(values, kind="stable"), np.empty_like(values)
    for near in np.array_split(order, most):
        found[near] = values[near[len(near) // 2]]
    return found
