"""The pooled engine for outbreaks that react or reinfect, whose draws must be made as each one goes."""

from hpcepi.engines.pooled.engine import Counter, PooledEngine, TrialSummary, seeding_queries
from hpcepi.engines.pooled.totals import OutbreakTotals, PooledQueries
from hpcepi.model.draws.scenario import CompiledScenario
from hpcepi.model.scenarios.changes import interventions_of
from hpcepi.model.study import Study
from hpcepi.model.tables.events import needing_events
from hpcepi.notices import counted
from hpcepi.runtime.job import Estimate

MOST_OUTBREAKS = 256  # in a pilot or a trial
MOST_IN_A_DRAW, PEOPLE_IN_A_DRAW = 32, 2**15  # outbreaks with one draw of the parameters, and their people in all


class Events(PooledEngine):
    """An engine in which a sample is one outbreak in each scenario, or a few if they share a draw of the parameters."""

    @staticmethod
    def suits(study: Study) -> bool:
        return study.needs_events

    def check(self) -> None:
        if not self.study.options.until:
            from hpcepi.engines.pooled.events.pilot import check_test_rounds

            check_test_rounds(self.study, self.size_queries())

    def cost_of_choice(self) -> str | None:
        study = self.study
        shared_draws = seeding_queries(study).lanes
        if self._outbreaks_in_sample >= shared_draws:
            return None
        first, *others = dict.fromkeys(needing_events(study.options, interventions_of(study.contacts, study.options)))
        causes = f"{first} and {counted(len(others), 'other setting')}" if others else first
        return (
            f"This run takes the engine of events, because of {causes}. A sample is then "
            f"{counted(self._outbreaks_in_sample, 'outbreak')}, where percolation would count {shared_draws}, so the "
            "same error needs more --samples."
        )

    @property
    def _outbreaks_in_sample(self) -> int:
        if not self.study.options.vary:
            return 1
        return min(max(PEOPLE_IN_A_DRAW // len(self.study.contacts), 1), MOST_IN_A_DRAW)

    @property
    def most_pilot_samples(self) -> int:
        return super().most_pilot_samples if self.study.options.vary else MOST_OUTBREAKS

    def size_queries(self, from_anyone: bool = False) -> PooledQueries:
        options = self.study.options
        return seeding_queries(self.study, from_anyone)._replace(
            lanes=self._outbreaks_in_sample, by_events=True, reinfects=options.reinfects, varies=bool(options.vary)
        )

    def counter(self, queries: PooledQueries, scenarios: list[CompiledScenario]) -> Counter:
        from hpcepi.engines.pooled.events.counting import EventCounter

        return EventCounter(queries, scenarios)

    def run_trial(
        self, counter: Counter, number: int, scenario: CompiledScenario, samples: range, totals: OutbreakTotals
    ) -> TrialSummary:
        from hpcepi.engines.pooled.events.counting import EventCounter
        from hpcepi.engines.pooled.events.pilot import run_event_trial

        assert isinstance(counter, EventCounter)
        return run_event_trial(counter, number, scenario, samples, totals)

    @property
    def scratch_bytes(self) -> int:
        rescaled_slots = 64 * self.link_count if self.study.options.vary else 0
        return 470 * len(self.study.contacts) + rescaled_slots

    def estimate(self) -> Estimate:
        study, estimate = self.study, super().estimate()
        rate_bytes = 16 if len(study.event_tables.rates[0]) > 1 else 0
        ceiling_bytes = 8 if study.scenarios > 1 else 0
        slot_bytes = 24 + study.levels * (rate_bytes + ceiling_bytes)
        return estimate._replace(shared_memory=estimate.shared_memory + 2 * self.link_count * slot_bytes)
