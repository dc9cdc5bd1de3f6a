"""Two-mode data: from people's visits to places, to contacts between those who share one."""

from dataclasses import replace

import numpy as np

from hpcepi.errors import InputError
from hpcepi.machine import check_memory
from hpcepi.network.building.records import Records
from hpcepi.network.building.spells import joined_spells
from hpcepi.network.options import RECORD_BYTES, Reading
from hpcepi.network.readers.names import names_duration
from hpcepi.network.stamps import Stamps
from hpcepi.notices import counted

MOST_PROJECTED = 50_000_000  # records


def among_people(records: Records, reading: Reading) -> Records:
    """The records as they are, unless they join people to places."""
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
    stays, ends = joined_spells(places.astype(np.int64) * len(are_places) + visitors, starts, ends)
    order = np.lexsort((visitors[stays], ends, starts[stays], places[stays]))
    layers = None if records.layers is None else records.layers[stays[order]]
    visitors, places, starts, ends = *(own[stays[order]] for own in (visitors, places, starts)), ends[order]

    later = _later_overlapping(places, starts, ends)
    total = int(later.sum())
    busiest = records.labels[int(np.bincount(places, later, 1).argmax())]
    work = f"--two-mode makes {total:,} contact records"
    remedy = f"The most are at {busiest!r}. Leave out the largest places with --where, or give the visits times."
    if total > MOST_PROJECTED:
        raise InputError(f"{work}, over the limit of {MOST_PROJECTED:,}. {remedy}")
    check_memory(RECORD_BYTES * total, f"{work}, which", remedy)
    first = np.repeat(np.arange(len(later)), later)
    second = first + 1 + np.arange(total) - np.repeat(np.cumsum(later) - later, later)
    begun, ended = starts[second], np.minimum(ends[first], ends[second])
    people = np.flatnonzero(~are_places)
    when = " at overlapping times" if are_spells else " at the same time" if stamps else ""
    note = f"People who share one of the {counted(int(are_places.sum()), 'place')}{when} are in contact."
    if not total:
        note = f"Nobody shares a place{when}, so there are no contacts."
    return replace(
        records,
        labels=[records.labels[i] for i in people],
        pairs=(np.cumsum(~are_places) - 1)[np.stack([visitors[first], visitors[second]], axis=1)],
        directed=False,
        weights=None,
        weighs_spells=reading.weight is not None,
        stamps=stamps and Stamps(begun, stamps.scale, ended if are_spells else None),
        places=None,
        layers=None if layers is None else layers[first],
        attributes={name: [texts[i] for i in people] for name, texts in records.attributes.items()},
        flux=None,
        possible_weights=[],
        notes=[*(own for own in records.notes if "--weight" not in own), note],
    )


def _later_overlapping(places: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """For visits sorted by place and start: how many of the next begin with each one, or before it ends."""
    moments, ranks = np.unique(np.concatenate([starts, ends]), return_inverse=True)
    begins, finishes = places.astype(np.int64) * len(moments) + ranks.reshape(2, -1)
    return np.asarray(np.searchsorted(begins, np.maximum(finishes, begins + 1)) - np.arange(len(places)) - 1)
