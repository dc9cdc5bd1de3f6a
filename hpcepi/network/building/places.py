"""Turning two-mode data, which is people's visits to places, into contacts between those who share a place."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hpcepi.errors import InputError
from hpcepi.network.building.records import Records
from hpcepi.network.options import Reading, check_made_records
from hpcepi.network.readers.names import names_duration
from hpcepi.network.stamps import Stamps
from hpcepi.notices import counted

MOST_PROJECTED = 50_000_000  # records


def among_people(records: Records, reading: Reading) -> Records:
    """Return records of contacts between people. Those that join people to places are projected."""
    if records.places is None:
        if reading.two_mode:
            raise InputError(f"--two-mode needs people and places, and this was read as {records.format}. Drop it.")
        return records
    if reading.two_mode is None:
        people, places = counted(int((~records.places).sum()), "person", "people"), int(records.places.sum())
        raise InputError(
            f"It joins {people} to {counted(places, 'place')} ({records.format}). To put those who share a place in "
            "contact, add --two-mode. If both sides are people, add --one-mode."
        )
    return _projected(records, records.places, reading) if reading.two_mode else records


def _projected(records: Records, are_places: np.ndarray, reading: Reading) -> Records:
    """Return a record for each two visits to one place that overlap in time."""
    if reading.directed:
        raise InputError("Sharing a place has no direction. Drop --directed.")
    stamps = records.known_stamps()
    are_spells = stamps is not None and stamps.ends is not None
    if reading.weight is not None and not (are_spells and names_duration(str(reading.weight))):
        raise InputError(
            "A visit's weight says nothing of a contact. Use --weight-by-records to count what two people share or, "
            "if visits have a start and an end, --weight duration for the time that they overlap."
        )
    sides = are_places[records.pairs]
    if (sides[:, 0] == sides[:, 1]).any():
        raise InputError("--two-mode needs each record to join a person and a place, and some do not. Drop it.")
    visitors, places = np.where(sides[:, :1], records.pairs[:, ::-1], records.pairs).T
    starts = stamps.starts if stamps else np.zeros(len(places))
    ends = starts if stamps is None or stamps.ends is None else stamps.ends
    stays, ends = _joined_visits(places.astype(np.int64) * len(are_places) + visitors, starts, ends)
    order = np.lexsort((visitors[stays], ends, starts[stays], places[stays]))
    layers = None if records.layers is None else records.layers[stays[order]]
    visitors, places, starts, ends = *(column[stays[order]] for column in (visitors, places, starts)), ends[order]

    later = _later_overlapping(places, starts, ends)
    total = int(later.sum())
    busiest = records.labels[int(np.bincount(places, later, 1).argmax())]
    work = f"--two-mode makes {total:,} contact records"
    remedy = f"The most are at {busiest!r}. Leave out the largest places with --where, or give the visits times."
    check_made_records(total, MOST_PROJECTED, work, remedy)
    first = np.repeat(np.arange(len(later)), later)
    second = first + 1 + np.arange(total) - np.repeat(np.cumsum(later) - later, later)
    begun, ended = starts[second], np.minimum(ends[first], ends[second])
    when = " at overlapping times" if are_spells else " at the same time" if stamps else ""
    note = f"People who share one of the {counted(int(are_places.sum()), 'place')}{when} are in contact."
    if not total:
        note = f"Nobody shares a place{when}, so there are no contacts."
    return replace(
        records.among(~are_places),
        pairs=(np.cumsum(~are_places) - 1)[np.stack([visitors[first], visitors[second]], axis=1)],
        directed=False,
        weights=None,
        weighs_spells=reading.weight is not None,
        stamps=stamps and Stamps(begun, stamps.scale, ended if are_spells else None),
        places=None,
        layers=None if layers is None else layers[first],
        flux=None,
        possible_weights=[],
        notes=[*(earlier for earlier in records.notes if "--weight" not in earlier), note],
    )


def _joined_visits(keys: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Join overlapping or repeated visits that have the same key. Return each stay's first visit, and its end."""
    order = np.lexsort((ends, starts, keys))
    keys, starts = keys[order], starts[order]
    reached = pd.Series(ends[order]).groupby(keys).cummax().to_numpy()
    is_first = np.ones(len(order), bool)
    is_first[1:] = (keys[1:] != keys[:-1]) | ((starts[1:] >= reached[:-1]) & (starts[1:] > starts[:-1]))
    return order[is_first], reached[np.roll(is_first, -1)]


def _later_overlapping(places: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Count the later visits that begin with each visit or before it ends, in order of place and start."""
    moments, ranks = np.unique(np.concatenate([starts, ends]), return_inverse=True)
    begins, finishes = places.astype(np.int64) * len(moments) + ranks.reshape(2, -1)
    return np.asarray(np.searchsorted(begins, np.maximum(finishes, begins + 1)) - np.arange(len(places)) - 1)
