"""Sampling as tasks that any job can include. They leave exact totals for each block of sources.

For each round, `sample` its pieces and `fold` them into the totals. A round of one piece is sampled by its fold.
"""

import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import asdict, replace
from functools import partial

import numpy as np

from hpcepi.kernels.totals import Totals, add_totals
from hpcepi.outbreaks import rounds
from hpcepi.outbreaks.engines import Bounds, CpuEngine, OnGpu, choose_engine
from hpcepi.outbreaks.measuring import Measurement
from hpcepi.outbreaks.observables.base import Level
from hpcepi.outbreaks.observables.blocks import Block
from hpcepi.outbreaks.rounds import Cut, Round
from hpcepi.outbreaks.study import Study
from hpcepi.outbreaks.ticks import check_representable
from hpcepi.runtime.job import Estimate, LendGpu, Stage, Task
from hpcepi.store.objects import Store, part_key
from hpcepi.store.plan import Plan

Preview = Callable[[Store, int, int, Totals, int], None]  # (store, threads, block, its totals, their samples)


def plan_sampling(request: Plan) -> tuple[Plan, CpuEngine]:
    """The request with its cut into tasks, and the engine that was built to price them."""
    study = Study.of_plan(request)
    check_representable(study.scenarios[-1].links)
    measurement = Measurement(study)
    engine, options, probes = choose_engine(measurement), study.options, measurement.probes[0]
    cut = rounds.make_cut(
        samples=min(options.samples, rounds.FIRST_TEST) if options.target_error else options.samples,
        sources=len(study.questions.sources),
        rows=engine.rows,
        width=len(study.network) if probes.matrix else 32 + probes.curve_points,
        bounds=isinstance(engine, Bounds),
        seconds_per_sample=engine.seconds_per_sample(),
    )
    return replace(request, layout=asdict(cut)), engine


