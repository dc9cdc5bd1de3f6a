"""The outbreak from each source: when it reaches each person, how far it spreads, its goals and its mean curve."""

import math
from fractions import Fraction

import numpy as np

from hpcepi.compute.totals import Totals, add_totals
from hpcepi.engines.by_source.outcomes import EACH_COVER, Queries, spread_totals
from hpcepi.engines.sums import summed
from hpcepi.errors import InputError
from hpcepi.estimates.bounds import ValueBounds
from hpcepi.estimates.errors import FEW, Mean, moments, widen_error
from hpcepi.estimates.observables.base import PAIR, SOURCE, Batch, Block, Observable, Results, Scope
from hpcepi.model.disease.seeding import Seeding
from hpcepi.model.draws import NEVER
from hpcepi.store.schema import Variable, Variables, with_errors

MIT = {"mit": Variable(PAIR, "mean infection time, given infection; inf if never infected")}
P_INFECTED = {"p_infected": Variable(PAIR, "probability of infection")}
MICT = {"mict": Variable(SOURCE, "mean time of the last infection")}
REACH = {"reach": Variable(SOURCE, "mean number infected, the source included")}
MICT_SD = {"mict_sd": Variable(SOURCE, "standard deviation of the time of the last infection, between outbreaks")}
FRACTION = ("source", "fraction")
TIMES = {
    "time_to_targets": Variable(SOURCE, "mean time until the targets are infected, given that they are"),
    "time_to_fraction": Variable(FRACTION, "mean time until this share of everyone is infected, given that it is"),
}
CHANCES = {
    "p_targets": Variable(SOURCE, "probability that the targets are infected"),
    "p_fraction": Variable(FRACTION, "probability that this share of everyone is infected"),
}
MOST_STEPS = 1000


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

    def finalise(self, block: Block) -> Results:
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


class Spread(Observable):
    """How many people an outbreak reaches, and when it reaches the last."""

    def variables(self) -> Variables:
        return with_errors(MICT) | MICT_SD | (with_errors(REACH) if self.options.may_die_out else REACH)

    def coordinates(self) -> dict[str, np.ndarray]:
        return self.study.seeding.coordinates(with_targets=False)

    def tally(self, batch: Batch, totals: Totals) -> None:
        options = self.options
        add_totals(
            totals, spread_totals(batch.outcomes[0], batch.first_sample, options.may_die_out, options.stratum_count)
        )

    def finalise(self, block: Block) -> Results:
        single_outbreaks = moments(block.totals, EACH_COVER if self.options.stratify else "cover", block.samples)
        deviation = single_outbreaks.deviation * self.study.tick
        return {"mict": mean_cover(block), "mict_sd": deviation, "reach": mean_reach(block)}


def mean_reach(block: Block) -> Mean:
    if block.study.options.may_die_out:
        return block.count("reach")
    reach = block.moments("reach")  # which is the same in every sample
    return widen_error(reach, block.samples, ValueBounds(reach.mean, reach.mean))


def mean_cover(block: Block) -> Mean:
    """Return the mean time of the last infection."""
    first_cases = block.first_case_count
    if not block.study.options.may_die_out:
        return block.time("cover", "cover", is_zero=block.moments("reach").mean == first_cases)
    cover, extremes, outbreaks = block.moments("cover"), block.possible.extremes, block.possible.outbreaks
    reach = outbreaks.bounds("reach")
    dying_out = np.where(reach.is_certain, 0, cover.mean / first_cases)
    duration = widen_error(
        cover,
        block.samples,
        outbreaks.bounds("cover"),
        jump=np.maximum(np.maximum(dying_out, extremes.jump), block.hidden_jump("cover")),
        rise=cover.mean,
        largest_rise=np.minimum((reach.most - first_cases) * extremes.generation, extremes.horizon),
    )
    return duration.times(block.study.tick)


class Goals(Observable):
    """The time until the targets, or a share of everyone, are infected, and the chance that they are."""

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

    def finalise(self, block: Block) -> Results:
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


class Curve(Observable):
    def is_wanted(self) -> bool:
        return self.options.curve is not None

    def asked_by(self) -> list[str]:
        return ["--curve"]

    def variables(self) -> Variables:
        return with_errors({"curve": Variable(("source", "time"), "mean number infected by this time")})

    def coordinates(self) -> dict[str, np.ndarray]:
        queries = self.ask(Queries())
        return {"time": np.arange(queries.curve_points) * (queries.curve_step * self.study.tick)}

    def ask(self, queries: Queries) -> Queries:
        ticks = math.floor(Fraction(repr(self.options.curve)) / Fraction(self.study.tick) + Fraction(1, 10**6))
        step = max(1, -(-ticks // MOST_STEPS))
        if ticks >= NEVER:
            raise InputError(
                f"--curve passes {(NEVER - 1) * self.study.tick:.3g}, the longest time there is. Shorten it."
            )
        return queries._replace(curve_step=step, curve_points=ticks // step + 1)

    def tally(self, batch: Batch, totals: Totals) -> None:
        add_totals(totals, summed("curve", batch.outcomes[0].curve, self.options.stratum_count))

    def finalise(self, block: Block) -> Results:
        (least, most), curve = block.possible.outbreaks.bounds("curve"), block.moments("curve")
        # Where the curve's end rests on many outbreaks, an earlier point can only have missed a case or two.
        seldom_rises = (curve.mean - least)[:, -1] ** 2 <= FEW * curve.error[:, -1] ** 2
        return {"curve": block.count("curve", np.where(seldom_rises[:, None], most - least, 1))}
