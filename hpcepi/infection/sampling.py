"""The main job: sample outbreaks, and keep exact totals for each block of sources."""

import math
import threading
import time
import uuid
from collections import Counter
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from hpcepi.checks import flag_of
from hpcepi.infection import estimates, rounds
from hpcepi.infection.rounds import Round
from hpcepi.infection.study import Study, keep_stored_settings
from hpcepi.infection.ticks import check_representable
from hpcepi.kernels.cuda.sampler import GpuSampler
from hpcepi.kernels.draws import Links
from hpcepi.kernels.sampling import TILE, BaseSampler
from hpcepi.kernels.threads import in_threads
from hpcepi.kernels.totals import Totals, add_totals
from hpcepi.notices import notify
from hpcepi.runtime.job import Estimate, Job, Stage, Task, note_few_events, refuse_differences
from hpcepi.store.objects import Store, part_key
from hpcepi.store.plan import Plan, differences
from hpcepi.store.schema import VARIABLES, Schema, label_array

if TYPE_CHECKING:
    from hpcepi.kernels.cpu.covering import CoveringSampler

PAIRED_WEIGHT = 16  # --without holds every time of two samples, so its blocks are that much smaller
CHUNK_COLUMNS = 2**15
KEPT_CHUNK_ENTRIES = 2**22
FEWEST_FOR_BOUNDS = 2048  # people; plain tiles are as quick below that


def _totals_key(block: int, samples: int) -> str:
    return part_key("totals", block, f"0-{samples}")


def _piece_key(block: int, piece: range) -> str:
    return part_key("piece", block, f"{piece.start}-{piece.stop}")


