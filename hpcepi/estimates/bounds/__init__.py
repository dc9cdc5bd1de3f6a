"""The least and the most that chance could make a value. A value is certain when the two are equal.

That is the only way in which an error stays 0. An estimate that showed no spread is widened unless its bounds meet.

The same test applies to single draws, such as a delay or whether someone is immune. A value that depends only on
certain draws is the same in every sample, so it is pinned to what was sampled. `by_source.py` and `pooled.py` work out
the bounds for the two kinds of engine. Bounds may be wider than they need be, which only widens an error.
"""

from typing import NamedTuple

import numpy as np

from hpcepi.model import draws

Values = np.ndarray | float  # for each entry of a variable, or one for all
Mask = np.ndarray | np.bool_ | bool

SOONEST, MEDIAN, LATEST = (np.array([bits], np.uint64) for bits in (2**64 - 1, 2**63, 0))  # random bits, for a delay


class ValueBounds(NamedTuple):
    """The least and the most that each entry could be, in any sample. By default nothing is known."""

    least: Values = -np.inf
    most: Values = np.inf

    @property
    def is_certain(self) -> np.ndarray:
        return np.asarray(self.least == self.most)

    def pinned(self, where: Mask, value: Values) -> "ValueBounds":
        """Return the bounds, narrowed to one value for the entries that are known to have it."""
        return ValueBounds(*(np.where(where, value, end) for end in self))

    def only_where(self, is_valid: Mask) -> "ValueBounds":
        """Return the bounds, with nothing known of the entries for which they are not valid."""
        return ValueBounds(np.where(is_valid, self.least, -np.inf), np.where(is_valid, self.most, np.inf))

    def minus(self, other: "ValueBounds") -> "ValueBounds":
        """Return the bounds of the difference between two values."""
        return ValueBounds(
            np.subtract(self.least, other.most, dtype=float), np.subtract(self.most, other.least, dtype=float)
        )


def are_certain(*bounds: ValueBounds) -> bool:
    """Return whether chance has no say in any entry of any of these."""
    return all(each.is_certain.all() for each in bounds)


def event_bounds(chance: Values, sure: float = 1) -> ValueBounds:
    """Return the bounds of whether an event happens. Its chance is on a scale from 0 to `sure`."""
    return ValueBounds(np.greater_equal(chance, sure), np.greater(chance, 0))


def delay_bounds(links: draws.Links) -> ValueBounds:
    """Return the shortest and the longest delay that each link of a static network can draw."""
    return ValueBounds(*(draws.delays_from_bits(links, bits) for bits in (SOONEST, LATEST)))
