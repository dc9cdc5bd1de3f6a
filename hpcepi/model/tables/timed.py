"""The integers from which the kernels draw on time-stamped contacts. They are made once, and kept in the plan."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from hpcepi.model import draws
from hpcepi.model.disease.distributions import Distribution
from hpcepi.model.disease.stages import Disease, Rates, arcs_of
from hpcepi.model.draws import NO_TABLE, SCALE_BITS, SCALED_BITS
from hpcepi.model.draws.timed import FOREVER, WHOLE_SHARE, TimedLinks, in_order_of_time
from hpcepi.model.options import FIRST_CONTACT, ModelOptions
from hpcepi.model.tables.links import LARGEST_EXPONENTIAL, fixed_point, spaced_spans
from hpcepi.model.time.clock import MOST_TICKS, Clock, set_clock, stamps_of, timeline_of
from hpcepi.network.graph import Network
from hpcepi.store.tables import Int64s, UInt32s, UInt64s

LEAST_RATE = 2.0**-31  # the least that a scale can hold; a record's share makes up any lower rate


class RecordChances(NamedTuple):
    """The chance that each record transmits, in one scenario at one level, as `TimedLinks` defines these fields."""

    scales: UInt64s  # for each link, or one for all
    shares: UInt32s


class TimedTables(NamedTuple):
    """The fields of `TimedLinks` that all scenarios share, and that do not follow from the network and the seed."""

    ends: Int64s
    end_hazards: UInt64s
    period_scale: int
    period_offset: int
    tick: float
    both_ways: bool
    latent: int
    starts_at_first_record: bool  # whether each source starts at their first record, and not at `start`
    start: int
    start_choices: int
    repeat: int
    until: int

    def links(self, network: Network, seed: int) -> TimedLinks:
        """Return the links without their chances. A record has one key for both ways, since it is crossed only once."""
        timeline, people = timeline_of(network), draws.person_keys(network.labels, seed)
        tails, heads = arcs_of(network, self.both_ways)
        directions = 2 if self.both_ways else 1
        counts = np.tile(np.bincount(timeline.contacts, minlength=len(network.edges)), directions)
        stamps, bounds = np.tile(stamps_of(timeline, self.tick), directions), np.append(0, np.cumsum(counts))
        starts = np.full(len(network), self.start)
        if self.starts_at_first_record:
            starts[:] = stamps.max()
            for ends in (tails, heads):
                np.minimum.at(starts, ends, stamps[bounds[:-1]].astype(np.int64))
        records, places = in_order_of_time(np.repeat(tails, counts), np.repeat(heads, counts), stamps)
        return TimedLinks(
            people=len(network),
            symmetric=not (self.both_ways or network.directed),
            records=records,
            tails=np.ascontiguousarray(tails),
            heads=np.ascontiguousarray(heads),
            keys=draws.link_keys(people[tails], people[heads], ordered=network.directed),
            scales=NO_TABLE,
            bounds=bounds,
            places=places,
            shares=NO_TABLE,
            latent=self.latent,
            ends=self.ends,
            end_hazards=self.end_hazards,
            period_scale=self.period_scale,
            period_offset=self.period_offset,
            period_keys=draws.mix(~people),
            starts=starts,
            start_choices=self.start_choices,
            start_key=draws.mix(draws.person_keys([""], seed) + draws.GOLDEN),
            repeat=self.repeat,
            until=self.until,
        )


def timed_tables(options: ModelOptions, model: Disease, clock: Clock, both_ways: bool) -> TimedTables:
    return TimedTables(
        **_recoveries(model.period, model.latent_period, clock)._asdict(),
        tick=clock.tick,
        both_ways=both_ways,
        latent=-1 if options.same_time_chains else half_ticks(model.latent_period, clock),
        starts_at_first_record=options.outbreak_start == FIRST_CONTACT,
        start=clock.start,
        start_choices=clock.start_choices,
        repeat=clock.repeat,
        until=clock.until,
    )


def record_rates(network: Network, model: Disease, announce: bool = True) -> Rates:
    """Return the rate of each record, as if it were a separate contact."""
    timeline = timeline_of(network)
    weights = timeline.weights
    chances = weights if weights is not None and (weights <= 1).all() else None
    apart = replace(network, edges=network.edges[timeline.contacts], weights=weights, _chances=chances)
    return model.rates(apart, announce, chance="A record transmits")


def mean_rates(network: Network, model: Disease, options: ModelOptions) -> Rates:
    """Return each contact's rate if its records were spread evenly. The last stamp lasts as long as the others."""
    timeline, rates = timeline_of(network), record_rates(network, model, announce=False)
    duration = options.repeat_every or float(np.ptp(timeline.times)) + set_clock(network, options)[0].spacing
    ways = np.broadcast_to(rates.values, len(timeline.times) * rates.directions).reshape(rates.directions, -1)
    return rates._replace(values=np.concatenate([np.bincount(timeline.contacts, way) for way in ways]) / duration)


