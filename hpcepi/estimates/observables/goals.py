"""The time until the targets, or a share of everyone, are infected, and the chance that they are."""

import numpy as np

from hpcepi.compute.totals import Totals, add_totals
from hpcepi.engines.by_source.outcomes import Queries
from hpcepi.engines.sums import summed
from hpcepi.estimates.errors import Mean
from hpcepi.estimates.observables.base import SOURCE, Batch, Observable, Results
from hpcepi.estimates.observables.blocks import Block
from hpcepi.model.disease.seeding import Seeding
from hpcepi.store.schema import Variable, Variables, with_errors

FRACTION = ("source", "fraction")
TIMES = {
    "time_to_targets": Variable(SOURCE, "mean time until the targets are infected, given that they are"),
    "time_to_fraction": Variable(FRACTION, "mean time until this share of everyone is infected, given that it is"),
}
CHANCES = {
    "p_targets": Variable(SOURCE, "probability that the targets are infected"),
    "p_fraction": Variable(FRACTION, "probability that this share of everyone is infected"),
}


class Goals(Observable):
    def is_wanted(self) -> bool:
        return self.study.seeding.goals > 0

    def asked_by(self) -> list[str]:
        return [f"--{name}" for name in ("targets", "fractions") if getattr(self.options, name)]

    def variables(self) -> Variables:
        return with_errors(among_goals(TIMES | CHANCES, self.study.seeding))

    def ask(self, queries: Queries) -> Queries:
        asked = self.study.seeding
        needed = np.array(asked.people_needed, np.int64)
        return queries._replace(targets=asked.targets, targets_needed=asked.targets_needed, people_needed=needed)

    def tally(self, batch: Batch, totals: Totals) -> None:
        add_totals(totals, summed("goals", batch.outcomes[0].goals, self.options.stratum_count))

    def finalise(self, *blocks: Block) -> Results:
        (block,) = blocks
        times = by_goal("time_to_{}", block.time("goals", "goals"), block)
        return times | by_goal("p_{}", block.chance("goals", "goals"), block)


def among_goals(variables: Variables, asked: Seeding) -> Variables:
    """Return the variables whose goal was asked for."""
    wanted = {SOURCE: asked.targets_needed, FRACTION: len(asked.fractions)}
    return {name: variable for name, variable in variables.items() if wanted[variable.dimensions]}


def by_goal(pattern: str, mean: Mean, block: Block) -> Results:
    """Split a mean (source, goal) into the variables for the targets, which come first, and for the fractions."""
    first_fraction = int(block.queries[0].targets_needed > 0)
    return {
        pattern.format("targets"): Mean(*(values[:, 0] for values in mean)),
        pattern.format("fraction"): Mean(*(values[:, first_fraction:] for values in mean)),
    }
