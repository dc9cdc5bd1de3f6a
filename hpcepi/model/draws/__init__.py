"""The definition of a random draw, in NumPy. Every compiled kernel must give these very bits.

A link's *key* hashes the seed and its two labels. Its bits in sample s are output s of the SplitMix64 stream
that starts at the key. The bits become a unit exponential in fixed point, and that is scaled into a delay.
Only integer arithmetic is used, since the last bits of libm differ between machines.

*Stratified* draws come in *sets* of 32 successive samples, in which a link's top five bits take each value once. The
order is one of 256, with all its values toggled by five more bits. Both are drawn for each link and set, so any one
sample is distributed as it would be without strata.
"""

import hashlib
from collections.abc import Iterable
from decimal import Decimal, localcontext
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hpcepi.errors import InputError
from hpcepi.model.draws.strata import ORDER_SHIFT, ORDERS, STRATA, STRATUM_SHIFT

DRAW_VERSION = 1
GOLDEN = np.uint64(0x9E3779B97F4A7C15)
MIXERS = (np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB))
EXPONENTIAL_BITS = 58  # fraction bits of a unit exponential, which never reaches 45
SCALE_BITS = 32  # fraction bits of a scale, the inverse of a rate
SCALED_BITS = EXPONENTIAL_BITS + SCALE_BITS - 64  # fraction bits of their product's upper word
NEVER = 2**32 - 1  # no time reaches this
CELL_SHIFT = 52
NO_TABLE = np.zeros(0, np.uint64)
EVERY_TICK = 32  # as `exact_bits`: a table has an entry for every tick


