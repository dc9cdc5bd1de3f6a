"""A sampler whose work stays inside bicomponents. A large one is a *part*; small ones share parts."""

import copy
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from hpcepi.compute.arrays import stable_order
from hpcepi.compute.simd import BATCH
from hpcepi.compute.totals import Totals
from hpcepi.engines.by_source.outcomes import NOBODY, Outcomes, Queries, spread_outcomes
from hpcepi.engines.by_source.paths.bicomponents.covers import Reaches, hang_all, make_reaches, read_covers
from hpcepi.engines.by_source.paths.bicomponents.pairs import InnerPairs, inner_totals, lay_out_pairs
from hpcepi.engines.by_source.paths.bicomponents.small import SmallPart, SmallSolver
from hpcepi.engines.by_source.paths.bicomponents.tree import Tree, large_ones
from hpcepi.engines.by_source.paths.sampler import Sampler, TileBlock
from hpcepi.engines.by_source.samplers import BaseSampler, Reach, Session
from hpcepi.model.draws import NEVER, Links, too_long

SHARED_SLOTS = 4096  # in a part of small bicomponents
STEP_ENTRIES = 2**19  # people × samples, in one call
PERSON_SECONDS = 8e-9  # for a sample's covering time, and its tally


class LargePart:
    """A large bicomponent, which is solved in tiles from its gates."""

    def __init__(self, tree: Tree, bicomponents: range, links: Links, sources_at_once: int, is_cut: np.ndarray) -> None:
        """`links` join its slots, and `is_cut` says of each person whether anything hangs from them."""
        self.tree, self.bicomponents, self.head = tree, bicomponents, int(tree.heads[bicomponents.start])
        self.slots = slice(tree.starts[bicomponents.start], tree.starts[bicomponents.stop])
        self.people = tree.members[self.slots]
        self.cuts = np.flatnonzero(is_cut[self.people] & (self.people != self.head))
        self.sampler = Sampler(links, min(sources_at_once + 1 if self.head >= 0 else sources_at_once, links.people))
        self.seconds_per_sample, self.shared_bytes = self.sampler.seconds_per_sample, self.sampler.shared_bytes

    def gates(self, pairs: InnerPairs) -> np.ndarray:
        return np.flatnonzero(pairs.rows[self.slots] >= 0)

    def queries(self, matrix: bool) -> Queries:
        """Return what to ask of the tiles. If the part has a head, the time to it is asked as a goal."""
        return Queries(matrix, targets=np.array([0]), targets_needed=1) if self.head >= 0 else Queries(matrix)


class LargeSolver(TileBlock):
    """One thread's work on a large part, as a block whose sources are the part's gates."""

    def __init__(self, part: LargePart, pairs: InnerPairs, matrix: bool) -> None:
        self.part, self.bicomponents, self.gates = part, part.bicomponents, part.gates(pairs)
        super().__init__(part.sampler, self.gates, part.queries(matrix), part.cuts)
        self.is_triangle = pairs.triangles[part.bicomponents.start]

    def climb(self, samples: range, reaches: Reaches) -> None:
        part = self.part
        depths = reaches.deepest[:, part.people[part.cuts]].swapaxes(1, 2)
        outcomes = self.solve(samples, False, np.concatenate(depths)[: len(samples)])
        _put(outcomes.cover, reaches.within, part.slots.start + self.gates)
        if part.head >= 0:
            _put(outcomes.goals[:, 1:, 0], reaches.to_head, part.people[self.gates[1:]])
            hang_all(reaches, part.head, part.slots.start)

    def empty_into(self, parts: Totals) -> None:
        shape = (-1,) if self.is_triangle else (len(self.gates), -1)
        super().empty_into({name: sums.reshape(shape) for name, sums in parts.items()})


def _put(values: np.ndarray, batches: np.ndarray, rows: np.ndarray) -> None:
    """Copy `values` (sample, row) into some rows of `batches` (batch, row, lane)."""
    for batch, first in zip(batches, range(0, len(values), BATCH), strict=True):
        samples = values[first : first + BATCH]
        batch[rows, : len(samples)] = samples.T


class Entrances(NamedTuple):
    """Some sources, the gates by which their outbreaks enter each bicomponent, and how many people each can reach."""

    sources: np.ndarray
    pairs: InnerPairs
    reach: np.ndarray


