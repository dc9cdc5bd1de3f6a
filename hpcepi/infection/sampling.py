"""The main job: sample delays, solve shortest paths, and keep exact totals for each block of sources."""

import math
import threading
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from hpcepi.errors import HpcepiError, whole_number
from hpcepi.infection.model import Model, check_representable, make_links
from hpcepi.infection.rounds import TILE, Round, block_rows, make_rounds, piece_layout
from hpcepi.kernels.draws import DRAW_VERSION
from hpcepi.kernels.threads import in_threads
from hpcepi.kernels.totals import Totals, add_totals
from hpcepi.network.graph import Network, find_people
from hpcepi.runtime.job import Estimate, Job, Stage, Task, refuse_differences
from hpcepi.store.objects import Store, part_key
from hpcepi.store.plan import Plan, differences
from hpcepi.store.schema import Schema, label_array

if TYPE_CHECKING:
    from hpcepi.kernels.cpu.sampler import Sampler

PER_SOURCE = ("mict", "mict_se", "mict_sd", "reach", "samples_done")
PER_PAIR = ("mit", "mit_se")
CHUNK_COLUMNS = 2**15
KEPT_CHUNK_ENTRIES = 2**22


@dataclass(frozen=True)
class Sampling:
    samples: int = 1000
    seed: int = 0
    sources: Any = None
    matrix: bool = True
    keep_samples: bool = False

    def parameters(self, network: Network) -> dict[str, Any]:
        sources = self.sources
        if sources is not None:
            sources = [network.labels[i] for i in find_people(network, "--sources", sources)]
        return {
            "samples": whole_number("--samples", self.samples, 1, 2**32 - 1),
            "seed": whole_number("--seed", self.seed, 0, 2**64 - 1),
            "sources": sources,
            "matrix": bool(self.matrix),
            "keep_samples": bool(self.keep_samples),
        }


def request_sampling(network: Network, model: Model, sampling: Sampling) -> Plan:
    parameters = model.parameters() | sampling.parameters(network) | {"draw_version": DRAW_VERSION}
    return Plan(SamplingJob.kind, network, parameters, model.tables(network))


def _totals_key(block: int, samples: range) -> str:
    return part_key("totals", block, f"{samples.start}-{samples.stop}")


