"""The search for the best people, as generations of attempts. Each attempt is a task, with separate samples.

Work is counted and never timed, so the people depend on neither the workers nor the machine. Every attempt is judged on
the same further samples, and each generation starts from the best so far.
"""

import math
from enum import Enum
from functools import partial
from typing import NamedTuple

import numpy as np

from hpcepi.analyses.vaccinate.options import FIRST_UNSCORED
from hpcepi.analyses.vaccinate.problem import UNIT_SECONDS, ChoiceScorer, Problem, matching_factor, stand_in
from hpcepi.model.draws.scenario import UNCAPPED, is_mutual
from hpcepi.runtime.job import Task
from hpcepi.store.objects import Store, part_key

WORK = 10**8  # of an attempt, at least
PASSES = 80  # over its samples, that an attempt makes at least
USUAL_PASS, LARGEST_PASS = 4 * 10**5, 15 * 10**6  # people and arcs in all the samples of a first attempt
USUAL_SAMPLES = 96, 1024  # of such an attempt, unless its pass would be too large
JUDGING_WORK, JUDGING_SAMPLES = 3 * 10**7, (32, 8192)
FEWEST_SAMPLES = 8
MOST_SETS = 2000  # that are all tried
SAMPLES_APART = 2**24  # the first samples of two attempts
EXTRA_DOSES = 3  # times the doses, in a start that has too many


class Opening(Enum):
    """The choice from which an attempt starts: nobody, a rule's, or the best or second best so far."""

    NOBODY, DEGREE, BETWEENNESS, BEST, SECOND = range(5)


class Method(Enum):
    """How an attempt improves its choice."""

    RULES, EXCHANGES, DANGER, SWAPS, EVERY_SET = range(5)


class SearchAttempt(NamedTuple):
    """One attempt of a generation."""

    start: Opening
    method: Method = Method.EXCHANGES
    depth: int = 1  # multiplies its samples, and divides its largest move
    stretch: float = 1  # multiplies the stand-in's exposures


FIRST = [
    SearchAttempt(Opening.NOBODY, Method.RULES),
    SearchAttempt(Opening.NOBODY),
    SearchAttempt(Opening.DEGREE, stretch=1.4),
    SearchAttempt(Opening.BETWEENNESS),
]
SECOND = [SearchAttempt(Opening.BEST, depth=2), SearchAttempt(Opening.SECOND, depth=2, stretch=1.4)]
ON_COMPONENTS = [FIRST, SECOND, [SearchAttempt(Opening.BEST, depth=4)] * 2]
ON_ANY_MODEL = [
    [*FIRST, SearchAttempt(Opening.NOBODY, Method.DANGER)],
    SECOND,
    [SearchAttempt(start, Method.SWAPS) for start in (Opening.BEST, Opening.SECOND)],
]


def has_components(problem: Problem) -> bool:
    """Return whether each outbreak is its source's component among the contacts that transmit."""
    return is_mutual(problem.scenario) and problem.scenario.until == UNCAPPED


