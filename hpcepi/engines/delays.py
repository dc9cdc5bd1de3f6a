"""Compiled draws, equal bit for bit to `hpcepi.model.draws`."""

from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from hpcepi.compute.compiling import routine
from hpcepi.compute.simd import (
    BATCH,
    cap_of,
    leading_zeros,
    load,
    mask_less,
    multiply_high,
    splat,
    store,
    trailing_zeros,
)
from hpcepi.model import draws
from hpcepi.model.draws import CELL_SHIFT, EXPONENTIAL_BITS, GOLDEN, MIXERS, NEVER, SCALED_BITS, Links
from hpcepi.model.draws.strata import ORDER_SHIFT, ORDERS, STRATA, STRATUM_SHIFT

IN_STRATUM = 2 ** (STRATUM_SHIFT - CELL_SHIFT)  # cells


class CompiledDelays(NamedTuple):
    """The tables from which kernels draw the delays and periods of a static network."""

    keys: np.ndarray
    scales: np.ndarray
    cells: np.ndarray  # the delay for each value of the top bits, or NEVER if those do not settle it
    whole_cells: np.ndarray  # the same plus the latent period: NEVER if past a fixed period, and 0 if unsettled
    logarithms: np.ndarray
    offset: np.uint64
    hazards: np.ndarray
    latent: np.uint64
    period: np.uint64
    period_hazards: np.ndarray
    period_keys: np.ndarray
    exact_bits: np.uint64
    tails: np.ndarray
    instant: bool  # whether a delay can be 0
    recovers: bool
    stratified: bool
    orders: np.ndarray  # of the strata


def compile_delays(links: Links) -> CompiledDelays:
    cells = draws.settled_cells(links)
    whole = np.where(cells <= links.period, np.minimum(cells.astype(np.int64) + links.latent, NEVER), NEVER)
    return CompiledDelays(
        keys=links.keys,
        scales=links.scales,
        cells=cells,
        whole_cells=np.where(cells == NEVER, 0, whole).astype(np.uint32),
        logarithms=draws.logarithm_table(),
        offset=np.uint64(links.offset),
        hazards=links.hazards,
        latent=np.uint64(links.latent),
        period=np.uint64(links.period),
        period_hazards=links.period_hazards,
        period_keys=links.period_keys,
        exact_bits=np.uint64(links.exact_bits),
        tails=np.ascontiguousarray(links.tails, np.int32),
        instant=not links.latent and bool((draws.delays_from_bits(links, np.array([2**64 - 1], np.uint64)) == 0).any()),
        recovers=links.recovers,
        stratified=links.stratified,
        orders=draws.stratum_orders(),
    )


class Draws(NamedTuple):
    """One thread's scratch space for drawing into lanes of one width."""

    table: np.ndarray  # `whole_cells`, in that width
    steps: np.ndarray
    tops: np.ndarray
    periods: np.ndarray  # (people, BATCH), if periods are drawn
    longest: np.ndarray  # with recovery, a bound on each sample's delays that transmit


def make_draws(delays: CompiledDelays, lane: type) -> Draws:
    return Draws(
        table=np.minimum(delays.whole_cells, np.iinfo(lane).max).astype(lane),
        steps=np.zeros(BATCH, np.uint64),
        tops=np.zeros(BATCH, np.uint64),
        periods=np.zeros((len(delays.period_keys), BATCH), np.uint32),
        longest=np.zeros(BATCH, np.uint64),
    )


@routine
def _step(sample: int) -> int:
    return (uint64(sample) + uint64(1)) * GOLDEN


@routine
def _stirred(bits: int) -> int:
    """Apply SplitMix64's output function without its last shift, which leaves the top 31 bits alone."""
    bits = (bits ^ (bits >> uint64(30))) * MIXERS[0]
    return (bits ^ (bits >> uint64(27))) * MIXERS[1]


@routine
def top_bits(key: int, sample: int) -> int:
    """Return the first 31 bits of `random_bits`, which cost less than all of them."""
    return _stirred(key + _step(sample)) >> uint64(33)


@routine
def random_bits(key: int, sample: int) -> int:
    bits = _stirred(key + _step(sample))
    return bits ^ (bits >> uint64(31))


