"""The options of a study: the model, the questions and the sampling. The parameters are in `parameters.py`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from hpcepi.checks import at_most_one, positive
from hpcepi.errors import InputError
from hpcepi.model.draws.strata import STRATA
from hpcepi.model.parameters import (
    DEFAULT_BETA,
    GEOMETRIC,
    PARAMETERS,
    Beta,
    DiseaseOptions,
    FirstCaseCount,
    NaturalHistoryOptions,
    check_none_is_ignored,
    flags_needing_events,
)
from hpcepi.options.durations import DURATION
from hpcepi.options.groups import Options, declared, option, variant
from hpcepi.options.kinds import PEOPLE, PEOPLE_OR_NOBODY, POSITIVE, PROBABILITY, SWITCH, Kind, choice, several, whole

FIRST, RANDOM, FIRST_CONTACT = "first", "random", "first-contact"
NEVER_REPEATS = "never"
TIME_OPTIONS = (  # those that can have a unit of time
    *(name for name, parameter in PARAMETERS.items() if parameter.quantity.is_time),
    *("repeat_every", "until", "interval", "curve"),
)
FEWEST_FURTHER, MOST_FURTHER = 5, 100  # bounds on the cases beyond the first that make an outbreak major by default
MOST_SAMPLES = 2**32 - 1


def _share_or_count(flag: str, given: Any) -> float:
    if (number := positive(flag, given)) > 1 and number % 1:
        raise InputError(f"{flag} is {given!r}, but must be a whole number of cases, or a share below 1.")
    return number


def _priors(flag: str, given: Any) -> Any:
    from hpcepi.model.varying.priors import parse_priors

    return parse_priors(flag, given)


LOOP = DURATION._replace(check=lambda flag, given: 0.0 if given == NEVER_REPEATS else DURATION.check(flag, given))
MOMENT = Kind("str | float | datetime.date", check=lambda _, start: str(start), metavar="WHEN")
ATTRIBUTE = Kind("str", check=lambda _, column: str(column), metavar="COLUMN")
RISK = choice("exposure", "probability", "minutes")


@dataclass(frozen=True, kw_only=True)
class Transmission(Beta):
    risk: str | None = option(None, RISK, "What a weight is: exposure, probability or minutes.", usual="exposure")

    @property
    def weights_are_chances(self) -> bool:
        return self.risk in ("probability", "minutes")

    def check(self) -> None:
        super().check()
        if self.beta is not None and self.weights_are_chances:
            raise InputError(f"--beta would be ignored, since --risk {self.risk} says how contacts transmit. Drop one.")


@dataclass(frozen=True, kw_only=True)
class ModelOptions(Transmission, DiseaseOptions):
    """The disease, and how time is followed.

    Once these are resolved, distributions are texts, the tick is known, and times are in the contacts' unit.
    """

    beta: float | None = variant(
        Beta,
        "beta",
        meaning="The probability that a contact transmits in one step, or that a time-stamped record does.",
        usual=f"{DEFAULT_BETA} in a step",
    )
    tick: float | None = option(None, POSITIVE, "Round times to this.", usual="fine enough for the network")
    temporal: bool = option(False, SWITCH, "Follow the time stamps: each record is one chance of infection.")
    outbreak_start: Any = option(
        None,
        MOMENT,
        "On time-stamped contacts: first, random, first-contact, or a time.",
        usual=f"{FIRST}, or {RANDOM} in a loop",
    )
    same_time_chains: bool | None = option(
        None,
        SWITCH,
        "Whether a case can pass it on within one time stamp, as for daily data.",
        "--same-time-chains/--no-same-time-chains",
    )
    repeat_every: float | None = option(  # 0 for never
        None, LOOP, f"Loop the recording with this period, such as 7d; or {NEVER_REPEATS}, if no contacts follow it."
    )
    until: float | None = option(None, DURATION, "Stop each outbreak this long after its start.")

    @property
    def betas(self) -> tuple[float, ...]:
        """The β of each level of transmission. There are none if something else sets the levels."""
        return _levels(self.beta)

    @property
    def r0s(self) -> tuple[float, ...]:
        return _levels(self.r0)

    @property
    def recovers(self) -> bool:
        return self.infectious_period is not None

    @property
    def is_geometric(self) -> bool:
        return isinstance(self.delay, str) and self.delay.lower() == GEOMETRIC

    @property
    def may_be_stopped(self) -> bool:
        """Whether the counting of cases can stop before an outbreak does."""
        return bool(self.until or self.temporal)

    @property
    def may_die_out(self) -> bool:
        """Whether chance decides who is reached, and not only when."""
        return self.recovers or self.may_be_stopped

    def check(self) -> None:
        super().check()
        at_most_one(beta=self.beta, r0=self.r0)
        if self.r0 and not self.recovers:
            raise InputError("--r0 counts the cases of one infectious period. Add --infectious-period.")
        if self.temporal and (not self.is_geometric or "tick" in self.given):
            flag = "--tick" if "tick" in self.given else "--delay"
            raise InputError(f"--temporal cannot honour {flag}: the records say when a contact can transmit. Drop one.")
        if self.same_time_chains and self.latent_period:
            raise InputError("--same-time-chains would be ignored, since --latent-period delays every case. Drop one.")


def _levels(given: float | tuple[float, ...] | None) -> tuple[float, ...]:
    if isinstance(given, tuple):
        return given
    return (given,) if given else ()


@dataclass(frozen=True, kw_only=True)
class Infected(Options):
    infected: tuple[str, ...] | None = option(None, PEOPLE, "Start every outbreak from all of these people.")


@dataclass(frozen=True, kw_only=True)
class FirstCases(Infected, FirstCaseCount):
    def check(self) -> None:
        super().check()
        at_most_one(infected=self.infected, first_cases=self.first_cases)


@dataclass(frozen=True, kw_only=True)
class Matrix(Options):
    matrix: bool = option(True, SWITCH, "Whether to compute a time for every pair.", "--matrix/--no-matrix")


@dataclass(frozen=True, kw_only=True)
class Questions(Matrix, Infected):
    """Where outbreaks start, and which goals are timed. Sampling and the exact chain share these."""

    sources: tuple[str, ...] | None = option(None, PEOPLE, "Start each outbreak from one of these people only.")
    targets: tuple[str, ...] | None = option(None, PEOPLE, "Time how long it takes to infect all of these people.")
    first_target: bool = option(False, SWITCH, "Time the first of the targets instead.")
    fractions: tuple[float, ...] | None = option(
        None, several(PROBABILITY, "0.5,0.9"), "Time how long it takes to infect these shares of everyone."
    )

    def check(self) -> None:
        super().check()
        at_most_one(sources=self.sources, infected=self.infected)
        if self.first_target and self.targets is None:
            raise InputError("--first-target needs --targets.")


@dataclass(frozen=True, kw_only=True)
class Seed(Options):
    seed: int = option(0, whole(0, 2**64 - 1), "The same seed, labels and contacts give the same bits on any machine.")


@dataclass(frozen=True, kw_only=True)
class Sampling(Seed):
    samples: int = option(1000, whole(1, MOST_SAMPLES), "Samples to draw. A larger number extends a stored run.")
    target_error: float | None = option(None, POSITIVE, "Stop once the main means have this relative standard error.")
    stratify: bool = option(False, SWITCH, "Spread each contact's draws evenly over every 32 samples, for less error.")
    method: str = option("paths", choice("paths", "steps"), "paths samples delays; steps simulates each step, slowly.")
    keep_samples: bool = option(False, SWITCH, "Keep every sample's times, as sample_times.")
    draw_version: int | None = None

    @property
    def stratum_count(self) -> int:
        """The number of successive samples that depend on each other."""
        return STRATA if self.stratify else 1


@dataclass(frozen=True, kw_only=True)
class StudyOptions(ModelOptions, NaturalHistoryOptions, FirstCases, Questions, Sampling):
    """All that a study can be told. A command withholds those that it has no use for.

    Once resolved, `scenarios` holds each one's list of changes, `major` is a number of cases, and `vary` has texts.
    """

    aggregates_index_cases: ClassVar[bool] = False  # whether its answers are over all the index cases, and not for each

    scenarios: Any = option(
        None,
        Kind("PathLike | Mapping[str, Any]", metavar="FILE.toml"),
        "Policies to compare with the baseline: a TOML file or, in Python, the same as a dict.",
    )
    vary: Any = option(
        None,
        Kind("Mapping[str, DistributionLike] | Names", list[str], _priors, "NAME=DIST"),
        "A number of the model or of a scenario that is uncertain, as in r0=uniform:low=1,high=5. Repeat it for more.",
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
    curve: float | None = option(None, DURATION, "Give the mean epidemic curve up to this time.")
    groups: str | None = option(None, ATTRIBUTE, "Also give results within and between the groups of this attribute.")
    without: tuple[str, ...] | None = option(
        None, PEOPLE_OR_NOBODY, "Remove these people, and give the paired difference that it makes."
    )

    @classmethod
    def checked(cls, values: Mapping[str, Any]) -> Self:
        if values.get("vary") is None or "vary" not in declared(cls):
            return super().checked(values)
        from hpcepi.model.varying.priors import with_placeholders

        priors = _priors("--vary", values["vary"])
        return super().checked(with_placeholders(values, priors) | {"vary": priors})

    @property
    def headlines(self) -> tuple[str, ...]:
        """The variables that `target_error` is for."""
        return ("cases",) if self.aggregates_index_cases else ("mict",)

    @property
    def counts_onsets(self) -> bool:
        """Whether symptoms matter, whatever the scenarios are."""
        return False

    @property
    def reinfects(self) -> bool:
        return self.immunity is not None

    def needing_events(self) -> list[str]:
        """Return the flags whose values only the engine of events can honour."""
        return [*flags_needing_events(self), *(["--vary"] if self.vary else [])]

    def static_only(self) -> list[str]:
        """Return the flags that were given, and cannot follow time stamps."""
        asked = {
            "--delay": not self.is_geometric,
            "--method": self.method != "paths",
            "--stratify": self.stratify,
            "--tick": "tick" in self.given,
        }
        return [flag for flag, is_given in asked.items() if is_given]

    def timed_only(self) -> list[str]:
        """Return the flags that were given, and mean something only on time-stamped contacts."""
        asked = {
            "--temporal": self.temporal,
            "--outbreak-start": self.outbreak_start is not None,
            "--same-time-chains": self.same_time_chains,
            "--repeat-every": self.repeat_every is not None,
        }
        return [flag for flag, is_given in asked.items() if is_given]

    def check(self) -> None:
        super().check()
        for name, people in ("sources", self.sources), ("infected", self.infected), ("targets", self.targets):
            if both := set(self.without or ()).intersection(people or ()):
                raise InputError(f"--without removes {min(both)!r}, whom --{name} names. Take them out of one.")
        if self.temporal and (static := self.static_only()):
            raise InputError(f"--temporal cannot honour {static[0]}, which is for static networks. Drop one of them.")
        if self.infected and self.outbreak_start == FIRST_CONTACT:
            raise InputError("--outbreak-start first-contact is each source's own, so it cannot go with --infected.")
        if self.groups is not None and self.infected and not self.aggregates_index_cases:
            raise InputError("--groups needs each outbreak to start in one group, so it cannot go with --infected.")
        self._check_parameters()

    def _check_parameters(self) -> None:
        if not self.aggregates_index_cases and self.needing_events():
            raise InputError("--latent-period must be one number here. `outbreak` and `vaccinate` take a distribution.")
        if self.reinfects and not self.recovers:
            raise InputError("--immunity starts at recovery. Add --infectious-period.")
        for flag, is_given in ("--immunity", self.reinfects), ("--importation", self.importation):
            if is_given and not self.until:
                raise InputError(f"With {flag}, an outbreak may never end. Say when to stop counting, with --until.")
        if self.first_cases == 0 and not self.importation:
            raise InputError("--first-cases is 0, so nobody would ever be infected. Raise it, or add --importation.")
        if self.first_cases not in (None, 1) and self.outbreak_start == FIRST_CONTACT:
            raise InputError("--outbreak-start first-contact is one source's own, so it cannot go with --first-cases.")
        check_none_is_ignored(self)


def options_of(attributes: Mapping[str, Any]) -> StudyOptions:
    """Return the options of a result of any kind. Those that its command does not take have their defaults."""
    return StudyOptions.load(attributes["parameters"])
