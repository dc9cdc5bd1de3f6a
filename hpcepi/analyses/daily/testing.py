"""The job behind `hpcepi testing`: every policy and budget, on the same graphs and draws."""

from dataclasses import replace
from enum import Enum
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.random import RandomState

from hpcepi.analyses.daily.comparisons import COMPARISONS, compare_policies
from hpcepi.analyses.daily.first_cases import candidates_of
from hpcepi.analyses.daily.options import Programme, TestingOptions
from hpcepi.analyses.daily.programme import plan_programme
from hpcepi.analyses.daily.quarantine import Day, simulate
from hpcepi.analyses.leaders import sampled_keys
from hpcepi.compute.threads import checkpoint
from hpcepi.model import draws
from hpcepi.model.disease import Disease, arcs_of, chances_of_minutes
from hpcepi.model.options import StudyOptions
from hpcepi.model.resolving import resolve_study
from hpcepi.network.communities import draw_communities
from hpcepi.network.contacts import Contacts
from hpcepi.network.graph import Network, subnetwork
from hpcepi.network.people import find_people
from hpcepi.notices import quietly
from hpcepi.ranking.measures import MEASURES
from hpcepi.ranking.options import Scoring
from hpcepi.ranking.ordering import levels
from hpcepi.ranking.scoring import Scorer
from hpcepi.runtime.job import Estimate, Job, Stage, Task
from hpcepi.runtime.pool import RunState, WorkerPool
from hpcepi.store.objects import Store, part_key
from hpcepi.store.plan import Plan
from hpcepi.store.schema import Schema, Variable, chunked, label_array

RANKING_SAMPLES = 256  # for the sampled measures, each day
RUNS = ("policy", "tests", "run")
COURSES = {
    "ever_infected": Variable(RUNS, "people ever infected"),
    "quarantine_days": Variable(RUNS, "person-days in quarantine"),
    "tests_used": Variable(RUNS, "tests, those of traced contacts included"),
    "ever_infected_by_day": Variable((*RUNS, "day"), "people ever infected by the end of this day"),
    "quarantined_by_day": Variable((*RUNS, "day"), "people in quarantine on this day"),
}


class Draw(Enum):
    """What a random number is for. Each purpose has its own stream."""

    FIRST_CASE, APP, DURATION, TRANSMISSION, TIE = range(5)


