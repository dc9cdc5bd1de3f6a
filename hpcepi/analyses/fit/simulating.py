"""A fit's simulations, on the threads of one task."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from hpcepi.analyses.fit.observations.onsets import Onsets
from hpcepi.analyses.fit.observations.registry import observation_named
from hpcepi.analyses.fit.options import FitOptions
from hpcepi.analyses.fit.sequential import Approximation, Simulations
from hpcepi.compute.compiling import running_seconds
from hpcepi.compute.threads import in_threads
from hpcepi.engines.by_source.samplers import Remaining
from hpcepi.engines.choose import pooled_engine
from hpcepi.engines.pooled.events.log import CaseLog
from hpcepi.engines.pooled.events.simulator import EventSimulator
from hpcepi.engines.pooled.events.surveillance import Surveillance
from hpcepi.engines.pooled.totals import PooledQueries
from hpcepi.model.study import Study
from hpcepi.model.varying.variation import Variation
from hpcepi.runtime.job import Estimate
from hpcepi.store.plan import Plan

CHUNK_SECONDS, LARGEST_CHUNK, CHUNK_BYTES = 0.05, 4096, 2**22
PILOT_SECONDS, MOST_IN_PILOT = 0.5, 512  # after so long, or so many outbreaks, a pilot starts no more

PlacedLogs = Iterator[tuple[np.ndarray, CaseLog]]  # each log, with the places of its outbreaks among the samples


def _chunk(sample_seconds: float) -> int:
    return min(max(int(CHUNK_SECONDS / sample_seconds), 1), LARGEST_CHUNK)


class Simulator:
    """The simulations of a fit: outbreaks for proposed parameters, each compared with the data."""

    def __init__(self, plan: Plan) -> None:
        options = FitOptions.load(plan.parameters)
        self.study = Study.load(plan, options)
        self.observation = observation_named(options.observation)(plan)
        self.tables = self.observation.tables
        self.first = Approximation.first(len(self.study.options.vary), self.tables.scales)

    @property
    def variation(self) -> Variation:
        return self.study.variation

    @cached_property
    def queries(self) -> PooledQueries:
        return pooled_engine(self.study).size_queries()._replace(lanes=1)

    def _drawn(self, scores: np.ndarray) -> np.ndarray:
        from scipy.special import ndtr

        return self.variation.at_shares(ndtr(scores))

    def values(self, scores: np.ndarray) -> np.ndarray:
        return self.variation.values(self._drawn(scores))

    def engine(self) -> EventSimulator:
        """Return the working memory of one thread."""
        return EventSimulator(self.queries, [self.study.compiled(0, 0)])

    def _logs(
        self, engine: EventSimulator, surveillance: Surveillance, samples: np.ndarray, scores: np.ndarray
    ) -> Iterator[CaseLog]:
        return engine.logs(0, engine.batch(0, samples, self._drawn(scores))._replace(surveillance=surveillance))

    def pilot(self) -> float:
        """Return the seconds of a simulation from the prior. They set the length of tasks, and affect no result."""
        scores, engine = self.first.proposed(range(MOST_IN_PILOT), 0), self.engine()

        def simulate(scores: np.ndarray) -> None:
            for log in self._logs(engine, self.tables.surveillance, np.arange(len(scores)), scores):
                self.observation.summarise(log)

        done, seconds = 0, 0.0
        while done < MOST_IN_PILOT and seconds < PILOT_SECONDS:
            some = scores[done : 4 * done + 1]
            seconds += running_seconds(partial(simulate, some))
            done += len(some)
        return seconds / done

    def estimate(self) -> Estimate:
        study, people = self.study, len(self.study.contacts)
        slots = 2 * (study.contacts._origin.timed_records if study.options.temporal else len(study.contacts.edges))
        are_unlike = len(study.event_tables.rates[0]) > 1 or len(study.event_tables.policies[0].factors) > 1
        rescaled = 32 * slots if are_unlike or self.variation.weighs_layers else 0
        return Estimate(
            worker_memory=2**25 + 470 * people + rescaled,
            shared_memory=2**26 + 300 * people + 80 * slots + study.table_bytes,
            remedy="Use fewer --workers.",
        )

    def _logs_by_thread(
        self, surveillance: Surveillance, samples: np.ndarray, scores: np.ndarray, chunk: int, threads: int
    ) -> list[PlacedLogs]:
        """Return an iterator for each thread, which takes the next `chunk` of the samples whenever it comes free."""
        left = Remaining(range(len(samples)))

        def work() -> PlacedLogs:
            engine = None
            while taken := left.take(lambda count: min(chunk, max(count // threads, 1))):
                engine, places = engine or self.engine(), np.array(taken)
                for log in self._logs(engine, surveillance, samples[places], scores[places]):
                    yield places[log.outbreaks["place"]], log

        return [work() for _ in range(threads)]

    def nearest(
        self, samples: np.ndarray, scores: np.ndarray, metric: np.ndarray, count: int, seconds: float, threads: int
    ) -> Simulations:
        """Simulate these samples, and return the `count` that are nearest to the data. Each takes about `seconds`."""
        observed_roots = np.sqrt(self.tables.summaries)

        def keep_nearest(logs: PlacedLogs) -> Simulations:
            parts, limit = [self.first.kept], np.inf
            for places, log in logs:
                gaps = np.sqrt(self.observation.summarise(log)) - observed_roots
                infected = self.observation.still_infected(log)
                simulated = Simulations(samples[places], scores[places], gaps, np.sqrt(abs(infected)))
                parts.append(simulated.taking((infected >= 0) & (simulated.distances(metric) <= limit)))
                if sum(len(part.samples) for part in parts) > 3 * count:
                    parts = [Simulations.joined(parts).nearest(metric, count)]
                    limit = parts[0].distances(metric)[-1]
            return Simulations.joined(parts)

        logs = self._logs_by_thread(self.tables.surveillance, samples, scores, _chunk(seconds), threads)
        return Simulations.joined(list(in_threads(keep_nearest, logs, threads))).nearest(metric, count)

    def curves(self, chosen: Simulations, seconds: float, threads: int) -> np.ndarray:
        """Follow the same outbreaks past the data, and return the cases seen in each interval from the anchor."""
        observation, tables = self.observation, self.tables
        assert isinstance(observation, Onsets)
        intervals = tables.surveillance.intervals + len(tables.times) - len(tables.cases)
        curves = np.empty((len(chosen.samples), intervals), np.int32)

        def fill(logs: PlacedLogs) -> None:
            for places, log in logs:
                curves[places] = observation.curves(log, intervals)

        surveillance = tables.surveillance._replace(intervals=intervals)
        chunk = min(_chunk(seconds), max(CHUNK_BYTES // (8 * intervals), 1))
        logs = self._logs_by_thread(surveillance, chosen.samples, chosen.scores, chunk, threads)
        list(in_threads(fill, logs, threads))
        return curves
