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
    """Without the records that would overlap the next loop, since that time would have its contacts twice."""
    timeline, origin = network._timeline, network._origin
    assert isinstance(timeline, Timeline)
    span = origin.time_span
    if not repeat or repeat > span:
        return network
    if span > LONGEST_RECORDING * repeat:
        unit = origin.scale.unit
        loop, whole = (duration_text(length * unit) if unit else f"{length:.15g}" for length in (repeat, span))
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
    """Unless the contacts `may_end` with the recording, only loops are offered."""
    answers = {f"--repeat-every {loop}": meaning for loop, meaning in _suitable_loops(network).items()}
    if may_end:
        answers[f"--repeat-every {NEVER_REPEATS}"] = "there are no later contacts"
    return choice(f"{problem} Say what contacts come next.", answers)


def _suitable_loops(network: Network) -> dict[str, str]:
    """People keep to days and weeks, so whole ones keep nights and weekends in their places."""
    assert isinstance(network._timeline, Timeline)
    times = np.unique(network._timeline.times)
    span, at_once = float(times[-1] - times[0]), "the recording starts again at once"
    if not (seconds := network._origin.scale.unit):
        return {f"{span + (np.diff(times).min() if span else 1):.12g}": at_once}
    span *= seconds

    def fewest(unit: str) -> int:
        """Of whole units. A recording that ends as it began, as daily ones do, needs one more to hold it all."""
        return math.floor(span / UNITS[unit] - 0.25 * bool(span % UNITS[unit]) * (span > 2.5 * UNITS[unit])) + 1

    days, weeks = fewest("d"), math.ceil(fewest("d") / 7)
    found = {f"{days}d": "every day is like this one" if days == 1 else at_once}
    if days > 1:
        found = {f"{7 * weeks}d": "the same each week, with no contacts on days that were not recorded"} | found
    return found
