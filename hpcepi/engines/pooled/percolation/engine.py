"""The engine for outbreaks that are pooled over their index cases. Each level is a block."""

from functools import cached_property

import numpy as np

from hpcepi.compute.threads import checkpoint, combine_in_threads
from hpcepi.compute.totals import Totals, joined
from hpcepi.engines.base import Engine
from hpcepi.engines.by_source.samplers import STEP_SECONDS, whole_sets
from hpcepi.engines.layout import RunLayout
from hpcepi.engines.pooled.pilot import pilot_curves, pilot_sizes
from hpcepi.engines.pooled.queries import counter_for, full_queries, with_curves
from hpcepi.engines.pooled.totals import PooledQueries, empty_totals
from hpcepi.model.study import Study
from hpcepi.runtime.job import Estimate
from hpcepi.runtime.rounds import Costs, split


class Percolation(Engine):
    """Its totals are named `SCENARIO.FIELD`."""

    @staticmethod
    def suits(study: Study) -> bool:
        return study.options.aggregates_index_cases

    @property
    def items(self) -> np.ndarray:
        return np.arange(self.study.levels)

    @cached_property
    def _queries(self) -> PooledQueries:
        return full_queries(self.study)

    def queries(self, level: int) -> PooledQueries:
        return with_curves(self._queries, self.study.tick, self.layout, level)

    def pilot(self, samples: int) -> tuple[RunLayout, list[str]]:
        if self.measurement.needs_times:
            return pilot_curves(self.study, self._queries)
        return RunLayout(sample_seconds=pilot_sizes(self.study, self.queries(0))), []

    def totals(self, items: np.ndarray, samples: range, threads: int = 1) -> Totals:
        level = items.item()
        queries, scenarios = self.queries(level), self.study.at_level(level)
        step = whole_sets(int(STEP_SECONDS * len(scenarios) / self.layout.sample_seconds), queries.stratum_count)

        def count(share: range) -> Totals:
            counter, totals = counter_for(queries, scenarios), Totals()
            for scenario in range(len(scenarios)):
                own = empty_totals(queries)
                for first in range(0, len(share), step):
                    checkpoint()
                    counter.count(scenario, share[first : first + step], own)
                totals |= {f"{scenario}.{name}": array for name, array in own._asdict().items()}
            return totals

        return combine_in_threads(count, joined, split(samples, threads, queries.stratum_count), threads)

    def costs(self) -> Costs:
        largest = self._queries._replace(bins=max(self.layout.bins, default=0))
        size = self.study.scenarios * sum(array.nbytes for array in empty_totals(largest))
        return Costs(self.layout.sample_seconds, 1e-3 * self.study.scenarios + 1e-9 * size, size, largest.stratum_count)

    def estimate(self) -> Estimate:
        study, people, size = self.study, len(self.study.contacts), self.costs().part_bytes
        timed = study.contacts._origin.timed_records if study.options.temporal else 0
        links = timed or len(study.contacts.edges)
        tracing = bool(study.options.groups or study.layers or study.has_targets) * (72 * people + 20 * links)
        return Estimate(
            worker_memory=2**24 + 3 * size + (600 if timed else 230) * people + (16 if timed else 40) * links + tracing,
            shared_memory=300 * people + 60 * links + sum(table.nbytes for table in study.tables.values()),
            remedy="Ask for fewer scenarios or levels.",
            packed=0.3,
        )
