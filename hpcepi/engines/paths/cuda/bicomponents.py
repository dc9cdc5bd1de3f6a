"""Sampling by bicomponents with a GPU. The device solves the largest, and its thread on the host does the rest."""

import numpy as np

from hpcepi.compute.totals import Totals, add_totals
from hpcepi.engines.by_source import SourceEngine
from hpcepi.engines.outcomes import Outcomes, Queries, spread_outcomes
from hpcepi.engines.paths.bicomponents.sampler import BicomponentSampler
from hpcepi.engines.paths.cuda.sampler import GROUP, GpuBlock, GpuSampler
from hpcepi.engines.paths.sampler import Sampler
from hpcepi.engines.samplers import LARGEST_SHARE, whole_sets

HOST_ENTRIES = 2**24  # people × samples, in one hand


class _DeviceBlock:
    """A `DeepBlock`."""

    def __init__(self, block: GpuBlock) -> None:
        self.block, self.sums = block, Totals()

    def solve(self, samples: range, keep: bool, depths: np.ndarray) -> Outcomes:
        covers = self.block.add(samples, depths=depths).covers
        return spread_outcomes(covers, np.zeros((), np.uint32))

    def largest_parts(self) -> dict[str, int]:
        totals = self.block.totals()
        self.sums = {name.removeprefix("time."): sums for name, sums in totals.items() if name.startswith("time.")}
        return {name: int(sums.max()) for name, sums in self.sums.items()}

    def empty_into(self, parts: Totals) -> None:
        for name in parts.keys() & self.sums.keys():
            matrix, is_triangle = self.sums[name], parts[name].ndim == 1
            parts[name][:] = matrix[np.tri(len(matrix), k=-1, dtype=bool)] if is_triangle else matrix


class GpuWalk:
    """Running sums for some sources, as `GpuBlock` offers them."""

    def __init__(self, engine: SourceEngine, device: GpuSampler, sources: np.ndarray) -> None:
        self.engine, self.device, self.sources = engine, device, sources
        self._totals, self._most = Totals(), whole_sets(HOST_ENTRIES // len(engine.study.network), GROUP)
        self._block: GpuBlock | None = None  # there is none if no source can reach that bicomponent
        self._open()

    def _open(self) -> None:
        (sampler,) = self.engine.samplers
        assert isinstance(sampler, BicomponentSampler)
        self._session = sampler.open(self.sources, self.engine.measurement.queries[0], self._on_device)
        self._room = LARGEST_SHARE

    def _on_device(self, _: Sampler, gates: np.ndarray, queries: Queries, cuts: np.ndarray) -> _DeviceBlock:
        self._block = GpuBlock(self.device, gates, queries, cuts)
        return _DeviceBlock(self._block)

    def hand(self) -> int:
        return min(self._most, self._block.hand() if self._block else LARGEST_SHARE)

    def add(self, samples: range) -> None:
        if len(samples) > self._room:
            self.totals()
            self._open()
        self._room -= len(samples)
        self.engine.measurement.tally(self.sources, [self._session.solve(samples, False)], samples.start, self._totals)

    def totals(self) -> Totals:
        """Once, after the last samples."""
        add_totals(self._totals, self._session.pair_totals())
        return self._totals
