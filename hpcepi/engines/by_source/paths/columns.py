"""A kernel for one triangle of a small network that has no core, with one vector lane per *sample* throughout.

Once shortcuts are made, a node's times to the nodes before it follow from its arcs alone (Planken, de Weerdt and van
der Krogt). That tries every arc, but needs no list for each sample, no upward pass, and hardly a branch. Four columns
of the matrix are solved at a time. Lanes are 8 bits wide, and a sample that might not fit them is left to the tiles.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from hpcepi.compute.arrays import aligned_zeros
from hpcepi.compute.compiling import kernel, routine
from hpcepi.compute.simd import (
    BATCH,
    add_capped,
    cap_of,
    convert,
    four_times,
    load,
    maximum,
    minimum,
    multiply,
    opaque,
    splat,
    store,
    sum_of,
)
from hpcepi.compute.totals import Totals
from hpcepi.engines.by_source.paths.hierarchy import Hierarchy
from hpcepi.engines.by_source.paths.shortcuts import add_shortcuts
from hpcepi.engines.by_source.samplers import TILE
from hpcepi.engines.delays import CompiledDelays, Draws, draw_batch, make_draws
from hpcepi.model.draws.strata import STRATA

COLUMNS = 4
LANES = COLUMNS * BATCH
MOST_PEOPLE = 1024


class ColumnScratch(NamedTuple):
    lengths: np.ndarray  # (arc, BATCH)
    draws: Draws
    last_lower: np.ndarray  # the last node that has an arc to each
    rows: np.ndarray  # (node, column, BATCH)
    kept: np.ndarray  # the rows of each earlier set of columns, as far as they are needed
    cover: np.ndarray  # (node, BATCH)
    fits: np.ndarray  # the cap in each lane that is being solved, and 0 in the others
    sums: np.ndarray  # (set of columns, node, column, sum or squares); empty if pairs are not summed


def columns_pay(graph: Hierarchy) -> bool:
    """Return whether columns beat tiles. The constants are rough nanoseconds, from timings of a dozen networks."""
    people, arcs = len(graph.numbers), int(graph.arc_starts[-1])
    if graph.core or people > MOST_PEOPLE:
        return False
    columns = 0.02 * graph.arc_owners().sum() + 0.07 * people**2
    return bool(columns < 2 * arcs + 30 * people * (1 + people / TILE / 2))


def make_column_scratch(graph: Hierarchy, delays: CompiledDelays, matrix: bool) -> ColumnScratch:
    sets = -(-len(graph.numbers) // COLUMNS)
    last_lower = np.zeros(sets * COLUMNS, np.int64)
    np.maximum.at(last_lower, graph.slot_nodes, graph.arc_owners())
    rows = sets * COLUMNS, COLUMNS, BATCH
    return ColumnScratch(
        lengths=aligned_zeros((len(graph.slot_nodes), BATCH), np.uint8),
        draws=make_draws(delays, np.uint8),
        last_lower=last_lower,
        rows=aligned_zeros(rows, np.uint8),
        kept=aligned_zeros((sets, *rows), np.uint8),
        cover=aligned_zeros((sets * COLUMNS, BATCH), np.uint8),
        fits=aligned_zeros((BATCH,), np.uint8),
        sums=np.zeros((sets if matrix else 0, sets * COLUMNS, COLUMNS, 2), np.uint64),
    )


def column_bytes(graph: Hierarchy) -> int:
    return 48 * len(graph.numbers) ** 2 + BATCH * len(graph.slot_nodes)


def empty_columns(graph: Hierarchy, work: ColumnScratch, parts: Totals) -> None:
    """Add the sums into triangles in the order of the people, and leave them at zero."""
    ends = [graph.numbers[people] for people in np.tril_indices(len(graph.numbers), -1)]
    earlier, later = np.minimum(*ends), np.maximum(*ends)
    sums, squares = work.sums[earlier // COLUMNS, later, earlier % COLUMNS].T
    for name, values in ("sum", sums), ("squares", squares):
        np.add(parts[name], values, out=parts[name], casting="unsafe")
    work.sums[:] = 0


@routine
def _find_fitting(graph: Hierarchy, stratum_count: int, work: ColumnScratch) -> None:
    """Mark the samples whose times surely fit in 8 bits, and set all the delays of the others to 0.

    No time exceeds the sum of the two longest from node 0. A stratified set fits only if all its samples do.
    """
    times, lengths, fits = work.cover, work.lengths, work.fits
    longest = second = splat(times, 0, BATCH)
    store(times, 0, longest)
    for node in range(1, len(graph.numbers)):
        best = splat(times, cap_of(times), BATCH)
        for arc in range(uint64(graph.arc_starts[node]), uint64(graph.arc_starts[node + 1])):
            best = minimum(best, add_capped(load(times, graph.slot_nodes[arc], BATCH), load(lengths, arc, BATCH)))
        store(times, node, best)
        longest, second = maximum(longest, best), maximum(second, minimum(longest, best))
    store(fits, 0, add_capped(longest, second))
    for first in range(0, BATCH, stratum_count):
        most = 0
        for lane in range(first, first + stratum_count):
            most = max(most, fits[lane])
        for lane in range(first, first + stratum_count):
            fits[lane] = cap_of(fits) * uint64(most < cap_of(fits))
    for arc in range(len(lengths)):
        store(lengths, arc, minimum(load(lengths, arc, BATCH), load(fits, 0, BATCH)))


@routine
def _solve_row(graph: Hierarchy, node: int, work: ColumnScratch) -> None:
    rows, arc, end = work.rows, uint64(graph.arc_starts[node]), uint64(graph.arc_starts[node + 1])
    best = splat(rows, cap_of(rows), LANES)
    while arc < end:
        length = four_times(load(work.lengths, arc, BATCH))
        best = minimum(best, add_capped(load(rows, graph.slot_nodes[arc], LANES), length))
        arc = opaque(arc + uint64(1))
    store(rows, node, best)


@routine
def _begin_columns(graph: Hierarchy, first: int, work: ColumnScratch) -> None:
    """Fill in, from the other triangle, the rows of the columns' nodes and the earlier rows that are needed."""
    rows = work.rows
    for node in range(first):
        if work.last_lower[node] >= first:
            for column in range(COLUMNS):
                times = load(work.kept[node // COLUMNS], (first + column) * COLUMNS + node % COLUMNS, BATCH)
                store(rows, node * COLUMNS + column, times)
    for node in range(first, min(first + COLUMNS, len(graph.numbers))):
        _solve_row(graph, node, work)
        for column in range(COLUMNS):
            if first + column < node:
                store(rows, (first + column) * COLUMNS + node - first, load(rows, node * COLUMNS + column, BATCH))
            else:
                store(rows, node * COLUMNS + column, splat(rows, 0, BATCH))


@routine
def _add_row(rows: np.ndarray, node: int, stratified: bool, sums: np.ndarray, words: np.ndarray) -> None:
    """Add one node's times into the sums. `words` only gives the width of lane in which they are added."""
    for column in range(COLUMNS):
        pair = node * COLUMNS + column
        if stratified:
            one = uint64(sum_of(convert(load(rows, 2 * pair, STRATA), words)))
            two = uint64(sum_of(convert(load(rows, 2 * pair + 1, STRATA), words)))
            total, squares = one + two, one * one + two * two
        else:
            times = convert(load(rows, pair, BATCH), words)
            total, squares = uint64(sum_of(times)), uint64(sum_of(multiply(times, times)))
        sums[uint64(node), column, 0] += total
        sums[uint64(node), column, 1] += squares


@routine
def _solve_columns(graph: Hierarchy, first: int, stratified: bool, work: ColumnScratch) -> None:
    rows, cover, column_set = work.rows, work.cover, first // COLUMNS
    needed = 0
    for node in range(first, first + COLUMNS):
        needed = max(needed, work.last_lower[node] // COLUMNS * COLUMNS + COLUMNS)
    _begin_columns(graph, first, work)
    for node in range(first, len(graph.numbers)):
        if node >= first + COLUMNS:
            _solve_row(graph, node, work)
        if node < needed:
            store(work.kept[column_set], node, load(rows, node, LANES))
        latest = load(cover, node, BATCH)
        for column in range(COLUMNS):
            latest = maximum(latest, load(rows, node * COLUMNS + column, BATCH))
        store(cover, node, latest)
        store(cover, column_set, maximum(load(cover, column_set, LANES), load(rows, node, LANES)))
        if len(work.sums):
            _add_row(rows, node, stratified, work.sums[column_set], graph.places)


@kernel
def solve_by_columns(
    graph: Hierarchy,
    delays: CompiledDelays,
    samples: np.ndarray,
    work: ColumnScratch,
    cover: np.ndarray,
    left: np.ndarray,
) -> None:
    """Fill in `cover` (sample, person), and mark as `left` the samples that might not fit the lanes."""
    for start in range(0, len(samples), BATCH):
        batch = samples[start : start + BATCH]
        draw_batch(delays, graph.places, batch, work.lengths, work.draws)
        add_shortcuts(graph, work.lengths)
        _find_fitting(graph, STRATA if delays.stratified else 1, work)
        for node in range(len(work.cover)):
            store(work.cover, node, splat(work.cover, 0, BATCH))
        for first in range(0, len(graph.numbers), COLUMNS):
            _solve_columns(graph, first, delays.stratified, work)
        for lane in range(len(batch)):
            left[start + lane], sample_cover = not work.fits[lane], cover[start + lane]
            for person in range(len(sample_cover)):
                sample_cover[person] = work.cover[uint64(graph.numbers[person]), lane]
