"""Means over outbreaks that are pooled over their index cases, from the totals of one scenario."""

import math
from typing import NamedTuple

import numpy as np

from hpcepi.engines.choose import pooled_engine
from hpcepi.engines.layout import RunLayout
from hpcepi.engines.pooled.totals import (
    INCIDENCE_BITS,
    OutbreakTotals,
    PooledQueries,
    headline_cases,
    with_groups_joined,
)
from hpcepi.estimates.bounds import Mask, ValueBounds, Values
from hpcepi.estimates.bounds.pooled import FixedDraws, count_bounds, fixed_draws
from hpcepi.estimates.errors import LARGE_OUTBREAK, Mean, batch_mean, moments, widen_error
from hpcepi.estimates.observables.base import Block
from hpcepi.estimates.unseen import UnseenOutbreak, sample_variance, unseen_outbreak
from hpcepi.model.draws import entry_ticks
from hpcepi.model.draws.scenario import CompiledScenario
from hpcepi.model.rules.policy import isolated_without_end

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
UNSEEN_SIZE = 10  # times the largest outbreak seen


class ScenarioTotals(NamedTuple):
    """A scenario at one level, with its totals so far. A `field` is one of `OutbreakTotals`."""

    queries: PooledQueries
    scenario: CompiledScenario
    totals: OutbreakTotals
    tick: float
    people: int  # whose cases count
    fixed: FixedDraws
    unseen: UnseenOutbreak | None  # if a large one may have been missed
    targeted: "ScenarioTotals | None" = None  # with only the targets' cases, if there are any

    @property
    def samples(self) -> int:
        return int(self.totals.samples.sum())

    @property
    def outbreaks(self) -> np.ndarray:
        """The number of counted outbreaks in each batch."""
        return np.asarray(self.totals.samples * np.uint64(self.queries.lanes))

    @property
    def largest(self) -> int:
        """The size of the largest outbreak that errors allow for."""
        largest = min(UNSEEN_SIZE * int(np.flatnonzero(self.totals.sizes[0])[-1]) or 1, self.people)
        return max(largest, math.ceil(self._most(self.totals.cases))) if self.queries.reinfects else largest

    @property
    def hidden_jump(self) -> float:
        """The cases that a rare large outbreak adds to a sample, whether a few were seen or none was.

        The variance over the mean is about the size of those that were seen, and falls to 0 as they become the rule.
        """
        mean = self.totals.cases.sum() / self.outbreaks.sum()
        seen = sample_variance(self.totals, self.queries.lanes) / mean if mean else 0
        seen = seen if seen >= LARGE_OUTBREAK else 0
        if not self.unseen:
            return seen
        counts_everyone = self.people == len(self.scenario.immunity)
        return max(seen, self.unseen.cases if counts_everyone else self.unseen.target_cases)

    def _unseen_cases(self, field: str) -> Values:
        return self.unseen.shared_out(field) if self.unseen else 0

    def _most(self, sums: np.ndarray) -> Values:
        """Return the largest mean of any batch."""
        return np.asarray((sums.T / np.maximum(self.outbreaks, 1)).max(axis=-1))

    @property
    def _largest_by_group(self) -> np.ndarray:
        return np.asarray(np.minimum(np.bincount(self.queries.groups), self.largest))

    def _bounds(self, field: str, is_fixed: bool, sampled: Values) -> ValueBounds:
        """Return the bounds of a field, which are the `sampled` value if the draws that decide it are fixed."""
        return count_bounds(field, self.queries, self.scenario).pinned(is_fixed, sampled)

    def _batch_mean(
        self, sums: np.ndarray, counts: np.ndarray, largest: Values, bounds: ValueBounds, jump: Values
    ) -> Mean:
        return batch_mean(sums, counts, self.samples, largest, bounds, self.queries.stratum_count, jump)

    def _mean(
        self, field: str, is_fixed: bool, largest: Values, hidden_jump: Values = 0, counts: np.ndarray | None = None
    ) -> Mean:
        """Return the mean of a field over the counted outbreaks, or over as many in each batch as `counts` says."""
        sums, counts = getattr(self.totals, field), self.outbreaks if counts is None else counts
        bounds = self._bounds(field, is_fixed, sums.sum(axis=0) / max(counts.sum(), 1))
        return self._batch_mean(sums, counts, largest, bounds, hidden_jump)

    def sizes(self) -> dict[str, Mean]:
        """Return the mean cases and, if counting may stop early, the chance that an outbreak is still going."""
        means = {"cases": self._mean("cases", self.fixed.cases, self.largest, self.hidden_jump)}
        if len(self.queries.has_contacts):
            means["p_ongoing"] = self._mean("ongoing", self.fixed.ongoing, 1).as_chance()
        return means

    def means(self) -> dict[str, Mean]:
        """Return the means that every engine gives."""
        totals, fixed = self.totals, self.fixed

        def of_major(field: str) -> Mean:
            usual = getattr(totals, field).sum() / max(totals.traced_majors.sum(), 1)
            return self._mean(field, fixed.times, max(usual, 1), counts=totals.traced_majors)

        means = self.sizes() | {
            "p_major": self._mean("majors", fixed.cases, 1).as_chance(),
            "cases_major": self._mean("major_cases", fixed.cases, self.largest, counts=totals.majors),
            "peak": of_major("peaks"),
            "peak_time": of_major("peak_bins").times(self.tick / self.queries.bins_per_tick),
            "duration": of_major("durations").times(self.tick),
            "cases_distribution": self._chances("sizes"),
            "risk": self._chances("risks"),
        }
        if len(self.queries.groups):
            largest, later = self._largest_by_group, totals.group_cases - totals.group_first_cases
            means["group_cases"] = self._mean("group_cases", fixed.cases, largest, self._unseen_cases("group_cases"))
            means["transmissions"] = self._shared_out(later[:, None], "transmissions", largest, self._groups_meet())
        return means

    def costs(self) -> dict[str, Mean]:
        """Return the means of detections, tests and time in isolation, which only the engine of events gives."""
        model, totals, fixed = self.scenario.events, self.totals, self.fixed
        assert model
        unit = model.timing.isolation_unit / model.timing.subticks_per_tick * self.tick

        def mean(field: str, is_fixed: bool, least_jump: float = 1) -> Mean:
            sums = getattr(totals, field)
            usual = sums.sum(axis=0) / self.outbreaks.sum()
            unseen = self.unseen.added_cost(field, usual, self.queries.lanes) if self.unseen else 0
            return self._mean(field, is_fixed, np.maximum(self._most(sums), least_jump), unseen)

        def time_isolated(field: str, is_endless: Mask) -> Mean:
            """If an isolation can be endless, then so is the mean, however rare that is."""
            counted = mean(field, fixed.cases, model.timing.day / model.timing.isolation_unit).times(unit)
            value, error = np.where(is_endless, np.inf, counted.value), np.where(is_endless, 0, counted.error)
            return Mean(value, error, np.where(is_endless, False, counted.rare))

        is_endless = isolated_without_end(model) & totals.detected.any()  # for each person
        means = {
            "detected": mean("detected", fixed.cases),
            "tests_used": mean("tests", fixed.tests),
            "time_confined": time_isolated("confined", is_endless.any()),
        }
        if len(self.queries.groups):
            has_endless = np.bincount(self.queries.groups, is_endless) > 0
            means["group_tests_used"] = mean("group_tests", fixed.tests)
            means["group_time_confined"] = time_isolated("group_confined", has_endless)
        return means

    def changes(self, baseline: "ScenarioTotals") -> dict[str, Mean]:
        """Return the paired changes from another scenario, in the cases and in the chance of a major outbreak."""
        is_same = self.scenario.is_same(baseline.scenario)

        def sums_and_bounds(scenario: ScenarioTotals, field: str) -> tuple[np.ndarray, ValueBounds]:
            sums = getattr(scenario.totals, field).astype(np.int64)
            return sums, scenario._bounds(field, scenario.fixed.cases, sums.sum() / self.outbreaks.sum())

        def change(field: str, largest: float, hidden_jump: float) -> Mean:
            after, after_bounds = sums_and_bounds(self, field)
            before, before_bounds = sums_and_bounds(baseline, field)
            bounds = after_bounds.minus(before_bounds).pinned(is_same, 0)
            return self._batch_mean(after - before, self.outbreaks, largest, bounds, hidden_jump)

        largest, hidden_jump = max(self.largest, baseline.largest), max(self.hidden_jump, baseline.hidden_jump)
        return {"cases_change": change("cases", largest, hidden_jump), "p_major_change": change("majors", 1, 0)}

    def _chances(self, field: str) -> Mean:
        """Return the chances in `risks` or `sizes`, which count a sample's outbreaks that had some outcome."""
        rows, lanes, stratum_count = getattr(self.totals, field), self.queries.lanes, self.queries.stratum_count
        sums, squares = rows[[0, 0]] if self.queries.by_events and lanes == 1 else rows  # 0 and 1 are their own squares
        counts = moments({f"{field}.sum": sums, f"{field}.squares": squares}, field, self.samples, stratum_count)
        bounds = self._bounds(field, self.fixed.cases, counts.mean)
        rise = np.minimum(counts.mean - bounds.least, lanes - counts.mean)
        jump = 1 if stratum_count > 1 else 0  # strata can hide the spread of an event that is not rare
        mean = widen_error(counts, self.samples, bounds, jump=jump, rise=rise, largest_rise=lanes)
        return Mean(mean.value / lanes, mean.error / lanes, mean.rare).as_chance()

    def _groups_meet(self) -> np.ndarray:
        """Return whether anyone in each group can infect anyone in each."""
        groups, (tails, heads) = self.queries.groups, self.scenario.links.arcs()
        meet = np.zeros(self.totals.transmissions.shape[1:], bool)
        meet[groups[tails], groups[heads]] = True
        return meet

    def layer_cases(self, is_open: np.ndarray) -> Mean:
        """Return the mean cases infected in each layer, given whether each can transmit at all."""
        later = (self.totals.group_cases - self.totals.group_first_cases).sum(axis=1, keepdims=True)
        return self._shared_out(later, "layer_cases", self.largest, is_open)

    def _shared_out(self, later: np.ndarray, field: str, largest: Values, is_possible: np.ndarray) -> Mean:
        """Return the `later` cases of the counted outbreaks, shared out as they were in the traced outbreaks.

        They are shared along the second axis of `field`. Both are by batch, and leave out the first cases.
        """
        outbreaks, later = self.outbreaks.astype(float), later.astype(float)
        shares = getattr(self.totals, field).astype(float)
        traced = shares.sum(axis=1, keepdims=True)
        all_later, all_traced = later.sum(axis=0), traced.sum(axis=0)
        mix = shares.sum(axis=0) / np.maximum(all_traced, 1)
        value = mix * all_later / outbreaks.sum()
        # To first order, this is what each batch adds to the product of the two estimates.
        sums = mix * later + (shares - mix * traced) * (all_later / np.maximum(all_traced, 1))
        bounds = ValueBounds().pinned(~is_possible, 0).pinned(self.fixed.infectors, value)
        mean = self._batch_mean(sums, outbreaks, largest, bounds, self._unseen_cases(field))
        is_unknown = (all_later > 0) & (all_traced == 0) & is_possible
        return Mean(np.where(is_unknown, np.nan, value), np.where(is_unknown, np.nan, mean.error), mean.rare)

    def mean_curve(self) -> np.ndarray:
        """Return the mean number of new cases in each interval of a major outbreak."""
        heights = entry_ticks(np.arange(self.totals.incidence.shape[1]), INCIDENCE_BITS)
        return np.asarray((self.totals.incidence * heights).sum(axis=1) / (self.totals.traced_majors.sum() or np.nan))

    def curves(self, heights: np.ndarray) -> np.ndarray:
        """Return, by quantile and time, the least height that this share of the major outbreaks stays at or below."""
        counts, outbreaks = heights.astype(np.int64), int(self.totals.traced_majors.sum())
        if not outbreaks:
            return np.full((len(QUANTILES), len(counts)), np.nan)
        counts[:, 0] = outbreaks - counts.sum(axis=1)
        at_most = counts.cumsum(axis=1)
        entries = [(at_most < math.ceil(quantile * outbreaks)).sum(axis=1) for quantile in QUANTILES]
        return entry_ticks(np.array(entries), INCIDENCE_BITS).astype(float)


