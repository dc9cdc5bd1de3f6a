"""The options of `hpcepi testing`."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

from hpcepi.analyses.options import COUNT, COUNT_OR_NONE, Preset, all_but
from hpcepi.errors import InputError
from hpcepi.options.groups import option
from hpcepi.options.kinds import POSITIVE, PROBABILITY, SWITCH, Kind, names_among, several, whole
from hpcepi.ranking.options import MEASURE_NAMES, Regularisation

DAY_SECONDS = 86400
TESTING_POLICIES = (*MEASURE_NAMES, "random", "none")


def _minutes(flag: str, given: Any) -> tuple[float, float]:
    try:
        low, high = map(float, given)
        if 0 < low <= high < math.inf:
            return low, high
    except (TypeError, ValueError):
        pass
    raise InputError(f"{flag} is {given!r}, but must be the least and most minutes of a contact, as in 15,600.")


@dataclass(frozen=True, kw_only=True)
class TestingOptions(Preset, Regularisation):
    withheld = all_but("risk", "infectious_period")

    by: tuple[str, ...] = option(
        ("kemeny_regularised", "degree"),
        names_among(TESTING_POLICIES),
        "Policies: any measure of `hpcepi rank`, or none. random is always added.",
    )
    tests: tuple[int, ...] = option(20, several(whole(0, 10**9), "10,20"), "Tests a day, apart from tracing.")
    runs: int = option(200, COUNT, "Outbreaks for each policy. A larger number extends a stored run.")
    days: int = option(30, COUNT, "The length of each run.")
    uptake: float = option(1.0, PROBABILITY, "The share of people who use the app.")
    durations: tuple[float, float] | None = option(
        None,
        Kind("Sequence[float]", check=_minutes, metavar="15,600", listed=True),
        "Draw each contact's minutes from this range; they set its probability.",
    )
    quarantine_length: int = option(14, COUNT, "In days.")
    tracing_depth: int = option(1, COUNT_OR_NONE, "How many rounds of contacts are tested.")
    detection_delay: int = option(0, COUNT_OR_NONE, "Days before a new case tests positive.")
    sensitivity: float = option(1.0, PROBABILITY, "The chance that a test finds an infectious case.")
    specificity: float = option(1.0, PROBABILITY, "The chance that anyone else tests negative.")
    rank_quarantined: bool = option(False, SWITCH, "Leave quarantined people in the graph that is ranked.")
    test_first: bool = option(False, SWITCH, "Test before each day's transmission.")
    release_susceptible: bool = option(False, SWITCH, "Release people from quarantine without immunity.")
    fixed_graph: bool = option(False, SWITCH, "Draw a random built-in network once for each run.")
    day_length: float | None = option(None, POSITIVE, "A day, in the time stamps' unit.", usual=DAY_SECONDS)
    daily: bool = option(False, SWITCH, "Use one network for each day, as is done anyway for dates or seconds.")
    drawn: str | None = None  # the built-in network that is drawn afresh
    recorded_days: int = 0

    def check(self) -> None:
        super().check()
        if not self.tests:
            raise InputError("--tests is empty, but must list the tests a day, as in 10,20.")

    def as_model(self) -> Self:
        """Return the options as those of a study with one rule of daily tests.

        A test before a day's transmission is the same as one after the previous day's.
        """
        test = {
            "every": 1.0,
            "first": 0.0 if self.test_first else 1.0,
            "coverage": self.uptake,
            "sensitivity": self.sensitivity,
            "specificity": self.specificity,
            "lasting": float(self.quarantine_length + 1 if self.test_first else self.quarantine_length),
        }
        model = replace(self, until=self.days, scenarios={"baseline": [{"test": test}]})
        return replace(model, beta=None, risk=None) if self.durations else model  # whose chances are drawn daily
