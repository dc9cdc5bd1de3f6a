"""One run of daily testing, tracing and quarantine (Yilmaz et al., 2020). docs/testing.md lists its choices."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcepi.analyses.daily.options import Programme
from hpcepi.network.graph import Network

SUSCEPTIBLE, INFECTED, IMMUNE = range(3)

# From a day and the people to rank, to the keys that rank those people.
Ranker = Callable[[int, np.ndarray], list[np.ndarray]]


class Day(NamedTuple):
    """All that chance decides on one day. Every policy meets the same."""

    network: Network
    tails: np.ndarray  # the arcs that would transmit
    heads: np.ndarray
    lots: np.ndarray  # each person's place in a tie


class Course(NamedTuple):
    ever_infected: np.ndarray  # at the end of each day, from day 0
    quarantined: np.ndarray  # during each day
    tests_used: int


def simulate(
    days: list[Day], first_cases: np.ndarray, has_app: np.ndarray, ranker: Ranker, budget: int, rules: Programme
) -> Course:
    size = len(has_app)
    state = np.full(size, SUSCEPTIBLE)
    caught = np.full(size, -np.inf)
    freed = np.zeros(size, np.int64)
    state[first_cases], caught[first_cases] = INFECTED, 0
    ever, held, used = [len(first_cases)], [0], 0

    def transmit(day: Day, number: int) -> None:
        free = freed <= number
        new = day.heads[
            (state[day.tails] == INFECTED) & free[day.tails] & (state[day.heads] == SUSCEPTIBLE) & free[day.heads]
        ]
        state[new], caught[new] = INFECTED, number

    def test(day: Day, number: int) -> int:
        able = has_app & (freed <= number)
        shows = (state == INFECTED) & (caught <= number - rules.detection_delay)
        if not (budget and (able & shows).any()):  # whoever is chosen, nothing is found
            return min(budget, int(able.sum()))
        ranked = has_app if rules.rank_quarantined else able
        order = np.flatnonzero(ranked)[np.lexsort([day.lots[ranked], *ranker(number, ranked)[::-1]])]
        tested = np.zeros(size, bool)
        tested[order[able[order]][:budget]] = True
        positive, edges = tested & shows, day.network.edges
        for _ in range(rules.tracing_depth):
            traced = np.zeros(size, bool)
            traced[edges[positive[edges].any(axis=1)]] = True
            positive = traced & able & ~tested & shows
            tested |= traced & able
            if not positive.any():
                break
        freed[tested & shows] = number + 1 + rules.quarantine_length
        return int(tested.sum())

    for number, day in enumerate(days, 1):
        state[freed == number] = SUSCEPTIBLE if rules.release_susceptible else IMMUNE
        held.append(int((freed > number).sum()))
        used += test(day, number) if rules.test_first else 0
        transmit(day, number)
        used += 0 if rules.test_first else test(day, number)
        ever.append(int(np.isfinite(caught).sum()))
    return Course(np.array(ever), np.array(held), used)