class SamplingTasks:
    def __init__(self, plan: Plan, lend_gpu: LendGpu, engine: CpuEngine | None = None) -> None:
        self.cut, self.lend_gpu = Cut(**plan.layout), lend_gpu
        self.engine = engine or choose_engine(Measurement(Study.of_plan(plan)), self.cut)
        self.measurement, self.study = self.engine.measurement, self.engine.study
        self.blocks = -(-len(self.study.questions.sources) // self.cut.rows)
        self._on_gpus: dict[int, OnGpu] = {}

    def sources(self, block: int) -> np.ndarray:
        return self.study.questions.sources[block * self.cut.rows : (block + 1) * self.cut.rows]

    def totals_key(self, block: int, samples: int | None = None) -> str:
        """By default, of the totals of all the samples."""
        return part_key("totals", block, f"0-{samples or self.cut.samples}")

    def read_blocks(self, store: Store, key: Callable[[int], str]) -> list[Block]:
        read = self.measurement.block
        return [read(store.read(key(block)), self.cut.samples, self.sources(block)) for block in range(self.blocks)]

    def stages(self, preview: Preview | None = None) -> list[Stage]:
        """`preview` is shown the running totals at the end of some rounds."""
        stages = []
        for round_ in rounds.make_rounds(self.cut):
            span = f"samples {round_.samples.start + 1:,} to {round_.samples.stop:,}"
            if len(round_.pieces) > 1:
                stages.append(Stage(span, self.blocks * len(round_.pieces), partial(self._sample_task, round_)))
                span = f"adding up {span}"
            stages.append(
                Stage(span, self.blocks, partial(self._fold_task, round_, preview if round_.preview else None))
            )
        return stages

    def gpu_use(self) -> tuple[bool, str]:
        if refusals := OnGpu(self.engine).refusals():
            return False, f"sampling with {', '.join(refusals)}"
        return True, ", ".join(flag for own in self.measurement.at(Level.SAMPLES) for flag in own.asked_by())

    def estimate(self, samples: int) -> Estimate:
        sources, probes = len(self.study.questions.sources), self.measurement.probes[0]
        pairs = len(self.study.network) * probes.matrix * (4 if self.measurement.needs_times else 1)
        width = pairs + 40 + 4 * probes.curve_points  # entries in one source's totals
        pieces = max(len(round_.pieces) for round_ in rounds.make_rounds(replace(self.cut, samples=samples)))
        copies = 2 + (pieces if pieces > 1 else 0)  # of the totals on disk: old, new, and the pieces between
        network = self.study.main.contacts
        plain = probes.plain and not self.study.options.recovers and len(self.study.scenarios) == 1
        samplers = self.engine.shared_bytes() * (1 if plain else 2)  # others bound their outbreaks, for the errors
        return Estimate(
            core_seconds=samples * (self._pilot_seconds() + 6e-11 * sources * pairs),
            worker_memory=max(self.engine.task_bytes() + 12 * self.cut.rows * width, 600 * sources),
            shared_memory=60 * len(network.edges) + 300 * len(network) + samplers,
            part_bytes=copies * sources * width * (4 if probes.matrix else 1),
            part_files=(copies + 1) * self.blocks,
            remedy="Ask for less: --no-matrix, fewer --sources.",
        )

    def _pilot_seconds(self) -> float:
        """Time a few samples of the first block, without their sums, and scale that to one whole sample."""
        trial, guess = self.sources(0), self.cut.seconds_per_sample

        def seconds(samples: int) -> float:
            started = time.perf_counter()
            for session in self.engine.sessions(trial, pairs=False):
                for first in range(0, samples, step):
                    session.solve(range(samples)[first : first + step], False)
            return (time.perf_counter() - started) / samples

        step = self.engine.samplers[0].step(len(trial), self.measurement.probes[0])
        if guess < 0.5:
            seconds(1)  # loads the kernel, or compiles it
        count = int(np.clip(0.5 / guess, 1, min(64, self.cut.samples)))
        return seconds(count) * len(self.study.questions.sources) / len(trial)

    @property
    def pass_cost(self) -> float:
        """Rough seconds to read or write a block's totals."""
        return 1e-3 + 1e-8 * self.cut.rows * (32 + len(self.study.network) * self.measurement.probes[0].matrix)

    def _sample_task(self, round_: Round, number: int) -> Task:
        block, index = divmod(number, len(round_.pieces))
        piece = round_.pieces[index]
        work = partial(self.sample, block=block, piece=piece)
        return Task(work, (), (_piece_key(block, piece),), len(piece) * self.cut.seconds_per_sample)

    def _fold_task(self, round_: Round, preview: Preview | None, block: int) -> Task:
        samples, alone = round_.samples, len(round_.pieces) == 1
        needs = [] if alone else [_piece_key(block, piece) for piece in round_.pieces]
        needs += [self.totals_key(block, samples.start)] if samples.start else []
        passes = 1 + len(needs) + (3 if preview else 0)
        cost = self.pass_cost * passes + (len(samples) * self.cut.seconds_per_sample if alone else 0)
        work = partial(self.fold, block=block, parts=needs, round_=round_, preview=preview)
        return Task(work, tuple(needs), (self.totals_key(block, samples.stop),), cost)

    def sample(self, store: Store, threads: int, block: int, piece: range) -> None:
        store.write(_piece_key(block, piece), self._totals(block, piece, threads), threads)

    def fold(
        self, store: Store, threads: int, block: int, parts: list[str], round_: Round, preview: Preview | None
    ) -> None:
        totals = self._totals(block, round_.samples, threads) if len(round_.pieces) == 1 else {}
        for key in parts:
            add_totals(totals, store.read(key, threads))
        if preview:
            preview(store, threads, block, totals, round_.samples.stop)
        store.write(self.totals_key(block, round_.samples.stop), totals, threads)

    def _totals(self, block: int, samples: range, threads: int) -> Totals:
        with self.lend_gpu() if self.gpu_use()[0] else nullcontext() as gpu:
            engine = self._on_gpus.setdefault(gpu.number, OnGpu(self.engine, gpu)) if gpu else self.engine
            return engine.totals(self.sources(block), samples, threads)


def _piece_key(block: int, piece: range) -> str:
    return part_key("piece", block, f"{piece.start}-{piece.stop}")
