"""The lengths of time in a command, and whether their unit is plain."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hpcepi.checks import flag_of
from hpcepi.model.disease.distributions import Law, parse_law, with_unit
from hpcepi.model.disease.profile import parse_profile
from hpcepi.model.options import TIME_OPTIONS, StudyOptions
from hpcepi.model.rules.keys import OPEN_ENDED, RULES, TIMES
from hpcepi.model.scenarios.interventions import place_of
from hpcepi.network.timeline import Timeline
from hpcepi.options.durations import UNITS, Seconds

Group = TypeVar("Group", bound=StudyOptions)

LEAST_BARE = 1000  # a smaller number without a unit is more likely days or hours
PROFILE = "The span of --profile"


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


def _law(name: str, value: Any, is_law: bool) -> Law | None:
    return parse_law(name, value) if is_law or not isinstance(value, int | float) else None


def _of_options(options: StudyOptions) -> dict[str, tuple[Any, Law | None]]:
    """Each length that is given and not 0, with its law if it is one."""
    values = {name: getattr(options, name) for name in TIME_OPTIONS} | ({"delay": None} if options.is_geometric else {})
    always_laws = ("delay", "infectious_period")
    return {
        name: (value, _law(flag_of(name), value, name in always_laws))
        for name, value in values.items()
        if value is not None and (name in always_laws or value != 0)
    }


def _length(name: str, value: Any, law: Law | None) -> Length:
    return Length(name, Seconds(law.mean) if law.in_seconds else law.mean, law.text) if law else Length(name, value)


def _of_change(scenario: str, change: dict[str, Any], rule: str = "") -> Iterator[Length]:
    for key, value in change.items():
        if key in RULES:
            yield from _of_change(scenario, value, f"{key}.")
        elif key in TIMES and value and value not in OPEN_ENDED:
            name = place_of(scenario, rule + key)
            yield _length(name, value, _law(name, value, False))


def lengths_of(options: StudyOptions) -> list[Length]:
    """All but those that are 0. The scenarios must have been read."""
    found = [_length(flag_of(name), *own) for name, own in _of_options(options).items()]
    if options.profile:
        profile = parse_profile(options.profile)
        span = float(np.ptp(profile.edges))
        found.append(Length(PROFILE, Seconds(span) if profile.in_seconds else span))
    for name, changes in (options.scenarios or {}).items():
        found += [length for change in changes for length in _of_change(name, change)]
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

    def converted(value: Any, law: Law | None) -> Any:
        if law and law.in_seconds:
            return "fixed:" * law.is_fixed + with_unit(law.text, "", 1 / seconds)
        return value / seconds if isinstance(value, Seconds) else value

    def in_change(change: dict[str, Any]) -> dict[str, Any]:
        lengths = {key: value for key, value in change.items() if key in TIMES and value not in OPEN_ENDED}
        times = {key: converted(value, _law(key, value, False)) for key, value in lengths.items()}
        return change | times | {key: in_change(own) for key, own in change.items() if key in RULES}

    changed = {name: converted(*own) for name, own in _of_options(options).items()}
    if options.profile and (profile := parse_profile(options.profile)).in_seconds:
        changed["profile"] = profile.text(seconds)
    if options.scenarios:
        changed["scenarios"] = {name: list(map(in_change, changes)) for name, changes in options.scenarios.items()}
    return replace(options, **changed)
