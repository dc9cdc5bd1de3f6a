"""Networks that need no file, named as in `karate` or `lattice:6x6`. People are numbered from 1."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from hpcepi.errors import InputError
from hpcepi.network.building.records import Records
from hpcepi.network.communities import PEOPLE, draw_communities
from hpcepi.network.options import Reading, check_size
from hpcepi.network.population.inputs import Inputs
from hpcepi.network.population.towns import make_town
from hpcepi.network.readers.formats.graphs import read_networkx

Shape = tuple[int, Any]  # the number of people, and pairs counted from 0


def _lattice(rows: int, columns: int) -> Shape:
    check_size(rows * columns)
    grid = np.arange(rows * columns).reshape(rows, columns)
    ends = [np.append(grid[:, :-1], grid[:-1]), np.append(grid[:, 1:], grid[1:])]
    return grid.size, np.stack(ends, axis=1)


def _two_lattices(first: int, second: int) -> Shape:
    """Make two square lattices, with a bridge between their first people and another between their second."""
    if min(first, second) < 2:
        raise InputError("Each of the two lattices needs a side of at least 2.")
    (size, one), (more, other) = _lattice(first, first), _lattice(second, second)
    return size + more, np.concatenate([one, other + size, [(0, size), (1, size + 1)]])


def _star(people: int) -> Shape:
    check_size(people)
    return people, np.stack([np.zeros(people - 1, int), np.arange(1, people)], axis=1)


def _complete(people: int) -> Shape:
    check_size(people, people * (people - 1) // 2)
    return people, np.stack(np.triu_indices(people, 1), axis=1)


def _petersen() -> Shape:
    return 10, [pair for i in range(5) for pair in ((i, (i + 1) % 5), (i, i + 5), (i + 5, (i + 2) % 5 + 5))]


SHAPES: dict[str, tuple[str, Callable[..., Shape]]] = {
    "paw": ("", lambda: (4, [(0, 1), (0, 2), (1, 2), (0, 3)])),
    "petersen": ("", _petersen),
    "path": (":N", lambda people: _lattice(1, people)),
    "star": (":N", _star),
    "complete": (":N", _complete),
    "lattice": (":RxC", _lattice),
    "two-lattices": (":A,B", _two_lattices),
}
RANDOM = ("planted-partition", "salathe-jones")  # as built-in networks, each is one fixed draw
USAGE = ", ".join(["karate", *(name + arguments for name, (arguments, _) in SHAPES.items()), *RANDOM, "town:N"])


def is_builtin(text: str) -> bool:
    return text == "karate" or text.partition(":")[0] in (*SHAPES, *RANDOM, "town")


def read_builtin(text: str, reading: Reading) -> Records:
    if text == "karate":  # Zachary (1977), with the labels 0 to 33 that networkx gives it
        import networkx as nx

        return read_networkx(nx.karate_club_graph(), reading, "built in")
    if reading.weight is not None:
        raise InputError("This built-in network has no weights. Drop --weight.")
    name = text.partition(":")[0]
    if name == "town":
        if not (match := re.fullmatch(r"town:(\d{1,18})", text)):
            raise InputError("Write this built-in network as town:N, such as town:20000.")
        return make_town(int(match[1]), Inputs(), seed=0).records()
    people = PEOPLE
    pairs = draw_communities(text, np.random.RandomState(0))
    if pairs is None:
        arguments = SHAPES[name][0] if name in SHAPES else ""
        match = re.fullmatch(name + re.sub("[A-Z]", r"([1-9]\\d{0,17})", arguments), text)
        if match is None:
            raise InputError(f"Write this built-in network as {name}{arguments}, with any sizes from 1 up.")
        people, pairs = SHAPES[name][1](*map(int, match.groups()))
    return Records("built in", [str(i + 1) for i in range(people)], np.array(pairs, np.int64).reshape(-1, 2))
