"""The layout of the totals of the pairs inside bicomponents, in one flat array for each part of a sum.

An outbreak enters each bicomponent of its piece at one person, a *gate*. A bicomponent has a row of pairs for each gate
that the sources use, or a triangle if those are all of its people and times are the same both ways.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from hpcepi.compute.compiling import kernel, routine
from hpcepi.compute.totals import Totals
from hpcepi.engines.by_source.pair_sums import PairSums
from hpcepi.engines.by_source.paths.bicomponents.tree import Tree
from hpcepi.engines.sums import zeros_for

INNER = "time.inner"  # the quantity that these totals are named by


class InnerPairs(NamedTuple):
    rows: np.ndarray  # each slot's index among its bicomponent's gates, or −1
    triangles: np.ndarray  # whether each bicomponent is kept as a triangle
    starts: np.ndarray  # each bicomponent's first pair, and then the number of pairs

    def enters(self, slots: slice) -> bool:
        """Return whether any of these slots is a gate."""
        return bool((self.rows[slots] >= 0).any())


class Part(Protocol):
    bicomponents: range


class PartSums(Protocol):
    """The sums by pair of one part, on a CPU or a GPU."""

    @property
    def part(self) -> Part: ...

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
        span = slice(pairs.starts[solver.part.bicomponents.start], pairs.starts[solver.part.bicomponents.stop])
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
