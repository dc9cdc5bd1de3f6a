"""The two engines for SIS in steps, where each person has their own chance of recovery."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from hpcepi.compute.arrays import aligned_zeros
from hpcepi.compute.threads import checkpoint, combine_in_threads
from hpcepi.compute.totals import Totals, add_totals, joined
from hpcepi.engines.base import Engine
from hpcepi.engines.layout import RunLayout
from hpcepi.engines.pooled.events.engine import Events
from hpcepi.engines.pooled.totals import BATCHES, PooledQueries
from hpcepi.engines.sums import summed
from hpcepi.model import draws
from hpcepi.model.resolving import resolve_study
from hpcepi.model.study import Study
from hpcepi.model.tables.durations import geometric_scale
from hpcepi.runtime.job import Estimate
from hpcepi.runtime.rounds import Costs, split

RUNS_AT_ONCE = 64  # one in each lane of a vector


class SisStudy(Study):
    """The study of `hpcepi sis`, which follows several strains through a fixed number of steps."""


class Strain(NamedTuple):
    """One of the variants of the study's infection that are compared."""

    beta: float
    recoveries: np.ndarray


class Presence(NamedTuple):
    """How many people are infected at each step of some runs, and for how many steps each person is."""

    prevalence: np.ndarray  # (run, step)
    time_infected: np.ndarray  # (run, person)


class StrainQuantities(NamedTuple):
    """The names under which the totals of one strain are stored."""

    prevalence: str
    time_infected: str
    cost: str  # the prevalence summed over the steps, by batch

    @classmethod
    def of(cls, strain: int) -> Self:
        return cls(*(f"{strain}.{quantity}" for quantity in cls._fields))


class SisEngine(Engine):
    """An engine for `sis`, with one block that holds every strain."""

    items = np.zeros(1, np.int64)
    strains: tuple[Strain, ...] = ()

    @staticmethod
    def suits(study: Study) -> bool:
        return isinstance(study, SisStudy)

    @cached_property
    def queries(self) -> PooledQueries:
        return Events(self.measurement).size_queries()._replace(bins=self.steps + 1, bins_per_tick=1.0, major=2**62)

    @property
    def steps(self) -> int:
        return int(self.study.options.until or 0)

    @property
    @abstractmethod
    def run_seconds(self) -> float:
        """The rough time of one run of one strain."""

    @abstractmethod
    def presence(self, strain: Strain, runs: range) -> Iterator[Presence]:
        """Yield the results of these runs of a strain, `RUNS_AT_ONCE` at a time."""

    def pilot(self, samples: int) -> tuple[RunLayout, list[str]]:
        return RunLayout(sample_seconds=self.run_seconds), []

    def totals(self, items: np.ndarray, samples: range, threads: int = 1) -> Totals:
        def count(runs: range) -> Totals:
            totals = Totals()
            for number, strain in enumerate(self.strains):
                names = StrainQuantities.of(number)
                for first, presence in zip(runs[::RUNS_AT_ONCE], self.presence(strain, runs), strict=True):
                    costs = np.zeros(BATCHES, np.uint64)
                    costs[(first + np.arange(len(presence.prevalence))) % BATCHES] = presence.prevalence.sum(axis=1)
                    add_totals(totals, summed(names.prevalence, presence.prevalence) | {names.cost: costs})
                    add_totals(totals, summed(names.time_infected, presence.time_infected))
            return totals

        return combine_in_threads(count, joined, split(samples, min(threads, len(samples[::RUNS_AT_ONCE]))), threads)

    def costs(self, strains: int = 1) -> Costs:
        size = strains * (24 * (len(self.study.contacts) + self.steps) + 8 * BATCHES)
        return Costs(strains * self.layout.sample_seconds, 1e-3 + 2e-9 * size, size)

    def estimate(self) -> Estimate:
        network, size = self.study.contacts, self.costs().part_bytes
        memory = 2**24 + 3 * size + 4096 * (len(network) + self.steps) + 100 * len(network.edges)
        return Estimate(worker_memory=memory, remedy="Ask for fewer ratios or steps.")