class SamplingJob(Job):
    """For each round, `sample` its pieces and `fold` them into the totals; at the end, `finalise` and `compare`.

    A round of one piece is sampled by its fold. Result chunks are rewritten as a run grows, so the tasks that
    write them for good also leave a part that is named for the samples that they cover.
    """

    kind = "mit"

    def __init__(self, plan: Plan, sampler: BaseSampler | None = None) -> None:
        super().__init__(plan)
        self.study = Study(plan)
        self.people = len(self.study.network)
        self.sources = self.study.asked.sources
        self.probes = self.study.probes
        self.samples, self.rows = plan.layout["samples"], plan.layout["rows"]
        self.blocks = -(-len(self.sources) // self.rows)
        self._lock, self._sampler = threading.Lock(), sampler
        self._gpu_samplers: dict[int, GpuSampler] = {}

    @classmethod
    def start(cls, request: Plan) -> Self:
        study = Study(request)
        links = study.whole_links()
        people = len(study.network)
        sources = len(study.asked.sources)
        check_representable(links, request.parameters["beta"])
        sampler = _bounding_sampler(study, links)
        bounds, rows = sampler is not None, sources
        if sampler is None:
            rows = rounds.block_rows(sources, people * (PAIRED_WEIGHT if study.paired and study.probes.matrix else 1))
            sampler = study.make_sampler(links, rows)
        entries = sources * (people if study.probes.matrix else 32 + study.probes.curve_points)
        layout = rounds.piece_layout(entries, -(-sources // rows), sampler.seconds_per_sample)
        samples = request.parameters["samples"]
        if request.parameters["target_error"]:
            samples = min(samples, rounds.FIRST_TEST)
        return cls(replace(request, layout=layout | {"samples": samples, "rows": rows, "bounds": bounds}), sampler)

    @classmethod
    def carry_on(cls, stored: Plan, request: Plan) -> Self:
        request = keep_stored_settings(stored, request)
        had, wanted = stored.parameters["samples"], request.parameters["samples"]
        refuse_differences(differences(stored, request, ignoring=("samples",) if wanted > had else ()))
        if wanted == had:
            return cls(stored)
        samples = stored.layout["samples"] if stored.parameters["target_error"] else wanted
        return cls(_grown(replace(stored, parameters=request.parameters, options=request.options), samples, {}))

    def sequel(self, store: Store) -> Job | None:
        """With a target error: test it, and either note the verdict or go on to the next test."""
        target, most = self.plan.parameters["target_error"], self.plan.parameters["samples"]
        if not target or "target_met" in self.plan.findings:
            return None
        found = [estimates.spread_means(block)["mict"] for block in self.read_blocks(store, self._final_keys())]
        means, errors, _ = map(np.concatenate, zip(*found, strict=True))
        spreading = self.study.spreading(self.sampler.links)
        with np.errstate(invalid="ignore"):
            worst = np.nan_to_num(errors / means, nan=np.inf)[spreading].max(initial=0)
        met = bool(worst <= target) and self.samples >= rounds.FIRST_TEST
        if self.samples < most and not (met and rounds.next_test(self.samples - 1) == self.samples):
            return SamplingJob(_grown(self.plan, min(rounds.next_test(self.samples), most), {}), self._sampler)
        warning = (
            f"The target error of {target:g} was not met: after {most:,} samples the largest relative error of mict is "
            f"{worst:.3g}, and it is tested from {rounds.FIRST_TEST} samples on. A larger --samples carries on."
        )
        findings = {"target_met": met} | ({} if met else {"warnings": [warning]})
        return SamplingJob(_grown(self.plan, self.samples, findings), self._sampler)

    @property
    def sampler(self) -> BaseSampler:
        with self._lock:
            if self._sampler is None:
                links, bounds = self.study.whole_links(), self.plan.layout["bounds"]
                self._sampler = _covering_sampler(links) if bounds else self.study.make_sampler(links, self.rows)
            return self._sampler

    @cached_property
    def schema(self) -> Schema:
        study, keep = self.study, self.plan.parameters["keep_samples"]
        coordinates = study.asked.coordinates(self.probes.matrix or keep)
        if self.probes.curve_points:
            coordinates["time"] = np.arange(self.probes.curve_points) * (self.probes.curve_step * study.tick)
        if study.group_names:
            coordinates |= dict.fromkeys(("source_group", "target_group"), label_array(study.group_names))

        def whole(name: str) -> tuple[int, ...]:
            return tuple(len(coordinates[dimension]) for dimension in VARIABLES[name].dimensions)

        pair = (min(TILE, self.rows), min(CHUNK_COLUMNS, self.people))
        chunks: dict[str, tuple[int, ...]] = dict.fromkeys(estimates.pair_names(study), pair)
        chunks |= {name: (self.rows, *whole(name)[1:]) for name in estimates.source_names(study)}
        chunks |= {name: whole(name) for name in estimates.overall_names(study)}
        if keep:
            coordinates["sample"] = np.arange(self.samples)
            chunks["sample_times"] = (int(np.clip(KEPT_CHUNK_ENTRIES // (TILE * self.people), 1, 1024)), *pair)
        return Schema(coordinates, chunks)

    def round_stages(self, previews: bool) -> list[Stage]:
        """The stages that make `totals_keys`. Only previews write to the results."""
        stages = []
        for planned in rounds.make_rounds(self.plan.layout):
            round_ = planned._replace(preview=planned.preview and previews)
            span = f"samples {round_.samples.start + 1:,} to {round_.samples.stop:,}"
            if len(round_.pieces) > 1:
                stages.append(Stage(span, self.blocks * len(round_.pieces), partial(self._sample_task, round_)))
                span = f"adding up {span}"
            stages.append(Stage(span, self.blocks, partial(self._fold_task, round_)))
        return stages

    def totals_keys(self) -> list[str]:
        return [_totals_key(block, self.samples) for block in range(self.blocks)]

    def stages(self) -> list[Stage]:
        stages = self.round_stages(previews=True)
        if "sample_times" in self.schema.chunks:
            stages.append(Stage("keeping each sample", math.prod(self._kept_grid), self._keep_task))
        return [
            *stages,
            Stage("writing means and errors", self.blocks, self._finalise_task),
            Stage("ranking", 1, self._compare_task),
        ]

    def gpu_use(self) -> tuple[bool, str]:
        parameters = self.plan.parameters
        questions = ("infected", "targets", "fractions", "curve", "groups", "without")
        causes = [flag_of(name) for name in questions if parameters[name]]
        if parameters["method"] == "steps":
            causes.append("--method steps")
        if self.plan.layout["bounds"]:
            causes.append("--no-matrix by bounds")
        if causes:
            return False, f"sampling with {', '.join(causes)}"
        return True, "--keep-samples" if parameters["keep_samples"] else ""

    def kept_parts(self) -> Iterator[str]:
        yield part_key("compared", self.samples)
        for block in range(self.blocks):
            yield from (_totals_key(block, self.samples), self._final_key(block))
        if "sample_times" in self.schema.chunks:
            yield from (self._keep_task(number).makes[-1] for number in range(math.prod(self._kept_grid)))

    def estimate(self) -> Estimate:
        sampler, layout, most = self.sampler, self.plan.layout, self.plan.parameters["samples"]
        keep = self.plan.parameters["keep_samples"]
        pairs = self.people * (4 if self.study.paired else 1) if self.probes.matrix else 0
        width = pairs + 40 + 4 * self.probes.curve_points  # entries in one source's totals
        pieces = max(len(round_.pieces) for round_ in rounds.make_rounds(layout | {"samples": most}))
        copies = 2 + (pieces if pieces > 1 else 0)  # of the totals on disk: old, new, and the pieces between
        keeping = 48 * max(KEPT_CHUNK_ENTRIES, TILE * self.people) if keep else 0
        sampling = sampler.memory(self.rows, self.probes) + 12 * self.rows * width
        ranking = 600 * len(self.sources)
        sample_seconds = self._pilot_seconds() + 6e-11 * len(self.sources) * pairs
        return Estimate(
            core_seconds=most * sample_seconds + 6e-9 * self.schema.size(),
            worker_memory=max(sampling, keeping, ranking),
            shared_memory=60 * len(self.plan.network.edges) + 300 * self.people + sampler.shared_bytes,
            part_bytes=copies * len(self.sources) * width * (4 if self.probes.matrix else 1),
            part_files=(copies + 1) * self.blocks,
            remedy="Ask for less: --no-matrix, fewer --sources" + (", or no --keep-samples." if keep else "."),
        )

    def _pilot_seconds(self) -> float:
        """Time a few samples of the first block, without their sums, and scale that to one whole sample."""
        trial = self._sources(0)
        probes = self.probes._replace(matrix=False)
        guess = self.plan.layout["seconds_per_sample"]
        if guess < 0.5:
            self.sampler.totals(trial, range(1), probes)  # loads the kernel, or compiles it
        count, started = int(np.clip(0.5 / guess, 1, min(64, self.samples))), time.perf_counter()
        self.sampler.totals(trial, range(count), probes)
        return (time.perf_counter() - started) / count * len(self.sources) / len(trial)

    # Tasks, as the driver sees them.

    def _sample_task(self, round_: Round, number: int) -> Task:
        block, index = divmod(number, len(round_.pieces))
        piece = round_.pieces[index]
        return Task("sample", (block, piece), (), (_piece_key(block, piece),), self._cost(piece))

    def _fold_task(self, round_: Round, block: int) -> Task:
        samples, alone = round_.samples, len(round_.pieces) == 1
        needs = [] if alone else [_piece_key(block, piece) for piece in round_.pieces]
        needs += [_totals_key(block, samples.start)] if samples.start else []
        passes = 1 + len(needs) + (3 if round_.preview else 0)
        cost = self._pass_cost * passes + (self._cost(samples) if alone else 0)
        arguments = (block, needs, samples if alone else None, samples.stop, round_.preview)
        return Task("fold", arguments, tuple(needs), (_totals_key(block, samples.stop),), cost)

    def _finalise_task(self, block: int) -> Task:
        names = estimates.pair_names(self.study) + estimates.source_names(self.study)
        region = (block * self.rows,), (len(self._sources(block)),)
        makes = (*self.schema.keys(names, *region), self._final_key(block))
        return Task("finalise", (block,), (_totals_key(block, self.samples),), makes, 4 * self._pass_cost)

    def _compare_task(self, _: int) -> Task:
        makes = self.schema.keys(estimates.overall_names(self.study))
        needs = tuple(self._final_keys())
        return Task("compare", (), needs, (*makes, part_key("compared", self.samples)), 2e-5 * len(self.sources))

    def _keep_task(self, number: int) -> Task:
        depth, rows, _ = self.schema.chunks["sample_times"]
        layer, strip = divmod(number, self._kept_grid[1])
        samples = range(self.samples)[layer * depth : (layer + 1) * depth]
        first, count = strip * rows, min(rows, len(self.sources) - strip * rows)
        done = part_key("kept", strip, f"{samples.start}-{samples.stop}")
        makes = (*self.schema.keys(["sample_times"], (samples.start, first), (len(samples), count)), done)
        return Task("keep", (samples, first, count, done), (), makes, 3e-8 * len(samples) * count * self.people)

    @property
    def _kept_grid(self) -> tuple[int, int]:
        depth, rows, _ = self.schema.chunks["sample_times"]
        return -(-self.samples // depth), -(-len(self.sources) // rows)

    @property
    def _pass_cost(self) -> float:
        """Rough seconds to read or write a block's totals."""
        return 1e-3 + 1e-8 * self.rows * (32 + self.people * self.probes.matrix)

    def _cost(self, samples: range) -> float:
        return len(samples) * self.plan.layout["seconds_per_sample"]

    def _final_key(self, block: int) -> str:
        return part_key("final", block, self.samples)

    def _final_keys(self) -> list[str]:
        return [self._final_key(block) for block in range(self.blocks)]

    def read_blocks(self, store: Store, keys: list[str]) -> list[estimates.Block]:
        return [
            estimates.Block(self.study, store.read(key), self.samples, self._sources(i)) for i, key in enumerate(keys)
        ]

    def _sources(self, block: int) -> np.ndarray:
        return self.sources[block * self.rows : (block + 1) * self.rows]

    # Tasks, as workers run them.

    def sample(self, store: Store, threads: int, block: int, piece: range) -> None:
        store.write(_piece_key(block, piece), self._totals(block, piece, threads), threads)

    def fold(
        self, store: Store, threads: int, block: int, parts: list[str], fresh: range | None, end: int, preview: bool
    ) -> None:
        totals = self._totals(block, fresh, threads) if fresh else {}
        for key in parts:
            add_totals(totals, store.read(key, threads))
        if preview and not store.has(self._final_key(block)):  # a repair must not undo final results
            self._write_means(store, threads, block, totals, end)
        store.write(_totals_key(block, end), totals, threads)

    def finalise(self, store: Store, threads: int, block: int) -> None:
        totals = store.read(_totals_key(block, self.samples), threads)
        rare = self._write_means(store, threads, block, totals, self.samples)
        by_source = {name: sums for name, sums in totals.items() if not name.startswith("time")}
        store.write(self._final_key(block), by_source | {f"rare.{name}": np.array(n) for name, n in rare.items()})

    def compare(self, store: Store, threads: int) -> None:
        blocks = self.read_blocks(store, self._final_keys())
        rare = self._write(store, 0, *estimates.overall_results(self.study, blocks))
        for block in blocks:
            rare.update({name[5:]: int(n) for name, n in block.totals.items() if name.startswith("rare.")})
        note_few_events(store, rare)
        store.write(part_key("compared", self.samples), {})

    def keep(self, store: Store, threads: int, samples: range, first: int, count: int, done: str) -> None:
        times = self.sampler.times(self.sources[first : first + count], samples, self.probes.infected)
        store.write_result(self.schema, "sample_times", (samples.start, first), times * self.study.tick)
        store.write(done, {})

    def _totals(self, block: int, samples: range, threads: int) -> Totals:
        with self.devices.lend() if self.gpu_use()[0] else nullcontext() as gpu:
            if gpu is None:
                return self.sampler.totals(self._sources(block), samples, self.probes, threads)
            if gpu.number not in self._gpu_samplers:
                self._gpu_samplers[gpu.number] = GpuSampler(gpu.cupy, self.study.whole_links())
            return self._gpu_samplers[gpu.number].totals(self._sources(block), samples, self.probes.matrix)

    def _write_means(self, store: Store, threads: int, block: int, totals: Totals, samples: int) -> Counter[str]:
        first, view = block * self.rows, partial(estimates.Block, self.study, totals, samples, self._sources(block))

        def write_strip(row: int) -> Counter[str]:
            return self._write(store, first + row, *estimates.pair_results(view(slice(row, row + TILE))))

        strips = range(0, len(self._sources(block)) if self.probes.matrix else 0, TILE)
        rare = sum(in_threads(write_strip, strips, threads), Counter[str]())
        return rare + self._write(store, first, *estimates.source_results(view()))

    def _write(self, store: Store, first_row: int, results: estimates.Results, rare: Counter[str]) -> Counter[str]:
        for name, values in results.items():
            store.write_result(self.schema, name, (first_row,), values)
        return rare


def _covering_sampler(links: Links) -> "CoveringSampler":
    from hpcepi.kernels.cpu.covering import CoveringSampler

    return CoveringSampler(links)


def _bounding_sampler(study: Study, links: Links) -> BaseSampler | None:
    """The sampler that bounds covering times, if it can answer this study and passes a trial."""
    if not study.allows_bounds(links) or links.people < FEWEST_FOR_BOUNDS:
        return None
    sampler = _covering_sampler(links)
    if sampler.closes_within(4 * rounds.TASK_SECONDS):
        return sampler
    notify("Bounds on covering times do not close quickly on this network, so every source is searched.")
    return None


def _grown(plan: Plan, samples: int, findings: dict[str, Any]) -> Plan:
    former = sorted({*plan.layout["former_samples"], plan.layout["samples"]})
    layout = plan.layout | {"samples": samples, "former_samples": former}
    notes = {name: found for name, found in plan.findings.items() if name == "notes"}
    return replace(plan, layout=layout, findings=notes | findings, identity=uuid.uuid4().hex)
