"""Bounds on the outbreak from each source, found by solving the two most extreme outbreaks.

On a static network, times only grow with the delays and shrink with the infectious periods. So every outbreak lies
between the one in which everything happens at its soonest, and the one in which everything happens at its latest.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcepi.engines.by_source.outcomes import Outcomes, Queries
from hpcepi.engines.by_source.paths.parts import is_scattered
from hpcepi.engines.by_source.samplers import TILE, BaseSampler, tiles_for
from hpcepi.estimates.bounds import LATEST, MEDIAN, SOONEST, ValueBounds, are_certain, delay_bounds, event_bounds
from hpcepi.estimates.errors import LARGE_OUTBREAK
from hpcepi.model import draws
from hpcepi.model.draws import NEVER, NO_TABLE, SCALE_BITS, Links
from hpcepi.model.draws.timed import FOREVER, WHOLE_SHARE, TimedLinks, recoveries
from hpcepi.model.study import ScenarioNetwork, once_for_each
from hpcepi.model.tables.links import LARGEST_EXPONENTIAL
from hpcepi.network.graph import components

TRIAL_SAMPLES = range(4)  # of outbreaks from all over the network


class ExtremeOutbreaks(NamedTuple):
    """The soonest and the latest outbreak from each of some sources. A `field` is one of `Outcomes`."""

    soonest: Outcomes
    latest: Outcomes

    def bounds(self, field: str) -> ValueBounds:
        soonest, latest = getattr(self.soonest, field), getattr(self.latest, field)
        if field in ("reach", "curve"):
            return ValueBounds(latest.astype(float), soonest.astype(float))
        if field == "cover":  # the time of the last case is bounded only if the cases are the same
            return ValueBounds(soonest, latest).only_where(self.bounds("reach").is_certain)
        return ValueBounds(soonest, latest)

    def chance_bounds(self, field: str) -> ValueBounds:
        """Return the bounds of whether each time ever comes."""
        return ValueBounds(getattr(self.latest, field) < NEVER, getattr(self.soonest, field) < NEVER)


class Extremes(ABC):
    """What the extreme draws of a scenario can do. Nothing is solved until it is asked for."""

    has_fixed_draws: bool  # whether every draw is certain
    has_a_fixed_link: bool  # whether any link is certain in when it transmits
    horizon: float  # the most ticks that an outbreak can last

    @property
    @abstractmethod
    def jump(self) -> int:
        """The ticks by which one unlikely draw may move a time."""

    @property
    @abstractmethod
    def generation(self) -> int:
        """The ticks for which a typical case can keep an outbreak going."""

    @property
    def is_everyone_in_doubt(self) -> bool:
        """Whether it is known, without solving, that anyone may infect anyone and that nobody is sure to."""
        return False

    @property
    @abstractmethod
    def _samplers(self) -> tuple[BaseSampler, BaseSampler]:
        """Two samplers, whose first samples are the soonest outbreak and the latest."""

    @property
    @abstractmethod
    def trial_sampler(self) -> BaseSampler:
        """A sampler with the scenario's usual draws."""

    def solve(self, sources: np.ndarray, queries: Queries, with_times: bool = False) -> ExtremeOutbreaks:
        sessions = (sampler.open(sources, queries._replace(matrix=False)) for sampler in self._samplers)
        samples = (session.solve(range(1), with_times) for session in sessions)
        return ExtremeOutbreaks(*(Outcomes(*(values[0] for values in sample)) for sample in samples))


