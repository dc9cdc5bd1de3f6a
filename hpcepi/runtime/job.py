"""`Job`, the interface that every heavy analysis implements, and the tasks that it lists."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np

from hpcepi.compute.gpu import Devices, GpuWork
from hpcepi.compute.reusing import Arrays
from hpcepi.compute.threads import stoppable
from hpcepi.errors import InputError
from hpcepi.network.contacts import Contacts
from hpcepi.options.groups import Options
from hpcepi.runtime.pool import RunState, WorkerPool
from hpcepi.store.objects import Stamps, Store, part_key
from hpcepi.store.plan import Plan, differences
from hpcepi.store.schema import Schema

FEW_EVENTS = part_key("few-events")  # a job that writes it lists it among its lasting parts

Given = TypeVar("Given", bound=Options)


class Task(NamedTuple):
    """A pure function of the plan and of the parts that it `needs`. It may run twice, even at once."""

    work: partial[None]  # called with a store and a number of threads
    needs: tuple[str, ...]
    makes: tuple[str, ...]  # it is done when all of these that are still wanted are sound
    cost: float  # rough seconds on one core
    shared_cost: float = 0.0  # the part of the cost that threads divide; a task with any is also given spare threads
    threads: int = 1  # the number that its size was chosen for
    writes: int = 0  # bytes of parts that are soon used up; the schedule bounds their total
    frees: int = 0  # bytes of such parts that it uses up
    provisional: bool = False  # whether it writes results that a later task, which needs it, writes over

    @property
    def growth(self) -> int:
        return self.writes - self.frees

    def seconds(self, threads: int) -> float:
        return self.cost - self.shared_cost * (1 - 1 / threads)


class Stage(NamedTuple):
    """A named group of tasks. A task waits only for what it needs, whose makers are listed before it."""

    name: str
    tasks: Callable[[], Sequence[Task]]  # made on demand: a worker lists only the stages that it takes part in


class Estimate(NamedTuple):
    """A job's needs of memory, disk and time, beyond what its tasks declare."""

    worker_memory: int = 0  # bytes for each thread that is at work
    shared_memory: int = 0  # bytes for each process
    part_bytes: int = 0  # the most that parts take at any time, uncompressed, beyond what tasks say that they write
    part_files: int = 0
    remedy: str = ""  # how to ask for less
    packed: float = 0.75  # about the share of the bytes that compression leaves
    python_share: float = 0.0  # the share of the tasks' time that holds the GIL, in which threads take turns
    later_seconds: float = 0.0  # on one core, the most that `next_job` may add
    work: str = ""  # what is to be done, in words, if the tasks do not say
    details: Mapping[str, int] = {}  # the same, in numbers

    def plus(self, other: "Estimate") -> "Estimate":
        """Return the estimate for a job that also runs another job's tasks."""
        return self._replace(
            worker_memory=max(self.worker_memory, other.worker_memory),
            shared_memory=self.shared_memory + other.shared_memory,
            part_bytes=self.part_bytes + other.part_bytes,
            part_files=self.part_files + other.part_files,
            later_seconds=self.later_seconds + other.later_seconds,
            work=self.work or other.work,
        )


class GpuUse(NamedTuple):
    """The kinds of a job's work that GPUs can take on."""

    sampling: GpuWork | None = None
    algebra: GpuWork | None = None
    left: str = ""  # what stays on the CPU, in words

    @property
    def kinds(self) -> list[GpuWork]:
        return [work for work in (self.sampling, self.algebra) if work]


class Job(ABC, Generic[Given]):
    """Deterministic tasks, joined by what they need and make. Any process can rebuild a job from its plan."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.devices = Devices()  # whoever runs the job may offer it GPUs here

    @classmethod
    @abstractmethod
    def request(cls, contacts: Contacts, options: Given) -> Plan:
        """Read the contacts, and resolve the options for them."""

    @classmethod
    def start(cls, request: Plan, pool: WorkerPool) -> Self:
        """Return the job for a new run. Override this to put into the plan's layout any choice that must last."""
        return cls(request)

    @classmethod
    def carry_on(cls, stored: Plan, request: Plan) -> Plan:
        """Return the plan that meets a request in an existing run. Override this to let runs grow."""
        refuse_differences(differences(stored, request))
        return stored

    @property
    @abstractmethod
    def schema(self) -> Schema: ...

    @abstractmethod
    def stages(self, state: RunState) -> list[Stage]: ...

    @abstractmethod
    def estimate(self, state: RunState) -> Estimate: ...

    def gpu_use(self) -> GpuUse:
        return GpuUse(left=f"`hpcepi {self.plan.kind}`")

    @property
    def prepared(self) -> Arrays:
        """The arrays that took this process long to work out from the plan. Workers get a copy of the driver's."""
        return {}

    def next_job(self, store: Store) -> "Job[Given] | None":
        """Return a job with a new plan that carries the run on, if the results call for one once every task is done."""
        return None

    def perform(self, task: Task, store: Store, threads: int) -> Stamps:
        """Run a task, and read back whatever it made that lasts. Launchers call this, and nothing else."""
        with stoppable(store.is_open):
            task.work(store, threads)
        return store.verify([key for key in task.makes if key in self.schema.lasting], threads)


def packed_share(filled: float) -> float:
    """Return the share of bytes that compression leaves of matrices in which only this share of the entries vary."""
    return 0.75 * filled + 0.01


def note_few_events(store: Store, counts: Mapping[str, int]) -> None:
    """Record how many entries of each variable rest on few events. That becomes an attribute of the finished run."""
    store.write(FEW_EVENTS, {name: np.array(count) for name, count in sorted(counts.items()) if count})


def refuse_differences(changes: list[str]) -> None:
    if changes:
        raise InputError(
            f"The output holds a different run: {'; '.join(changes)}. Choose another -o, or replace it with --force."
        )


def stages_of(groups: dict[str, list[Task]]) -> list[Stage]:
    """Return stages from named lists of tasks, for jobs whose tasks are few. Empty lists are left out."""
    return [Stage(name, tasks.copy) for name, tasks in groups.items() if tasks]


def total_cost(stages: list[Stage]) -> float:
    return sum(task.cost for stage in stages for task in stage.tasks())
