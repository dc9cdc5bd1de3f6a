"""The job behind `hpcepi mit`: the sampling tasks, then `finalise` for each block and `compare` across them.

Result chunks are rewritten as a run grows, so the tasks that write them for good also leave a part that is named for
the samples that they cover.
"""

import math
from collections import Counter
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from xarray import Dataset

from hpcepi.analyses.sampling import SamplingTasks, plan_sampling
from hpcepi.compute.reusing import Arrays
from hpcepi.compute.threads import in_threads, lending
from hpcepi.compute.totals import Totals
from hpcepi.engines.by_source import Engine
from hpcepi.engines.samplers import TILE
from hpcepi.estimates.observables.base import Scope
from hpcepi.estimates.observables.blocks import Block
from hpcepi.estimates.observables.spread import mean_cover
from hpcepi.estimates.stopping_rule import after_test, awaits_test, carried_on, with_later_samples
from hpcepi.model.options import InfectionOptions
from hpcepi.model.settling import settle
from hpcepi.model.study import plan_study
from hpcepi.network.contacts import Contacts
from hpcepi.runtime.job import Estimate, GpuUse, Job, Stage, Task, note_few_events
from hpcepi.runtime.pool import RunState, WorkerPool
from hpcepi.runtime.sums import SumTasks
from hpcepi.store.objects import Store, part_key
from hpcepi.store.plan import Plan
from hpcepi.store.schema import Schema, chunked

KEPT_CHUNK_ENTRIES = 2**22
RARE = "rare."  # before a variable's name, in a block's final part: its entries that rest on few events


