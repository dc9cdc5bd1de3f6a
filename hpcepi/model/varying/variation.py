"""Draws of the parameters that vary, in the form that the engine of events takes them.

A draw is a place in each parameter's table of values. The plan also holds those values as the engine needs them, and
says where each goes, so nothing is parsed or solved here.
"""

import math
from enum import IntEnum
from typing import Annotated, NamedTuple

import numpy as np

from hpcepi.model import draws
from hpcepi.model.draws.event_model import EventModel, ParameterDraws, isolation_factors
from hpcepi.model.draws.events import DURATION_COLUMNS, OUTSIDE_LAYER
from hpcepi.model.r0.interpolation import R0Table
from hpcepi.model.tables.durations import DelayTable
from hpcepi.store.tables import Floats, Int64s

SURE_HAZARD = 745.0  # of a β of 1


class ParameterTarget(IntEnum):
    """What the draws of a parameter are written into. Stored runs hold these numbers."""

    NONE = 0  # it only sets the level of transmission
    NUMBER = 1  # a field of the model's single numbers
    LAYER = 2  # the weight of a layer
    DURATION = 3  # one of the model's durations
    DELAYS = 4  # the choice of a table of delays
    RULE = 5  # a field of some rules


class ParameterTable(NamedTuple):
    """The values of one parameter that varies, and where they go."""

    values: Floats  # equally likely
    is_joint: bool  # whether they are a posterior's draws, which go with those of the other parameters that are
    is_time: bool
    target: ParameterTarget
    # Each value as the target takes it. Those of the parts of one distribution add up to the place of that choice of
    # them, among the `durations` or the `delays` of `VariationTables`.
    converted: Floats
    field: str = ""  # of the numbers, or of the rules
    row: int = 0  # the layer, or the duration
    rules: Int64s = np.zeros((0, 2), np.int64)  # the scenario and the place of each rule


class VariationTables(NamedTuple):
    parameters: list[ParameterTable]  # in the order of their names
    planned_level: float  # the level of transmission that the plan's rates are for
    durations: Annotated[np.ndarray, DURATION_COLUMNS]  # all that a draw can choose from
    delays: DelayTable  # likewise, end to end
    delay_starts: Int64s
    r0: R0Table | None = None  # if the level follows from an R0 that varies, or from others that bear on it


class Variation:
    """A source of draws of the parameters of one study."""

    def __init__(self, tables: VariationTables, names: list[str], seed: int) -> None:
        self.names, self._tables = names, tables
        self.tables = [parameter.values for parameter in tables.parameters]
        streams = ["" if table.is_joint else name for name, table in zip(names, tables.parameters, strict=True)]
        self._keys = draws.mix(draws.person_keys(streams, seed) ^ draws.MIXERS[1] ^ draws.GOLDEN)
        self._interpolated_levels = tables.r0.interpolation() if tables.r0 else None

    @property
    def weighs_layers(self) -> bool:
        return any(parameter.target == ParameterTarget.LAYER for parameter in self._tables.parameters)

    @property
    def time_names(self) -> list[str]:
        """The names of the parameters that are lengths of time."""
        return [name for name, table in zip(self.names, self._tables.parameters, strict=True) if table.is_time]

    def of_samples(self, samples: range) -> np.ndarray:
        """Return independent draws, as (sample, parameter)."""
        bits = draws.random_bits(self._keys[:, None], np.arange(samples.start, samples.stop)).T
        return self.at_shares((bits >> 11) * 2.0**-53)

    def at_shares(self, shares: np.ndarray) -> np.ndarray:
        """Return the draws at these quantiles of the priors."""
        sizes = np.array(list(map(len, self.tables)))
        return np.asarray(np.minimum((shares * sizes).astype(np.int64), sizes - 1))

    def values(self, drawn: np.ndarray) -> np.ndarray:
        return np.column_stack([table[places] for table, places in zip(self.tables, drawn.T, strict=True)])

    def _rate_multiples(self, drawn: np.ndarray) -> np.ndarray:
        """Return each draw's factor on the plan's rates. Single precision hides the bits that differ by machine."""
        values = self.values(drawn)
        by_name = dict(zip(self.names, values.T, strict=True))
        if self._tables.r0 and self._interpolated_levels:
            r0s = by_name["r0"] if "r0" in by_name else self._tables.r0.r0s.repeat(len(drawn))
            levels = self._interpolated_levels(r0s, values)
        elif "beta" in by_name:
            with np.errstate(divide="ignore"):
                levels = np.minimum(-np.log1p(-by_name["beta"]), SURE_HAZARD) / math.log(2)
        else:
            return np.ones(len(drawn))
        return np.asarray((levels / self._tables.planned_level).astype(np.float32), float)

    def varied(self, drawn: np.ndarray, model: EventModel, scenario: int) -> ParameterDraws:
        """Return what these draws put in place of the numbers of a scenario's model."""
        tables, count = self._tables, len(drawn)
        targets = {parameter.target for parameter in tables.parameters}

        def for_each_draw(table: np.ndarray, target: ParameterTarget) -> np.ndarray:
            return np.repeat(table[None], count if target in targets else 1, axis=0)

        numbers, layers = np.repeat(model.numbers, count), for_each_draw(np.ones(OUTSIDE_LAYER), ParameterTarget.LAYER)
        durations = for_each_draw(model.history.durations, ParameterTarget.DURATION)
        rules = for_each_draw(model.policy.rules, ParameterTarget.RULE)
        duration_choices, delay_choices = dict[int, np.ndarray](), np.zeros(count, np.int64)
        for parameter, places in zip(tables.parameters, drawn.T, strict=True):
            values = parameter.converted[places]
            match parameter.target:
                case ParameterTarget.NUMBER:
                    numbers[parameter.field] = values
                case ParameterTarget.LAYER:
                    layers[:, parameter.row] = values
                case ParameterTarget.DURATION:
                    duration_choices[parameter.row] = duration_choices.get(parameter.row, 0) + values.astype(np.int64)
                case ParameterTarget.DELAYS:
                    delay_choices += values.astype(np.int64)
                case ParameterTarget.RULE:
                    rules[parameter.field][:, parameter.rules[parameter.rules[:, 0] == scenario, 1]] = values[:, None]
        for row, choices in duration_choices.items():
            durations[:, row] = tables.durations[choices]
        numbers["rate_multiple"] = self._rate_multiples(drawn)
        numbers["first_delay"], numbers["stop_delay"] = tables.delay_starts[[delay_choices, delay_choices + 1]]
        isolation_varies = any(parameter.field in ("catching", "spreading") for parameter in tables.parameters)
        factors = isolation_factors(rules if isolation_varies else rules[:1])
        return ParameterDraws(numbers, layers, durations, rules, factors, *tables.delays)


class Varying:
    """What varies in one scenario. It compares by identity, so no two scenarios are taken to be the same."""

    def __init__(self, variation: Variation, scenario: int, ceilings: np.ndarray) -> None:
        """`ceilings` are as `Slots` has them under a distribution of delays."""
        self.variation, self.scenario, self.ceilings = variation, scenario, ceilings
