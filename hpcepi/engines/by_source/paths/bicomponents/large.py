"""A large bicomponent, solved in tiles from its gates."""

import copy
from typing import Self

import numpy as np

from hpcepi.compute.simd import BATCH
from hpcepi.compute.totals import Totals
from hpcepi.engines.by_source.outcomes import Queries
from hpcepi.engines.by_source.paths.bicomponents.covers import Reaches, hang_all
from hpcepi.engines.by_source.paths.bicomponents.pairs import InnerPairs
from hpcepi.engines.by_source.paths.bicomponents.tree import Tree
from hpcepi.engines.by_source.paths.sampler import Sampler, TileBlock
from hpcepi.model.draws import Links


class LargePart:
    def __init__(self, tree: Tree, own: range, links: Links, sources_at_once: int, is_cut: np.ndarray) -> None:
        """`links` join its slots, and `is_cut` says of each person whether anything hangs from them."""
        self.tree, self.own, self.head = tree, own, int(tree.heads[own.start])
        self.slots = slice(tree.starts[own.start], tree.starts[own.stop])
        self.people = tree.members[self.slots]
        self.cuts = np.flatnonzero(is_cut[self.people] & (self.people != self.head))
        self.sampler = Sampler(links, min(sources_at_once + (self.head >= 0), links.people))
        self.seconds_per_sample, self.shared_bytes = self.sampler.seconds_per_sample, self.sampler.shared_bytes

    def gates(self, pairs: InnerPairs) -> np.ndarray:
        return np.flatnonzero(pairs.rows[self.slots] >= 0)

    def queries(self, matrix: bool) -> Queries:
        """The time to any head is asked as a goal."""
        return Queries(matrix, targets=np.array([0]), targets_needed=1) if self.head >= 0 else Queries(matrix)


class LargeSolver:
    """One thread's work on a part."""

    def __init__(self, part: LargePart, pairs: InnerPairs, matrix: bool) -> None:
        self.part, self.gates = part, part.gates(pairs)
        self.block = TileBlock(part.sampler, self.gates, part.queries(matrix), part.cuts)
        self.is_triangle = pairs.triangles[part.own.start]

    def companion(self) -> Self:
        other = copy.copy(self)
        other.block = self.block.companion()
        return other

    def solve(self, samples: range, reaches: Reaches) -> None:
        part = self.part
        depths = reaches.deepest[:, part.people[part.cuts]].swapaxes(1, 2)
        found = self.block.solve(samples, False, np.concatenate(depths)[: len(samples)])
        _put(found.cover, reaches.within, part.slots.start + self.gates)
        if part.head >= 0:
            _put(found.goals[:, 1:, 0], reaches.to_head, part.people[self.gates[1:]])
            hang_all(reaches, part.head, part.slots.start)

    def largest_parts(self) -> dict[str, int]:
        return self.block.largest_parts()

    def empty_into(self, parts: Totals) -> None:
        shape = (-1,) if self.is_triangle else (len(self.gates), -1)
        self.block.empty_into({name: sums.reshape(shape) for name, sums in parts.items()})


def _put(values: np.ndarray, batches: np.ndarray, rows: np.ndarray) -> None:
    """From (sample, row) into some rows of (batch, row, lane)."""
    for batch, first in zip(batches, range(0, len(values), BATCH), strict=True):
        own = values[first : first + BATCH]
        batch[rows, : len(own)] = own.T
