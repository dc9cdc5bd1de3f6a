"""What solves outbreaks. Each engine says what it refuses and what it costs.

An engine that cannot measure everything lists what it can, so that a new observable is refused and never ignored.
"""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Collection
from functools import cached_property, partial

import numpy as np

from hpcepi.compute.reusing import Arrays, reusing
from hpcepi.compute.totals import Totals
from hpcepi.engines.layout import block_rows
from hpcepi.engines.paths.parts import component_sizes
from hpcepi.engines.samplers import TILE, BaseSampler, Remaining, Session, sample_totals, tiles_for, whole_sets
from hpcepi.estimates.measurement import Measurement
from hpcepi.estimates.observables.base import Observable
from hpcepi.estimates.observables.ranks import Ranks
from hpcepi.estimates.observables.samples import SamplesDone
from hpcepi.estimates.observables.spread import Spread
from hpcepi.model.draws import Links, person_keys
from hpcepi.model.options import GEOMETRIC
from hpcepi.model.study import Scenario
from hpcepi.model.timed_draws import TimedLinks
from hpcepi.notices import notify

FEWEST_FOR_BOUNDS = 2048  # people; plain tiles are as quick below that
LARGE_COMPONENT = 1024  # people; bounds need one
TIMES_WEIGHT = 16  # holding every time of each scenario makes blocks that much smaller
HELD_TIMES = 2**24
TRIAL_SECONDS = 24  # for bounds to close in, on one sample
PILOT_SECONDS = 0.4
PAIRED_COST = 5  # of a sample in two scenarios, with their differences, against one
MOST_SCANNED = 4096  # sources in a block, on time-stamped contacts


