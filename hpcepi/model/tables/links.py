"""The integers from which the kernels draw the delays of static contacts. They are made once, and kept in the plan."""

import math
from typing import NamedTuple

import numpy as np

from hpcepi.model import draws
from hpcepi.model.disease.distributions import Distribution
from hpcepi.model.disease.stages import Disease, Rates, arcs_of
from hpcepi.model.draws import EVERY_TICK, NEVER, NO_TABLE, SCALED_BITS, Links
from hpcepi.network.graph import Network
from hpcepi.store.tables import Bools, UInt64s

LARGEST_EXPONENTIAL = 45.0
JUST_BELOW = 1 - 1e-6
CERTAIN = 2**63  # a hazard that every draw falls below
SPACED_BITS = 14  # the `exact_bits` of a table whose entries grow further apart; it rounds by under 1 part in 16,000
MOST_ENTRIES = {"continuous": 2**20, "discrete": 2**23}  # in a table that has an entry for every tick
LARGEST_EXPOSURE = 2**14  # above this, the hazards that matter would have too few bits


class LinkTables(NamedTuple):
    """The fields of `Links` that do not follow from the network and the seed."""

    transmits: Bools  # whether each arc can transmit, or one value for all
    scales: UInt64s  # of the arcs that can
    hazards: UInt64s
    period_hazards: UInt64s
    both_ways: bool
    offset: int
    latent: int
    period: int
    exact_bits: int

    def links(self, network: Network, people: np.ndarray) -> Links:
        """Return the links, given people's keys. A contact has one key for both ways, since it is crossed only once."""
        both_ways, scales = self.both_ways, self.scales
        tails, heads = arcs_of(network, both_ways)
        if not self.transmits.all():
            transmits = np.resize(self.transmits, len(tails))
            tails, heads = tails[transmits], heads[transmits]
        draws_periods = len(self.period_hazards) > 0
        if draws_periods and not (
            both_ways or network.directed
        ):  # a person's period cuts only the arcs that leave them
            both_ways, tails, heads = True, np.append(tails, heads), np.append(heads, tails)
            scales = scales if len(scales) == 1 else np.tile(scales, 2)
        return Links(
            people=len(network),
            symmetric=not (both_ways or network.directed),
            tails=tails,
            heads=heads,
            keys=draws.link_keys(people[tails], people[heads], ordered=network.directed),
            scales=scales,
            offset=self.offset,
            hazards=self.hazards,
            latent=self.latent,
            period=self.period,
            period_hazards=self.period_hazards,
            period_keys=draws.mix(~people) if draws_periods else NO_TABLE,
            exact_bits=self.exact_bits,
        )


class _TooLong(Exception):
    """A table would have too many entries."""


def link_tables(model: Disease, rates: Rates, tick: float) -> LinkTables:
    """Return tables with an entry for every tick or, if those would be too long, with entries that spread out."""
    continuous = model.delay and model.delay.atoms is None
    try:
        return _tables(model, rates, tick, EVERY_TICK, MOST_ENTRIES["continuous" if continuous else "discrete"])
    except _TooLong:
        return _tables(model, rates, tick, SPACED_BITS, NEVER)


def _tables(model: Disease, rates: Rates, tick: float, exact_bits: int, most_entries: int) -> LinkTables:
    def table(duration: Distribution, rounding: float, highest: float, until: float = math.inf) -> np.ndarray:
        """Return the hazard at the end of each entry's span, up to hazard `highest`, time `until`, or NEVER."""

        def ends(entries: np.ndarray) -> np.ndarray:
            first, width = draws.entry_span(entries, exact_bits)
            return np.asarray((first + width - 1 + rounding) * tick)

        limit, length = min(until, NEVER * tick), 64
        while (last := ends(np.array([length - 1]))) < limit and duration.hazard(last) < highest:
            length *= 2
            if length > most_entries:
                raise _TooLong
        times = ends(np.arange(length))
        hazards = np.maximum.accumulate(duration.hazard(np.minimum(times, until)))
        return hazards[: min(np.searchsorted(hazards, highest), np.searchsorted(times, limit)) + 1]

    delay, period = model.delay, model.in_steps().period
    transmits = rates.values > 0
    values = rates.values[transmits]
    # A period admits the delays up to its own duration, so it is rounded down to a tick.
    fixed = period.mean if period and period.is_fixed else math.inf
    longest = int(min(fixed / tick + 1e-6, NEVER - 1)) if fixed < math.inf else NEVER
    periods = NO_TABLE
    if period and not period.is_fixed:
        periods = fixed_point(table(period, JUST_BELOW, LARGEST_EXPONENTIAL))
    hazards, offset = NO_TABLE, 2**SCALED_BITS
    if delay and delay.is_exponential and fixed == math.inf:  # its hazard is a line, and needs no table
        values, offset = values * (tick / delay.mean), offset // 2
    elif delay:
        unit = _exposure_unit(values)
        values = values / unit
        until = float(draws.entry_ticks(len(periods) + 1, exact_bits)) * tick if len(periods) else fixed
        highest = LARGEST_EXPONENTIAL / max(values.min(initial=1), 2**-31)
        hazards = fixed_point(unit * table(delay, 0.5, highest / unit, until))
        if fixed < math.inf:  # the table ends at the period itself
            longest = min(int(draws.entry_ticks(len(hazards) - 1, exact_bits)), NEVER - 1)
    latent = min(round(model.latent_period / tick), NEVER)
    scales = draws.scales_of(values)
    return LinkTables(transmits, scales, hazards, periods, rates.both_ways, offset, latent, longest, exact_bits)


def spaced_spans(last: float, beyond: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the starts and widths of ever wider spans of whole numbers, of which `beyond` start at or after `last`."""
    firsts, widths = draws.entry_span(np.arange(20 << SPACED_BITS), SPACED_BITS)
    needed = np.searchsorted(firsts, last) + beyond
    return firsts[:needed], widths[:needed]


def fixed_point(hazards: np.ndarray) -> np.ndarray:
    return np.asarray(np.rint(np.clip(hazards * 2**SCALED_BITS, 0, CERTAIN)).astype(np.uint64))


def _exposure_unit(exposures: np.ndarray) -> float:
    """Return a power of two to divide exposures by and multiply hazards by, which leaves delays as they are."""
    needed = exposures.max(initial=0) / LARGEST_EXPOSURE
    allowed = exposures.min(initial=math.inf) * 2**30
    return 2.0 ** math.frexp(min(needed, allowed))[1] if min(needed, allowed) > 1 else 1
