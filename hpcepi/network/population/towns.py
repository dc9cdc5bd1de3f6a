"""A whole town: its people, and their contacts in four layers."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import RandomState

from hpcepi.errors import InputError
from hpcepi.machine import check_memory
from hpcepi.network.building.records import Records
from hpcepi.network.graph import Network, decode_edges
from hpcepi.network.layers import Layers
from hpcepi.network.options import check_size
from hpcepi.network.origin import Origin
from hpcepi.network.population.homes import generation_gap, home_pairs, make_homes, quotas
from hpcepi.network.population.inputs import ADULT, ContactMatrix, Inputs, usual_community, usual_school, usual_work
from hpcepi.network.population.options import LAYERS
from hpcepi.network.population.venues import make_places, mix

LEAST_PEOPLE = 100
CLOSEST_FIRST = ("home", "school", "work", "community")  # a pair that is drawn in two layers stays in the first
PERSON_BYTES, CONTACT_BYTES = 250, 50
BLOCK = 2**15  # contacts
FORMAT = "a synthetic population"


class Town(NamedTuple):
    """A town's people and contacts. Each person's places are numbered from 1, with 0 for none."""

    ages: np.ndarray
    homes: np.ndarray
    schools: np.ndarray
    classes: np.ndarray
    workplaces: np.ndarray
    edges: np.ndarray
    layers: np.ndarray  # for each edge, a position in `LAYERS`
    matrices: dict[str, ContactMatrix]  # those that were given, and the defaults for the other layers

    def labels(self) -> list[str]:
        return list(map(str, range(1, len(self.ages) + 1)))

    def places(self) -> dict[str, np.ndarray]:
        """Return each person's places, under the names that they have as attributes."""
        return {"household": self.homes, "school": self.schools, "class": self.classes, "workplace": self.workplaces}

    def attributes(self) -> dict[str, list[str]]:
        places = {name: _as_texts(numbers, zero="") for name, numbers in self.places().items()}
        return {"age": _as_texts(self.ages, zero="0"), **places}

    def records(self) -> Records:
        return Records(
            FORMAT, self.labels(), self.edges, layers=self.layers, layer_names=LAYERS, attributes=self.attributes()
        )

    def network(self) -> Network:
        """Return the network that its records would be merged into. They are already sorted and distinct."""
        attributes = {name: tuple(texts) for name, texts in self.attributes().items()}
        origin = Origin(format=FORMAT, records=len(self.edges), notes=(), own_attributes=tuple(attributes))
        layers = Layers(LAYERS, np.arange(len(self.edges), dtype=np.int32), self.layers, None)
        return Network(tuple(self.labels()), self.edges, False, None, attributes, _origin=origin, _layers=layers)


def _as_texts(numbers: np.ndarray, zero: str) -> list[str]:
    """Write whole numbers as text. Equal numbers share one string, which saves memory."""
    texts: list[str] = np.array([zero, *map(str, range(1, int(numbers.max()) + 1))], object)[numbers].tolist()
    return texts


def make_town(size: int, inputs: Inputs, seed: int) -> Town:
    """Draw a town. Each part has a separate random stream, so a new matrix for one layer leaves the people alone."""
    if size < LEAST_PEOPLE:
        raise InputError(f"A town needs at least {LEAST_PEOPLE} people.")
    check_size(size)
    if not quotas(size, inputs.ages)[ADULT:].any():
        raise InputError(f"--ages has nobody of {ADULT} or over, and every home needs an adult.")
    at_home, out, *streams = (RandomState([*divmod(seed, 2**32), part]) for part in range(5))
    sizes, ages = make_homes(size, inputs.ages, inputs.households, generation_gap(inputs.matrices.get("home")), at_home)
    schools, classes, workplaces = make_places(ages, inputs, out)
    matrices = {
        "school": usual_school(ages, classes >= 0, (schools >= 0) & (classes < 0)),
        "work": usual_work(ages, workplaces >= 0),
        "community": usual_community(ages),
    } | inputs.matrices
    contacts = int(sum(matrices[name].reciprocal(ages).sum() for name in CLOSEST_FIRST[1:]) + sizes @ (sizes - 1)) // 2
    check_size(size, contacts)
    check_memory(PERSON_BYTES * size + CONTACT_BYTES * contacts, f"A town of {size:,} people", "Make a smaller one.")

    drawn: list[Iterable[np.ndarray]] = [
        [home_pairs(sizes)],
        mix(matrices["school"], ages, schools, streams[0], classes),
        mix(matrices["work"], ages, workplaces, streams[1]),
        mix(matrices["community"], ages, np.zeros(size, np.int32), streams[2]),
    ]
    edges, layers = _merged(size, drawn)
    homes = np.repeat(np.arange(1, len(sizes) + 1, dtype=np.int32), sizes)
    return Town(ages, homes, schools + 1, classes + 1, workplaces + 1, edges, layers, matrices)


def _merged(size: int, drawn: Sequence[Iterable[np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """Return the sorted, distinct edges and their layers. They are handled in blocks that fit the processor's cache."""
    keys = np.concatenate([codes << 2 | closeness for closeness, layer in enumerate(drawn) for codes in layer])
    keys.sort()
    numbers = np.array([LAYERS.index(name) for name in CLOSEST_FIRST], np.uint8)
    edges, layers = np.empty((len(keys), 2), np.int32), np.empty(len(keys), np.uint8)
    filled, last = 0, -1
    for first in range(0, len(keys), BLOCK):
        block = keys[first : first + BLOCK]
        new = block[np.diff(block >> 2, prepend=last) > 0]
        edges[filled : filled + len(new)] = decode_edges(size, new >> 2)
        layers[filled : filled + len(new)] = numbers[new & 3]
        filled, last = filled + len(new), block[-1] >> 2
    return edges[:filled], layers[:filled]
