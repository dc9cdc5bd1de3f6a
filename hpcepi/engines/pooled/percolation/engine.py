"""The pooled engine for outbreaks that do not react, whose draws can all be made beforehand."""

from hpcepi.engines.pooled.engine import Counter, PooledEngine
from hpcepi.engines.pooled.totals import TRACED_IN_FULL, TRACED_ONE_IN, PooledQueries
from hpcepi.model.draws.scenario import CompiledScenario
from hpcepi.model.draws.timed import TimedLinks
from hpcepi.model.study import Study
from hpcepi.model.tables.durations import RecoveryTable


class Percolation(PooledEngine):
    """An engine in which a sample draws the contacts that would transmit, and hundreds of outbreaks share them."""

    @staticmethod
    def suits(study: Study) -> bool:
        return study.options.aggregates_index_cases and not study.needs_events

    @property
    def untraced_share(self) -> float:
        return max(1 - TRACED_IN_FULL / self.study.options.samples, 0) * (1 - 1 / TRACED_ONE_IN)

    def counter(self, queries: PooledQueries, scenarios: list[CompiledScenario]) -> Counter:
        recovery = self.study.tables.derived_recovery if queries.bins else RecoveryTable()
        if isinstance(scenarios[0].links, TimedLinks):
            from hpcepi.engines.pooled.percolation.timed import TimedCounter

            return TimedCounter(queries, scenarios, recovery)
        from hpcepi.engines.pooled.percolation.static import StaticCounter

        return StaticCounter(queries, scenarios, recovery)

    @property
    def scratch_bytes(self) -> int:
        per_person, per_link = (608, 16) if self.study.options.temporal else (238, 40)
        if len(self.full_queries.groups):  # infectors are then worked out too
            per_person, per_link = per_person + 72, per_link + 20
        return per_person * len(self.study.contacts) + per_link * self.link_count
