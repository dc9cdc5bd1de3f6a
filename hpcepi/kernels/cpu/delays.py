"""Compiled draws, equal bit for bit to `hpcepi.kernels.draws`.

A delay never rises with its random bits. So where all links share one law, the top 12 bits settle the delay,
except in the few cells whose two ends disagree; those take the full calculation.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from hpcepi.kernels import draws
from hpcepi.kernels.cpu.compiling import routine
from hpcepi.kernels.cpu.lanes import BATCH, cap_of, leading_zeros, multiply_high, splat, store
from hpcepi.kernels.draws import EXPONENTIAL_BITS, GOLDEN, MIXERS, NEVER, SCALED_BITS, Links

CELL_SHIFT = 52
UNSETTLED = NEVER


class Law(NamedTuple):
    """What the compiled draws read."""

    keys: np.ndarray
    scales: np.ndarray
    cells: np.ndarray  # the delay for each value of the top bits, or UNSETTLED
    logarithms: np.ndarray


def compile_law(links: Links) -> Law:
    cells = np.full(2 ** (64 - CELL_SHIFT), UNSETTLED, np.uint32)
    if len(links.scales) == 1:
        starts = np.arange(len(cells), dtype=np.uint64) << CELL_SHIFT
        first = draws.delays_from_bits(starts, links.scales)
        last = draws.delays_from_bits(starts + (2**CELL_SHIFT - 1), links.scales)
        cells[first == last] = first[first == last]
    return Law(links.keys, links.scales, cells, draws.logarithm_table())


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
def draw_batch(law: Law, places: np.ndarray, samples: np.ndarray, lengths: np.ndarray) -> None:
    """Set `lengths[places[link], lane]` to the link's delay in `samples[lane]`, and all else to the cap."""
    cap = cap_of(lengths)
    for place in range(len(lengths)):
        store(lengths, place, splat(lengths, cap, BATCH))
    cells, logarithms = law.cells, law.logarithms
    for link in range(len(places)):
        key, scale = law.keys[link], law.scales[min(link, len(law.scales) - 1)]
        row = lengths[places[link]]
        for lane in range(len(samples)):
            bits = random_bits(key, samples[lane])
            delay = uint64(cells[bits >> uint64(CELL_SHIFT)])
            if delay == UNSETTLED:
                scaled = multiply_high(unit_exponential(bits, logarithms), scale)
                delay = (scaled >> uint64(SCALED_BITS)) + uint64(1)
            row[lane] = min(delay, cap)