class Search:
    """The search for one number of doses.

    `rules` are the keys of the parts that hold each simple rule's order, and `orders` those that it can start from.
    """

    def __init__(
        self, problem: Problem, doses: int, effort: float, rules: list[str], orders: dict[Opening, str]
    ) -> None:
        self.problem, self.doses, self.rules, self.orders = problem, doses, rules, orders
        size, more = problem.people + problem.open_arcs, math.sqrt(effort)
        fewest = min(USUAL_SAMPLES[0], LARGEST_PASS // size)
        self.samples = max(int(more * np.clip(USUAL_PASS // size, fewest, USUAL_SAMPLES[1])), FEWEST_SAMPLES)
        self.work = effort * max(WORK, PASSES * self.samples * size / more)
        judged = int(more * np.clip(JUDGING_WORK // problem.sample_work, *JUDGING_SAMPLES))
        self.judging = range(FIRST_UNSCORED, FIRST_UNSCORED + max(judged, FEWEST_SAMPLES))
        self.generations = ON_COMPONENTS if has_components(problem) else ON_ANY_MODEL
        left = len(problem.eligible) - doses
        sets = math.comb(left + doses, doses) if min(left, doses) < 12 else math.inf
        if sets <= max(min(MOST_SETS, self.work / problem.sample_work / 64), 1):
            self.generations = [[SearchAttempt(Opening.DEGREE, Method.EVERY_SET)]]

    def memory(self) -> int:
        return 4 * self.samples * (30 * self.problem.people + 8 * self.problem.open_arcs)

    def tasks(self) -> list[Task]:
        tasks = list[Task]()
        for generation in self.generations:
            earlier = tuple(task.makes[0] for task in tasks)
            for attempt in generation:
                key = part_key("attempt", self.doses, len(tasks))
                first = FIRST_UNSCORED + (1 + len(tasks)) * SAMPLES_APART
                work = partial(self.run, attempt=attempt, first=first, earlier=earlier, key=key)
                judging = len(self.judging) * self.problem.sample_work
                needs, units = list(self.orders.values()), 2 * self.work + judging
                if attempt.method is Method.RULES:
                    needs, units = self.rules, judging * len(self.rules)
                tasks.append(Task(work, (*needs, *earlier), (key,), UNIT_SECONDS * units))
        return tasks

    def run(
        self, store: Store, threads: int, attempt: SearchAttempt, first: int, earlier: tuple[str, ...], key: str
    ) -> None:
        if attempt.method is Method.RULES:  # so that the search does no worse than they do
            choices = [np.sort(store.read(rule)["people"][: self.doses]) for rule in self.rules]
        else:
            choices = [self._improved(store, attempt, self._start(store, attempt.start, earlier), first)]
        scorer = ChoiceScorer(self.problem)
        cases = [scorer.cases(chosen, self.judging) for chosen in choices]
        store.write(key, {"people": choices[int(np.argmin(cases))], "cases": np.array(min(cases))})

    def _start(self, store: Store, start: Opening, earlier: tuple[str, ...]) -> np.ndarray:
        if start in self.orders:
            count = self.doses * (EXTRA_DOSES if start is Opening.DEGREE else 1)
            return store.read(self.orders[start])["people"][:count]
        if start is Opening.NOBODY:
            return self.problem.eligible[:0]
        choices = best_first(store, earlier)
        return choices[1 if start is Opening.SECOND and len(choices) > 1 else 0]

    def _improved(self, store: Store, attempt: SearchAttempt, start: np.ndarray, first: int) -> np.ndarray:
        from hpcepi.analyses.vaccinate.exchanges import Exchanges, Races

        problem, samples = self.problem, range(first, first + self.samples * attempt.depth)
        if attempt.method is Method.EVERY_SET:
            return Races(problem, first).best_of_all(self.doses, 3 * self.work)
        if attempt.method is Method.DANGER:
            return Races(problem, first).by_danger(self.doses, self.work / 4)
        mutual = problem
        if not has_components(problem):
            usual = self._start(store, Opening.DEGREE, ())[: self.doses]
            factor = matching_factor(problem, usual, samples[: max(self.samples // 4, 4)])
            mutual = stand_in(problem, attempt.stretch * factor)
        exchanges = Exchanges(mutual, samples)
        if attempt.method is Method.SWAPS:
            return Races(problem, first).swapped(start, exchanges, 3 * self.work)
        return exchanges.improved(start, self.doses, self.work, max(self.doses // attempt.depth, 3))


def best_first(store: Store, attempts: tuple[str, ...]) -> list[np.ndarray]:
    """Return the different choices that these attempts made, with the best first."""
    parts = sorted(map(store.read, attempts), key=lambda part: int(part["cases"]))
    return list({part["people"].tobytes(): part["people"] for part in parts}.values())
