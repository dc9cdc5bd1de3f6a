"""Kernels for sums by pair of people that do not depend on how the times were solved."""

from typing import NamedTuple

import numpy as np
from numba import uint64

from hpcepi.compute.compiling import kernel
from hpcepi.compute.totals import Totals
from hpcepi.model.draws import NEVER

UNFOLDED_ROWS = 16  # rows that are filled together, so that a triangle's columns are read by whole cache lines


class PairSums(NamedTuple):
    """Each pair's times, summed over samples. A person who is never infected counts as 0, and in `missed`."""

    sum: np.ndarray
    squares: np.ndarray  # the sum of the low 32 bits of each square
    carries: np.ndarray  # the sum of the high 32 bits
    missed: np.ndarray


def add_times(totals: Totals, quantity: str, times: np.ndarray) -> None:
    """Add times (sample, source, person) into totals. This changes their arrays, so nobody else may hold those."""
    names = [f"{quantity}.{part}" for part in PairSums._fields]
    if names[0] not in totals:
        totals |= {name: np.zeros(times.shape[1:], np.uint64) for name in names}
    sums = PairSums(*(totals[name].reshape(-1) for name in names))
    _add_times(np.ascontiguousarray(times).reshape(len(times), -1), sums)


@kernel
def _add_times(times: np.ndarray, sums: PairSums) -> None:
    total, squares, carries, missed = sums
    for sample in times:
        for i in range(len(sample)):
            never = sample[i] == NEVER
            time = np.uint64(0 if never else sample[i])
            total[i] += time
            squares[i] += (time * time) & np.uint64(0xFFFFFFFF)
            carries[i] += (time * time) >> np.uint64(32)
            missed[i] += np.uint64(never)


@kernel
def unfold(triangle: np.ndarray, first: int, matrix: np.ndarray) -> None:
    """Fill `matrix` with the rows of a symmetric matrix from row `first` on, given its flat triangle."""
    for top in range(0, len(matrix), UNFOLDED_ROWS):
        bottom = min(top + UNFOLDED_ROWS, len(matrix))
        for row in range(top, bottom):
            person = first + row
            lower = triangle[person * (person - 1) // 2 :]
            for other in range(person):
                matrix[row, other] = lower[other]
            matrix[row, person] = 0
        for other in range(first + top + 1, matrix.shape[1]):
            start = other * (other - 1) // 2 + first
            for row in range(top, min(bottom, other - first)):
                matrix[uint64(row), uint64(other)] = triangle[uint64(start + row)]
