"""The time-stamped records behind a network's contacts."""

from typing import NamedTuple

import numpy as np


class Timeline(NamedTuple):
    """The time-stamped records of a network. Each array has one entry for each record."""

    contacts: np.ndarray  # positions in the network's edges
    times: np.ndarray
    weights: np.ndarray | None
    layers: np.ndarray | None = None  # uint8: positions among the names of the network's layers

    def taking(self, chosen: np.ndarray) -> "Timeline":
        """Return the records that these positions, or this mask, select."""
        weights, layers = (None if column is None else column[chosen] for column in (self.weights, self.layers))
        return Timeline(self.contacts[chosen], self.times[chosen], weights, layers)

    def renumbered(self, positions: np.ndarray) -> "Timeline":
        """Return the records with each contact moved to its new position, or dropped if that is −1."""
        moved = self._replace(contacts=positions.astype(np.int32)[self.contacts])
        return moved if positions.min(initial=0) >= 0 else moved.taking(moved.contacts >= 0)

    def in_order(self) -> "Timeline":
        """Sort the records by contact, time, layer and weight, so that the order of the file has no effect."""
        order = np.arange(len(self.times)) if self.weights is None else np.argsort(self.weights)
        order = order if self.layers is None else order[np.argsort(self.layers[order], kind="stable")]
        order = order[np.argsort(self.times[order], kind="stable")]
        # A sort of values is several times as quick as a stable argsort.
        keys = self.contacts[order].astype(np.int64) << 32
        keys |= np.arange(len(order))
        keys.sort()
        return self.taking(order[keys & 0xFFFFFFFF])

    def listed_once(self, reversed_: np.ndarray) -> "Timeline":
        """Keep half of the records if each is listed once each way. `reversed_` tells the two ways apart."""
        if 2 * reversed_.sum() != len(reversed_):
            return self
        one, other = self.taking(reversed_).in_order(), self.taking(~reversed_).in_order()
        same = all(a is None or np.array_equal(a, b) for a, b in zip(one, other, strict=True))  # type: ignore[arg-type]
        return one if same else self
