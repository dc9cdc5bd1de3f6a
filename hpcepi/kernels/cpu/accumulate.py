"""Exact sums of solved tiles.

The sums are far larger than a tile, so several samples are added in registers for each visit to memory.
"""

from typing import NamedTuple

import numpy as np

from hpcepi.kernels.cpu.compiling import kernel, routine
from hpcepi.kernels.cpu.lanes import (
    TILE,
    add,
    cap_of,
    convert,
    differ,
    doubled,
    load,
    maximum,
    multiply,
    ones_where_equal,
    shift_right,
    splat,
    store,
)
from hpcepi.kernels.draws import NEVER
from hpcepi.kernels.totals import Totals

STRIP = 32  # lanes summed at a time, so that the running sums fit in registers


class TileSums(NamedTuple):
    """Sums over samples, indexed by tile, node and lane. Unreached nodes count as 0, and in `missed`."""

    sum: np.ndarray
    squares: np.ndarray  # of the low 32 bits of each square
    carries: np.ndarray  # of the high 32 bits; touched by 32-bit lanes only
    missed: np.ndarray


@routine
def count_capped(rows: np.ndarray, largest: np.ndarray, capped: np.ndarray) -> None:
    """Count each lane's capped nodes, and find its largest value below the cap."""
    far, one = splat(rows, cap_of(rows), TILE), splat(rows, 1, TILE)
    top = one
    store(capped, 0, splat(capped, 0, TILE))
    for first in range(0, len(rows), 255):
        count = splat(rows, 0, TILE)
        for node in range(first, min(first + 255, len(rows))):
            row = load(rows, node, TILE)
            count = add(count, ones_where_equal(row, far))
            top = maximum(top, add(row, one))  # the cap wraps to 0
        store(capped, 0, add(load(capped, 0, TILE), convert(count, capped)))
    store(largest, 0, add(top, far))


@routine
def add_missed(rows: np.ndarray, missed: np.ndarray) -> None:
    """Count the capped lanes as never infected, and make them 0."""
    far = splat(rows, cap_of(rows), TILE)
    for node in range(len(rows)):
        row = load(rows, node, TILE)
        never = ones_where_equal(row, far)
        if differ(never, splat(rows, 0, TILE)):
            store(rows, node, add(row, never))
            store(missed, node, add(load(missed, node, TILE), convert(never, missed)))


@routine
def add_tiles(solved: np.ndarray, count: int, sums: TileSums, tile: int) -> None:
    """Add the first `count` samples of `solved` (sample, node, lane), at most 256, into one tile's sums."""
    totals, squares, carries = sums.sum[tile], sums.squares[tile], sums.carries[tile]
    strips = solved.shape[1] * (TILE // STRIP)
    for strip in range(len(totals) * (TILE // STRIP)):
        total, square_total = doubled(splat(solved, 0, STRIP)), load(squares, strip, STRIP)
        for sample in range(count):
            times = doubled(load(solved, sample * strips + strip, STRIP))
            total = add(total, times)
            square = convert(multiply(times, times), squares)
            if cap_of(solved) > 2**16:
                carry = convert(shift_right(square, splat(squares, 32, STRIP)), carries)
                store(carries, strip, add(load(carries, strip, STRIP), carry))
                square = convert(doubled(convert(square, solved)), squares)
            square_total = add(square_total, square)
        store(totals, strip, add(load(totals, strip, STRIP), convert(total, totals)))
        store(squares, strip, square_total)


@kernel
def untile(tiled: np.ndarray, numbers: np.ndarray, rows: np.ndarray, matrix: np.ndarray) -> None:
    """Copy (tile, node, lane) into (source, person). Lane i of all the tiles belongs to row `rows[i]`."""
    for first_lane in range(0, len(rows), TILE):
        tile = tiled[first_lane // TILE]
        for first in range(0, len(numbers), 32):
            nodes = numbers[first : first + 32]
            for lane in range(min(TILE, len(rows) - first_lane)):
                row = matrix[rows[first_lane + lane], first:]
                for i in range(len(nodes)):
                    row[i] = tile[np.uint64(nodes[i]), lane]


class PairSums:
    """Totals of times that are already laid out as (sample, source, person)."""

    def __init__(self, quantity: str, shape: tuple[int, int]) -> None:
        self.quantity, self.shape = quantity, shape
        self.sums = TileSums(*np.zeros((4, shape[0] * shape[1]), np.uint64))

    def add(self, times: np.ndarray) -> None:
        _add_times(np.ascontiguousarray(times).reshape(len(times), -1), self.sums)

    def totals(self) -> Totals:
        parts = self.sums._asdict().items()
        return {
            f"{self.quantity}.{part}": sums.reshape(self.shape) for part, sums in parts if part == "sum" or sums.any()
        }


@kernel
def _add_times(times: np.ndarray, sums: TileSums) -> None:
    total, squares, carries, missed = sums
    for sample in times:
        for i in range(len(sample)):
            never = sample[i] == NEVER
            time = np.uint64(0 if never else sample[i])
            total[i] += time
            squares[i] += (time * time) & np.uint64(0xFFFFFFFF)
            carries[i] += (time * time) >> np.uint64(32)
            missed[i] += np.uint64(never)