def record_chances(rates: Rates, counts: np.ndarray, most: Rates) -> RecordChances:
    """Return the records' chances. Each link skips at the highest rate that `most` gives any of its records."""
    whole = np.zeros(0, np.uint32)
    if len(rates.values) == 1 and rates.values[0] >= LEAST_RATE and np.array_equal(rates.values, most.values):
        return RecordChances(draws.scales_of(rates.values), whole)
    counts = np.tile(counts, rates.directions)
    values, ceilings = np.broadcast_to(rates.values, counts.sum()), np.broadcast_to(most.values, counts.sum())
    highest = np.maximum(np.maximum.reduceat(ceilings, np.cumsum(counts) - counts), LEAST_RATE)
    shares = np.rint(np.expm1(-values) / np.repeat(np.expm1(-highest), counts) * WHOLE_SHARE).astype(np.uint32)
    return RecordChances(draws.scales_of(highest), whole if (shares == WHOLE_SHARE).all() else shares)


def half_ticks(duration: float, clock: Clock) -> int:
    """Return twice the whole ticks in a duration, plus one if a fraction is left over."""
    ticks = clock.ticks(duration)
    return min(math.floor(ticks) + math.ceil(ticks), FOREVER - 1)


class _Recoveries(NamedTuple):
    ends: np.ndarray
    end_hazards: np.ndarray = NO_TABLE
    period_scale: int = 0
    period_offset: int = 0


def _recoveries(period: Distribution | None, latent_period: float, clock: Clock) -> _Recoveries:
    """Return the distribution of the time from infection to recovery. Its table stops at the outbreak's end."""
    if period is None:
        return _Recoveries(np.array([FOREVER]))
    first, fraction = divmod(min(clock.ticks(latent_period), Fraction(MOST_TICKS + 1)), 1)
    if period.is_exponential and 2**-16 < (mean := period.mean / clock.tick) < MOST_TICKS:
        scale, offset = round(mean * 2**SCALE_BITS), math.floor(fraction * 2**SCALED_BITS)
        return _Recoveries(np.array([2 * first + 1]), period_scale=scale, period_offset=offset)
    longest = min(float(period.time_at(np.array([LARGEST_EXPONENTIAL]))[0]), (clock.until + 1) * clock.tick)
    if period.atoms is None:  # between two ticks, one period is as good as another
        firsts, widths = spaced_spans(longest / clock.tick + 1, 1)
        ends = 2 * (first + firsts) + (widths | 1)
        periods = (firsts + widths - float(fraction)) * clock.tick
    else:
        periods = middles = np.array(sorted(period.atoms))
        if not period.is_listed:  # its values are whole numbers from its least
            firsts, widths = spaced_spans(longest, 1)
            periods, middles = (period.atoms[1] + firsts + part for part in (widths - 1, widths // 2))
        ends = np.array([half_ticks(latent_period + float(duration), clock) for duration in middles])
    return _Recoveries(ends, fixed_point(np.maximum.accumulate(period.hazard(periods[:-1]))))
