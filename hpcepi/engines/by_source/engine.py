"""The engines that solve an outbreak from each source, with one sampler for each scenario.

Those that find shortest paths on a static network are in `paths/engine.py`.
"""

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
from hpcepi.model.draws.timed import TimedLinks
from hpcepi.model.study import ScenarioNetwork, Study
from hpcepi.model.tables.ticks import check_representable
from hpcepi.network.graph import paired_share
from hpcepi.runtime.job import Estimate, packed_share
from hpcepi.runtime.pool import WorkerPool
from hpcepi.runtime.rounds import Costs

TIMES_WEIGHT = 16  # holding every time of each scenario makes blocks that much smaller
HELD_TIMES = 2**24  # the most infection times that one call returns
PILOT_SECONDS, PILOT_WORDS = 0.4, 2**27  # the most time that a pilot takes, and the largest totals that it sums
PAIRED_COST = 5  # a sample of two scenarios, with their differences, costs so many times as much as that of one
CALL_SECONDS = 1e-3  # spent in Python around each call of a kernel
MOST_SCANNED = 4096  # sources in a block, on time-stamped contacts


class SourceEngine(Engine):
    """The base of the engines whose blocks are sources. A subclass has only to make a scenario's sampler."""

    not_on_gpus: ClassVar[str] = ""  # why it stays on the CPU, if it does

    def __init__(self, measurement: Measuring, layout: RunLayout | None = None, pool: WorkerPool = ALONE) -> None:
        super().__init__(measurement, layout, pool)
        self._building, self._samplers = threading.Lock(), list[BaseSampler]()

    @property
    def items(self) -> np.ndarray:
        return self.study.seeding.sources

    @cached_property
    def rows(self) -> int:
        """The number of sources in a block."""
        return self.layout.rows if self.layout.engine else self._usual_rows()

    def _usual_rows(self) -> int:
        width = len(self.study.network) * (TIMES_WEIGHT if self.measurement.needs_times else 1)
        return block_rows(len(self.items), width)

    @property
    def is_triangle(self) -> bool:
        """Whether only one of the pairs (a, b) and (b, a) is summed."""
        return False

    @property
    def shares_sums(self) -> bool:
        """Whether a task's threads all add into the same sums by pair."""
        return False

    @property
    def words_by_source(self) -> int:
        """The 32-bit words of totals that each source has, apart from those by pair."""
        return BATCHES + 8 + 4 * self.measurement.queries[0].curve_points

    @property
    def _pairs(self) -> int:
        """The number of pairs for which each source has totals."""
        if not self.measurement.queries[0].matrix:
            return 0
        return len(self.study.network) * (2 if self.measurement.needs_times else 1)

    @property
    def _words(self) -> int:
        """The 32-bit words in a block's totals."""
        return self.rows * (self._pairs * (1 if self.is_triangle else 2) + self.words_by_source)

    def pilot(self, samples: int) -> tuple[RunLayout, list[str]]:
        if not self.study.options.temporal:
            check_representable(static_links(self.study.networks[-1]))
        seconds = self.pilot_seconds(samples)
        pairs = len(self.items) * len(self.study.network) if self.measurement.queries[0].matrix else 0
        unstored = unstored_samples(pairs, samples, seconds)
        return RunLayout(rows=self.rows, sample_seconds=seconds, unstored_samples=unstored), []

    def costs(self) -> Costs:
        pass_seconds = 1e-3 + 7e-9 * self._words + self.opening_seconds() / 2
        return Costs(self.layout.sample_seconds, pass_seconds, 4 * self._words, self.study.options.stratum_count)

    def estimate(self) -> Estimate:
        study, contacts = self.study, self.study.contacts
        plain = self.measurement.queries[0].plain and not study.options.may_die_out and study.scenarios == 1
        samplers = self.shared_bytes() * (1 if plain else 2)  # other runs build a second one, to bound errors
        filled = paired_share(study.network, self.items) if self._pairs else 0.5  # small sums compress well
        each_thread, shared = self.task_bytes() + 6 * self._words, 0
        if self.shares_sums:
            sums = self.samplers[0].sum_bytes(self.rows, self.measurement.queries[0])
            each_thread, shared = self.task_bytes() - sums, sums + 12 * self._words
        return Estimate(
            worker_memory=max(each_thread, 600 * len(self.items)),
            shared_memory=60 * len(contacts.edges) + 300 * len(contacts) + samplers + shared,
            remedy="Ask for less: --no-matrix, fewer --sources.",
            packed=packed_share(filled),
            python_share=min(CALL_SECONDS / self.step(self.rows) / self.layout.sample_seconds, 1),
        )

    @abstractmethod
    def _sampler(self, scenario: ScenarioNetwork) -> BaseSampler: ...

    @property
    def samplers(self) -> list[BaseSampler]:
        """The sampler of each scenario, built on first use."""
        with self._building, reusing(self.prepared):
            self._samplers = self._samplers or [self._sampler(scenario) for scenario in self.study.networks]
            return self._samplers

    def seconds_per_sample(self) -> float:
        """Return a rough time for one sample of a block, without running any."""
        return self.samplers[-1].seconds_per_sample * (PAIRED_COST if len(self.samplers) > 1 else 1)

    def opening_seconds(self) -> float:
        """Return the time that a task spends before its first sample, if that is notable."""
        return 0.0

    def shared_bytes(self) -> int:
        return sum(sampler.shared_bytes for sampler in self.samplers)

    def task_bytes(self) -> int:
        solving = sum(sampler.memory(self.rows, self.measurement.queries[0]) for sampler in self.samplers)
        return solving + 28 * self._times_held(self.rows) * (1 + self.step(self.rows))

    def _times_held(self, sources: int) -> int:
        return tiles_for(sources) * TILE * len(self.study.network) if self.measurement.needs_times else 0

    def step(self, sources: int) -> int:
        step = self.samplers[0].step(sources, self.measurement.queries[0])
        return whole_sets(min(step, HELD_TIMES // max(self._times_held(sources), 1)), self.study.options.stratum_count)

    def sessions(self, sources: np.ndarray, pairs: bool = True) -> list[Session]:
        """Open a session on these sources in each scenario. Without `pairs`, no pair's times are summed."""
        starts = [sources, *(self.study.main.places[sources] for _ in self.samplers[1:])]
        return [
            sampler.open(start, queries._replace(matrix=queries.matrix and pairs))
            for sampler, start, queries in zip(self.samplers, starts, self.measurement.queries, strict=True)
        ]

    def pilot_seconds(self, samples: int) -> float:
        """Return the time of one sample of a block, by timing a small share of `samples` on the first block."""
        return self._time_some(self.items[: self.rows], samples, self.seconds_per_sample())

    def _time_some(self, sources: np.ndarray, samples: int, guess: float) -> float:
        from hpcepi.compute.compiling import running_seconds

        stratum_count = self.study.options.stratum_count
        count = whole_sets(int(min(PILOT_SECONDS / guess, max(64, samples // 100), samples, 4096)), stratum_count)
        # A short pilot leaves out the pairs, since making their buffers would take longer than adding into them.
        with_pairs = samples * guess > 2 * PILOT_SECONDS and self._words <= PILOT_WORDS
        sessions, step = self.sessions(sources, with_pairs), self.step(len(sources))

        def solve(samples: range) -> None:
            for first in samples[::step]:
                outcomes = [
                    session.solve(samples[first : first + step], self.measurement.needs_times) for session in sessions
                ]
                self.measurement.tally(sources, outcomes, first, Totals())

        if guess < PILOT_SECONDS:  # this touches the buffers, and finds how wide the lanes must be
            solve(range(whole_sets(-(-count // 4), stratum_count)))
        return running_seconds(lambda: solve(range(count))) / count

    def totals(self, items: np.ndarray, samples: range, threads: int = 1) -> Totals:
        return self.totals_of(items, Remaining(samples), threads)

    def totals_of(self, sources: np.ndarray, samples: Remaining, threads: int) -> Totals:
        """Return the totals over those of the remaining samples that no other taker, such as a GPU, gets first."""
        sessions, tally = partial(self.sessions, sources), partial(self.measurement.tally, sources)
        step, keep_times = self.step(len(sources)), self.measurement.needs_times
        return sample_totals(sessions, tally, samples, step, threads, keep_times, self.shares_sums)

    def pair_rows(self, totals: Totals, sources: np.ndarray, samples: int) -> Callable[[slice], Totals]:
        """Return a function that gives some rows of the matrices, from a block's totals by pair as they are kept."""
        return partial(unfolded, totals, len(self.study.network))

    def times(self, sources: np.ndarray, samples: range) -> np.ndarray:
        return self.samplers[0].times(sources, samples, self.study.seeding.infected)


def static_links(scenario: ScenarioNetwork) -> Links:
    assert isinstance(scenario.links, Links)
    return scenario.links


class Steps(SourceEngine):
    """The engine of `--method steps`, which tosses a coin for each contact at each step."""

    not_on_gpus = "--method steps"

    @staticmethod
    def suits(study: Study) -> bool:
        return study.options.method == "steps"

    def refusals(self) -> list[str]:
        options = self.study.options
        causes = {
            "--latent-period": options.latent_period,
            "--infectious-period": options.recovers,
            "--without": options.without,
            "--stratify": options.stratify,
            "--delay": not options.is_geometric,
            "--until": options.until,
        }
        return [flag for flag, applies in causes.items() if applies]

    def _sampler(self, scenario: ScenarioNetwork) -> BaseSampler:
        from hpcepi.engines.by_source.steps import StepSampler

        return StepSampler(static_links(scenario), self.rows, self.study.person_keys)


class Scan(SourceEngine):
    """The engine that follows time-stamped contacts in their order, for 512 sources at once."""

    not_on_gpus = "--temporal"

    @staticmethod
    def suits(study: Study) -> bool:
        return study.options.temporal

    def _usual_rows(self) -> int:
        if self.measurement.queries[0].matrix or self.measurement.needs_times:
            return super()._usual_rows()
        return min(len(self.items), MOST_SCANNED)

    def _sampler(self, scenario: ScenarioNetwork) -> BaseSampler:
        from hpcepi.engines.by_source.temporal.sampler import TimedSampler

        assert isinstance(scenario.links, TimedLinks)
        return TimedSampler(scenario.links, self.rows)
