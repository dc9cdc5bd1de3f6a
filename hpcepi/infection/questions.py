"""What is asked of an outbreak: where it starts, and which goals are timed. Sampling and the exact chain share this."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from hpcepi.checks import at_most_one, numbers_of, probability
from hpcepi.errors import InputError
from hpcepi.network.graph import Network
from hpcepi.network.people import find_people, named
from hpcepi.store.schema import label_array


@dataclass(frozen=True)
class Questions:
    sources: Any = None
    infected: Any = None
    targets: Any = None
    first_target: bool = False
    fractions: Any = None
    matrix: bool = True

    def parameters(self, network: Network) -> dict[str, Any]:
        at_most_one(sources=self.sources, infected=self.infected)
        if self.first_target and self.targets is None:
            raise InputError("--first-target needs --targets.")
        people = {name: named(network, f"--{name}", getattr(self, name)) for name in ("sources", "infected", "targets")}
        fractions = numbers_of("--fractions", self.fractions, probability)
        return people | {"first_target": bool(self.first_target), "fractions": fractions, "matrix": bool(self.matrix)}


class Asked:
    """A plan's questions, in terms of positions in its network."""

    def __init__(self, network: Network, parameters: dict[str, Any]) -> None:
        def people(name: str) -> np.ndarray:
            return find_people(network, f"--{name}", parameters[name]) if parameters[name] else np.zeros(0, np.int64)

        self.network, self.matrix = network, parameters["matrix"]
        self.infected = people("infected")
        self.targets = people("targets")
        self.fractions = parameters["fractions"] or []
        # An outbreak from a set is one row of the results, and its first person stands for it here.
        self.sources = np.concatenate([self.infected[:1], people("sources")])
        self.sources = self.sources if len(self.sources) else np.arange(len(network))
        self.targets_needed = min(len(self.targets), 1) if parameters["first_target"] else len(self.targets)
        # The decimal that was written: in floating point, 0.07 of 100 people would round up to 8.
        self.people_needed = [math.ceil(Fraction(repr(fraction)) * len(network)) for fraction in self.fractions]

    @property
    def goals(self) -> int:
        """How many goals are timed: the targets, if there are any, and then each fraction."""
        return bool(self.targets_needed) + len(self.fractions)

    def coordinates(self, with_targets: bool) -> dict[str, np.ndarray]:
        labels = label_array(self.network.labels)
        sources = label_array([",".join(labels[self.infected])]) if len(self.infected) else labels[self.sources]
        coordinates = {"source": sources} | ({"target": labels} if with_targets else {})
        return coordinates | ({"fraction": np.array(self.fractions)} if self.fractions else {})
