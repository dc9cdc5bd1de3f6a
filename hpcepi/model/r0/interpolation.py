"""The level of transmission for any draw of R0, from a table that is made once.

R0 is computed at a few levels, for a few choices of the other parameters that bear on it. A draw's level is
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
from hpcepi.model.parameters import PARAMETERS, BearsOnR0
from hpcepi.model.r0.static import Reproduction, reproduction_of
from hpcepi.model.r0.timed import TimedReproduction
from hpcepi.model.varying.names import LAYER_WEIGHT, with_values
from hpcepi.model.varying.parameters import VariedParameter
from hpcepi.network.graph import Network, weighted_by_layer
from hpcepi.store.tables import Floats, Int64s

LEVELS, R0S = 16, 257
CHECKS, MOST_ERROR = 5, 0.05


class R0Table(NamedTuple):
    """The level of transmission that gives each R0, at each choice of the other parameters."""

    others: Int64s  # the parameters that bear on R0
    scales: Floats  # rows, for each of those: an offset, and the least and the span of ln(value + offset)
    points: Floats  # (choice, other), from 0 to 1
    r0s: Floats  # evenly spaced
    logs: Floats  # (choice, R0)

    def interpolation(self) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """Return a function from R0s, and rows of all the parameters' values, to levels of transmission."""
        from scipy.interpolate import RBFInterpolator

        # This gives the weight of each choice in a draw.
        weights = RBFInterpolator(self.points, np.eye(len(self.points)), kernel="cubic") if len(self.others) else None

        def levels(r0s: np.ndarray, values: np.ndarray) -> np.ndarray:
            logs = np.column_stack([np.interp(r0s, self.r0s, row) for row in self.logs])
            if weights:
                offset, least, span = self.scales
                logs *= weights((np.log(values[:, self.others] + offset) - least) / span)
            return np.asarray(r0s * np.exp(logs.sum(axis=1)))

        return levels


def level_of(model: Disease) -> float:
    """Return the model's level of transmission: the factor on every exposure, which is 1 for a β of a half."""
    return model.factor if model.beta is None else -math.log1p(-model.beta) / math.log(2)


def bearing_on_r0(options: StudyOptions, parameters: list[VariedParameter]) -> list[int]:
    """Return the positions of the varied parameters, other than the level, that change R0."""
    bearing = {BearsOnR0.ALWAYS}
    if options.temporal or options.profile:
        bearing.add(BearsOnR0.IF_TIMING_MATTERS)
    names = [LAYER_WEIGHT, *(name for name, declared in PARAMETERS.items() if declared.bears_on_r0 in bearing)]
    return [i for i, parameter in enumerate(parameters) if parameter.place.option in names and np.ptp(parameter.values)]


def make_r0_table(network: Network, options: StudyOptions, parameters: list[VariedParameter]) -> R0Table:
    """Return the table for these parameters. The `options` must hold each parameter's median."""
    others = bearing_on_r0(options, parameters)
    wanted = next((parameter.values for parameter in parameters if parameter.name == "r0"), np.array(options.r0s))
    r0s = np.linspace(wanted.min(), wanted.max(), R0S if np.ptp(wanted) else 1)
    scales = np.array([_scale(parameters[i].values) for i in others]).reshape(-1, 3).T

    def reproduction(values: np.ndarray) -> Reproduction | TimedReproduction:
        chosen = {parameters[i].place: value for i, value in zip(others, values.tolist(), strict=True)}
        weights = {place.key: value for place, value in chosen.items() if place.option == LAYER_WEIGHT}
        chosen_options = with_values(options, chosen)
        model = Disease.of(chosen_options)
        model = model if model.delay or chosen_options.weights_are_chances else replace(model, beta=0.5)
        return reproduction_of(weighted_by_layer(network, weights), model, chosen_options)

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
    """Return the points in the unit cube at which R0 is computed."""
    from scipy.stats import qmc

    if dimensions <= 2:
        return np.array(list(itertools.product(np.linspace(0, 1, 7), repeat=dimensions)))
    return np.asarray(np.clip(1.2 * qmc.Sobol(dimensions, scramble=False).random(128) - 0.1, 0, 1))


def _logs(reproduction: Reproduction | TimedReproduction, r0s: np.ndarray) -> np.ndarray:
    """Return ln(level / R0) at each of the R0s."""
    from scipy.interpolate import PchipInterpolator

    try:
        most = min(reproduction.factor_for(r0s[-1]), 2.0**64)
        least = reproduction.factor_for(max(r0s[0], r0s[-1] / 100)) if len(r0s) > 1 else most
    except InputError as error:
        raise InputError(f"Some values of --vary cannot be met. {error}") from None
    if not least < most:
        return np.full(len(r0s), math.log(most / r0s[-1]))
    levels = np.geomspace(least, most, LEVELS)
    reached, places = np.unique(np.maximum.accumulate([reproduction.at(level) for level in levels]), return_index=True)
    if len(reached) == 1:
        return np.full(len(r0s), math.log(least / reached[0]))
    return np.asarray(
        PchipInterpolator(reached, np.log(levels[places] / reached))(np.clip(r0s, reached[0], reached[-1]))
    )


def _check(
    table: R0Table,
    parameters: list[VariedParameter],
    wanted: np.ndarray,
    reproduction: Callable[[np.ndarray], Reproduction | TimedReproduction],
) -> None:
    """Refuse a table whose levels miss their R0s, when those are computed afresh for a few draws."""
    random = np.random.RandomState(0)
    values = np.column_stack([random.choice(parameter.values, CHECKS) for parameter in parameters])
    r0s = random.choice(wanted, CHECKS)
    for r0, level, draw in zip(r0s, table.interpolation()(r0s, values), values, strict=True):
        if (error := abs(reproduction(draw[table.others]).at(level) / r0 - 1)) > MOST_ERROR:
            names = " and ".join(parameters[i].name for i in table.others)
            raise InputError(
                f"R0 cannot be held to its value over so wide a range of {names}: it is missed by {error:.0%}. "
                "Narrow the range, or set transmission by beta."
            )
