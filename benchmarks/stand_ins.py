"""For the rehearsal: what each step of a job costs here, and stand-ins that sleep for that long.

Only the arithmetic and the bytes are stood in for. Parts and chunks are still files, but nearly empty ones.
"""

import math
import threading
import time
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import distributed
import numpy as np

from benchmarks.measuring import seconds
from hpcepi.analyses.exact import ExactJob
from hpcepi.analyses.sampling import SamplingJob
from hpcepi.compute.totals import add_totals
from hpcepi.engines.by_source.engine import SourceEngine
from hpcepi.engines.exact import chain
from hpcepi.engines.exact.reachable import extend
from hpcepi.engines.pooled.percolation.engine import Percolation
from hpcepi.estimates.observables.base import Scope
from hpcepi.runtime.job import Job
from hpcepi.store.encoding import decode_part, encode_chunk, encode_part, is_intact
from hpcepi.store.objects import DiskStore, part_key
from hpcepi.store.runs import DiskRun

FILE_SYSTEM = 5e9  # bytes a second, for all the workers together
SPEEDS = np.random.default_rng(0).uniform(0.95, 1.05, 5000)  # of the nodes


class SamplingCosts(NamedTuple):
    """Seconds on one core, and bytes on disk, for one block."""

    sharing: float  # for the driver to encode what it has prepared
    shared_bytes: int  # of that and the plan
    loading: float  # the plan, and building the samplers from it
    sample: float
    session: float  # for each thread of a task: its buffers, and putting its sums in order
    add: float
    encode: float
    decode: float
    part_bytes: float
    means: float
    result_bytes: float
    compare: float


def measure_sampling(job: SamplingJob, root: Path) -> SamplingCosts:
    """`root` holds the job's plan."""
    engine, sources = job.engine, job.items(0)
    one = seconds(lambda: engine.totals(sources, range(1)), 2)
    count = 2 if one > 2 else 64
    while (many := seconds(lambda count=count: engine.totals(sources, range(count)), 1)) < 4:
        count *= 2
    many = min(many, seconds(lambda: engine.totals(sources, range(count)), 1))
    sample = min(many / count, (many - one) / (count - 1)) if count > 2 else many / count
    totals = engine.totals(sources, range(count))
    totals = {name: sums.astype(np.uint64) for name, sums in totals.items()}  # as wide as those of a long run
    content = b"".join(encode_part(totals))
    more_bits = 1.5 * math.log2(600_000 / job.blocks / many)  # sums and squares vary more, the more samples they hold
    with (run := DiskRun(root)).claim():
        store = run.open_stage()
        means = seconds(lambda: job.write_means(store, 1, 0, totals, count), 2)
        chunks = [root / key for key in job.schema.keys(job.schema.chunks) if (root / key).exists()]
        result_bytes = sum(path.stat().st_size for path in chunks)
        small = job.measurement.without_pairs(totals)
        block = job.measurement.block(small, count, sources)
        compare = seconds(lambda: job.measurement.finalise(Scope.OVERALL, *[block] * job.blocks), 1)
        run.delete(str(path.relative_to(root)) for path in chunks)
        run.close_stages()
    prepared = b"".join(encode_part(job.prepared))

    def load() -> None:
        other = type(job)(run.plan())
        other.prepared.update(decode_part(prepared) if is_intact(prepared) else {})
        assert other.engine.samplers if isinstance(other.engine, SourceEngine) else other.engine.estimate()

    return SamplingCosts(
        sharing=seconds(lambda: encode_part(job.prepared), 1),
        shared_bytes=len(prepared) + (root / "work/plan").stat().st_size,
        loading=seconds(load, 1),
        sample=sample,
        session=max(many - count * sample, 0),
        add=seconds(lambda: add_totals(dict(totals), totals)),
        encode=seconds(lambda: encode_part(totals)),
        decode=seconds(lambda: is_intact(content) and decode_part(content)),
        part_bytes=len(content) + sum(sums.size for sums in totals.values()) * more_bits / 2 / 8,
        means=means,
        result_bytes=result_bytes,
        compare=compare,
    )


