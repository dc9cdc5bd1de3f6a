"""Everyone's covering time from a few tiles of searches, exactly, with nothing n × n.

A covering time is an eccentricity e(v). Each searched person s bounds all others (Takes and Kosters):

    max(d(v,s), e(s) − d(v,s))  ≤  e(v)  ≤  d(v,s) + e(s)

The first tile's people serve as centres c. Whoever has not been searched is within d(v,c) + far(c) of v, where
far(c) is the distance from c to the farthest of them. Searching the outermost people lowers far(c) until the
bounds meet. Once that has cost as much as searching the undecided people themselves, we search them instead.
"""

from typing import NamedTuple

import numpy as np

from hpcepi.compute.arrays import aligned_zeros
from hpcepi.compute.compiling import kernel, routine
from hpcepi.compute.simd import add_capped, cap_of, greatest, least, load, maximum, splat, subtract
from hpcepi.engines.by_source.outcomes import Outcomes, Queries, spread_outcomes
from hpcepi.engines.by_source.paths.hierarchy import Hierarchy
from hpcepi.engines.by_source.paths.parts import Parts
from hpcepi.engines.by_source.paths.sampler import Sampler
from hpcepi.engines.by_source.paths.sweeps import mark_climb
from hpcepi.engines.by_source.paths.tiles import Scratch, make_scratch, prepare, scratch_bytes, search
from hpcepi.engines.by_source.samplers import TILE, BaseSampler, Session
from hpcepi.engines.delays import CompiledDelays
from hpcepi.model.draws import Links, too_long

SMALL = 1024  # people; smaller components are solved by plain tiles, several together
USUAL_TILES = 3
TOO_NARROW, STILL_OPEN = 0, -1  # in place of a number of tiles


class CoverBounds(NamedTuple):
    seen: np.ndarray  # the distance to the farthest searched person
    lower: np.ndarray
    upper: np.ndarray
    searched: np.ndarray
    depth: np.ndarray  # how far inside the outermost unsearched person, as seen from any centre
    sources: np.ndarray  # of the next tile


@routine
def _search(
    graph: Hierarchy,
    member: int,
    sources: np.ndarray,
    work: Scratch,
    rows: np.ndarray,
    centres: np.ndarray,
    bounds: CoverBounds,
) -> bool:
    """Search a tile and tighten the bounds. Return False if the lanes are too narrow."""
    nobody, cap = sources[:0], np.int64(cap_of(rows))
    climb = work.marks.climb[: mark_climb(graph, sources, nobody, 0, work.marks)]
    search(0, graph.core, member, sources, nobody, climb, work, rows, work.tops[:0])
    eccentricities = load(work.largest, 0, TILE)
    if greatest(eccentricities) == cap:
        return False
    for source in sources:
        bounds.searched[source] = True
    far = splat(rows, 0, TILE)
    for node in range(len(rows)):
        if not bounds.searched[node]:
            far = maximum(far, load(centres, node, TILE))
    for node in range(len(rows)):
        row, central = load(rows, node, TILE), load(centres, node, TILE)
        seen = bounds.seen[node] = max(bounds.seen[node], greatest(row))
        bounds.lower[node] = max(bounds.lower[node], seen, greatest(subtract(eccentricities, row)))
        upper = min(least(add_capped(row, eccentricities)), max(seen, least(add_capped(central, far))))
        if upper < cap:
            bounds.upper[node] = min(bounds.upper[node], upper)
        bounds.depth[node] = cap if bounds.searched[node] else least(subtract(far, central))
    return True


@routine
def _choose_sources(bounds: CoverBounds, undecided: int, direct: int) -> None:
    """Choose the next tile: `direct` of the undecided people, spread evenly, and then the outermost people."""
    sources, depth, passed, taken, filled = bounds.sources, bounds.depth, 0, 0, direct
    for node in range(len(depth)):
        if bounds.lower[node] < bounds.upper[node]:
            while taken < direct and taken * undecided // direct == passed:
                sources[taken] = node
                taken += 1
            passed += 1
        if direct < TILE and (filled < TILE or depth[node] <= depth[sources[TILE - 1]]):
            filled = min(filled + 1, TILE)
            lane = filled - 1
            while lane > direct and depth[sources[lane - 1]] > depth[node]:
                sources[lane] = sources[lane - 1]
                lane -= 1
            sources[lane] = node