@routine
def order_of(key: int, sample: int) -> tuple[int, int]:
    """Return which order a key's strata have in this sample's set, and the bits that toggle them."""
    choice = _stirred(~key + _step(uint64(sample) // uint64(STRATA)))
    return (choice >> uint64(ORDER_SHIFT)) % uint64(ORDERS), choice >> uint64(STRATUM_SHIFT)


@routine
def stratum_of(delays: CompiledDelays, key: int, sample: int) -> int:
    order, toggle = order_of(key, sample)
    return uint64(delays.orders[order, uint64(sample) % uint64(STRATA)]) ^ toggle


@routine
def drawn_bits(delays: CompiledDelays, key: int, sample: int) -> int:
    """Return `random_bits`, with the sample's stratum in the top bits if the run is stratified."""
    bits = random_bits(key, sample)
    if not delays.stratified:
        return bits
    return stratum_of(delays, key, sample) << uint64(STRATUM_SHIFT) | bits & uint64(2**STRATUM_SHIFT - 1)


@routine
def unit_exponential(bits: int, table: np.ndarray) -> int:
    """Return −ln u in fixed point, where u is the uniform number that the bits stand for."""
    zeros = leading_zeros(bits | uint64(1))
    rest = ~((bits | uint64(1)) << zeros)
    cell = rest >> uint64(55)
    r = multiply_high((rest & uint64(2**55 - 1)) << uint64(1), table[1, cell])
    square = multiply_high(r, r)
    series = r + (square >> uint64(1)) + multiply_high(square, r) // uint64(3)
    return zeros * table[0, 256] + table[0, cell] + (series >> uint64(64 - EXPONENTIAL_BITS))


@routine
def entry_of(value: int, exact_bits: int) -> int:
    """Return the entry of a table whose span holds this value."""
    bits = uint64(exact_bits)
    shift = max(uint64(64) - leading_zeros(uint64(value) | uint64(1)), bits) - bits
    return (shift << bits - uint64(1)) + (uint64(value) >> shift)


@routine
def _look_up(table: np.ndarray, value: int, exact_bits: int) -> int:
    """Return the ticks that belong to the table's first entry above `value`."""
    low, count = uint64(0), uint64(len(table))
    while count > uint64(1):
        half = count >> uint64(1)
        low += half * uint64(table[low + half - uint64(1)] <= value)
        count -= half
    entry, fraction_bits = low + uint64(table[low] <= value), exact_bits - uint64(1)
    shift = max(entry >> fraction_bits, uint64(1)) - uint64(1)
    first = (entry - (shift << fraction_bits)) << shift
    return min(first + (uint64(1) << shift >> uint64(1)), uint64(NEVER))


@routine
def delay_of(delays: CompiledDelays, bits: int, scale: int) -> int:
    """Return the delay that these bits draw, before the latent period is added or the infectious period cuts it."""
    delay = uint64(delays.cells[bits >> uint64(CELL_SHIFT)])
    if delay != NEVER:
        return delay
    scaled = multiply_high(unit_exponential(bits, delays.logarithms), scale)
    if len(delays.hazards):
        return _look_up(delays.hazards, scaled, delays.exact_bits)
    return min((scaled + delays.offset) >> uint64(SCALED_BITS), uint64(NEVER))


@routine
def period_of(delays: CompiledDelays, person: int, sample: int) -> int:
    exponential = unit_exponential(drawn_bits(delays, delays.period_keys[person], sample), delays.logarithms)
    return _look_up(delays.period_hazards, exponential >> uint64(EXPONENTIAL_BITS - SCALED_BITS), delays.exact_bits)


@routine
def _draw_periods(delays: CompiledDelays, samples: np.ndarray, periods: np.ndarray, longest: np.ndarray) -> None:
    for lane in range(len(samples)):
        longest[lane] = delays.latent + delays.period if not len(periods) else uint64(0)
        for person in range(len(periods)):
            period = period_of(delays, person, samples[lane])
            periods[person, lane] = period
            longest[lane] = max(longest[lane], delays.latent + period)


@routine
def _stratify(orders: np.ndarray, key: int, first_sample: int, tops: np.ndarray) -> None:
    """Put the strata into the top bits of one whole set."""
    order, toggle = order_of(key, first_sample)
    strata = orders[order]
    for member in range(STRATA):
        tops[member] = (uint64(strata[member]) ^ toggle) * uint64(IN_STRATUM) | tops[member] % uint64(IN_STRATUM)


@routine
def _draw_alike(
    delays: CompiledDelays, places: np.ndarray, samples: np.ndarray, lengths: np.ndarray, work: Draws
) -> None:
    """Draw a batch where all links are alike, so that nearly every draw is one look-up."""
    cap = cap_of(lengths)
    table = work.table
    tops = work.tops
    steps = work.steps
    for lane in range(len(samples)):
        steps[lane] = _step(samples[lane])
    for link in range(len(places)):
        key, row = delays.keys[link], lengths[places[link]]
        if delays.stratified:
            for lane in range(len(samples)):
                tops[lane] = _stirred(key + steps[lane]) >> uint64(CELL_SHIFT)
            for lane in range(0, len(samples), STRATA):
                _stratify(delays.orders, key, samples[lane], tops[lane:])
            for lane in range(len(samples)):
                row[lane] = table[tops[lane]]
        else:
            for lane in range(len(samples)):
                row[lane] = table[_stirred(key + steps[lane]) >> uint64(CELL_SHIFT)]
        unsettled = mask_less(load(row, 0, BATCH), splat(row, 1, BATCH))
        while unsettled:
            place = trailing_zeros(unsettled)
            unsettled &= unsettled - uint64(1)
            delay = delay_of(delays, drawn_bits(delays, key, samples[place]), delays.scales[0])
            row[place] = min(delay + delays.latent, cap) if delay <= delays.period else cap


@routine
def draw_batch(
    delays: CompiledDelays, places: np.ndarray, samples: np.ndarray, lengths: np.ndarray, work: Draws
) -> None:
    """Set `lengths[places[link], lane]` to the link's delay in `samples[lane]`, and all else to the cap."""
    cap, periods = cap_of(lengths), work.periods
    for place in range(len(lengths)):
        store(lengths, place, splat(lengths, cap, BATCH))
    _draw_periods(delays, samples, periods, work.longest)
    count, first = len(samples), int64(samples[0])
    whole_sets = first % STRATA == 0 and count % STRATA == 0 and int64(samples[-1]) == first + count - 1
    if len(delays.scales) == 1 and not len(periods) and (whole_sets or not delays.stratified):
        _draw_alike(delays, places, samples, lengths, work)
        return
    for link in range(len(places)):
        key = delays.keys[link]
        scale = delays.scales[min(link, len(delays.scales) - 1)]
        row = lengths[places[link]]
        for lane in range(len(samples)):
            delay = delay_of(delays, drawn_bits(delays, key, samples[lane]), scale)
            period = uint64(periods[delays.tails[link], lane]) if len(periods) else delays.period
            row[lane] = min(delay + delays.latent, cap) if delay <= period else cap
