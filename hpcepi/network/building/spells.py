"""Turning spells of contact, and visits to places, into records of contacts between people."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hpcepi.errors import InputError
from hpcepi.network.building.records import Records
from hpcepi.network.options import MOST_RECORDS, Reading, check_made_records
from hpcepi.network.readers.names import names_duration
from hpcepi.network.stamps import Stamps, stray_choice
from hpcepi.network.units import unit_choice
from hpcepi.notices import counted
from hpcepi.options.durations import Seconds

MOST_PROJECTED = 50_000_000  # records


def contacts_between_people(records: Records, reading: Reading) -> Records:
    """Turn visits into contacts between people, close every open spell, and ask about stray stamps."""
    given = records.stamps
    if not isinstance(given, Stamps) or not len(given.starts):
        return _among_people(records, reading)
    if given.ends is not None and (still_open := int(np.isinf(given.ends).sum())):
        records.notes.append(f"{counted(still_open, 'spell')} with no end will last until the last time in the file.")
    records = _among_people(records, reading)
    stamps = records.stamps
    assert isinstance(stamps, Stamps)
    if stamps.ends is not None:
        ends = np.minimum(stamps.ends, given.moments().max())
        stamps = stamps._replace(ends=ends)
        records = replace(records, weights=ends - stamps.starts if records.weighs_spells else records.weights)
    return replace(records, stamps=stray_choice(stamps, reading) or stamps)


def cut_spells(records: Records, reading: Reading) -> Records:
    """Replace each spell by a record at its start, and one every --record-length until it ends."""
    interval = reading.record_length
    if interval is None:
        return records
    stamps = records.known_stamps()
    if stamps is None or stamps.ends is None:
        raise InputError("--record-length cuts spells, and the records have no ends or durations that were recognised.")
    starts, scale, ends = stamps.starts, stamps.scale, stamps.ends
    if isinstance(interval, Seconds) and len(starts):
        if not scale.unit:
            raise InputError(unit_choice("--record-length", starts.min(), ends.max()))
        interval = interval / scale.unit
    slack = 4 * np.spacing(np.maximum(abs(starts), abs(ends)))  # or rounding could begin one more record
    counts = np.maximum(np.ceil((ends - starts - slack) / interval), 1)
    work = f"--record-length cuts the spells into {counts.sum():,.0f} records"
    check_made_records(counts.sum(), MOST_RECORDS, work, "Lengthen it, or check their ends.")
    counts = counts.astype(np.int64)
    spells = np.repeat(np.arange(len(counts)), counts)
    earlier = np.arange(len(spells)) - (np.cumsum(counts) - counts)[spells]
    cut = Stamps(starts[spells] + earlier * interval, scale)
    note = f"{len(starts):,} spells make {len(spells):,} records of length {interval:g}."
    return replace(records.taking(spells), stamps=cut, notes=[*records.notes, note])


def _among_people(records: Records, reading: Reading) -> Records:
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
