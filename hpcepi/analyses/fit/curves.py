"""Observed onsets as cases in even intervals, in the model's unit of time."""

import math
from typing import NamedTuple

import numpy as np

from hpcepi.analyses.fit.observed import Observed
from hpcepi.analyses.fit.options import COUNTS, FitOptions
from hpcepi.errors import InputError
from hpcepi.model.lengths import LEAST_BARE
from hpcepi.network.graph import Network
from hpcepi.network.stamps import DAY, Stamps, model_unit, moment, moment_text, scale_of
from hpcepi.network.units import unit_text
from hpcepi.notices import counted, notify
from hpcepi.options.durations import UNITS, Seconds, parse_duration

MOST_INTERVALS = 10_000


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

    def text(self, interval: int) -> str:
        return moment_text(self.start + interval * self.interval, self.stamps.scale)

    def flag_text(self, interval: int) -> str:
        """As `--until` takes it, with no space."""
        return self.text(interval).replace(" ", "T")

    def is_on_the_clock(self, network: Network) -> bool:
        """Whether its times are those of the records."""
        if network._timeline is None:
            return False
        own, theirs = self.stamps.scale, scale_of(network._origin)
        return own.dated == theirs.dated and (own.dated or self.factor == 1)


def lacks_unit(stamps: Stamps, network: Network) -> bool:
    """Whether these times cannot be set against the model's, until its unit is given."""
    return stamps.scale.unit not in (0, DAY) and not model_unit(network._origin)


def _factor(stamps: Stamps, network: Network) -> float:
    own, seconds = stamps.scale.unit, model_unit(network._origin)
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
    if not (unit := stamps.scale.unit or model_unit(network._origin)):
        raise InputError(f"--until is {given}, but the unit of these times is not known. Give a plain number.")
    return length / unit + float(stamps.starts.min()) * stamps.scale.dated


def _count_until(end: float, start: float, interval: float) -> int:
    """The intervals up to the one that holds this time."""
    if (count := math.floor((end - start) / interval + 1e-9) + 1) > MOST_INTERVALS:
        raise InputError(
            f"It spans {count:,} intervals, and at most {MOST_INTERVALS:,} can be fitted. Use longer ones."
        )
    return count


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
    count = _count_until(_until(until, stamps, factor, network), curve.start, curve.interval) if until else len(cases)
    if count > len(cases):
        return curve._replace(ahead=(count - len(cases)) * curve.interval * factor)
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
    factor, times, seconds = _factor(stamps, network), stamps.starts, model_unit(network._origin)
    usual = 1 if not seconds else DAY / seconds if options.temporal else max(round(DAY / seconds), 1)
    interval = (options.interval or usual) / factor
    whole = min(interval, usual / factor)
    start = math.floor(times.min() / whole + 1e-9) * whole
    count = _count_until(_until(until, stamps, factor, network) if until else times.max(), start, interval)
    intervals = np.floor(np.minimum((times - start) / interval, MOST_INTERVALS) + 1e-9).astype(np.int64)
    if later := int((intervals >= count).sum()):
        notify(f"Leaving out {counted(later, 'onset')} after --until.")
    kept = intervals < count
    cases = np.bincount(intervals[kept], minlength=max(count, 0)).astype(float)
    return ObservedCurve(stamps, factor, start, interval, cases, people[kept], intervals[kept], lines[kept])