class SisLanes(SisEngine):
    """An engine that looks at everyone in every step, for 64 runs at once. That pays if the infection persists."""

    def refusals(self) -> list[str]:
        asked = {
            "--weight": self.study.contacts.weights is not None,
            "--latent-period": self.study.options.latent_period,
        }
        return [flag for flag, is_given in asked.items() if is_given]

    @property
    def run_seconds(self) -> float:
        return self.steps * (3e-9 * len(self.study.contacts) + 1e-10 * len(self.study.contacts.edges)) + 1e-5

    @cached_property
    def _neighbours(self) -> tuple[np.ndarray, np.ndarray]:
        adjacency = self.study.contacts.adjacency()
        return adjacency.indptr.astype(np.int64), adjacency.indices.astype(np.uint32)

    def presence(self, strain: Strain, runs: range) -> Iterator[Presence]:
        from hpcepi.engines.pooled.sis.kernel import advance

        (starts, neighbours), keys = self._neighbours, self.study.person_keys
        escapes = np.cumprod(np.append(1, np.full(min(int(np.diff(starts).max()), 2**16), 1 - strain.beta)))
        catching, staying = (
            np.rint((1 - chances) * 2.0**53).astype(np.uint64) for chances in (escapes, strain.recoveries)
        )
        for first in runs[::RUNS_AT_ONCE]:
            checkpoint()
            states, used = aligned_zeros((2, len(keys), RUNS_AT_ONCE), np.uint16), min(RUNS_AT_ONCE, runs.stop - first)
            states[0, self._first_cases(range(first, first + used)).T, np.arange(used)] = 1
            prevalence, times = (np.zeros((rows, RUNS_AT_ONCE), np.uint32) for rows in (self.steps + 1, len(keys)))
            counts = np.zeros(RUNS_AT_ONCE, np.uint16)
            advance(starts, neighbours, keys, first, catching, staying, states, counts, prevalence, times)
            yield Presence(prevalence.T[:used], times.T[:used])

    def _first_cases(self, runs: range) -> np.ndarray:
        """Return a row of first cases for each run."""
        candidates, count = self.queries.candidates, int(self.study.options.first_cases or 1)
        if len(self.queries.infected):
            return np.tile(self.queries.infected, (len(runs), 1))
        priorities = draws.random_bits(self.study.person_keys[candidates], np.array(runs)[:, None] << 32)
        return np.asarray(candidates[np.argpartition(priorities, count - 1)[:, :count]])


class SisEvents(SisEngine):
    """An engine that follows each run by events, and so can honour weights and a latent period."""

    def cost_of_choice(self) -> str | None:
        causes = " and ".join(SisLanes(self.measurement).refusals())
        return (
            f"This run takes the engine of events, because of {causes}. It makes one run at a time, where the usual "
            f"engine makes {RUNS_AT_ONCE}, so it is slower if the infection persists."
        )

    @property
    def run_seconds(self) -> float:
        return self.steps * (2e-8 * len(self.study.contacts) + 2e-9 * len(self.study.contacts.edges)) + 3e-4

    def presence(self, strain: Strain, runs: range) -> Iterator[Presence]:
        from hpcepi.engines.pooled.events.counting import add_presence
        from hpcepi.engines.pooled.events.simulator import EventSimulator

        options = replace(self.study.options, beta=strain.beta)
        study, *_ = resolve_study(self.study.contacts, options, announce=False)
        scenario = study.compiled(0, 0)
        assert scenario.events
        history = scenario.events.history._replace(period_scales=geometric_scale(strain.recoveries))
        scenario = scenario._replace(events=scenario.events._replace(history=history))
        simulator = EventSimulator(self.queries, [scenario])
        for first in runs[::RUNS_AT_ONCE]:
            samples = np.arange(first, min(first + RUNS_AT_ONCE, runs.stop))
            changes = np.zeros((len(samples), self.steps + 2), np.int64)
            time_infected = np.zeros((len(samples), len(study.contacts)), np.int64)
            for log in simulator.logs(0, simulator.batch(0, samples), in_parts=True):
                add_presence(log, changes, time_infected)
            yield Presence(changes[:, :-1].cumsum(axis=1), time_infected)
