"""A block's totals, and the kinds of mean that observables make of them. docs/errors.md explains the errors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcepi.compute.totals import Totals
from hpcepi.engines.by_source.outcomes import Outcomes, Queries
from hpcepi.estimates.certainty import Limits
from hpcepi.estimates.errors import FEW, LARGE_OUTBREAK, Mean, Moments, Values, moments, widen_error
from hpcepi.estimates.timed_certainty import limits_of
from hpcepi.model.draws import NEVER
from hpcepi.model.study import Study


@dataclass(frozen=True, eq=False)
class Block:
    """A `quantity` names totals, and a `field` names what they are the totals of, in `Outcomes`."""

    study: Study
    queries: list[Queries]  # in each scenario
    totals: Totals
    samples: int
    sources: np.ndarray  # or, if outbreaks are pooled, the block's one level

    @property
    def limits(self) -> Limits:
        return limits_of(self.study.main)

    @property
    def seeds(self) -> int:
        """How many people each outbreak starts from."""
        return max(len(self.queries[0].infected), 1)

    @property
    def stratum_count(self) -> int:
        return self.study.options.stratum_count

    @cached_property
    def bounds(self) -> tuple[Outcomes, Outcomes]:
        """The soonest outbreak from each source, and the latest."""
        return self.limits.outcomes(self.sources, self.queries[0])

    @cached_property
    def _typical_outbreak(self) -> dict[str, np.ndarray]:
        return self.limits.typical_outbreak(self.queries[0])

    def hidden_jump(self, quantity: str) -> Values:
        """What a large outbreak adds to `reach`, `cover` or `curve`, from each source that had few or none.

        Its size is that of outbreaks from anyone, since a source's many small ones say nothing of it.
        """
        reach, soonest = self.moments("reach"), self.bounds[0]
        if soonest.reach.max(initial=0) < LARGE_OUTBREAK:
            return 0
        more_cases = np.minimum(self._typical_outbreak["reach"], soonest.reach) - reach.mean
        is_rare = (more_cases >= LARGE_OUTBREAK) & ((reach.error * self.samples) ** 2 < FEW * more_cases**2)
        most = self.limits.horizon if quantity == "cover" else getattr(soonest, quantity)
        jump = np.minimum(self._typical_outbreak[quantity], most) - self.moments(quantity).mean
        return np.asarray((np.maximum(jump, 0).T * is_rare).T)

    def moments(self, quantity: str) -> Moments:
        return moments(self.totals, quantity, self.samples, self.stratum_count)

    def time(self, quantity: str, field: str, settled: np.ndarray | bool = False) -> Mean:
        """A time, given that it comes. Those that are `settled` are known to be certain."""
        found, extremes = self.moments(quantity), self.limits

        def certain(steady: np.ndarray) -> np.ndarray:
            asked = steady & ~np.asarray(settled)
            if not extremes.any_constant:
                asked[asked] = found.mean[asked] == 0
            return np.asarray(extremes.fixed(field, self.sources, self.queries[0], asked) | settled)

        return widen_error(found, self.samples, jump=extremes.jump, certain=certain).times(self.study.tick)

    def chance(self, quantity: str, field: str, only_certain: np.ndarray | None = None) -> Mean:
        """The chance that a time comes. `only_certain` says which are certain, if that is known."""
        found = self.moments(quantity)
        chance = np.broadcast_to(found.samples / self.samples, found.mean.shape).copy()
        error = np.sqrt(chance * (1 - chance) / (self.samples - 1 or np.nan))

        def certain(_: np.ndarray) -> np.ndarray:
            if only_certain is not None:
                return only_certain
            bounds = self.limits.outcomes(self.sources, self.queries[0], times=field == "times")
            soon, late = (getattr(outcomes, field) for outcomes in bounds)
            return np.asarray((soon == NEVER) | (late < NEVER))

        if self.stratum_count > 1:
            error = self._missed(quantity, chance.shape).error

        found = found._replace(mean=chance, error=error, samples=self.samples)
        jump = chance if self.stratum_count == 1 else 1.0  # strata can hide the spread of an event that is not rare
        known = certain if self.study.options.may_die_out else True
        return widen_error(found, self.samples, jump=jump, rise=chance, largest_rise=1, certain=known).as_chance()

    def _missed(self, quantity: str, shape: tuple[int, ...]) -> Moments:
        zeros = np.zeros(shape, np.uint32)
        sums, squares = (self.totals.get(f"{quantity}.{part}", zeros) for part in ("missed", "missed_squares"))
        return moments({"own.sum": sums, "own.squares": squares}, "own", self.samples, self.stratum_count)

    def count(self, quantity: str, largest_rise: Values | None = None) -> Mean:
        """A number of people. An outbreak's share of it may be lost at a stroke, if it dies out."""
        found = self.moments(quantity)
        most, least = (getattr(outcomes, quantity).astype(float) for outcomes in self.bounds)
        rise = found.mean - least
        largest = most - least if largest_rise is None else largest_rise
        jump = np.maximum(np.maximum(rise / self.seeds, self.stratum_count > 1), self.hidden_jump(quantity))
        return widen_error(found, self.samples, jump=jump, rise=rise, largest_rise=largest, certain=most == least)
