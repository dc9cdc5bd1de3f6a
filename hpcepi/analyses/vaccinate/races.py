"""Choosing by sampling the model itself, which any model allows."""

import itertools
import math

import numpy as np

from hpcepi.analyses.vaccinate.exchanges import Exchanges
from hpcepi.analyses.vaccinate.problem import ChoiceScorer, Problem
from hpcepi.model import draws

FEWEST_SAMPLES, MOST_SAMPLES = 8, 8192  # in a heat
SCREENED = 16  # people who race for a dose, or to give one up
MOVES = (1, -2, 2, -3, 3, -1)  # doses that are given and then taken back, or if negative the reverse
RACE_SAMPLES = 2000  # of all the runners of a race; more are better spent on more turns
MOST_TURNS = 8
RISK_STEPS = 10


class Races:
    """One thread's races. Each heat has new samples, which all its runners share, and halves the field."""

    def __init__(self, problem: Problem, first_sample: int) -> None:
        self.problem, self.scorer, self._next_sample = problem, ChoiceScorer(problem), first_sample

    def _samples(self, work: float) -> range:
        count = int(np.clip(work / self.problem.sample_work, FEWEST_SAMPLES, MOST_SAMPLES))
        self._next_sample += count
        return range(self._next_sample - count, self._next_sample)

    def winner(self, choices: list[np.ndarray], work: float) -> np.ndarray:
        """Return the choice that leaves the fewest cases, as far as this much work can tell."""
        field, heats = dict.fromkeys(range(len(choices)), 0), (len(choices) - 1).bit_length()
        for _ in range(heats):
            samples = self._samples(work / heats / len(field))
            field = {i: cases + self.scorer.cases(choices[i], samples) for i, cases in field.items()}
            field = {i: field[i] for i in sorted(field, key=field.__getitem__)[: math.ceil(len(field) / 2)]}
        return choices[next(iter(field))]

    def best_of_all(self, doses: int, work: float) -> np.ndarray:
        return self.winner(list(map(np.array, itertools.combinations(self.problem.eligible, doses))), work)

    def most_dangerous(self, chosen: np.ndarray, count: int, work: float) -> np.ndarray:
        """Return the unchosen people with the highest product of their risk and the exposure that they pass on."""
        problem = self.problem
        risks = self.scorer.totals(chosen, self._samples(work)).risks[0]
        exposed = problem.exposures * ~np.isin(problem.contacts, chosen).any(axis=1)
        onward = np.bincount(problem.contacts.ravel(), np.repeat(exposed, 2), problem.people)
        return _top_ranked(risks * onward, np.setdiff1d(problem.eligible, chosen), count)

    def by_danger(self, doses: int, work: float) -> np.ndarray:
        chosen = self.problem.eligible[:0]
        for left in range(min(RISK_STEPS, doses), 0, -1):
            chosen = np.union1d(chosen, self.most_dangerous(chosen, (doses - len(chosen)) // left, work / RISK_STEPS))
        return chosen

    def swapped(self, chosen: np.ndarray, screen: Exchanges, work: float) -> np.ndarray:
        """Return the choice after moving a few doses at a time. `screen`, on a stand-in, picks most of the runners.

        Where races are cheap there is work left for more turns. Those start each move at random, to leave a dead end.
        """
        races = sum(2 * abs(move) + 1 for move in MOVES)
        turns = int(np.clip(work / races / (RACE_SAMPLES * self.problem.sample_work), 1, MOST_TURNS))
        each = work / races / turns
        for turn, move in itertools.product(range(turns), MOVES):
            among = np.setdiff1d(self.problem.eligible, chosen) if move > 0 else chosen
            there, back = (self._with_one_more, self._with_one_fewer)[:: np.sign(move)]
            count = min(2 * move if turn and move > 0 else abs(move), len(among))
            trial, steps = chosen, [there] * count + [back] * count
            if turn:
                dice = draws.random_bits(self.problem.queries.immunity_keys[among], self._next_sample)
                trial, steps = np.setxor1d(chosen, among[np.argsort(dice)[:count]]), [back] * count
            for step in steps:
                trial = step(trial, screen, each)
            chosen = chosen if np.array_equal(trial, chosen) else self.winner([chosen, trial], 2 * each)
        return chosen

    def _with_one_more(self, chosen: np.ndarray, screen: Exchanges, work: float) -> np.ndarray:
        others = np.setdiff1d(self.problem.eligible, chosen)
        if len(others) > 2 * SCREENED:
            promising = _top_ranked(screen.savings(screen.marked(chosen)), others, 3 * SCREENED // 4)
            others = np.union1d(promising, self.most_dangerous(chosen, SCREENED // 2, work / 16))
        return self.winner([np.union1d(chosen, [person]) for person in others], work)

    def _with_one_fewer(self, chosen: np.ndarray, screen: Exchanges, work: float) -> np.ndarray:
        screen.cases(screen.marked(chosen))
        spare = chosen[np.argsort(screen.harms(chosen), kind="stable")[:SCREENED]]
        return self.winner([chosen[chosen != person] for person in spare], work)


def _top_ranked(scores: np.ndarray, among: np.ndarray, count: int) -> np.ndarray:
    return among[np.argsort(-scores[among], kind="stable")[:count]]
