"""`hpcepi testing`: every policy and budget, on the same graphs and draws."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from hpcepi.analyses.preset_job import PresetJob, RunsDone
from hpcepi.analyses.testing.days import DailyStudy, TestingTables, changes_daily, day_of, slots_of
from hpcepi.analyses.testing.options import TestingOptions
from hpcepi.analyses.testing.planning import plan_programme
from hpcepi.analyses.testing.policy import follow_policy, ranker_of
from hpcepi.analyses.testing.results import RUNS_IN_A_TOTAL, Courses, course_totals
from hpcepi.compute.totals import Totals, add_totals
from hpcepi.engines.choose import ENGINES
from hpcepi.engines.layout import RunLayout
from hpcepi.engines.pooled.events.engine import Events
from hpcepi.model.draws.events import LEAVES_IMMUNE, LEAVES_SUSCEPTIBLE
from hpcepi.model.study import Study
from hpcepi.network.contacts import Contacts
from hpcepi.notices import quietly
from hpcepi.ranking.measures import MEASURES
from hpcepi.runtime.job import Estimate
from hpcepi.runtime.rounds import Costs
from hpcepi.store.plan import Plan


class DailyTests(Events):
    """The engine of events, with each day's tests chosen by a policy."""

    items = np.zeros(1, np.int64)  # one block holds every policy and budget
    study: DailyStudy

    @staticmethod
    def suits(study: Study) -> bool:
        return isinstance(study.options, TestingOptions)

    def cost_of_choice(self) -> None:
        return None

    @cached_property
    def options(self) -> TestingOptions:
        assert isinstance(self.study.options, TestingOptions)
        return replace(self.study.options, risk="minutes") if self.study.options.durations else self.study.options

    def pilot(self, samples: int) -> tuple[RunLayout, list[str]]:
        options, network = self.options, self.study.contacts
        cheap, costly = 1e-3 + 1e-7 * len(network.edges), 1e-2 + 1e-10 * len(network) ** 3  # seconds for a ranking
        ranking = sum(cheap if name in ("degree", "random", "none") else costly for name in options.by)
        return RunLayout(sample_seconds=options.days * len(options.tests) * ranking), []

    def totals(self, items: np.ndarray, samples: range, threads: int = 1) -> Totals:
        totals = Totals()
        with quietly():
            for run in samples:
                add_totals(totals, course_totals(run, np.array(self._run(run))))
        return totals

    def _run(self, run: int) -> list[list[np.ndarray]]:
        """Return the course of one run under each policy and budget."""
        from hpcepi.engines.pooled.events.rounds import CallerTests

        study, options = self.study, self.options
        days = [day_of(study, options, run, number) for number in range(1, options.days + 1)]
        outbreaks = CallerTests(
            study.compiled(0, 0),
            self.size_queries(),
            slots_of(days) if options.drawn or changes_daily(options) else None,
            release=LEAVES_SUSCEPTIBLE if options.release_susceptible else LEAVES_IMMUNE,
            detectable_after=options.detection_delay - 1 if options.test_first else options.detection_delay,
        )

        def courses(policy: str) -> list[np.ndarray]:
            follow = partial(follow_policy, days=days, ranker=ranker_of(policy, days, options), options=options)
            return [
                outbreaks.follow(run, partial(follow, budget=0 if policy == "none" else budget))
                for budget in options.tests
            ]

        return list(map(courses, options.by))

    def costs(self) -> Costs:
        options = self.options
        size = 12 * len(options.by) * len(options.tests) * (options.days + 1) * (options.runs + RUNS_IN_A_TOTAL)
        pass_seconds = 1e-3 + 2e-9 * size + 3e-5 * options.runs / RUNS_IN_A_TOTAL
        return Costs(self.layout.sample_seconds, pass_seconds, size, result_seconds=0.03 + 1e-8 * size)

    def estimate(self) -> Estimate:
        network, options = self.study.contacts, self.options
        is_dense = any(MEASURES[name].basis not in ("", "weights") for name in options.by if name in MEASURES)
        day_bytes = 128 * options.days * (len(network) + len(network.edges))
        return Estimate(
            worker_memory=2**26 + day_bytes + 8 * self.costs().part_bytes + (32 * len(network) ** 2 if is_dense else 0),
            remedy="Use sparse measures, such as degree or idec.",
            python_share=0.8,
        )


ENGINES.insert(0, DailyTests)


class TestingJob(PresetJob[TestingOptions]):
    option_group, observables = TestingOptions, [Courses, RunsDone]

    @classmethod
    def study_of(cls, plan: Plan) -> DailyStudy:
        study = super().study_of(plan)
        return DailyStudy(study.contacts, study.options, study.tables, plan.table(TestingTables, "testing").days)

    @classmethod
    def request(cls, contacts: Contacts, options: TestingOptions) -> Plan:
        return plan_programme(contacts, options)
