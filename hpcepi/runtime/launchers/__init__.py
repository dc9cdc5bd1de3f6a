"""Places that run tasks. A launcher only starts `Job.perform` somewhere; the driver does all the rest."""

import os
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from hpcepi.runtime.agenda import Step
from hpcepi.runtime.job import Job
from hpcepi.store.objects import Store


class Launcher(Protocol):
    def slots(self) -> int:
        """How many tasks can run at once, just now. The driver asks several times a second."""

    def submit(self, job: Job[Any], step: Step, number: int, store: Store) -> Any:
        """Start `job.perform` for one of a step's tasks. If they are few, each gets several threads.

        Returns a future with `add_done_callback`, `result` and `cancel`.
        """


class Resources(NamedTuple):
    """What a launcher is asked for."""

    cluster: Any
    workers: int | None
    process_memory: int  # bytes for each worker process,
    task_memory: int  # and for each task running in it
    device: str
    interface: str | None
    performance_report: str | os.PathLike[str] | None
    scratch: Path | None  # a folder that the workers can see, removed afterwards
