"""`hpcepi testing`: every policy and budget, on the same graphs and draws."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import xarray as xr

from hpcepi.analyses.preset_job import PresetJob, RunsDone
from hpcepi.analyses.testing.comparisons import COMPARISONS, compare_policies
from hpcepi.analyses.testing.days import DailyStudy, TestingTables, changes_daily, day_of, slots_of
from hpcepi.analyses.testing.options import TestingOptions
from hpcepi.analyses.testing.planning import plan_programme
from hpcepi.analyses.testing.policy import follow_policy, ranker_of
from hpcepi.compute.totals import Totals
from hpcepi.engines.choose import ENGINES
from hpcepi.engines.layout import RunLayout
from hpcepi.engines.pooled.events.engine import Events
from hpcepi.estimates.observables.base import Observable, Results
from hpcepi.estimates.observables.blocks import Block
from hpcepi.model.draws.events import LEAVES_IMMUNE, LEAVES_SUSCEPTIBLE
from hpcepi.model.study import Study
from hpcepi.network.contacts import Contacts
from hpcepi.notices import quietly
from hpcepi.ranking.measures import MEASURES
from hpcepi.runtime.job import Estimate
from hpcepi.runtime.rounds import Costs
from hpcepi.store.plan import Plan
from hpcepi.store.schema import Variable, Variables, chunked, label_array

CHUNK_RUNS = 256  # so that the chunks keep their shape as a run is extended
RUNS = ("policy", "tests", "run")
COURSES = {
    "ever_infected": Variable(RUNS, "people ever infected"),
    "quarantine_days": Variable(RUNS, "person-days in quarantine"),
    "tests_used": Variable(RUNS, "tests, those of traced contacts included"),
    "ever_infected_by_day": Variable((*RUNS, "day"), "people ever infected by the end of this day"),
    "quarantined_by_day": Variable((*RUNS, "day"), "people in quarantine on this day"),
}


class DailyTests(Events):
    """The engine of events, with each day's tests chosen by a policy. Its one total lists the runs in order."""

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
            return {"courses": np.array([self._run(run) for run in samples])}

    def _run(self, run: int) -> list[list[np.ndarray]]:
        from hpcepi.engines.pooled.events.rounds import CallerTests

        study, rules = self.study, self.rules
        days = [day_of(study, rules, run, number) for number in range(1, rules.days + 1)]
        outbreaks = CallerTests(
            study.compiled(0, 0),
            self.size_queries(),
            slots_of(days) if rules.drawn or changes_daily(rules) else None,
            release=LEAVES_SUSCEPTIBLE if rules.release_susceptible else LEAVES_IMMUNE,
            shows_after=rules.detection_delay - rules.test_first,
        )

        def courses(policy: str) -> list[np.ndarray]:
            ranker, budgets = ranker_of(policy, days, rules), (own * (policy != "none") for own in rules.tests)
            policies = (partial(follow_policy, days=days, ranker=ranker, budget=own, rules=rules) for own in budgets)
            return [outbreaks.follow(run, own) for own in policies]

        return list(map(courses, rules.by))

    def costs(self) -> Costs:
        rules = self.rules
        size = 12 * len(rules.by) * len(rules.tests) * (rules.days + 1) * rules.runs
        return Costs(self.layout.sample_seconds, 1e-3 + 2e-9 * size, size, result_seconds=0.03 + 1e-8 * size)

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


class Courses(Observable):
    options: TestingOptions

    def variables(self) -> Variables:
        return chunked(COURSES, run=CHUNK_RUNS) | COMPARISONS

    def coordinates(self) -> dict[str, np.ndarray]:
        rules, policies = self.options, label_array(self.options.by)
        counted = {"tests": np.array(rules.tests), "run": np.arange(rules.runs), "day": np.arange(rules.days + 1)}
        return {"policy": policies, **counted, "other_policy": policies}

    def finalise(self, *blocks: Block) -> Results:
        """Runs that are still to come are NaN."""
        ever, held, tests = blocks[0].totals["courses"].astype(float).transpose(3, 1, 2, 0, 4)
        values = dict(zip(COURSES, (ever[..., -1], held.sum(axis=-1), tests.sum(axis=-1), ever, held), strict=True))
        labels = {name: own.tolist() for name, own in self.coordinates().items() if name in ("policy", "tests", "day")}
        runs = xr.Dataset({name: (COURSES[name].dimensions, own) for name, own in values.items()}, labels)
        compared = compare_policies(runs, len(self.study.contacts))
        found = runs.pad(run=(0, self.options.runs - blocks[0].samples)).merge(compared)
        return {str(name): array.values for name, array in found.items()}


class TestingJob(PresetJob[TestingOptions]):
    option_group, observables = TestingOptions, [Courses, RunsDone]

    @classmethod
    def study_of(cls, plan: Plan) -> DailyStudy:
        study = super().study_of(plan)
        return DailyStudy(study.contacts, study.options, study.tables, plan.table(TestingTables, "testing").days)

    @classmethod
    def request(cls, contacts: Contacts, options: TestingOptions) -> Plan:
        return plan_programme(contacts, options)

    def add(self, earlier: Totals, later: Totals) -> Totals:
        return {"courses": np.concatenate([earlier["courses"], later["courses"]])}