class Links(NamedTuple):
    """A network with random delays, as the kernels take it."""

    people: int
    symmetric: bool  # whether a link carries its delay both ways, or from tail to head only
    tails: np.ndarray
    heads: np.ndarray
    keys: np.ndarray  # uint64
    scales: np.ndarray  # uint64; one for each link, or one for all
    offset: int = 2**SCALED_BITS  # without `hazards`, a delay is the whole part of the scaled exponential plus this
    hazards: np.ndarray = NO_TABLE  # with them, it is the first tick whose hazard exceeds the scaled exponential
    latent: int = 0  # ticks added to every delay
    period: int = NEVER  # a longer delay never transmits
    period_hazards: np.ndarray = NO_TABLE  # with these, each person draws a period instead,
    period_keys: np.ndarray = NO_TABLE  # from their own key
    exact_bits: int = EVERY_TICK  # how the entries of both tables are spaced; see `entry_span`
    stratified: bool = False
    until: int = NEVER  # a later infection does not count

    @property
    def stratum_count(self) -> int:
        """Return how many successive samples depend on each other."""
        return STRATA if self.stratified else 1

    @property
    def recovers(self) -> bool:
        return self.period < NEVER or len(self.period_hazards) > 0

    @property
    def may_die_out(self) -> bool:
        return self.recovers or self.until < NEVER

    @property
    def longest_period(self) -> int:
        return int(entry_ticks(len(self.period_hazards), self.exact_bits)) if len(self.period_hazards) else self.period

    def arcs(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the tails and heads of the links and then, if they are symmetric, of the links reversed."""
        if self.symmetric:
            return np.append(self.tails, self.heads), np.append(self.heads, self.tails)
        return self.tails, self.heads

    def by_degree(self) -> np.ndarray:
        """Return the people in order, from the most links to the fewest."""
        return np.argsort(-np.bincount(np.append(self.tails, self.heads), minlength=self.people), kind="stable")

    def matrix(self, values: np.ndarray | None = None) -> csr_array:
        """Return a matrix with each link's value, by default 1, at (tail, head) only."""
        values = np.ones(len(self.tails), np.int8) if values is None else values
        return csr_array((values, (self.tails, self.heads)), (self.people, self.people))

    def among(self, people: np.ndarray) -> "Links":
        """Return the links between these people, who are renumbered in that order. Their draws stay the same."""
        places = np.full(self.people, -1, np.int32)
        places[people] = np.arange(len(people))
        return self.chosen(people, places, (places[self.tails] >= 0) & (places[self.heads] >= 0))

    def chosen(self, people: np.ndarray, places: np.ndarray, kept: np.ndarray) -> "Links":
        """Return the same as `among`, given each person's new number and the links that are `kept`."""
        return self._replace(
            people=len(people),
            tails=places[self.tails[kept]],
            heads=places[self.heads[kept]],
            keys=self.keys[kept],
            scales=self.scales if len(self.scales) == 1 else self.scales[kept],
            period_keys=self.period_keys[people] if len(self.period_keys) else NO_TABLE,
        )


def mix(bits: np.ndarray) -> np.ndarray:
    """Apply SplitMix64's output function, which is a bijection of 64-bit words."""
    bits = (bits ^ (bits >> 30)) * MIXERS[0]
    bits = (bits ^ (bits >> 27)) * MIXERS[1]
    return np.asarray(bits ^ (bits >> 31))


def person_keys(labels: Iterable[str], seed: int) -> np.ndarray:
    salt = seed.to_bytes(8, "little")
    digests = (hashlib.blake2b(label.encode(), digest_size=8, salt=salt).digest() for label in labels)
    return np.frombuffer(b"".join(digests), "<u8").astype(np.uint64)


def link_keys(tails: np.ndarray, heads: np.ndarray, ordered: bool) -> np.ndarray:
    """Combine the keys of each link's two people. Unless `ordered`, swapping them changes nothing."""
    if not ordered:
        tails, heads = np.minimum(tails, heads), np.maximum(tails, heads)
    return mix(mix(tails + GOLDEN) ^ heads)


def random_bits(keys: np.ndarray, sample: int | np.ndarray) -> np.ndarray:
    return mix(keys + (np.atleast_1d(sample).astype(np.uint64) + 1) * GOLDEN)


@cache
def stratum_orders() -> np.ndarray:
    bits = random_bits(np.zeros(1, np.uint64), np.arange(ORDERS * STRATA))
    return np.argsort(bits.reshape(ORDERS, STRATA)).astype(np.uint8)


def drawn_bits(keys: np.ndarray, sample: int | np.ndarray, stratified: bool) -> np.ndarray:
    """Return the bits that these links, or these people's periods, draw in a sample."""
    bits = random_bits(keys, sample)
    if not stratified:
        return bits
    choice = random_bits(~keys, sample // STRATA)
    strata = stratum_orders()[(choice >> ORDER_SHIFT) % ORDERS, sample % STRATA] ^ (choice >> STRATUM_SHIFT)
    return np.asarray(strata << STRATUM_SHIFT | bits & (2**STRATUM_SHIFT - 1))


def multiply_high(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the upper 64 bits of a 128-bit product."""
    a_low, a_high, b_low, b_high = a & 0xFFFFFFFF, a >> 32, b & 0xFFFFFFFF, b >> 32
    middle = a_high * b_low + (a_low * b_low >> 32)
    return np.asarray(a_high * b_high + (middle >> 32) + ((middle & 0xFFFFFFFF) + a_low * b_high >> 32))


@cache
def logarithm_table() -> np.ndarray:
    """Return rows of −ln(x) and 1/x for x = 1 − i/512, i = 0 … 256, in fixed point. The last logarithm is ln 2."""
    with localcontext(prec=30):
        logs = [int(-(Decimal(512 - i) / 512).ln() * 2**EXPONENTIAL_BITS) for i in range(257)]
    return np.array([logs, [min(2**72 // (512 - i), 2**64 - 1) for i in range(257)]], np.uint64)


def unit_exponential(bits: np.ndarray) -> np.ndarray:
    """Return −ln(bits / 2⁶⁴) in fixed point, to within 1e-10. It never rises with `bits`.

    Write the fraction as 2^−z · x · (1 − r), with x from the table, and sum three terms of −ln(1 − r).
    The terms left out are positive, so the steps between table cells go the right way.
    """
    logs, inverses = logarithm_table()
    bits = bits | 1
    zeros = np.zeros_like(bits)
    for step in (32, 16, 8, 4, 2, 1):
        shift = np.where(bits >> (64 - step) == 0, np.uint64(step), np.uint64(0))
        bits, zeros = bits << shift, zeros + shift
    cell = ~bits >> 55
    r = multiply_high((~bits & (2**55 - 1)) << 1, inverses[cell])
    square = multiply_high(r, r)
    series = r + (square >> 1) + multiply_high(square, r) // 3
    return np.asarray(zeros * logs[256] + logs[cell] + (series >> (64 - EXPONENTIAL_BITS)))


def entry_span(entries: np.ndarray | int, exact_bits: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the first tick that each entry of a table stands for, and how many ticks it covers.

    Entries count like floating-point numbers with `exact_bits` significant bits: one for each tick at first, and then
    ever further apart. So a short table holds both the earliest delays and a heavy tail.
    """
    entries = np.asarray(entries, np.int64)
    shift = np.maximum((entries >> exact_bits - 1) - 1, 0)
    return (entries - (shift << exact_bits - 1)) << shift, 1 << shift


def entry_ticks(entries: np.ndarray | int, exact_bits: int) -> np.ndarray:
    """Return the time that each entry of a table gives, which is the middle of its span."""
    first, width = entry_span(entries, exact_bits)
    return np.asarray(np.minimum(first + width // 2, NEVER).astype(np.uint64))


def delays_from_bits(links: Links, bits: np.ndarray) -> np.ndarray:
    """Return delays in ticks, before the latent and infectious periods are applied."""
    return _delays_from_exponentials(links, unit_exponential(bits))


def _delays_from_exponentials(links: Links, exponentials: np.ndarray) -> np.ndarray:
    scaled = multiply_high(exponentials, links.scales)
    if len(links.hazards):
        return entry_ticks(np.searchsorted(links.hazards, scaled, "right"), links.exact_bits)
    return np.asarray(np.minimum((scaled + links.offset) >> SCALED_BITS, NEVER))


def periods_from_bits(links: Links, bits: np.ndarray) -> np.ndarray:
    """Return infectious periods in ticks."""
    if not len(links.period_hazards):
        return np.full(len(bits), links.period)
    exponentials = unit_exponential(bits) >> (EXPONENTIAL_BITS - SCALED_BITS)
    return entry_ticks(np.searchsorted(links.period_hazards, exponentials, "right"), links.exact_bits)


def delays(links: Links, sample: int) -> np.ndarray:
    """Return each link's delay in one sample, latency included, as floats, with inf where it does not transmit."""
    ticks = delays_from_bits(links, drawn_bits(links.keys, sample, links.stratified))
    periods = np.full(links.people, links.period)
    if len(links.period_hazards):
        periods = periods_from_bits(links, drawn_bits(links.period_keys, sample, links.stratified))
    return np.where(ticks <= periods[links.tails], ticks + float(links.latent), np.inf)


def longest_delays(links: Links) -> np.ndarray:
    """Return the longest delay, latency included, with which each link can ever transmit."""
    longest = np.minimum(delays_from_bits(links, np.zeros(1, np.uint64)), links.longest_period) + links.latent
    return np.broadcast_to(longest, links.keys.shape)


def scales_of(rates: np.ndarray) -> np.ndarray:
    """Return 1 / rate in fixed point. Division rounds the same way on every machine."""
    return np.asarray(np.rint(2.0**SCALE_BITS / np.maximum(rates, 2.0**-31.99)).astype(np.uint64))


@cache
def cell_exponentials(top_bits: int) -> np.ndarray:
    """Return the least and the greatest exponential that each value of a draw's top bits can give."""
    lowest = np.arange(2**top_bits, dtype=np.uint64) << (64 - top_bits)
    return unit_exponential(np.stack([lowest + (2 ** (64 - top_bits) - 1), lowest], axis=1))


def settled_cells(links: Links) -> np.ndarray:
    """Return, for each value of a draw's top 12 bits, the delay if they settle it, or else NEVER.

    A delay never rises with its bits. So where all links share one scale, only the few cells whose two ends
    disagree need the full calculation.
    """
    cells = np.full(2 ** (64 - CELL_SHIFT), NEVER, np.uint32)
    if len(links.scales) == 1:
        first, last = _delays_from_exponentials(links, cell_exponentials(64 - CELL_SHIFT)).T
        cells[first == last] = first[first == last]
    return cells


def too_long(stratified: bool = False) -> InputError:
    most, how = (NEVER // STRATA, " with --stratify") if stratified else (NEVER, "")
    return InputError(f"An infection time passed {most:,} ticks, the most that can be represented{how}.")
