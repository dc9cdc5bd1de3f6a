"""The interface of an engine, which says what it refuses and what it costs, and gives the exact totals of a block.

An engine that cannot measure everything lists what it can, so that a new observable is refused and never ignored.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from hpcepi.compute.reusing import Arrays
from hpcepi.compute.totals import Totals
from hpcepi.engines.by_source.outcomes import Outcomes, Queries
from hpcepi.engines.layout import RunLayout
from hpcepi.model.study import Study
from hpcepi.runtime.job import Estimate
from hpcepi.runtime.pool import WorkerPool
from hpcepi.runtime.rounds import Costs

ALONE = WorkerPool()


class Measuring(Protocol):
    """What an engine needs to know about the observables."""

    study: Study
    needs_times: bool

    @property
    def queries(self) -> list[Queries]: ...

    def asked_beyond(self, able: Collection[str]) -> list[str]:
        """Return, in the user's words, what is to be measured besides the observables that have these names."""

    def tally(self, sources: np.ndarray, outcomes: list[Outcomes], first_sample: int, totals: Totals) -> None: ...


@dataclass
class NoObservables:
    """A study with nothing to tally, for a caller that reads an engine's totals itself."""

    study: Study
    needs_times: bool = False
    queries: list[Queries] = field(default_factory=list)

    def asked_beyond(self, able: Collection[str]) -> list[str]:
        return []

    def tally(self, sources: np.ndarray, outcomes: list[Outcomes], first_sample: int, totals: Totals) -> None:
        return


class Engine(ABC):
    """An algorithm for one study. An instance serves any number of threads, and builds nothing until it is used."""

    def __init__(self, measurement: Measuring, layout: RunLayout | None = None, pool: WorkerPool = ALONE) -> None:
        """Take the `layout` of a planned run, or else the `pool` of workers that `pilot` is to plan for."""
        self.measurement, self.study = measurement, measurement.study
        self.layout, self.pool = layout or RunLayout(), pool
        self.prepared = Arrays()  # what took long to build, here or in another process

    @staticmethod
    @abstractmethod
    def suits(study: Study) -> bool:
        """Return whether the engine is meant for this kind of study."""

    def refusals(self) -> list[str]:
        """Return, in the user's words, what the engine cannot honour in a study that it suits."""
        return []

    def pays(self) -> bool:
        """Return whether the engine would be faster than those after it. It may try a few draws to find out."""
        return True

    def cost_of_choice(self) -> str | None:
        """Return a notice of which options ruled out a faster engine, if any did, and what that costs the user."""
        return None

    @abstractmethod
    def pilot(self, samples: int) -> tuple[RunLayout, list[str]]:
        """Time a small share of the samples, and return the layout and the warnings that the result should carry."""

    @property
    @abstractmethod
    def items(self) -> np.ndarray:
        """The sources, or the levels, that are cut into blocks."""

    @abstractmethod
    def totals(self, items: np.ndarray, samples: range, threads: int = 1) -> Totals:
        """Return the exact totals of one block over a range of samples."""

    @abstractmethod
    def costs(self) -> Costs:
        """Return the time that a block's samples take, and the size of their totals."""

    @abstractmethod
    def estimate(self) -> Estimate:
        """Return the memory that sampling needs."""


class NoSampling(Engine):
    """The engine of a job that needs no outbreaks, such as `rank` by degree. It has no blocks."""

    items = np.zeros(0, np.int64)

    @staticmethod
    def suits(study: Study) -> bool:
        return not study.scenarios

    def pilot(self, samples: int) -> tuple[RunLayout, list[str]]:
        return RunLayout(), []

    def totals(self, items: np.ndarray, samples: range, threads: int = 1) -> Totals:
        return {}

    def costs(self) -> Costs:
        return Costs(1, 0, 0)

    def estimate(self) -> Estimate:
        return Estimate()
