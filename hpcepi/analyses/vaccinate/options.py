"""The options of `hpcepi vaccinate`."""

from dataclasses import dataclass
from typing import Any

from hpcepi.analyses.options import BY_SOURCE
from hpcepi.errors import InputError
from hpcepi.model.options import ModelOptions, Questions, Sampling, StudyOptions
from hpcepi.options.groups import Options, option, variant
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
    )
    eligible: tuple[str, ...] | None = option(None, PEOPLE, "Choose among these people only.")
    efficacy: float = option(1.0, PROBABILITY, "The chance that a dose makes someone immune.")
    effort: float = option(1.0, POSITIVE, "Multiply the work that the search may do.")


@dataclass(frozen=True, kw_only=True)
class VaccinationOptions(Campaign, StudyOptions):
    withheld, aggregates_index_cases = (*BY_SOURCE, "major", "interval", "groups", "stratify", "vary"), True

    beta: Any = variant(ModelOptions, "beta", kind=several(PROBABILITY, "FLOAT"), usual=None)
    r0: Any = variant(ModelOptions, "r0", kind=several(POSITIVE, "FLOAT"))
    targets: tuple[str, ...] | None = variant(Questions, "targets", meaning="Count the cases among these people only.")
    samples: int = variant(Sampling, "samples", kind=whole(1, FIRST_UNSCORED))
    scenarios: Any = variant(
        StudyOptions, "scenarios", meaning="Changes that are in force, such as masks: a TOML file with a [baseline]."
    )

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
