"""The lengths of time in a command, and whether their unit is plain."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hpcepi.checks import flag_of
from hpcepi.network.timeline import Timeline, could_be_seconds, known_as_seconds
from hpcepi.options.durations import Seconds
from hpcepi.outbreaks.laws import parse_law, with_unit
from hpcepi.outbreaks.options import LENGTHS, Dynamics

LEAST_BARE_SECONDS = 1000  # a smaller number without a unit is more likely days or hours


class Length(NamedTuple):
    name: str  # its flag, or its place in a scenario
    value: float  # of a law, the mean. It is `Seconds` if it had a unit.
    law: str | None = None

    @property
    def has_unit(self) -> bool:
        return isinstance(self.value, Seconds)

    @property
    def is_flag(self) -> bool:
        """Whether it can be given anew on the command line."""
        return self.name.startswith("--") and not (self.law or "").startswith("scipy.")

    def spelt(self, unit: str) -> str:
        """As it was written, but in this unit."""
        return with_unit(self.law or repr(self.value), unit)


def lengths_of(options: Dynamics) -> list[Length]:
    """All but those that are 0."""
    found = []
    for name, given in (
        ("delay", None if options.is_geometric else options.delay),
        ("infectious_period", options.infectious_period),
    ):
        if given is not None:
            law = parse_law(flag_of(name), given)
            found.append(Length(flag_of(name), Seconds(law.mean) if law.in_seconds else law.mean, law.text))
    return found + [
        Length(flag_of(name), value) for name, value in options.stored().items() if name in LENGTHS and value
    ]


def lacking_units(lengths: Iterable[Length], timeline: Timeline, in_seconds: bool) -> list[Length]:
    """Those that are too short to be meant in the stamps' unit, if that is or may be the second."""
    times, least = timeline.times, 0.0
    if in_seconds or known_as_seconds(times, timeline.dated):
        least = LEAST_BARE_SECONDS
    elif could_be_seconds(times):  # such a length would end before the next stamp
        least = min(np.diff(np.unique(times)).min(), LEAST_BARE_SECONDS)
    return [length for length in lengths if not length.has_unit and length.value < least]
