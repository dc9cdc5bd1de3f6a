"""The engines that solve an outbreak from each source, with one sampler for each scenario."""

import threading
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from hpcepi.compute.reusing import reusing
from hpcepi.compute.totals import Totals
from hpcepi.engines.base import ALONE, Engine, Measuring
from hpcepi.engines.by_source.samplers import (
    TILE,
    BaseSampler,
    Remaining,
    Session,
    sample_totals,
    tiles_for,
    whole_sets,
)
from hpcepi.engines.by_source.triangles import unfolded
from hpcepi.engines.layout import RunLayout, block_rows, unstored_samples
from hpcepi.engines.sums import BATCHES
from hpcepi.model.draws import Links
from hpcepi.model.study import ScenarioNetwork
from hpcepi.model.tables.ticks import check_representable
from hpcepi.network.graph import paired_share
from hpcepi.runtime.job import Estimate, packed_share
from hpcepi.runtime.pool import WorkerPool
from hpcepi.runtime.rounds import Costs

TIMES_WEIGHT = 16  # holding every time of each scenario makes blocks that much smaller
HELD_TIMES = 2**24
PILOT_SECONDS, PILOT_WORDS = 0.4, 2**27
PAIRED_COST = 5  # of a sample in two scenarios, with their differences, against one
CALL_SECONDS = 1e-3  # of Python, around each call of a kernel


