"""Merging the contact records that a reader returns into a `Network`, or into one for each day."""

import shlex
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from hpcepi.choices import choice
from hpcepi.errors import InputError
from hpcepi.network.building.labels import doubtful_labels
from hpcepi.network.building.weights import PossibleWeight
from hpcepi.network.graph import Network, decode_edges, edge_codes, label_order, subnetwork, weighted_by_layer
from hpcepi.network.layers import MOST_LAYERS, Layers
from hpcepi.network.options import Reading, check_size
from hpcepi.network.origin import Origin
from hpcepi.network.readers.names import names_duration
from hpcepi.network.stamps import Stamps
from hpcepi.network.timeline import Timeline
from hpcepi.network.units import unit_seconds
from hpcepi.options.durations import UNITS

MOST_DAYS = 10_000


@dataclass
class Records:
    """What a reader returns: labels, and a pair of them for each record, with nothing merged or dropped yet."""

    format: str
    labels: list[str]
    pairs: np.ndarray  # (records, 2): positions in `labels`
    directed: bool = False  # what the format says
    weights: np.ndarray | None = None  # only if asked for
    stamps: Stamps | str | None = None  # or why they cannot be used, which matters only if they are followed
    weighs_spells: bool = False  # whether the weights are to be the spells' durations
    places: np.ndarray | None = None  # in two-mode data, whether each label is a place
    layers: np.ndarray | None = None  # uint8: each record's position in `layer_names`
    layer_names: tuple[str, ...] = ()
    attributes: dict[str, list[str]] = field(default_factory=dict)  # one text for each label
    flux: PossibleWeight | None = None  # what to take as passengers, if no weight was asked for
    possible_weights: list[PossibleWeight] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # what may well have been misread; each stops an analysis

    @property
    def is_edge_list(self) -> bool:
        return self.format.startswith("edge list")

    def taking(self, chosen: np.ndarray) -> "Records":
        """Return the records that these positions, or this mask, select."""
        return replace(
            self,
            pairs=self.pairs[chosen],
            weights=None if self.weights is None else self.weights[chosen],
            layers=None if self.layers is None else self.layers[chosen],
            stamps=self.stamps.taking(chosen) if isinstance(self.stamps, Stamps) else self.stamps,
        )

    def pair_text(self, record: int) -> str:
        """Name a record's two people for a message, as in `from 'a' to 'b'`."""
        tail, head = self.pairs[record]
        return f"from {self.labels[tail]!r} to {self.labels[head]!r}"

    def known_stamps(self) -> Stamps | None:
        """Return the stamps, if there are any, and refuse if they cannot be used."""
        if isinstance(self.stamps, str):
            raise InputError(self.stamps)
        return self.stamps

    def share_listed_both_ways(self) -> float:
        there = edge_codes(len(self.labels), self.pairs, directed=True)
        back = edge_codes(len(self.labels), self.pairs[:, ::-1], directed=True)
        return float(np.isin(there, back).mean()) if len(self.pairs) else 0

    def with_one_way(self, one_way: np.ndarray, directed: bool | None) -> "Records":
        """Make the records directed if the user, the format or any one-way record says so.

        The records that are not `one_way` are then listed both ways.
        """
        if not (self.directed or one_way.any() if directed is None else directed):
            return self
        both = self.taking(np.concatenate([np.arange(len(one_way)), np.flatnonzero(~one_way)]))
        both.pairs[len(one_way) :] = both.pairs[len(one_way) :, ::-1].copy()
        return replace(both, directed=True)

    def among(self, kept: np.ndarray) -> "Records":
        """Return the labels for which `kept` is true, with the records that join two of them."""
        remaining, members = self.taking(kept[self.pairs].all(axis=1)), np.flatnonzero(kept)
        return replace(
            remaining,
            labels=[self.labels[i] for i in members],
            pairs=(np.cumsum(kept) - 1)[remaining.pairs],
            places=None if self.places is None else self.places[members],
            attributes={name: [texts[i] for i in members] for name, texts in self.attributes.items()},
        )

    def without(self, nobody: Collection[str]) -> "Records":
        """Drop the labels that mean nobody and the records that have them, with a note of how many."""
        kept = np.array([label not in nobody for label in self.labels], bool)
        if kept.all():
            return self
        remaining = self.among(kept)
        note = f"{len(self.pairs) - len(remaining.pairs):,} records with a --missing label were dropped."
        return replace(remaining, notes=[*self.notes, note])


