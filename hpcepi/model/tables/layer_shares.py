"""Attribute infections to layers, for the engines that draw once for each pair of people.

A pair's exposures at one moment are a *mix*. Each layer gets the case in proportion to its exposure there. The first
mixes are the pure ones, one for each layer, and any others follow.
"""

from typing import NamedTuple

import numpy as np

from hpcepi.model.scenarios.interventions import Intervention
from hpcepi.model.time.clock import stamps_of
from hpcepi.network.graph import Network, exposures_of
from hpcepi.network.timeline import Timeline
from hpcepi.store.tables import Bools, Floats

NONE = np.zeros(0, np.uint32)
NO_SHARES = np.zeros((0, 0))


class LayerTables(NamedTuple):
    """How one scenario's cases are shared among the layers."""

    shares: Floats  # (mix, layer)
    is_open: Bools  # whether infection can pass in each layer


class Mixes(NamedTuple):
    """An index from two people, and a time stamp if there are any, to their mix. All its arrays are uint32."""

    layers: int = 0
    directed: bool = False
    starts: np.ndarray = NONE  # of each person's contacts, among the network's edges
    heads: np.ndarray = NONE
    bounds: np.ndarray = NONE  # of each contact's moments; empty if it has only the one
    stamps: np.ndarray = NONE  # of each moment
    numbers: np.ndarray = NONE  # of each moment's mix


def _moments(network: Network, tick: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the first exposure of each moment of each pair, whether it mixes layers, and all the stamps."""
    exposures, timeline = exposures_of(network), network._timeline
    assert exposures
    is_first, stamps = np.diff(exposures.contacts, prepend=-1) != 0, NONE
    if isinstance(timeline, Timeline):
        stamps = stamps_of(timeline, tick)
        is_first[1:] |= stamps[1:] != stamps[:-1]
    firsts = np.flatnonzero(is_first)
    least, most = np.minimum.reduceat(exposures.numbers, firsts), np.maximum.reduceat(exposures.numbers, firsts)
    return firsts, least != most, stamps


def mixes_of(network: Network, tick: float) -> Mixes:
    exposures, (firsts, is_mixed, stamps) = exposures_of(network), _moments(network, tick)
    assert exposures
    numbers = exposures.numbers[firsts].astype(np.uint32)
    numbers[is_mixed] = len(exposures.names) + np.arange(is_mixed.sum())
    tails, heads = network.edges.T
    starts = np.searchsorted(tails, np.arange(len(network) + 1))
    bounds: np.ndarray = NONE
    if len(stamps):
        bounds, stamps = np.searchsorted(exposures.contacts[firsts], np.arange(len(heads) + 1)), stamps[firsts]
    arrays = (array.astype(np.uint32) for array in (starts, heads, bounds, stamps, numbers))
    return Mixes(len(exposures.names), network.directed, *arrays)


def layer_tables(network: Network, interventions: list[Intervention], tick: float) -> list[LayerTables]:
    """Return the tables of each scenario."""
    exposures, (firsts, is_mixed, _) = exposures_of(network), _moments(network, tick)
    assert exposures
    count, sizes, tables = len(exposures.names), np.diff(firsts, append=len(exposures.contacts)), []
    mixed, rows = np.flatnonzero(np.repeat(is_mixed, sizes)), np.repeat(np.arange(is_mixed.sum()), sizes[is_mixed])
    for intervention in interventions:
        weights = intervention.by_exposure(network) * (1 if exposures.weights is None else exposures.weights)
        weights = np.broadcast_to(weights, exposures.contacts.shape)
        amounts = np.zeros((is_mixed.sum(), count))
        np.add.at(amounts, (rows, exposures.numbers[mixed]), weights[mixed])
        totals = amounts.sum(axis=1, keepdims=True)
        shares = np.vstack([np.eye(count), amounts / np.where(totals, totals, 1)])
        tables.append(LayerTables(shares, is_open=np.bincount(exposures.numbers, weights, count) > 0))
    return tables
