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


class CompiledLaw(NamedTuple):
    """What the compiled draws read."""

    keys: np.ndarray
    scales: np.ndarray
    cells: np.ndarray  # the delay for each value of the top bits, or NEVER
    whole_cells: np.ndarray  # the same after the latent and fixed periods, with NEVER for never and 0 for unsettled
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


def compile_law(links: Links) -> CompiledLaw:
    cells = draws.settled_cells(links)
    whole = np.where(cells <= links.period, np.minimum(cells.astype(np.int64) + links.latent, NEVER), NEVER)
    return CompiledLaw(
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
    periods: np.ndarray  # (people, BATCH), if each draws their own
    longest: np.ndarray  # with recovery, a bound on each sample's delays that transmit


def make_draws(law: CompiledLaw, lane: type) -> Draws:
    return Draws(
        table=np.minimum(law.whole_cells, np.iinfo(lane).max).astype(lane),
        steps=np.zeros(BATCH, np.uint64),
        tops=np.zeros(BATCH, np.uint64),
        periods=np.zeros((len(law.period_keys), BATCH), np.uint32),
        longest=np.zeros(BATCH, np.uint64),
    )


@routine
def _step(sample: int) -> int:
    return (uint64(sample) + uint64(1)) * GOLDEN


@routine
def _stirred(bits: int) -> int:
    """All of SplitMix64's output function but its last shift, which leaves the top 31 bits alone."""
    bits = (bits ^ (bits >> uint64(30))) * MIXERS[0]
    return (bits ^ (bits >> uint64(27))) * MIXERS[1]


@routine
def top_bits(key: int, sample: int) -> int:
    """The first 31 of `random_bits`."""
    return _stirred(key + _step(sample)) >> uint64(33)


@routine
def random_bits(key: int, sample: int) -> int:
    bits = _stirred(key + _step(sample))
    return bits ^ (bits >> uint64(31))


@routine
def order_of(key: int, sample: int) -> tuple[int, int]:
    """Which order a key's strata have in this sample's set, and the bits that toggle them."""
    choice = _stirred(~key + _step(uint64(sample) // uint64(STRATA)))
    return (choice >> uint64(ORDER_SHIFT)) % uint64(ORDERS), choice >> uint64(STRATUM_SHIFT)


@routine
def stratum_of(law: CompiledLaw, key: int, sample: int) -> int:
    order, toggle = order_of(key, sample)
    return uint64(law.orders[order, uint64(sample) % uint64(STRATA)]) ^ toggle


@routine
def drawn_bits(law: CompiledLaw, key: int, sample: int) -> int:
    bits = random_bits(key, sample)
    if not law.stratified:
        return bits
    return stratum_of(law, key, sample) << uint64(STRATUM_SHIFT) | bits & uint64(2**STRATUM_SHIFT - 1)


@routine
def unit_exponential(bits: int, table: np.ndarray) -> int:
    zeros = leading_zeros(bits | uint64(1))
    rest = ~((bits | uint64(1)) << zeros)
    cell = rest >> uint64(55)
    r = multiply_high((rest & uint64(2**55 - 1)) << uint64(1), table[1, cell])
    square = multiply_high(r, r)
    series = r + (square >> uint64(1)) + multiply_high(square, r) // uint64(3)
    return zeros * table[0, 256] + table[0, cell] + (series >> uint64(64 - EXPONENTIAL_BITS))


@routine
def entry_of(value: int, exact_bits: int) -> int:
    """The entry of a table whose span holds this value."""
    bits = uint64(exact_bits)
    shift = max(uint64(64) - leading_zeros(uint64(value) | uint64(1)), bits) - bits
    return (shift << bits - uint64(1)) + (uint64(value) >> shift)


@routine
def _look_up(table: np.ndarray, value: int, exact_bits: int) -> int:
    """The time of the first entry above `value`."""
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
def delay_of(law: CompiledLaw, bits: int, scale: int) -> int:
    """A delay before the latent and infectious periods."""
    delay = uint64(law.cells[bits >> uint64(CELL_SHIFT)])
    if delay != NEVER:
        return delay
    scaled = multiply_high(unit_exponential(bits, law.logarithms), scale)
    if len(law.hazards):
        return _look_up(law.hazards, scaled, law.exact_bits)
    return min((scaled + law.offset) >> uint64(SCALED_BITS), uint64(NEVER))


@routine
def period_of(law: CompiledLaw, person: int, sample: int) -> int:
    exponential = unit_exponential(drawn_bits(law, law.period_keys[person], sample), law.logarithms)
    return _look_up(law.period_hazards, exponential >> uint64(EXPONENTIAL_BITS - SCALED_BITS), law.exact_bits)


@routine
def _draw_periods(law: CompiledLaw, samples: np.ndarray, periods: np.ndarray, longest: np.ndarray) -> None:
    for lane in range(len(samples)):
        longest[lane] = law.latent + law.period if not len(periods) else uint64(0)
        for person in range(len(periods)):
            period = period_of(law, person, samples[lane])
            periods[person, lane] = period
            longest[lane] = max(longest[lane], law.latent + period)


@routine
def _stratify(orders: np.ndarray, key: int, first_sample: int, tops: np.ndarray) -> None:
    """Put the strata into the top bits of one whole set."""
    order, toggle = order_of(key, first_sample)
    strata = orders[order]
    for member in range(STRATA):
        tops[member] = (uint64(strata[member]) ^ toggle) * uint64(IN_STRATUM) | tops[member] % uint64(IN_STRATUM)


@routine
def _draw_alike(law: CompiledLaw, places: np.ndarray, samples: np.ndarray, lengths: np.ndarray, work: Draws) -> None:
    """Where all links are alike, nearly every draw is one look-up."""
    cap = cap_of(lengths)
    table = work.table
    tops = work.tops
    steps = work.steps
    for lane in range(len(samples)):
        steps[lane] = _step(samples[lane])
    for link in range(len(places)):
        key, row = law.keys[link], lengths[places[link]]
        if law.stratified:
            for lane in range(len(samples)):
                tops[lane] = _stirred(key + steps[lane]) >> uint64(CELL_SHIFT)
            for lane in range(0, len(samples), STRATA):
                _stratify(law.orders, key, samples[lane], tops[lane:])
            for lane in range(len(samples)):
                row[lane] = table[tops[lane]]
        else:
            for lane in range(len(samples)):
                row[lane] = table[_stirred(key + steps[lane]) >> uint64(CELL_SHIFT)]
        unsettled = mask_less(load(row, 0, BATCH), splat(row, 1, BATCH))
        while unsettled:
            place = trailing_zeros(unsettled)
            unsettled &= unsettled - uint64(1)
            delay = delay_of(law, drawn_bits(law, key, samples[place]), law.scales[0])
            row[place] = min(delay + law.latent, cap) if delay <= law.period else cap


@routine
def draw_batch(law: CompiledLaw, places: np.ndarray, samples: np.ndarray, lengths: np.ndarray, work: Draws) -> None:
    """Set `lengths[places[link], lane]` to the link's delay in `samples[lane]`, and all else to the cap."""
    cap, periods = cap_of(lengths), work.periods
    for place in range(len(lengths)):
        store(lengths, place, splat(lengths, cap, BATCH))
    _draw_periods(law, samples, periods, work.longest)
    count, first = len(samples), int64(samples[0])
    whole_sets = first % STRATA == 0 and count % STRATA == 0 and int64(samples[-1]) == first + count - 1
    if len(law.scales) == 1 and not len(periods) and (whole_sets or not law.stratified):
        _draw_alike(law, places, samples, lengths, work)
        return
    for link in range(len(places)):
        key = law.keys[link]
        scale = law.scales[min(link, len(law.scales) - 1)]
        row = lengths[places[link]]
        for lane in range(len(samples)):
            delay = delay_of(law, drawn_bits(law, key, samples[lane]), scale)
            period = uint64(periods[law.tails[link], lane]) if len(periods) else law.period
            row[lane] = min(delay + law.latent, cap) if delay <= period else cap
