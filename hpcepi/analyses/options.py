"""The options of `hpcepi outbreak`."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar

from hpcepi.checks import at_most_one, positive
from hpcepi.errors import InputError
from hpcepi.model.options import (
    ATTRIBUTE,
    FIRST_CONTACT,
    TIMED_BETA_MEANING,
    Dynamics,
    ModelOptions,
    Repetition,
    Risk,
    Stratify,
)
from hpcepi.options.durations import DURATION
from hpcepi.options.groups import Options, declared, option
from hpcepi.options.kinds import PEOPLE, POSITIVE, PROBABILITY, Kind, several

FEWEST_FURTHER, MOST_FURTHER = 5, 100  # cases beyond the first, that make an outbreak major by default


def _share_or_count(flag: str, given: Any) -> float:
    if (number := positive(flag, given)) > 1 and number % 1:
        raise InputError(f"{flag} is {given!r}, but must be a whole number of cases, or a share below 1.")
    return number


@dataclass(frozen=True, kw_only=True)
class Levels(Options):
    beta: tuple[float, ...] | None = option(
        None, several(PROBABILITY, "0.05,0.1"), f"{TIMED_BETA_MEANING} Each value is a level."
    )
    r0: tuple[float, ...] | None = option(None, several(POSITIVE, "1.5,3"), "Set each level by its R0 instead.")


@dataclass(frozen=True, kw_only=True)
class Spreading(Levels, Risk, Dynamics):
    """The model, at one level or several, and who starts an outbreak."""

    is_for_a_population: ClassVar[bool] = True

    sources: tuple[str, ...] | None = option(None, PEOPLE, "Draw the index case from these people, not from everyone.")
    infected: tuple[str, ...] | None = option(None, PEOPLE, "Start every outbreak from all of these people.")

    def check(self) -> None:
        """The bases are checked as one model."""
        self.model_options(self.beta[0] if self.beta else None).check()
        at_most_one(beta=self.beta, r0=self.r0)
        at_most_one(sources=self.sources, infected=self.infected)
        if self.r0 and not self.recovers:
            raise InputError("--r0 counts the cases of one infectious period. Add --infectious-period.")
        if self.infected and self.outbreak_start == FIRST_CONTACT:
            raise InputError("--outbreak-start first-contact is each source's own, so it cannot go with --infected.")

    @property
    def has_chances(self) -> bool:
        return bool(self.beta) or self.weights_are_chances

    @property
    def by_r0(self) -> bool:
        return bool(self.r0)

    @property
    def may_be_stopped(self) -> bool:
        """Whether the counting of cases can stop before an outbreak does."""
        return bool(self.until or self.temporal)

    def model_options(self, beta: float | None) -> ModelOptions:
        values: dict[str, Any] = {name: getattr(self, name) for name in declared(ModelOptions)}
        values["beta"] = beta
        return ModelOptions(**values, given=self.given)


@dataclass(frozen=True, kw_only=True)
class OutbreakOptions(Spreading, Repetition, Stratify):
    """Once resolved, `scenarios` holds each one's list of changes, and `major` is a number of cases."""

    scenarios: Any = option(
        None,
        Kind("PathLike | Mapping[str, Any]", metavar="FILE.toml"),
        "Policies to compare with the baseline: a TOML file or, in Python, the same as a dict.",
    )
    major: float | None = option(
        None,
        Kind("float", float, _share_or_count),
        "The cases that make an outbreak major: a number or a share.",
        usual=f"a tenth of the people beyond the first cases, from {FEWEST_FURTHER} to {MOST_FURTHER}",
    )
    interval: float | None = option(
        None, DURATION, "Count new cases in intervals of this length.", usual="a step or a day, if that suits"
    )
    groups: str | None = option(
        None, ATTRIBUTE, "Give the cases in each group of this attribute, and who infects whom."
    )
    target_error: float | None = option(None, POSITIVE, "Stop once every mean size has this relative standard error.")

    def check(self) -> None:
        Spreading.check(self)
        self.check_static()

    def major_among(self, people: int, first_cases: int) -> int:
        """The first cases count towards it."""
        if self.major is None:
            return first_cases + min(max(math.ceil((people - first_cases) / 10), FEWEST_FURTHER), MOST_FURTHER)
        cases = math.ceil(Fraction(repr(self.major)) * people) if self.major < 1 else int(self.major)
        if cases > people:
            raise InputError(f"--major is {cases:,}, but there are only {people:,} people. A share is written as 0.2.")
        return cases
