"""The arcs of a static network that transmit in one sample, listed by their tails."""

from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from hpcepi.compute.compiling import routine
from hpcepi.compute.simd import load, mask_less, multiply_high, splat, trailing_zeros
from hpcepi.engines.delays import (
    CompiledDelays,
    compile_delays,
    delay_of,
    drawn_bits,
    entry_of,
    period_of,
    random_bits,
    stratum_of,
    top_bits,
)
from hpcepi.model.draws import EXPONENTIAL_BITS, NEVER, SCALE_BITS, SCALED_BITS, Links, entry_span
from hpcepi.model.draws.scenario import CLOSED, CompiledScenario, is_mutual
from hpcepi.model.draws.strata import STRATA

SLACK = 2 ** (EXPONENTIAL_BITS - 30)  # more than the error of a unit exponential
GROUP = 4096  # links that are sifted together


class StaticScenario(NamedTuple):
    """A scenario, as the compiled loops read it."""

    delays: CompiledDelays
    heads: np.ndarray
    symmetric: bool
    immunity: np.ndarray
    caps: np.ndarray
    until: int
    early: np.ndarray
    early_keys: np.ndarray
    least_tops: np.ndarray  # below which each link's top bits surely fail; empty if people draw their periods
    mutual: bool  # whether an arc is open exactly when its reverse is
    layer_shares: np.ndarray


def static_scenario(scenario: CompiledScenario) -> StaticScenario:
    links = scenario.links
    assert isinstance(links, Links)
    heads = np.ascontiguousarray(links.heads, np.int32)
    draws_periods = len(links.period_keys) > 0
    tops = (
        np.zeros(0, np.uint32)
        if draws_periods
        else _least_tops(links, min(links.period, scenario.until, scenario.caps.max()))
    )
    people = scenario.immunity, scenario.caps, scenario.until, scenario.early, scenario.early_keys
    return StaticScenario(
        compile_delays(links), heads, links.symmetric, *people, tops, is_mutual(scenario), scenario.layer_shares
    )


def _least_tops(links: Links, period: int) -> np.ndarray:
    """Return, for each link, the top bits below which a draw surely does not transmit within the period."""
    hazard = np.inf if period >= NEVER else period + 1 - links.offset / 2**SCALED_BITS
    if len(links.hazards):
        firsts, _ = entry_span(np.arange(len(links.hazards) + 1), links.exact_bits)
        hazard = np.append(links.hazards / 2**SCALED_BITS, np.inf)[np.searchsorted(firsts, period, "right") - 1]
    closed = np.exp(-(hazard + 2**-SCALED_BITS) * 2.0**SCALE_BITS / np.maximum(links.scales, 1)) * (links.scales > 0)
    return np.resize((closed * (1 - 1e-6) * 2**31).astype(np.uint32), len(links.keys))


class OpenArcs(NamedTuple):
    """One thread's scratch space. Person p has the arcs from `starts[p]` to `starts[p + 1]`."""

    starts: np.ndarray
    arcs: np.ndarray  # rows (head, delay)
    unsorted: np.ndarray  # rows (tail, head, delay)
    periods: np.ndarray  # the longest delay with which each person transmits; negative if none
    bounds: np.ndarray  # for each person, which the scaled exponential of such a delay stays below
    sifted: np.ndarray  # the links of a group that may transmit
    passed: np.ndarray  # a byte for each link of a group


def make_open_arcs(people: int, arcs: int) -> OpenArcs:
    return OpenArcs(
        starts=np.zeros(people + 2, np.uint32),
        arcs=np.zeros((arcs + 1, 2), np.uint32),
        unsorted=np.zeros((arcs + 1, 3), np.uint32),
        periods=np.zeros(people, np.int64),
        bounds=np.zeros(people, np.uint64),
        sifted=np.zeros(GROUP, np.uint32),
        passed=np.zeros(GROUP, np.uint8),
    )


@routine
def _bound(delays: CompiledDelays, period: int) -> int:
    """Return the scaled exponential below which a delay is no longer than the period."""
    if period < 0:
        return uint64(0)
    if period >= NEVER:
        return uint64(CLOSED)
    if not len(delays.hazards):
        return (uint64(period + 1) << uint64(SCALED_BITS)) - delays.offset
    entry = entry_of(period, delays.exact_bits)
    return delays.hazards[entry] if entry < len(delays.hazards) else uint64(CLOSED)


@routine
def _draw_periods(scenario: StaticScenario, number: int, immune: np.ndarray, work: OpenArcs) -> None:
    delays = scenario.delays
    for person in range(len(immune)):
        period = int64(period_of(delays, person, number) if len(delays.period_keys) else delays.period)
        cap = scenario.caps[person]
        if len(scenario.early):
            cap -= random_bits(scenario.early_keys[person], number) >> uint64(33) < scenario.early[person]
        # One tick past `until` shows that the case is still infectious then.
        work.periods[person] = -1 if immune[person] else min(period, cap, scenario.until + 1 - int64(delays.latent))
    for person in range(len(delays.period_keys)):
        work.bounds[person] = _bound(delays, work.periods[person])


