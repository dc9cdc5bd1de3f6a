"""Where an outbreak starts, and which goals are timed. Sampling and the exact chain share this."""

import math
from fractions import Fraction

import numpy as np

from hpcepi.model.options import Questions
from hpcepi.network.graph import Network
from hpcepi.network.people import find_people
from hpcepi.store.schema import label_array


class Seeding:
    """The first cases and the goals, in terms of positions in a network."""

    def __init__(self, network: Network, questions: Questions) -> None:
        self.network, self.matrix = network, questions.matrix
        self.infected = find_people(network, questions.infected)
        self.targets = find_people(network, questions.targets)
        self.fractions = questions.fractions or ()
        # An outbreak from a set is one row of the results, and its first person stands for it here.
        self.sources = np.concatenate([self.infected[:1], find_people(network, questions.sources)])
        self.sources = self.sources if len(self.sources) else np.arange(len(network))
        self.targets_needed = min(len(self.targets), 1) if questions.first_target else len(self.targets)
        # Use the decimal that was written. In floating point, 0.07 of 100 people would round up to 8.
        self.people_needed = [math.ceil(Fraction(repr(fraction)) * len(network)) for fraction in self.fractions]

    @property
    def goals(self) -> int:
        """Return how many goals are timed: the targets, if there are any, and then each fraction."""
        return len(self.fractions) + (1 if self.targets_needed else 0)

    def coordinates(self, with_targets: bool) -> dict[str, np.ndarray]:
        labels = label_array(self.network.labels)
        sources = label_array([",".join(labels[self.infected])]) if len(self.infected) else labels[self.sources]
        coordinates = {"source": sources} | ({"target": labels} if with_targets else {})
        return coordinates | ({"fraction": np.array(self.fractions)} if self.fractions else {})
