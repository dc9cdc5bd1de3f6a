"""`hpcepi testing`: every policy and budget, on the same graphs and draws."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from numpy.random import RandomState

from hpcepi.analyses.preset_job import PresetJob, RunsDone, plan_preset
from hpcepi.analyses.testing.days import (
    DailyStudy,
    RecordedDay,
    TestingTables,
    changes_daily,
    day_of,
    follow_policy,
    ranker_of,
    slots_of,
)
from hpcepi.analyses.testing.options import DAY_SECONDS, TestingOptions
from hpcepi.analyses.testing.results import RUNS_IN_A_TOTAL, Courses, course_totals
from hpcepi.choices import choice
from hpcepi.compute.totals import Totals, add_totals
from hpcepi.engines.choose import ENGINES
from hpcepi.engines.layout import RunLayout
from hpcepi.engines.pooled.events.engine import Events
from hpcepi.errors import InputError
from hpcepi.model.disease.stages import Disease, with_transmission
from hpcepi.model.draws.events import LEAVES_IMMUNE, LEAVES_SUSCEPTIBLE
from hpcepi.model.study import Study
from hpcepi.model.time_units import in_unit
from hpcepi.network.building.records import split_days
from hpcepi.network.communities import draw_communities
from hpcepi.network.contacts import FLATTEN, Contacts, model_choices, time_faults
from hpcepi.network.graph import Network
from hpcepi.notices import counted, notify, quietly
from hpcepi.ranking.measures import MEASURES
from hpcepi.ranking.scoring import check_directions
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
        network, days, day_length = _read_days(contacts, options)
        drawn = _drawn_name(network)
        if options.fixed_graph and not drawn:
            raise InputError(
                "--fixed-graph is for planted-partition and salathe-jones, which are otherwise drawn each day."
            )
        if options.durations and (network.weights is not None or options.beta or options.risk):
            raise InputError(
                "--durations sets each contact's probability, so it cannot go with --weight, --risk or --beta."
            )
        busiest = max(days, key=lambda day: len(day.edges), default=network)
        resolved = replace(options, risk="minutes") if options.durations else with_transmission(options, network)
        Disease(options.beta, options.risk).rates(busiest)  # to announce the range of the probabilities
        resolved = replace(
            in_unit(resolved, DAY_SECONDS),
            samples=options.runs,
            by=tuple(dict.fromkeys([*options.by, "random"])),
            day_length=day_length,
            drawn=drawn,
            recorded_days=len(days),
        )
        check_directions(tuple(name for name in options.by if name in MEASURES), network)
        plan = plan_preset("testing", network, resolved, usual_first_cases=2)
        recorded = [RecordedDay(day.edges, day.weights, day._chances) for day in days]
        return plan.with_table(TestingTables(recorded), "testing")


def _read_days(contacts: Contacts, options: TestingOptions) -> tuple[Network, list[Network], float | None]:
    """Return the network of all the days and, if time stamps are followed, that of each day and a day's duration."""
    is_daily = options.daily or options.day_length is not None
    network, records = contacts.read(timed=is_daily or not contacts.asks_for_static)
    choices = model_choices(network, can_weigh=not options.durations)
    if network._timeline is None:
        if is_daily:
            raise InputError("--daily and --day-length need time stamps. Name their column with --time-column.")
        return contacts.settled(network, choices), [], None
    unit = network._origin.scale.unit
    choices += time_faults(network, may_flatten=not is_daily)
    if not (unit or is_daily or isinstance(network._timeline, str)):
        answers = {"--day-length 1": "or another length of a day, in the stamps' unit"}
        choices.append(choice("The records have time stamps, and nothing says how long a day is.", answers | FLATTEN))
    whole = replace(network, _timeline=None, _origin=replace(network._origin, time_flattened=False))
    contacts.settled(whole, choices)
    day_length = options.day_length or DAY_SECONDS / (unit or 1)
    days = split_days(network, records, day_length)
    notify(f"  It has {counted(len(days), 'day')}, used in turn.")
    return whole, days, day_length


def _drawn_name(network: Network) -> str | None:
    """Return the network's name, if it is a built-in one that is drawn afresh each day."""
    origin = network.summary()
    if origin.get("format") != "built in" or draw_communities(origin["name"], RandomState(0)) is None:
        return None
    if network.directed or network.weights is not None or network.attributes or "people_cut" in origin:
        raise InputError(
            f"{origin['name']} is drawn afresh each day, so reading options cannot apply to it. Drop them."
        )
    return str(origin["name"])