@routine
def _close(
    graph: Hierarchy,
    member: int,
    first: np.ndarray,
    work: Scratch,
    centres: np.ndarray,
    bounds: CoverBounds,
    most: float,
) -> int:
    """Search until the bounds meet, and return the number of tiles that took."""
    people, tiles = len(centres), 0
    for node in range(people):
        bounds.seen[node] = bounds.lower[node] = 0
        bounds.upper[node], bounds.searched[node] = 2**62, False
    for lane in range(TILE):
        bounds.sources[lane] = first[lane]
    while _search(graph, member, bounds.sources, work, work.solved[0][:people] if tiles else centres, centres, bounds):
        tiles, undecided = tiles + 1, 0
        for node in range(people):
            undecided += bounds.lower[node] < bounds.upper[node]
        if not undecided:
            return tiles
        if tiles >= most:
            return STILL_OPEN
        _choose_sources(bounds, undecided, TILE if undecided <= TILE * tiles else TILE // 4)
    return TOO_NARROW


@kernel
def _cover(
    graph: Hierarchy,
    delays: CompiledDelays,
    samples: np.ndarray,
    first: np.ndarray,
    work: Scratch,
    centres: np.ndarray,
    bounds: CoverBounds,
    most_tiles: float,
    cover: np.ndarray,
    tiles: np.ndarray,
) -> None:
    """Find the covering times of a batch of samples, and the number of tiles that each took.

    This is one call, since Python between the searches would keep a node's threads waiting for the GIL.
    """
    prepare(graph, delays, samples, USUAL_TILES, work)
    for member in range(len(samples)):
        tiles[member] = _close(graph, member, first, work, centres, bounds, most_tiles)
        for person in range(len(centres)):
            cover[member, person] = bounds.lower[graph.numbers[person]]


class _Component:
    """One thread's work on one large component."""

    def __init__(self, sampler: Sampler, most_tiles: float) -> None:
        self.sampler = sampler
        self.graph = sampler.graph
        self.most_tiles = float(most_tiles)
        self.tiles = 0
        links, people = sampler.links, sampler.links.people
        # Hubs are central in social networks; people spread at random serve where there are none.
        hubs = links.by_degree()[: TILE // 2]
        self.centres = self.graph.numbers[np.append(hubs, np.random.default_rng(0).integers(people, size=TILE // 2))]
        self.buffers: dict[type, tuple[Scratch, np.ndarray]] = {}
        seen, lower, upper, depth = np.zeros((4, people), np.int64)
        self.bounds = CoverBounds(seen, lower, upper, np.zeros(people, bool), depth, np.zeros(TILE, np.int64))

    def cover(self, samples: range) -> np.ndarray:
        cover = np.empty((len(samples), self.sampler.links.people), np.uint32)
        pending = np.ones(len(samples), bool)
        for lane in self.sampler.widths.lanes:
            if lane not in self.buffers:  # keep the buffers of one width at a time, since they can be huge
                scratch = make_scratch(self.graph, self.sampler.delays, lane)
                self.buffers = {lane: (scratch, aligned_zeros((cover.shape[1], TILE), lane))}
            work, centres = self.buffers[lane]
            chosen, batch = np.flatnonzero(pending), work.lists.starts.shape[1]
            for first in range(0, len(chosen), batch):
                members = chosen[first : first + batch]
                numbers = (samples.start + members).astype(np.uint64)
                covers, tiles = np.empty((len(members), cover.shape[1]), np.uint32), np.zeros(len(members), np.int64)
                buffers = work, centres, self.bounds
                _cover(self.graph, self.sampler.delays, numbers, self.centres, *buffers, self.most_tiles, covers, tiles)
                if STILL_OPEN in tiles:
                    raise BoundsStayOpen
                cover[members], pending[members], self.tiles = covers, tiles == TOO_NARROW, int(tiles.max())
            self.sampler.widths.note(lane, pending)
            if not pending.any():
                return cover
        raise too_long()


class BoundsStayOpen(Exception):
    """Raised in a trial when the bounds take more tiles than were allowed."""


class _Part(NamedTuple):
    people: np.ndarray
    large: bool  # one component, solved by bounds; else small ones, solved by plain tiles
    sampler: Sampler


def _make_part(parts: Parts, part: int) -> _Part:
    people = parts.people(part)
    large = bool(parts.component_size[people[0]] > SMALL)
    return _Part(people, large, Sampler(parts.links(part), USUAL_TILES * TILE if large else len(people)))


class CoveringSampler(BaseSampler):
    """A sampler of everyone's cover and reach alone, on a symmetric network without recovery."""

    def __init__(self, links: Links) -> None:
        self.links = links
        parts = Parts(links, SMALL)
        self.reach = parts.component_size.astype(np.uint32)
        linked = np.unique(parts.of_person[self.reach > 1])  # people without contacts need no solving
        self.parts = [_make_part(parts, part) for part in linked]
        self.seconds_per_sample = 1e-7 * links.people + sum(part.sampler.seconds_per_sample for part in self.parts)
        self.shared_bytes = sum(part.sampler.shared_bytes for part in self.parts)

    def pays_within(self, seconds: float) -> bool:
        """Return whether the bounds of one sample close in that time, and well before plain tiles would be done."""
        for people, large, sampler in self.parts:
            tile_seconds = sampler.seconds_per_sample / USUAL_TILES
            if large:
                most_tiles = min(len(people) / TILE / 3, max(32, seconds / tile_seconds))
                component = _Component(sampler, max(2 * USUAL_TILES, most_tiles))
                try:
                    component.cover(range(1))
                except BoundsStayOpen:
                    return False
                self.seconds_per_sample += max(component.tiles - USUAL_TILES, 0) * tile_seconds
        return True

    def open(self, sources: np.ndarray, queries: Queries) -> Session:
        components = {id(sampler): _Component(sampler, np.inf) for _, large, sampler in self.parts if large}

        def solve(samples: range, keep: bool) -> Outcomes:
            cover = np.zeros((len(samples), self.links.people), np.uint32)
            for people, large, sampler in self.parts:
                if large:
                    cover[:, people] = components[id(sampler)].cover(samples)
                else:
                    cover[:, people] = sampler.open(np.arange(len(people)), queries).solve(samples, False).cover
            return spread_outcomes(cover, self.reach)

        return Session(solve, dict)

    def memory(self, sources: int, queries: Queries) -> int:
        large = sum(
            scratch_bytes(part.sampler.graph) // 2 + TILE * len(part.people) for part in self.parts if part.large
        )
        return large + 48 * self.step(sources, queries) * sources + 2**24
