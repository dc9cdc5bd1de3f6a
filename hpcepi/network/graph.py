"""The static contact network that every analysis takes."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csgraph, csr_array

from hpcepi.network.building.weights import PossibleWeight
from hpcepi.network.layers import Layers, factors_by_layer
from hpcepi.network.origin import Origin
from hpcepi.network.timeline import Timeline
from hpcepi.notices import counted


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """People and their contacts, in an order that does not depend on the file they came from.

    Get one from `read_network` or `as_network`.

    Attributes
    ----------
    labels : tuple of str
        The people, sorted (by value when all are integers).
    edges : ndarray of shape (contacts, 2)
        Positions in `labels`, sorted, without loops or repeats. If undirected, the smaller comes first.
    directed : bool
    weights : ndarray or None
        Each contact's positive weight, if weights were asked for, or if layers give it any.
    attributes : dict
        The roster's columns and the attributes that came with the contacts, each as one text for each person.
    """

    labels: tuple[str, ...]
    edges: np.ndarray
    directed: bool = False
    weights: np.ndarray | None = None
    attributes: dict[str, tuple[str, ...]] = field(default_factory=dict)
    # These are for the package itself, and are no part of the public interface.
    _chances: np.ndarray | None = None  # the records merged as independent chances, if none was above 1
    _origin: Origin = field(default_factory=Origin)
    _timeline: Timeline | str | None = None  # the time-stamped records, or why they cannot be used
    _possible_weights: tuple[PossibleWeight, ...] = ()  # columns that may be weights, if no option has settled it
    _roster_only: frozenset[str] = frozenset()  # the labels of those whom only a roster names
    _layers: Layers | None = None  # the weights, if there are any, are the totals over the layers

    def __len__(self) -> int:
        return len(self.labels)

    def __repr__(self) -> str:
        kind = "directed" if self.directed else "undirected"
        return (
            f"<Network of {counted(len(self), 'person', 'people')} and {counted(len(self.edges), kind + ' contact')}>"
        )

    def adjacency(self) -> csr_array:
        """Return the sparse matrix whose entry (i, j) is the weight, or 1, of the contact from i to j."""
        values = np.ones(len(self.edges)) if self.weights is None else self.weights
        matrix = csr_array((values, tuple(self.edges.T)), shape=(len(self), len(self)))
        return matrix if self.directed else matrix + matrix.T

    def summary(self) -> dict[str, Any]:
        """Return the network's counts, and what was understood, merged and dropped in reading it."""
        sizes = np.bincount(self._components)
        return {
            "nodes": len(self),
            "edges": len(self.edges),
            "directed": self.directed,
            "weighted": self.weights is not None,
            "components": len(sizes),
            "largest_component": int(sizes.max()),
            "isolated": int((sizes == 1).sum()),
            **({"layers": self._layers.sizes()} if self._layers else {}),
            **self._origin.stored(),
        }

    @cached_property
    def _components(self) -> np.ndarray:
        return components(len(self), self.edges)


def components(people: int, edges: np.ndarray, strong: bool = False) -> np.ndarray:
    """Return a component number for each person. Directions are ignored unless `strong`."""
    matrix = csr_array((np.ones(len(edges), np.int8), tuple(edges.T)), shape=(people, people))
    return np.asarray(csgraph.connected_components(matrix, directed=strong, connection="strong")[1])


def component_members(network: Network) -> list[np.ndarray]:
    """List the people of each component of two or more. Directed components are strongly connected."""
    numbers = components(len(network), network.edges, strong=network.directed)
    people = np.flatnonzero(np.bincount(numbers)[numbers] > 1)
    return split_by(people, numbers[people])


def split_by(items: np.ndarray, groups: np.ndarray) -> list[np.ndarray]:
    """Split items into their groups, by rising group number. Items keep their order; empty groups are left out."""
    order = np.argsort(groups, kind="stable")
    return np.split(items[order], np.flatnonzero(np.diff(groups[order])) + 1) if len(order) else []


def label_order(labels: list[str]) -> list[int]:
    """Return the positions of `labels` in sorted order: by value when all are integers, and else as text."""
    order = sorted(range(len(labels)), key=labels.__getitem__)
    if all(len(label) < 40 and label.isascii() and label.removeprefix("-").isdigit() for label in labels):
        order.sort(key=[int(label) for label in labels].__getitem__)
    return order


def edge_codes(people: int, edges: np.ndarray, directed: bool) -> np.ndarray:
    """Encode each edge as one integer, so that edges can be sorted and compared."""
    tails, heads = edges.T if directed else (np.minimum(*edges.T), np.maximum(*edges.T))
    return np.asarray(tails.astype(np.int64) * people + heads)


def decode_edges(people: int, codes: np.ndarray) -> np.ndarray:
    """Return the edges that `edge_codes` encoded."""
    return np.stack(np.divmod(codes, people), axis=1).astype(np.int32)


