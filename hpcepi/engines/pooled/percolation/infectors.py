"""Who infected whom in the traced outbreaks, worked out afterwards from their times.

A *delivery* is an arc that reaches someone at the very time of their infection. Those that tie share the case. Where no
time passes, two people could each seem to infect the other, so such deliveries are taken a generation at a time.
"""

from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from hpcepi.compute.compiling import routine
from hpcepi.compute.searches import first_above
from hpcepi.compute.simd import trailing_zeros
from hpcepi.engines.pooled.percolation.counting import Sample
from hpcepi.engines.pooled.totals import BATCHES, TRACED, WHOLE_CASE, OutbreakTotals, PooledQueries
from hpcepi.model.tables.layer_shares import Mixes


class Deliveries(NamedTuple):
    """One thread's scratch space. A *mask* has a bit for each traced outbreak."""

    givers: np.ndarray
    takers: np.ndarray
    mixes: np.ndarray  # which mix of layers each arc's exposure has
    masks: np.ndarray  # of the outbreaks in which the arc is a delivery
    ready: np.ndarray  # of those in which its giver is of an earlier generation
    first: np.ndarray  # each person's mask of being a first case
    settled: np.ndarray  # each person's mask of needing no infector any more
    ties: np.ndarray  # (person, traced outbreak): how many infectors share the case


def make_deliveries(queries: PooledQueries, arcs: int) -> Deliveries:
    people, arcs = len(queries.groups), arcs + 1 if len(queries.groups) else 0
    shapes = arcs, arcs, arcs, arcs, arcs, people, people, (people, TRACED)
    return Deliveries(*(np.zeros(shape, np.uint32) for shape in shapes))


@routine
def begin_tracing(sample: Sample, work: Deliveries) -> None:
    work.first[:] = 0
    work.ties[:] = 0
    for slot in range(len(sample.traced)):
        for person in sample.first_cases[sample.traced[slot]]:
            work.first[person] |= 1 << slot
    for person in range(len(work.first)):
        work.settled[person] = work.first[person]


@routine
def mix_of(mixes: Mixes, giver: int, taker: int, stamp: int) -> int:
    """Return the number of the mix of layers that a contact has, or that its record at this stamp has."""
    tail, head = (giver, taker) if mixes.directed or giver < taker else (taker, giver)
    first, stop = int64(mixes.starts[tail]), int64(mixes.starts[tail + 1])
    moment = contact = first_above(mixes.heads, first, stop, head) - 1
    if len(mixes.bounds):
        moment = first_above(mixes.stamps, int64(mixes.bounds[contact]), int64(mixes.bounds[contact + 1]), stamp) - 1
    return int64(mixes.numbers[moment])


@routine
def note_delivery(work: Deliveries, count: int, giver: int, taker: int, mask: int, instant: int, mix: int) -> int:
    """List a delivery unless its mask is empty, and return the new count.

    `instant` is the mask of the outbreaks in which the giver and the taker were infected at the same time.
    """
    work.givers[count], work.takers[count], work.masks[count], work.mixes[count] = giver, taker, mask, mix
    work.ready[count] = mask & (work.first[giver] | ~instant)
    return count + (mask != 0)


@routine
def share_cases(
    queries: PooledQueries, layer_shares: np.ndarray, count: int, number: int, work: Deliveries, totals: OutbreakTotals
) -> None:
    """Share each case among their infectors, and add the shares to the totals by group and by layer."""
    batch = number // queries.stratum_count % BATCHES
    shares, by_layer = totals.transmissions[batch], totals.layer_cases[batch]
    while count:
        for i in range(count):
            taker = work.takers[i]
            work.ready[i] &= ~work.settled[taker]
            mask = uint64(work.ready[i])
            while mask:
                work.ties[taker, trailing_zeros(mask)] += 1
                mask &= mask - uint64(1)
        for i in range(count):
            taker, mask, share = work.takers[i], uint64(work.ready[i]), uint64(0)
            work.settled[taker] |= mask
            while mask:
                ties = work.ties[taker, trailing_zeros(mask)]
                share += uint64(WHOLE_CASE / ties + 0.5)
                mask &= mask - uint64(1)
            shares[queries.groups[work.givers[i]], queries.groups[taker]] += share
            for layer in range(len(by_layer)):
                by_layer[layer] += uint64(share * layer_shares[work.mixes[i], layer] + 0.5)
        left = int64(0)
        for i in range(count):
            giver, taker = work.givers[i], work.takers[i]
            unsettled = work.masks[i] & ~work.settled[taker]
            left = note_delivery(work, left, giver, taker, unsettled, ~work.settled[giver], work.mixes[i])
        count = left
