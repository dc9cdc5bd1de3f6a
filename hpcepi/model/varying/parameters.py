"""From each prior to the values that the model can take, in the model's unit of time."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from hpcepi.errors import InputError
from hpcepi.model.options import StudyOptions
from hpcepi.model.parameters import PARAMETERS
from hpcepi.model.time_units import LEAST_BARE
from hpcepi.model.varying.names import LAYER_WEIGHT, SCENARIOS, Place, place_named, places_of
from hpcepi.model.varying.priors import Prior
from hpcepi.network.graph import Network
from hpcepi.network.units import unit_text
from hpcepi.options.durations import UNITS
from hpcepi.options.kinds import FACTOR, POSITIVE, Check

# The most values of each part of a distribution, by how many of its parts vary. Every choice of them needs a table.
MOST_PART_VALUES = {1: 128, 2: 16}


class VariedParameter(NamedTuple):
    name: str
    place: Place
    prior: Prior

    @property
    def values(self) -> np.ndarray:
        return self.prior.values


def parameters_of(network: Network, options: StudyOptions) -> list[VariedParameter]:
    """Return the numbers that `--vary` names, with their values checked. The options must be settled."""
    known = places_of(network, options)
    places = {name: place_named(name, known) for name in options.vary}
    if len(set(places.values())) < len(places):
        raise InputError("--vary names one length twice, with and without .mean. Drop one.")
    varied_parts, parameters = Counter(place.whole() for place in places.values()), []
    for name, place in places.items():
        values = _in_model_unit(name, place, options.vary[name], network._origin.model_unit)
        if place.is_count or (place.option == "first_cases" and values.max() >= 1):
            values = np.rint(values)
        if place.option == LAYER_WEIGHT:
            _check_layer(name, place.key, network, options)
        for end in values.min(), values.max():
            _check_of(place)(f"A value of --vary {name}", int(end) if place.is_count else float(end))
        if place.is_duration:
            values = _coarsened(values, MOST_PART_VALUES[varied_parts[place.whole()]])
        parameters.append(VariedParameter(name, place, options.vary[name]._replace(values=values)))
    return parameters


def _in_model_unit(name: str, place: Place, prior: Prior, unit_seconds: float) -> np.ndarray:
    if not prior.in_seconds:
        if place.is_time and 0 < unit_seconds < UNITS["h"] and 0 < prior.median < LEAST_BARE:
            raise InputError(
                f"With no unit, --vary {name} would be in {unit_text(unit_seconds)}, as the time stamps are. "
                "Give its times a unit, as in uniform:low=2d,high=6d."
            )
        return prior.values
    if not place.is_time:
        raise InputError(f"--vary {name} has a unit of time, but is no length of time. Drop the unit.")
    if not unit_seconds:
        raise InputError(f"--vary {name} has a unit, but the model's is not known. Give that, as with --time-unit d.")
    return np.asarray(prior.values / unit_seconds)


def _check_layer(name: str, layer: str, network: Network, options: StudyOptions) -> None:
    if layer in network._origin.options.layer_factors:
        raise InputError(f"--layer-weight gives {layer} a weight, and {name} varies. Drop one.")
    if options.weights_are_chances:
        raise InputError(f"{name} multiplies exposures, which the weights are not under --risk {options.risk}.")


def _check_of(place: Place) -> Check:
    if place.part:
        return POSITIVE.check
    if place.option == LAYER_WEIGHT:
        return FACTOR.check
    if place.option == SCENARIOS:
        return place.declared_key.check
    return PARAMETERS[place.option].option.kind.check


def _coarsened(values: np.ndarray, most: int) -> np.ndarray:
    """Return at most so many distinct values. Each becomes the middle one of those that are near it in rank."""
    if len(np.unique(values)) <= most:
        return values
    coarse = np.empty_like(values)
    for near in np.array_split(np.argsort(values, kind="stable"), most):
        coarse[near] = values[near[len(near) // 2]]
    return coarse
