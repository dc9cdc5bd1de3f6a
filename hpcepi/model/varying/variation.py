"""Draws of the parameters, in the form that the engine of events takes them.

A draw is a place in each parameter's table of values. The plan also has those values as the engine needs them, and
the *targets* to which they go, so nothing is parsed or solved here.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.lib.recfunctions import unstructured_to_structured

from hpcepi.model import draws
from hpcepi.model.draws.events import CERTAIN, DRAWN, LENGTH, OUTSIDE_LAYER, RULE_DEFAULTS, EventModel, Varied
from hpcepi.model.r0.interpolation import R0Table

SURE_HAZARD = 745.0  # of a β of 1
RULE_FIELDS = list(RULE_DEFAULTS)


class Goes(IntEnum):
    """Where a target's values go."""

    NOWHERE = 0  # but into the level
    TO_MODEL = 1  # a field of `DRAWN`
    TO_LAYER = 2
    TO_LENGTH = 3  # the parts of a law add up to a row of the bank
    TO_DELAYS = 4  # and here to one of the tables of delays
    TO_RULE = 5
    TO_CONFINEMENT = 6


class Target(NamedTuple):
    parameter: int
    goes: int
    scenario: int = 0
    row: int = 0
    column: int = 0


class Variation:
    def __init__(self, tables: dict[str, np.ndarray], names: list[str], seed: int) -> None:
        self.names, self._tables = names, tables
        self.tables = [tables[f"values_{i}"] for i in range(len(names))]
        self._targets = [Target(*row) for row in tables["targets"].tolist()]
        self._bank = unstructured_to_structured(np.array(tables["bank"], float), LENGTH)
        self._delays = np.array(tables["delays"], np.int64), np.array(tables["delay_hazards"], float)
        shared = ["" if is_joint else name for name, is_joint in zip(names, tables["joint"], strict=True)]
        self._keys = draws.mix(draws.person_keys(shared, seed) ^ draws.MIXERS[1] ^ draws.GOLDEN)
        self._levels = None
        if "r0_logs" in tables:
            self._levels = R0Table(*(tables[f"r0_{name}"] for name in R0Table._fields)).interpolation()

    @property
    def weighs_layers(self) -> bool:
        return any(target.goes == Goes.TO_LAYER for target in self._targets)

    def of_samples(self, samples: range) -> np.ndarray:
        """Independent draws, as (sample, parameter)."""
        bits = draws.random_bits(self._keys[:, None], np.arange(samples.start, samples.stop)).T
        return self.at_shares((bits >> 11) * 2.0**-53)

    def at_shares(self, shares: np.ndarray) -> np.ndarray:
        """The draws at these quantiles."""
        sizes = np.array(list(map(len, self.tables)))
        return np.asarray(np.minimum((shares * sizes).astype(np.int64), sizes - 1))

    def values(self, drawn: np.ndarray) -> np.ndarray:
        return np.column_stack([table[places] for table, places in zip(self.tables, drawn.T, strict=True)])

    def _multiples(self, drawn: np.ndarray) -> np.ndarray:
        """Of the rates that the plan has. Single precision hides the last bits, which differ between machines."""
        values, planned = self.values(drawn), float(self._tables["level"])
        if self._levels:
            r0s = values[:, self.names.index("r0")] if "r0" in self.names else self._tables["r0_r0s"].repeat(len(drawn))
            levels = self._levels(r0s, values)
        elif "beta" in self.names:
            with np.errstate(divide="ignore"):
                levels = np.minimum(-np.log1p(-values[:, self.names.index("beta")]), SURE_HAZARD) / math.log(2)
        else:
            return np.ones(len(drawn))
        return np.asarray((levels / planned).astype(np.float32), float)

    def varied(self, drawn: np.ndarray, model: EventModel, scenario: int, confined_factors: np.ndarray) -> Varied:
        """What does not vary has one row."""
        history, count = model.history, len(drawn)
        numbers, names = np.zeros(count, DRAWN), DRAWN.names or ()
        for name in set(names) & set(history._fields):
            numbers[name] = getattr(history, name)
        numbers["reporting"], numbers["multiple"] = self._tables.get("reporting", CERTAIN), self._multiples(drawn)
        own = [target for target in self._targets if target.goes < Goes.TO_RULE or target.scenario == scenario]

        def repeated(table: np.ndarray, goes: Goes) -> np.ndarray:
            return np.repeat(table[None], count if any(target.goes == goes for target in own) else 1, axis=0)

        layers, lengths = repeated(np.ones(OUTSIDE_LAYER), Goes.TO_LAYER), repeated(history.lengths, Goes.TO_LENGTH)
        rules, confined = repeated(model.policy.rules, Goes.TO_RULE), repeated(confined_factors, Goes.TO_CONFINEMENT)
        from_bank, delays = dict[int, np.ndarray](), np.zeros(count, np.int64)
        for parameter, goes, _, row, column in own:
            values = self._tables[f"converted_{parameter}"][drawn[:, parameter]]
            if goes == Goes.TO_MODEL:
                numbers[names[column]] = values
            elif goes == Goes.TO_LAYER:
                layers[:, column] = values
            elif goes == Goes.TO_LENGTH:
                from_bank[row] = from_bank.get(row, 0) + values.astype(np.int64)
            elif goes == Goes.TO_DELAYS:
                delays += values.astype(np.int64)
            elif goes == Goes.TO_RULE:
                rules[RULE_FIELDS[column]][:, row] = values
            elif goes == Goes.TO_CONFINEMENT:
                is_spared = int(model.policy.confinements[row, 2]) >> np.arange(OUTSIDE_LAYER + 1) & 1
                confined[:, row, :, column, 1] = np.where(is_spared, 1, values[:, None])
        for row, places in from_bank.items():
            lengths[:, row] = self._bank[places]
        numbers["first_delay"], numbers["stop_delay"] = self._tables["delay_starts"][[delays, delays + 1]]
        return Varied(numbers, layers, lengths, rules, confined, *self._delays)


class Varying:
    """What varies in one scenario. No two are alike."""

    def __init__(self, variation: Variation, scenario: int, ceilings: np.ndarray) -> None:
        """`ceilings` are as `Slots` has them under a law."""
        self.variation, self.scenario, self.ceilings = variation, scenario, ceilings
