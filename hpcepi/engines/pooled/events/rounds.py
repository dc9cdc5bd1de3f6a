"""Outbreaks that stop at each round of tests, for Python to say who is tested. Their scenario has that one rule."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from hpcepi.compute.compiling import kernel
from hpcepi.engines.pooled.events.detecting import is_detectable, is_true_positive, send_result
from hpcepi.engines.pooled.events.draws import exponential, occasion_key, rule_key
from hpcepi.engines.pooled.events.kernel import AWAITS_TESTS, LOG_IS_READY, QUEUE_IS_FULL, WAS_INTERRUPTED, simulate
from hpcepi.engines.pooled.events.log import NEW_OUTBREAK
from hpcepi.engines.pooled.events.parameters import KernelParameters
from hpcepi.engines.pooled.events.simulator import EventSimulator
from hpcepi.engines.pooled.events.state import EPISODE, ISOLATED_UNTIL, EventState
from hpcepi.engines.pooled.totals import PooledQueries
from hpcepi.model import draws
from hpcepi.model.draws.event_model import Slots
from hpcepi.model.draws.events import CHANCE_BITS, FALSE_POSITIVE, IS_FOUND
from hpcepi.model.draws.scenario import CompiledScenario

Outcome = TypeVar("Outcome")


@kernel
def _test(parameters: KernelParameters, state: EventState, people: np.ndarray, is_positive: np.ndarray) -> None:
    progress = state.progress[0]
    rule = parameters.policy.rules[progress.callers_rule]
    for i, person in enumerate(people):
        if is_detectable(state, rule, person):
            occasion = state.status[person, EPISODE]
            is_positive[i] = is_true_positive(state.cases[person].key, rule.stream, rule.chance, progress.round)
        else:
            occasion = FALSE_POSITIVE + progress.round
            key = rule_key(occasion_key(state, person, occasion), rule)
            is_positive[i] = exponential(key, IS_FOUND) < rule.false_positive_hazard
        if is_positive[i]:
            send_result(parameters, state, progress.callers_rule, person, occasion)


class RoundsOfTests:
    """One outbreak. Iterating runs it, and gives the time of each round."""

    def __init__(self, simulator: EventSimulator, sample: int) -> None:
        self._simulator, self._parameters, self._sample = simulator, simulator.parameters(0), sample
        self.must_be_repeated = False  # because the queue ran out of room

    def __iter__(self) -> Iterator[int]:
        simulator, batch = self._simulator, self._simulator.batch(0, np.array([self._sample]))
        simulator.start(self._parameters)
        while (reason := simulate(self._parameters, NEW_OUTBREAK, batch, simulator.state)) != LOG_IS_READY:
            if reason == AWAITS_TESTS:
                yield int(simulator.progress.now)
            elif reason != WAS_INTERRUPTED:
                simulator.make_room(reason)
            if reason == QUEUE_IS_FULL:
                self.must_be_repeated = True
                return

    @property
    def first_cases(self) -> int:
        return len(self._parameters.introductions.infected) or int(self._parameters.numbers["first_cases"][0])

    @property
    def ever_infected(self) -> int:
        return int(np.count_nonzero(self._simulator.state.status[:, EPISODE] >= 0))

    @property
    def infected(self) -> np.ndarray:
        """Whether each person is latent or infectious."""
        state = self._simulator.state
        has_recovered = state.cases["recovery"] <= self._simulator.progress.now
        return np.asarray((state.status[:, EPISODE] >= 0) & ~has_recovered)[:-1]

    @property
    def confined_until(self) -> np.ndarray:
        return self._simulator.state.status[:-1, ISOLATED_UNTIL]

    def taking_part(self) -> np.ndarray:
        (rule,) = self._parameters.policy.rules
        trait_keys = ~draws.random_bits(self._simulator.models[0].keys[:-1], self._sample)
        bits = draws.random_bits(trait_keys, rule["coverage_stream"])
        return np.asarray(bits >> 64 - CHANCE_BITS < rule["coverage"])

    def test(self, people: np.ndarray) -> np.ndarray:
        """Return those who are positive. They are isolated once the round is over."""
        is_positive = np.zeros(len(people), bool)
        _test(self._parameters, self._simulator.state, people.astype(np.uint32), is_positive)
        return np.asarray(people[is_positive])


class CallerTests:
    """The outbreaks of a scenario whose one rule is a test, with the caller choosing who is tested."""

    def __init__(self, scenario: CompiledScenario, queries: PooledQueries, slots: Slots | None, **fields: int) -> None:
        """Any `slots` take the place of the scenario's, and any `fields` the place of its rule's."""
        model = scenario.events
        assert model
        rules = model.policy.rules.copy()
        for name, value in (fields | {"caller_chooses": True}).items():
            rules[name] = value
        model = model._replace(slots=slots or model.slots, policy=model.policy._replace(rules=rules))
        self._simulator = EventSimulator(queries, [scenario._replace(events=model)])

    def follow(self, sample: int, policy: Callable[[RoundsOfTests], Outcome]) -> Outcome:
        """Return what a policy makes of one outbreak. It must iterate to the end, and may be called more than once."""
        while True:
            outbreak = RoundsOfTests(self._simulator, sample)
            outcome = policy(outbreak)
            if not outbreak.must_be_repeated:
                return outcome
