"""The options of `testing` and `sis`."""

import math
from dataclasses import dataclass
from typing import Any

from hpcepi.checks import at_most_one
from hpcepi.errors import InputError
from hpcepi.model.options import Infected, Seed, Transmission
from hpcepi.options.groups import option
from hpcepi.options.kinds import POSITIVE, PROBABILITY, SWITCH, Kind, names_among, several, whole
from hpcepi.ranking.options import MEASURE_NAMES, Persistence, Regularisation

DAY_SECONDS = 86400
TESTING_POLICIES = (*MEASURE_NAMES, "random", "none")
COUNT, COUNT_OR_NONE = whole(1, 10**6), whole(0, 10**6)


def _minutes(flag: str, given: Any) -> tuple[float, float]:
    try:
        low, high = map(float, given)
        if 0 < low <= high < math.inf:
            return low, high
    except (TypeError, ValueError):
        pass
    raise InputError(f"{flag} is {given!r}, but must be the least and most minutes of a contact, as in 15,600.")


@dataclass(frozen=True, kw_only=True)
class Runs(Seed, Infected):
    first_cases: int = option(
        0, whole(1, 10**9), "Start each run from this many random people.", usual="2 in testing, a tenth in sis"
    )

    def check(self) -> None:
        super().check()
        at_most_one(infected=self.infected, first_cases=self.first_cases or None)


@dataclass(frozen=True, kw_only=True)
class Programme(Runs, Transmission):
    """What a run of `testing` stores."""

    by: tuple[str, ...] = option(
        ("kemeny_regularised", "degree"),
        names_among(TESTING_POLICIES),
        "Policies: any measure of `hpcepi rank`, or none. random is always added.",
    )
    tests: tuple[int, ...] = option(20, several(whole(0, 10**9), "10,20"), "Tests a day, apart from tracing.")
    runs: int = option(200, COUNT, "Outbreaks for each policy.")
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
    rank_quarantined: bool = option(False, SWITCH, "Leave quarantined people in the graph that is ranked.")
    test_first: bool = option(False, SWITCH, "Test before each day's transmission.")
    release_susceptible: bool = option(False, SWITCH, "Release people from quarantine without immunity.")
    fixed_graph: bool = option(False, SWITCH, "Draw a random built-in network once for each run.")
    day_length: float | None = option(None, POSITIVE, "A day, in the time stamps' unit.", usual=DAY_SECONDS)
    drawn: str | None = None  # the built-in network that is drawn afresh
    recorded_days: int = 0


@dataclass(frozen=True, kw_only=True)
class TestingOptions(Programme, Regularisation):
    daily: bool = option(False, SWITCH, "Use one network for each day, as is done anyway for dates or seconds.")

    def check(self) -> None:
        super().check()
        if not self.tests:
            raise InputError("--tests is empty, but must list the tests a day, as in 10,20.")


@dataclass(frozen=True, kw_only=True)
class SisOptions(Runs, Persistence):
    runs: int = option(100, whole(1, 10**8), "Outbreaks.")
    steps: int = option(100, COUNT, "The length of each run.")
    by: tuple[str, ...] = option(
        ("degree", "eigenvector", "nac", "idec"),
        names_among(("idec", "nac", "eigenvector", "pagerank", "degree")),
        "Predictors: degree, eigenvector, nac, idec or pagerank.",
    )
    critical: bool = option(False, SWITCH, "Find the ratio of beta to recovery at which the infection persists.")
    ratios: tuple[float, ...] | None = option(
        None, several(POSITIVE, "0.1,0.2"), "Also run at these ratios of beta to recovery."
    )
    critical_multiples: tuple[float, ...] | None = option(
        None, several(POSITIVE, "0.5,1,2"), "Also run at these multiples of the critical ratio."
    )
    budgets: bool = option(False, SWITCH, "Share one recovery budget out by each predictor, against sharing it evenly.")

    def check(self) -> None:
        super().check()
        at_most_one(ratios=self.ratios, critical_multiples=self.critical_multiples)
        if self.ratios and max(self.ratios) * self.recovery > 1:
            raise InputError(f"--ratios goes up to {max(self.ratios)}, which makes β pass 1. Lower it, or --recovery.")
