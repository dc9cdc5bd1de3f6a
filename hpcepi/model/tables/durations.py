"""Laws of lengths, as the tables that the engine of events draws from."""

import math
from typing import NamedTuple

import numpy as np

from hpcepi.model import draws
from hpcepi.model.disease.distributions import Law
from hpcepi.model.disease.whole_steps import in_whole_steps
from hpcepi.model.draws.events import FOREVER, LENGTH, ROUNDING, WIDEST
from hpcepi.model.tables.links import JUST_BELOW, SPACED_BITS
from hpcepi.store.tables import Floats, Int64s

QUANTILES = 4096  # that stand for a continuous law. They are closest together among the shortest lengths.
SURE = 1e30  # a hazard


class DelayTable(NamedTuple):
    """The distribution of the delay from the end of latency to a transmission. It is empty in steps."""

    ticks: Int64s = np.zeros(0, np.int64)  # the delays that can occur
    hazards: Floats = np.zeros(0)  # the cumulative hazard before each delay, and after the last


class LengthTables:
    """It collects the lengths of a study, and gives each a number."""

    def __init__(self, tick: float, in_steps: bool) -> None:
        self.tick, self.in_steps = tick, in_steps
        self._rows: list[tuple[float, float, int, int]] = []
        self._hazards, self._ticks, self._numbers = [np.zeros(0)], [np.zeros(0, np.int64)], dict[str, int]()

    def ticks(self, time: float) -> int:
        """Of a moment. In steps, that is the last step which it includes."""
        exact = min(time / self.tick, FOREVER)
        return math.floor(exact + ROUNDING) if self.in_steps else round(exact)

    def fractional_ticks(self, times: float | np.ndarray) -> np.ndarray:
        """Of times that are added to others before they are rounded. In steps, they keep their fractions."""
        exact = np.minimum(np.divide(times, self.tick), FOREVER)
        whole = np.rint(exact)
        return np.where(self.in_steps & (abs(exact - whole) > ROUNDING), exact, whole)

    def ticks_spanning(self, times: float | np.ndarray) -> np.ndarray:
        """Two moments are less than such a time apart exactly when they are less than so many ticks apart."""
        return np.asarray(np.maximum(np.ceil(self.fractional_ticks(times)), 1))

    def number_of(self, law: Law) -> int:
        if law.text not in self._numbers:
            self._numbers[law.text] = self.add(law)
        return self._numbers[law.text]

    def add(self, law: Law | None) -> int:
        """None lasts for ever."""
        law = in_whole_steps(law) if law and self.in_steps else law
        if law is None or law.is_fixed:
            self._rows.append((self.ticks(law.mean) if law else FOREVER, 0, 0, 0))
        elif law.is_exponential:
            self._rows.append((0.5, law.mean / self.tick, 0, 0))
        elif self.in_steps and law.text.startswith("geometric"):
            self._rows.append((1, geometric_scale(np.array(1 / law.mean)).item(), 0, 0))
        else:
            times, hazards = tabulate_distribution(law)
            self._rows.append((0, 0, sum(map(len, self._ticks)), len(times)))
            self._ticks.append(np.rint(np.minimum(times / self.tick, FOREVER)).astype(np.int64))
            self._hazards.append(np.append(np.minimum(hazards[:-1], SURE), SURE))
        return len(self._rows) - 1

    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return a row for each duration, and the hazards and the ticks of those that are tabulated."""
        return np.array(self._rows, LENGTH), np.concatenate(self._hazards), np.concatenate(self._ticks)


def geometric_scale(chances: np.ndarray) -> np.ndarray:
    """The `scale` of a length that ends with these chances in each step."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.minimum(-1 / np.log1p(-(chances + 0.0)), SURE) * (chances > 0) + SURE * (chances == 0))


def tabulate_distribution(law: Law) -> tuple[np.ndarray, np.ndarray]:
    """Lengths that stand for the law, and its hazard up to the end of each one's share."""
    if law.atoms is None:
        edges = WIDEST * np.linspace(0, 1, QUANTILES + 1) ** 3
        return law.time_at((edges[:-1] + edges[1:]) / 2), edges[1:]
    if law.is_listed:
        return np.array(law.atoms), law.hazard(np.array(law.atoms))
    firsts, widths = _spans(float(law.time_at(np.array([WIDEST]))[0]))
    least = law.atoms[1] % 1
    return least + firsts + widths // 2, np.maximum.accumulate(law.hazard(least + firsts + widths - 1 + JUST_BELOW))


def _spans(last: float) -> tuple[np.ndarray, np.ndarray]:
    firsts, widths = draws.entry_span(np.arange(40 << SPACED_BITS - 1), SPACED_BITS)
    needed = np.searchsorted(firsts, last) + 2
    return firsts[:needed], widths[:needed]


def delay_table(law: Law, longest: float, tick: float, subticks_per_tick: int) -> DelayTable:
    """Return the table of delays, up to the longest that can matter. Delays are rounded to the study's tick."""
    firsts, widths = _spans(longest / tick)
    is_needed = (firsts - 0.5) * tick <= longest
    firsts, widths = firsts[is_needed], widths[is_needed]
    times = np.minimum((firsts + widths // 2) * tick, longest)
    hazards = np.maximum.accumulate(np.minimum(law.hazard(np.minimum((firsts + widths - 0.5) * tick, longest)), SURE))
    rises = np.diff(hazards, prepend=0) > 0
    delays = np.rint(np.minimum(times[rises] / tick * subticks_per_tick, FOREVER)).astype(np.int64)
    return DelayTable(delays, np.append(0, hazards[rises]))
