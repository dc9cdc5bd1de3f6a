"""The whole ticks in which a recording is timed, counted from its first stamp, and where outbreaks start among them."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from hpcepi.errors import InputError
from hpcepi.model.draws import NEVER
from hpcepi.model.options import FIRST, FIRST_CONTACT, RANDOM, ModelOptions
from hpcepi.network.graph import Network
from hpcepi.network.stamps import Stamps, moment, moment_text
from hpcepi.network.timeline import Timeline
from hpcepi.network.units import Scale

MOST_TICKS = NEVER // 2
MOST_DECIMALS = 9
MOST_LOOPS = 1_000_000
FEWEST_STARTS = 4096  # A random start is one of at least this many.


class Clock(NamedTuple):
    tick: float  # in the stamps' unit
    spacing: float  # the largest duration of which all differences between stamps are multiples
    start: int  # the earliest, in ticks
    start_choices: int  # how many starts there are to draw from, two ticks apart
    repeat: int  # ticks from one loop to the next, or 0
    until: int  # ticks after the start

    def ticks(self, duration: float) -> Fraction:
        """Return a duration in ticks, as a whole number if only floating-point error says otherwise."""
        exact = Fraction(duration) / Fraction(self.tick)
        return Fraction(round(exact)) if math.isclose(exact, round(exact), rel_tol=1e-13) else exact


def timeline_of(network: Network) -> Timeline:
    assert isinstance(network._timeline, Timeline)
    return network._timeline


def stamps_of(timeline: Timeline, tick: float) -> np.ndarray:
    """Return the time of each record, in whole ticks from the first."""
    return np.asarray(np.rint((timeline.times - timeline.times.min()) / tick).astype(np.uint32))


def set_clock(network: Network, options: ModelOptions) -> tuple[Clock, list[str]]:
    """Return the clock for these records and options, and the warnings that the result should carry."""
    times = np.unique(timeline_of(network).times)
    offsets, span = times - times[0], float(times[-1] - times[0])
    start, repeat = _start(times, network._origin.scale, options) - times[0], options.repeat_every or 0
    if repeat and (options.until or 0) > MOST_LOOPS * repeat:
        raise InputError(f"--until would loop the recording over {MOST_LOOPS:,} times. Shorten it.")
    horizon = options.until if repeat and options.until else min(span - start, options.until or math.inf)
    longest = max(span, horizon, abs(start), repeat)
    noise = 4 * float(np.spacing(max(abs(times[0]), abs(times[-1]), longest)))
    spacing = _common_step(offsets, noise)
    step = _common_step(np.append(offsets, [abs(start), repeat]), noise)
    starts_within = repeat or span
    is_random = options.outbreak_start == RANDOM and starts_within > 0
    if not step or longest / step * (2 if is_random else 1) > MOST_TICKS:
        step = 2.0 ** math.ceil(math.log2(2 * (longest or 1) / MOST_TICKS))
    tick, first, choices = step, round(start / step), 1
    if is_random:  # Starts are the middles of equal pieces of the recording or loop, which no stamp divides.
        while starts_within / step < FEWEST_STARTS and 4 * longest / step <= MOST_TICKS:
            step /= 2
        tick, first, choices = step / 2, 1, max(round(starts_within / step), 1)
    clock = Clock(tick, spacing or tick, first, choices, round(repeat / tick), 0)
    until = math.floor(clock.ticks(options.until)) if options.until else MOST_TICKS
    clock = clock._replace(until=until if repeat else min(until, round(span / tick) - first))
    warnings = []
    if merged := len(times) - len(np.unique(np.rint(offsets / tick))):
        warnings.append(f"Times are rounded to {tick:.3g} so as to fit, and {merged:,} stamps then equal another.")
    return clock, warnings


def _start(times: np.ndarray, scale: Scale, options: ModelOptions) -> float:
    given = options.outbreak_start
    if given in (None, FIRST, RANDOM, FIRST_CONTACT):
        return float(times.min())
    if str(given)[:1].isalpha():
        raise InputError(f"--outbreak-start is {given!r}, but must be {FIRST}, {RANDOM}, {FIRST_CONTACT} or a time.")
    start = moment("--outbreak-start", given, Stamps(times, scale))
    if start > times.max() and not options.repeat_every:
        raise InputError(f"--outbreak-start is {given}, after the last record, at {moment_text(times.max(), scale)}.")
    return start


def _common_step(durations: np.ndarray, noise: float) -> float:
    """Return the largest decimal of which all the durations are multiples, within the noise, or else 0."""
    for decimals in range(MOST_DECIMALS + 1):
        scaled, slack = durations * 10**decimals, noise * 10**decimals
        if scaled.max() >= 2**53 or (decimals and slack > 0.01):
            break
        whole = np.rint(scaled)
        if (abs(scaled - whole) <= slack).all():
            return float((int(np.gcd.reduce(whole.astype(np.int64))) or 1) / 10**decimals)
    return 0
