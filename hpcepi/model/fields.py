"""How a number that the user gives becomes a field of a record that the engine of events reads.

Each conversion takes one value or an array of them. So the same code serves a number that is fixed, and all the values
of one that `--vary` draws.
"""

from collections.abc import Callable, Iterable
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from hpcepi.model.draws.events import CERTAIN, FOREVER, ROUNDING, WIDEST
from hpcepi.store.tables import Columns


class Quantity(Enum):
    """What a value measures. That decides how it is worded, and whether it can have a unit of time."""

    CHANCE = auto()  # from 0 to 1, and worded as a percentage
    RATIO = auto()  # 0 or more, and worded as a percentage
    NUMBER = auto()
    COUNT = auto()
    TIME = auto()  # one moment, or one span of time
    DURATION = auto()  # a span of time or a distribution of them, which the engine draws from for each case
    PEOPLE = auto()  # their labels, or conditions on their attributes
    ATTRIBUTE = auto()  # the name of one
    OTHER = auto()

    @property
    def is_time(self) -> bool:
        return self in (Quantity.TIME, Quantity.DURATION)

    @property
    def is_number(self) -> bool:
        """Whether a value is always one number."""
        return self in (Quantity.CHANCE, Quantity.RATIO, Quantity.NUMBER, Quantity.COUNT, Quantity.TIME)


class Timescale(NamedTuple):
    """How the engine of events counts time. Lengths of time here are in the model's unit."""

    tick: float
    in_steps: bool  # whether a tick is a whole step, rather than a small part of one of the study's ticks
    origin: int  # the tick at which an outbreak starts
    day: float  # the time that a daily chance refers to

    def ticks(self, times: Any) -> np.ndarray:
        """Convert times to ticks. In steps they keep their fractions, since those may add up to a further step."""
        exact = np.minimum(np.divide(times, self.tick), FOREVER)
        whole = np.rint(exact)
        return np.asarray(np.where(self.in_steps & (abs(exact - whole) > ROUNDING), exact, whole))


def unchanged(values: Any, _: Timescale) -> Any:
    return values


def as_chance(chances: Any, _: Timescale | None = None) -> Any:
    """Return the integers below which a draw falls with these chances."""
    return np.rint(np.multiply(chances, CERTAIN)).astype(np.uint32)


def as_hazard(chances: Any) -> Any:
    """Return the hazards that a unit exponential falls below with these chances."""
    with np.errstate(divide="ignore"):
        return np.minimum(-np.log1p(-np.asarray(chances, float)), WIDEST)


def as_ticks(times: Any, timescale: Timescale) -> Any:
    return timescale.ticks(times)


def as_whole_ticks(times: Any, timescale: Timescale) -> Any:
    return np.floor(timescale.ticks(times))


def as_moment(times: Any, timescale: Timescale) -> Any:
    """Convert times since the start of an outbreak to readings of the engine's clock."""
    return np.minimum(timescale.ticks(times) + timescale.origin, FOREVER)


class RecordField(NamedTuple):
    """A field of one of the engine's records.

    A stored run that lacks the field reads it as the default. So the default must have no effect on an outbreak, and
    neither it nor the name may ever change.
    """

    name: str
    default: int | float  # whose type is the field's
    convert: Callable[[Any, Timescale], Any] = unchanged


def columns_of(fields: Iterable[RecordField]) -> Columns:
    """Return the columns of a record with these fields. A field may be listed more than once, with one default."""
    defaults = dict[str, int | float]()
    for name, default, _ in fields:
        if repr(defaults.setdefault(name, default)) != repr(default):
            raise TypeError(f"The field {name} is declared with the defaults {defaults[name]!r} and {default!r}.")
    return Columns(defaults)
