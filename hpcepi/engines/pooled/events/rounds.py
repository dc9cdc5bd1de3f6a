"""Outbreaks that stop at each round of tests, for Python to say who is tested. Their scenario has that one rule."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from hpcepi.compute.compiling import kernel
from hpcepi.engines.pooled.events.chances import exponential, occasion_key, rule_key
from hpcepi.engines.pooled.events.counter import EventCounter
from hpcepi.engines.pooled.events.counting import advance
from hpcepi.engines.pooled.events.detecting import finds, send_result, shows
from hpcepi.engines.pooled.events.state import CONFINED_UNTIL, EPISODE, EventState, Setting
from hpcepi.engines.pooled.totals import PooledQueries, empty_totals
from hpcepi.model import draws
from hpcepi.model.draws.events import CHANCE_BITS, FALSE_POSITIVE, FINDS, NONE, Slots
from hpcepi.model.draws.scenario import CompiledScenario

Found = TypeVar("Found")


@kernel
def _test(setting: Setting, state: EventState, people: np.ndarray, positive: np.ndarray) -> None:
    progress = state.progress[0]
    rule = setting.policy.rules[progress.caller]
    for i, person in enumerate(people):
        if shows(state, rule, person):
            occasion = state.status[person, EPISODE]
            positive[i] = finds(state.cases[person].key, rule.stream, rule.chance, progress.round)
        else:
            occasion = FALSE_POSITIVE + progress.round
            positive[i] = exponential(rule_key(occasion_key(state, person, occasion), rule), FINDS) < rule.false_hazard
        if positive[i]:
            send_result(setting, state, progress.caller, person, occasion)


class RoundsOfTests:
    """One outbreak. Iterating runs it, and gives the time of each round."""

    def __init__(self, counter: EventCounter, keys: np.ndarray, sample: int) -> None:
        self._counter, self._keys, self._sample = counter, keys, sample
        self._setting, self._state = counter.settings[0], counter.state

    def __iter__(self) -> Iterator[int]:
        sample, queries, state = self._sample, self._counter.queries, self._state
        totals = empty_totals(queries)
        while advance(self._setting, queries, state, sample, sample + 1, totals) == sample:
            if state.queue.pool["is_full"].item():
                return
            if state.progress["caller"].item() != NONE:
                yield state.progress["now"].item()

    @property
    def first_cases(self) -> int:
        return len(self._counter.queries.infected) or self._setting.history.first_cases

    @property
    def ever_infected(self) -> int:
        return int(self._state.progress["people"].item())

    @property
    def infected(self) -> np.ndarray:
        """Whether each person is latent or infectious."""
        has_recovered = self._state.cases["recovery"] <= self._state.progress["now"]
        return np.asarray((self._state.status[:, EPISODE] >= 0) & ~has_recovered)[:-1]

    @property
    def confined_until(self) -> np.ndarray:
        return self._state.status[:-1, CONFINED_UNTIL]

    def taking_part(self) -> np.ndarray:
        (rule,) = self._setting.policy.rules
        bits = draws.random_bits(~draws.random_bits(self._keys[:-1], self._sample), rule["coverage_stream"])
        return np.asarray(bits >> 64 - CHANCE_BITS < rule["coverage"])

    def test(self, people: np.ndarray) -> np.ndarray:
        """Return those who are positive. They are confined once the round is over."""
        positive = np.zeros(len(people), bool)
        _test(self._setting, self._state, people.astype(np.uint32), positive)
        return np.asarray(people[positive])


class CallerTests:
    def __init__(self, scenario: CompiledScenario, queries: PooledQueries, slots: Slots | None, **fields: int) -> None:
        """Any `slots` take the place of the scenario's, and `fields` of its rule's."""
        model = scenario.events
        assert model
        rules = model.policy.rules.copy()
        for name, value in (fields | {"by_caller": True}).items():
            rules[name] = value
        model = model._replace(slots=slots or model.slots, policy=model.policy._replace(rules=rules))
        self._keys, self._counter = model.keys, EventCounter(queries, [scenario._replace(events=model)])

    def follow(self, sample: int, policy: Callable[[RoundsOfTests], Found]) -> Found:
        """The policy must iterate to the end. It is called again if the queue had to grow."""
        while True:
            found = policy(RoundsOfTests(self._counter, self._keys, sample))
            if not self._counter.has_grown():
                return found
