"""The lengths of time in a command, and whether their unit is plain."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hpcepi.checks import flag_of
from hpcepi.model.interventions import place_of
from hpcepi.model.laws import Law, parse_law, with_unit
from hpcepi.model.options import LENGTHS, StudyOptions
from hpcepi.network.timeline import Timeline
from hpcepi.options.durations import UNITS, Seconds

Group = TypeVar("Group", bound=StudyOptions)

LEAST_BARE = 1000  # a smaller number without a unit is more likely days or hours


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

    def spelt(self, unit: str, factor: float = 1) -> str:
        """As it was written, but in this unit."""
        return with_unit(self.law or repr(self.value), unit, factor)


def _laws(options: StudyOptions) -> dict[str, Law]:
    given = {"delay": None if options.is_geometric else options.delay, "infectious_period": options.infectious_period}
    return {name: parse_law(flag_of(name), law) for name, law in given.items() if law is not None}


def lengths_of(options: StudyOptions) -> list[Length]:
    """All but those that are 0. The scenarios must have been read."""
    found = [
        Length(flag_of(name), Seconds(law.mean) if law.in_seconds else law.mean, law.text)
        for name, law in _laws(options).items()
    ]
    found += [Length(flag_of(name), value) for name, value in options.stored().items() if name in LENGTHS and value]
    for name, changes in (options.scenarios or {}).items():
        found += [Length(place_of(name, key), own[key]) for own in changes for key in own if key in LENGTHS]
    return found


def lacking_units(lengths: Iterable[Length], timeline: Timeline, seconds: float) -> list[Length]:
    """Those that are too short to be meant in the stamps' unit, if that is or may be under an hour."""
    least = 0.0
    if 0 < seconds < UNITS["h"]:
        least = LEAST_BARE / min(seconds, 1)
    elif not seconds and np.ptp(timeline.times) >= UNITS["h"]:  # such a length would end before the next stamp
        least = min(np.diff(np.unique(timeline.times)).min(), LEAST_BARE)
    return [length for length in lengths if not length.has_unit and length.value < least]


def in_unit(options: Group, seconds: float) -> Group:
    """With each length that has a unit converted to one of so many seconds, in the scenarios too."""
    if seconds in (0, 1):
        return options

    def converted(values: dict[str, Any]) -> dict[str, Any]:
        return {name: value / seconds for name, value in values.items() if isinstance(value, Seconds)}

    changed = converted(options.stored())
    for name, law in _laws(options).items():
        if law.in_seconds:
            changed[name] = with_unit(law.text, "", 1 / seconds)
    if options.scenarios:
        changed["scenarios"] = {
            name: [change | converted(change) for change in changes] for name, changes in options.scenarios.items()
        }
    return replace(options, **changed)
