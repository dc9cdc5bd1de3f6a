"""The cases who are latent or infectious at the start of each bin, worked out from the traced outbreaks' times.

A case counts from their infection until just before their recovery, as under the engine of events. Isolation stops them
from transmitting, and does not make them recover.

The tables that decide who transmits cannot say when that is: they round a period to the tick, which may be as coarse
as the delays or the stamps, and cut it short where no delay is longer. So the period is looked up again, from the same
random bits, in a table of its own.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from hpcepi.compute.arrays import aligned_zeros
from hpcepi.compute.compiling import routine
from hpcepi.compute.searches import first_above
from hpcepi.compute.simd import load, mask_less, splat, trailing_zeros
from hpcepi.engines.delays import entry_of, unit_exponential
from hpcepi.engines.pooled.totals import INCIDENCE_BITS, TRACED, OutbreakTotals, PooledQueries
from hpcepi.model.draws import EXPONENTIAL_BITS, SCALED_BITS, logarithm_table


class PrevalenceScratch(NamedTuple):
    """One thread's scratch space for counting prevalence."""

    hazards: np.ndarray  # uint64: a person takes the first entry whose hazard exceeds their draw, or else the last
    ticks: np.ndarray  # from infection to recovery, for each entry
    logarithms: np.ndarray
    period_bits: np.ndarray  # that decide each person's period in this sample; empty if all periods are the same
    spans: np.ndarray  # rows, by traced outbreak: the entries of `changes` where a person starts and stops counting
    changes: np.ndarray  # by bin and then by traced outbreak: since the bin before. A last bin takes all later times.


def make_prevalence_scratch(queries: PooledQueries, recovery: tuple[np.ndarray, np.ndarray]) -> PrevalenceScratch:
    hazards, ticks = recovery
    return PrevalenceScratch(
        hazards=hazards,
        ticks=ticks,
        logarithms=logarithm_table(),
        period_bits=np.zeros(len(queries.immunity_keys) if len(hazards) else 0, np.uint64),
        spans=aligned_zeros((2, TRACED), np.uint32),
        changes=aligned_zeros((queries.bins + 1, TRACED), np.int32).ravel(),
    )


@routine
def _ticks_to_recovery(work: PrevalenceScratch, person: int) -> float:
    hazards, ticks = work.hazards, work.ticks
    if not len(hazards):
        return ticks[0]
    exponential = unit_exponential(work.period_bits[person], work.logarithms) >> uint64(EXPONENTIAL_BITS - SCALED_BITS)
    return ticks[first_above(hazards, 0, len(hazards), exponential)]


@routine
def _first_bin_from(time: float, bins_per_tick: float, bins: float) -> np.int32:
    """Return the first bin that starts at this time or later, or the number of bins if none does."""
    return np.int32(np.ceil(min((time - 1e-6) * bins_per_tick, bins)))


@routine
def count_prevalence(
    queries: PooledQueries,
    majors: int,
    ceiling: int,
    times: np.ndarray,
    work: PrevalenceScratch,
    totals: OutbreakTotals,
) -> None:
    """Add the curves of the traced outbreaks that have a bit in `majors`. A time at the ceiling stands for never."""
    bins, bins_per_tick, changes = float(queries.bins), queries.bins_per_tick, work.changes
    firsts, stops = work.spans[0], work.spans[1]
    for person in range(len(times)):
        if not majors & mask_less(load(times, person, TRACED), splat(times, ceiling, TRACED)):
            continue
        lasts, infections = _ticks_to_recovery(work, person), times[person]
        for slot in range(TRACED):  # apart from the next loop, so that it is vectorised
            time = float(infections[slot]) if infections[slot] < ceiling else math.inf
            firsts[slot] = TRACED * _first_bin_from(time, bins_per_tick, bins) + slot
            stops[slot] = TRACED * _first_bin_from(time + lasts, bins_per_tick, bins) + slot
        for slot in range(TRACED):
            changes[firsts[slot]] += 1
            changes[stops[slot]] -= 1
    while majors:
        slot, cases = trailing_zeros(majors), int64(0)
        majors &= majors - uint64(1)
        for place in range(uint64(queries.bins)):
            cases += changes[uint64(TRACED) * place + slot]
            if cases:
                totals.prevalence[place, entry_of(cases, INCIDENCE_BITS)] += uint64(1)
    changes[:] = 0
