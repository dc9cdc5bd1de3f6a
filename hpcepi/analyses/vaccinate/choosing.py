"""The tasks that make every policy's choice. A rule's task leaves eligible people, in the order that it takes them."""

from functools import cached_property, partial

import numpy as np

from hpcepi.analyses.top_ranked import sampled_keys
from hpcepi.analyses.vaccinate.options import (
    BETWEENNESS_ADAPTIVE,
    DEGREE_ADAPTIVE,
    FIRST_UNSCORED,
    NONE,
    RANDOM,
    SEARCH,
    VaccinationOptions,
)
from hpcepi.analyses.vaccinate.planning import flattened, measure_options
from hpcepi.analyses.vaccinate.problem import UNIT_SECONDS, Problem
from hpcepi.analyses.vaccinate.rules import ASKED_WORK, CHEAP_WORK, Betweenness, by_adaptive_degree
from hpcepi.analyses.vaccinate.search import EXTRA_DOSES, Opening, Search, best_first
from hpcepi.compute.dense import DenseAlgebra
from hpcepi.model import draws
from hpcepi.model.study import Study
from hpcepi.ranking import ordering
from hpcepi.ranking.measures import MEASURES
from hpcepi.ranking.options import SAMPLED, Scoring
from hpcepi.ranking.scoring import Scorer
from hpcepi.runtime.job import Estimate, Stage, Task, stages_of
from hpcepi.runtime.pool import WorkerPool
from hpcepi.store.objects import Store, part_key

RANKING_SAMPLES = range(FIRST_UNSCORED, FIRST_UNSCORED + 1000)  # for mict and reach
TASK_WORK = 4 * 10**9  # of adaptive betweenness


