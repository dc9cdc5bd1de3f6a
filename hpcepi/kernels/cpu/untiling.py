"""From the kernel's tiles to matrices in the order of the people."""

import numpy as np

from hpcepi.kernels.cpu.compiling import kernel
from hpcepi.kernels.sampling import TILE


@kernel
def untile(tiled: np.ndarray, numbers: np.ndarray, rows: np.ndarray, matrix: np.ndarray) -> None:
    """Copy (tile, node, lane) into (source, person). `rows` (tile, lane) gives each lane's source, or −1."""
    for tile in range(len(rows)):
        values = tiled[tile]
        for first in range(0, len(numbers), 32):
            nodes = numbers[first : first + 32]
            for lane in range(TILE):
                if rows[tile, lane] >= 0:
                    row = matrix[rows[tile, lane], first:]
                    for i in range(len(nodes)):
                        row[i] = values[np.uint64(nodes[i]), lane]


@kernel
def mirror(matrix: np.ndarray) -> None:
    """Complete a symmetric matrix in which one entry of each pair may still be 0."""
    for top in range(0, len(matrix), 32):
        for left in range(0, top + 1, 32):
            for i in range(np.uint64(top), np.uint64(min(top + 32, len(matrix)))):
                for j in range(np.uint64(left), np.uint64(min(left + 32, len(matrix)))):
                    matrix[i, j] = matrix[j, i] = max(matrix[i, j], matrix[j, i])
