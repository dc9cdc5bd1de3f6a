"""The time-stamped records behind a network's contacts."""

from typing import NamedTuple

import numpy as np

from hpcepi.errors import InputError
from hpcepi.network.formats.values import EPOCH
from hpcepi.options.durations import UNITS

BADGE_SECONDS = 20
FEWEST_ON_GRID = 100  # successive stamps, for the grid to be no accident


class Timeline(NamedTuple):
    """One entry for each record."""

    contacts: np.ndarray  # positions in the network's edges
    times: np.ndarray
    weights: np.ndarray | None
    dated: bool  # whether the times were written as dates, and are now seconds since 1970

    def taking(self, chosen: np.ndarray) -> "Timeline":
        weights = None if self.weights is None else self.weights[chosen]
        return Timeline(self.contacts[chosen], self.times[chosen], weights, self.dated)

    def renumbered(self, places: np.ndarray) -> "Timeline":
        """Given each contact's new position, or −1 if it is dropped."""
        moved = self._replace(contacts=places.astype(np.int32)[self.contacts])
        return moved if places.min(initial=0) >= 0 else moved.taking(moved.contacts >= 0)

    def in_order(self) -> "Timeline":
        """By contact, time and weight, so that nothing is left of the order of the file."""
        order = np.arange(len(self.times)) if self.weights is None else np.argsort(self.weights)
        order = order[np.argsort(self.times[order], kind="stable")]
        # A sort of values is several times as quick as a stable argsort.
        keys = self.contacts[order].astype(np.int64) << 32
        keys |= np.arange(len(order))
        keys.sort()
        return self.taking(order[keys & 0xFFFFFFFF])

    def listed_once(self, reversed_: np.ndarray) -> "Timeline":
        """Half of the records, if every one is there once each way. `reversed_` tells the two ways apart."""
        if 2 * reversed_.sum() != len(reversed_):
            return self
        one, other = self.taking(reversed_).in_order(), self.taking(~reversed_).in_order()
        same = all(a is None or np.array_equal(a, b) for a, b in zip(one[:3], other[:3], strict=True))  # type: ignore[arg-type]
        return one if same else self


def known_as_seconds(times: np.ndarray, dated: bool) -> bool:
    """Dates, seconds since 1970, or many stamps on the grid of SocioPatterns' badges."""
    if dated or (EPOCH[0] <= times.min() and times.max() <= EPOCH[1]):
        return True
    if (times % BADGE_SECONDS).any():
        return False
    return int((np.diff(np.unique(times)) == BADGE_SECONDS).sum()) >= FEWEST_ON_GRID


def could_be_seconds(times: np.ndarray) -> bool:
    return bool(np.ptp(times) >= UNITS["h"] and times.min() <= EPOCH[1])


def check_unit(flag: str, seconds: float, times: np.ndarray, dated: bool) -> None:
    """A length with a unit takes plain stamps as seconds. Refuse it where they plainly are not."""
    if known_as_seconds(times, dated):
        return
    first, last = times.min(), times.max()
    too_short = last - first < min(seconds, UNITS["h"])
    if too_short or first > EPOCH[1]:
        raise InputError(
            f"{flag} has a unit, but time stamps from {first:.15g} to {last:.15g} do not look like seconds. "
            "Give it as a plain number, in the stamps' own unit."
        )
