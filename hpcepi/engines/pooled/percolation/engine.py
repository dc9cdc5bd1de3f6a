"""The pooled engine for outbreaks that do not react, whose draws can all be made beforehand."""

import math
from functools import cached_property

import numpy as np

from hpcepi.engines.pooled.engine import Counter, PooledEngine
from hpcepi.engines.pooled.totals import TRACED_IN_FULL, TRACED_ONE_IN, PooledQueries
from hpcepi.model.disease.distributions import parse_distribution
from hpcepi.model.disease.whole_steps import in_whole_steps
from hpcepi.model.draws import NO_TABLE
from hpcepi.model.draws.scenario import CompiledScenario
from hpcepi.model.draws.timed import TimedLinks
from hpcepi.model.study import Study
from hpcepi.model.tables.durations import tabulate_distribution
from hpcepi.model.tables.links import fixed_point

NO_RECOVERY = NO_TABLE, np.array([math.inf])
TICK_FRACTIONS = 2**24  # to which a time to recovery is rounded, so that no machine's last bits can move it


class Percolation(PooledEngine):
    """An engine in which a sample draws the contacts that would transmit, and hundreds of outbreaks share them."""

    @staticmethod
    def suits(study: Study) -> bool:
        return study.options.aggregates_index_cases and not study.needs_events

    @property
    def untraced_share(self) -> float:
        return max(1 - TRACED_IN_FULL / self.study.options.samples, 0) * (1 - 1 / TRACED_ONE_IN)

    def counter(self, queries: PooledQueries, scenarios: list[CompiledScenario]) -> Counter:
        recovery = self.recovery_table if queries.bins else NO_RECOVERY
        if isinstance(scenarios[0].links, TimedLinks):
            from hpcepi.engines.pooled.percolation.timed import TimedCounter

            return TimedCounter(queries, scenarios, recovery)
        from hpcepi.engines.pooled.percolation.static import StaticCounter

        return StaticCounter(queries, scenarios, recovery)

    @cached_property
    def recovery_table(self) -> tuple[np.ndarray, np.ndarray]:
        """The `hazards` and `ticks` from which prevalence draws each case's time from infection to recovery."""
        options = self.study.options
        if not options.recovers:
            return NO_RECOVERY
        period = parse_distribution("--infectious-period", options.infectious_period)
        if options.is_geometric and not options.temporal:
            period = in_whole_steps(period)
        periods, hazards = tabulate_distribution(period)
        ticks = np.rint((options.latent_period + periods) / self.study.tick * TICK_FRACTIONS) / TICK_FRACTIONS
        return fixed_point(hazards[:-1]), ticks

    @property
    def scratch_bytes(self) -> int:
        per_person, per_link = (608, 16) if self.study.options.temporal else (238, 40)
        if len(self.full_queries.groups):  # infectors are then worked out too
            per_person, per_link = per_person + 72, per_link + 20
        return per_person * len(self.study.contacts) + per_link * self.link_count
