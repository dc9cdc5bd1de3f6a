"""What every observable offers."""

from abc import ABC, abstractmethod
from enum import Enum, auto
from typing import ClassVar, NamedTuple

import numpy as np

from hpcepi.compute.totals import Totals
from hpcepi.engines.by_source.outcomes import Outcomes, Queries
from hpcepi.engines.layout import RunLayout
from hpcepi.estimates.errors import Mean
from hpcepi.estimates.observables.blocks import Block
from hpcepi.model.study import Study
from hpcepi.store.schema import Variables, with_errors

PAIR, SOURCE = ("source", "target"), ("source",)

Results = dict[str, Mean | np.ndarray]  # a `Mean` gives NAME, NAME_se and, if declared, NAME_low and NAME_high


def with_intervals(variables: Variables) -> Variables:
    """Return each variable, followed by its standard error and the ends of its 95% interval."""
    declared = Variables()
    for name, variable in variables.items():
        declared |= with_errors({name: variable})
        for ending, end in ("low", "start"), ("high", "end"):
            declared[f"{name}_{ending}"] = variable._replace(meaning=f"{end} of a 95% interval for {name}")
    return declared


class Scope(Enum):
    """What an observable's results are made from."""

    PAIRS = auto()  # a strip of one block's sources, since they are large
    BLOCK = auto()  # one block of sources, or one level
    OVERALL = auto()  # all the blocks, less their totals by pair
    SAMPLES = auto()  # no totals: separate tasks draw the samples again


class Batch(NamedTuple):
    """Consecutive samples from some sources."""

    sources: np.ndarray
    first_sample: int
    outcomes: list[Outcomes]  # in each scenario


class Observable(ABC):
    """Something that is measured in each sample.

    It declares its variables, says what the kernel must measure, tallies samples, and turns the totals into results.
    """

    scope: ClassVar[Scope] = Scope.BLOCK
    quantity: ClassVar[str] = ""  # the name of its totals, if it has a value for each pair
    needs_times: ClassVar[bool] = False  # whether the kernel must find every person's time

    def __init__(self, study: Study, layout: RunLayout) -> None:
        self.study, self.options, self.layout = study, study.options, layout

    def is_wanted(self) -> bool:
        return True

    def asked_by(self) -> list[str]:
        """Return the flags that asked for it, for the message of an engine that cannot measure it."""
        return []

    @abstractmethod
    def variables(self) -> Variables: ...

    def coordinates(self) -> dict[str, np.ndarray]:
        return {}

    def ask(self, queries: Queries) -> Queries:
        """Return the queries, with whatever more the kernel must measure for this observable."""
        return queries

    def tally(self, batch: Batch, totals: Totals) -> None:
        """Add a batch into `totals`, in integers."""
        return

    @abstractmethod
    def finalise(self, *blocks: Block) -> Results:
        """Return the results of one block, or of all if the scope is OVERALL. Undeclared results are dropped."""
