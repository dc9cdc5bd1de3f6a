"""Find the durations among a command's options, check that their units are clear, and convert them."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hpcepi.checks import flag_of
from hpcepi.model.disease.distributions import Distribution, parse_distribution, with_unit
from hpcepi.model.disease.profile import parse_profile
from hpcepi.model.options import TIME_OPTIONS, StudyOptions
from hpcepi.model.rules.reactive import OPEN_ENDED
from hpcepi.model.rules.registry import REACTIVE_RULES, TIMES
from hpcepi.model.scenarios.interventions import place_of
from hpcepi.network.timeline import Timeline
from hpcepi.options.durations import UNITS, Seconds

Group = TypeVar("Group", bound=StudyOptions)

LEAST_BARE = 1000  # a smaller number without a unit is more likely days or hours
PROFILE = "The span of --profile"


class Duration(NamedTuple):
    """A duration that the user gave."""

    name: str  # its flag, or its place in a scenario
    value: float  # the mean, if it is drawn. It is `Seconds` if it had a unit.
    distribution: str | None = None  # its text, if it was given as one

    @property
    def has_unit(self) -> bool:
        return isinstance(self.value, Seconds)

    @property
    def is_flag(self) -> bool:
        """Return whether it can be given again, with a unit, on the command line."""
        return self.name.startswith("--") and not (self.distribution or "").startswith("scipy.")

    def spelt(self, unit: str, factor: float = 1) -> str:
        """Return it as it was written, but multiplied by the factor and with this unit."""
        return with_unit(self.distribution or repr(self.value), unit, factor)


def _distribution_of(name: str, value: Any, is_distribution: bool) -> Distribution | None:
    return parse_distribution(name, value) if is_distribution or not isinstance(value, int | float) else None


def _of_options(options: StudyOptions) -> dict[str, tuple[Any, Distribution | None]]:
    """Return each duration that is given and is not 0, with its distribution if it is given as one."""
    values = {name: getattr(options, name) for name in TIME_OPTIONS} | ({"delay": None} if options.is_geometric else {})
    always_distributions = ("delay", "infectious_period")
    return {
        name: (value, _distribution_of(flag_of(name), value, name in always_distributions))
        for name, value in values.items()
        if value is not None and (name in always_distributions or value != 0)
    }


def _duration(name: str, value: Any, distribution: Distribution | None) -> Duration:
    return (
        Duration(name, Seconds(distribution.mean) if distribution.in_seconds else distribution.mean, distribution.text)
        if distribution
        else Duration(name, value)
    )


def _of_change(scenario: str, change: dict[str, Any], rule: str = "") -> Iterator[Duration]:
    for key, value in change.items():
        if key in REACTIVE_RULES:
            yield from _of_change(scenario, value, f"{key}.")
        elif key in TIMES and value and value not in OPEN_ENDED:
            name = place_of(scenario, rule + key)
            yield _duration(name, value, _distribution_of(name, value, False))


def durations_of(options: StudyOptions) -> list[Duration]:
    """Return every duration that is not 0. The scenarios must have been read."""
    durations = [_duration(flag_of(name), *given) for name, given in _of_options(options).items()]
    if options.profile:
        profile = parse_profile(options.profile)
        span = float(np.ptp(profile.edges))
        durations.append(Duration(PROFILE, Seconds(span) if profile.in_seconds else span))
    for name, changes in (options.scenarios or {}).items():
        durations += [duration for change in changes for duration in _of_change(name, change)]
    return durations


def lacking_units(durations: Iterable[Duration], timeline: Timeline, seconds: float) -> list[Duration]:
    """Return the durations that are too short to be meant in the stamps' unit, if that may be under an hour."""
    least = 0.0
    if 0 < seconds < UNITS["h"]:
        least = LEAST_BARE / min(seconds, 1)
    elif not seconds and np.ptp(timeline.times) >= UNITS["h"]:  # such a duration would end before the next stamp
        least = min(np.diff(np.unique(timeline.times)).min(), LEAST_BARE)
    return [duration for duration in durations if not duration.has_unit and duration.value < least]


def in_unit(options: Group, seconds: float) -> Group:
    """Return the options and their scenarios with each duration that has a unit converted to one of so many seconds."""
    if seconds in (0, 1):
        return options

    def converted(value: Any, distribution: Distribution | None) -> Any:
        if distribution and distribution.in_seconds:
            return ("fixed:" if distribution.is_fixed else "") + with_unit(distribution.text, "", 1 / seconds)
        return value / seconds if isinstance(value, Seconds) else value

    def in_change(change: dict[str, Any]) -> dict[str, Any]:
        given = {key: value for key, value in change.items() if key in TIMES and value not in OPEN_ENDED}
        times = {key: converted(value, _distribution_of(key, value, False)) for key, value in given.items()}
        return change | times | {key: in_change(keys) for key, keys in change.items() if key in REACTIVE_RULES}

    changed = {name: converted(*given) for name, given in _of_options(options).items()}
    if options.profile and (profile := parse_profile(options.profile)).in_seconds:
        changed["profile"] = profile.text(seconds)
    if options.scenarios:
        changed["scenarios"] = {name: list(map(in_change, changes)) for name, changes in options.scenarios.items()}
    return replace(options, **changed)
