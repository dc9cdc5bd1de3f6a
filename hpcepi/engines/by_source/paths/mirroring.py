"""Kernels that copy times from earlier tiles to later ones, which then need not search for them.

Where everyone is a source and times are the same both ways, the time to node u from source v is the time to v from u.
Tiles come in the order of the nodes, so a tile searches no node before its first source. Of those earlier nodes it
needs only the ones that have an arc from a later node, and they are handed on in *strips* of a few nodes.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import types

from hpcepi.compute.arrays import aligned_zeros
from hpcepi.compute.compiling import routine
from hpcepi.compute.simd import intrinsic, load, store
from hpcepi.engines.by_source.paths.hierarchy import Hierarchy
from hpcepi.engines.by_source.samplers import TILE

MIRROR_BYTES = 2**28  # or two for each pair of people, if that is more
SQUARE_BYTES = 16  # in a row of the squares that are transposed in registers
STRIP = 16
STRIPS = TILE // STRIP


class Mirror(NamedTuple):
    """The transposed strips. Each is copied for some consecutive tiles, starting with the one after its own."""

    starts: np.ndarray  # each strip's first copy, and then the number of copies
    copies: np.ndarray  # (sample, copy × STRIP, TILE)


def _copy_starts(graph: Hierarchy) -> np.ndarray:
    strips = np.arange(-(-len(graph.numbers) // TILE) * STRIPS)
    last_tiles = strips // STRIPS
    np.maximum.at(last_tiles, graph.slot_nodes[: graph.arc_starts[-1]] // STRIP, graph.arc_owners() // TILE)
    return np.append(0, np.cumsum(last_tiles - strips // STRIPS))


def _most_bytes(graph: Hierarchy) -> int:
    return max(MIRROR_BYTES, 2 * len(graph.numbers) ** 2)


def make_mirror(graph: Hierarchy, samples: int, lane: type) -> Mirror:
    """Return a mirror with room for as many of so many samples as fit in its memory."""
    starts = _copy_starts(graph) if samples else np.zeros(1, np.int64)
    rows = STRIP * int(starts[-1])
    fitting = _most_bytes(graph) // max(rows * TILE * np.dtype(lane).itemsize, 1)
    return Mirror(starts, aligned_zeros((min(samples, fitting), rows, TILE), lane))


def mirror_bytes(graph: Hierarchy, samples: int) -> int:
    """Return a bound on a mirror's memory, for lanes of up to 16 bits."""
    return min(2 * samples * STRIP * TILE * int(_copy_starts(graph)[-1]), _most_bytes(graph))


@intrinsic
def _transpose_square(_: Any, source: Any, source_first: Any, target: Any, target_first: Any) -> Any:
    """Transpose a square from one array into another, given its flat index in each. Both have rows of TILE."""
    side = 8 * SQUARE_BYTES // source.dtype.bitwidth
    vector, word = ir.VectorType(ir.IntType(source.dtype.bitwidth), side), ir.IntType(64)
    zipped = [place // 2 + place % 2 * side for place in range(2 * side)]
    halves = [ir.VectorType(ir.IntType(32), side)(order) for order in (zipped[:side], zipped[side:])]

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def addresses(argument: int) -> list[Any]:
            data = context.make_array(signature.args[argument])(context, builder, values[argument]).data
            places = (builder.add(values[argument + 1], word(row * TILE)) for row in range(side))
            return [builder.bitcast(builder.gep(data, [place]), vector.as_pointer()) for place in places]

        rows = [builder.load(address, align=1, typ=vector) for address in addresses(0)]
        for _ in range(side.bit_length() - 1):
            pairs = zip(rows[: side // 2], rows[side // 2 :], strict=True)
            rows = [builder.shuffle_vector(upper, lower, half) for upper, lower in pairs for half in halves]
        for row, address in zip(rows, addresses(2), strict=True):
            builder.store(row, address, align=1)

    return types.void(source, types.int64, target, types.int64), emit


@routine
def reflect(rows: np.ndarray, tile: int, mirror: Mirror, place: int) -> None:
    """Hand a solved tile's times to the later tiles that need them. `rows` goes on to the end of the last tile."""
    side, copies = SQUARE_BYTES // rows.itemsize, mirror.copies[place]
    for strip in range(STRIPS):
        first, end = mirror.starts[tile * STRIPS + strip], mirror.starts[tile * STRIPS + strip + 1]
        for copy in range(first, end):
            for down in range(0, TILE, side):
                for across in range(0, STRIP, side):
                    source_first = ((tile + 1 + copy - first) * TILE + down) * TILE + strip * STRIP + across
                    _transpose_square(rows, source_first, copies, (copy * STRIP + across) * TILE + down)


@routine
def recall(rows: np.ndarray, tile: int, mirror: Mirror, place: int) -> None:
    """Fill in the earlier rows that a tile needs."""
    copies = mirror.copies[place]
    for strip in range(tile * STRIPS):
        copy = mirror.starts[strip] + tile - strip // STRIPS - 1
        if copy < mirror.starts[strip + 1]:
            for row in range(STRIP):
                store(rows, strip * STRIP + row, load(copies, copy * STRIP + row, TILE))
