"""Spells of contact, cut into records of one length."""

from dataclasses import replace

import numpy as np

from hpcepi.errors import InputError
from hpcepi.network.options import Reading, check_size
from hpcepi.network.records import Records
from hpcepi.network.timeline import check_unit
from hpcepi.options.durations import Seconds


def cut_spells(records: Records, reading: Reading) -> Records:
    """A record at each spell's start, and one every --record-length until it ends."""
    length = reading.record_length
    if length is None:
        return records
    if records.spells is None:
        raise InputError("--record-length cuts spells, and no column of end times was recognised. Add --end-column.")
    starts, ends = records.spells()
    if isinstance(length, Seconds) and len(starts):
        check_unit("--record-length", length, np.append(starts, ends), records.dated)
    slack = 4 * np.spacing(np.maximum(abs(starts), abs(ends)))  # or rounding could begin one more record
    counts = np.maximum(np.ceil((ends - starts - slack) / length), 1)
    check_size(len(records.labels), int(counts.sum()))
    counts = counts.astype(np.int64)
    spells = np.repeat(np.arange(len(counts)), counts)
    earlier = np.arange(len(spells)) - (np.cumsum(counts) - counts)[spells]
    times = starts[spells] + earlier * length
    note = f"{len(starts):,} spells make {len(spells):,} records of length {length:g}."
    return replace(records.taking(spells), times=lambda: times, spells=None, notes=[*records.notes, note])
