"""Sampling on GPUs beside the cores.

Within a task, each device and each thread takes the next samples as it comes free. So a task needs no GPU, and does
not wait for one that is busy with another task.
"""

import threading
import time
from collections.abc import Callable
from functools import partial, reduce
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hpcepi.compute.gpu.devices import Gpu, using
from hpcepi.compute.gpu.lending import Devices, GpuWork
from hpcepi.compute.threads import combine_in_threads
from hpcepi.compute.totals import Totals, joined
from hpcepi.engines.by_source import SourceEngine
from hpcepi.engines.paths.bicomponents.engine import Bicomponents
from hpcepi.engines.paths.cuda.selftest import sampling_faults, stratified_faults
from hpcepi.engines.samplers import Remaining, whole_sets

if TYPE_CHECKING:
    from hpcepi.engines.paths.cuda.bicomponents import GpuWalk
    from hpcepi.engines.paths.cuda.sampler import GpuBlock, GpuSampler

ABLE = ["Pairs", "Spread", "Goals", "Curve", "Groups", "Ranks", "SamplesDone", "KeptSamples"]
HEAD_START_SECONDS = 0.05  # for a device that is ready, so that the cores start only on what it leaves
FEW = 32  # samples, which take a device as long as one
FEWEST_EACH = 8  # samples that give a multiprocessor work


class Pace(NamedTuple):
    """Of a device, on one block."""

    latency: float  # seconds for a few samples, with the fetching of their totals
    sample_seconds: float  # for each further one


class GpuSampling(GpuWork):
    def __init__(self, engine: SourceEngine) -> None:
        stratified = engine.study.options.stratify
        super().__init__(stratified_faults if stratified else sampling_faults)
        self.name = "stratified sampling" if stratified else "sampling"
        self.engine, self.core_seconds = engine, engine.layout.sample_seconds
        self.queries = engine.measurement.queries[0]
        self._samplers: dict[Gpu, GpuSampler] = {}
        self._paces: dict[Gpu, Pace] = {}

    def refusals(self) -> list[str]:
        causes = [self.engine.not_on_gpus, "--until" * bool(self.engine.study.options.until)]
        return self.engine.measurement.asked_beyond(ABLE) + list(filter(None, causes))[:1]

    def _sampler(self, gpu: Gpu) -> "GpuSampler":
        """Of the whole network, or of its largest bicomponent."""
        from hpcepi.engines.paths.bicomponents.sampler import BicomponentSampler
        from hpcepi.engines.paths.cuda.sampler import GpuSampler
        from hpcepi.engines.paths.sampler import Sampler

        if gpu not in self._samplers:
            (on_cpu,) = self.engine.samplers
            if isinstance(on_cpu, BicomponentSampler) and on_cpu.largest:
                on_cpu = on_cpu.largest.sampler
            assert isinstance(on_cpu, Sampler)
            self._samplers[gpu] = GpuSampler(gpu.cupy, on_cpu)
        return self._samplers[gpu]

    def _open(self, gpu: Gpu, sources: np.ndarray) -> "GpuBlock | GpuWalk":
        from hpcepi.engines.paths.cuda.bicomponents import GpuWalk

        if isinstance(self.engine, Bicomponents):
            return GpuWalk(self.engine, self._sampler(gpu), sources)
        return self._sampler(gpu).open(sources, self.queries)

    def pilot(self, gpu: Gpu) -> float:
        block = self._open(gpu, self.engine.items[: self.engine.rows])

        def seconds(action: Callable[[], object]) -> float:
            started = time.perf_counter()
            action()
            return time.perf_counter() - started

        block.add(range(min(FEW, block.hand())))  # finds how wide the lanes must be
        samples, filling = self.engine.study.options.samples, FEWEST_EACH * self._sampler(gpu).multiprocessors
        count = min(block.hand(), whole_sets(max(samples // 8, min(samples, filling)), FEW))
        few, many = (seconds(partial(block.add, range(own))) for own in (min(FEW, count), count))
        self._paces[gpu] = Pace(few + seconds(block.totals), many / count)
        return self.core_seconds * count / many

    def totals(self, devices: Devices, sources: np.ndarray, samples: range, threads: int) -> Totals:
        left, begun = Remaining(samples), [threading.Event() for _ in range(devices.count())]

        def on_cores() -> Totals:
            for event in begun:
                event.wait(None if devices.required else HEAD_START_SECONDS)
            return self.engine.totals_of(sources, left, threads)

        def on_gpu(event: threading.Event) -> Totals:
            def waiting() -> bool:
                event.set()
                return bool(left)

            try:
                with devices.lend(self, waiting) as gpu:
                    return self._help(gpu, devices.required, sources, left, threads, event) if gpu else {}
            finally:
                event.set()

        helpers: list[Callable[[], Totals]] = [on_cores, *(partial(on_gpu, event) for event in begun)]
        return combine_in_threads(lambda helper: helper(), joined, helpers, len(helpers))

    def _help(
        self, gpu: Gpu, required: bool, sources: np.ndarray, left: Remaining, threads: int, begun: threading.Event
    ) -> Totals:
        taken = list[range]()
        with self.giving_up(gpu, required), using(gpu):
            block = self._open(gpu, sources)
            while hand := left.take(partial(self._hand, gpu, required, block.hand(), threads)):
                taken.append(hand)
                begun.set()
                block.add(hand)
            return block.totals() if taken else {}
        begun.set()
        redone = (self.engine.totals(sources, hand, threads) for hand in taken)  # since the device failed
        return reduce(joined, redone, Totals())

    def _hand(self, gpu: Gpu, required: bool, most: int, threads: int, left: int) -> int:
        """How many samples a device takes next: none, if the cores would be through all that are left before it."""
        if required:
            return most
        pace = self._paces[gpu]
        sooner = pace.latency + min(most, left) * pace.sample_seconds < left * self.core_seconds / threads
        return most if sooner else 0

    def times(self, devices: Devices, sources: np.ndarray, samples: range) -> np.ndarray:
        """Every infection time, from a device if one is free."""
        with devices.lend(self) as gpu:
            if gpu:
                with self.giving_up(gpu, devices.required), using(gpu):
                    return self._sampler(gpu).times(sources, samples, self.queries.infected)
        return self.engine.times(sources, samples)