class SamplingJob(Job):
    """For each round, `sample` its pieces and `fold` them into the totals; at the end, `finalise`.

    A round of one piece is sampled by its fold. Result chunks are rewritten as a run grows, so the tasks that
    write them for good also leave an empty part, named for the samples that they cover.
    """

    kind = "mit"

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        if plan.parameters["draw_version"] != DRAW_VERSION:
            raise HpcepiError(
                f"The run's draws are of version {plan.parameters['draw_version']}, and this hpcepi makes "
                f"version {DRAW_VERSION}. Use the same hpcepi everywhere."
            )
        self.people, self.samples = len(plan.network), plan.parameters["samples"]
        named = plan.parameters["sources"]
        self.sources = np.arange(self.people) if named is None else find_people(plan.network, "--sources", named)
        self.matrix = plan.parameters["matrix"]
        self.rows = plan.layout.get("rows") or block_rows(len(self.sources), self.people)
        self.blocks = -(-len(self.sources) // self.rows)
        self._lock = threading.Lock()
        self._sampler: Sampler | None = None

    @classmethod
    def start(cls, request: Plan) -> Self:
        job = cls(request)
        check_representable(job.sampler.links, request.parameters["beta"])
        entries = len(job.sources) * (job.people if job.matrix else 1)
        seconds = job.sampler.seconds_per_sample
        layout = {"rows": job.rows, "seconds_per_sample": seconds} | piece_layout(entries, job.blocks, seconds)
        job.plan = replace(request, layout=layout)
        return job

    @classmethod
    def carry_on(cls, stored: Plan, request: Plan) -> Self:
        had, wanted = stored.parameters["samples"], request.parameters["samples"]
        refuse_differences(differences(stored, request, ignoring=("samples",) if wanted > had else ()))
        if wanted == had:
            return cls(stored)
        layout = stored.layout | {"former_samples": [*stored.layout["former_samples"], had]}
        return cls(replace(stored, parameters=request.parameters, layout=layout, identity=uuid.uuid4().hex))

    @property
    def sampler(self) -> "Sampler":
        from hpcepi.kernels.cpu.sampler import Sampler

        with self._lock:
            self._sampler = self._sampler or Sampler(make_links(self.plan), self.rows)
            return self._sampler

    @cached_property
    def schema(self) -> Schema:
        labels = label_array(self.plan.network.labels)
        coordinates = {"source": labels[self.sources]}
        chunks: dict[str, tuple[int, ...]] = dict.fromkeys(PER_SOURCE, (self.rows,))
        pair = (min(TILE, self.rows), min(CHUNK_COLUMNS, self.people))
        if self.matrix:
            chunks = dict.fromkeys(PER_PAIR, pair) | chunks
        if self.plan.parameters["keep_samples"]:
            coordinates["sample"] = np.arange(self.samples)
            chunks["sample_times"] = (
                int(np.clip(KEPT_CHUNK_ENTRIES // (TILE * self.people), 1, 1024)),
                *pair,
            )
        if self.matrix or "sample" in coordinates:
            coordinates["target"] = labels
        return Schema(coordinates, chunks)

    def stages(self) -> list[Stage]:
        stages = []
        for round_ in make_rounds(self.samples, self.plan.layout):
            span = f"samples {round_.samples.start + 1:,} to {round_.samples.stop:,}"
            if len(round_.pieces) > 1:
                stages.append(Stage(span, self.blocks * len(round_.pieces), partial(self._sample_task, round_)))
                span = f"adding up {span}"
            stages.append(Stage(span, self.blocks, partial(self._fold_task, round_)))
        if "sample_times" in self.schema.chunks:
            stages.append(Stage("keeping each sample", math.prod(self._kept_grid), self._keep_task))
        return [*stages, Stage("writing means and errors", self.blocks, self._finalise_task)]

    def kept_parts(self) -> Iterator[str]:
        for block in range(self.blocks):
            yield from (_totals_key(block, range(self.samples)), self._final_key(block))
        if "sample_times" in self.schema.chunks:
            yield from (self._keep_task(number).makes[-1] for number in range(math.prod(self._kept_grid)))

    def estimate(self) -> Estimate:
        sampler, layout = self.sampler, self.plan.layout
        trial = self._sources(0)
        sampler.totals(trial[:1], range(1), self.matrix)  # loads the kernel
        count = int(np.clip(0.25 / layout["seconds_per_sample"], 1, min(64, self.samples)))
        started = time.perf_counter()
        sampler.totals(trial, range(count), matrix=False)
        seconds = (time.perf_counter() - started) / count * len(self.sources) / len(trial) * self.samples
        width = self.people if self.matrix else 64
        entries = len(self.sources) * width
        seconds += self.matrix * entries * self.samples * 1.5e-10 + self.schema.size() * 3e-9  # sums, and writing
        pieces = max(len(round_.pieces) for round_ in make_rounds(self.samples, layout))
        copies = 2 + (pieces if pieces > 1 else 0)
        kept = 48 * max(KEPT_CHUNK_ENTRIES, TILE * self.people) * self.plan.parameters["keep_samples"]
        return Estimate(
            core_seconds=seconds,
            worker_memory=max(sampler.memory(self.rows, self.matrix) + 12 * self.rows * width, kept),
            shared_memory=200 * len(self.plan.network.edges) + 300 * self.people + sampler.graph.triangles.nbytes,
            part_bytes=copies * entries * 4 if pieces > 1 else entries * 8,
            part_files=(copies + 1) * self.blocks,
            remedy="Ask for less: --no-matrix, fewer --sources"
            + (", or no --keep-samples." if self.plan.parameters["keep_samples"] else "."),
        )

    # Tasks, as the driver sees them.

    def _sample_task(self, round_: Round, number: int) -> Task:
        block, index = divmod(number, len(round_.pieces))
        piece = round_.pieces[index]
        return Task(
            "sample",
            (block, piece),
            (),
            (part_key("piece", block, piece.start, piece.stop),),
            self._cost(piece),
        )

    def _fold_task(self, round_: Round, block: int) -> Task:
        samples, alone = round_.samples, len(round_.pieces) == 1
        needs = [] if alone else [part_key("piece", block, piece.start, piece.stop) for piece in round_.pieces]
        needs += [_totals_key(block, range(samples.start))] if samples.start else []
        cost = self._cost(samples) * alone + self._pass_cost * (1 + len(needs) + 3 * round_.preview)
        arguments = (block, needs, samples if alone else None, samples.stop, round_.preview)
        return Task("fold", arguments, tuple(needs), (_totals_key(block, range(samples.stop)),), cost)

    def _finalise_task(self, block: int) -> Task:
        names = PER_SOURCE + PER_PAIR * self.matrix
        region = (block * self.rows,), (len(self._sources(block)),)
        makes = (*(key for name in names for key in self.schema.keys(name, *region)), self._final_key(block))
        return Task("finalise", (block,), (_totals_key(block, range(self.samples)),), makes, 4 * self._pass_cost)

    def _keep_task(self, number: int) -> Task:
        depth, rows, _ = self.schema.chunks["sample_times"]
        layer, strip = divmod(number, self._kept_grid[1])
        samples = range(self.samples)[layer * depth : (layer + 1) * depth]
        first, count = strip * rows, min(rows, len(self.sources) - strip * rows)
        done = part_key("kept", strip, samples.start, samples.stop)
        makes = (*self.schema.keys("sample_times", (samples.start, first), (len(samples), count)), done)
        return Task("keep", (samples, first, count, done), (), makes, 3e-8 * len(samples) * count * self.people)

    @property
    def _kept_grid(self) -> tuple[int, int]:
        depth, rows, _ = self.schema.chunks["sample_times"]
        return -(-self.samples // depth), -(-len(self.sources) // rows)

    @property
    def _pass_cost(self) -> float:
        """Rough seconds to read or write a block's totals."""
        return 1e-3 + 1e-8 * self.rows * self.people * self.matrix

    def _cost(self, samples: range) -> float:
        return len(samples) * self.plan.layout["seconds_per_sample"]

    def _final_key(self, block: int) -> str:
        return part_key("final", block, self.samples)

    def _sources(self, block: int) -> np.ndarray:
        return self.sources[block * self.rows : (block + 1) * self.rows]

    # Tasks, as workers run them.

    def sample(self, store: Store, threads: int, block: int, piece: range) -> None:
        totals = self.sampler.totals(self._sources(block), piece, self.matrix, threads)
        store.write(part_key("piece", block, piece.start, piece.stop), totals)

    def fold(
        self,
        store: Store,
        threads: int,
        block: int,
        parts: list[str],
        fresh: range | None,
        end: int,
        preview: bool,
    ) -> None:
        totals = self.sampler.totals(self._sources(block), fresh, self.matrix, threads) if fresh else {}
        for key in parts:
            add_totals(totals, store.read(key))
        if preview and not store.has(self._final_key(block)):  # a repair must not undo final results
            self._write_means(store, threads, block, totals, end)
        store.write(_totals_key(block, range(end)), totals)

    def finalise(self, store: Store, threads: int, block: int) -> None:
        self._write_means(store, threads, block, store.read(_totals_key(block, range(self.samples))), self.samples)
        store.write(self._final_key(block), {})

    def keep(self, store: Store, threads: int, samples: range, first: int, count: int, done: str) -> None:
        times = self.sampler.times(self.sources[first : first + count], samples)
        store.write_result(self.schema, "sample_times", (samples.start, first), times)
        store.write(done, {})

    def _write_means(self, store: Store, threads: int, block: int, totals: Totals, samples: int) -> None:
        from hpcepi.kernels.cpu.moments import moments

        first, rows = block * self.rows, len(self._sources(block))

        def write_strip(row: int) -> None:
            times = moments(totals, "time", samples, slice(row, row + TILE))
            store.write_result(self.schema, "mit", (first + row,), times.mean)
            store.write_result(self.schema, "mit_se", (first + row,), times.error)

        list(in_threads(write_strip, range(0, rows * self.matrix, TILE), threads))
        cover = moments(totals, "cover", samples)
        results = (
            cover.mean,
            cover.error,
            cover.deviation,
            moments(totals, "reach", samples).mean,
            np.full(rows, samples),
        )
        for name, values in zip(PER_SOURCE, results, strict=True):  # samples_done last, so it never overstates
            store.write_result(self.schema, name, (first,), values)
