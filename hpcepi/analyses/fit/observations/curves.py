"""Observed onsets as cases in even intervals, in the model's unit of time."""

import math
from typing import NamedTuple

import numpy as np

from hpcepi.analyses.fit.options import FitOptions
from hpcepi.errors import InputError
from hpcepi.model.time_units import LEAST_BARE
from hpcepi.network.graph import Network
from hpcepi.network.stamps import DAY, Stamps, moment, moment_text
from hpcepi.network.units import unit_text
from hpcepi.notices import counted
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
    resolution: float = 0  # of dates or of a line list's onsets, where an interval holds several days
    is_line_list: bool = False

    def text(self, interval: int) -> str:
        return moment_text(self.start + interval * self.interval, self.stamps.scale)

    def end_text(self, interval: int) -> str:
        """Return the last day of an interval, or the number of a row of counts."""
        further = self.interval - self.resolution if self.resolution else 0
        return moment_text(self.start + interval * self.interval + further, self.stamps.scale)

    def describe(self) -> str:
        total, last = int(np.nansum(self.cases)), len(self.cases) - 1
        return f"{counted(total, 'case')} from {self.text(0)} to {self.end_text(last)}"

    def flag_text(self, interval: int) -> str:
        """Return the `--until` that ends the data with this interval, without any space."""
        return self.end_text(interval).replace(" ", "T")

    def is_on_the_clock(self, network: Network) -> bool:
        """Return whether its times are those of the records."""
        if network._timeline is None:
            return False
        ours, theirs = self.stamps.scale, network._origin.scale
        return ours.dated == theirs.dated and (ours.dated or self.factor == 1)


def lacks_unit(stamps: Stamps, network: Network) -> bool:
    """Return whether these times cannot be set against the model's, until its unit is given."""
    return stamps.scale.unit not in (0, DAY) and not network._origin.model_unit


def unit_factor(stamps: Stamps, network: Network) -> float:
    """Return the factor from the unit of these times to the model's."""
    unit, seconds = stamps.scale.unit, network._origin.model_unit
    if unit and seconds:
        return unit / seconds
    if lacks_unit(stamps, network):  # that is being asked, and a day stands in for the answer
        return unit / DAY
    if not unit and 0 < seconds < UNITS["h"] and np.ptp(stamps.starts) < LEAST_BARE:
        raise InputError(
            f"Its times have no unit, and so would be in {unit_text(seconds)}, as the records' are. "
            "Give dates, or put the unit in the column's name, as in day or onset_day."
        )
    return 1.0


def end_of_data(given: str, stamps: Stamps, factor: float, network: Network) -> float:
    """Return `--until` on the clock of the data. Beside dates, a duration counts from the first of them."""
    try:
        duration = parse_duration(given)
    except ValueError:
        return moment("--until", given, stamps)
    if not isinstance(duration, Seconds):
        return moment("--until", given, stamps)
    if not (unit := stamps.scale.unit or network._origin.model_unit):
        raise InputError(f"--until is {given}, but the unit of these times is not known. Give a plain number.")
    return duration / unit + (float(stamps.starts.min()) if stamps.scale.dated else 0)


def intervals_until(end: float, start: float, interval: float) -> int:
    """Return the number of intervals up to and including the one that holds the time `end`."""
    if (count := math.floor((end - start) / interval + 1e-9) + 1) > MOST_INTERVALS:
        raise InputError(
            f"It spans {count:,} intervals, and at most {MOST_INTERVALS:,} can be fitted. Use longer ones."
        )
    return count


def whole_intervals_until(end: float, start: float, interval: float, day: float) -> int:
    """Return the number of intervals that are over by the end of the day that holds the time `end`."""
    resolution = min(interval, day)
    return math.floor((math.floor((end - start) / resolution + 1e-9) + 1) * resolution / interval + 1e-9)


def day_length(network: Network) -> float:
    """Return a day in the model's unit. A step stands for a day where that unit is not known."""
    return DAY / (network._origin.model_unit or DAY)


def whole_day(network: Network, options: FitOptions) -> float:
    """Return a day in the model's unit, rounded to whole steps if the model has those."""
    return day_length(network) if options.temporal else max(round(day_length(network)), 1)
