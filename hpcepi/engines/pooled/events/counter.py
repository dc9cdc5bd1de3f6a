"""One thread's work on some scenarios."""

import numpy as np

from hpcepi.compute.threads import checkpoint
from hpcepi.engines.pooled.events.counting import advance
from hpcepi.engines.pooled.events.state import EPISODE, EventState, Setting, make_state, setting_of
from hpcepi.engines.pooled.totals import OutbreakTotals, PooledQueries
from hpcepi.model.draws.scenario import CompiledScenario


class EventCounter:
    def __init__(self, queries: PooledQueries, scenarios: list[CompiledScenario]) -> None:
        self.queries, self.settings = queries, list(map(setting_of, scenarios))
        self.models, self._growth = [own.events for own in scenarios if own.events], 0
        self.longest = np.zeros(1, np.int64)
        self.state = self._fresh_state()

    def _fresh_state(self) -> EventState:
        return make_state(self.models, self.queries, self._growth)._replace(longest=self.longest)

    def has_grown(self) -> bool:
        """If the queue ran out of room, it gets more, and its outbreak must start again."""
        if not self.state.queue.pool["is_full"].item():
            return False
        self._growth += 1
        self.state = self._fresh_state()
        return True

    def setting(self, scenario: int) -> Setting:
        """As it is now: a search may have changed who is immune."""
        own = self.settings[scenario]
        return own if own.immunity.any() else own._replace(immunity=own.immunity[:0])

    def count(self, scenario: int, samples: range, totals: OutbreakTotals) -> None:
        setting, sample = self.setting(scenario), samples.start
        while sample < samples.stop:
            checkpoint()
            sample = advance(setting, self.queries, self.state, sample, samples.stop, totals)
            self.has_grown()

    def prevalence(self) -> np.ndarray:
        """At the start of each bin, in the last outbreak."""
        return np.cumsum(self.state.changes[:-1])

    def time_infected(self) -> np.ndarray:
        """Of each person in the last outbreak, if people can be infected again."""
        return np.asarray(self.state.extras["time_infected"] * (self.state.status[:, EPISODE] >= 0))[:-1]
