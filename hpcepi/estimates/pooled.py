"""Means over outbreaks that are pooled over their index cases, from the totals of one scenario."""

import math
from typing import NamedTuple

import numpy as np

from hpcepi.engines.choose import pooled_engine
from hpcepi.engines.layout import RunLayout
from hpcepi.engines.pooled.totals import (
    INCIDENCE_BITS,
    TRACED,
    OutbreakTotals,
    PooledQueries,
    headline_cases,
    with_groups_joined,
)
from hpcepi.estimates.errors import LARGE_OUTBREAK, Mean, Values, batch_mean, moments, widen_error
from hpcepi.estimates.event_certainty import has_fixed_rounds, is_deterministic, may_be_tested, starts_surely
from hpcepi.estimates.observables.blocks import Block
from hpcepi.estimates.timed_certainty import TimedExtremes
from hpcepi.estimates.unseen import UnseenOutbreak, sample_variance, unseen_outbreak
from hpcepi.model import draws
from hpcepi.model.draws import Links, entry_ticks
from hpcepi.model.draws.events import ISOLATE, TEST
from hpcepi.model.draws.scenario import CLOSED, SURELY, UNCAPPED, CompiledScenario
from hpcepi.model.draws.timed import TimedLinks
from hpcepi.model.rules.policy_tables import confined_without_end

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
UNSEEN_SIZE = 10  # times the largest outbreak seen


