"""One change of a scenario, and what all of a scenario's changes come to on a network."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from hpcepi.network.graph import Network, exposures_of
from hpcepi.network.people import find_people
from hpcepi.network.timeline import Timeline

EVERYONE = "everyone"
ALIKE = np.ones(1)
NOBODY = np.zeros(1, bool)

# Keys that hpcepi adds to a change.
VARIED = "varied"  # gives the `DrawnRange` of each number that `--vary` draws, by its rule (or "") and its key
REPLACES = "replaces"  # lists the baseline's actions that it replaces, each as its change's place and its key
SPARES_NAMED = "spares_named"  # marks a change that vaccinates or removes a named first case, who stays a case


class DrawnRange(NamedTuple):
    least: float
    greatest: float


def place_of(scenario: str, key: str) -> str:
    """Return the words with which a message names a key of a scenario."""
    return f"In the scenario {scenario!r}, {key}"


class Change(NamedTuple):
    """One change of a scenario, whose values have been checked. Each rule that it names is one of its *actions*."""

    network: Network
    scenario: str
    values: dict[str, Any]
    named: np.ndarray = NOBODY  # whether each person is a named first case, or one value for all
    stream: int = 0  # the place of a live action among those of its kind, which numbers its draws
    coverage_stream: int = 0  # of the draws of who takes part in it

    def place(self, key: str) -> str:
        return place_of(self.scenario, key)

    def people(self, key: str) -> np.ndarray:
        """Return whether a key names each person. A key that is left out names everyone."""
        given = self.values.get(key)
        if given is None or (given == [EVERYONE] and EVERYONE not in self.network.labels):
            return np.ones(len(self.network), bool)
        return np.isin(np.arange(len(self.network)), find_people(self.network, given, self.place(key)))

    def drawn_ranges(self, rule: str = "") -> dict[str, DrawnRange]:
        """Return the range of each key that `--vary` draws, inside this rule's braces or else outside any."""
        return {key: drawn for (inside, key), drawn in self.values.get(VARIED, {}).items() if inside == rule}

    def least_values(self) -> dict[str, Any]:
        return self.values | {key: drawn.least for key, drawn in self.drawn_ranges().items()}

    def greatest_values(self) -> dict[str, Any]:
        return self.values | {key: drawn.greatest for key, drawn in self.drawn_ranges().items()}


class Intervention(NamedTuple):
    """What a scenario does, in the one form that every engine is given."""

    susceptible: np.ndarray  # each person's chance of not being immune; 0 for someone who is removed
    longest: np.ndarray  # infectious period of each person
    factors: np.ndarray  # on the exposure of each contact, or one for all
    present: np.ndarray  # each person's chance of not being removed
    layer_factors: np.ndarray = ALIKE  # a further one on each exposure of a layered network, or one for all
    live: tuple[tuple[str, Change], ...] = ()  # the actions that must be followed as an outbreak goes on

    @classmethod
    def none(cls, network: Network) -> Self:
        return cls(np.ones(len(network)), np.full(len(network), math.inf), np.ones(1), np.ones(len(network)))

    def by_exposure(self, network: Network) -> np.ndarray:
        """Return the whole factor on each time-stamped record, or on each contact in each layer, or one for all."""
        timeline = network._timeline
        exposures = timeline if isinstance(timeline, Timeline) else network._layers
        factors = self.factors[exposures.contacts] if exposures and len(self.factors) > 1 else self.factors
        return np.asarray(factors * self.layer_factors)

    def by_contact(self, network: Network) -> np.ndarray:
        """Return the whole factor on the sum of each contact's exposures, or one for all."""
        layers = exposures_of(network)
        if layers is None or self.layer_factors is ALIKE:
            return self.factors
        return np.asarray(self.factors * (layers.totals(self.layer_factors) / layers.totals()))
