"""Compiled draws, equal bit for bit to `hpcepi.kernels.draws`."""

from typing import NamedTuple

import numpy as np
from numba import uint64

from hpcepi.kernels import draws
from hpcepi.kernels.cpu.compiling import routine
from hpcepi.kernels.cpu.lanes import BATCH, cap_of, leading_zeros, multiply_high, splat, store
from hpcepi.kernels.draws import CELL_SHIFT, EXPONENTIAL_BITS, GOLDEN, MIXERS, NEVER, SCALED_BITS, Links


class Law(NamedTuple):
    """What the compiled draws read."""

    keys: np.ndarray
    scales: np.ndarray
    cells: np.ndarray  # the delay for each value of the top bits, or NEVER
    logarithms: np.ndarray
    offset: np.uint64
    hazards: np.ndarray
    latent: np.uint64
    period: np.uint64
    period_hazards: np.ndarray
    period_keys: np.ndarray
    tails: np.ndarray
    instant: bool  # whether a delay can be 0
    recovers: bool


def compile_law(links: Links) -> Law:
    return Law(
        keys=links.keys,
        scales=links.scales,
        cells=draws.settled_cells(links),
        logarithms=draws.logarithm_table(),
        offset=np.uint64(links.offset),
        hazards=links.hazards,
        latent=np.uint64(links.latent),
        period=np.uint64(links.period),
        period_hazards=links.period_hazards,
        period_keys=links.period_keys,
        tails=np.ascontiguousarray(links.tails, np.int32),
        instant=not links.latent and bool((draws.delays_from_bits(links, np.array([2**64 - 1], np.uint64)) == 0).any()),
        recovers=links.recovers,
    )


@routine
def random_bits(key: int, sample: int) -> int:
    bits = key + (uint64(sample) + uint64(1)) * GOLDEN
    bits = (bits ^ (bits >> uint64(30))) * MIXERS[0]
    bits = (bits ^ (bits >> uint64(27))) * MIXERS[1]
    return bits ^ (bits >> uint64(31))


@routine
def unit_exponential(bits: int, table: np.ndarray) -> int:
    zeros = leading_zeros(bits | uint64(1))
    rest = ~((bits | uint64(1)) << zeros)
    cell = rest >> uint64(55)
    r = multiply_high((rest & uint64(2**55 - 1)) << uint64(1), table[1, cell])
    square = multiply_high(r, r)
    series = r + (square >> uint64(1)) + multiply_high(square, r) // uint64(3)
    return zeros * table[0, 256] + table[0, cell] + (series >> uint64(64 - EXPONENTIAL_BITS))


@routine
def _first_above(table: np.ndarray, value: int) -> int:
    low, count = uint64(0), uint64(len(table))
    while count > uint64(1):
        half = count >> uint64(1)
        low += half * uint64(table[low + half - uint64(1)] <= value)
        count -= half
    return low + uint64(table[low] <= value)


@routine
def draw_batch(
    law: Law, places: np.ndarray, samples: np.ndarray, lengths: np.ndarray, periods: np.ndarray, longest: np.ndarray
) -> None:
    """Set `lengths[places[link], lane]` to the link's delay in `samples[lane]`, and all else to the cap.

    With recovery, `longest[lane]` becomes a bound on the delays that transmit.
    """
    cap, cells, logarithms = cap_of(lengths), law.cells, law.logarithms
    for place in range(len(lengths)):
        store(lengths, place, splat(lengths, cap, BATCH))
    for lane in range(len(samples)):
        longest[lane] = law.latent + law.period if not len(periods) else uint64(0)
        for person in range(len(periods)):
            exponential = unit_exponential(random_bits(law.period_keys[person], samples[lane]), logarithms)
            period = _first_above(law.period_hazards, exponential >> uint64(EXPONENTIAL_BITS - SCALED_BITS))
            periods[person, lane] = period
            longest[lane] = max(longest[lane], law.latent + period)
    for link in range(len(places)):
        key, scale, row = law.keys[link], law.scales[min(link, len(law.scales) - 1)], lengths[places[link]]
        for lane in range(len(samples)):
            bits = random_bits(key, samples[lane])
            delay = uint64(cells[bits >> uint64(CELL_SHIFT)])
            if delay == NEVER:
                scaled = multiply_high(unit_exponential(bits, logarithms), scale)
                if len(law.hazards):
                    delay = _first_above(law.hazards, scaled)
                else:
                    delay = min((scaled + law.offset) >> uint64(SCALED_BITS), uint64(NEVER))
            period = uint64(periods[law.tails[link], lane]) if len(periods) else law.period
            row[lane] = min(delay + law.latent, cap) if delay <= period else cap