@routine
def _sift_by_link(scenario: StaticScenario, first: int, number: int, work: OpenArcs) -> int:
    """List the links of a group that may transmit. Hashing has a loop of its own, to be vectorised."""
    keys, tops, passed = (
        scenario.delays.keys[first : first + GROUP],
        scenario.least_tops[first : first + GROUP],
        work.passed,
    )
    if scenario.delays.stratified:
        for i in range(len(keys)):  # the whole stratum passes if its greatest bits do
            passed[i] = (stratum_of(scenario.delays, keys[i], number) + uint64(1)) * uint64(2**31 // STRATA) > tops[i]
    else:
        for i in range(len(keys)):
            passed[i] = top_bits(keys[i], number) >= tops[i]
    count = uint64(0)
    for block in range((len(keys) + 63) >> 6):
        mask = mask_less(splat(passed, 0, 64), load(passed, block, 64))
        mask &= ~uint64(0) >> uint64(max(64 * (block + 1) - len(keys), 0))
        while mask:
            work.sifted[count] = first + 64 * block + int64(trailing_zeros(mask))
            count, mask = count + uint64(1), mask & mask - uint64(1)
    return count


@routine
def _sift_by_period(scenario: StaticScenario, first: int, number: int, work: OpenArcs) -> int:
    """List the links of a group that may transmit, where periods are drawn.

    Since −ln u ≥ 1 − u, most links can be left out without a logarithm.
    """
    delays, count = scenario.delays, uint64(0)
    last_scale = uint64(len(delays.scales) - 1)
    for link in range(uint64(first), uint64(min(first + GROUP, len(delays.keys)))):
        least = max(~drawn_bits(delays, delays.keys[link], number) >> uint64(64 - EXPONENTIAL_BITS), uint64(SLACK))
        scaled = multiply_high(least - uint64(SLACK), delays.scales[min(link, last_scale)])
        bound = max(work.bounds[np.uint32(delays.tails[link])], work.bounds[np.uint32(scenario.heads[link])])
        work.sifted[count] = link
        count += uint64(scaled < bound)
    return count


@routine
def _list_arc(work: OpenArcs, count: int, tail: int, head: int, delay: int, is_open: bool) -> int:
    work.unsorted[count, 0], work.unsorted[count, 1], work.unsorted[count, 2] = tail, head, delay
    return count + uint64(is_open)


@routine
def draw_arcs(scenario: StaticScenario, number: int, immune: np.ndarray, work: OpenArcs) -> int:
    """List the open arcs in `unsorted`, and return how many there are. If mutual, each is followed by its reverse."""
    delays, count = scenario.delays, uint64(0)
    last_scale = uint64(len(delays.scales) - 1)
    _draw_periods(scenario, number, immune, work)
    for first in range(0, len(delays.keys), GROUP):
        if len(delays.period_keys):
            sifted = _sift_by_period(scenario, first, number, work)
        else:
            sifted = _sift_by_link(scenario, first, number, work)
        for i in range(sifted):
            link = uint64(work.sifted[i])
            tail, head = np.uint32(delays.tails[link]), np.uint32(scenario.heads[link])
            scale = delays.scales[min(link, last_scale)]
            delay = int64(delay_of(delays, drawn_bits(delays, delays.keys[link], number), scale))
            forward, backward = work.periods[tail], work.periods[head]
            usable = (scale != uint64(CLOSED)) & (min(forward, backward) >= 0)
            whole = min(delay + int64(delays.latent), NEVER)
            count = _list_arc(work, count, tail, head, whole, usable & (delay <= forward))
            count = _list_arc(work, count, head, tail, whole, usable & (delay <= backward) & scenario.symmetric)
    return int64(count)


@routine
def sort_arcs(count: int, work: OpenArcs) -> None:
    """Sort the first `count` of `unsorted` by their tails, into `starts` and `arcs`."""
    starts = work.starts
    starts[:] = 0
    for i in range(count):
        starts[work.unsorted[i, 0] + uint64(2)] += 1
    so_far = np.uint32(0)
    for person in range(len(starts)):
        so_far = np.uint32(so_far + starts[person])
        starts[person] = so_far
    for i in range(count):
        place = starts[work.unsorted[i, 0] + uint64(1)]
        starts[work.unsorted[i, 0] + uint64(1)] += 1
        work.arcs[place, 0], work.arcs[place, 1] = work.unsorted[i, 1], work.unsorted[i, 2]