class ScenarioTotals(NamedTuple):
    """A scenario at a level, with its totals so far."""

    queries: PooledQueries
    scenario: CompiledScenario
    totals: OutbreakTotals
    tick: float
    people: int  # whose cases count
    unseen: UnseenOutbreak | None  # if a large one may have been missed
    targeted: "ScenarioTotals | None" = None  # with only the targets' cases, if there are any

    @property
    def samples(self) -> int:
        return int(self.totals.samples.sum())

    @property
    def outbreaks(self) -> np.ndarray:
        """Counted ones, by batch."""
        return np.asarray(self.totals.samples * np.uint64(self.queries.lanes))

    @property
    def largest(self) -> int:
        """The outbreak that errors allow for, if it may have been missed."""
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
        """The largest mean of a batch."""
        return np.asarray((sums.T / np.maximum(self.outbreaks, 1)).max(axis=-1))

    @property
    def _is_never_major(self) -> bool:
        return self.queries.major > self.people and not self.queries.reinfects

    @property
    def _largest_by_group(self) -> np.ndarray:
        return np.asarray(np.minimum(np.bincount(self.queries.groups), self.largest))

    def _mean(
        self, sums: np.ndarray, counts: np.ndarray, largest: Values, certain: np.ndarray | bool, hidden_jump: Values = 0
    ) -> Mean:
        return batch_mean(sums, counts, self.samples, largest, certain, self.queries.stratum_count, hidden_jump)

    def sizes(self) -> dict[str, Mean]:
        certain, _ = certainties(self.queries, self.scenario)
        found = {"cases": self._mean(self.totals.cases, self.outbreaks, self.largest, certain, self.hidden_jump)}
        if len(self.queries.has_contacts):
            certain = certain and not draws_periods(self.scenario)
            found["p_ongoing"] = self._mean(self.totals.ongoing, self.outbreaks, 1, certain).as_chance()
        return found

    def means(self) -> dict[str, Mean]:
        totals = self.totals
        sizes_certain, times_certain = certainties(self.queries, self.scenario)

        def of_major(sums: np.ndarray) -> Mean:
            usual = sums.sum() / max(totals.traced_majors.sum(), 1)
            return self._mean(sums, totals.traced_majors, max(usual, 1), times_certain)

        found = self.sizes() | {
            "p_major": self._mean(totals.majors, self.outbreaks, 1, sizes_certain or self._is_never_major).as_chance(),
            "cases_major": self._mean(totals.major_cases, totals.majors, self.largest, sizes_certain),
            "peak": of_major(totals.peaks),
            "peak_time": of_major(totals.peak_bins).times(self.tick / self.queries.bins_per_tick),
            "duration": of_major(totals.durations).times(self.tick),
            "cases_distribution": self._chances(totals.sizes, 0, sizes_certain),
            "risk": self._chances(totals.risks, self._sure_cases(), sizes_certain | (self.scenario.immunity == SURELY)),
        }
        if len(self.queries.groups):
            largest, unseen = self._largest_by_group, self._unseen_cases("group_cases")
            found["group_cases"] = self._mean(totals.group_cases, self.outbreaks, largest, sizes_certain, unseen)
            found["transmissions"] = self._transmissions(times_certain)
        return found

    def costs(self) -> dict[str, Mean]:
        """Under the engine of events."""
        model, totals = self.scenario.events, self.totals
        assert model
        certain, kinds = certainties(self.queries, self.scenario)[0], model.policy.rules["kind"]
        never_tests, never_detects = TEST not in kinds, not np.isin(kinds, (ISOLATE, TEST)).any()
        unit = model.timing.confined_unit / model.timing.subticks_per_tick * self.tick

        def mean(field: str, is_settled: np.ndarray | bool, least: float = 1) -> Mean:
            sums = getattr(totals, field)
            usual = sums.sum(axis=0) / self.outbreaks.sum()
            unseen = self.unseen.added_cost(field, usual, self.queries.lanes) if self.unseen else 0
            return self._mean(sums, self.outbreaks, np.maximum(self._most(sums), least), certain | is_settled, unseen)

        def time_confined(field: str, is_endless: np.ndarray | np.bool_) -> Mean:
            counted = mean(field, never_detects, model.timing.day / model.timing.confined_unit).times(unit)
            value, error = np.where(is_endless, np.inf, counted.value), np.where(is_endless, 0, counted.error)
            return Mean(value, error, counted.rare & ~is_endless)

        endless = confined_without_end(model) & totals.detected.any()
        found = {
            "detected": mean("detected", never_detects),
            "tests_used": mean("tests", never_tests or has_fixed_rounds(model)),
            "time_confined": time_confined("confined", endless.any()),
        }
        if len(self.queries.groups):
            is_untested = np.bincount(self.queries.groups, may_be_tested(model)) == 0
            found["group_tests_used"] = mean("group_tests", is_untested | has_fixed_rounds(model))
            has_endless = np.bincount(self.queries.groups, endless) > 0
            found["group_time_confined"] = time_confined("group_confined", has_endless)
        return found

    def changes(self, baseline: "ScenarioTotals") -> dict[str, Mean]:
        is_same = self.scenario.is_same(baseline.scenario)
        certain = is_same or all(certainties(self.queries, own.scenario)[0] for own in (self, baseline))
        found = {}
        most_cases = max(self.largest, baseline.largest)
        hidden_cases = max(self.hidden_jump, baseline.hidden_jump)
        kinds = ("cases_change", "cases", most_cases, hidden_cases), ("p_major_change", "majors", 1, 0)
        for name, field, largest, hidden_jump in kinds:
            after, before = (getattr(own.totals, field).astype(np.int64) for own in (self, baseline))
            is_nothing = field == "majors" and self._is_never_major
            found[name] = self._mean(after - before, self.outbreaks, largest, certain or is_nothing, hidden_jump)
        return found

    def _sure_cases(self) -> np.ndarray:
        """Whether each person is a first case in every sample."""
        queries = self.queries
        starters = 1 if queries.by_events else queries.lanes
        always = np.append(queries.infected, queries.candidates[: starters * (starters == len(queries.candidates))])
        is_sure = np.isin(np.arange(len(self.scenario.immunity)), always) & (self.scenario.immunity == 0)
        return np.asarray(is_sure & (self.scenario.events is None or starts_surely(self.scenario.events)))

    def _chances(self, rows: np.ndarray, least: np.ndarray | int, certain: np.ndarray | bool) -> Mean:
        lanes = self.queries.lanes
        rows = rows[[0, 0]] if self.queries.by_events and lanes == 1 else rows  # zeros and ones are their squares
        found = moments({"own.sum": rows[0], "own.squares": rows[1]}, "own", self.samples, self.queries.stratum_count)
        rise = np.minimum(found.mean - least, lanes - found.mean)
        jump = float(self.queries.stratum_count > 1)  # strata can hide the spread of an event that is not rare
        wide = widen_error(found, self.samples, jump=jump, rise=rise, largest_rise=lanes, certain=certain)
        return Mean(wide.value / lanes, wide.error / lanes, wide.rare).as_chance()

    def _transmissions(self, certain: bool) -> Mean:
        later = (self.totals.group_cases - self.totals.group_first_cases)[:, None]
        return self._shared_out(later, "transmissions", self._largest_by_group, self._groups_meet(), certain)

    def layer_cases(self, are_open: np.ndarray) -> Mean:
        later = (self.totals.group_cases - self.totals.group_first_cases).sum(axis=1, keepdims=True)
        is_certain = certainties(self.queries, self.scenario)[1] and not self.queries.by_events  # which draws lots
        return self._shared_out(later, "layer_cases", self.largest, are_open, is_certain)

    def _shared_out(self, later: np.ndarray, field: str, largest: Values, can: np.ndarray, certain: bool) -> Mean:
        """The later cases of the counted outbreaks, shared out along the second axis as they were in the traced ones.

        Both are by batch, the second in a `field` of the totals. Only some entries `can` have any.
        """
        outbreaks, later, shares = (own.astype(float) for own in (self.outbreaks, later, getattr(self.totals, field)))
        traced = shares.sum(axis=1, keepdims=True)
        all_later, all_traced = later.sum(axis=0), traced.sum(axis=0)
        mix = shares.sum(axis=0) / np.maximum(all_traced, 1)
        # To first order, this is what each batch adds to the product of the two estimates.
        sums = mix * later + (shares - mix * traced) * (all_later / np.maximum(all_traced, 1))
        found = self._mean(sums, outbreaks, largest, certain | ~can, self._unseen_cases(field))
        unknown = (all_later > 0) & (all_traced == 0) & can
        value = np.where(unknown, np.nan, mix * all_later / outbreaks.sum())
        return Mean(value, np.where(unknown, np.nan, found.error), found.rare)

    def _groups_meet(self) -> np.ndarray:
        groups, (tails, heads) = self.queries.groups, self.scenario.links.arcs()
        meet = np.zeros(self.totals.transmissions.shape[1:], bool)
        meet[groups[tails], groups[heads]] = True
        return meet

    def mean_curve(self) -> np.ndarray:
        """Of the new cases in major outbreaks."""
        heights = entry_ticks(np.arange(self.totals.incidence.shape[1]), INCIDENCE_BITS)
        return np.asarray((self.totals.incidence * heights).sum(axis=1) / (self.totals.traced_majors.sum() or np.nan))

    def curves(self, heights: np.ndarray) -> np.ndarray:
        """(quantile, time): the least height that this share of the major outbreaks stays at or below."""
        counts, outbreaks = heights.astype(np.int64), int(self.totals.traced_majors.sum())
        if not outbreaks:
            return np.full((len(QUANTILES), len(counts)), np.nan)
        counts[:, 0] = outbreaks - counts.sum(axis=1)
        at_most = counts.cumsum(axis=1)
        entries = [(at_most < math.ceil(quantile * outbreaks)).sum(axis=1) for quantile in QUANTILES]
        return entry_ticks(np.array(entries), INCIDENCE_BITS).astype(float)


