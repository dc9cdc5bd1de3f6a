"""What `testing` and `sis` take of a study's options. Each sets the rest itself, and calls its samples runs."""

from dataclasses import dataclass
from typing import Any, Self

from hpcepi.model.options import Beta, FirstCases, StudyOptions
from hpcepi.options.groups import declared, variant
from hpcepi.options.kinds import whole

COUNT, COUNT_OR_NONE = whole(1, 10**6), whole(0, 10**6)
SHARED = ("beta", "latent_period", "infected", "first_cases", "seed")


def all_but(*kept: str) -> list[str]:
    """The options of a study that a preset withholds."""
    return [name for name in declared(StudyOptions) if name not in (*SHARED, *kept, "samples")]


@dataclass(frozen=True, kw_only=True)
class Preset(StudyOptions):
    aggregates_index_cases = True

    beta: Any = variant(Beta, "beta")
    first_cases: Any = variant(
        FirstCases,
        "first_cases",
        kind=whole(1, 10**9),
        meaning="Start each run from this many random people.",
        usual="2 in testing, a tenth in sis",
    )
    samples: int = 0  # its runs

    def as_model(self) -> Self:
        """With the withheld options as the preset sets them."""
        raise NotImplementedError
