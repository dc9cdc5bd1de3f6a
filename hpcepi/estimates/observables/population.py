"""The variables of `hpcepi outbreak`, and how each comes from an arm's census."""

import math
from typing import NamedTuple

import numpy as np

from hpcepi.engines.percolation.engine import certainties, draws_periods
from hpcepi.engines.percolation.totals import INCIDENCE_BITS, SURELY, CompiledScenario, OutbreakTotals, PooledQueries
from hpcepi.estimates.batch_means import batch_mean
from hpcepi.estimates.errors import Mean, Values, moments, widen_error
from hpcepi.model.draws import entry_ticks
from hpcepi.store.schema import Variable, Variables, with_errors

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
UNSEEN_SIZE = 10  # times the largest outbreak seen
ARM = ("scenario", "level")
LEVELS = {
    "beta": Variable(("level",), "the baseline's probability of transmission in a step or a record"),
    "r0": Variable(("level",), "the baseline's R0"),
}
EXPOSURE_SCALE = {"exposure_scale": Variable(("level",), "the factor on every exposure that gives this R0")}
CURVE_INTERVAL = {"curve_interval": Variable(("level",), "the interval in which this level's new cases are counted")}
P_ONGOING = Variable(ARM, "probability that an outbreak is still going when counting stops")
ONGOING = with_errors({"p_ongoing": P_ONGOING})
OUTCOMES: Variables = {
    **with_errors(
        {
            "cases": Variable(ARM, "mean number infected, the first cases included"),
            "p_major": Variable(ARM, "probability of a major outbreak"),
            "cases_major": Variable(ARM, "mean number infected in a major outbreak"),
            "cases_change": Variable(ARM, "mean paired difference from the baseline's cases"),
            "p_major_change": Variable(ARM, "paired difference from the baseline's p_major"),
            "peak": Variable(ARM, "mean of a major outbreak's most new cases in one interval"),
            "peak_time": Variable(ARM, "mean start of the first interval in which a major outbreak has its peak"),
            "duration": Variable(ARM, "mean time of a major outbreak's last infection"),
            "cases_distribution": Variable((*ARM, "size"), "probability that this many are infected"),
            "risk": Variable((*ARM, "node"), "probability that this person is infected"),
        }
    ),
    "incidence": Variable((*ARM, "quantile", "time"), "new cases in the interval from this time, in major outbreaks"),
    "samples_done": Variable(("level",), "samples that the values rest on", "int64"),
}
BY_GROUP = with_errors(
    {
        "group_cases": Variable((*ARM, "group"), "mean number infected in this group"),
        "transmissions": Variable((*ARM, "source_group", "target_group"), "mean number infected between these groups"),
    }
)


