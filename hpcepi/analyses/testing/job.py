"""`hpcepi testing`: every policy and budget, on the same graphs and draws."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from hpcepi.analyses.preset_job import PresetJob, RunsDone
from hpcepi.analyses.testing.days import DailyStudy, TestingTables, changes_daily, day_of, slots_of
from hpcepi.analyses.testing.options import TestingOptions
from hpcepi.analyses.testing.planning import plan_programme
from hpcepi.analyses.testing.policy import follow_policy, ranker_of
from hpcepi.analyses.testing.results import Courses, course_name
from hpcepi.compute.totals import Totals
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

    items = np.zeros(1, np.int64)

    @staticmethod
    def suits(study: Study) -> bool:
        return isinstance(study.options, TestingOptions)

    def cost_of_choice(self) -> None:
        return None

    @cached_property
    def rules(self) -> TestingOptions:
        assert isinstance(self.study.options, TestingOptions)
        return replace(self.study.options, risk="minutes") if self.study.options.durations else self.study.options

    def pilot(self, samples: int) -> tuple[RunLayout, list[str]]:
        rules, network = self.rules, self.study.contacts
        cheap = sum(name in ("degree", "random", "none") for name in rules.by)
        ranking = cheap * (1e-3 + 1e-7 * len(network.edges))
        ranking += (len(rules.by) - cheap) * (1e-2 + 1e-10 * len(network) ** 3)
        return RunLayout(sample_seconds=rules.days * len(rules.tests) * ranking), []

    def totals(self, items: np.ndarray, samples: range, threads: int = 1) -> Totals:
        with quietly():
            return {course_name(run): np.array(self._run(run)) for run in samples}

    def _run(self, run: int) -> list[list[np.ndarray]]:
        """Return the course of one run under each policy and budget."""
        from hpcepi.engines.pooled.events.rounds import CallerTests

        study, rules = self.study, self.rules
        days = [day_of(study, rules, run, number) for number in range(1, rules.days + 1)]
        outbreaks = CallerTests(
            study.compiled(0, 0),
            self.size_queries(),
            slots_of(days) if rules.drawn or changes_daily(rules) else None,
            release=LEAVES_SUSCEPTIBLE if rules.release_susceptible else LEAVES_IMMUNE,
            shows_after=rules.detection_delay - 1 if rules.test_first else rules.detection_delay,
        )

        def courses(policy: str) -> list[np.ndarray]:
            follow = partial(follow_policy, days=days, ranker=ranker_of(policy, days, rules), options=rules)
            return [
                outbreaks.follow(run, partial(follow, budget=0 if policy == "none" else budget))
                for budget in rules.tests
            ]

        return list(map(courses, rules.by))

    def costs(self) -> Costs:
        rules = self.rules
        size = (100 + 12 * len(rules.by) * len(rules.tests) * (rules.days + 1)) * rules.runs
        pass_seconds = 1e-3 + 2e-9 * size + 3e-5 * rules.runs
        return Costs(self.layout.sample_seconds, pass_seconds, size, result_seconds=0.03 + 1e-8 * size)

    def estimate(self) -> Estimate:
        network, rules = self.study.contacts, self.rules
        dense = any(MEASURES[name].basis not in ("", "weights") for name in rules.by if name in MEASURES)
        days = 128 * rules.days * (len(network) + len(network.edges))
        return Estimate(
            worker_memory=2**26 + days + 8 * self.costs().part_bytes + (32 * len(network) ** 2 if dense else 0),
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
