"""How long an outbreak is followed when it is to be compared with onsets over time.

Onsets are counted in even intervals. The *anchor* is the interval of a simulated outbreak with which the data start.
The outbreak is stopped once the intervals that matter have passed, or once it can no longer have an anchor.
"""

from typing import NamedTuple

from numba import uint64

from hpcepi.compute.compiling import inlined
from hpcepi.compute.simd import multiply_high
from hpcepi.engines.delays import random_bits
from hpcepi.engines.pooled.events.log import NEVER_SEEN, Record
from hpcepi.model.draws.event_model import Timing
from hpcepi.model.draws.events import PHASE

FIXED, ANYWHERE = 0, 1  # as `phases`
NO_ANCHOR = 2**30


class Surveillance(NamedTuple):
    """All its times are in the engine's ticks."""

    interval: int = 0  # or 0, if outbreaks are simply followed to their end
    intervals: int = 0  # that are followed, from the anchor on
    latest: int = 0  # time by which someone must have been infected who will be reported
    # The anchor is the interval of the first reported onset: ANYWHERE, or only in the first of so many phases of the
    # recording's loop. Or it is FIXED, where the data are on the recording's clock.
    phases: int = ANYWHERE
    origin: int = 0  # the start of the data, on that clock


@inlined
def start_surveillance(surveillance: Surveillance, progress: Record) -> None:
    interval = max(surveillance.interval, 1)
    progress.first_interval, progress.interval_offset = divmod(-progress.shift - surveillance.origin, interval)
    if surveillance.phases == ANYWHERE:
        progress.interval_offset = multiply_high(random_bits(progress.key, PHASE), uint64(interval))
    progress.anchor = -progress.first_interval if surveillance.phases == FIXED else NO_ANCHOR


@inlined
def _anchor_time(surveillance: Surveillance, progress: Record) -> int:
    return progress.anchor * surveillance.interval - progress.interval_offset


@inlined
def note_onset(surveillance: Surveillance, timing: Timing, progress: Record, case: Record) -> None:
    """Move the anchor to a new case's onset, if that is the first to be reported."""
    onset = max(case.onset, timing.origin)
    if surveillance.phases == FIXED or (progress.anchor != NO_ANCHOR and onset >= _anchor_time(surveillance, progress)):
        return
    interval = (onset + progress.interval_offset) // surveillance.interval
    if case.has_symptoms and case.is_reported and interval <= timing.until // surveillance.interval + 1:
        progress.anchor = interval


@inlined
def data_start(surveillance: Surveillance, progress: Record) -> int:
    """Return the time in the outbreak at which the data start, as far as its cases so far show."""
    if surveillance.phases == FIXED:
        return _anchor_time(surveillance, progress)
    is_in_phase = (
        surveillance.phases == ANYWHERE or (progress.anchor + progress.first_interval) % surveillance.phases == 0
    )
    return _anchor_time(surveillance, progress) if progress.anchor != NO_ANCHOR and is_in_phase else NEVER_SEEN


@inlined
def shorten_horizon(surveillance: Surveillance, progress: Record, now: int) -> None:
    """End the outbreak with the last interval that matters, or at once if it cannot give the data any more."""
    start = data_start(surveillance, progress)
    if start != NEVER_SEEN:
        progress.horizon = min(progress.horizon, start + surveillance.intervals * surveillance.interval - 1)
    elif now > (surveillance.latest if progress.anchor == NO_ANCHOR else _anchor_time(surveillance, progress) - 1):
        progress.horizon = -1