class InfectionJob(Job[InfectionOptions]):
    def __init__(self, plan: Plan, engine: Engine | None = None) -> None:
        super().__init__(plan)
        self.options = InfectionOptions.load(plan.parameters)
        self.sampling = SamplingTasks(plan, self.devices, engine)
        self.measurement, self.study = self.sampling.measurement, self.sampling.study
        self.samples, self.rows, self.blocks = self.sampling.cut.samples, self.sampling.cut.rows, self.sampling.blocks
        self.people, self.sources = len(self.study.network), self.study.questions.sources

    @classmethod
    def request(cls, contacts: Contacts, options: InfectionOptions) -> Plan:
        return plan_study("mit", *settle(contacts, options))

    @classmethod
    def start(cls, request: Plan, pool: WorkerPool) -> Self:
        return cls(*plan_sampling(request, pool))

    @classmethod
    def carry_on(cls, stored: Plan, request: Plan) -> Self:
        return cls(carried_on(stored, request))

    def next_job(self, store: Store) -> "InfectionJob | None":
        """It keeps the samplers that this job has built."""
        if not awaits_test(self.plan):
            return None
        means, errors, _ = map(np.concatenate, zip(*map(mean_cover, self._final_blocks(store)), strict=True))
        with np.errstate(invalid="ignore", divide="ignore"):
            worst = np.nan_to_num(errors / means, nan=np.inf)[self.study.spreading()].max(initial=0)
        job = InfectionJob(after_test(self.plan, worst, "mict"), self.sampling.engine)
        job.sampling.on_gpus = self.sampling.on_gpus
        return job

    @cached_property
    def schema(self) -> Schema:
        variables, coordinates = self.measurement.variables, self.measurement.coordinates()
        if self.options.keep_samples:
            coordinates["sample"] = np.arange(self.samples)
        cut = self.sampling.cut
        strip = {"source": min(cut.chunk_rows, self.rows), "target": min(cut.chunk_columns, self.people)}
        kept = strip | {"source": min(TILE, self.rows)}
        depth = int(np.clip(KEPT_CHUNK_ENTRIES // (TILE * self.people), 1, 1024))
        return Schema(
            coordinates,
            chunked(variables(Scope.PAIRS), **strip)
            | chunked(variables(Scope.SOURCES), source=self.rows)
            | variables(Scope.OVERALL)
            | chunked(variables(Scope.SAMPLES), sample=depth, **kept),
        )

    @property
    def _stores_totals(self) -> bool:
        """Else each block is sampled by the task that writes its means, and an extension samples it again."""
        return self.samples > self.sampling.cut.unstored_samples

    def stages(self, state: RunState) -> list[Stage]:
        sampling = self.sampling.tasks(state, self._preview)
        return [
            *(sampling.stages() if self._stores_totals else ()),
            Stage("keeping each sample", lambda: list(map(self._keep_task, range(self._kept_tasks)))),
            Stage("writing means and errors", lambda: [self._finalise_task(sampling, i) for i in range(self.blocks)]),
            Stage("ranking", lambda: [self._compare_task()]),
        ]

    @property
    def prepared(self) -> Arrays:
        return self.sampling.engine.prepared

    def gpu_use(self) -> GpuUse:
        return self.sampling.gpu_use()

    def kept_parts(self) -> Iterator[str]:
        yield part_key("compared", self.samples)
        yield from map(self._final_key, range(self.blocks))
        if self._stores_totals:
            yield from map(self.sampling.totals_key, range(self.blocks))
        yield from (self._keep_task(number).makes[-1] for number in range(self._kept_tasks))

    def estimate(self, state: RunState) -> Estimate:
        sampling, keep = self.sampling.estimate(state), self.options.keep_samples
        keeping = 48 * max(KEPT_CHUNK_ENTRIES, TILE * self.people) if keep else 0
        total = sampling.plus(Estimate(keeping, 0, 0, 0, ""))
        total = with_later_samples(total, self.plan, self.blocks * self.sampling.costs.sample_seconds)
        return total._replace(remedy=f"{total.remedy[:-1]}, or no --keep-samples.") if keep else total

    @staticmethod
    def so_far(result: Dataset) -> Dataset | None:
        ready = np.flatnonzero(result["samples_done"])
        return result.isel(source=ready) if len(ready) else None

    def precision(self, result: Dataset) -> dict[str, Any]:
        """The samples that all sources have reached, and the largest relative standard error of `mict`."""
        mean, error = result["mict"].values, result["mict_se"].values
        known = (mean > 0) & np.isfinite(error)
        return {
            "samples": self.options.samples,
            "samples_done": int(result["samples_done"].values.min()),
            "relative_error": float((error[known] / mean[known]).max()) if known.any() else None,
        }

    # Tasks, as the driver sees them.

    def _finalise_task(self, sampling: SumTasks, block: int) -> Task:
        names = self.measurement.variables(Scope.PAIRS) | self.measurement.variables(Scope.SOURCES)
        region = (block * self.rows,), (len(self.sampling.sources(block)),)
        makes = (*self.schema.keys(names, *region), self._final_key(block))
        costs = self.sampling.costs
        needs, cost = (self.sampling.totals_key(block), *sampling.last_preview(block)), 5 * costs.pass_seconds
        if not self._stores_totals:
            needs, cost = (), cost + self.samples * costs.sample_seconds
        return Task(partial(self.finalise, block=block), needs, makes, cost, 0.9 * cost * self.options.matrix)

    def _compare_task(self) -> Task:
        makes = (*self.schema.keys(self.measurement.variables(Scope.OVERALL)), part_key("compared", self.samples))
        needs = tuple(map(self._final_key, range(self.blocks)))
        cost = self.sampling.ranking_seconds()
        return Task(partial(self.compare), needs, makes, cost, 0.9 * cost)

    def _keep_task(self, number: int) -> Task:
        depth, rows, _ = self.schema.chunks["sample_times"]
        layer, strip = divmod(number, -(-len(self.sources) // rows))
        samples = range(self.samples)[layer * depth : (layer + 1) * depth]
        first, count = strip * rows, min(rows, len(self.sources) - strip * rows)
        done = part_key("kept", strip, f"{samples.start}-{samples.stop}")
        makes = (*self.schema.keys(["sample_times"], (samples.start, first), (len(samples), count)), done)
        work = partial(self.keep, samples=samples, first=first, count=count, done=done)
        return Task(work, (), makes, 3e-8 * len(samples) * count * self.people)

    @property
    def _kept_tasks(self) -> int:
        if not self.options.keep_samples:
            return 0
        depth, rows, _ = self.schema.chunks["sample_times"]
        return math.ceil(self.samples / depth) * math.ceil(len(self.sources) / rows)

    def _final_key(self, block: int) -> str:
        return part_key("final", block, self.samples)

    # Tasks, as workers run them.

    def finalise(self, store: Store, threads: int, block: int) -> None:
        if self._stores_totals:
            totals = store.read(self.sampling.totals_key(block), threads)
        else:
            totals = self.sampling.totals(store, block, range(self.samples), threads)
        rare = self._write_means(store, threads, block, totals, self.samples)
        counts = {RARE + name: np.array(count) for name, count in rare.items()}
        store.write(self._final_key(block), self.measurement.without_pairs(totals) | counts)

    def compare(self, store: Store, threads: int) -> None:
        blocks = self._final_blocks(store)
        with lending(threads):
            rare = self._write(store, 0, Scope.OVERALL, *blocks)
        for block in blocks:
            rare.update({name.removeprefix(RARE): int(n) for name, n in block.totals.items() if name.startswith(RARE)})
        note_few_events(store, rare)
        store.write(part_key("compared", self.samples), {})

    def keep(self, store: Store, threads: int, samples: range, first: int, count: int, done: str) -> None:
        times = self.sampling.times(self.sources[first : first + count], samples)
        store.write_result(self.schema, "sample_times", (samples.start, first), times * self.study.tick)
        store.write(done, {})

    def _final_blocks(self, store: Store) -> list[Block]:
        return self.sampling.read_blocks(store, self._final_key)

    def _preview(self, store: Store, threads: int, block: int, totals: Totals, samples: int) -> None:
        if not store.has(self._final_key(block)):  # a repair must not undo final results
            self._write_means(store, threads, block, totals, samples)

    def _write_means(self, store: Store, threads: int, block: int, totals: Totals, samples: int) -> Counter[str]:
        first, sources, height = block * self.rows, self.sampling.sources(block), self.sampling.cut.chunk_rows

        def write_strip(row: int) -> Counter[str]:
            strip = self.measurement.strip(totals, samples, sources, slice(row, row + height))
            return self._write(store, first + row, Scope.PAIRS, strip)

        strips = range(0, len(sources) if self.measurement.at(Scope.PAIRS) else 0, height)
        rare = sum(in_threads(write_strip, strips, threads), Counter[str]())
        return rare + self._write(store, first, Scope.SOURCES, self.measurement.block(totals, samples, sources))

    def _write(self, store: Store, first_row: int, scope: Scope, *blocks: Block) -> Counter[str]:
        results, rare = self.measurement.finalise(scope, *blocks)
        for name, values in results.items():
            store.write_result(self.schema, name, (first_row,), values)
        return rare
