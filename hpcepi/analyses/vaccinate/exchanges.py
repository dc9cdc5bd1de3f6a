"""Improving a choice by exchanging doses. `Races` samples the model itself, which any model allows.

`Exchanges` needs outbreaks that are components, so that one search a sample gives what every dose would save.
Greedy choice alone can lose to a centrality, since a group can be cut off by several doses of which none saves much by
itself. So a round gives too many doses and takes back the least missed, or the reverse, and is kept if it does better.
"""

import itertools
import math

import numpy as np

from hpcepi.analyses.vaccinate.problem import ChoiceScorer, Problem
from hpcepi.compute.threads import checkpoint
from hpcepi.engines.pooled.percolation import dose_benefit
from hpcepi.engines.pooled.percolation.counting import make_sample
from hpcepi.engines.pooled.percolation.open_arcs import make_open_arcs, static_scenario
from hpcepi.engines.pooled.totals import immune_people
from hpcepi.model import draws

FIRST_STEPS = 40  # in which doses are given from none
ROUND_STEPS = 3
PATIENCE = 40  # rounds without gain
TAKEN_AT_ONCE = 64  # one in so many doses
NOISE = 0.3  # the most by which a saving is marked down, so that rounds differ
FEWEST_SAMPLES, MOST_SAMPLES = 8, 8192  # in a heat
SCREENED = 16  # people who race for a dose, or to give one up
MOVES = (1, -2, 2, -3, 3, -1)  # doses that are given and then taken back, or if negative the reverse
RACE_SAMPLES = 2000  # of all the runners of a race; more are better spent on more turns
MOST_TURNS = 8
RISK_STEPS = 10


def draw_worlds(problem: Problem, samples: range) -> dose_benefit.Worlds:
    """Return the contacts that transmit in each of these samples. The problem's scenario must be mutual."""
    scenario, queries, people = static_scenario(problem.scenario), problem.queries, problem.people
    sample, graph = make_sample(queries), make_open_arcs(people, 2 * len(scenario.heads))
    all_dosed = problem.with_doses(np.arange(people))
    starts, takes = np.empty((len(samples), people + 1), np.int64), np.empty((len(samples), people), np.uint8)
    heads, stored = [], 0
    for world, number in enumerate(samples):
        count = dose_benefit.draw_world(scenario, queries, number, sample, graph)
        starts[world], takes[world] = graph.starts[:-1], immune_people(queries, all_dosed, number) > sample.immune
        starts[world] += stored
        heads.append(graph.arcs[:count, 0].copy())
        stored += count
    sources = queries.infected if len(queries.infected) else np.sort(queries.candidates)
    tallies = queries.groups.copy() if len(queries.groups) else np.ones(people, np.int64)
    tallies[sources] += 2**32
    most_sources = 1 if len(queries.infected) else people
    return dose_benefit.Worlds(starts, np.concatenate(heads), takes, tallies, sources, most_sources)


class Exchanges:
    """One thread's search. It holds a choice as a byte for each person, and counts its `work`."""

    def __init__(self, problem: Problem, samples: range) -> None:
        self.eligible, self.worlds, self.work = problem.eligible, draw_worlds(problem, samples), 0
        self.pass_work = self.worlds.takes.size + len(self.worlds.heads)
        self._search = dose_benefit.make_search(problem.people)
        self._forests = dose_benefit.make_forests(len(samples), problem.people)
        self._contacts = np.diff(self.worlds.starts).sum(axis=0) + len(samples)
        self._keys = draws.mix(problem.queries.immunity_keys ^ np.uint64(samples.start))

    def marked(self, people: np.ndarray) -> np.ndarray:
        """Return the choice of these people, as a byte for each person."""
        chosen = np.zeros(len(self._keys), np.uint8)
        chosen[people] = 1
        return chosen

    def savings(self, chosen: np.ndarray) -> np.ndarray:
        """Return the cases that one more dose would save in all the samples, for each person who might get it."""
        checkpoint()
        savings = np.zeros(len(chosen), np.int64)
        dose_benefit.find_savings(self.worlds, chosen, self._search, savings)
        self.work += 2 * self.pass_work
        return savings

    def cases(self, chosen: np.ndarray) -> int:
        """Return the cases in all the samples under this choice, which later calls of `harms` then refer to."""
        self.work += self.pass_work
        return int(dose_benefit.plant(self.worlds, chosen, self._forests, self._search.visited))

    def harms(self, people: np.ndarray, withdraw: bool = False) -> np.ndarray:
        """Return the cases that taking back each of these people's doses would add. `withdraw` also takes them."""
        harms = np.zeros(len(people), np.int64)
        dose_benefit.find_harms(self.worlds, people, withdraw, self._forests, harms)
        self.work += int(self._contacts[people].sum())
        return harms

    def improved(self, start: np.ndarray, doses: int, work: float, largest_move: int) -> np.ndarray:
        """Return the best people that this much work finds, from a `start` that may have any number of people."""
        best = self.marked(start)
        self._give(best, doses - len(start), FIRST_STEPS, 0)
        fewest, turn, last_gain = self._take_back(best, max(len(start) - doses, 0), 0), 0, 0
        while self.work < work and turn < last_gain + PATIENCE:
            turn += 1
            trial, move = best.copy(), 1 + int(self._uniform(turn)[0] ** 2 * largest_move)
            if turn % 3:
                move = min(move, len(self.eligible) - doses)
                self._give(trial, move, ROUND_STEPS, turn)
                cases = self._take_back(trial, move, 0)
            else:
                self._take_back(trial, min(move, doses), turn)
                self._give(trial, min(move, doses), 2 * ROUND_STEPS, turn)
                cases = self.cases(trial)
            if cases < fewest:
                best, fewest, last_gain = trial, cases, turn
        return np.flatnonzero(best)

    def _uniform(self, turn: int) -> np.ndarray:
        return np.asarray((draws.random_bits(self._keys, turn) >> 11) * 2.0**-53)

    def _give(self, chosen: np.ndarray, doses: int, steps: int, turn: int) -> None:
        """Give more doses, in some steps, to those who save the most. After turn 0, the savings have noise."""
        noise = NOISE if turn else 0
        for left in range(min(steps, doses), 0, -1):
            others = self.eligible[chosen[self.eligible] == 0]
            scores = self.savings(chosen)[others] * (1 - noise * self._uniform(turn)[others])
            given = others[np.argsort(-scores, kind="stable")[: doses // left]]
            chosen[given], doses = 1, doses - len(given)

    def _take_back(self, chosen: np.ndarray, doses: int, turn: int) -> int:
        """Take back the doses that are missed least, and return the cases afterwards."""
        cases = self.cases(chosen)
        while doses:
            checkpoint()
            people = np.flatnonzero(chosen)
            scores = self.harms(people) * (self._uniform(turn)[people] if turn else 1)
            taken = people[np.argsort(scores, kind="stable")[: min(1 + len(people) // TAKEN_AT_ONCE, doses)]]
            cases += int(self.harms(taken, withdraw=True).sum())
            chosen[taken], doses = 0, doses - len(taken)
        return cases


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
        exposed = problem.tables.exposures * ~np.isin(problem.contacts, chosen).any(axis=1)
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