def subnetwork(network: Network, kept: np.ndarray) -> Network:
    """Return the network among the people for whom `kept` is true."""
    members = np.flatnonzero(kept)
    members = members[label_order([network.labels[i] for i in members])]
    positions = np.empty(len(network), np.int64)
    positions[members] = np.arange(len(members))
    inside = np.flatnonzero(kept[network.edges].all(axis=1))
    codes = edge_codes(len(members), positions[network.edges[inside]], network.directed)
    order = np.argsort(codes)
    weights, chances = (a if a is None else a[inside[order]] for a in (network.weights, network._chances))
    labels = tuple(network.labels[i] for i in members)
    attributes = {name: tuple(texts[i] for i in members) for name, texts in network.attributes.items()}
    edges = decode_edges(len(members), codes[order])
    timeline, moved = network._timeline, np.full(len(network.edges), -1, np.int32)
    moved[inside[order]] = np.arange(len(order))
    return replace(
        network,
        labels=labels,
        edges=edges,
        weights=weights,
        attributes=attributes,
        _chances=chances,
        _timeline=timeline.renumbered(moved) if isinstance(timeline, Timeline) else timeline,
        _layers=network._layers.renumbered(moved) if network._layers else None,
    )


def exposures_of(network: Network) -> Layers | None:
    """Return the network's exposures, which are its records if it has time stamps, or None if it has no layers."""
    layers, timeline = network._layers, network._timeline
    if layers is None or not isinstance(timeline, Timeline):
        return layers
    assert timeline.layers is not None
    return Layers(layers.names, timeline.contacts, timeline.layers, timeline.weights)


def weighted_by_layer(network: Network, given: Mapping[str, float]) -> Network:
    """Return the network with the exposures in the named layers multiplied by these factors."""
    if not given:
        return network
    factors, layers, timeline = factors_by_layer(network._layers, given), network._layers, network._timeline
    assert layers

    def weighed(numbers: np.ndarray | None, weights: np.ndarray | None) -> np.ndarray:
        return np.asarray(factors[numbers] * (1 if weights is None else weights))

    layers = layers._replace(weights=weighed(layers.numbers, layers.weights))
    if isinstance(timeline, Timeline):
        timeline = timeline._replace(weights=weighed(timeline.layers, timeline.weights))
    return replace(network, weights=layers.totals(), _chances=None, _layers=layers, _timeline=timeline)


def observed_people(network: Network) -> np.ndarray:
    """Return the positions of everyone but those whom only a roster names, whose contacts are not known."""
    return np.flatnonzero([label not in network._roster_only for label in network.labels])


def largest_component(network: Network) -> Network:
    """Return the largest component, ignoring directions. A tie goes to the one with the first label."""
    sizes = np.bincount(network._components)[network._components]
    cut = subnetwork(network, network._components == network._components[np.argmax(sizes)])
    return replace(cut, _origin=replace(network._origin, people_cut=len(network) - len(cut)))


def fingerprint(network: Network) -> str:
    """Return a hash that is equal for equal networks, whatever file they were read from."""
    digest = hashlib.sha256(json.dumps([network.directed, network.labels, sorted(network.attributes.items())]).encode())
    arrays = [(network.edges, "<i4"), (network.weights, "<f8"), (network._chances, "<f8")]
    if isinstance(timeline := network._timeline, Timeline):
        arrays += [(timeline.contacts, "<i4"), (timeline.times, "<f8"), (timeline.weights, "<f8")]
    if layers := exposures_of(network):
        digest.update(json.dumps(layers.names).encode())
        arrays += [(layers.contacts, "<i4"), (layers.numbers, "u1"), (layers.weights, "<f8")]
    for array, dtype in arrays:
        if array is not None:
            digest.update(np.ascontiguousarray(array, dtype).tobytes())
    return digest.hexdigest()


def paired_share(network: Network, sources: np.ndarray) -> float:
    """Return the share of the pairs of a source and a person that lie in one component, ignoring directions."""
    return float(np.bincount(network._components)[network._components[sources]].mean() / len(network))


def distinct_share(network: Network) -> float:
    """Return the number of different sets of contacts, as a share of the people.

    People who have the same contacts have the same exact results.
    """
    marks = network.adjacency() @ np.random.default_rng(0).random(len(network))
    return len(np.unique(marks)) / len(network)


def unrepeated_share(network: Network) -> float:
    """Return the share of people who are left if components of equal size are counted only once.

    Two components are of equal size if they have as many people and as many contacts.
    """
    sizes = np.bincount(network._components)
    contacts = np.bincount(network._components[network.edges[:, 0]], minlength=len(sizes))
    return float(np.unique(np.stack([sizes, contacts]), axis=1)[0].sum() / len(network))
