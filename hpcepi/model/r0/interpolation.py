"""The level of transmission for any draw of R0, from a table that is made once.

At a few choices of the other parameters that bear on R0, it is worked out for a few levels. A draw's level is
interpolated between those. The table holds ln(level / R0), which is smooth even where R0 is near 0.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpcepi.errors import InputError
from hpcepi.model.disease.stages import Disease
from hpcepi.model.options import StudyOptions
from hpcepi.model.r0.static import Reproduction, reproduction_of
from hpcepi.model.r0.timed import TimedReproduction
from hpcepi.model.varying.names import LAYER_WEIGHT, with_values
from hpcepi.model.varying.parameters import Parameter
from hpcepi.network.graph import Network, weighted_by_layer

BEARING = ("infectious_period", "delay", LAYER_WEIGHT, "asymptomatic", "asymptomatic_infectiousness")
BEARING_IN_TIME = ("latent_period", "incubation_period")  # with time stamps, or a profile
LEVELS, R0S = 16, 257
CHECKS, MOST_ERROR = 5, 0.05


class R0Table(NamedTuple):
    others: np.ndarray  # the parameters that bear on R0
    scales: np.ndarray  # rows, for each of those: an offset, and the least and the span of ln(value + offset)
    points: np.ndarray  # (choice, other), from 0 to 1
    r0s: np.ndarray  # evenly spaced
    logs: np.ndarray  # (choice, R0)

    def interpolation(self) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """From R0s, and rows of all the parameters' values, to levels."""
        from scipy.interpolate import RBFInterpolator

        # Each choice's weight in a draw.
        weights = RBFInterpolator(self.points, np.eye(len(self.points)), kernel="cubic") if len(self.others) else None

        def levels(r0s: np.ndarray, values: np.ndarray) -> np.ndarray:
            logs = np.column_stack([np.interp(r0s, self.r0s, row) for row in self.logs])
            if weights:
                offset, least, span = self.scales
                logs *= weights((np.log(values[:, self.others] + offset) - least) / span)
            return np.asarray(r0s * np.exp(logs.sum(axis=1)))

        return levels


def level_of(model: Disease) -> float:
    """The factor on every exposure. A β of a half has 1."""
    return model.factor if model.beta is None else -math.log1p(-model.beta) / math.log(2)


def bearing_on_r0(options: StudyOptions, parameters: list[Parameter]) -> list[int]:
    names = BEARING + BEARING_IN_TIME * bool(options.temporal or options.profile)
    return [i for i, own in enumerate(parameters) if own.place.option in names and np.ptp(own.values)]


def make_r0_table(network: Network, options: StudyOptions, parameters: list[Parameter]) -> R0Table:
    """`options` have each parameter's median."""
    others = bearing_on_r0(options, parameters)
    wanted = next((own.values for own in parameters if own.name == "r0"), np.array(options.r0s))
    r0s = np.linspace(wanted.min(), wanted.max(), R0S if np.ptp(wanted) else 1)
    scales = np.array([_scale(parameters[i].values) for i in others]).reshape(-1, 3).T

    def reproduction(values: np.ndarray) -> Reproduction | TimedReproduction:
        chosen = {parameters[i].place: value for i, value in zip(others, values.tolist(), strict=True)}
        weights = {place.key: value for place, value in chosen.items() if place.option == LAYER_WEIGHT}
        own = with_values(options, chosen)
        model = Disease.of(own)
        model = model if model.law or own.weights_are_chances else replace(model, beta=0.5)
        return reproduction_of(weighted_by_layer(network, weights), model, own)

    points = _choices(len(others))
    lowest, highest = (np.array([end(parameters[i].values) for i in others]) for end in (np.min, np.max))
    chosen = np.clip(np.exp(scales[1] + points * scales[2]) - scales[0], lowest, highest)
    logs = np.array([_logs(reproduction(values), r0s) for values in chosen])
    table = R0Table(np.array(others, np.int64), scales, points, r0s, logs)
    if others:
        _check(table, parameters, wanted, reproduction)
    return table


def _scale(values: np.ndarray) -> tuple[float, float, float]:
    offset = float(np.quantile(values[values > 0], 0.05))
    least, most = math.log(values.min() + offset), math.log(values.max() + offset)
    return offset, least, most - least


def _choices(dimensions: int) -> np.ndarray:
    from scipy.stats import qmc

    if dimensions <= 2:
        return np.array(list(itertools.product(np.linspace(0, 1, 7), repeat=dimensions)))
    return np.asarray(np.clip(1.2 * qmc.Sobol(dimensions, scramble=False).random(128) - 0.1, 0, 1))


def _logs(reproduction: Reproduction | TimedReproduction, r0s: np.ndarray) -> np.ndarray:
    from scipy.interpolate import PchipInterpolator

    try:
        most = min(reproduction.factor_for(r0s[-1]), 2.0**64)
        least = reproduction.factor_for(max(r0s[0], r0s[-1] / 100)) if len(r0s) > 1 else most
    except InputError as error:
        raise InputError(f"Some values of --vary cannot be met. {error}") from None
    if not least < most:
        return np.full(len(r0s), math.log(most / r0s[-1]))
    levels = np.geomspace(least, most, LEVELS)
    found, places = np.unique(np.maximum.accumulate([reproduction.at(level) for level in levels]), return_index=True)
    if len(found) == 1:
        return np.full(len(r0s), math.log(least / found[0]))
    return np.asarray(PchipInterpolator(found, np.log(levels[places] / found))(np.clip(r0s, found[0], found[-1])))


def _check(
    table: R0Table,
    parameters: list[Parameter],
    wanted: np.ndarray,
    reproduction: Callable[[np.ndarray], Reproduction | TimedReproduction],
) -> None:
    """Against R0 itself, at a few draws."""
    random = np.random.RandomState(0)
    values = np.column_stack([random.choice(own.values, CHECKS) for own in parameters])
    r0s = random.choice(wanted, CHECKS)
    for r0, level, own in zip(r0s, table.interpolation()(r0s, values), values, strict=True):
        if (error := abs(reproduction(own[table.others]).at(level) / r0 - 1)) > MOST_ERROR:
            names = " and ".join(parameters[i].name for i in table.others)
            raise InputError(
                f"R0 cannot be held to its value over so wide a range of {names}: it is missed by {error:.0%}. "
                "Narrow the range, or set transmission by beta."
            )