def scenario_totals(block: Block, layout: RunLayout) -> list[ScenarioTotals]:
    study, level, scenarios = block.study, block.sources.item(), []
    queries = pooled_engine(study, layout).queries(level)
    for number, scenario in enumerate(study.at_level(level)):
        totals = OutbreakTotals.of(block.totals, number)
        fixed, unseen = fixed_draws(queries, scenario), unseen_outbreak(study, queries, scenario, totals)
        everyone = ScenarioTotals(queries, scenario, totals, study.tick, len(study.contacts), fixed, unseen)
        scenarios.append(_with_targets_apart(everyone) if queries.has_targets else everyone)
    return scenarios


def _with_targets_apart(split: ScenarioTotals) -> ScenarioTotals:
    """Join the groups that were split in two for the targets, and keep the targets' cases beside the result."""
    queries, totals = split.queries._replace(groups=split.queries.groups // 2), with_groups_joined(split.totals)
    cases, targets = headline_cases(split.queries, split.totals), int((split.queries.groups % 2).sum())
    whole = split._replace(queries=queries, totals=totals)
    return whole._replace(targeted=whole._replace(totals=totals._replace(cases=cases), people=targets))


def side_by_side(scenarios: list[dict[str, Mean]]) -> dict[str, Mean]:
    """Stack each scenario's means into means over (scenario, level, …), for a block's one level."""
    by_name = {name: zip(*(means[name] for means in scenarios), strict=True) for name in scenarios[0]}
    return {name: Mean(*(np.stack(part)[:, None] for part in parts)) for name, parts in by_name.items()}
