"""Summaries of where the cases lie in the network, for data that name them."""

import numpy as np

from hpcepi.analyses.fit.observations.measuring import UNSEEN, ObservedCases, count_contacts
from hpcepi.compute.arrays import stable_order
from hpcepi.network.graph import Network

KINDS = (
    "contacts between a case and someone else",
    "contacts between two cases",
    "contacts between two cases with close onsets",
)


class ContactSummaries:
    """The contacts of the cases in each layer. A pair counts once in a layer, however often it met."""

    def __init__(self, network: Network, window: int = 1, near: int = 0) -> None:
        """Only onsets in the first `window` intervals count. With `near`, so does how close two onsets are."""
        self.window, self.near, self._people = window, near, len(network)
        self._units = np.array([1, 2, 2 * near] if near else [1, 2])  # a contact of two cases is met from both ends
        ends, layer_numbers, self._layer_words = network.edges, np.zeros(1, np.uint8), [""]
        if layers := network._layers:
            ends, layer_numbers = network.edges[layers.contacts], layers.numbers
            self._layer_words = [f", in {name}" for name in layers.names]
        layer_count = len(self._layer_words)
        groups = (ends.T.astype(np.int64) * layer_count + layer_numbers).ravel()  # by person, and then by layer
        self._starts = np.append(0, np.cumsum(np.bincount(groups, minlength=len(network) * layer_count)))
        self._others = ends[:, ::-1].T.ravel()[stable_order(groups)].astype(np.uint32)

    @property
    def names(self) -> list[str]:
        return [kind + layer for layer in self._layer_words for kind in KINDS[: len(self._units)]]

    @property
    def scales(self) -> np.ndarray:
        mean_degrees = np.diff(self._starts).reshape(self._people, -1).mean(axis=0)
        return np.asarray(mean_degrees.clip(1).repeat(len(self._units)) ** -0.5)

    def of(self, cases: ObservedCases) -> np.ndarray:
        """Return the summaries as (outbreak, summary). No person may be seen twice in an outbreak."""
        counts = np.zeros((len(cases.starts) - 1, len(self._layer_words), len(KINDS)), np.int64)
        onsets = np.full(self._people, UNSEEN, np.int32)
        cases = cases._replace(people=np.ascontiguousarray(cases.people))
        count_contacts(cases, self._starts, self._others, self.window, self.near, onsets, counts)
        return np.asarray(counts[..., : len(self._units)] / self._units).reshape(len(counts), -1)