class BicomponentSampler(BaseSampler):
    """A sampler of pairs, cover and reach alone, for outbreaks from one person and without recovery."""

    def __init__(self, links: Links, tree: Tree, sources_at_once: int) -> None:
        self.links, self.tree, self.is_large = links, tree, large_ones(tree, links)
        self.parts = list(self._make_parts(sources_at_once))
        self.reach, self._entry = Reach(links), self._enter(NOBODY, NOBODY)
        self.seconds_per_sample = PERSON_SECONDS * links.people + sum(part.seconds_per_sample for part in self.parts)
        self.shared_bytes = sum(part.shared_bytes for part in self.parts) + 100 * links.people + 30 * len(links.keys)

    def _make_parts(self, sources_at_once: int) -> Iterator[LargePart | SmallPart]:
        tree, is_large = self.tree, self.is_large
        opens = is_large | np.append(True, is_large[:-1] | (np.diff(tree.starts[:-1] // SHARED_SLOTS) > 0))
        bounds = np.append(np.flatnonzero(opens), len(opens))
        of_links = tree.of_links(self.links)
        order = stable_order(of_links)
        by_part = np.split(order, np.searchsorted(of_links[order], bounds[1:-1]))
        is_cut = np.isin(np.arange(self.links.people), tree.heads)
        for bicomponents, kept in zip(map(range, bounds, bounds[1:]), by_part, strict=True):
            links = tree.links_in(self.links, bicomponents, kept)
            if is_large[bicomponents.start]:
                yield LargePart(tree, bicomponents, links, sources_at_once, is_cut)
            else:
                yield SmallPart(tree, bicomponents, links)

    def _enter(self, sources: np.ndarray, reach: np.ndarray) -> Entrances:
        pairs = lay_out_pairs(self.tree, self.is_large, self.links.symmetric, sources)
        return Entrances(sources.astype(np.int64), pairs, reach.astype(np.uint32))

    def entry(self, sources: np.ndarray) -> Entrances:
        """Return the entrances of some sources. The last is remembered, since each thread of a task asks for it."""
        entry = self._entry
        if not np.array_equal(entry.sources, sources):
            entry = self._entry = self._enter(sources, self.reach.counts(sources, NOBODY))
        return entry

    def open(self, sources: np.ndarray, queries: Queries) -> Session:
        walk = _Walk(self, self.entry(sources), queries.matrix)
        return Session(walk.solve, walk.pair_totals, lambda: walk.companion().solve)

    def step(self, sources: int, queries: Queries) -> int:
        return min(super().step(sources, queries), BATCH * max(STEP_ENTRIES // BATCH // self.links.people, 1))

    def sum_bytes(self, sources: int, queries: Queries) -> int:
        large = (part for part in self.parts if isinstance(part, LargePart))
        return sum(
            part.sampler.sum_bytes(min(sources, len(part.people)), part.queries(queries.matrix)) for part in large
        )

    def memory(self, sources: int, queries: Queries) -> int:
        large = [part for part in self.parts if isinstance(part, LargePart)]
        tiles = sum(
            part.sampler.buffer_bytes(min(sources, len(part.people)), part.queries(queries.matrix)) for part in large
        )
        small = max((part.scratch_bytes() for part in self.parts if isinstance(part, SmallPart)), default=0)
        sums = 32 * int(np.square(self.tree.sizes()[~self.is_large]).sum()) if queries.matrix else 0
        return tiles + small + sums + 80 * self.step(sources, queries) * self.links.people


class _Walk:
    """One thread's work on some sources: up the tree, part by part, and down again."""

    def __init__(self, sampler: BicomponentSampler, entry: Entrances, matrix: bool) -> None:
        self.tree, self.entry, self.matrix = sampler.tree, entry, matrix
        pairs = entry.pairs
        is_entered = np.maximum.reduceat(pairs.rows, self.tree.starts[:-1]) >= 0
        self.hanging = np.flatnonzero(is_entered & (self.tree.heads >= 0))
        self.solvers: list[LargeSolver | SmallSolver] = [
            LargeSolver(part, pairs, matrix) if isinstance(part, LargePart) else SmallSolver(part, pairs, matrix)
            for part in reversed(sampler.parts)
            if pairs.enters(part.slots)
        ]
        self.reaches = make_reaches(self.tree, 0)

    def companion(self) -> Self:
        other = copy.copy(self)
        other.solvers, other.reaches = [solver.companion() for solver in self.solvers], make_reaches(self.tree, 0)
        return other

    def solve(self, samples: range, keep: bool) -> Outcomes:
        sources, batches = self.entry.sources, -(-len(samples) // BATCH)
        if batches > len(self.reaches.deepest):
            self.reaches = make_reaches(self.tree, batches)
        reaches = Reaches(*(times[:batches] for times in self.reaches))
        reaches.deepest[:] = reaches.second[:] = 0
        for solver in self.solvers:
            solver.climb(samples, reaches)
        cover = np.empty((len(samples), len(sources)), np.uint32)
        read_covers(self.tree, self.hanging, reaches, sources, cover)
        if cover.max() == NEVER:
            raise too_long()
        return spread_outcomes(cover, self.entry.reach)

    def pair_totals(self) -> Totals:
        return inner_totals(self.entry.pairs, self.solvers) if self.matrix else {}
