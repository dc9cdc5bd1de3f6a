"""The options of walks and rankings."""

from dataclasses import dataclass

from hpcepi.errors import InputError
from hpcepi.model.options import Matrix
from hpcepi.model.parameters import Beta
from hpcepi.options.groups import Options, option
from hpcepi.options.kinds import POSITIVE, PROBABILITY, SWITCH, choice, names_among

LEAST_REGULARISATION = 1e-3  # below this the updates lose most of their digits on a disconnected network

SAMPLED = ("mict", "reach")
OF_WALKS = ("kemeny", "kemeny_regularised", "rwb", "rwc")
SPECTRAL_MEASURES = ("idec", "alpha", "nac", "eigenvector", "pagerank")
MEASURE_NAMES = (*SAMPLED, *OF_WALKS, *SPECTRAL_MEASURES, "betweenness", "degree")


@dataclass(frozen=True, kw_only=True)
class Walking(Options):
    walk: str = option(
        "simple",
        choice("simple", "symmetric", "idle"),
        "simple, symmetric, or idle (weights are minutes).",
    )
    step_probability: float | None = option(
        None, POSITIVE, "Use the symmetric walk, which takes each contact with this probability."
    )

    def check(self) -> None:
        super().check()
        if self.step_probability is not None and "walk" in self.given and self.walk != "symmetric":
            raise InputError(f"--step-probability belongs to the symmetric walk, and --walk is {self.walk}. Drop one.")


@dataclass(frozen=True, kw_only=True)
class WalkOptions(Walking, Matrix):
    spectrum: bool = option(False, SWITCH, "Also give the eigenvalues and their gap.")


@dataclass(frozen=True, kw_only=True)
class Regularisation(Options):
    regularisation: float = option(0.1, POSITIVE, "For kemeny_regularised, in mean weights.")

    def check(self) -> None:
        super().check()
        if self.regularisation < LEAST_REGULARISATION:
            raise InputError(f"--regularisation is {self.regularisation}, but must be at least {LEAST_REGULARISATION}.")


@dataclass(frozen=True, kw_only=True)
class Persistence(Beta):
    """The options of an infection that people can catch again, and of the measures that predict it."""

    recovery: float = option(0.5, PROBABILITY, "In sis and idec: the probability of recovery in one step.")
    nac_limit: bool = option(False, SWITCH, "For nac above the threshold: give the true limit, and do not cap tau.")


@dataclass(frozen=True, kw_only=True)
class Choice(Options):
    by: tuple[str, ...] = option(
        (), names_among(MEASURE_NAMES), f"Any of {', '.join(MEASURE_NAMES)}.", usual="mict,kemeny,rwc,degree"
    )
    edges: bool = option(False, SWITCH, "Rank contacts instead of people, by the Kemeny indicator.")


@dataclass(frozen=True, kw_only=True)
class Scoring(Choice, Walking, Regularisation, Persistence):
    """The options of all the measures that are not sampled."""

    tau: float | None = option(
        None, POSITIVE, "For alpha and nac: the weight of each further step.", usual="0.9 of the threshold"
    )
    horizon: float = option(1.0, POSITIVE, "For idec: the time of the spread.")
