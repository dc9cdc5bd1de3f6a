"""Kernels that rearrange tiles into matrices and triangles in the order of the people."""

import numpy as np
from numba import uint64

from hpcepi.compute.compiling import kernel
from hpcepi.engines.by_source.samplers import TILE

STRIP = 16  # sources whose sums share a cache line


@kernel
def untile(tiled: np.ndarray, numbers: np.ndarray, rows: np.ndarray, matrix: np.ndarray) -> None:
    """Add (tile, node, lane) into (source, person). `rows` (tile, lane) gives each lane's source, or −1."""
    for tile in range(len(rows)):
        values = tiled[tile]
        for first in range(0, len(numbers), 32):
            nodes = numbers[first : first + 32]
            for lane in range(TILE):
                if rows[tile, lane] >= 0:
                    row = matrix[rows[tile, lane], first:]
                    for i in range(len(nodes)):
                        row[i] += values[uint64(nodes[i]), lane]


@kernel
def fold(
    tiled: np.ndarray, tile: int, numbers: np.ndarray, rows: np.ndarray, strip: np.ndarray, triangle: np.ndarray
) -> None:
    """Add one tile's rows into a triangle. Each tile's rows start at its first source. `strip` is (STRIP, people)."""
    for first in range(0, TILE, STRIP):
        for node in range(tile * TILE, len(numbers)):
            for i in range(STRIP):
                strip[i, node] = tiled[tile, node, uint64(first + i)]
        for i in range(STRIP):
            person = rows[tile, first + i]
            if person < 0:
                continue
            by_node, row = strip[i], triangle[person * (person - 1) // 2 :]
            for earlier in range(tile):
                values = tiled[earlier, numbers[person]]
                for lane in range(TILE):
                    by_node[uint64(numbers[uint64(rows[earlier, lane])])] = values[lane]
            for other in range(person):
                row[other] += by_node[uint64(numbers[other])]
