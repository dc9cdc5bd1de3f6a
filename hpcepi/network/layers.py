"""Layers, such as home and school. A pair may meet in several, and their exposures add."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from hpcepi.errors import InputError

MOST_LAYERS = 32
NO_LAYERS = "none"  # the value of --layer that turns layers off


class Layers(NamedTuple):
    """A network's *exposures*, in the order of its contacts.

    An exposure is a contact in one layer or, if there are time stamps, a record.
    """

    names: tuple[str, ...]
    contacts: np.ndarray  # int32: positions in the network's edges
    numbers: np.ndarray  # uint8: positions among the names
    weights: np.ndarray | None  # None if all are 1

    def renumbered(self, positions: np.ndarray) -> "Layers":
        """Return the exposures with each contact moved to its new position, or dropped if that is −1."""
        contacts = positions.astype(np.int32)[self.contacts]
        kept = np.flatnonzero(contacts >= 0)
        kept = kept[np.argsort(contacts[kept], kind="stable")]
        weights = None if self.weights is None else self.weights[kept]
        return Layers(self.names, contacts[kept], self.numbers[kept], weights)

    def totals(self, factors: np.ndarray | None = None) -> np.ndarray:
        """Return each contact's weight: the sum of its exposures, each multiplied by its factor if given."""
        weights = self.weights if factors is None else factors if self.weights is None else self.weights * factors
        return np.bincount(self.contacts, weights).astype(float)

    def contact_weights(self) -> np.ndarray | None:
        """Return each contact's weight, or None if all are 1."""
        return None if self.weights is None and not self.overlap else self.totals()

    @property
    def overlap(self) -> bool:
        """Whether any contact has several exposures."""
        return bool((self.contacts[1:] == self.contacts[:-1]).any())

    def sizes(self) -> dict[str, int]:
        """Return the number of exposures in each layer."""
        return dict(zip(self.names, np.bincount(self.numbers, minlength=len(self.names)).tolist(), strict=True))


def named_layers(layers: Layers | None, names: Iterable[str], option: str) -> np.ndarray:
    """Return whether each layer is among these names, and refuse a name that is no layer's."""
    if layers is None:
        raise InputError(f"{option} needs layers, and the contacts have none. Name their column with --layer.")
    for name in names:
        if name not in layers.names:
            raise InputError(f"{option} names the layer {name!r}, but the layers are {', '.join(layers.names)}.")
    return np.isin(layers.names, list(names))


def factors_by_layer(layers: Layers | None, given: Mapping[str, float]) -> np.ndarray:
    """Return the factor that --layer-weight gives each layer, or 1 if it gives none."""
    named_layers(layers, given, "--layer-weight")
    assert layers
    return np.array([given.get(name, 1.0) for name in layers.names])
