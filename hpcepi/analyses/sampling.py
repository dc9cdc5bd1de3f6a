"""The one job that samples outbreaks. It sums each block's totals, writes their means, and then concludes.

It extends to more samples, stops at a target error and shows running means, whatever is measured. Result chunks are
rewritten as a run grows, so the tasks that write them for good also leave a part that is named for their samples.
"""

from collections import Counter
from dataclasses import replace
from functools import cached_property, partial
from typing import ClassVar, Self

import numpy as np

from hpcepi.analyses.planning import check_draws
from hpcepi.compute.reusing import Arrays
from hpcepi.compute.threads import background, in_threads, lending
from hpcepi.compute.totals import Totals
from hpcepi.engines.base import Engine
from hpcepi.engines.by_source.engine import SourceEngine
from hpcepi.engines.by_source.paths.cuda.sampling import GpuSampling
from hpcepi.engines.choose import choose_engine, engine_of
from hpcepi.engines.layout import RunLayout, chunk_shape
from hpcepi.estimates.measurement import Finalised, Measurement
from hpcepi.estimates.observables.base import Block, Observable, Scope
from hpcepi.estimates.stopping_rule import after_test, carried_on, first_samples, worst_error
from hpcepi.model.study import Study
from hpcepi.model.time_units import Group
from hpcepi.notices import notify, warn
from hpcepi.runtime.job import FEW_EVENTS, Estimate, GpuUse, Job, Stage, Task, note_few_events, stages_of
from hpcepi.runtime.planning import planning_step
from hpcepi.runtime.pool import RunState, WorkerPool
from hpcepi.runtime.sums import Sums, SumTasks
from hpcepi.store.objects import Store, part_key
from hpcepi.store.plan import Plan
from hpcepi.store.schema import Schema

RARE = "rare."  # before a variable's name, in a block's final part: its entries that rest on few events
WORST = "worst_error"  # in the same part: its largest relative error, if there is a target


