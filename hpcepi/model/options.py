"""The options of outbreaks: the model, the questions and the sampling."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from hpcepi.checks import at_most_one, flag_of
from hpcepi.errors import InputError
from hpcepi.model.strata import STRATA
from hpcepi.notices import notify
from hpcepi.options.durations import DURATION, DURATION_OR_ZERO
from hpcepi.options.groups import Options, option
from hpcepi.options.kinds import (
    LAW,
    PEOPLE,
    PEOPLE_OR_NOBODY,
    POSITIVE,
    PROBABILITY,
    SWITCH,
    Kind,
    LawLike,
    choice,
    several,
    whole,
)

DEFAULT_BETA = 0.1
GEOMETRIC = "geometric"
FIRST, RANDOM, FIRST_CONTACT = "first", "random", "first-contact"
NEVER_REPEATS = "never"
LENGTHS = ("latent_period", "repeat_every", "until", "interval", "curve", "isolate_after")  # of time, beside the laws
BETA_MEANING = "The probability that a contact transmits in one step."
TIMED_BETA_MEANING = f"{BETA_MEANING[:-1]}, or that a time-stamped record does."
LOOP = DURATION._replace(check=lambda flag, given: 0.0 if given == NEVER_REPEATS else DURATION.check(flag, given))
ATTRIBUTE = Kind("str", check=lambda _, column: str(column), metavar="COLUMN")
SEED, SEED_MEANING = whole(0, 2**64 - 1), "The same seed, labels and contacts give the same bits on any machine."
MOST_SAMPLES = 2**32 - 1
SAMPLES, SAMPLES_MEANING = whole(1, MOST_SAMPLES), "Outbreaks from each source."


@dataclass(frozen=True, kw_only=True)
class Beta(Options):
    beta: float | None = option(None, PROBABILITY, BETA_MEANING, usual=DEFAULT_BETA)


@dataclass(frozen=True, kw_only=True)
class Risk(Options):
    risk: str | None = option(
        None,
        choice("exposure", "probability", "minutes"),
        "What a weight is: exposure, probability or minutes.",
        usual="exposure",
    )

    @property
    def weights_are_chances(self) -> bool:
        return self.risk in ("probability", "minutes")


@dataclass(frozen=True, kw_only=True)
class Transmission(Beta, Risk):
    def check(self) -> None:
        super().check()
        if self.beta is not None and self.weights_are_chances:
            raise InputError(f"--beta would be ignored, since --risk {self.risk} says how contacts transmit. Drop one.")


@dataclass(frozen=True, kw_only=True)
class Timing(Options):
    """Once resolved, the laws are their texts, and the tick is known."""

    delay: LawLike = option(GEOMETRIC, LAW, "The law of delays, such as gamma:mean=5,sd=2.", optional=True)
    latent_period: float = option(0, DURATION_OR_ZERO, "Time from infection until a case can transmit.")
    infectious_period: LawLike | None = option(None, LAW, "Recover after this time: a number or a law.")
    tick: float | None = option(None, POSITIVE, "Round times to this.", usual="fine enough for the network")

    @property
    def recovers(self) -> bool:
        return self.infectious_period is not None

    @property
    def is_geometric(self) -> bool:
        return isinstance(self.delay, str) and self.delay.lower() == GEOMETRIC


@dataclass(frozen=True, kw_only=True)
class TimeOrder(Options):
    temporal: bool = option(False, SWITCH, "Follow the time stamps: each record is one chance of infection.")
    outbreak_start: Any = option(
        None,
        Kind("str | float | datetime.date", check=lambda _, start: str(start), metavar="WHEN"),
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


@dataclass(frozen=True, kw_only=True)
class Dynamics(Timing, TimeOrder, ABC):
    """What `settle` needs to know of any model's options."""

    is_for_a_population: ClassVar[bool] = False  # whether its answer is the number of cases from a random start

    @property
    def has_level(self) -> bool:
        """Whether anything says how well it transmits."""
        return self.by_r0 or self.has_chances or not self.is_geometric

    @property
    @abstractmethod
    def has_chances(self) -> bool:
        """Whether a β is given, or the weights are probabilities."""

    @property
    def by_r0(self) -> bool:
        return False

    @property
    def has_chance_for_a_step(self) -> bool:
        """Whether it has, or would take by default, a probability that could be for a step or for a record."""
        return not self.by_r0 and (self.has_level or not self.is_for_a_population)

    @property
    def lacks_an_end(self) -> bool:
        return self.is_for_a_population and not (self.recovers or self.until)

    def timed_only(self) -> list[str]:
        """The flags that were given, and mean something only on time-stamped contacts."""
        asked = {
            "temporal": self.temporal,
            "outbreak_start": self.outbreak_start is not None,
            "same_time_chains": self.same_time_chains,
            "repeat_every": self.repeat_every is not None,
            "until": self.until and not self.is_for_a_population,
        }
        return [flag_of(name) for name, is_given in asked.items() if is_given]

    def static_only(self) -> list[str]:
        """The flags that were given, and cannot follow time stamps."""
        names = self.given & {"tick", "stratify", "method"} | (set() if self.is_geometric else {"delay"})
        return [flag_of(name) for name in sorted(names)]


