"""Infectiousness by the time from the onset of symptoms, written as `tabulated:-1=0.5,0=1,1=0.5`."""

import math
from typing import NamedTuple

import numpy as np

from hpcepi.checks import LARGEST
from hpcepi.errors import InputError
from hpcepi.model.disease.distributions import read_points
from hpcepi.options.durations import Seconds, parse_duration

FORM = "tabulated:T=F,T=F,… or tabulated:FILE.csv"


class Profile(NamedTuple):
    """Each factor holds from its time until the next. Before the first and after the last, nothing is transmitted."""

    times: np.ndarray
    factors: np.ndarray
    in_seconds: bool

    @property
    def edges(self) -> np.ndarray:
        """Return the time at which each factor starts, and then the end. The last two factors last equally long."""
        return np.append(self.times, 2 * self.times[-1] - self.times[-2])

    def text(self, unit: float = 1) -> str:
        """Return the profile as text, with its times counted in this unit."""
        points = zip((self.times / unit).tolist(), self.factors.tolist(), strict=True)
        return "tabulated:" + ",".join(f"{time:.15g}={factor:.15g}" for time, factor in points)


def parse_profile(given: str) -> Profile:
    try:
        points = _points(given.strip().removeprefix("tabulated:"))
    except ValueError as error:
        raise InputError(f"--profile is {given!r}: {str(error).rstrip('.')}.") from None
    times, factors = np.array(sorted(points.items())).T
    return Profile(times, factors, any(isinstance(time, Seconds) for time in points))


def _points(text: str) -> dict[float, float]:
    if "=" not in text:
        points = read_points(text)
    else:
        try:
            pairs = [item.split("=") for item in text.split(",")]
            points = {_signed_time(time.strip()): float(factor) for time, factor in pairs}
        except ValueError:
            raise ValueError(f"write it as {FORM}") from None
        if len(points) < len(pairs):
            raise ValueError("it gives a time twice")
    if len({isinstance(time, Seconds) for time in points if time}) > 1:
        raise ValueError("either all of its times have a unit, or none")
    if len(points) < 2:
        raise ValueError("it needs two times or more, so that each factor has an end, as in 0=1,3=0")
    if not all(abs(time) <= LARGEST and 0 <= factor <= 1e12 for time, factor in points.items()):
        raise ValueError("its times must be numbers, and its factors 0 or more")
    if not math.fsum(points.values()):
        raise ValueError("one of its factors must be above 0")
    return points


def _signed_time(text: str) -> float:
    duration = parse_duration(text.removeprefix("-"))
    return type(duration)(-duration) if text.startswith("-") and duration else duration
