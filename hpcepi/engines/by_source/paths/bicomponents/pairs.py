"""The totals of the pairs inside bicomponents, and the rows of the whole matrix that are put together from them.

An outbreak enters each bicomponent of its piece at one person, a *gate*. A bicomponent has a row of pairs for each gate
that the sources use, or a triangle if those are all of its people and times are the same both ways. All of these lie in
one flat array for each part of a sum.

A pair's *spread* is N·Σt² − (Σt)², over N samples or stratified sets. It is inf if the one never infects the other.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numba import int64, uint64

from hpcepi.compute.compiling import kernel, routine
from hpcepi.compute.moments import spread_of
from hpcepi.compute.simd import LINE, prefetch_line
from hpcepi.compute.totals import Totals
from hpcepi.engines.by_source.pair_sums import PairSums
from hpcepi.engines.by_source.paths.bicomponents.tree import Tree
from hpcepi.engines.sums import zeros_for

INNER = "time.inner"  # the quantity that these totals are named by
NOTHING = np.zeros(0, np.uint32)
AHEAD = 24  # pairs between a prefetch and its use


class InnerPairs(NamedTuple):
    rows: np.ndarray  # each slot's index among its bicomponent's gates, or −1
    triangles: np.ndarray  # whether each bicomponent is kept as a triangle
    starts: np.ndarray  # each bicomponent's first pair, and then the number of pairs

    def enters(self, slots: slice) -> bool:
        """Return whether any of these slots is a gate."""
        return bool((self.rows[slots] >= 0).any())


class PartSums(Protocol):
    """The sums by pair of one part, on a CPU or a GPU."""

    bicomponents: range

    def largest_parts(self) -> dict[str, int]: ...

    def empty_into(self, parts: Totals) -> None: ...


def lay_out_pairs(tree: Tree, is_large: np.ndarray, symmetric: bool, sources: np.ndarray) -> InnerPairs:
    """Lay out the pairs that some sources need. A small bicomponent is solved from everyone, so all count as gates."""
    sizes, pieces = tree.sizes(), tree.pieces()
    is_reached = np.isin(pieces, pieces[tree.homes[sources]])
    gates = np.zeros(len(tree.members), bool)
    _mark_gates(tree, sources.astype(np.int64), gates)
    gates[tree.starts[:-1]] |= is_reached & (tree.heads >= 0)
    gates |= np.repeat(is_reached & ~is_large, sizes)
    before = np.append(0, np.cumsum(gates))
    counts = np.diff(before[tree.starts])
    triangles = symmetric & (counts == sizes) & ((tree.heads < 0) | ~is_large)
    pairs = np.where(triangles, sizes * (sizes - 1) // 2, counts * sizes)
    rows = np.where(gates, before[:-1] - np.repeat(before[tree.starts[:-1]], sizes), -1)
    return InnerPairs(rows, triangles, np.append(0, np.cumsum(pairs)))


def inner_totals(pairs: InnerPairs, solvers: Sequence[PartSums]) -> Totals:
    """Gather the sums of the parts that were solved."""
    bounds = [solver.largest_parts() for solver in solvers]
    largest = {name: max(bound.get(name, 0) for bound in bounds) for name in PairSums._fields}
    parts = zeros_for(largest, (pairs.starts[-1],))
    for solver in solvers:
        span = slice(pairs.starts[solver.bicomponents.start], pairs.starts[solver.bicomponents.stop])
        solver.empty_into({name: sums[span] for name, sums in parts.items()})
    return {f"{INNER}.{name}": sums for name, sums in parts.items()}


@kernel
def _mark_gates(tree: Tree, sources: np.ndarray, gates: np.ndarray) -> None:
    for person in sources:
        while person >= 0 and not gates[tree.slots[person]]:
            gates[tree.slots[person]] = True
            person = tree.heads[tree.homes[person]]


@routine
def place_of(triangle: bool, size: int, row: int, column: int) -> int:
    """Return a pair's index among those of its bicomponent. A triangle has none for a person and themselves."""
    if not triangle:
        return row * size + column
    later = max(row, column)
    return (later * (later - 1) >> 1) + min(row, column)


class Legs(NamedTuple):
    """The sum and the spread of the times along each of some routes."""

    sums: np.ndarray
    spreads: np.ndarray


class Branches(NamedTuple):
    """The people whose home has a head, in the order of the tree."""

    people: np.ndarray
    homes: np.ndarray
    heads: np.ndarray
    firsts: np.ndarray  # the index of each bicomponent's first person, and then the number of people


