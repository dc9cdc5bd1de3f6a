"""Observed onsets as cases in even intervals, in the model's unit of time."""

import math
from typing import NamedTuple

import numpy as np

from hpcepi.analyses.fit.observed import Observed
from hpcepi.analyses.fit.options import COUNTS, FitOptions
from hpcepi.errors import InputError
from hpcepi.model.time_units import LEAST_BARE
from hpcepi.network.graph import Network
from hpcepi.network.stamps import DAY, Stamps, moment, moment_text
from hpcepi.network.units import unit_text
from hpcepi.notices import counted, notify
from hpcepi.options.durations import UNITS, Seconds, parse_duration

MOST_INTERVALS = 10_000
STRAY_SPANS, STRAY_DAYS = 5, 200  # a first onset is doubted if it comes both so long before the next


class ObservedCurve(NamedTuple):
    stamps: Stamps  # as they were read
    factor: float  # from their unit to the model's
    start: float  # in their unit
    interval: float
    cases: np.ndarray  # NaN where they were not counted
    people: np.ndarray = np.zeros(0, np.int64)  # of a line list,
    intervals: np.ndarray = np.zeros(0, np.int64)  # with their onsets
    lines: np.ndarray = np.zeros(0, np.int64)  # and their lines in it
    ahead: float | None = None  # how far past them to forecast, if that was said
    resolution: float = 0  # of a line list's onsets, where an interval holds several days

    def text(self, interval: int) -> str:
        return moment_text(self.start + interval * self.interval, self.stamps.scale)

    def end_text(self, interval: int) -> str:
        """The last day of a line list's interval. A row of counts has only its own time."""
        further = self.interval - self.resolution if self.resolution else 0
        return moment_text(self.start + interval * self.interval + further, self.stamps.scale)

    def flag_text(self, interval: int) -> str:
        """The `--until` that ends the data with this interval. It has no space."""
        return self.end_text(interval).replace(" ", "T")

    def is_on_the_clock(self, network: Network) -> bool:
        """Whether its times are those of the records."""
        if network._timeline is None:
            return False
        own, theirs = self.stamps.scale, network._origin.scale
        return own.dated == theirs.dated and (own.dated or self.factor == 1)


def lacks_unit(stamps: Stamps, network: Network) -> bool:
    """Whether these times cannot be set against the model's, until its unit is given."""
    return stamps.scale.unit not in (0, DAY) and not network._origin.model_unit


def _factor(stamps: Stamps, network: Network) -> float:
    own, seconds = stamps.scale.unit, network._origin.model_unit
    if own and seconds:
        return own / seconds
    if lacks_unit(stamps, network):  # that is being asked, and a day stands in for the answer
        return own / DAY
    if not own and 0 < seconds < UNITS["h"] and np.ptp(stamps.starts) < LEAST_BARE:
        raise InputError(
            f"Its times have no unit, and so would be in {unit_text(seconds)}, as the records' are. "
            "Give dates, or put the unit in the column's name, as in day or onset_day."
        )
    return 1.0


def _until(given: str, stamps: Stamps, factor: float, network: Network) -> float:
    """On the clock of the data. Beside dates, a length counts from the first of them."""
    try:
        length = parse_duration(given)
    except ValueError:
        return moment("--until", given, stamps)
    if not isinstance(length, Seconds):
        return moment("--until", given, stamps)
    if not (unit := stamps.scale.unit or network._origin.model_unit):
        raise InputError(f"--until is {given}, but the unit of these times is not known. Give a plain number.")
    return length / unit + float(stamps.starts.min()) * stamps.scale.dated


def _count_until(end: float, start: float, interval: float) -> int:
    """The intervals up to the one that holds this time."""
    if (count := math.floor((end - start) / interval + 1e-9) + 1) > MOST_INTERVALS:
        raise InputError(
            f"It spans {count:,} intervals, and at most {MOST_INTERVALS:,} can be fitted. Use longer ones."
        )
    return count


def _count_whole(end: float, start: float, interval: float, day: float) -> int:
    """The intervals that are over by the end of the day that holds this time."""
    resolution = min(interval, day)
    return math.floor((math.floor((end - start) / resolution + 1e-9) + 1) * resolution / interval + 1e-9)


