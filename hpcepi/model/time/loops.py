"""Looping a recording: which loops suit it, and what one loop holds."""

import math
from dataclasses import replace

import numpy as np

from hpcepi.choices import choice
from hpcepi.errors import InputError
from hpcepi.model.options import NEVER_REPEATS
from hpcepi.network.graph import Network
from hpcepi.network.timeline import Timeline
from hpcepi.options.durations import UNITS, duration_text

LONGEST_RECORDING = 1.1  # in loops


def within_one_loop(network: Network, repeat: float | None) -> Network:
    """Return the network without the records that overlap the next loop, whose time would have contacts twice."""
    timeline, origin = network._timeline, network._origin
    assert isinstance(timeline, Timeline)
    span = origin.time_span
    if not repeat or repeat > span:
        return network
    if span > LONGEST_RECORDING * repeat:
        unit = origin.scale.unit
        loop, whole = (duration_text(duration * unit) if unit else f"{duration:.15g}" for duration in (repeat, span))
        raise InputError(
            f"--repeat-every is {loop}, but the recording lasts {whole}, so loops would overlap. "
            "Lengthen it, or cut the recording with --end."
        )
    noise = 4 * np.spacing(abs(timeline.times).max())
    kept = timeline.taking(timeline.times - origin.time_range[0] < repeat - noise)
    has_records = np.bincount(kept.contacts, minlength=len(network.edges)) > 0
    kept = kept.renumbered(np.cumsum(has_records) - 1)
    records_cut, last_time = len(timeline.times) - len(kept.times), float(kept.times.max())
    return replace(
        network,
        edges=network.edges[has_records],
        weights=None if kept.weights is None else np.bincount(kept.contacts, kept.weights),
        _chances=None if network._chances is None else network._chances[has_records],
        _timeline=kept,
        _layers=network._layers and network._layers.renumbered(np.where(has_records, np.cumsum(has_records) - 1, -1)),
        _origin=replace(origin, timed_records=len(kept.times), records_cut=records_cut, last_time=last_time),
    )


def loop_choice(network: Network, problem: str, may_end: bool = True) -> str:
    """Return the question of what follows the recording. Unless the contacts `may_end`, only loops are offered."""
    answers = {f"--repeat-every {loop}": meaning for loop, meaning in _suitable_loops(network).items()}
    if may_end:
        answers[f"--repeat-every {NEVER_REPEATS}"] = "there are no later contacts"
    return choice(f"{problem} Say what contacts come next.", answers)


def _suitable_loops(network: Network) -> dict[str, str]:
    """Return loops to offer, with their meanings. Whole days and weeks keep nights and weekends in place."""
    assert isinstance(network._timeline, Timeline)
    times = np.unique(network._timeline.times)
    span, at_once = float(times[-1] - times[0]), "the recording starts again at once"
    if not (seconds := network._origin.scale.unit):
        return {f"{span + (np.diff(times).min() if span else 1):.12g}": at_once}
    span *= seconds

    def fewest(unit: str) -> int:
        """Return the fewest whole units that hold the recording. One that ends as a unit does needs one more."""
        overrun = 0.25 if span % UNITS[unit] and span > 2.5 * UNITS[unit] else 0  # that may be cut off a long recording
        return math.floor(span / UNITS[unit] - overrun) + 1

    days, weeks = fewest("d"), math.ceil(fewest("d") / 7)
    loops = {f"{days}d": "every day is like this one" if days == 1 else at_once}
    if days > 1:
        loops = {f"{7 * weeks}d": "the same each week, with no contacts on days that were not recorded"} | loops
    return loops
