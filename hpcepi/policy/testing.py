"""The job behind `hpcepi testing`: every policy and budget, on the same graphs and draws."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.random import RandomState

from hpcepi.infection.model import Model, arcs_of
from hpcepi.infection.questions import Questions
from hpcepi.infection.sampling import SamplingJob
from hpcepi.infection.study import Sampling, request_sampling
from hpcepi.kernels import draws
from hpcepi.network.communities import draw_communities
from hpcepi.network.graph import Network, subnetwork
from hpcepi.network.people import find_people
from hpcepi.notices import quietly
from hpcepi.policy.quarantine import Day, simulate
from hpcepi.ranking.measures import MEASURES
from hpcepi.ranking.ordering import levels
from hpcepi.ranking.ranks import RankJob
from hpcepi.runtime.job import Estimate, Job, Stage, Task
from hpcepi.store.objects import Store
from hpcepi.store.plan import Plan
from hpcepi.store.schema import Schema, label_array

RANKING_SAMPLES = 256  # for the sampled measures, each day
BY_RUN, BY_DAY = ("ever_infected", "quarantine_days", "tests_used"), ("ever_infected_by_day", "quarantined_by_day")


class TestingJob(Job):
    """A task is a few whole runs. A draw is keyed by the seed, the run, the day and the labels concerned."""

    kind = "testing"

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.rules, size = plan.parameters, len(plan.network)
        cheap = sum(name in ("degree", "random", "none") for name in self.rules["by"])
        ranking = cheap * (1e-3 + 1e-7 * len(plan.network.edges)) + (len(self.rules["by"]) - cheap) * (
            1e-2 + 1e-10 * size**3
        )
        self.run_seconds = self.rules["days"] * len(self.rules["tests"]) * ranking
        self.runs_at_once = int(np.clip(2 / self.run_seconds, 1, self.rules["runs"]))

    @cached_property
    def schema(self) -> Schema:
        rules = self.rules
        coordinates = {
            "policy": label_array(rules["by"]),
            "tests": np.array(rules["tests"]),
            "run": np.arange(rules["runs"]),
        }
        chunk = (len(rules["by"]), len(rules["tests"]), self.runs_at_once)
        chunks: dict[str, tuple[int, ...]] = dict.fromkeys(BY_RUN, chunk)
        return Schema(
            coordinates | {"day": np.arange(rules["days"] + 1)},
            chunks | dict.fromkeys(BY_DAY, (*chunk, rules["days"] + 1)),
        )

    def stages(self) -> list[Stage]:
        def task(number: int) -> Task:
            runs = range(self.rules["runs"])[number * self.runs_at_once : (number + 1) * self.runs_at_once]
            region = (0, 0, runs.start), (len(self.rules["by"]), len(self.rules["tests"]), len(runs))
            makes = tuple(key for name in self.schema.chunks for key in self.schema.keys(name, *region))
            return Task("simulate_runs", (runs,), (), makes, self.run_seconds * len(runs))

        return [Stage("runs", -(-self.rules["runs"] // self.runs_at_once), task)]

    def estimate(self) -> Estimate:
        network, dense = (
            self.plan.network,
            any(MEASURES[n].basis not in ("", "weights") for n in self.rules["ranking"]["by"]),
        )
        memory = 2**26 + 32 * len(network) ** 2 * dense + 32 * self.rules["days"] * (len(network) + len(network.edges))
        return Estimate(
            self.run_seconds * self.rules["runs"], memory, 0, 0, 0, "Use sparse measures, such as degree or idec."
        )

    def simulate_runs(self, store: Store, threads: int, runs: range) -> None:
        with quietly():
            found = np.array([self._run(run) for run in runs]).transpose(
                3, 1, 2, 0, 4
            )  # variable, policy, tests, run, day
        values = found[0, ..., -1], found[1].sum(axis=-1), found[2, ..., 0], found[0], found[1]
        for name, array in zip(BY_RUN + BY_DAY, values, strict=True):
            store.write_result(self.schema, name, (0, 0, runs.start), array)

    @cached_property
    def _people(self) -> np.ndarray:
        return draws.person_keys(self.plan.network.labels, self.rules["seed"])

    def _run(self, run: int) -> list[list[np.ndarray]]:
        rules, network = self.rules, self.plan.network
        days = [self._day(run, number) for number in range(1, rules["days"] + 1)]
        cases = np.argsort(_uniform(self._people, run, 0, 0), kind="stable")[: rules["first_cases"]]
        cases = find_people(network, "--infected", rules["infected"]) if rules["infected"] else cases
        has_app, known = _uniform(self._people, run, 0, 1) < rules["uptake"], dict[Any, list[np.ndarray]]()
        same = not (rules["recorded_days"] or rules["durations"] or (rules["drawn"] and not rules["fixed_graph"]))

        def ranker(policy: str, number: int, people: np.ndarray) -> list[np.ndarray]:
            key = policy, 0 if same else number, people.tobytes()
            if policy != "random" and key not in known:
                known[key] = self._ranking_levels(policy, days[number - 1].network, people)
            return known.get(key, [])

        def course(policy: str, budget: int) -> np.ndarray:
            found = simulate(days, cases, has_app, partial(ranker, policy), budget * (policy != "none"), rules)
            return np.array(np.broadcast_arrays(*found))

        return [[course(policy, budget) for budget in rules["tests"]] for policy in rules["by"]]

    def _day(self, run: int, number: int) -> Day:
        rules, network, tables = self.rules, self.plan.network, self.plan.tables
        if rules["drawn"]:
            random = RandomState([*divmod(rules["seed"], 2**32), run, 0 if rules["fixed_graph"] else number])
            network = replace(network, edges=np.asarray(draw_communities(rules["drawn"], random)))
        elif rules["recorded_days"]:
            edges, weights, chances = (
                tables.get(f"{n}.{(number - 1) % rules['recorded_days']}") for n in ("edges", "weights", "chances")
            )
            network = replace(network, edges=np.asarray(edges), weights=weights, _chances=chances)
        keys = draws.link_keys(self._people[network.edges[:, 0]], self._people[network.edges[:, 1]], network.directed)
        if rules["durations"]:
            low, high = rules["durations"]
            network = replace(network, weights=low + (high - low) * _uniform(keys, run, number, 2))
        rates, ways = Model(rules["beta"], rules["risk"]).rates(network, announce=False), 1 if network.directed else 2
        chances = -np.expm1(-(rates.values.reshape(2, -1) if rates.both_ways else rates.values))
        passing = np.broadcast_to(_uniform(keys, run, number, 3) < chances, (ways, len(keys))).ravel()
        tails, heads = arcs_of(network, ways == 2)
        if (
            rules["risk"] == "minutes" and network.weights is not None
        ):  # it is ranked by its chances, and traced if it has any
            long = network.weights >= 15
            network = replace(
                network, edges=network.edges[long], weights=np.minimum(network.weights[long] / 600, 1), _chances=None
            )
        return Day(network, tails[passing], heads[passing], _uniform(self._people, run, number, 4))

    def _ranking_levels(self, policy: str, network: Network, people: np.ndarray) -> list[np.ndarray]:
        # Positions stand in for labels, so that the order of the people cannot change.
        among = subnetwork(replace(network, labels=tuple(map(str, range(len(network)))), _origin={}), people)
        if MEASURES[policy].score:
            keys = RankJob(
                Plan(RankJob.kind, among, self.rules["ranking"] | {"by": [policy], "beta": self.rules["beta"]})
            ).keys_now()[policy]
        else:
            direct = self.rules["beta"] is None
            model = Model(self.rules["beta"], "probability" if direct else None)
            among = replace(among, _chances=among.weights) if self.rules["risk"] == "minutes" else among
            job = SamplingJob.start(
                request_sampling(among, model, Questions(matrix=False), Sampling(RANKING_SAMPLES, self.rules["seed"]))
            )
            totals = job.sampler.totals(job.sources, range(RANKING_SAMPLES), job.probes)
            keys = [totals["reach.sum"] * 1.0, totals["cover.sum"] * -1.0][: 1 + (policy == "mict")]
        return [levels(key) for key in keys]


def _uniform(keys: np.ndarray, run: int, day: int, purpose: int) -> np.ndarray:
    return (draws.random_bits(keys, (run << 24 | day) << 3 | purpose) >> 11) * 2.0**-53