def unused_weight(name: str | int) -> str:
    """Return the note that a column or attribute may be a weight, and was not used."""
    shown = f"Column {name}" if isinstance(name, int) else repr(name)
    return f"{shown} may be a weight and was not used; --weight {shlex.quote(str(name))} uses it."


def checked_weights(values: np.ndarray, locate: Callable[[int], str]) -> np.ndarray:
    """Return the weights, unless one is not a number from 0 up. `locate` words where it is and what it was."""
    bad = np.flatnonzero(~(np.isfinite(values) & (values >= 0)))
    if len(bad):
        raise InputError(
            f"{locate(int(bad[0]))}, but a weight must be a number, 0 or more. Correct it, or use --unweighted."
        )
    return values


def build_network(records: Records, reading: Reading, origin: Origin, timed: bool = False) -> Network:
    """Merge the records into a network. If `timed`, it also keeps any time-stamped records."""
    people = len(records.labels)
    check_size(people, len(records.pairs))
    if not people:
        raise InputError("The network has no people. It needs at least one.")
    if len(set(records.labels)) < people:
        twin = Counter(records.labels).most_common(1)[0][0]
        raise InputError(f"Two people have the label {twin!r} when written as text. Rename one.")
    order = label_order(records.labels)
    pairs = np.argsort(order).astype(np.int32)[records.pairs]
    directed = records.directed if reading.directed is None else bool(reading.directed)
    weights = np.ones(len(pairs)) if reading.weight_by_records else records.weights

    loops = pairs[:, 0] == pairs[:, 1]
    zeros = np.zeros_like(loops) if weights is None else (weights == 0) & ~loops
    kept = ~(loops | zeros)
    pairs = pairs[kept]
    codes = edge_codes(people, pairs, directed)
    weights = None if weights is None else weights[kept]
    timeline = _timeline(records, reading, kept, codes, weights) if timed else None
    if isinstance(timeline, Timeline) and not directed:
        timeline = timeline.listed_once(pairs[:, 0] > pairs[:, 1])
    layers = _layers(records, reading, kept, pairs, codes, weights)
    codes, weights, chances = _merge(codes, pairs, weights, reading.weight_scale)
    if weights is not None and not (np.isfinite(weights) & (weights > 0)).all():
        raise InputError("Some weights are too large or too small to be represented. Change --weight-scale.")
    doubts = records.doubts + doubtful_labels(records.labels, reading)
    origin = replace(
        _with_times(origin, records.stamps, reading),
        format=records.format,
        records=len(records.pairs),
        repeats_merged=len(pairs) - len(layers.contacts if layers else codes),
        loops_dropped=int(loops.sum()),
        zeros_dropped=int(zeros.sum()),
        time_flattened=records.stamps is not None,
        notes=tuple(records.notes),
        doubts=tuple(doubts),
        own_attributes=tuple(records.attributes),
    )
    labels = tuple(records.labels[i] for i in order)
    attributes = {name: tuple(texts[i] for i in order) for name, texts in records.attributes.items()}
    edges = decode_edges(people, codes)
    possible = tuple(records.possible_weights) if weights is None else ()
    weights = layers.contact_weights() if layers else weights
    network = Network(labels, edges, directed, weights, attributes, chances, origin, timeline, possible, _layers=layers)
    return weighted_by_layer(network, reading.layer_factors)


def _layers(
    records: Records,
    reading: Reading,
    kept: np.ndarray,
    pairs: np.ndarray,
    codes: np.ndarray,
    weights: np.ndarray | None,
) -> Layers | None:
    """Merge each pair's records within each layer, or return None if there are no layers."""
    if records.layers is None:
        return None
    keys, weights, _ = _merge(codes * MOST_LAYERS + records.layers[kept], pairs, weights, reading.weight_scale)
    codes, numbers = np.divmod(keys, MOST_LAYERS)
    contacts = np.cumsum(np.diff(codes, prepend=-1) > 0, dtype=np.int32) - 1
    return Layers(records.layer_names, contacts, numbers.astype(np.uint8), weights)


def _timeline(
    records: Records, reading: Reading, kept: np.ndarray, codes: np.ndarray, weights: np.ndarray | None
) -> Timeline | str | None:
    """Return the kept records in time, why their times cannot be followed, or None if they have none."""
    stamps = records.stamps
    if stamps is None or not kept.any():
        return None
    if isinstance(stamps, str):
        return stamps
    if stamps.ends is not None and not (records.weighs_spells or names_duration(str(reading.weight))):
        answers = {
            f"--record-length {_suggested_interval(stamps)}": "or another length that makes one chance of infection",
            "--weight duration": "each spell is one chance, at its start, weighed by its length",
        }
        return choice("These records are spells, with a start and an end.", answers)
    contacts = pd.factorize(codes, sort=True)[0].astype(np.int32)
    with np.errstate(over="ignore"):
        weights = None if weights is None else weights * reading.weight_scale
    return Timeline(contacts, stamps.starts[kept], weights, None if records.layers is None else records.layers[kept])


