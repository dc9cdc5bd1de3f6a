"""Sampling as tasks that any job can include. They leave exact totals for each block of sources."""

from collections.abc import Callable
from dataclasses import asdict, replace

import numpy as np

from hpcepi.compute.gpu.lending import Devices
from hpcepi.compute.totals import Totals
from hpcepi.engines.by_source import Bounds, Engine, static_links
from hpcepi.engines.choose import choose_engine, engine_of
from hpcepi.engines.layout import Cut, chunk_shape, unstored_samples
from hpcepi.engines.paths.component_engine import Components
from hpcepi.engines.paths.cuda.sampling import GpuSampling
from hpcepi.estimates.measurement import Measurement
from hpcepi.estimates.observables.blocks import Block
from hpcepi.estimates.stopping_rule import first_samples
from hpcepi.model.study import Study
from hpcepi.model.ticks import check_representable
from hpcepi.network.graph import paired_share
from hpcepi.runtime.job import Estimate, GpuUse, packed_share
from hpcepi.runtime.pool import RunState, WorkerPool
from hpcepi.runtime.rounds import Costs
from hpcepi.runtime.sums import Sums
from hpcepi.store.objects import Store
from hpcepi.store.plan import Plan

CALL_SECONDS = 1e-3  # of Python, around each call of a kernel


def plan_sampling(request: Plan, pool: WorkerPool) -> tuple[Plan, Engine]:
    """The request with its layout, and the engine that was built to time it."""
    study = Study.of_plan(request)
    if not study.options.temporal:
        check_representable(static_links(study.scenarios[-1]))
    engine, options = choose_engine(Measurement(study), pool), study.options
    samples = first_samples(options)
    seconds = engine.pilot_seconds(samples)
    chunk_rows, chunk_columns = chunk_shape(len(study.network))
    pairs = options.matrix * len(study.questions.sources) * len(study.network)
    cut = Cut(
        samples=samples,
        rows=engine.rows,
        bounds=isinstance(engine, Bounds),
        seconds_per_sample=seconds,
        components=isinstance(engine, Components),
        chunk_rows=chunk_rows,
        chunk_columns=chunk_columns,
        unstored_samples=unstored_samples(pairs, samples, seconds),
    )
    return replace(request, layout=asdict(cut)), engine


class SamplingTasks(Sums):
    def __init__(self, plan: Plan, devices: Devices, engine: Engine | None = None) -> None:
        self.cut, self.devices = Cut.load(plan.layout), devices
        self.engine = engine or engine_of(Measurement(Study.of_plan(plan)), self.cut)
        self.measurement, self.study = self.engine.measurement, self.engine.study
        self.samples, self.blocks = self.cut.samples, -(-len(self.study.questions.sources) // self.cut.rows)
        queries = self.measurement.queries[0]
        self._pairs = len(self.study.network) * queries.matrix * (2 if self.measurement.needs_times else 1)
        triangle = self.blocks == 1 and self.measurement.is_triangle
        self._width = self._pairs * (1 if triangle else 2) + self.measurement.words_by_source  # of one source's totals
        words = self.cut.rows * self._width
        pass_seconds = 1e-3 + 7e-9 * words + self.engine.opening_seconds() / 2
        self.costs = Costs(self.cut.seconds_per_sample, pass_seconds, 4 * words, self.study.options.together)
        self.on_gpus = GpuSampling(self.engine, self.cut.seconds_per_sample, self.study.options.samples)

    def sources(self, block: int) -> np.ndarray:
        return self.study.questions.sources[block * self.cut.rows : (block + 1) * self.cut.rows]

    def read_blocks(self, store: Store, key: Callable[[int], str]) -> list[Block]:
        read = self.measurement.block
        return [read(store.read(key(block)), self.samples, self.sources(block)) for block in range(self.blocks)]

    def gpu_use(self) -> GpuUse:
        refusals = self.on_gpus.refusals()
        return GpuUse(left=f"sampling with {', '.join(refusals)}") if refusals else GpuUse(sampling=self.on_gpus)

    def ranking_seconds(self) -> float:
        """On one core, for the intervals of the ranks."""
        return 0.01 + 1.5e-5 * len(self.study.questions.sources)

    def estimate(self, state: RunState) -> Estimate:
        sources, queries, tasks = self.study.questions.sources, self.measurement.queries[0], self.tasks(state)
        network = self.study.main.contacts
        plain = queries.plain and not self.study.options.may_die_out and len(self.study.scenarios) == 1
        samplers = self.engine.shared_bytes() * (1 if plain else 2)  # others bound their outbreaks, for the errors
        filled = paired_share(self.study.network, sources) if self._pairs else 0.5  # small sums compress well
        return Estimate(
            worker_memory=max(self.engine.task_bytes() + 6 * self.cut.rows * self._width, 600 * len(sources)),
            shared_memory=60 * len(network.edges) + 300 * len(network) + samplers,
            part_bytes=tasks.part_bytes(),
            part_files=tasks.part_files(),
            remedy="Ask for less: --no-matrix, fewer --sources.",
            packed=packed_share(filled),
            python_share=min(CALL_SECONDS / self.engine.step(self.cut.rows) / self.costs.sample_seconds, 1),
        )

    def totals(self, store: Store, block: int, samples: range, threads: int) -> Totals:
        if self._offered_gpus():
            return self.on_gpus.totals(self.devices, self.sources(block), samples, threads)
        return self.engine.totals(self.sources(block), samples, threads)

    def times(self, sources: np.ndarray, samples: range) -> np.ndarray:
        """Every infection time (sample, source, target) in ticks."""
        if self._offered_gpus():
            return self.on_gpus.times(self.devices, sources, samples)
        return self.engine.times(sources, samples)

    def _offered_gpus(self) -> bool:
        return bool(self.gpu_use().sampling and self.devices.count())