class TestingJob(Job[TestingOptions]):
    """A task is a few whole runs. A draw is keyed by the seed, the run, the day and the labels concerned."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.rules, size = Programme.load(plan.parameters), len(plan.network)
        self.scoring = replace(Scoring.load(plan.parameters["ranking"]), beta=self.rules.beta)
        cheap = sum(name in ("degree", "random", "none") for name in self.rules.by)
        dear = len(self.rules.by) - cheap
        ranking = cheap * (1e-3 + 1e-7 * len(plan.network.edges)) + dear * (1e-2 + 1e-10 * size**3)
        self.run_seconds = self.rules.days * len(self.rules.tests) * ranking
        self.runs_at_once = int(np.clip(plan.share_seconds / self.run_seconds, 1, self.rules.runs))

    @classmethod
    def request(cls, contacts: Contacts, options: TestingOptions) -> Plan:
        return plan_programme(contacts, options)

    @classmethod
    def start(cls, request: Plan, pool: WorkerPool) -> Self:
        job = cls(request)
        return cls(request.with_shares(pool.share_seconds(job.run_seconds * job.rules.runs)))

    @cached_property
    def schema(self) -> Schema:
        rules = self.rules
        coordinates = {
            "policy": label_array(rules.by),
            "tests": np.array(rules.tests),
            "run": np.arange(rules.runs),
            "day": np.arange(rules.days + 1),
        }
        variables = chunked(COURSES, run=self.runs_at_once) | COMPARISONS
        return Schema(coordinates | {"other_policy": coordinates["policy"]}, variables)

    def stages(self, state: RunState) -> list[Stage]:
        def task(number: int) -> Task:
            runs = range(self.rules.runs)[number * self.runs_at_once : (number + 1) * self.runs_at_once]
            region = (0, 0, runs.start), (len(self.rules.by), len(self.rules.tests), len(runs))
            makes = (*self.schema.keys(COURSES, *region), parts[number])
            return Task(partial(self.simulate_runs, runs=runs), (), makes, self.run_seconds * len(runs))

        parts = tuple(part_key("runs", first) for first in range(0, self.rules.runs, self.runs_at_once))
        cost = 0.03 + 3e-4 * len(parts)
        comparing = Task(partial(self.compare, keys=parts), parts, self.schema.keys(COMPARISONS), cost)
        return [Stage("runs", lambda: list(map(task, range(len(parts))))), Stage("comparing", lambda: [comparing])]

    def estimate(self, state: RunState) -> Estimate:
        network = self.plan.network
        dense = any(MEASURES[name].basis not in ("", "weights") for name in self.scoring.by)
        days = 32 * self.rules.days * (len(network) + len(network.edges))
        return Estimate(
            worker_memory=2**26 + days + (32 * len(network) ** 2 if dense else 0),
            remedy="Use sparse measures, such as degree or idec.",
            python_share=0.8,
        )

    def simulate_runs(self, store: Store, threads: int, runs: range) -> None:
        with quietly():
            courses = np.array([self._run(run) for run in runs])  # run, policy, tests, variable, day
        ever, quarantined, tests = courses.transpose(3, 1, 2, 0, 4)
        values = ever[..., -1], quarantined.sum(axis=-1), tests[..., 0], ever, quarantined
        for name, array in zip(COURSES, values, strict=True):
            store.write_result(self.schema, name, (0, 0, runs.start), array)
        store.write(part_key("runs", runs.start), dict(zip(COURSES, values, strict=True)))

    def compare(self, store: Store, threads: int, keys: tuple[str, ...]) -> None:
        parts = [store.read(key) for key in keys]
        runs = xr.Dataset(coords={name: self.schema.coordinates[name].tolist() for name in ("policy", "tests", "day")})
        for name in parts[0]:
            runs[name] = (
                self.schema.variables[name].dimensions,
                np.concatenate([part[name] for part in parts], 2, dtype=float),
            )
        for mean, array in compare_policies(runs, len(self.plan.network)).items():
            store.write_result(self.schema, str(mean), (), array.values)

    @cached_property
    def _people(self) -> np.ndarray:
        return draws.person_keys(self.plan.network.labels, self.rules.seed)

    def _run(self, run: int) -> list[list[np.ndarray]]:
        rules, network = self.rules, self.plan.network
        days = [self._day(run, number) for number in range(1, rules.days + 1)]
        candidates = candidates_of(self.plan)
        lots = _uniform(self._people[candidates], run, 0, Draw.FIRST_CASE)
        cases = candidates[np.argsort(lots, kind="stable")[: rules.first_cases]]
        cases = find_people(network, rules.infected) if rules.infected else cases
        has_app = _uniform(self._people, run, 0, Draw.APP) < rules.uptake
        known = dict[Any, list[np.ndarray]]()
        same = not (rules.recorded_days or rules.durations or (rules.drawn and not rules.fixed_graph))

        def ranker(policy: str, number: int, people: np.ndarray) -> list[np.ndarray]:
            checkpoint()
            key = policy, 0 if same else number, people.tobytes()
            if policy != "random" and key not in known:
                known[key] = self._ranking_levels(policy, days[number - 1].network, people)
            return known.get(key, [])

        def course(policy: str, budget: int) -> np.ndarray:
            found = simulate(days, cases, has_app, partial(ranker, policy), 0 if policy == "none" else budget, rules)
            return np.array(np.broadcast_arrays(*found))

        return [[course(policy, budget) for budget in rules.tests] for policy in rules.by]

    def _day(self, run: int, number: int) -> Day:
        rules, network, tables = self.rules, self.plan.network, self.plan.tables
        if rules.drawn:
            random = RandomState([*divmod(rules.seed, 2**32), run, 0 if rules.fixed_graph else number])
            network = replace(network, edges=np.asarray(draw_communities(rules.drawn, random)))
        elif rules.recorded_days:
            recorded = (number - 1) % rules.recorded_days
            edges, weights, chances = (tables.get(f"{name}.{recorded}") for name in ("edges", "weights", "chances"))
            network = replace(network, edges=np.asarray(edges), weights=weights, _chances=chances)
        keys = draws.link_keys(self._people[network.edges[:, 0]], self._people[network.edges[:, 1]], network.directed)
        if rules.durations:
            low, high = rules.durations
            network = replace(network, weights=low + (high - low) * _uniform(keys, run, number, Draw.DURATION))
        rates = Disease(rules.beta, rules.risk).rates(network, announce=False)
        ways = 1 if network.directed else 2
        chances = -np.expm1(-(rates.values.reshape(2, -1) if rates.both_ways else rates.values))
        passing = np.broadcast_to(_uniform(keys, run, number, Draw.TRANSMISSION) < chances, (ways, len(keys))).ravel()
        tails, heads = arcs_of(network, ways == 2)
        if rules.risk == "minutes" and network.weights is not None:
            # A contact is ranked by its chance, and traced if it has any.
            chances = chances_of_minutes(network.weights)
            real = chances > 0
            network = replace(network, edges=network.edges[real], weights=chances[real], _chances=chances[real])
        return Day(network, tails[passing], heads[passing], _uniform(self._people, run, number, Draw.TIE))

    def _ranking_levels(self, policy: str, network: Network, people: np.ndarray) -> list[np.ndarray]:
        # Positions stand in for labels, so that the order of the people cannot change.
        among = subnetwork(replace(network, labels=tuple(map(str, range(len(network)))), _origin={}), people)
        if MEASURES[policy].score:
            keys = Scorer(among, replace(self.scoring, by=(policy,))).keys_now(policy)
        else:
            keys = self._sampled_keys(policy, among)
        return [levels(key) for key in keys]

    def _sampled_keys(self, policy: str, network: Network) -> list[np.ndarray]:
        beta, risk = self.rules.beta, "probability" if self.rules.beta is None else None
        study, *_ = resolve_study(network, StudyOptions(beta=beta, risk=risk, seed=self.rules.seed), announce=False)
        return sampled_keys(study, policy, range(RANKING_SAMPLES))


def _uniform(keys: np.ndarray, run: int, day: int, purpose: Draw) -> np.ndarray:
    return np.asarray((draws.random_bits(keys, (run << 24 | day) << 3 | purpose.value) >> 11) * 2.0**-53)
