"""What every engine offers. It says what it refuses and what it costs, and gives the exact totals of a block.

An engine that cannot measure everything lists what it can, so that a new observable is refused and never ignored.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection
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
    """What an engine needs to know of the observables."""

    study: Study
    needs_times: bool

    @property
    def queries(self) -> list[Queries]: ...

    def asked_beyond(self, able: Collection[str]) -> list[str]:
        """What is to be measured beside the observables of these names, in the user's words."""

    def tally(self, sources: np.ndarray, outcomes: list[Outcomes], first_sample: int, totals: Totals) -> None: ...


class Engine(ABC):
    """One instance serves any number of threads. Nothing is built until it is used."""

    def __init__(self, measurement: Measuring, layout: RunLayout | None = None, pool: WorkerPool = ALONE) -> None:
        """Without a layout, it has yet to plan one, for these workers."""
        self.measurement, self.study = measurement, measurement.study
        self.layout, self.pool = layout or RunLayout(), pool
        self.prepared = Arrays()  # what took long to build, here or in another process

    @staticmethod
    @abstractmethod
    def suits(study: Study) -> bool:
        """Whether it is for this kind of study at all."""

    def refusals(self) -> list[str]:
        """What it cannot honour of a study that it suits, in the user's words."""
        return []

    def pays(self) -> bool:
        """An engine whose speed depends on the draws may try them."""
        return True

    @abstractmethod
    def pilot(self, samples: int) -> tuple[RunLayout, list[str]]:
        """Time a small share of the samples. Also returns the warnings that the result should carry."""

    @property
    @abstractmethod
    def items(self) -> np.ndarray:
        """What blocks are made of: the sources, or the levels."""

    @abstractmethod
    def totals(self, items: np.ndarray, samples: range, threads: int = 1) -> Totals: ...

    @abstractmethod
    def costs(self) -> Costs: ...

    @abstractmethod
    def estimate(self) -> Estimate:
        """Of memory alone."""


class NoSampling(Engine):
    """For a job that needs no outbreaks, as `rank` may not. It has no blocks."""

    items = np.zeros(0, np.int64)

    @staticmethod
    def suits(study: Study) -> bool:
        return not study.tables

    def pilot(self, samples: int) -> tuple[RunLayout, list[str]]:
        return RunLayout(), []

    def totals(self, items: np.ndarray, samples: range, threads: int = 1) -> Totals:
        return {}

    def costs(self) -> Costs:
        return Costs(1, 0, 0)

    def estimate(self) -> Estimate:
        return Estimate()
