"""The options of `hpcepi vaccinate`."""

from dataclasses import dataclass

from hpcepi.analyses.options import Spreading
from hpcepi.errors import InputError
from hpcepi.model.options import TIMED_BETA_MEANING, Repetition
from hpcepi.options.groups import Options, option
from hpcepi.options.kinds import PEOPLE, POSITIVE, PROBABILITY, names_among, several, whole
from hpcepi.ranking.options import MEASURE_NAMES

SEARCH, DEGREE_ADAPTIVE, BETWEENNESS_ADAPTIVE = "search", "degree_adaptive", "betweenness_adaptive"
RANDOM, NONE = "random", "none"
FIRST_UNSCORED = 2**31  # policies see only the samples from here on, and are scored on those before
MOST_EFFORT = 1000
POLICIES = (SEARCH, DEGREE_ADAPTIVE, BETWEENNESS_ADAPTIVE, *MEASURE_NAMES, RANDOM, NONE)


@dataclass(frozen=True, kw_only=True)
class Campaign(Options):
    doses: tuple[int, ...] | None = option(None, several(whole(1, 10**9), "10,20"), "How many people to vaccinate.")
    by: tuple[str, ...] = option(
        (),
        names_among(POLICIES),
        "Policies: search, betweenness_adaptive, or any measure of rank. degree_adaptive, random and none are added.",
        usual="search and the cheap rules",
        optional=True,
    )
    eligible: tuple[str, ...] | None = option(None, PEOPLE, "Choose among these people only.")
    targets: tuple[str, ...] | None = option(None, PEOPLE, "Count the cases among these people only.")
    efficacy: float = option(1.0, PROBABILITY, "The chance that a dose makes someone immune.")
    effort: float = option(1.0, POSITIVE, "Multiply the work that the search may do.")


@dataclass(frozen=True, kw_only=True)
class VaccinationOptions(Campaign, Spreading, Repetition):
    beta: tuple[float, ...] | None = option(None, several(PROBABILITY, "FLOAT"), TIMED_BETA_MEANING)
    r0: tuple[float, ...] | None = option(None, several(POSITIVE, "FLOAT"), "Set transmission by its R0 instead.")
    samples: int = option(
        Repetition.samples, whole(1, FIRST_UNSCORED), "Samples that score each policy. A larger number extends a run."
    )
    target_error: float | None = option(None, POSITIVE, "Stop once every mean has this relative standard error.")

    def check(self) -> None:
        super().check()
        if not self.doses:
            raise InputError("Say how many people can be vaccinated, with --doses, such as --doses 10,20.")
        if len(self.beta or self.r0 or ()) > 1:
            raise InputError(f"{'--beta' if self.beta else '--r0'} takes one value here. Make a run for each.")
        if self.effort > MOST_EFFORT:
            raise InputError(f"--effort is {self.effort:g}, but must be at most {MOST_EFFORT}.")
        if "effort" in self.given and self.by and SEARCH not in self.by:
            raise InputError("--effort would be ignored: it is for search. Drop it.")
