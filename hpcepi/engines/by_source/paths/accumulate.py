"""Kernels that add solved tiles into exact sums by pair, by tile, node and lane, and then reorder those by person.

The sums are far larger than a tile, so several samples are added in registers for each visit to memory. Narrow lanes
are widened by masks and shifts, which are cheaper than shuffles but leave the sums in the order of `summed_lanes`.

Under stratified draws it is the sum of a whole set of samples that is squared. A set may be solved in lanes of several
widths, so its sum stays *open* until all its samples have been added.

Threads that share sums take a lock for each tile. A lock is an element of an array of uint32, which is 0 if it is free.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import int64, uint64
from numba.core import cgutils, types
from numba.extending import overload

from hpcepi.compute.arrays import aligned_zeros
from hpcepi.compute.compiling import kernel, routine
from hpcepi.compute.simd import (
    BATCH,
    LINE,
    add,
    add_into,
    as_upper_halves,
    cap_of,
    convert,
    differ,
    greatest,
    intrinsic,
    load,
    load_line,
    lower_halves,
    maximum,
    multiply,
    ones_where_equal,
    paired,
    prefetch_line,
    splat,
    store,
    subtract,
    upper_halves,
    zeros_like,
)
from hpcepi.engines.by_source.pair_sums import PairSums
from hpcepi.engines.by_source.samplers import TILE
from hpcepi.model.draws.strata import STRATA

AHEAD = 10  # cache lines; a pass reads more streams than the hardware follows well by itself
OPEN_SETS = BATCH // STRATA
PIECE = 32  # lanes that fit in registers as 64-bit words
PIECES = TILE // PIECE
STRIP = 16  # sources whose sums share a cache line


class SetSums(NamedTuple):
    """The sums by pair of stratified sets, with the parts of `hpcepi.engines.sums`. Open ones are also by set."""

    sum: np.ndarray
    squares: np.ndarray
    carries: np.ndarray
    missed: np.ndarray
    products: np.ndarray
    missed_squares: np.ndarray
    open_sum: np.ndarray
    open_missed: np.ndarray
    open_samples: np.ndarray  # (set, tile)
    open_misses: np.ndarray  # (set, tile): whether `open_missed` has anything


def make_set_sums(tiles: int, nodes: int) -> SetSums:
    shape = tiles, nodes, TILE
    closed = (aligned_zeros(shape, np.uint64) for _ in range(6))
    opened = (aligned_zeros((OPEN_SETS, *shape), dtype) for dtype in (np.uint32, np.uint8))
    counts = (np.zeros((OPEN_SETS, tiles), dtype) for dtype in (np.int64, bool))
    return SetSums(*closed, *opened, *counts)


def make_sums(tiles: int, nodes: int, lane: type) -> PairSums:
    """Return zeroed sums that are wide enough for `LARGEST_SHARE` samples in lanes of this type."""
    total = np.uint64 if lane is np.uint32 else np.uint32
    squares = np.uint32 if lane is np.uint8 else np.uint64
    return PairSums(*(aligned_zeros((tiles, nodes, TILE), dtype) for dtype in (total, squares, np.uint64, np.uint32)))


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
        add_into(capped, 0, count)
    store(largest, 0, add(top, far))


@routine
def _count_missed(rows: np.ndarray, missed: np.ndarray) -> None:
    far = splat(rows, cap_of(rows), TILE)
    for node in range(len(rows)):
        row = load(rows, node, TILE)
        never = ones_where_equal(row, far)
        if differ(never, splat(rows, 0, TILE)):
            store(rows, node, add(row, never))
            add_into(missed, node, never)


def add_missed(rows: np.ndarray, sums: PairSums | SetSums, tile: int, sample: int) -> None:
    """Count the capped lanes of one tile of a sample as never infected, and make them 0."""
    raise TypeError("Only kernels can call add_missed.")


@overload(add_missed, strict=False, jit_options={"_nrt": False})
def _add_missed_by_kind(rows: Any, sums: Any, tile: Any, sample: Any) -> Any:
    return _add_missed_to_set if sums.instance_class is SetSums else _add_missed_alone


def _add_missed_alone(rows: np.ndarray, sums: PairSums, tile: int, sample: int) -> None:
    _count_missed(rows, sums.missed[tile])


def _add_missed_to_set(rows: np.ndarray, sums: SetSums, tile: int, sample: int) -> None:
    sums.open_misses[open_set(sample), tile] = True
    _count_missed(rows, sums.open_missed[open_set(sample), tile])


def add_tiles(
    solved: np.ndarray, count: int | np.int64, nodes: tuple[int, int], sums: PairSums | SetSums, tile: int, sample: int
) -> None:
    """Add a range of `nodes` of the first `count` samples of `solved`, at most 256, into one tile's sums.

    If they are stratified, all are of the same set as `sample`.
    """
    raise TypeError("Only kernels can call add_tiles.")


@overload(add_tiles, strict=False, jit_options={"_nrt": False})
def _add_tiles_by_kind(solved: Any, count: Any, nodes: Any, sums: Any, tile: Any, sample: Any) -> Any:
    if sums.instance_class is SetSums:
        return add_to_set
    return _add_wide if solved.dtype.bitwidth == 32 else _add_narrow


def _add_narrow(solved: np.ndarray, count: int, nodes: tuple[int, int], sums: PairSums, tile: int, sample: int) -> None:
    totals, squares, lines = sums.sum[tile], sums.squares[tile], TILE * solved.itemsize // LINE
    for line in range(nodes[0] * lines, nodes[1] * lines):
        even = odd = zeros_like(paired(load_line(solved, line)))
        even_pairs = even_uppers = odd_pairs = odd_uppers = zeros_like(paired(even))
        _prefetch_sums(totals, line + AHEAD, solved)
        _prefetch_sums(squares, line + AHEAD, solved)
        for member in range(count):
            place = member * solved.shape[1] * lines + line
            prefetch_line(solved, place + AHEAD)
            times = paired(load_line(solved, place))
            even, even_pairs, even_uppers = _accumulate(lower_halves(times), even, even_pairs, even_uppers)
            odd, odd_pairs, odd_uppers = _accumulate(upper_halves(times), odd, odd_pairs, odd_uppers)
        _add_two_quarters(totals, squares, 4 * line, even, even_pairs, even_uppers)
        _add_two_quarters(totals, squares, 4 * line + 2, odd, odd_pairs, odd_uppers)


@routine
def _prefetch_sums(sums: np.ndarray, line: int, solved: np.ndarray) -> None:
    wider = sums.itemsize // solved.itemsize
    for part in range(wider):
        prefetch_line(sums, wider * line + part)


@routine
def _accumulate(times: Any, total: Any, pairs: Any, uppers: Any) -> tuple[Any, Any, Any]:
    """Return three running sums with these times added: their total, their squares in pairs, and the upper squares.

    In a pair, the lower square spills into the upper. Adding the uppers alone as well lets that be undone.
    """
    squares = paired(multiply(times, times))
    return add(total, times), add(pairs, squares), add(uppers, upper_halves(squares))


@routine
def _add_two_quarters(totals: np.ndarray, squares: np.ndarray, first: int, total: Any, pairs: Any, uppers: Any) -> None:
    add_into(totals, first, lower_halves(paired(total)))
    add_into(totals, first + 1, upper_halves(paired(total)))
    add_into(squares, first, subtract(pairs, as_upper_halves(uppers)))
    add_into(squares, first + 1, uppers)


def _add_wide(solved: np.ndarray, count: int, nodes: tuple[int, int], sums: PairSums, tile: int, sample: int) -> None:
    for node in range(nodes[0], nodes[1]):
        totals = sums.sum[tile, node]
        squares = sums.squares[tile, node]
        carries = sums.carries[tile, node]
        for member in range(count):
            for lane in range(TILE):
                time = np.uint64(solved[member, node, lane])
                totals[lane] += time
                squares[lane] += (time * time) & np.uint64(0xFFFFFFFF)
                carries[lane] += (time * time) >> np.uint64(32)


def summed_lanes(lane: type) -> np.ndarray:
    """Return the position at which `add_tiles` puts the sum and the squares of each lane of a tile."""
    lanes, in_line = np.arange(TILE), LINE // np.dtype(lane).itemsize
    if lane is np.uint32:
        return lanes
    return lanes // in_line * in_line + np.array([0, 2, 1, 3])[lanes % 4] * (in_line // 4) + lanes % in_line // 4


@intrinsic
def _exchange(_: Any, locks: Any, index: Any, value: Any) -> Any:
    """Set an element atomically, and return its previous value."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        return builder.atomic_rmw("xchg", builder.gep(data, [values[1]]), values[2], "acq_rel")

    return types.uint32(locks, types.int64, types.uint32), emit