class StaticExtremes(Extremes):
    def __init__(self, links: Links) -> None:
        self.links, self.delays = links, delay_bounds(links)
        self.has_fixed_draws = are_certain(self.delays) and not len(links.period_hazards)
        self.has_a_fixed_link = bool(self.delays.is_certain.any())
        self.horizon = links.until if links.until < NEVER else math.inf
        self._slowest_at_best, self._slowest_at_worst = (int(np.max(end, initial=0)) for end in self.delays)

    def _period(self, bits: np.ndarray) -> int:
        """Return the infectious period that these bits draw, or as much of it as any delay needs."""
        return min(int(draws.periods_from_bits(self.links, bits)[0]), self._slowest_at_worst)

    @cached_property
    def jump(self) -> int:
        """The step to a delay's next possible value, or the length of a detour through one more person."""
        values = np.flatnonzero(np.diff(self.links.hazards, prepend=np.uint64(0)))
        detour = self._slowest_at_best + self.links.latent if self.links.recovers else 0
        return max(int(np.diff(values).max(initial=1)), detour)

    @property
    def generation(self) -> int:
        return self.links.latent + max(self._period(MEDIAN), self.jump)

    @cached_property
    def is_everyone_in_doubt(self) -> bool:
        may_pass = np.all(self.delays.least <= self._period(LATEST))
        may_fail = np.all(self.delays.most > self._period(SOONEST))
        is_connected = not components(self.links.people, np.stack(self.links.arcs(), axis=1), strong=True).any()
        return bool(may_pass and may_fail and is_connected and self.links.until == NEVER)

    @cached_property
    def _samplers(self) -> tuple[BaseSampler, BaseSampler]:
        from hpcepi.engines.by_source.paths.by_component import ComponentSampler
        from hpcepi.engines.by_source.paths.sampler import Sampler

        links = self.links._replace(period_hazards=NO_TABLE, period_keys=NO_TABLE, stratified=False)
        soonest = links._replace(scales=np.zeros(1, np.uint64), period=min(self._period(LATEST), self._slowest_at_best))
        # These keys give bits of 0 in sample 0. Leaving out the delays that could overflow only makes it later still.
        longest_that_fits = max(NEVER // (links.people + 1) - links.latent, 0)
        latest = links._replace(
            keys=np.full_like(links.keys, ~draws.GOLDEN + 1), period=min(self._period(SOONEST), longest_that_fits)
        )
        if is_scattered(links):
            return ComponentSampler(soonest, TILE), ComponentSampler(latest, TILE)
        sampler = Sampler(soonest, TILE)
        return sampler, sampler.with_draws(latest)

    @cached_property
    def trial_sampler(self) -> BaseSampler:
        from hpcepi.engines.by_source.paths.by_component import ComponentSampler
        from hpcepi.engines.by_source.paths.sampler import Sampler

        soonest, links = self._samplers[0], self.links._replace(stratified=False)
        return soonest.with_draws(links) if isinstance(soonest, Sampler) else ComponentSampler(links, TILE)


class TimedExtremes(Extremes):
    """On time-stamped contacts with recovery, a later infection can reach people whom an earlier one misses.

    So the soonest outbreak is one in which every record transmits and nobody recovers, and of the latest it may only be
    said that it infects nobody.
    """

    def __init__(self, links: TimedLinks) -> None:
        self.links, self.horizon = links, links.until
        self._never_skips = links.scales < 2**SCALE_BITS / LARGEST_EXPONENTIAL  # a record of this link
        has_fixed_period = len(links.ends) == 1 and not links.period_scale
        has_fixed_records = self._never_skips.all() and are_certain(event_bounds(links.shares, WHOLE_SHARE))
        self.has_fixed_draws = bool(has_fixed_records and has_fixed_period and links.start_choices == 1)
        self.has_a_fixed_link = bool(self._never_skips.any())

    @cached_property
    def jump(self) -> int:
        """The usual wait for a contact's next record, from a random moment, if there is one to come."""
        gaps = np.diff(self.links.records[self.links.places, 2].astype(float))
        gaps[self.links.bounds[1:-1] - 1] = 0
        wait = gaps @ gaps / gaps.sum() / 2 if gaps.any() else self.links.repeat or self.horizon / 2
        return int(np.clip(wait, 1, max(self.horizon, 1)))

    @property
    def generation(self) -> int:
        median = np.median(recoveries(self.links, 0))
        return min(max(int(median) // 2, self.jump), self.links.until)

    @cached_property
    def _samplers(self) -> tuple[BaseSampler, BaseSampler]:
        from hpcepi.engines.by_source.temporal.sampler import TimedSampler

        links = soonest = latest = self.links
        if not self.has_fixed_draws:
            soonest = links._replace(
                scales=np.zeros_like(links.scales),
                shares=np.where(links.shares > 0, np.uint32(WHOLE_SHARE), np.uint32(0)),
                ends=np.array([FOREVER]),
                end_hazards=NO_TABLE,
                period_scale=0,
                start_choices=1,
                until=links.until + 2 * (links.start_choices - 1),
            )
            is_monotone = links.start_choices == 1 and not links.recovers  # more transmission only hastens an outbreak
            latest = links.with_links(self._never_skips & is_monotone)
            latest = latest._replace(shares=latest.shares & np.uint32(WHOLE_SHARE))
        return TimedSampler(soonest, 1), TimedSampler(latest, 1)

    @cached_property
    def trial_sampler(self) -> BaseSampler:
        from hpcepi.engines.by_source.temporal.sampler import TimedSampler

        return TimedSampler(self.links, TILE)

    def solve(self, sources: np.ndarray, queries: Queries, with_times: bool = False) -> ExtremeOutbreaks:
        soonest, latest = super().solve(sources, queries, with_times)
        if self.links.start_choices > 1:  # a start may come just before any record, so all may happen at once
            goals, times = (np.where(ticks == NEVER, ticks, 0) for ticks in (soonest.goals, soonest.times))
            curve = np.broadcast_to(soonest.reach[:, None], soonest.curve.shape)
            soonest = soonest._replace(goals=goals, curve=curve, times=times)
        return ExtremeOutbreaks(soonest, latest)


@once_for_each
def extremes_of(scenario: ScenarioNetwork) -> Extremes:
    return StaticExtremes(scenario.links) if isinstance(scenario.links, Links) else TimedExtremes(scenario.links)


@dataclass(frozen=True, eq=False)
class SourceRange:
    """The range of the outbreaks from a block's sources, in one scenario."""

    scenario: ScenarioNetwork
    queries: Queries
    sources: np.ndarray
    places: np.ndarray | None = None  # in this scenario's network, of the people whom results are for, unless the same

    @property
    def extremes(self) -> Extremes:
        return extremes_of(self.scenario)

    @cached_property
    def outbreaks(self) -> ExtremeOutbreaks:
        return self.extremes.solve(self.sources, self.queries)

    def chance_bounds(self, field: str, entries: np.ndarray) -> ValueBounds:
        """Return the bounds of whether the times at the masked `entries` of a field ever come."""
        outbreaks = self.extremes.solve(self.sources, self.queries, with_times=field == "times")
        return ValueBounds(*(np.asarray(end)[entries] for end in outbreaks.chance_bounds(field)))

    def time_bounds(self, field: str, entries: np.ndarray, sampled: np.ndarray, is_wanted: np.ndarray) -> ValueBounds:
        """Return the bounds of the times at the masked `entries` of a field, which had the `sampled` values.

        Solving is costly, so nothing is said of an entry unless it `is_wanted`.
        """
        if self.extremes.has_fixed_draws:
            return ValueBounds(sampled, sampled)
        least, most = np.full(len(sampled), -np.inf), np.full(len(sampled), np.inf)
        if is_wanted.any():
            rows, *columns = (index[is_wanted] for index in np.nonzero(entries))
            solved_rows, rows = np.unique(rows, return_inverse=True)
            if field == "times" and self.places is not None:
                columns = [self.places[columns[0]]]
            outbreaks = self.extremes.solve(self.sources[solved_rows], self.queries, with_times=field == "times")
            least[is_wanted], most[is_wanted] = (np.asarray(end)[rows, *columns] for end in outbreaks.bounds(field))
        return ValueBounds(least, most)

    @cached_property
    def typical_outbreak(self) -> dict[str, np.ndarray]:
        """The `reach`, `cover` and `curve` of the outbreak that a typical case is in, if one may start from anyone."""
        people = self.scenario.links.people
        queries = Queries(False, curve_step=self.queries.curve_step, curve_points=self.queries.curve_points)
        session = self.extremes.trial_sampler.open(np.arange(0, people, tiles_for(people)), queries)
        trial = session.solve(TRIAL_SAMPLES, False)
        weights = trial.reach / trial.reach.sum()
        return {name: (getattr(trial, name).T * weights.T).sum(axis=(-2, -1)) for name in ("reach", "cover", "curve")}

    def large_outbreak_cases(self, mean_reach: np.ndarray) -> np.ndarray:
        """Return the cases that a large outbreak from each source would add to its mean; 0 if there can be none.

        Its size is that of outbreaks from anyone, since a source's many small ones say nothing of it.
        """
        most = self.outbreaks.soonest.reach
        if most.max(initial=0) < LARGE_OUTBREAK:
            return np.zeros(len(most))
        more_cases = np.minimum(self.typical_outbreak["reach"], most) - mean_reach
        return np.where(more_cases >= LARGE_OUTBREAK, more_cases, 0)


@once_for_each
def untouched_parts(scenario: ScenarioNetwork) -> np.ndarray:
    """Return a number for each person, which two people share if no route between them passes anyone who is removed.

    A route can pass all the people of each biconnected component that it enters, and no others.
    """
    import networkx as nx

    links, kept = scenario.all_links, scenario.kept
    graph = nx.Graph(np.stack([links.tails, links.heads], axis=1).tolist())
    pieces = (np.array(edges) for edges in nx.biconnected_component_edges(graph))
    whole = [edges for edges in pieces if kept[edges].all()]
    parts = components(links.people, np.concatenate([np.zeros((0, 2), int), *whole]))
    return np.asarray(parts[scenario.places])
