"""Sampling on GPUs beside the cores.

Within a task, each device and each thread takes the next samples as it comes free. So a task needs no GPU, and does
not wait for one that is busy with another task. The threads leave the last samples to the devices, and add up their own
sums meanwhile.
"""

import threading
from collections.abc import Callable
from functools import partial, reduce
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hpcepi.compute.gpu import Devices, Gpu, GpuWork, multiprocessors_of, seconds_taken, using
from hpcepi.compute.threads import combine_in_threads
from hpcepi.compute.totals import Totals, joined
from hpcepi.engines.by_source.engine import SourceEngine
from hpcepi.engines.by_source.paths.cuda.selftest import self_test
from hpcepi.engines.by_source.paths.engine import Bicomponents
from hpcepi.engines.by_source.samplers import Remaining, whole_sets

if TYPE_CHECKING:
    from hpcepi.engines.by_source.paths.cuda.bicomponents import GpuBicomponents
    from hpcepi.engines.by_source.paths.cuda.sampler import GpuSampler

ABLE = ["Pairs", "Spread", "Goals", "Curve", "Groups", "Ranks", "SamplesDone", "KeptSamples"]
HEAD_START_SECONDS = 0.05  # for a device that is ready, so that the cores start only on what it leaves
FEW = 32  # so many samples take a device no longer than one does
FEWEST_EACH = 8  # samples that give a multiprocessor work


class Pace(NamedTuple):
    """A device's measured speed on one block."""

    latency: float  # seconds for a few samples, with the fetching of their totals
    sample_seconds: float  # for each further one


class _Task(NamedTuple):
    """What the devices and the threads of one task share."""

    sources: np.ndarray
    left: Remaining
    threads: int


class GpuSampling(GpuWork):
    def __init__(self, engine: SourceEngine) -> None:
        stratified = engine.study.options.stratify
        super().__init__(self_test(isinstance(engine, Bicomponents), stratified))
        self.name = "stratified sampling" if stratified else "sampling"
        self.engine, self.core_seconds = engine, engine.layout.sample_seconds
        self.queries = engine.measurement.queries[0]
        self._samplers: dict[Gpu, GpuSampler | GpuBicomponents] = {}
        self._paces: dict[Gpu, Pace] = {}

    def refusals(self) -> list[str]:
        cause = self.engine.not_on_gpus or ("--until" if self.engine.study.options.until else "")
        return self.engine.measurement.asked_beyond(ABLE) + ([cause] if cause else [])

    def sampler_on(self, gpu: Gpu) -> "GpuSampler | GpuBicomponents":
        from hpcepi.engines.by_source.paths.bicomponents.sampler import BicomponentSampler
        from hpcepi.engines.by_source.paths.cuda.bicomponents import GpuBicomponents
        from hpcepi.engines.by_source.paths.cuda.sampler import GpuSampler
        from hpcepi.engines.by_source.paths.sampler import Sampler

        if gpu not in self._samplers:
            (on_cpu,) = self.engine.samplers
            if isinstance(on_cpu, BicomponentSampler):
                self._samplers[gpu] = GpuBicomponents(gpu.cupy, on_cpu)
            else:
                assert isinstance(on_cpu, Sampler)
                self._samplers[gpu] = GpuSampler(gpu.cupy, on_cpu)
        return self._samplers[gpu]

    def pilot(self, gpu: Gpu) -> float:
        block = self.sampler_on(gpu).open(self.engine.items[: self.engine.rows], self.queries)
        samples, filling = self.engine.study.options.samples, FEWEST_EACH * multiprocessors_of(gpu.cupy)
        count = min(block.hand(), whole_sets(max(samples // 8, min(samples, filling)), FEW))
        block.add(range(min(FEW, count)))  # finds how wide the lanes must be
        few, many = (seconds_taken(partial(block.add, range(size))) for size in (min(FEW, count), count))
        self._paces[gpu] = Pace(few + self.engine.costs().pass_seconds, many / count)
        return self.core_seconds * count / many

    def totals(self, devices: Devices, sources: np.ndarray, samples: range, threads: int) -> Totals:
        task = _Task(sources, Remaining(samples), threads)
        begun = [threading.Event() for _ in range(devices.count())]

        def on_cores() -> Totals:
            for event in begun:
                event.wait(None if devices.required else HEAD_START_SECONDS)
            return self.engine.totals_of(sources, task.left, threads)

        def on_gpu(event: threading.Event) -> Totals:
            def waiting() -> bool:
                event.set()
                return bool(task.left.samples)

            try:
                with devices.lend(self, waiting) as gpu:
                    return self._help(gpu, devices.required, task, event) if gpu else {}
            finally:
                event.set()

        helpers: list[Callable[[], Totals]] = [on_cores, *(partial(on_gpu, event) for event in begun)]
        totals = combine_in_threads(lambda helper: helper(), joined, helpers, len(helpers))
        task.left.reserves.clear()  # the cores take any samples that a device left after all
        return joined(totals, self.engine.totals_of(sources, task.left, threads))

    def _help(self, gpu: Gpu, required: bool, task: _Task, begun: threading.Event) -> Totals:
        """Solve hands of a task's samples on one device, and return their totals.

        `begun` is set once it is known what the cores should leave to the device.
        """
        taken = list[range]()
        with self.giving_up(gpu, required), using(gpu):
            block = self.sampler_on(gpu).open(task.sources, self.queries)
            while True:
                if pace := self._paces.get(gpu):
                    task.left.reserves[gpu] = int(self._closing_seconds(task) / pace.sample_seconds)
                count_of = partial(self._hand, gpu, required, block.hand(), task.threads)
                if not (hand := task.left.take(count_of, reserved_too=True)):
                    break
                taken.append(hand)
                if pace:
                    begun.set()
                self._note_pace(gpu, seconds_taken(partial(block.add, hand)) / len(hand))
            return block.totals() if taken else {}
        task.left.reserves[gpu] = 0
        begun.set()
        redone = (self.engine.totals(task.sources, hand, task.threads) for hand in taken)  # since the device failed
        return reduce(joined, redone, Totals())

    def _note_pace(self, gpu: Gpu, sample_seconds: float) -> None:
        """Keep the pace of the quickest hand so far, since small hands leave the device partly idle."""
        pace = self._paces.get(gpu, Pace(0, sample_seconds))
        self._paces[gpu] = pace._replace(sample_seconds=min(pace.sample_seconds, sample_seconds))

    def _closing_seconds(self, task: _Task) -> float:
        """Return how long the threads need to finish the samples that they hold, and to add up their sums."""
        solving = self.engine.step(len(task.sources)) * self.core_seconds
        return solving + self.engine.costs().closing_seconds(task.threads)

    def _hand(self, gpu: Gpu, required: bool, most: int, threads: int, left: int) -> int:
        """Return how many samples a device takes next: none, if the cores would finish all that are left sooner."""
        if required:
            return most
        pace = self._paces[gpu]
        sooner = pace.latency + min(most, left) * pace.sample_seconds < left * self.core_seconds / threads
        return most if sooner else 0

    def times(self, devices: Devices, sources: np.ndarray, samples: range) -> np.ndarray:
        """Return every infection time, from a device if one is free."""
        from hpcepi.engines.by_source.paths.cuda.sampler import GpuSampler

        with devices.lend(self) as gpu:
            if gpu:
                with self.giving_up(gpu, devices.required), using(gpu):
                    sampler = self.sampler_on(gpu)
                    assert isinstance(sampler, GpuSampler)
                    return sampler.times(sources, samples, self.queries.infected)
        return self.engine.times(sources, samples)
