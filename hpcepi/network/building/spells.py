"""Spells of contact: closing those that are still open, and cutting them into records of equal duration."""

from dataclasses import replace

import numpy as np

from hpcepi.errors import InputError
from hpcepi.network.building.records import Records
from hpcepi.network.options import MOST_RECORDS, Reading, check_made_records
from hpcepi.network.stamps import Stamps
from hpcepi.network.units import unit_choice
from hpcepi.options.durations import Seconds


def close_spells(records: Records, last: float) -> Records:
    """End the spells that are still open at the time `last`, and weigh spells by duration if that was asked."""
    stamps = records.stamps
    if not isinstance(stamps, Stamps) or stamps.ends is None:
        return records
    ends = np.minimum(stamps.ends, last)
    weights = ends - stamps.starts if records.weighs_spells else records.weights
    return replace(records, stamps=stamps._replace(ends=ends), weights=weights)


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
