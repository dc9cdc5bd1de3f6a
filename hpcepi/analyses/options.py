"""The options of the commands that ask about a study, and those that each withholds."""

from dataclasses import dataclass
from typing import Any, Self

from hpcepi.errors import InputError
from hpcepi.model.options import FirstCases, Infected, ModelOptions, Questions, StudyOptions, Transmission
from hpcepi.model.parameters import Beta, NaturalHistoryOptions
from hpcepi.options.groups import declared, option, variant
from hpcepi.options.kinds import POSITIVE, PROBABILITY, SWITCH, Kind, several, whole
from hpcepi.ranking.options import SAMPLED, Scoring

BY_SOURCE = ("matrix", "first_target", "fractions", "curve", "without", "method", "keep_samples")
POOLED = ("scenarios", "vary", "major", "interval", "first_cases", *declared(NaturalHistoryOptions))
IN_EVERY_PRESET = ("beta", "latent_period", "infected", "first_cases", "seed")
COUNT, COUNT_OR_NONE = whole(1, 10**6), whole(0, 10**6)


@dataclass(frozen=True, kw_only=True)
class InfectionOptions(StudyOptions):
    withheld = POOLED


@dataclass(frozen=True, kw_only=True)
class OutbreakOptions(StudyOptions):
    withheld, aggregates_index_cases = BY_SOURCE, True

    beta: Any = variant(ModelOptions, "beta", kind=several(PROBABILITY, "0.05,0.1"), usual=None)
    r0: Any = variant(ModelOptions, "r0", kind=several(POSITIVE, "1.5,3"))
    targets: tuple[str, ...] | None = variant(
        Questions, "targets", meaning="Rank the policies by the cases among these people, such as role=patient."
    )
    from_fit: Any = option(
        None,
        Kind("PathLike | Dataset", metavar="RUN"),
        "Take the model of this run of fit, and average over its posterior.",
    )
    new_outbreak: bool | None = option(
        False, SWITCH, "With --from-fit: simulate a new outbreak of the fitted disease, and not the one under way."
    )

    def check(self) -> None:
        if self.new_outbreak and self.from_fit is None:
            raise InputError("--new-outbreak would be ignored without --from-fit, since every outbreak is then new.")
        super().check()

    def needing_events(self) -> list[str]:
        """Return the flags that need the engine of events. A fit's posterior is named by the flag that brought it."""
        return ["--from-fit" if flag == "--vary" and self.from_fit else flag for flag in super().needing_events()]

    @property
    def headlines(self) -> tuple[str, ...]:
        return ("target_cases",) if self.targets else ("cases",)


@dataclass(frozen=True, kw_only=True)
class RankOptions(Scoring, StudyOptions):
    withheld = (*BY_SOURCE, *POOLED, "sources", "infected", "targets", "groups")

    @property
    def headlines(self) -> tuple[str, ...]:
        return tuple(name for name in self.by if name in SAMPLED)


def all_but(*kept: str) -> list[str]:
    """Return the options of a study that a preset withholds, if it keeps these besides the usual ones."""
    return [name for name in declared(StudyOptions) if name not in (*IN_EVERY_PRESET, *kept, "samples")]


@dataclass(frozen=True, kw_only=True)
class Preset(StudyOptions):
    """The options that `testing` and `sis` share. Each sets the rest of its study itself."""

    aggregates_index_cases = True

    beta: Any = variant(Beta, "beta")
    first_cases: Any = variant(
        FirstCases,
        "first_cases",
        kind=whole(1, 10**9),
        meaning="Start each run from this many random people.",
        usual="2 in testing, a tenth in sis",
    )
    samples: int = 0  # which these commands call runs

    def needing_events(self) -> list[str]:
        return [*super().needing_events(), "the command itself"]

    def as_model(self) -> Self:
        """Return these options, with the withheld ones as the preset sets them."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class ExactOptions(Transmission, Questions):
    core_hours: float = option(1, POSITIVE, "Refuse a problem that would take longer than this on one core.")


@dataclass(frozen=True, kw_only=True)
class ChainOptions(Transmission, Infected):
    """The options of `transition_matrix`, which asks no question of the chain."""
