"""The time-stamped records behind a network's contacts."""

from typing import NamedTuple

import numpy as np


class Timeline(NamedTuple):
    """One entry for each record."""

    contacts: np.ndarray  # positions in the network's edges
    times: np.ndarray
    weights: np.ndarray | None
    layers: np.ndarray | None = None  # uint8: places among the names of the network's layers

    def taking(self, chosen: np.ndarray) -> "Timeline":
        weights, layers = (None if own is None else own[chosen] for own in (self.weights, self.layers))
        return Timeline(self.contacts[chosen], self.times[chosen], weights, layers)

    def renumbered(self, places: np.ndarray) -> "Timeline":
        """Given each contact's new position, or −1 if it is dropped."""
        moved = self._replace(contacts=places.astype(np.int32)[self.contacts])
        return moved if places.min(initial=0) >= 0 else moved.taking(moved.contacts >= 0)

    def in_order(self) -> "Timeline":
        """By contact, time, layer and weight, so that nothing is left of the order of the file."""
        order = np.arange(len(self.times)) if self.weights is None else np.argsort(self.weights)
        order = order if self.layers is None else order[np.argsort(self.layers[order], kind="stable")]
        order = order[np.argsort(self.times[order], kind="stable")]
        # A sort of values is several times as quick as a stable argsort.
        keys = self.contacts[order].astype(np.int64) << 32
        keys |= np.arange(len(order))
        keys.sort()
        return self.taking(order[keys & 0xFFFFFFFF])

    def listed_once(self, reversed_: np.ndarray) -> "Timeline":
        """Half of the records, if every one is there once each way. `reversed_` tells the two ways apart."""
        if 2 * reversed_.sum() != len(reversed_):
            return self
        one, other = self.taking(reversed_).in_order(), self.taking(~reversed_).in_order()
        same = all(a is None or np.array_equal(a, b) for a, b in zip(one, other, strict=True))  # type: ignore[arg-type]
        return one if same else self
