"""Exact sums of solved tiles under stratified draws, where it is the sum of a whole set of samples that is squared.

A set may be solved in lanes of several widths, so its sum stays *open* until all its samples have been added.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from hpcepi.compute.arrays import aligned_zeros
from hpcepi.compute.compiling import routine
from hpcepi.compute.simd import (
    BATCH,
    add,
    add_into,
    convert,
    greatest,
    load,
    lower_halves,
    multiply,
    splat,
    store,
    upper_halves,
)
from hpcepi.engines.by_source.samplers import TILE
from hpcepi.model.draws.strata import STRATA

OPEN_SETS = BATCH // STRATA
PIECE = 32  # lanes that fit in registers as 64-bit words
PIECES = TILE // PIECE


class SetSums(NamedTuple):
    """The parts of `hpcepi.engines.sums`, indexed by tile, node and lane. The open ones are first indexed by set."""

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


@routine
def open_set(sample: int) -> int:
    return int64(sample) // STRATA % OPEN_SETS


def add_to_set(solved: np.ndarray, count: int, nodes: tuple[int, int], sums: SetSums, tile: int, sample: int) -> None:
    own = open_set(sample)
    opened = sums.open_sum[own, tile]
    for node in range(nodes[0], nodes[1]):
        total = load(opened, node, TILE)
        for member in range(count):
            total = add(total, convert(load(solved, member * solved.shape[1] + node, TILE), opened))
        store(opened, node, total)
    sums.open_samples[own, tile] += count
    if sums.open_samples[own, tile] >= STRATA:
        if sums.open_misses[own, tile]:
            _close_missed(opened, sums.open_missed[own, tile], nodes, sums, tile)
        _close(opened, nodes, sums.sum[tile], sums.squares[tile], sums.carries[tile])
        sums.open_samples[own, tile], sums.open_misses[own, tile] = 0, False


@routine
def _close(
    opened: np.ndarray, nodes: tuple[int, int], totals: np.ndarray, squares: np.ndarray, carries: np.ndarray
) -> None:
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