def draws_periods(scenario: CompiledScenario) -> bool:
    """On a static network."""
    return isinstance(scenario.links, Links) and bool(len(scenario.links.period_hazards) or len(scenario.early))


def certainties(queries: PooledQueries, scenario: CompiledScenario) -> tuple[bool, bool]:
    """Whether chance has no say in who is infected; and whether it has none in when, or by whom."""
    links = scenario.links
    if scenario.events:
        is_steady = is_deterministic(queries, scenario)
        return is_steady, is_steady
    if queries.lanes < len(queries.candidates) or not np.isin(scenario.immunity, (0, SURELY)).all():
        return False, False
    if isinstance(links, TimedLinks):
        steady = sizes = TimedExtremes(links).all_constant
    else:
        soon, late = (draws.delays_from_bits(links, np.array([bits], np.uint64)) for bits in (2**64 - 1, 0))
        removed = scenario.immunity == SURELY
        never = (links.scales == CLOSED) | (soon > links.longest_period) | removed[links.tails] | removed[links.heads]
        steady = bool(never.all() or (((soon == late) | never).all() and not draws_periods(scenario)))
        sizes = steady or (not links.recovers and min(scenario.until, scenario.caps.min()) == UNCAPPED)
    return sizes, steady and queries.lanes <= TRACED


def scenario_totals(block: Block, layout: RunLayout) -> list[ScenarioTotals]:
    study, level, found = block.study, block.sources.item(), []
    queries = pooled_engine(study, layout).queries(level)
    for number, scenario in enumerate(study.at_level(level)):
        totals = OutbreakTotals.of(block.totals, number)
        unseen = unseen_outbreak(study, queries, scenario, totals)
        own = ScenarioTotals(queries, scenario, totals, study.tick, len(study.contacts), unseen)
        found.append(_with_targets_apart(own) if queries.has_targets else own)
    return found


def _with_targets_apart(own: ScenarioTotals) -> ScenarioTotals:
    queries, totals = own.queries._replace(groups=own.queries.groups // 2), with_groups_joined(own.totals)
    cases, targets = headline_cases(own.queries, own.totals), int((own.queries.groups % 2).sum())
    whole = own._replace(queries=queries, totals=totals)
    return whole._replace(targeted=whole._replace(totals=totals._replace(cases=cases), people=targets))


def side_by_side(means: list[dict[str, Mean]]) -> dict[str, Mean]:
    """From each scenario's means to means over (scenario, level, …), for a block's one level."""
    by_name = {name: zip(*(own[name] for own in means), strict=True) for name in means[0]}
    return {name: Mean(*(np.stack(part)[:, None] for part in parts)) for name, parts in by_name.items()}
