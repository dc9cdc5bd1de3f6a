"""The options of `hpcepi sis`."""

from dataclasses import dataclass, replace
from typing import Self

from hpcepi.analyses.options import COUNT, Preset, all_but
from hpcepi.checks import at_most_one
from hpcepi.errors import InputError
from hpcepi.options.groups import option
from hpcepi.options.kinds import POSITIVE, SWITCH, names_among, several, whole
from hpcepi.ranking.options import Persistence


@dataclass(frozen=True, kw_only=True)
class SisOptions(Preset, Persistence):
    withheld = all_but()

    runs: int = option(100, whole(1, 10**8), "Outbreaks. A larger number extends a stored run.")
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

    @property
    def sweep(self) -> tuple[float, ...]:
        return self.ratios or self.critical_multiples or ()

    @property
    def allocations(self) -> list[str]:
        return ["uniform", *self.by] if self.budgets else []

    def check(self) -> None:
        super().check()
        at_most_one(ratios=self.ratios, critical_multiples=self.critical_multiples)
        if self.ratios and max(self.ratios) * self.recovery > 1:
            raise InputError(f"--ratios goes up to {max(self.ratios)}, which makes β pass 1. Lower it, or --recovery.")

    def as_model(self) -> Self:
        return replace(self, until=self.steps, infectious_period=f"geometric:mean={1 / self.recovery!r}", immunity=0.0)
