"""Random networks of six communities of forty, as Yilmaz et al. (2020) use them. Each returns its pairs.

They draw from `RandomState`, whose stream NumPy keeps fixed between versions.
"""

import numpy as np
from numpy.random import RandomState

from hpcepi.errors import InputError

GROUPS, SIZE = 6, 40
PEOPLE = GROUPS * SIZE
MODULARITY = 0.8


def planted_partition(random: RandomState) -> np.ndarray:
    pairs = np.stack(np.triu_indices(PEOPLE, 1), axis=1)
    return pairs[random.random_sample(len(pairs)) < np.where(pairs[:, 0] // SIZE == pairs[:, 1] // SIZE, 0.19, 0.001)]


def salathe_jones(random: RandomState, degree: int = 8) -> np.ndarray:
    """Draw small worlds with contacts between them, and rewire those until the communities are distinct."""
    if degree % 2 or not 2 <= degree <= 16:
        raise InputError(f"salathe-jones has the degree {degree}, but it must be even, from 2 to 16.")
    contacts = np.eye(PEOPLE, dtype=bool)  # the diagonal is set so that no self-loop is drawn

    def join(a: int, b: int, value: bool = True) -> None:
        contacts[a, b] = contacts[b, a] = value

    def stranger_in_community(person: int) -> int:
        first_member = person // SIZE * SIZE
        strangers = np.flatnonzero(~contacts[person, first_member : first_member + SIZE])
        return int(first_member + strangers[random.randint(len(strangers))])

    ring = [(a, a // SIZE * SIZE + (a + step) % SIZE) for a in range(PEOPLE) for step in range(1, degree // 2 + 1)]
    for a, b in ring:
        join(a, b)
    for i in np.flatnonzero(random.random_sample(len(ring)) < 0.1):
        join(ring[i][0], stranger_in_community(ring[i][0]))
        join(*ring[i], False)
    between: list[tuple[int, int]] = []
    while len(between) < PEOPLE:
        a, b = random.randint(PEOPLE, size=2).tolist()
        if a // SIZE != b // SIZE and not contacts[a, b]:
            join(a, b)
            between.append((a, b))
    total = len(ring) + PEOPLE
    ends = (contacts.sum(axis=1) - 1).reshape(GROUPS, SIZE).sum(axis=1)
    # The pairs came in random order, each with its ends in random order.
    while between and 1 - len(between) / total - ends @ ends / (2 * total) ** 2 < MODULARITY:
        a, b = between.pop()
        join(a, b, False)
        join(a, stranger_in_community(a))
        ends[a // SIZE] += 1
        ends[b // SIZE] -= 1
    return np.argwhere(np.triu(contacts, 1))


def draw_communities(name: str, random: RandomState) -> np.ndarray | None:
    """Draw the built-in network of this name, or return None if it is not a random one."""
    kind, _, degree = name.partition(":")
    if kind == "salathe-jones" and (degree.isdecimal() or name == kind):
        return salathe_jones(random, int(degree or 8))
    return planted_partition(random) if name == "planted-partition" else None
