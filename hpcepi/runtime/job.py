"""The one abstraction that every heavy analysis implements."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from functools import partial
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np
from xarray import Dataset

from hpcepi.errors import InputError
from hpcepi.kernels.cuda.devices import Devices, Gpu
from hpcepi.network.contacts import Contacts
from hpcepi.options.groups import Options
from hpcepi.store.objects import Store, part_key
from hpcepi.store.plan import Plan, differences
from hpcepi.store.schema import Schema

FEW_EVENTS = part_key("few-events")  # kept if a job writes it, and not missed if it is lost

LendGpu = Callable[[], AbstractContextManager[Gpu | None]]
Given = TypeVar("Given", bound=Options)


class Task(NamedTuple):
    """A pure function of the plan and of the parts that it `needs`. It may run twice, even at once."""

    work: partial[None]  # called with a store and a number of threads
    needs: tuple[str, ...]
    makes: tuple[str, ...]  # it is done when all of these that are still wanted are sound
    cost: float  # rough seconds on one core


class Stage(NamedTuple):
    """Tasks that need nothing from each other. They are made on demand, since there may be millions."""

    name: str
    size: int
    task: Callable[[int], Task]


class Estimate(NamedTuple):
    core_seconds: float
    worker_memory: int  # bytes for each task that is running
    shared_memory: int  # bytes for each process
    part_bytes: int  # the most that parts take at any time, uncompressed
    part_files: int
    remedy: str  # how to ask for less
    work: str = ""  # what is to be done, in words, if the tasks do not say
    details: Mapping[str, int] = {}  # and in numbers

    def plus(self, other: "Estimate") -> "Estimate":
        """Of a job that also runs another's tasks."""
        return self._replace(
            core_seconds=self.core_seconds + other.core_seconds,
            worker_memory=max(self.worker_memory, other.worker_memory),
            shared_memory=self.shared_memory + other.shared_memory,
            part_bytes=self.part_bytes + other.part_bytes,
            part_files=self.part_files + other.part_files,
        )


class Job(ABC, Generic[Given]):
    """Ordered stages of independent, deterministic tasks. Any process can rebuild a job from its plan."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.devices = Devices()  # whoever runs the job replaces this, to offer it GPUs

    @classmethod
    @abstractmethod
    def request(cls, contacts: Contacts, options: Given) -> Plan:
        """Read the contacts, and resolve the options for them."""

    @classmethod
    def start(cls, request: Plan) -> Self:
        """The job for a new run. Override this to fill in the plan's layout."""
        return cls(request)

    @classmethod
    def carry_on(cls, stored: Plan, request: Plan) -> Self:
        """The job that meets a request in an existing run. Override this to let runs grow."""
        refuse_differences(differences(stored, request))
        return cls(stored)

    @property
    @abstractmethod
    def schema(self) -> Schema: ...

    @abstractmethod
    def stages(self) -> list[Stage]: ...

    @abstractmethod
    def estimate(self) -> Estimate: ...

    def gpu_use(self) -> tuple[bool, str]:
        """Whether any task can use a GPU, and in words what stays on the CPU."""
        return False, f"`hpcepi {self.plan.kind}`"

    def lend_gpu(self) -> AbstractContextManager[Gpu | None]:
        return self.devices.lend()

    @staticmethod
    def so_far(result: Dataset) -> Dataset | None:
        """The part of an unfinished run's result that has values, if any does."""
        return None

    def precision(self, result: Dataset) -> dict[str, Any]:
        """What `status` says of a run's results so far."""
        return {}

    def kept_parts(self) -> Iterable[str]:
        """The parts that a finished run holds beside its results. All others are deleted once used."""
        return ()

    def next_job(self, store: Store) -> "Job[Given] | None":
        """Once every task is done: a job with a new plan that carries the run on, if the results call for one."""
        return None

    def perform(self, number: int, task: Task, store: Store, threads: int) -> None:
        """Run task `number` of a stage. Launchers call this, and nothing else."""
        if not store.has_receipt(number):
            task.work(store, threads)
            store.write_receipt(number)


def note_few_events(store: Store, counts: Mapping[str, int]) -> None:
    """Say how many entries of each variable rest on few events. That becomes an attribute of the finished run."""
    store.write(FEW_EVENTS, {name: np.array(count) for name, count in sorted(counts.items()) if count})


def refuse_differences(found: list[str]) -> None:
    if found:
        raise InputError(
            f"The output holds a different run: {'; '.join(found)}. Choose another -o, or replace it with --force."
        )


def stages_of(groups: dict[str, list[Task]]) -> list[Stage]:
    """Stages from named lists of tasks, for jobs whose tasks are few. Empty ones are left out."""
    return [Stage(name, len(tasks), tasks.__getitem__) for name, tasks in groups.items() if tasks]


def total_cost(stages: list[Stage]) -> float:
    return sum(stage.task(number).cost for stage in stages for number in range(stage.size))
