"""When each person is infected, from each source."""

import numpy as np

from hpcepi.engines.by_source.outcomes import Queries
from hpcepi.estimates.bounds import ValueBounds
from hpcepi.estimates.observables.base import PAIR, Observable, Results, Scope
from hpcepi.estimates.observables.blocks import Block
from hpcepi.store.schema import Variable, Variables, with_errors

MIT = {"mit": Variable(PAIR, "mean infection time, given infection; inf if never infected")}
P_INFECTED = {"p_infected": Variable(PAIR, "probability of infection")}


class Pairs(Observable):
    """The time and the chance of infection for each pair. The kernel tallies them, in a layout that suits it."""

    scope, quantity = Scope.PAIRS, "time"

    def is_wanted(self) -> bool:
        return self.options.matrix

    def variables(self) -> Variables:
        return with_errors(MIT | P_INFECTED if self.options.may_die_out else MIT)

    def coordinates(self) -> dict[str, np.ndarray]:
        return self.study.seeding.coordinates(with_targets=True)

    def ask(self, queries: Queries) -> Queries:
        return queries._replace(matrix=True)

    def finalise(self, *blocks: Block) -> Results:
        (block,) = blocks
        starts = first_cases(block)
        results: Results = {"mit": block.time(self.quantity, "times", is_zero=starts)}
        if self.options.may_die_out:
            bounds = ValueBounds(starts, True) if block.possible.extremes.is_everyone_in_doubt else None
            results["p_infected"] = block.chance(self.quantity, "times", bounds)
        return results


def first_cases(block: Block) -> np.ndarray:
    """Return whether each person starts each source's outbreak."""
    starts = np.zeros((len(block.sources), len(block.study.network)), bool)
    starts[np.arange(len(starts)), block.sources] = starts[:, block.queries[0].infected] = True
    return starts
