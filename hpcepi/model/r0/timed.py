"""R0 on time-stamped contacts: the second generation over the first, in the records' true order.

A random index case starts as the run's outbreaks do. Each of their contacts is infected at the first record that
transmits within the index case's infectious period. That case then draws a latency and a period, in which they
could infect any contact but the index case.

The mean over starts, periods and times of infection is taken at fixed, evenly spread points, so it needs no seed. The
chance that a contact transmits within a period is exact.
"""

import math
from functools import cached_property

import numpy as np

from hpcepi.choices import refusal_of
from hpcepi.errors import InputError
from hpcepi.model.disease.stages import Disease, arcs_of
from hpcepi.model.options import FIRST_CONTACT, ModelOptions
from hpcepi.model.tables.timed import record_rates
from hpcepi.model.time.clock import set_clock, stamps_of, timeline_of
from hpcepi.model.time.loops import loop_choice
from hpcepi.network.graph import Network

WINDOWS = 2**17  # infectious periods of index cases, each seen from one of their contacts
CASES, ROUGH_CASES = 2**15, 2**10  # cases of the first generation whose contacts are looked at
MOST_CONTACTS = 16  # contacts that are looked at for one case
PERIODS = 2**14  # quantiles of the infectious period
LONGEST = 2.0**50  # ticks; any longer time is as good as for ever
SURE = 40.0  # a hazard that cannot fail
TINY = 1e-100  # a factor at which only sure records transmit
TOLERANCE = 0.003  # the relative error of an R0 that was solved for
MOST_CUT_SHORT = 0.05  # the share of the first generation's infectious time that may fall after the last record
IRRATIONALS = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23]) % 1


def _even_points(count: int, dimension: int) -> np.ndarray:
    """Return points of which any run fills (0, 1) evenly. Those of different dimensions are unrelated."""
    return np.asarray((0.5 + np.arange(count) * IRRATIONALS[dimension]) % 1)


