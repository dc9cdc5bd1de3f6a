"""The options of `fit`."""

from dataclasses import dataclass, replace
from typing import Any

from hpcepi.analyses.fit.observations.options import ObservedOptions
from hpcepi.analyses.options import BY_SOURCE
from hpcepi.errors import InputError
from hpcepi.model.options import MOMENT, MOST_SAMPLES, ModelOptions, Sampling, StudyOptions
from hpcepi.options.durations import DURATION, DURATION_OR_DISTRIBUTION
from hpcepi.options.groups import option, variant
from hpcepi.options.kinds import SWITCH, whole

COUNTS, LINE_LIST = "counts", "line list"  # the kinds of data that are onsets over time
USUAL_DRAWS = 1000
FIRST_ROUND = 8  # simulations for each draw. Each later round has as many as all before it.
FEWEST_ROUNDS, FEWEST_DRAWS = 2, 50


@dataclass(frozen=True, kw_only=True)
class FitOptions(ObservedOptions, StudyOptions):
    """Once resolved, `until` is the longest that any outbreak is followed."""

    withheld, aggregates_index_cases = (*BY_SOURCE, "targets", "groups", "major", "stratify", "target_error"), True

    report_delay: Any = option(
        None,
        DURATION_OR_DISTRIBUTION,
        "Time from onset to report. It must be 0 for now, which says that the data are complete up to their end.",
        usual="asked for, unless the outbreak is over",
    )
    latent_period: Any = variant(ModelOptions, "latent_period", default=None, usual="asked for, with data over time")
    accept_poor_fit: bool = option(
        False, SWITCH, "Give the posterior of a fit that is poor, or piled against an end of a prior, marked as such."
    )
    forecast: float | None = option(
        None, DURATION, "How far to forecast past the data.", usual="twice their length, and at least 20 generations"
    )
    draws: int | None = option(None, whole(FEWEST_DRAWS, 100_000), "Draws from the posterior.", usual=USUAL_DRAWS)
    until: Any = variant(
        ModelOptions,
        "until",
        kind=MOMENT,
        meaning="The time or date up to which onsets were recorded. For final outcomes, the time from the start.",
    )
    interval: float | None = variant(
        StudyOptions,
        "interval",
        meaning="Count a line list's onsets in intervals of this length.",
        usual="a day or a step",
    )
    scenarios: Any = variant(StudyOptions, "scenarios", meaning="A TOML file whose [baseline] was in force.")
    samples: int = variant(
        Sampling,
        "samples",
        kind=whole(FEWEST_DRAWS * FIRST_ROUND * FEWEST_ROUNDS, MOST_SAMPLES),
        default=1024 * USUAL_DRAWS,
        usual=1024 * USUAL_DRAWS,
        meaning="The most outbreaks to simulate. A larger number carries on a fit that had not settled.",
    )
    observation: str = ""  # the kind of data, once they have been read
    observed_sha256: str = ""

    @property
    def draw_count(self) -> int:
        """The number of draws from the posterior, which planning has settled."""
        assert self.draws
        return self.draws

    @property
    def counts_onsets(self) -> bool:
        return self.observation in ("", COUNTS, LINE_LIST)

    def check(self) -> None:
        """Refuse options that cannot go together. Onsets need no `until`, since the data bring an end of their own."""
        if self.observed is None:
            raise InputError("Say what happened with --observed FILE: times and cases, onsets, or who was infected.")
        if not self.vary:
            raise InputError("Say what to learn, and what it could be, as with --vary r0=uniform:low=1,high=5.")
        StudyOptions.check(replace(self, until=1.0) if self.counts_onsets else self)
        if (least := (self.draws or 0) * FIRST_ROUND * FEWEST_ROUNDS) > self.samples:
            raise InputError(f"--draws {self.draws:,} needs --samples of at least {least:,}. Change one of them.")