class Finished(NamedTuple):
    """An arm, with its totals so far."""

    survey: PooledQueries
    arm: CompiledScenario
    census: OutbreakTotals
    tick: float

    @property
    def samples(self) -> int:
        return int(self.census.samples.sum())

    @property
    def outbreaks(self) -> np.ndarray:
        """Counted ones, by batch."""
        return np.asarray(self.census.samples * np.uint64(self.survey.lanes))

    @property
    def largest(self) -> int:
        """The outbreak that errors allow for, if it may have been missed."""
        return min(UNSEEN_SIZE * int(np.flatnonzero(self.census.sizes[0])[-1]) or 1, len(self.arm.immunity))

    @property
    def _is_never_major(self) -> bool:
        return self.survey.major > len(self.arm.immunity)

    @property
    def _largest_by_group(self) -> np.ndarray:
        return np.asarray(np.minimum(np.bincount(self.survey.groups), self.largest))

    def _mean(self, sums: np.ndarray, counts: np.ndarray, largest: Values, certain: np.ndarray | bool) -> Mean:
        return batch_mean(sums, counts, self.samples, largest, certain, self.survey.together)

    def means(self) -> dict[str, Mean]:
        census = self.census
        sizes_certain, times_certain = certainties(self.survey, self.arm)

        def of_all(sums: np.ndarray, largest: np.ndarray | int) -> Mean:
            return self._mean(sums, self.outbreaks, largest, sizes_certain)

        def of_major(sums: np.ndarray) -> Mean:
            usual = sums.sum() / max(census.traced_majors.sum(), 1)
            return self._mean(sums, census.traced_majors, max(usual, 1), times_certain)

        found = {
            "cases": of_all(census.cases, self.largest),
            "p_major": self._mean(census.majors, self.outbreaks, 1, sizes_certain or self._is_never_major).as_chance(),
            "cases_major": self._mean(census.major_cases, census.majors, self.largest, sizes_certain),
            "peak": of_major(census.peaks),
            "peak_time": of_major(census.peak_bins).times(self.tick / self.survey.bins_per_tick),
            "duration": of_major(census.durations).times(self.tick),
            "cases_distribution": self._chances(census.sizes, 0, sizes_certain),
            "risk": self._chances(census.risks, self._sure_cases(), sizes_certain | (self.arm.immunity == SURELY)),
        }
        if len(self.survey.has_contacts):
            certain = sizes_certain and not draws_periods(self.arm)
            found["p_ongoing"] = self._mean(census.ongoing, self.outbreaks, 1, certain).as_chance()
        if len(self.survey.groups):
            found["group_cases"] = of_all(census.group_cases, self._largest_by_group)
            found["transmissions"] = self._transmissions(times_certain)
        return found

    def changes(self, baseline: "Finished", is_same: bool) -> dict[str, Mean]:
        certain = is_same or all(certainties(self.survey, own.arm)[0] for own in (self, baseline))
        found = {}
        most_cases = max(self.largest, baseline.largest)
        for name, field, largest in ("cases_change", "cases", most_cases), ("p_major_change", "majors", 1):
            after, before = (getattr(own.census, field).astype(np.int64) for own in (self, baseline))
            is_nothing = field == "majors" and self._is_never_major
            found[name] = self._mean(after - before, self.outbreaks, largest, certain or is_nothing)
        return found

    def _sure_cases(self) -> np.ndarray:
        """Whether each person is a first case in every sample."""
        survey = self.survey
        always = np.append(
            survey.infected, survey.candidates[: survey.lanes * (survey.lanes == len(survey.candidates))]
        )
        return np.asarray(np.isin(np.arange(len(self.arm.immunity)), always) & (self.arm.immunity == 0))

    def _chances(self, totals: np.ndarray, least: np.ndarray | int, certain: np.ndarray | bool) -> Mean:
        lanes = self.survey.lanes
        found = moments({"own.sum": totals[0], "own.squares": totals[1]}, "own", self.samples, self.survey.together)
        rise = np.minimum(found.mean - least, lanes - found.mean)
        jump = float(self.survey.together > 1)  # strata can hide the spread of an event that is not rare
        wide = widen_error(found, self.samples, jump=jump, rise=rise, largest_rise=lanes, certain=certain)
        return Mean(wide.value / lanes, wide.error / lanes, wide.rare).as_chance()

    def _transmissions(self, certain: bool) -> Mean:
        """Each group's later cases in the counted outbreaks, shared out as their infectors were in the traced ones."""
        census, outbreaks = self.census, self.outbreaks.astype(float)
        later = (census.group_cases - census.group_first_cases).astype(float)[:, None]
        shares = census.transmissions.astype(float)
        traced = shares.sum(axis=1, keepdims=True)
        all_later, all_traced = later.sum(axis=0), traced.sum(axis=0)
        mix = shares.sum(axis=0) / np.maximum(all_traced, 1)
        # To first order, this is what each batch adds to the product of the two estimates.
        sums = mix * later + (shares - mix * traced) * (all_later / np.maximum(all_traced, 1))
        meet = self._groups_meet()
        found = self._mean(sums, outbreaks, self._largest_by_group, certain | ~meet)
        unknown = (all_later > 0) & (all_traced == 0) & meet
        value = np.where(unknown, np.nan, mix * all_later / outbreaks.sum())
        return Mean(value, np.where(unknown, np.nan, found.error), found.rare)

    def _groups_meet(self) -> np.ndarray:
        groups, (tails, heads) = self.survey.groups, self.arm.links.arcs()
        meet = np.zeros(self.census.transmissions.shape[1:], bool)
        meet[groups[tails], groups[heads]] = True
        return meet

    def incidence(self) -> np.ndarray:
        """(quantile, time): the least height that this share of the major outbreaks stays at or below."""
        counts, outbreaks = self.census.incidence.astype(np.int64), int(self.census.traced_majors.sum())
        if not outbreaks:
            return np.full((len(QUANTILES), len(counts)), np.nan)
        counts[:, 0] = outbreaks - counts.sum(axis=1)
        at_most = counts.cumsum(axis=1)
        entries = [(at_most < math.ceil(quantile * outbreaks)).sum(axis=1) for quantile in QUANTILES]
        return entry_ticks(np.array(entries), INCIDENCE_BITS).astype(float)