class TimedReproduction:
    """R0 as a function of a factor on every exposure. Times are in ticks, and a window includes only its end."""

    def __init__(self, network: Network, model: Disease, options: ModelOptions) -> None:
        assert model.period
        timeline, (clock, _) = timeline_of(network), set_clock(network, options)
        rates, contacts = record_rates(network, model, announce=False), len(network.edges)
        self.network, self.options, self.clock = network, options, clock
        self.tails, self.heads = arcs_of(network, not network.directed)
        # A link is a contact, or one direction of it where those differ. Its records are together, in order of time.
        links = np.concatenate([timeline.contacts + way * contacts for way in range(rates.directions)])
        self.links = np.arange(len(self.tails)) % (contacts * rates.directions)
        self.stamps = np.resize(stamps_of(timeline, clock.tick), len(links)).astype(np.int64)
        self.keys, self.rates = links.astype(np.int64) << 32 | self.stamps, np.resize(rates.values, len(links))
        self.bounds, self.last = np.append(0, np.cumsum(np.bincount(links))), int(self.stamps.max())
        hazards = -np.log1p(-(np.arange(PERIODS) + 0.5) / PERIODS)
        self.periods = np.minimum(model.period.time_at(hazards) / clock.tick, LONGEST)
        latencies = model.latent.time_at(hazards) / clock.tick if model.latent else clock.ticks(model.latent_period)
        self.latencies = np.minimum(np.array(latencies, float, ndmin=1), LONGEST)
        self.strengths, self.asymptomatic = model.strengths()[0], model.asymptomatic

    def at(self, factor: float, cases: int = CASES) -> float:
        totals = self._totals(factor)
        arcs, times = self._first_generation(totals, cases)
        return self._second_generation(totals, arcs, times) if len(arcs) else 0.0

    def _totals(self, factor: float) -> np.ndarray:
        """Return the running sums of the records' hazards, in a row for each strength that a case can have."""
        rates = np.minimum(self.rates, 1 / TINY**2) * min(factor, 1 / TINY)
        return np.pad(np.cumsum(np.minimum(np.outer(self.strengths, rates), SURE), axis=1), ((0, 0), (1, 0)))

    def _rows(self, count: int, dimension: int) -> np.ndarray:
        """Return the row of the running sums that applies to each of so many cases."""
        return np.where(_even_points(count, dimension) < self.asymptomatic, len(self.strengths) - 1, 0)

    def _latencies(self, count: int, dimension: int) -> np.ndarray:
        return np.asarray(self.latencies[(_even_points(count, dimension) * len(self.latencies)).astype(int)])

    def factor_for(self, wanted: float) -> float:
        """Return the least factor that gives this R0. It is located roughly, then by secants on logarithms."""
        finite = self.rates[(self.rates > 0) & (self.rates < math.inf)]
        if wanted < (least := self.at(TINY)) * (1 - TOLERANCE):
            raise InputError(
                f"--r0 is {wanted:g}, but records that are sure to transmit give {least:.3g} alone. "
                "Ask for more, or shorten --infectious-period."
            )
        if wanted <= least * (1 + TOLERANCE) or not len(finite):
            return self._checked(1.0, least, wanted)
        factor, highest = 1 / finite.sum() / self._most_loops, SURE / finite.min()
        while factor < highest and (r0 := self.at(factor, ROUGH_CASES)) < 0.8 * wanted:
            factor *= max(0.8 * wanted / r0, 1.5) if r0 else 16  # R0 grows no faster than the factor does
        tried = {TINY: least}
        for _ in range(24):
            factor = min(factor, highest)
            tried[factor] = self.at(factor)
            if abs(tried[factor] / wanted - 1) < TOLERANCE or (factor == highest and tried[factor] < wanted):
                break
            factor = _next_factor(tried, wanted)
        best = min(tried, key=lambda trial: abs(tried[trial] - wanted))
        return self._checked(best, tried[best], wanted)

    def _checked(self, factor: float, r0: float, wanted: float) -> float:
        """Refuse a level that is out of reach, or that only the end of the records has made so high."""
        is_reached = abs(r0 / wanted - 1) < 10 * TOLERANCE
        if self.options.repeat_every is None and self._share_cut_short(factor) > MOST_CUT_SHORT:
            problem = "The records run out while the first cases are still infectious, which lowers their R0."
            raise refusal_of([loop_choice(self.network, problem, may_end=is_reached)])
        if not is_reached:
            raise InputError(
                f"--r0 is {wanted:g}, but on these records and with this period R0 can be at most about {r0:.3g}. "
                "Ask for less, or lengthen --infectious-period."
            )
        return factor

    @property
    def _most_loops(self) -> float:
        return 1 + (float(self.periods.mean()) / self.clock.repeat if self.clock.repeat else 0)

    def _share_cut_short(self, factor: float) -> float:
        _, times = self._first_generation(self._totals(factor), CASES)
        periods = self._periods(len(times), 3)
        lost = np.clip(times + self._latencies(len(times), 6) + periods - self.last, 0, periods)
        return float(lost.sum() / periods.sum()) if len(times) else 1.0

    def _periods(self, count: int, dimension: int) -> np.ndarray:
        return np.asarray(self.periods[(_even_points(count, dimension) * PERIODS).astype(int)])

    @cached_property
    def _index_windows(self) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]:
        """Return arcs, and the records at which the index case at each one's tail starts and stops being infectious.

        An index case is infected just before the start of the outbreak.
        """
        count = WINDOWS // len(self.tails) * len(self.tails) or WINDOWS
        arcs = np.arange(count) * len(self.tails) // count
        starts = self.clock.start + 2 * np.floor(_even_points(count, 0) * self.clock.start_choices)
        if self.options.outbreak_start == FIRST_CONTACT:
            first_stamps = np.full(len(self.network), self.last)
            for ends in self.tails, self.heads:
                np.minimum.at(first_stamps, ends, self.stamps[self.bounds[self.links]])
            starts = first_stamps[self.tails[arcs]]
        infectious_from, links = starts + self._latencies(count, 5) - 1e-4, self.links[arcs]
        return (
            arcs,
            self._records_by(links, infectious_from),
            self._records_by(links, infectious_from + self._periods(count, 1)),
        )

    def _records_by(self, links: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the whole loops up to each time, and the place after the link's last record by then in the next."""
        ticks = np.maximum(np.floor(times + 1e-6), -1).astype(np.int64)
        loops, ticks = (
            np.divmod(ticks, self.clock.repeat) if self.clock.repeat else (0 * ticks, np.minimum(ticks, self.last))
        )
        return loops, np.searchsorted(self.keys, (links << 32) + ticks, "right")

    def _hazards_by(
        self, totals: np.ndarray, rows: np.ndarray, links: np.ndarray, by: tuple[np.ndarray, np.ndarray]
    ) -> np.ndarray:
        (loops, places), before, after = by, totals[rows, self.bounds[links]], totals[rows, self.bounds[links + 1]]
        return np.asarray(loops * (after - before) + (totals[rows, places] - before))

    def _first_generation(self, totals: np.ndarray, cases: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the arcs and the times of typical infections by index cases."""
        arcs, opening, closing = self._index_windows
        links, rows = self.links[arcs], self._rows(len(arcs), 7)
        opened = self._hazards_by(totals, rows, links, opening)
        chances = -np.expm1(opened - self._hazards_by(totals, rows, links, closing))
        if not (cumulative := np.cumsum(chances))[-1] > 0:
            return arcs[:0], arcs[:0]
        chosen = np.searchsorted(cumulative, (np.arange(cases) + 0.5) / cases * cumulative[-1])
        first, stop = self.bounds[links[chosen]], self.bounds[links[chosen] + 1]
        reached = opened[chosen] - np.log1p(-_even_points(cases, 2) * chances[chosen])
        rows = rows[chosen]
        loops, hazards = np.divmod(reached, totals[rows, stop] - totals[rows, first])
        places = np.choose(rows, [np.searchsorted(row, row[first] + hazards, "right") for row in totals])
        records = np.clip(places - 1, first, stop - 1)
        return arcs[chosen], self.stamps[records] + loops * self.clock.repeat

    @cached_property
    def _arcs_by_tail(self) -> tuple[np.ndarray, np.ndarray]:
        degrees = np.bincount(self.tails, minlength=len(self.network))
        return np.argsort(self.tails, kind="stable"), np.append(0, np.cumsum(degrees))

    def _second_generation(self, totals: np.ndarray, arcs: np.ndarray, times: np.ndarray) -> float:
        """Return the mean number whom these cases infect. Where they have many contacts, a few stand for all."""
        (by_tail, bounds), people = self._arcs_by_tail, self.heads[arcs]
        degrees = bounds[people + 1] - bounds[people]
        counts = np.minimum(degrees, MOST_CONTACTS)
        cases = np.repeat(np.arange(len(arcs)), counts)
        turns = np.arange(len(cases)) - (np.cumsum(counts) - counts)[cases] + _even_points(len(arcs), 4)[cases]
        stands_for = degrees[cases] / counts[cases]
        onward = by_tail[bounds[people[cases]] + (turns * stands_for).astype(int)]
        links, infectious = self.links[onward], (times + self._latencies(len(arcs), 6))[cases]
        infectious_from, infectious_until = (
            infectious - (0.5 if self.options.same_time_chains else 0),
            infectious + self._periods(len(arcs), 3)[cases],
        )
        rows = self._rows(len(arcs), 8)[cases]
        opened, closed = (
            self._hazards_by(totals, rows, links, self._records_by(links, time))
            for time in (infectious_from, infectious_until)
        )
        chances = -np.expm1(opened - closed) * (self.heads[onward] != self.tails[arcs][cases])
        return float((chances * stands_for).sum() / len(arcs))


def _next_factor(tried: dict[float, float], wanted: float) -> float:
    """Return the next factor to try: between the nearest on either side if there are both, or else further out."""
    high = min((factor for factor, r0 in tried.items() if r0 > wanted), default=math.inf)
    low = max(factor for factor, r0 in tried.items() if r0 <= wanted and factor < high)
    if high == math.inf:
        return low * (min((wanted / tried[low]) ** len(tried), 16) if tried[low] else 16)
    if low == TINY or not tried[low]:
        return high * max((wanted / tried[high]) ** len(tried), 1 / 16)
    share = math.log(wanted / tried[low]) / math.log(tried[high] / tried[low])
    return float(low * (high / low) ** min(max(share, 0.05), 0.95))
