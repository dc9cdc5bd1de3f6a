"""Running totals on a device, of values that are measured in each sample."""

from typing import Any

import numpy as np

from hpcepi.compute.totals import Totals
from hpcepi.engines.by_source.paths.cuda.launching import Kernels
from hpcepi.engines.sums import BATCHES

PARTS = ("sum", "squares", "carries", "missed", "products", "missed_squares")
PLAIN_PARTS = 4  # without stratified sets, only the first so many parts are kept
FEWEST_IN_A_SLICE = 64  # samples, which repay a thread's atomic additions


def parts_for(stratum_count: int) -> tuple[str, ...]:
    return PARTS if stratum_count > 1 else PARTS[:PLAIN_PARTS]


class GpuSums:
    """The totals of some adjacent columns, as `summed` and `batched` would give them."""

    def __init__(self, kernels: Kernels, columns: range, stratum_count: int, batched: bool = False) -> None:
        self.kernels, self.columns, self.stratum_count, self.batched = kernels, columns, stratum_count, batched
        self._parts = parts_for(stratum_count)
        self._totals = kernels.cupy.zeros((len(self._parts), len(columns)), np.uint64)
        self._batches = kernels.cupy.zeros((BATCHES * batched, len(columns)), np.uint64)

    def add(self, values: Any, samples: range) -> None:
        """Add `values` (sample, column), which are on the device, into the totals."""
        columns, sets = len(self.columns), len(samples) // self.stratum_count
        slices = self.kernels.slices(columns, min(sets, len(samples) // FEWEST_IN_A_SLICE))
        if self.batched:
            slices += -slices % BATCHES
        arguments = {
            "stride": values.shape[1],
            "first_column": self.columns.start,
            "columns": columns,
            "first_set": samples.start // self.stratum_count,
            "sets": sets,
            "stratum_count": self.stratum_count,
            "slices": slices,
            "part_count": len(self._parts),
            "batched": self.batched,
            "values": values,
            "totals": self._totals,
            "batches": self._batches,
        }
        self.kernels.spread("add_values", columns * slices, arguments)

    def parts(self) -> Totals:
        """Fetch the totals of each column, by the name of their part."""
        return dict(zip(self._parts, self._totals.get(), strict=True))

    def totals(self, quantity: str) -> Totals:
        """Fetch a quantity's totals, with the columns last. Parts that are often all zeros are left out if they are."""
        totals = {f"{quantity}.{part}": sums for part, sums in self.parts().items() if part in PARTS[:2] or sums.any()}
        return totals | ({"batches": self._batches.get()} if self.batched else {})