class Assembly:
    """The whole matrix of a block's totals, whose rows are put together on demand."""

    def __init__(self, tree: Tree, pairs: InnerPairs, totals: Totals, sets: int) -> None:
        inner = PairSums(*(totals.get(f"{INNER}.{part}", NOTHING) for part in PairSums._fields))
        self.known = tree, pairs, inner, np.uint64(sets)
        self.people, self.pieces = len(tree.homes), np.append(np.flatnonzero(tree.heads < 0), len(tree.heads))
        people = np.argsort(tree.slots)
        people = people[tree.heads[tree.homes[people]] >= 0]
        homes = tree.homes[people]
        firsts = np.searchsorted(homes, np.arange(len(tree.heads) + 1))
        self.branches = Branches(*(field.astype(np.uint32) for field in (people, homes, tree.heads[homes], firsts)))
        self.from_heads = Legs(np.zeros(len(people), np.uint64), np.zeros(len(people)))
        _read_from_heads(*self.known, self.branches, self.from_heads)

    def rows(self, sources: np.ndarray) -> Totals:
        tree, shape = self.known[0], (len(sources), self.people)
        matrix = Legs(np.empty(shape, np.uint64), np.empty(shape))
        row = Legs(np.empty(self.people, np.uint64), np.empty(self.people))
        ends = self.pieces[np.searchsorted(self.pieces, tree.homes[sources], "right")]
        climbed = np.full(len(tree.heads), -1)
        _assemble(*self.known, self.branches, self.from_heads, sources.astype(np.int64), ends, climbed, row, matrix)
        return {"time.sum": matrix.sums, "time.spread": matrix.spreads}


@routine
def _leg(inner: PairSums, sets: int, place: int) -> tuple[int, float]:
    if len(inner.missed) and inner.missed[place]:
        return uint64(0), np.inf
    total, carry = uint64(inner.sum[place]), uint64(inner.carries[place] if len(inner.carries) else 0)
    return total, spread_of(total, uint64(inner.squares[place]), carry, sets)


@kernel
def _read_from_heads(tree: Tree, pairs: InnerPairs, inner: PairSums, sets: int, branches: Branches, legs: Legs) -> None:
    for hanging in range(len(branches.people)):
        home = int64(branches.homes[hanging])
        start, size = tree.starts[home], tree.starts[home + 1] - tree.starts[home]
        if pairs.rows[start] >= 0:
            place = place_of(pairs.triangles[home], size, 0, tree.slots[branches.people[hanging]] - start)
            legs.sums[hanging], legs.spreads[hanging] = _leg(inner, sets, pairs.starts[home] + place)


@routine
def _cross(tree: Tree, pairs: InnerPairs, inner: PairSums, sets: int, gate: int, row: Legs) -> None:
    """Extend a row's routes from a person to all the others in their home."""
    home, slot = tree.homes[gate], tree.slots[gate]
    start, size, triangle = tree.starts[home], tree.starts[home + 1] - tree.starts[home], pairs.triangles[home]
    total, spread, gate_row, first = row.sums[gate], row.spreads[gate], pairs.rows[slot], pairs.starts[home]
    members = tree.members[start : start + size]
    for column in range(size):
        if triangle and column > gate_row:  # these pairs lie in different rows of the triangle
            ahead = first + place_of(triangle, size, gate_row, column + AHEAD)
            prefetch_line(inner.sum, ahead * inner.sum.itemsize // LINE)
            prefetch_line(inner.squares, ahead * inner.squares.itemsize // LINE)
        if column != slot - start:
            more, further = _leg(inner, sets, uint64(first + place_of(triangle, size, gate_row, column)))
            person = uint64(members[column])
            row.sums[person], row.spreads[person] = total + more, spread + further


@kernel
def _assemble(
    tree: Tree,
    pairs: InnerPairs,
    inner: PairSums,
    sets: int,
    branches: Branches,
    from_heads: Legs,
    sources: np.ndarray,
    ends: np.ndarray,
    climbed: np.ndarray,
    row: Legs,
    matrix: Legs,
) -> None:
    """Fill in each source's row: climb to the root, and then go down all the other branches of the same piece.

    That visits people in no particular order, so it fills one `row` that stays in the cache, and then copies it.
    """
    for number in range(len(sources)):
        gate, root = sources[number], 0
        for person in range(len(row.sums)):
            row.sums[person], row.spreads[person] = 0, np.inf
        row.sums[gate], row.spreads[gate] = 0, 0
        while gate >= 0:
            _cross(tree, pairs, inner, sets, gate, row)
            root = tree.homes[gate]
            climbed[root], gate = number, tree.heads[root]
        for hanging in range(uint64(branches.firsts[root + 1]), uint64(branches.firsts[ends[number]])):
            if climbed[branches.homes[hanging]] != number:
                person, head = branches.people[hanging], branches.heads[hanging]
                row.sums[person] = row.sums[head] + from_heads.sums[hanging]
                row.spreads[person] = row.spreads[head] + from_heads.spreads[hanging]
        sums, spreads = matrix.sums[number], matrix.spreads[number]
        for person in range(len(sums)):
            sums[person], spreads[person] = row.sums[person], row.spreads[person]
