"""Spells of contact: joining those that overlap, and cutting them into records of one length."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hpcepi.errors import InputError
from hpcepi.machine import check_memory
from hpcepi.network.building.records import Records
from hpcepi.network.options import MOST_RECORDS, RECORD_BYTES, Reading
from hpcepi.network.stamps import Stamps
from hpcepi.network.units import unit_choice
from hpcepi.options.durations import Seconds


def joined_spells(owners: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each owner's spells that overlap or repeat, the position of the first and the end of the last."""
    order = np.lexsort((ends, starts, owners))
    owners, starts = owners[order], starts[order]
    reached = pd.Series(ends[order]).groupby(owners).cummax().to_numpy()
    is_first = np.ones(len(order), bool)
    is_first[1:] = (owners[1:] != owners[:-1]) | ((starts[1:] >= reached[:-1]) & (starts[1:] > starts[:-1]))
    return order[is_first], reached[np.roll(is_first, -1)]


def close_spells(records: Records, last: float) -> Records:
    """Those that are still open last until this time. Only then can spells be weighed."""
    stamps = records.stamps
    if not isinstance(stamps, Stamps) or stamps.ends is None:
        return records
    ends = np.minimum(stamps.ends, last)
    weights = ends - stamps.starts if records.weighs_spells else records.weights
    return replace(records, stamps=stamps._replace(ends=ends), weights=weights)


def cut_spells(records: Records, reading: Reading) -> Records:
    """A record at each spell's start, and one every --record-length until it ends."""
    length = reading.record_length
    if length is None:
        return records
    stamps = records.known_stamps()
    if stamps is None or stamps.ends is None:
        raise InputError("--record-length cuts spells, and the records have no ends or durations that were recognised.")
    starts, scale, ends = stamps.starts, stamps.scale, stamps.ends
    if isinstance(length, Seconds) and len(starts):
        if not scale.unit:
            raise InputError(unit_choice("--record-length", starts.min(), ends.max()))
        length = length / scale.unit
    slack = 4 * np.spacing(np.maximum(abs(starts), abs(ends)))  # or rounding could begin one more record
    counts = np.maximum(np.ceil((ends - starts - slack) / length), 1)
    work, remedy = (
        f"--record-length cuts the spells into {counts.sum():,.0f} records",
        "Lengthen it, or check their ends.",
    )
    if counts.sum() > MOST_RECORDS:
        raise InputError(f"{work}, over the limit of {MOST_RECORDS:,}. {remedy}")
    check_memory(RECORD_BYTES * counts.sum(), f"{work}, which", remedy)
    counts = counts.astype(np.int64)
    spells = np.repeat(np.arange(len(counts)), counts)
    earlier = np.arange(len(spells)) - (np.cumsum(counts) - counts)[spells]
    cut = Stamps(starts[spells] + earlier * length, scale)
    note = f"{len(starts):,} spells make {len(spells):,} records of length {length:g}."
    return replace(records.taking(spells), stamps=cut, notes=[*records.notes, note])
