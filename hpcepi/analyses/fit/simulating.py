"""A fit's simulations, on the threads of one task."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from hpcepi.analyses.fit.options import FitOptions
from hpcepi.analyses.fit.sequential import Approximation, Simulations
from hpcepi.analyses.fit.summaries import Summaries, watch_of
from hpcepi.compute.threads import in_threads
from hpcepi.engines.by_source.samplers import Remaining
from hpcepi.engines.choose import pooled_engine
from hpcepi.engines.pooled.events.observing import ACTIVE, SPANS, Observer, Watch
from hpcepi.engines.pooled.totals import PooledQueries
from hpcepi.model.study import Study
from hpcepi.model.varying.variation import Variation
from hpcepi.runtime.job import Estimate
from hpcepi.store.plan import Plan

CHUNK_SECONDS, LARGEST_CHUNK, CHUNK_BYTES = 0.05, 4096, 2**22
PILOT_SECONDS, MOST_IN_PILOT = 0.5, 512  # after so long, or so many outbreaks, a pilot starts no more


class Simulator:
    """Nothing is built until it is used."""

    def __init__(self, plan: Plan) -> None:
        self.study = Study(plan.network, FitOptions.load(plan.parameters), plan.tables)
        self._roots = np.sqrt(plan.tables["fit.summaries"])
        self.first = Approximation.first(len(self.study.options.vary), plan.tables["fit.scales"])

    @property
    def variation(self) -> Variation:
        return self.study.variation

    @cached_property
    def watch(self) -> Watch:
        return watch_of(self.study.contacts, self.study.tables)

    @cached_property
    def queries(self) -> PooledQueries:
        return pooled_engine(self.study).size_queries()._replace(lanes=1)

    def _drawn(self, scores: np.ndarray) -> np.ndarray:
        from scipy.special import ndtr

        return self.variation.at_shares(ndtr(scores))

    def values(self, scores: np.ndarray) -> np.ndarray:
        return self.variation.values(self._drawn(scores))

    def pilot(self) -> float:
        """The seconds of a simulation from the prior. They set the length of tasks, and no result."""
        drawn = self._drawn(self.first.proposed(range(MOST_IN_PILOT), 0))
        observer, done, seconds = Observer(self.queries, self.study.compiled(0, 0), self.watch), 0, 0.0
        while done < MOST_IN_PILOT and seconds < PILOT_SECONDS:
            lot = drawn[done : 4 * done + 1]
            seconds += observer.seconds_each(lot) * len(lot)
            done += len(lot)
        return seconds / done

    def chunk(self, sample_seconds: float) -> int:
        return min(max(int(CHUNK_SECONDS / sample_seconds), 1), LARGEST_CHUNK)

    def estimate(self) -> Estimate:
        study, people = self.study, len(self.study.contacts)
        slots = 2 * (study.contacts._origin.timed_records if study.options.temporal else len(study.contacts.edges))
        are_unlike = any(len(study.tables[name]) > 1 for name in ("events.rates_0", "0.factors"))
        rescaled = 32 * slots * (are_unlike or self.variation.weighs_layers)
        return Estimate(
            worker_memory=2**25 + 400 * people + rescaled,
            shared_memory=2**26 + 300 * people + 80 * slots + sum(table.nbytes for table in study.tables.values()),
            remedy="Use fewer --workers.",
        )

    def _chunks(
        self, watch: Watch, samples: np.ndarray, scores: np.ndarray, chunk: int, threads: int
    ) -> list[Iterator[tuple[np.ndarray, np.ndarray]]]:
        """For each thread, the places that it takes as it comes free, and their rows."""
        left, scenario, queries = Remaining(range(len(samples))), self.study.compiled(0, 0), self.queries

        def work() -> Iterator[tuple[np.ndarray, np.ndarray]]:
            observer = None
            while taken := left.take(lambda count: min(chunk, max(count // threads, 1))):
                observer, places = observer or Observer(queries, scenario, watch), np.array(taken)
                yield places, observer.rows(self._drawn(scores[places]), samples[places])

        return [work() for _ in range(threads)]

    def nearest(
        self, samples: np.ndarray, scores: np.ndarray, metric: np.ndarray, count: int, chunk: int, threads: int
    ) -> Simulations:
        summaries = Summaries.of(self.watch)

        def keep_nearest(chunks: Iterator[tuple[np.ndarray, np.ndarray]]) -> Simulations:
            parts, limit = [self.first.kept], np.inf
            for places, rows in chunks:
                gaps, active = np.sqrt(summaries.counts(rows)) - self._roots, rows[:, ACTIVE]
                own = Simulations(samples[places], scores[places], gaps, np.sqrt(abs(active)))
                parts.append(own.taking((active >= 0) & (own.distances(metric) <= limit)))
                if sum(len(part.samples) for part in parts) > 3 * count:
                    parts = [Simulations.joined(parts).nearest(metric, count)]
                    limit = parts[0].distances(metric)[-1]
            return Simulations.joined(parts)

        each = in_threads(keep_nearest, self._chunks(self.watch, samples, scores, chunk, threads), threads)
        return Simulations.joined(list(each)).nearest(metric, count)

    def curves(self, chosen: Simulations, chunk: int, threads: int) -> np.ndarray:
        """The same outbreaks again, followed past the data: the cases seen in each interval from the anchor."""
        tables = self.study.tables
        length = self.watch.window + len(tables["fit.times"]) - len(tables["fit.cases"])
        watch = self.watch._replace(spans=np.arange(length, dtype=np.int32), span_count=length, layers=0)
        curves = np.empty((len(chosen.samples), length), np.int32)

        def fill(chunks: Iterator[tuple[np.ndarray, np.ndarray]]) -> None:
            for places, rows in chunks:
                curves[places] = rows[:, SPANS:]

        chunk = min(chunk, max(CHUNK_BYTES // (8 * watch.columns), 1))
        list(in_threads(fill, self._chunks(watch, chosen.samples, chosen.scores, chunk, threads), threads))
        return curves
