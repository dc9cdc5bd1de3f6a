"""Kernels that find covering times on the whole network from those inside bicomponents, with one lane per *sample*.

Going up the tree, each bicomponent is solved with the depths of what hangs from its people, and gives its head a depth.
Going down, each person's time is raised to that of the last case beyond their home's head.
"""

from typing import Any, NamedTuple

import numpy as np

from hpcepi.compute.arrays import aligned_zeros
from hpcepi.compute.compiling import kernel, routine
from hpcepi.compute.simd import BATCH, add_capped, load, maximum, minimum, ones_where_equal, splat, store, subtract
from hpcepi.engines.by_source.paths.bicomponents.tree import Tree
from hpcepi.model.draws import NEVER


class Reaches(NamedTuple):
    """Times to last cases, indexed by batch, by person or slot, and by sample."""

    deepest: np.ndarray  # from a person, in all that hangs from them
    second: np.ndarray  # the same, leaving out the deepest bicomponent that hangs from them
    within: np.ndarray  # from a slot, in its bicomponent and in all that hangs from its other people, bar the head
    to_head: np.ndarray  # from a person to their home's head, or NEVER


def make_reaches(tree: Tree, batches: int) -> Reaches:
    people, slots = len(tree.homes), len(tree.members)
    return Reaches(*(aligned_zeros((batches, rows, BATCH), np.uint32) for rows in (people, people, slots, people)))


@routine
def through(times: Any, depths: Any, lanes: np.ndarray) -> Any:
    """Return the times plus the depths, with 0 where a time is NEVER."""
    reached = subtract(ones_where_equal(times, splat(lanes, NEVER, BATCH)), splat(lanes, 1, BATCH))
    return minimum(add_capped(times, depths), reached)


@routine
def hang(reaches: Reaches, batch: int, head: int, slot: int) -> None:
    """Add a solved bicomponent to what hangs from its head."""
    deepest, second = reaches.deepest[batch], reaches.second[batch]
    depth, before = load(reaches.within[batch], slot, BATCH), load(deepest, head, BATCH)
    store(deepest, head, maximum(before, depth))
    store(second, head, maximum(load(second, head, BATCH), minimum(before, depth)))


@kernel
def hang_all(reaches: Reaches, head: int, slot: int) -> None:
    for batch in range(len(reaches.deepest)):
        hang(reaches, batch, head, slot)


@routine
def _pass_down(tree: Tree, reaches: Reaches, batch: int, bicomponent: int) -> None:
    """Raise `within`, for each person of a bicomponent, to the last case among all who do not hang from that person."""
    head, first = tree.heads[bicomponent], tree.starts[bicomponent]
    within, deepest = reaches.within[batch], load(reaches.deepest[batch], head, BATCH)
    elsewhere = subtract(ones_where_equal(load(within, first, BATCH), deepest), splat(within, 1, BATCH))
    beside = maximum(load(reaches.second[batch], head, BATCH), minimum(deepest, elsewhere))
    beyond = maximum(beside, load(within, tree.slots[head], BATCH))
    for slot in range(first + 1, tree.starts[bicomponent + 1]):
        outside = through(load(reaches.to_head[batch], tree.members[slot], BATCH), beyond, within)
        store(within, slot, maximum(load(within, slot, BATCH), outside))


@kernel
def read_covers(tree: Tree, hanging: np.ndarray, reaches: Reaches, sources: np.ndarray, cover: np.ndarray) -> None:
    """Fill in `cover` (sample, source). The bicomponents that are `hanging` have a head, and have been solved."""
    for batch in range(len(reaches.deepest)):
        for bicomponent in hanging:
            _pass_down(tree, reaches, batch, bicomponent)
        batch_cover = cover[batch * BATCH : (batch + 1) * BATCH]
        deepest, within = reaches.deepest[batch], reaches.within[batch]
        for first in range(0, len(sources), 16):  # one cache line of each sample's covers
            for lane in range(len(batch_cover)):
                for place in range(np.uint64(first), np.uint64(min(first + 16, len(sources)))):
                    person = np.uint64(sources[place])
                    batch_cover[lane, place] = max(deepest[person, lane], within[np.uint64(tree.slots[person]), lane])