class ChainCosts(NamedTuple):
    pace: float  # measured seconds for each planned one
    listing: float  # seconds for each state of a block: to list it, encode it, and read it
    encode: float
    load: float
    state_bytes: float


def measure_chain(job: ExactJob, run_seconds: float) -> ChainCosts:
    """From a smaller chain, which took so long on one core."""
    spec = job.chains[0]
    problem = job._problem(0)
    moves = chain.make_chain(problem.chances, spec.low_bits, np.ones(1, np.uint64), np.ones(1, int))
    lone = np.zeros(1, np.uint64)
    states = extend(problem.spread, lone, range(20))
    part = {"states": states, "values": np.random.default_rng(0).random((len(states), 1))}
    content = b"".join(encode_part(part))
    times = (
        seconds(lambda: chain.make_block(moves, extend(problem.spread, lone, range(20)))),
        seconds(lambda: encode_part(part)),
        seconds(lambda: is_intact(content) and chain.make_block(moves, *decode_part(content).values())),
    )
    return ChainCosts(run_seconds / spec.seconds, *(value / len(states) for value in (*times, len(content))))


class Stage(ExitStack):
    """While entered, tasks sleep. Time runs `haste` times as fast."""

    def __init__(self, haste: float) -> None:
        super().__init__()
        self.haste = haste
        self.first = self.last = math.nan  # when the first task began, and the last ended
        self.useful = 0.0  # the core seconds of the kernels
        self._lock, self._free_at = threading.Lock(), 0.0
        self._nodes = defaultdict[str, threading.Lock](threading.Lock)
        self._loaded = set[str]()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds / self.haste)

    def transfer(self, size: float) -> None:
        """The file system serves one request at a time, at its full speed."""
        with self._lock:
            now = time.monotonic()
            self._free_at = done = max(now, self._free_at) + size / FILE_SYSTEM / self.haste
        time.sleep(done - now)

    def compute(self, useful: float, seconds: float) -> None:
        self.sleep(seconds / SPEEDS[int(distributed.get_worker().name)])
        with self._lock:
            self.useful += useful

    def replace(self, owner: Any, name: str, stand_in: Any) -> None:
        self.enter_context(patch.object(owner, name, stand_in, create=True))

    def time_tasks(self, loading: float = 0, shared_bytes: int = 0) -> None:
        perform = Job.perform

        def timed(*arguments: Any) -> Any:
            self.first = min(time.monotonic(), self.first)
            with self._nodes[node := distributed.get_worker().address]:
                if node not in self._loaded:
                    self.transfer(shared_bytes)
                    self.sleep(loading)
                self._loaded.add(node)
            found = perform(*arguments)
            self.last = time.monotonic()
            return found

        self.replace(Job, "perform", timed)

    def stand_in_for_sampling(self, costs: SamplingCosts) -> None:
        from hpcepi.compute import totals as adding

        read, write, verify = DiskStore.read, DiskStore.write, DiskStore.verify
        large = (part_key("totals"),)
        large += (part_key("final"),) if costs.result_bytes < costs.part_bytes / 2 else ()  # there are no pairs to drop

        def sample(_: Any, sources: Any, samples: range, threads: int = 1) -> dict[str, np.ndarray]:
            threads = min(threads, len(samples))
            overhead = costs.session + math.ceil(math.log2(threads)) * costs.add
            self.compute(len(samples) * costs.sample, math.ceil(len(samples) / threads) * costs.sample + overhead)
            return {"nothing": np.zeros(1)}

        def add(totals: dict[str, np.ndarray], more: dict[str, np.ndarray]) -> None:
            self.sleep(costs.add if totals else 0)
            totals.update(more)

        def slow_read(store: DiskStore, key: str, threads: int = 1) -> Any:
            if key.startswith(large):
                self.transfer(costs.part_bytes)
                self.sleep(costs.decode / min(threads, 4))
            return read(store, key)

        def slow_write(store: DiskStore, key: str, arrays: Any, threads: int = 1) -> None:
            if key.startswith(large):
                self.sleep(costs.encode / min(threads, 4))
                self.transfer(costs.part_bytes)
            write(store, key, arrays)

        def slow_verify(store: DiskStore, keys: list[str], threads: int = 1) -> Any:
            results = any("/c/" in key for key in keys) and any(key.startswith(part_key("final")) for key in keys)
            self.transfer(costs.result_bytes * results + costs.part_bytes * sum(key.startswith(large) for key in keys))
            return verify(store, keys)

        def write_means(job: SamplingJob, store: DiskStore, threads: int, block: int, *_: Any) -> dict[str, np.ndarray]:
            self.sleep(costs.means / (min(threads, 8) if job.measurement.at(Scope.PAIRS) else 1))
            self.transfer(costs.result_bytes)
            _write_empty(store, job.result_keys(block))
            return {}

        def compare(job: SamplingJob, store: DiskStore, threads: int) -> None:
            for block in range(job.blocks):
                store.read(part_key("final", block, job.samples))
            self.sleep(costs.compare * (0.1 + 0.9 / min(threads, 39, math.ceil(len(job.engine.items) / 4096))))
            _write_empty(store, job.schema.keys(job.measurement.variables(Scope.OVERALL)))
            store.write(part_key("concluded", job.samples), {})

        self.time_tasks(costs.sharing + costs.loading, costs.shared_bytes)
        for owner, stand_ins in {
            SourceEngine: {
                "totals": sample,
                "shared_bytes": lambda _: 0,
                "task_bytes": lambda _: 0,
                "step": lambda *_: 4096,
            },
            Percolation: {"totals": sample},
            adding: {"add_totals": add},
            DiskStore: {"read": slow_read, "write": slow_write, "verify": slow_verify},
            SamplingJob: {"write_means": write_means, "conclude": compare},
        }.items():
            for name, stand_in in stand_ins.items():
                self.replace(owner, name, stand_in)

    def stand_in_for_chain(self, costs: ChainCosts) -> None:
        """The graph is so dense that every pair of blocks takes about as long."""

        def solve_block(job: ExactJob, store: DiskStore, threads: int, number: int, block: int, needs: Any, makes: Any):
            spec = job.chains[number]
            bits = len(spec.people) - spec.top_bits
            states, group_bits = 2**bits, bits - spec.low_bits
            pull = costs.pace * spec.seconds / 3**spec.top_bits  # from one block, on one core
            self.sleep(costs.listing * states)
            for first in range(0, len(needs), threads):
                count = min(threads, len(needs) - first)
                self.transfer(count * states * costs.state_bytes)
                self.sleep(costs.load * states)
                self.compute(count * pull, count * pull * max(1 / threads, (2 / 3) ** group_bits))
            levels = (math.ceil(math.comb(group_bits, free) / threads) * 2**free for free in range(group_bits + 1))
            self.compute(pull, pull * sum(levels) / 3**group_bits)
            self.sleep(costs.encode * states)
            self.transfer(states * costs.state_bytes)
            for key in makes:
                store.write(key, {})

        def assemble(job: ExactJob, store: DiskStore, *_: Any, **__: Any) -> None:
            _write_empty(store, job.schema.keys(job.schema.chunks))

        self.time_tasks()
        self.replace(ExactJob, "solve_block", solve_block)
        self.replace(ExactJob, "assemble", assemble)


def _write_empty(store: DiskStore, keys: tuple[str, ...]) -> None:
    for key in keys:
        store.put(key, encode_chunk(np.zeros(1)), sync=False)
