"""A network cut between its components, into *parts* that no outbreak can leave."""

import numpy as np
from scipy.sparse import csgraph

from hpcepi.compute.arrays import stable_order
from hpcepi.model.draws import Links

FEWEST_TO_CUT = 1024  # people


def component_sizes(links: Links) -> tuple[np.ndarray, np.ndarray]:
    """Return each person's connected component, ignoring directions, and each component's size."""
    components = csgraph.connected_components(links.matrix(), directed=False)[1]
    return components, np.bincount(components)


def mean_component(links: Links) -> float:
    """Return the mean size of the component that a random person is in."""
    return float(np.square(component_sizes(links)[1], dtype=float).sum() / links.people)


def is_scattered(links: Links) -> bool:
    """Return whether the network is in so many pieces that it pays to solve each part alone."""
    return links.people > FEWEST_TO_CUT and mean_component(links) <= links.people / 2


class Parts:
    """A partition in which each component of over `small` people is a part, and the rest share parts of that size."""

    def __init__(self, links: Links, small: int) -> None:
        self._whole = links
        components, sizes = component_sizes(links)
        packed = (np.cumsum(np.where(sizes <= small, sizes, 0)) - 1) // small
        names = np.where(sizes <= small, packed, links.people + np.arange(len(sizes)))
        self.component_size = sizes[components]  # of each person
        self.of_person = np.unique(names, return_inverse=True)[1][components]
        self.sizes = np.bincount(self.of_person)
        self._people = np.split(stable_order(self.of_person), np.cumsum(self.sizes)[:-1])
        of_link = self.of_person[links.tails]
        self._links = np.split(stable_order(of_link), np.cumsum(np.bincount(of_link, minlength=len(self.sizes)))[:-1])
        self.places = np.empty(links.people, np.int32)  # of each person, within their part
        for people in self._people:
            self.places[people] = np.arange(len(people))

    def people(self, part: int) -> np.ndarray:
        return self._people[part]

    def links(self, part: int) -> Links:
        whole = self._whole
        return whole if len(self.sizes) == 1 else whole.chosen(self._people[part], self.places, self._links[part])