@dataclass(frozen=True, kw_only=True)
class ModelOptions(Transmission, Dynamics):
    beta: float | None = option(None, PROBABILITY, TIMED_BETA_MEANING, usual=f"{DEFAULT_BETA} in a step")

    @property
    def has_chances(self) -> bool:
        return bool(self.beta) or self.weights_are_chances

    @property
    def may_die_out(self) -> bool:
        """Whether chance decides who is reached, and not only when."""
        return self.recovers or self.temporal

    def check(self) -> None:
        super().check()
        if self.temporal and (not self.is_geometric or "tick" in self.given):
            flag = "--tick" if "tick" in self.given else "--delay"
            raise InputError(f"--temporal cannot honour {flag}: the records say when a contact can transmit. Drop one.")
        if self.same_time_chains and self.latent_period:
            raise InputError("--same-time-chains would be ignored, since --latent-period delays every case. Drop one.")


@dataclass(frozen=True, kw_only=True)
class Matrix(Options):
    matrix: bool = option(True, SWITCH, "Whether to compute a time for every pair.", "--matrix/--no-matrix")


@dataclass(frozen=True, kw_only=True)
class Questions(Matrix):
    """Where outbreaks start, and which goals are timed. Sampling and the exact chain share these."""

    sources: tuple[str, ...] | None = option(None, PEOPLE, "Start from each of these people only.")
    infected: tuple[str, ...] | None = option(None, PEOPLE, "Start one outbreak from all of these people.")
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
class Repetition(Options):
    samples: int = option(1000, SAMPLES, f"{SAMPLES_MEANING} A larger number extends a stored run.")
    seed: int = option(0, SEED, SEED_MEANING)
    target_error: float | None = option(None, POSITIVE, "Stop once every mict has this relative standard error.")
    draw_version: int | None = None


@dataclass(frozen=True, kw_only=True)
class Stratify(Options):
    stratify: bool = option(False, SWITCH, "Spread each contact's draws evenly over every 32 samples, for less error.")

    @property
    def together(self) -> int:
        """How many successive samples depend on each other."""
        return STRATA if self.stratify else 1

    def check(self) -> None:
        super().check()
        self.check_static()

    def check_static(self) -> None:
        if self.stratify and "temporal" in self.given:
            raise InputError("--temporal cannot honour --stratify, which is for static networks. Drop one of them.")

    def in_whole_sets(self, samples: int) -> int:
        """So many samples, or the few more that complete a set."""
        wanted = min(-(-samples // self.together), MOST_SAMPLES // self.together) * self.together
        if wanted != samples:
            notify(f"--stratify draws samples in sets of {STRATA}, so there will be {wanted:,}.")
        return wanted


@dataclass(frozen=True, kw_only=True)
class Sampling(Repetition):
    method: str = option("paths", choice("paths", "steps"), "paths samples delays; steps simulates each step, slowly.")
    keep_samples: bool = option(False, SWITCH, "Keep every sample's times, as sample_times.")


@dataclass(frozen=True, kw_only=True)
class InfectionOptions(ModelOptions, Sampling, Stratify, Questions):
    curve: float | None = option(None, DURATION, "Give the mean epidemic curve up to this time.")
    groups: str | None = option(None, ATTRIBUTE, "Give a group by group table, from this column of the roster.")
    without: tuple[str, ...] | None = option(
        None, PEOPLE_OR_NOBODY, "Remove these people, and give the paired difference that it makes."
    )

    def check(self) -> None:
        super().check()
        for name, people in ("sources", self.sources), ("infected", self.infected), ("targets", self.targets):
            if both := set(self.without or ()).intersection(people or ()):
                raise InputError(f"--without removes {min(both)!r}, whom --{name} names. Take them out of one.")
        if self.temporal and self.method != "paths":
            raise InputError(f"--temporal cannot honour --method {self.method}. Drop one of them.")
        if self.infected and self.outbreak_start == FIRST_CONTACT:
            raise InputError("--outbreak-start first-contact is each source's own, so it cannot go with --infected.")
        if self.groups is not None and self.infected:
            raise InputError("--groups needs each outbreak to start in one group, so it cannot go with --infected.")
