"""Distributions of durations, as the tables that the engine of events draws from."""

import math
from typing import NamedTuple

import numpy as np

from hpcepi.model.disease.distributions import Distribution
from hpcepi.model.disease.stages import Disease
from hpcepi.model.disease.whole_steps import in_whole_steps
from hpcepi.model.draws.events import DURATION_COLUMNS, FOREVER, ROUNDING, WIDEST
from hpcepi.model.tables.links import JUST_BELOW, fixed_point, spaced_spans
from hpcepi.store.tables import Floats, Int64s, UInt64s

TICK_FRACTIONS = 2**24  # to which a time to recovery is rounded, so that no machine's last bits can move it
QUANTILES = 4096  # These stand for a continuous distribution, and are closest together among the shortest durations.
SURE = 1e30  # a hazard that no draw exceeds


class DelayTable(NamedTuple):
    """The distribution of the delay from the end of latency to a transmission. It is empty in steps."""

    ticks: Int64s = np.zeros(0, np.int64)  # the delays that can occur
    hazards: Floats = np.zeros(0)  # the cumulative hazard before each delay, and after the last


class DurationTables:
    """A collection of the distributions of a study's durations, each of which is known by its number."""

    def __init__(self, tick: float, in_steps: bool) -> None:
        self.tick, self.in_steps = tick, in_steps
        self._rows: list[tuple[float, float, int, int]] = []
        self._hazards, self._ticks, self._numbers = [np.zeros(0)], [np.zeros(0, np.int64)], dict[str, int]()

    def ticks(self, time: float) -> int:
        """Return the tick of a moment. In steps, that is the last whole step up to it."""
        exact = min(time / self.tick, FOREVER)
        return math.floor(exact + ROUNDING) if self.in_steps else round(exact)

    def number_of(self, duration: Distribution) -> int:
        """Return the number of a distribution, which is added unless an equal one has been looked up before."""
        if duration.text not in self._numbers:
            self._numbers[duration.text] = self.add(duration)
        return self._numbers[duration.text]

    def add(self, duration: Distribution | None) -> int:
        """Add a distribution, and return its number. None stands for a duration that never ends."""
        duration = in_whole_steps(duration) if duration and self.in_steps else duration
        if duration is None or duration.is_fixed:
            self._rows.append((self.ticks(duration.mean) if duration else FOREVER, 0, 0, 0))
        elif duration.is_exponential:
            self._rows.append((0.5, duration.mean / self.tick, 0, 0))
        elif self.in_steps and duration.text.startswith("geometric"):
            self._rows.append((1, geometric_scale(np.array(1 / duration.mean)).item(), 0, 0))
        else:
            times, hazards = tabulate_distribution(duration)
            self._rows.append((0, 0, sum(map(len, self._ticks)), len(times)))
            self._ticks.append(np.rint(np.minimum(times / self.tick, FOREVER)).astype(np.int64))
            self._hazards.append(np.append(np.minimum(hazards[:-1], SURE), SURE))
        return len(self._rows) - 1

    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return a row for each duration, and the hazards and the ticks of those that are tabulated."""
        return np.array(self._rows, DURATION_COLUMNS.dtype), np.concatenate(self._hazards), np.concatenate(self._ticks)


def geometric_scale(chances: np.ndarray) -> np.ndarray:
    """Return the `scale` of a duration that ends in each step with these chances."""
    with np.errstate(divide="ignore"):
        return np.where(chances > 0, np.minimum(-1 / np.log1p(-(chances + 0.0)), SURE), SURE)


def tabulate_distribution(duration: Distribution) -> tuple[np.ndarray, np.ndarray]:
    """Return durations that stand for the distribution, and its cumulative hazard at the end of each one's share."""
    if duration.atoms is None:
        edges = WIDEST * np.linspace(0, 1, QUANTILES + 1) ** 3
        return duration.time_at((edges[:-1] + edges[1:]) / 2), edges[1:]
    if duration.is_listed:
        return np.array(duration.atoms), duration.hazard(np.array(duration.atoms))
    firsts, widths = spaced_spans(float(duration.time_at(np.array([WIDEST]))[0]), 2)
    least = duration.atoms[1] % 1
    return least + firsts + widths // 2, np.maximum.accumulate(
        duration.hazard(least + firsts + widths - 1 + JUST_BELOW)
    )


def delay_table(delay: Distribution, longest: float, tick: float, subticks_per_tick: int) -> DelayTable:
    """Return the table of delays, up to the longest that can matter. Delays are rounded to the study's tick."""
    firsts, widths = spaced_spans(longest / tick, 2)
    is_needed = (firsts - 0.5) * tick <= longest
    firsts, widths = firsts[is_needed], widths[is_needed]
    times = np.minimum((firsts + widths // 2) * tick, longest)
    hazards = np.maximum.accumulate(np.minimum(delay.hazard(np.minimum((firsts + widths - 0.5) * tick, longest)), SURE))
    rises = np.diff(hazards, prepend=0) > 0
    delays = np.rint(np.minimum(times[rises] / tick * subticks_per_tick, FOREVER)).astype(np.int64)
    return DelayTable(delays, np.append(0, hazards[rises]))


class RecoveryTable(NamedTuple):
    """The times from infection to recovery, from which percolation counts prevalence. By default nobody recovers."""

    hazards: UInt64s = np.zeros(0, np.uint64)  # a case takes the first entry above their draw, or else the last
    ticks: Floats = np.array([math.inf])


def recovery_table(model: Disease, tick: float, in_steps: bool) -> RecoveryTable:
    if model.period is None:
        return RecoveryTable()
    periods, hazards = tabulate_distribution(in_whole_steps(model.period) if in_steps else model.period)
    ticks = np.rint((model.latent_period + periods) / tick * TICK_FRACTIONS) / TICK_FRACTIONS
    return RecoveryTable(fixed_point(hazards[:-1]), ticks)