def _day(network: Network, options: FitOptions) -> float:
    """In the model's unit, and in whole steps if it has those. A step stands for it where that unit is not known."""
    seconds = network._origin.model_unit
    return 1 if not seconds else DAY / seconds if options.temporal else max(round(DAY / seconds), 1)


def _check_first_onset(times: np.ndarray, lines: np.ndarray, day: float) -> None:
    """A mistyped year, or a date of birth, would otherwise be taken for the start of the outbreak."""
    first, *others = np.sort(times)
    if len(others) > 1 and others[0] - first > max(STRAY_SPANS * (others[-1] - others[0]), STRAY_DAYS * day):
        raise InputError(
            f"Line {lines[np.argmin(times)]} has an onset long before all the others, which may be mistyped. Correct "
            "it, or remove it if it is of another outbreak. If cases keep coming from outside, add --importation."
        )


def _counted_curve(observed: Observed, network: Network, options: FitOptions, until: str | None) -> ObservedCurve:
    stamps, cases = observed.counts()
    factor, order = _factor(stamps, network), np.argsort(stamps.starts)
    times, cases = stamps.starts[order], cases[order]
    if len(times) < 2:
        raise InputError("It has one row, which does not say how long an interval is. Give at least two.")
    if options.interval:
        raise InputError("Its rows set the interval, so --interval would be ignored. Drop it.")
    gaps = np.diff(times)
    curve = ObservedCurve(stamps, factor, float(times[0]), float(gaps.min()), cases)
    if not curve.interval:
        twice = moment_text(times[np.argmin(gaps)], stamps.scale)
        raise InputError(f"It has {twice} twice. Add up the cases of each time, into one row.")
    if (is_uneven := ~np.isclose(gaps, curve.interval)).any():
        missing = curve.text(int(np.argmax(is_uneven)) + 1)
        raise InputError(
            f"It has no row for {missing}. The rows must be evenly spaced: add one with 0 "
            "where there were no cases, or with a blank where they were not counted."
        )
    _count_until(times[-1], curve.start, curve.interval)
    end = _until(until, stamps, factor, network) if until else float(times[-1])
    if (count := _count_until(end, curve.start, curve.interval)) > len(cases):
        return curve._replace(ahead=(count - len(cases)) * curve.interval * factor)
    is_within_a_row = count > 0 and end > times[count - 1] + 1e-9 * curve.interval
    if is_within_a_row and _count_whole(end, curve.start, curve.interval, _day(network, options) / factor) < count:
        notify(f"Leaving out the row of {curve.text(count - 1)}, since --until comes before its end.")
        count -= 1
    return curve._replace(cases=cases[: max(count, 0)])


def curve_of(observed: Observed, network: Network, options: FitOptions, until: str | None) -> ObservedCurve:
    with observed.named():
        curve = (_counted_curve if observed.kind == COUNTS else _listed_curve)(observed, network, options, until)
        if not (curve.cases > 0).any():
            raise InputError(f"It has no case{' up to --until' if until else ''}, so there is no outbreak to fit.")
    return curve


def _listed_curve(observed: Observed, network: Network, options: FitOptions, until: str | None) -> ObservedCurve:
    """Without `until`, it ends at the last onset."""
    people, stamps, lines = observed.line_list(network)
    factor, times = _factor(stamps, network), stamps.starts
    day = _day(network, options) / factor
    interval = options.interval / factor if options.interval else day
    resolution = min(interval, day)
    if not options.importation and stamps.scale.unit:
        _check_first_onset(times, lines, day)
    start = math.floor(times.min() / resolution + 1e-9) * resolution
    end = _until(until, stamps, factor, network) if until else times.max()
    count, last = _count_until(end, start, interval), "--until"
    if until and _count_whole(end, start, interval, day) < count:
        count, last = count - 1, "the last whole --interval before --until"
    intervals = np.floor(np.minimum((times - start) / interval, MOST_INTERVALS) + 1e-9).astype(np.int64)
    if later := int((intervals >= count).sum()):
        notify(f"Leaving out {counted(later, 'onset')} after {last}.")
    kept = intervals < count
    cases = np.bincount(intervals[kept], minlength=max(count, 0)).astype(float)
    listed = people[kept], intervals[kept], lines[kept]
    return ObservedCurve(stamps, factor, start, interval, cases, *listed, resolution=resolution)
