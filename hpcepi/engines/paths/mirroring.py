"""Rows of the core that a tile need not search for, because an earlier tile has found them the other way round.

Where everyone is a source and times are the same both ways, the time to node u from source v is the time to v from u.
Tiles come in the order of the nodes, so the core's own tiles come first, and leave nothing of the core to later ones.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types

from hpcepi.compute.arrays import aligned_zeros
from hpcepi.compute.compiling import routine
from hpcepi.compute.simd import intrinsic
from hpcepi.engines.samplers import TILE, tiles_for

MIRROR_BYTES = 2**28
SQUARE_BYTES = 16  # in a row of the squares that are transposed in registers


def make_mirror(people: int, core: int, samples: int, lane: type) -> np.ndarray:
    """(sample, tile, lane of the core's tiles, lane), for as many of `samples` as fit. It is empty if none does."""
    shape = tiles_for(people), TILE * tiles_for(core + -people % TILE), TILE
    fitting = MIRROR_BYTES // (int(np.prod(shape)) * np.dtype(lane).itemsize) if core and people > TILE else 0
    return aligned_zeros((min(samples, fitting), *shape), lane)


def mirror_bytes(people: int, core: int, samples: int) -> int:
    """A bound for lanes of up to 16 bits."""
    return min(2 * samples * (people + TILE) * (core + 2 * TILE), MIRROR_BYTES) if core else 0


@intrinsic
def _transpose_square(_: Any, source: Any, source_first: Any, target: Any, target_first: Any) -> Any:
    """Between two arrays with rows of TILE, from the elements at these flat places."""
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
def reflect(rows: np.ndarray, tile: int, padding: int, mirror: np.ndarray) -> None:
    """Hand a solved tile's rows to each later tile, in one sample's `mirror`."""
    side = SQUARE_BYTES // rows.itemsize
    for later in range(tile + 1, len(mirror)):
        for down in range(0, TILE, side):
            for across in range(0, TILE, side):
                source_first = (later * TILE - padding + down) * TILE + across
                target_first = (later * mirror.shape[1] + tile * TILE + across) * TILE + down
                _transpose_square(rows, source_first, mirror, target_first)
