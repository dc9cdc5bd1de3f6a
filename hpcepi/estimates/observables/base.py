"""What every observable offers, and the block of totals from which it makes its means.

docs/errors.md explains their errors.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property, partial
from typing import ClassVar, NamedTuple

import numpy as np

from hpcepi.compute.totals import Totals
from hpcepi.engines.by_source.outcomes import Outcomes, Queries
from hpcepi.engines.layout import RunLayout
from hpcepi.estimates.bounds import Mask, ValueBounds, Values
from hpcepi.estimates.bounds.by_source import SourceRange
from hpcepi.estimates.errors import FEW, Mean, Moments, mean_count, moments, widen_error
from hpcepi.model.study import Study
from hpcepi.store.schema import Variables, with_errors

PAIR, SOURCE = ("source", "target"), ("source",)

Results = dict[str, Mean | np.ndarray]  # a `Mean` gives NAME, NAME_se and, if declared, NAME_low and NAME_high


@dataclass(frozen=True, eq=False)
class Block:
    """The totals of one block. A `quantity` names totals, and a `field` names what was summed, in `Outcomes`."""

    study: Study
    queries: list[Queries]  # in each scenario
    totals: Totals
    samples: int
    sources: np.ndarray  # or, if outbreaks are pooled, the block's one level

    @property
    def first_case_count(self) -> int:
        return max(len(self.queries[0].infected), 1)

    @property
    def stratum_count(self) -> int:
        return self.study.options.stratum_count

    @cached_property
    def possible(self) -> SourceRange:
        """What could happen in the scenario whose results are given."""
        return SourceRange(self.study.main, self.queries[0], self.sources)

    @cached_property
    def possible_before(self) -> SourceRange:
        """What could happen in the baseline, before anyone is removed."""
        main, baseline = self.study.networks
        return SourceRange(baseline, self.queries[1], main.places[self.sources], main.places)

    def moments(self, quantity: str) -> Moments:
        return moments(self.totals, quantity, self.samples, self.stratum_count)

    def hidden_jump(self, quantity: str) -> Values:
        """Return what a large outbreak adds to `reach`, `cover` or `curve`, from each source that had few or none."""
        reach, possible = self.moments("reach"), self.possible
        is_rare = (reach.error * self.samples) ** 2 < FEW * possible.large_outbreak_cases(reach.mean) ** 2
        if not is_rare.any():
            return 0
        most = possible.extremes.horizon if quantity == "cover" else getattr(possible.outbreaks.soonest, quantity)
        jump = np.minimum(possible.typical_outbreak[quantity], most) - self.moments(quantity).mean
        return np.where(is_rare, np.maximum(jump, 0).T, 0).T

    def time(self, quantity: str, field: str, is_zero: Mask = False) -> Mean:
        """Return a mean time, given that it comes. `is_zero` marks the entries that are known to be 0."""
        sampled, extremes = self.moments(quantity), self.possible.extremes

        def bounds(entries: np.ndarray) -> ValueBounds:
            times, is_known = sampled.mean[entries], np.broadcast_to(is_zero, sampled.mean.shape)[entries]
            may_be_certain = (times == 0) | extremes.has_a_fixed_link
            return self.possible.time_bounds(field, entries, times, may_be_certain & ~is_known).pinned(is_known, 0)

        return widen_error(sampled, self.samples, bounds, jump=extremes.jump).times(self.study.tick)

    def chance(self, quantity: str, field: str, bounds: ValueBounds | None = None) -> Mean:
        """Return the chance that a time comes. Give its `bounds` if they are known without solving."""
        sampled = self.moments(quantity)
        chance = np.broadcast_to(sampled.samples / self.samples, sampled.mean.shape).copy()
        if self.stratum_count == 1:
            error, jump = np.sqrt(chance * (1 - chance) / (self.samples - 1 or np.nan)), chance
        else:  # strata can hide the spread of an event that is not rare
            error, jump = self._misses(quantity, chance.shape).error, np.ones(())
        if not self.study.options.may_die_out:  # so the same people are always infected
            bounds = ValueBounds(chance, chance)
        sampled = sampled._replace(mean=chance, error=error, samples=self.samples)
        solving = partial(self.possible.chance_bounds, field)
        return widen_error(sampled, self.samples, bounds or solving, jump=jump, rise=chance, largest_rise=1).as_chance()

    def _misses(self, quantity: str, shape: tuple[int, ...]) -> Moments:
        """Return the moments of whether a time never came."""
        zeros = np.zeros(shape, np.uint32)
        sums, squares = (self.totals.get(f"{quantity}.{part}", zeros) for part in ("missed", "missed_squares"))
        return moments({"misses.sum": sums, "misses.squares": squares}, "misses", self.samples, self.stratum_count)

    def count(self, quantity: str, largest_rise: Values | None = None) -> Mean:
        """Return the mean of `reach` or `curve`."""
        jump = np.maximum(1 if self.stratum_count > 1 else 0, self.hidden_jump(quantity))
        bounds = self.possible.outbreaks.bounds(quantity)
        return mean_count(self.moments(quantity), self.samples, bounds, self.first_case_count, jump, largest_rise)


def with_intervals(variables: Variables) -> Variables:
    """Return each variable, followed by its standard error and the ends of its 95% interval."""
    declared = Variables()
    for name, variable in variables.items():
        declared |= with_errors({name: variable})
        for ending, end in ("low", "start"), ("high", "end"):
            declared[f"{name}_{ending}"] = variable._replace(meaning=f"{end} of a 95% interval for {name}")
    return declared


class Scope(Enum):
    """What an observable's results are made from."""

    PAIRS = auto()  # a strip of one block's sources, since they are large
    BLOCK = auto()  # one block of sources, or one level
    OVERALL = auto()  # all the blocks, less their totals by pair
    SAMPLES = auto()  # no totals: separate tasks draw the samples again


class Batch(NamedTuple):
    """Consecutive samples from some sources."""

    sources: np.ndarray
    first_sample: int
    outcomes: list[Outcomes]  # in each scenario


class Observable(ABC):
    """Something that is measured in each sample.

    It declares its variables, says what the kernel must measure, tallies samples, and turns the totals into results.
    """

    scope: ClassVar[Scope] = Scope.BLOCK
    quantity: ClassVar[str] = ""  # the name of its totals, if it has a value for each pair
    needs_times: ClassVar[bool] = False  # whether the kernel must find every person's time

    def __init__(self, study: Study, layout: RunLayout) -> None:
        self.study, self.options, self.layout = study, study.options, layout

    def is_wanted(self) -> bool:
        return True

    def asked_by(self) -> list[str]:
        """Return the flags that asked for it, for the message of an engine that cannot measure it."""
        return []

    @abstractmethod
    def variables(self) -> Variables: ...

    def coordinates(self) -> dict[str, np.ndarray]:
        return {}

    def ask(self, queries: Queries) -> Queries:
        """Return the queries, with whatever more the kernel must measure for this observable."""
        return queries

    def tally(self, batch: Batch, totals: Totals) -> None:
        """Add a batch into `totals`, in integers."""
        return

    def finalise(self, block: Block) -> Results:
        """Return the results of one block, if the scope is PAIRS or BLOCK. Undeclared results are dropped."""
        raise NotImplementedError

    def conclude(self, blocks: Sequence[Block]) -> Results:
        """Return the results that need all the blocks, if the scope is OVERALL."""
        raise NotImplementedError