class SamplingJob(Job[Group], Sums):
    """A job that samples outbreaks. Each command supplies its options, its observables and its blocks' dimension."""

    option_group: type[Group]
    observables: ClassVar[list[type[Observable]]]  # in the order of their variables
    dimension: ClassVar[str]  # empty if there is one block

    def __init__(self, plan: Plan, engine: Engine | None = None) -> None:
        """Build the job from its plan. An `engine` of the same run may be passed, so that its samplers are reused."""
        super().__init__(plan)
        self.options, self.layout = self.option_group.load(plan.parameters), RunLayout.load(plan.layout)
        if plan.tables:
            check_draws(self.options)
        self.study = engine.study if engine else self.study_of(plan)
        self.measurement = Measurement(self.study, self.observables if plan.tables else [], self.layout)
        self.engine = engine or engine_of(self.measurement, self.layout)
        self.engine.layout = self.layout
        self.samples, self.rows, self.costs = self.layout.samples, self.layout.rows, self.engine.costs()
        self.blocks = -(-len(self.engine.items) // self.rows)
        self.on_gpus = GpuSampling(self.engine) if isinstance(self.engine, SourceEngine) else None

    @classmethod
    def study_of(cls, plan: Plan) -> Study:
        return Study.load(plan, cls.option_group.load(plan.parameters))

    @classmethod
    def start(cls, request: Plan, pool: WorkerPool) -> Self:
        study = cls.study_of(request)
        samples = first_samples(study.options)
        with planning_step("preparing the network, and timing a few trial outbreaks"):
            engine = choose_engine(Measurement(study, cls.observables if study.scenarios else []), pool)
            layout, warnings = engine.pilot(samples)
        if cost := engine.cost_of_choice():
            notify(cost)
        for warning in warnings:
            warn(warning)
        layout = replace(layout, samples=samples, engine=type(engine).__name__)
        findings = request.findings | ({"interval": min(layout.intervals)} if layout.intervals else {})
        return cls(replace(request, layout=layout.stored(), findings=findings).with_notes(*warnings), engine)

    @classmethod
    def carry_on(cls, stored: Plan, request: Plan) -> Plan:
        return carried_on(stored, request)

    def next_job(self, store: Store) -> Self | None:
        """Test the target error, if there is one, and return the job that records the verdict or samples further."""
        if not self.options.target_error or "target_met" in self.plan.findings:
            return None
        worst = max(float(store.read(self._final_key(block))[WORST]) for block in range(self.blocks))
        job = type(self)(after_test(self.plan, worst, self.options.headlines), self.engine)
        job.on_gpus = self.on_gpus
        return job

    def shape(self) -> Schema:
        """Return the schema of the results, before they are cut into chunks."""
        return Schema(self.measurement.coordinates(), self.measurement.variables(*Scope))

    @cached_property
    def schema(self) -> Schema:
        shape = self.shape()
        by_block = self.measurement.variables(Scope.BLOCK) if self.dimension else {}
        cut = {name: {self.dimension: self.rows} for name in by_block}
        if by_pair := self.measurement.variables(Scope.PAIRS):
            cut |= dict.fromkeys(by_pair, self._strip)
        variables = {
            name: variable._replace(chunk={**variable.chunk, **cut.get(name, {})})
            for name, variable in shape.variables.items()
        }
        finals = map(self._final_key, range(self.blocks))
        totals = map(self.totals_key, range(self.blocks)) if self._stores_totals else ()
        return replace(shape, variables=variables, parts=(*shape.parts, *finals, *totals, *self._concluded_keys))

    def stages(self, state: RunState) -> list[Stage]:
        if not self.blocks:
            return stages_of({"summing up": [self._concluding_task()]})
        sampling, blocks = self.tasks(state, self._preview), range(self.blocks)
        return [
            *(sampling.stages() if self._stores_totals else ()),
            Stage("writing means and errors", lambda: [self._finalising_task(sampling, block) for block in blocks]),
            Stage("summing up", lambda: [self._concluding_task()]),
        ]

    def estimate(self, state: RunState) -> Estimate:
        estimate = self.engine.estimate()
        if self.blocks:
            tasks = self.tasks(state)
            estimate = estimate._replace(part_bytes=tasks.part_bytes(), part_files=tasks.part_files())
        later = self.options.samples - self.samples
        if not later or self.plan.findings.get("target_met"):
            return estimate
        work = "times are for all of --samples, and tasks up to the next test"
        return estimate._replace(later_seconds=later * self.blocks * self.costs.sample_seconds, work=work)

    @property
    def prepared(self) -> Arrays:
        return self.engine.prepared

    def gpu_use(self) -> GpuUse:
        if not self.on_gpus:
            return super().gpu_use() if self.blocks else GpuUse()
        refusals = self.on_gpus.refusals()
        return GpuUse(left=f"sampling with {', '.join(refusals)}") if refusals else GpuUse(sampling=self.on_gpus)

    def items(self, block: int) -> np.ndarray:
        return self.engine.items[block * self.rows : (block + 1) * self.rows]

    @property
    def _strip(self) -> dict[str, int]:
        """The shape of a chunk of a result by pair."""
        rows, columns = chunk_shape(len(self.study.network))
        return {"source": min(rows, self.rows), "target": columns}

    @property
    def _stores_totals(self) -> bool:
        """Whether totals are stored. If not, the task that writes a block's means samples it, in each extension."""
        return self.samples > self.layout.unstored_samples

    def _final_key(self, block: int) -> str:
        return part_key("final", block, self.samples)

    @property
    def _concluded_key(self) -> str:
        return part_key("concluded", self.samples)

    @property
    def _concluded_keys(self) -> tuple[str, ...]:
        """The parts that summing up leaves. It is done again if any is lost."""
        return (FEW_EVENTS, self._concluded_key) if self.blocks else (self._concluded_key,)

    @cached_property
    def _by_block(self) -> list[str]:
        """The variables that each block writes its share of."""
        return [name for name in self.measurement.variables(Scope.PAIRS, Scope.BLOCK) if name in self.schema.variables]

    def _corner(self, name: str, row: int) -> tuple[int, ...]:
        """Return where a variable's values start, for this row of the blocks' dimension."""
        dimensions = self.schema.variables[name].dimensions
        return (0,) * dimensions.index(self.dimension) + (row,) if self.dimension in dimensions else ()

    def result_keys(self, block: int) -> tuple[str, ...]:
        keys = list[str]()
        for name in self._by_block:
            corner = self._corner(name, block * self.rows)
            shape = (*self.schema.shape(name)[: len(corner) - 1], len(self.items(block)))
            keys += self.schema.keys([name], corner, shape) if corner else self.schema.keys([name])
        return tuple(keys)

    def _finalising_task(self, sampling: SumTasks, block: int) -> Task:
        makes = self._final_key(block), *self.result_keys(block)
        needs, cost = (self.totals_key(block), *sampling.last_preview(block)), self.costs.showing_seconds
        if not self._stores_totals:
            needs, cost = (), cost + self.samples * self.costs.sample_seconds
        shared = 0.9 * cost if self.measurement.at(Scope.PAIRS) else 0
        return Task(partial(self.finalise, block=block), (*self.needs, *needs), makes, cost, shared)

    def _concluding_task(self) -> Task:
        earlier = self.measurement.variables(Scope.PAIRS, Scope.BLOCK, Scope.SAMPLES)
        makes = (*self.schema.keys(self.schema.variables.keys() - earlier.keys()), *self._concluded_keys)
        cost = 0.01 + 1.5e-5 * len(self.engine.items)  # for the intervals of the ranks
        needs = (*self.needs, *map(self._final_key, range(self.blocks)))
        return Task(partial(self.conclude), needs, tuple(sorted(makes)), cost, 0.9 * cost)

    # Tasks, as workers run them.

    def totals(self, store: Store, block: int, samples: range, threads: int) -> Totals:
        if on_gpus := self.offered_gpus():
            return on_gpus.totals(self.devices, self.items(block), samples, threads)
        return self.engine.totals(self.items(block), samples, threads)

    def offered_gpus(self) -> GpuSampling | None:
        return self.on_gpus if self.gpu_use().sampling and self.devices.count() else None

    def finalise(self, store: Store, threads: int, block: int) -> None:
        if self._stores_totals:
            totals = store.read(self.totals_key(block), threads)
        else:
            totals = self.totals(store, block, range(self.samples), threads)
        notes = self.write_means(store, threads, block, totals, self.samples)
        store.write(
            self._final_key(block),
            notes | ({} if self.options.aggregates_index_cases else self.measurement.without_pairs(totals)),
        )

    def _preview(self, store: Store, threads: int, block: int, totals: Totals, samples: int) -> None:
        if not store.has(self._final_key(block)):  # a repair must not undo final results
            self.write_means(store, threads, block, totals, samples)

    def write_means(self, store: Store, threads: int, block: int, totals: Totals, samples: int) -> Totals:
        """Write a block's means and errors, and return what its final part records about them."""
        first, sampled = block * self.rows, self.block(store, block, totals, samples)
        rare = self._write_pairs(store, threads, first, sampled) if self.measurement.at(Scope.PAIRS) else Counter[str]()
        means = self.measurement.finalise(Scope.BLOCK, sampled)
        notes = {RARE + name: count for name, count in (rare + self.write(store, first, means)).items()}
        worst = worst_error(sampled, means.values) if self.options.target_error else 0
        return {name: np.array(value) for name, value in {**notes, WORST: worst}.items()}

    def _write_pairs(self, store: Store, threads: int, first: int, block: Block) -> Counter[str]:
        """Write a block's results by pair, a strip at a time, and count the entries that rest on few events."""
        assert isinstance(self.engine, SourceEngine)
        totals_in = self.engine.pair_rows(self.measurement.by_pair(block.totals), block.sources, block.samples)

        def write_strip(row: int) -> Counter[str]:
            rows = slice(row, row + self._strip["source"])
            strip = self.measurement.block(totals_in(rows), block.samples, block.sources[rows])
            return self.write(store, first + row, self.measurement.finalise(Scope.PAIRS, strip))

        with background(threads):
            return sum(in_threads(write_strip, range(0, len(block.sources), self._strip["source"]), threads), Counter())

    def block(self, store: Store, block: int, totals: Totals, samples: int) -> Block:
        return self.measurement.block(totals, samples, self.items(block))

    def conclude(self, store: Store, threads: int) -> None:
        """Write the results that need all the blocks, and mark the run as finished at this number of samples."""
        finals = (store.read(self._final_key(block)) for block in range(self.blocks))
        blocks = [self.block(store, block, final, self.samples) for block, final in enumerate(finals)]
        with lending(threads):
            rare = self.write(store, 0, self.overall(store, blocks))
        for block in blocks:
            rare.update({name.removeprefix(RARE): int(n) for name, n in block.totals.items() if name.startswith(RARE)})
        if blocks:
            note_few_events(store, rare)
        store.write(self._concluded_key, {})

    def overall(self, store: Store, blocks: list[Block]) -> Finalised:
        return self.measurement.finalise(Scope.OVERALL, *blocks)

    def write(self, store: Store, row: int, results: Finalised) -> Counter[str]:
        """Write the results that the run keeps, and return how many of their entries rest on few events."""
        names = [name for name in results.values if name in self.schema.variables]
        for name in names:
            store.write_result(self.schema, name, self._corner(name, row), results.values[name])
        return Counter({name: results.rare[name] for name in names})