@intrinsic
def _yield_core(_: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.call(
            cgutils.get_or_insert_function(builder.module, ir.FunctionType(ir.IntType(32), []), "sched_yield"), []
        )

    return types.void(), emit


@routine
def acquire(locks: np.ndarray, index: int) -> None:
    while _exchange(locks, index, 1):
        _yield_core()


@routine
def release(locks: np.ndarray, index: int) -> None:
    _exchange(locks, index, 0)


@routine
def open_set(sample: int) -> int:
    return int64(sample) // STRATA % OPEN_SETS


def add_to_set(solved: np.ndarray, count: int, nodes: tuple[int, int], sums: SetSums, tile: int, sample: int) -> None:
    """Add solved samples into their set's open sum, and close the set once it is whole."""
    slot = open_set(sample)
    opened = sums.open_sum[slot, tile]
    for node in range(nodes[0], nodes[1]):
        total = load(opened, node, TILE)
        for member in range(count):
            total = add(total, convert(load(solved, member * solved.shape[1] + node, TILE), opened))
        store(opened, node, total)
    sums.open_samples[slot, tile] += count
    if sums.open_samples[slot, tile] >= STRATA:
        if sums.open_misses[slot, tile]:
            _close_missed(opened, sums.open_missed[slot, tile], nodes, sums, tile)
        _close_set(opened, nodes, sums.sum[tile], sums.squares[tile], sums.carries[tile])
        sums.open_samples[slot, tile], sums.open_misses[slot, tile] = 0, False


@routine
def _close_set(
    opened: np.ndarray, nodes: tuple[int, int], totals: np.ndarray, squares: np.ndarray, carries: np.ndarray
) -> None:
    """Add a whole set's sum and its square into the totals, and clear the open sum."""
    for node in range(nodes[0], nodes[1]):
        small = greatest(load(opened, node, TILE)) < 2**16
        for piece in range(PIECES * node, PIECES * (node + 1)):
            total = convert(load(opened, piece, PIECE), totals)
            square = multiply(total, total)
            store(opened, piece, splat(opened, 0, PIECE))
            add_into(totals, piece, total)
            add_into(squares, piece, lower_halves(square))
            if not small:
                add_into(carries, piece, upper_halves(square))


@routine
def _close_missed(opened: np.ndarray, missing: np.ndarray, nodes: tuple[int, int], sums: SetSums, tile: int) -> None:
    totals, products, squares = sums.missed[tile], sums.products[tile], sums.missed_squares[tile]
    for piece in range(PIECES * nodes[0], PIECES * nodes[1]):
        missed = convert(load(missing, piece, PIECE), totals)
        store(missing, piece, splat(missing, 0, PIECE))
        add_into(totals, piece, missed)
        add_into(products, piece, multiply(missed, convert(load(opened, piece, PIECE), totals)))
        add_into(squares, piece, multiply(missed, missed))


@kernel
def untile(tiled: np.ndarray, numbers: np.ndarray, rows: np.ndarray, matrix: np.ndarray) -> None:
    """Add (tile, node, lane) into (source, person). `rows` (tile, lane) gives each lane's source, or −1."""
    for tile in range(len(rows)):
        values = tiled[tile]
        for first in range(0, len(numbers), 32):
            nodes = numbers[first : first + 32]
            for lane in range(TILE):
                if rows[tile, lane] >= 0:
                    row = matrix[rows[tile, lane], first:]
                    for i in range(len(nodes)):
                        row[i] += values[uint64(nodes[i]), lane]


@kernel
def fold(
    tiled: np.ndarray, tile: int, numbers: np.ndarray, rows: np.ndarray, strip: np.ndarray, triangle: np.ndarray
) -> None:
    """Add one tile's rows into a triangle. Each tile's rows start at its first source. `strip` is (STRIP, people)."""
    for first in range(0, TILE, STRIP):
        for node in range(tile * TILE, len(numbers)):
            for i in range(STRIP):
                strip[i, node] = tiled[tile, node, uint64(first + i)]
        for i in range(STRIP):
            person = rows[tile, first + i]
            if person < 0:
                continue
            by_node, row = strip[i], triangle[person * (person - 1) // 2 :]
            for earlier in range(tile):
                values = tiled[earlier, numbers[person]]
                for lane in range(TILE):
                    by_node[uint64(numbers[uint64(rows[earlier, lane])])] = values[lane]
            for other in range(person):
                row[other] += by_node[uint64(numbers[other])]