class Choosing:
    """The tasks by which a run's policies choose whom to vaccinate, and the gathering of their choices."""

    def __init__(self, options: VaccinationOptions, problem: Problem, algebra: DenseAlgebra) -> None:
        self.study, self.options, self.problem, self.algebra = problem.study, options, problem, algebra
        self.doses, self.network = options.doses or (), flattened(self.study.contacts, options)
        measures, beta = tuple(filter(MEASURES.__contains__, options.by)), self.study.level_tables.beta[0]
        self.scorer = Scorer(self.network, Scoring(by=measures, beta=None if np.isnan(beta) else float(beta)))

    def _betweenness_tasks(self, work: float) -> list[Task]:
        """Return the tasks of adaptive betweenness, each of which carries on from the one before."""
        most, tasks = self.doses[-1], list[Task]()
        rule = Betweenness.within(self.network, most, work)
        at_once = rule.batch * max(TASK_WORK // rule.step_work, 1)
        for first in range(0, most, at_once):
            count = min(first + at_once, most)
            needs, key = tasks[-1].makes if tasks else (), part_key("order", "between", rule.stride, rule.batch, count)
            cost = UNIT_SECONDS * rule.step_work * -(-(count - first) // rule.batch)
            extend = partial(self.extend_order, rule=rule, needs=needs, count=count, key=key)
            tasks.append(Task(extend, needs, (key,), cost, 0.5 * cost))
        return tasks

    def _rule_tasks(self, name: str) -> list[Task]:
        key, people = part_key("order", name), len(self.network)
        if name == BETWEENNESS_ADAPTIVE:
            return self._betweenness_tasks(ASKED_WORK)
        scoring = self.scorer.tasks(name, self.algebra) if name in self.scorer.names else []
        needs = tuple(task.makes[0] for task in scoring)
        sampling = len(RANKING_SAMPLES) * 5e-11 * people * self.problem.sample_work if name in SAMPLED else 0
        adapting = 1e-8 * people * self.doses[-1] if name == DEGREE_ADAPTIVE else 0
        cost = 0.01 + 1e-6 * people + adapting + sampling
        return [Task(partial(self.order, name=name, shares=needs, key=key), needs, (key,), cost, sampling)]

    @cached_property
    def _rules(self) -> dict[str, list[Task]]:
        return {name: self._rule_tasks(name) for name in self.options.by if name not in (SEARCH, NONE)}

    @cached_property
    def _searches(self) -> list[Search]:
        last = self._rules[DEGREE_ADAPTIVE][-1], self._betweenness_tasks(CHEAP_WORK)[-1]
        orders = {Opening.DEGREE: last[0].makes[0], Opening.BETWEENNESS: last[1].makes[0]}
        wanted = self.doses if SEARCH in self.options.by else ()
        rules = list(dict.fromkeys([*(tasks[-1].makes[0] for tasks in self._rules.values()), *orders.values()]))
        return [Search(self.problem, doses, self.options.effort, rules, orders) for doses in wanted]

    def stages(self, pool: WorkerPool) -> list[Stage]:
        rules = [task for tasks in self._rules.values() for task in tasks]
        rules += self._betweenness_tasks(CHEAP_WORK) if self._searches else []
        groups = {
            "simple rules": list({task.makes: task for task in rules}.values()),
            "searching": [task for search in self._searches for task in search.tasks()],
        }
        return [*self.scorer.stages(self.algebra, pool), *stages_of(groups)]

    def estimate(self, pool: WorkerPool) -> Estimate:
        scoring = self.scorer.estimate(self.scorer.stages(self.algebra, pool))
        searching = max((search.memory() for search in self._searches), default=0) + 100 * len(self.network.edges)
        return scoring.plus(Estimate(worker_memory=searching, part_files=10 * len(self._searches) + len(self._rules)))

    def needs(self) -> tuple[str, ...]:
        """Return the parts that `chosen` reads."""
        attempts = (task.makes[0] for search in self._searches for task in search.tasks())
        return (*(tasks[-1].makes[0] for tasks in self._rules.values()), *attempts)

    def chosen(self, store: Store) -> np.ndarray:
        """Return whether each person is chosen, by (policy, doses, person)."""
        chosen = np.zeros((len(self.options.by), len(self.doses), len(self.network)), bool)
        for name, by_doses in zip(self.options.by, chosen, strict=True):
            for i, doses in enumerate(self.doses):
                if name == SEARCH:
                    by_doses[i, best_first(store, tuple(task.makes[0] for task in self._searches[i].tasks()))[0]] = True
                elif name != NONE:
                    by_doses[i, store.read(self._rules[name][-1].makes[0])["people"][:doses]] = True
        return chosen

    def extend_order(
        self, store: Store, threads: int, rule: Betweenness, needs: tuple[str, ...], count: int, key: str
    ) -> None:
        so_far = store.read(needs[0])["people"] if needs else self.problem.eligible[:0]
        store.write(key, {"people": rule.extend(self.network, self.problem.eligible, so_far, count, threads)})

    def order(self, store: Store, threads: int, name: str, shares: tuple[str, ...], key: str) -> None:
        eligible, most = self.problem.eligible, self.doses[-1]
        if name == DEGREE_ADAPTIVE:
            people = by_adaptive_degree(self.network, eligible, min(EXTRA_DOSES * most, len(eligible)))
        else:
            people = eligible[np.argsort(self._places(store, threads, name, list(shares))[eligible])[:most]]
        store.write(key, {"people": people})

    def _places(self, store: Store, threads: int, name: str, shares: list[str]) -> np.ndarray:
        """Return a number for each person, by which the rule takes the lowest first."""
        if name == RANDOM:
            return draws.random_bits(self.problem.queries.immunity_keys, FIRST_UNSCORED)
        if name in self.scorer.names:
            return ordering.ranks(self.scorer.collect(name, self.scorer.read_shares(store, shares, threads))[1])[0]
        study = Study(self.study.contacts, measure_options(self.options, name), self.problem.tables.measures[name])
        return ordering.ranks(sampled_keys(study, name, RANKING_SAMPLES, threads))[0]