class Engine(ABC):
    """One instance serves any number of threads. Nothing is built until it is used."""

    def __init__(self, measurement: Measurement, rows: int | None = None) -> None:
        self.measurement, self.study = measurement, measurement.study
        self.rows = rows or self._usual_rows()
        self._building, self._samplers = threading.Lock(), list[BaseSampler]()
        self.prepared = Arrays()  # for the samplers, here or by another process

    def _usual_rows(self) -> int:
        """How many sources to solve together."""
        width = len(self.study.network) * (TIMES_WEIGHT if self.measurement.needs_times else 1)
        return block_rows(len(self.study.questions.sources), width)

    def refusals(self) -> list[str]:
        """What it cannot honour, in the user's words."""
        return []

    @abstractmethod
    def _sampler(self, scenario: Scenario) -> BaseSampler: ...

    @property
    def samplers(self) -> list[BaseSampler]:
        """One for each scenario."""
        with self._building, reusing(self.prepared):
            self._samplers = self._samplers or [self._sampler(scenario) for scenario in self.study.scenarios]
            return self._samplers

    def seconds_per_sample(self) -> float:
        """A rough figure for one block; infinite if a trial shows that this engine does not pay."""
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
        return whole_sets(min(step, HELD_TIMES // max(self._times_held(sources), 1)), self.study.options.together)

    def sessions(self, sources: np.ndarray, pairs: bool = True) -> list[Session]:
        starts = [sources, *(self.study.main.places[sources] for _ in self.samplers[1:])]
        queries = [own._replace(matrix=own.matrix and pairs) for own in self.measurement.queries]
        return [sampler.open(start, own) for sampler, start, own in zip(self.samplers, starts, queries, strict=True)]

    def pilot_seconds(self, samples: int) -> float:
        """For one sample of a block, from timing a few of the first block's. They are a small share of `samples`."""
        return self._time_some(self.study.questions.sources[: self.rows], samples, self.seconds_per_sample())

    def _time_some(self, sources: np.ndarray, samples: int, guess: float) -> float:
        from hpcepi.compute.compiling import running_seconds

        together = self.study.options.together
        count = whole_sets(int(min(PILOT_SECONDS / guess, max(64, samples // 100), samples, 4096)), together)
        with_pairs = samples * guess > 2 * PILOT_SECONDS  # or their buffers would cost more than their sums
        sessions, step = self.sessions(sources, with_pairs), self.step(len(sources))

        def solve(samples: range) -> None:
            for first in samples[::step]:
                found = [own.solve(samples[first : first + step], self.measurement.needs_times) for own in sessions]
                self.measurement.tally(sources, found, first, Totals())

        if guess < PILOT_SECONDS:  # this touches the buffers, and finds how wide the lanes must be
            solve(range(whole_sets(-(-count // 4), together)))
        return running_seconds(lambda: solve(range(count))) / count

    def totals(self, sources: np.ndarray, samples: range, threads: int = 1) -> Totals:
        return self.totals_of(sources, Remaining(samples), threads)

    def totals_of(self, sources: np.ndarray, samples: Remaining, threads: int) -> Totals:
        """Of those samples that nobody else takes first."""
        sessions, tally = partial(self.sessions, sources), partial(self.measurement.tally, sources)
        return sample_totals(sessions, tally, samples, self.step(len(sources)), threads, self.measurement.needs_times)

    def times(self, sources: np.ndarray, samples: range) -> np.ndarray:
        return self.samplers[0].times(sources, samples, self.study.questions.infected)


class Elimination(Engine):
    """Shortest paths under sampled delays, for 128 sources at once. It refuses nothing that is static."""

    def _sampler(self, scenario: Scenario) -> BaseSampler:
        from hpcepi.engines.paths.sampler import Sampler

        return Sampler(static_links(scenario), self.rows)


class Steps(Engine):
    """One coin for each contact and step."""

    def refusals(self) -> list[str]:
        options = self.study.options
        causes = {
            "--latent-period": options.latent_period,
            "--infectious-period": options.recovers,
            "--without": len(self.study.scenarios) > 1,
            "--stratify": options.stratify,
            "--delay": options.delay != GEOMETRIC,
        }
        return [flag for flag, applies in causes.items() if applies]

    def _sampler(self, scenario: Scenario) -> BaseSampler:
        from hpcepi.engines.steps.sampler import StepSampler

        return StepSampler(static_links(scenario), self.rows, person_keys(scenario.network.labels, scenario.seed))


class Bounds(Engine):
    """Everyone's covering time from a few searches, where distances are the same both ways."""

    def _usual_rows(self) -> int:
        return len(self.study.network)

    def refusals(self) -> list[str]:
        causes = {
            "--sources": self.study.options.sources,
            "--infected": self.study.options.infected,
            "--infectious-period": self.study.options.recovers,
            "directions": self.study.main.model.both_ways or self.study.network.directed,
            "a small network": len(self.study.network) < FEWEST_FOR_BOUNDS,
            "small components": component_sizes(static_links(self.study.main))[1].max() <= LARGE_COMPONENT,
        }
        beyond = asked_beyond(self.measurement, [Spread, SamplesDone, Ranks])
        return beyond + [cause for cause, applies in causes.items() if applies]

    def _sampler(self, scenario: Scenario) -> BaseSampler:
        from hpcepi.engines.paths.covering import CoveringSampler

        return CoveringSampler(static_links(scenario))

    @cached_property
    def _trial_seconds(self) -> float:
        """Of one sample; infinite if the bounds stay open."""
        from hpcepi.compute.compiling import running_seconds

        sampler, closes = self.samplers[0], list[bool]()
        seconds = running_seconds(lambda: closes.append(sampler.pays_within(TRIAL_SECONDS)))
        if not closes[0]:
            notify("Bounds on covering times do not close quickly on this network, so every source is searched.")
        return seconds if closes[0] else math.inf

    def seconds_per_sample(self) -> float:
        return super().seconds_per_sample() if self._trial_seconds < math.inf else math.inf

    def pilot_seconds(self, samples: int) -> float:
        return self._trial_seconds if self._trial_seconds > 2 * PILOT_SECONDS else super().pilot_seconds(samples)


class Scan(Engine):
    """Time-stamped contacts in their order, for 512 sources at once."""

    def _usual_rows(self) -> int:
        if self.measurement.queries[0].matrix or self.measurement.needs_times:
            return super()._usual_rows()
        return min(len(self.study.questions.sources), MOST_SCANNED)

    def _sampler(self, scenario: Scenario) -> BaseSampler:
        from hpcepi.engines.temporal.sampler import TimedSampler

        assert isinstance(scenario.links, TimedLinks)
        return TimedSampler(scenario.links, self.rows)


def static_links(scenario: Scenario) -> Links:
    assert isinstance(scenario.links, Links)
    return scenario.links


def asked_beyond(measurement: Measurement, able: Collection[type[Observable]]) -> list[str]:
    """What is to be measured beside these observables, in the user's words."""
    others = [observable for observable in measurement.observables if type(observable) not in able]
    flags = [flag for observable in others for flag in observable.asked_by()]
    return flags or [name for observable in others for name in observable.variables()]
