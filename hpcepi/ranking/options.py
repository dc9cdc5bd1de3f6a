"""The options of walks and rankings."""

from dataclasses import dataclass

from hpcepi.errors import InputError
from hpcepi.model.options import (
    DEFAULT_BETA,
    SAMPLES,
    SAMPLES_MEANING,
    SEED,
    SEED_MEANING,
    TIMED_BETA_MEANING,
    Beta,
    Matrix,
    ModelOptions,
    Sampling,
    Stratify,
)
from hpcepi.options.groups import Options, option
from hpcepi.options.kinds import POSITIVE, PROBABILITY, SWITCH, choice, names_among

LEAST_REGULARISATION = 1e-3  # below this the updates lose most of their digits on a disconnected network
DEFAULT_RECOVERY = 0.5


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
        optional=True,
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
    regularisation: float = option(0.1, POSITIVE, "For kemeny_regularised, in mean weights.", optional=True)

    def check(self) -> None:
        super().check()
        if self.regularisation < LEAST_REGULARISATION:
            raise InputError(f"--regularisation is {self.regularisation}, but must be at least {LEAST_REGULARISATION}.")


@dataclass(frozen=True, kw_only=True)
class NacLimit(Options):
    nac_limit: bool = option(False, SWITCH, "For nac above the threshold: give the true limit, and do not cap tau.")


@dataclass(frozen=True, kw_only=True)
class Choice(Options):
    by: tuple[str, ...] = option(
        (),
        names_among(MEASURE_NAMES),
        f"Any of {', '.join(MEASURE_NAMES)}.",
        usual="mict,kemeny,rwc,degree",
        optional=True,
    )
    edges: bool = option(False, SWITCH, "Rank contacts instead of people, by the Kemeny indicator.")


@dataclass(frozen=True, kw_only=True)
class Scoring(Choice, Walking, Regularisation, NacLimit, Beta):
    """All that the measures which are not sampled take."""

    tau: float | None = option(
        None, POSITIVE, "For alpha and nac: the weight of each further step.", usual="0.9 of the threshold"
    )
    recovery: float = option(
        DEFAULT_RECOVERY, PROBABILITY, "For idec: the probability of recovery in one step.", optional=True
    )
    horizon: float = option(1.0, POSITIVE, "For idec: the time of the spread.", optional=True)


@dataclass(frozen=True, kw_only=True)
class RankOptions(Scoring, ModelOptions, Stratify):
    beta: float | None = option(None, PROBABILITY, TIMED_BETA_MEANING, usual=f"{DEFAULT_BETA} in a step")
    samples: int = option(Sampling.samples, SAMPLES, SAMPLES_MEANING, optional=True)
    seed: int = option(Sampling.seed, SEED, SEED_MEANING, optional=True)