def _suggested_interval(spells: Stamps) -> str:
    """Suggest a --record-length that the typical spell would hold several times."""
    assert spells.ends is not None
    typical = np.median(spells.ends - spells.starts) * spells.scale.unit
    if not spells.scale.unit:
        return "1"
    return next((f"1{unit}" for unit in "dh" if typical >= UNITS[unit]), "20s")


def _with_times(origin: Origin, stamps: Stamps | str | None, reading: Reading) -> Origin:
    """Return the origin with how the time stamps were read, why they cannot be, and the duration of a step."""
    if stamps is None:
        return replace(origin, step_seconds=unit_seconds(reading.time_unit)) if reading.time_unit else origin
    origin = replace(origin, step_seconds=reading.flattened_step)
    if isinstance(stamps, str):
        return replace(origin, time_fault=stamps)
    times, scale = stamps.moments(), stamps.scale
    if len(times):
        origin = replace(origin, first_time=float(times.min()), last_time=float(times.max()))
    return replace(origin, time_unit=scale.unit or None, times_dated=scale.dated, times_read=scale.words)


def _merge(
    keys: np.ndarray, pairs: np.ndarray, weights: np.ndarray | None, scale: float
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None]:
    """Merge the records that have the same key. Return the sorted keys, and their scaled weights and chances."""
    in_order = np.sort(keys)
    firsts = np.flatnonzero(np.diff(in_order, prepend=-1))
    if weights is None:
        return in_order[firsts], None, None
    order = np.lexsort((weights, keys))  # so that sums do not depend on the order of the file
    with np.errstate(over="ignore"):
        return in_order[firsts], *_merge_weights(pairs[order], weights[order] * scale, firsts)


def _merge_weights(pairs: np.ndarray, weights: np.ndarray, firsts: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the sum of each pair's weights and, if all can be probabilities, the chance of at least one."""
    counts = np.diff(firsts, append=len(weights))
    if (counts == 2).all() and (pairs[::2] == pairs[1::2, ::-1]).all() and (weights[::2] == weights[1::2]).all():
        weights = weights[::2]  # every pair is listed once each way: a symmetric matrix, written out
        return weights, weights if (weights <= 1).all() else None
    if (weights > 1).any():
        return np.add.reduceat(weights, firsts), None
    chances, longer, done = weights[firsts], np.flatnonzero(counts > 1), 1
    while len(longer):
        chances[longer] += (1 - chances[longer]) * weights[firsts[longer] + done]
        done += 1
        longer = longer[counts[longer] > done]
    return np.add.reduceat(weights, firsts), chances


def split_days(network: Network, records: Records | None, day_length: float) -> list[Network]:
    """Return a network for each day from the first record's to the last's, empty days included.

    Days start at multiples of `day_length`. If the `records` that the network was read from are not given, its timeline
    is used.
    """
    reading = replace(network._origin.options, directed=network.directed)
    if records is None:
        timeline = network._timeline
        assert isinstance(timeline, Timeline)
        pairs, reading = network.edges[timeline.contacts], Reading(directed=network.directed)
        stamps = Stamps(timeline.times, network._origin.scale)
        records = Records("", list(network.labels), pairs, weights=timeline.weights, stamps=stamps)
        if network._layers:
            records.layers, records.layer_names = timeline.layers, network._layers.names
    assert isinstance(records.stamps, Stamps)
    days = np.floor(records.stamps.starts / day_length)
    days -= days.min()
    if days.max() >= MOST_DAYS:
        raise InputError(
            f"The records span {days.max() + 1:,.0f} days, over the limit of {MOST_DAYS:,}. Check --day-length."
        )
    kept = set(network.labels)
    labels, daily = [*records.labels, *sorted(kept.difference(records.labels))], []
    for day in range(int(days.max()) + 1):
        whole = build_network(replace(records.taking(days == day), labels=labels, attributes={}), reading, Origin())
        one_day = subnetwork(whole, np.array([label in kept for label in whole.labels]))
        daily.append(replace(one_day, attributes=network.attributes, _layers=None))
    return daily