class SourceEngine(Engine):
    not_on_gpus: ClassVar[str] = ""  # why it stays on the CPU, if it does

    def __init__(self, measurement: Measuring, layout: RunLayout | None = None, pool: WorkerPool = ALONE) -> None:
        super().__init__(measurement, layout, pool)
        self._building, self._samplers = threading.Lock(), list[BaseSampler]()

    @property
    def items(self) -> np.ndarray:
        return self.study.seeding.sources

    @cached_property
    def rows(self) -> int:
        """How many sources to solve together."""
        return self.layout.rows if self.layout.engine else self._usual_rows()

    def _usual_rows(self) -> int:
        width = len(self.study.network) * (TIMES_WEIGHT if self.measurement.needs_times else 1)
        return block_rows(len(self.items), width)

    @property
    def is_triangle(self) -> bool:
        """Whether only one of each two pairs is summed."""
        return False

    @property
    def shares_sums(self) -> bool:
        """Whether a task's threads all add into the same sums by pair."""
        return False

    @property
    def words_by_source(self) -> int:
        """In the totals, beside those by pair."""
        return BATCHES + 8 + 4 * self.measurement.queries[0].curve_points

    @property
    def _pairs(self) -> int:
        """For which each source has totals."""
        return len(self.study.network) * self.measurement.queries[0].matrix * (1 + self.measurement.needs_times)

    @property
    def _words(self) -> int:
        """In a block's totals."""
        return self.rows * (self._pairs * (1 if self.is_triangle else 2) + self.words_by_source)

    def pilot(self, samples: int) -> tuple[RunLayout, list[str]]:
        if not self.study.options.temporal:
            check_representable(static_links(self.study.networks[-1]))
        seconds = self.pilot_seconds(samples)
        pairs = self.measurement.queries[0].matrix * len(self.items) * len(self.study.network)
        unstored = unstored_samples(pairs, samples, seconds)
        return RunLayout(rows=self.rows, sample_seconds=seconds, unstored_samples=unstored), []

    def costs(self) -> Costs:
        pass_seconds = 1e-3 + 7e-9 * self._words + self.opening_seconds() / 2
        return Costs(self.layout.sample_seconds, pass_seconds, 4 * self._words, self.study.options.stratum_count)

    def estimate(self) -> Estimate:
        study, contacts = self.study, self.study.contacts
        plain = self.measurement.queries[0].plain and not study.options.may_die_out and study.scenarios == 1
        samplers = self.shared_bytes() * (1 if plain else 2)  # others bound their outbreaks, for the errors
        filled = paired_share(study.network, self.items) if self._pairs else 0.5  # small sums compress well
        own, shared = self.task_bytes() + 6 * self._words, 0
        if self.shares_sums:
            sums = self.samplers[0].sum_bytes(self.rows, self.measurement.queries[0])
            own, shared = self.task_bytes() - sums, sums + 12 * self._words
        return Estimate(
            worker_memory=max(own, 600 * len(self.items)),
            shared_memory=60 * len(contacts.edges) + 300 * len(contacts) + samplers + shared,
            remedy="Ask for less: --no-matrix, fewer --sources.",
            packed=packed_share(filled),
            python_share=min(CALL_SECONDS / self.step(self.rows) / self.layout.sample_seconds, 1),
        )

    @abstractmethod
    def _sampler(self, scenario: ScenarioNetwork) -> BaseSampler: ...

    @property
    def samplers(self) -> list[BaseSampler]:
        """One for each scenario."""
        with self._building, reusing(self.prepared):
            self._samplers = self._samplers or [self._sampler(scenario) for scenario in self.study.networks]
            return self._samplers

    def seconds_per_sample(self) -> float:
        """A rough figure for one block."""
        return self.samplers[-1].seconds_per_sample * (PAIRED_COST if len(self.samplers) > 1 else 1)

    def opening_seconds(self) -> float:
        """What a task spends before its first sample, if that is notable."""
        return 0.0

    def shared_bytes(self) -> int:
        return sum(sampler.shared_bytes for sampler in self.samplers)

    def task_bytes(self) -> int:
        solving = sum(sampler.memory(self.rows, self.measurement.queries[0]) for sampler in self.samplers)
        return solving + 28 * self._times_held(self.rows) * (1 + self.step(self.rows))

    def _times_held(self, sources: int) -> int:
        return tiles_for(sources) * TILE * len(self.study.network) * self.measurement.needs_times

    def step(self, sources: int) -> int:
        step = self.samplers[0].step(sources, self.measurement.queries[0])
        return whole_sets(min(step, HELD_TIMES // max(self._times_held(sources), 1)), self.study.options.stratum_count)

    def sessions(self, sources: np.ndarray, pairs: bool = True) -> list[Session]:
        starts = [sources, *(self.study.main.places[sources] for _ in self.samplers[1:])]
        queries = [own._replace(matrix=own.matrix and pairs) for own in self.measurement.queries]
        return [sampler.open(start, own) for sampler, start, own in zip(self.samplers, starts, queries, strict=True)]

    def pilot_seconds(self, samples: int) -> float:
        """For one sample of a block, from timing a few of the first block's. They are a small share of `samples`."""
        return self._time_some(self.items[: self.rows], samples, self.seconds_per_sample())

    def _time_some(self, sources: np.ndarray, samples: int, guess: float) -> float:
        from hpcepi.compute.compiling import running_seconds

        stratum_count = self.study.options.stratum_count
        count = whole_sets(int(min(PILOT_SECONDS / guess, max(64, samples // 100), samples, 4096)), stratum_count)
        # Otherwise their buffers would cost more than their sums.
        with_pairs = samples * guess > 2 * PILOT_SECONDS and self._words <= PILOT_WORDS
        sessions, step = self.sessions(sources, with_pairs), self.step(len(sources))

        def solve(samples: range) -> None:
            for first in samples[::step]:
                found = [own.solve(samples[first : first + step], self.measurement.needs_times) for own in sessions]
                self.measurement.tally(sources, found, first, Totals())

        if guess < PILOT_SECONDS:  # this touches the buffers, and finds how wide the lanes must be
            solve(range(whole_sets(-(-count // 4), stratum_count)))
        return running_seconds(lambda: solve(range(count))) / count

    def totals(self, items: np.ndarray, samples: range, threads: int = 1) -> Totals:
        return self.totals_of(items, Remaining(samples), threads)

    def totals_of(self, sources: np.ndarray, samples: Remaining, threads: int) -> Totals:
        """Of those samples that nobody else takes first."""
        sessions, tally = partial(self.sessions, sources), partial(self.measurement.tally, sources)
        step, keep_times = self.step(len(sources)), self.measurement.needs_times
        return sample_totals(sessions, tally, samples, step, threads, keep_times, self.shares_sums)

    def pair_rows(self, totals: Totals, sources: np.ndarray, samples: int) -> Callable[[slice], Totals]:
        """From a block's totals by pair, as it keeps them, a function that gives some rows of their matrices."""
        return partial(unfolded, totals, len(self.study.network))

    def times(self, sources: np.ndarray, samples: range) -> np.ndarray:
        return self.samplers[0].times(sources, samples, self.study.seeding.infected)


def static_links(scenario: ScenarioNetwork) -> Links:
    assert isinstance(scenario.links, Links)
    return scenario.links
