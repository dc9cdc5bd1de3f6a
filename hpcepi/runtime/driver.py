"""The driver: takes a job through its stages on any launcher, and leaves the run resumable at every moment."""

import errno
import queue
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

from hpcepi.errors import DamagedRunError, HpcepiError, StoppedError
from hpcepi.notices import counted, duration_text, notify, warn
from hpcepi.runtime.agenda import Agenda, Step, make_agenda
from hpcepi.runtime.job import FEW_EVENTS, Job
from hpcepi.runtime.launchers import Launcher
from hpcepi.runtime.progress import Progress
from hpcepi.runtime.stopping import Interrupted, StopRequest
from hpcepi.store.objects import Store
from hpcepi.store.runs import Run

ATTEMPTS = 3  # at finishing a run in which damage keeps turning up

# Takes a stage, its store and a mark that changes with progress; returns the Slurm job that will run it.
HandOver = Callable[[Step, Any, str], str]


class Driver:
    def __init__(
        self,
        job: Job[Any],
        run: Run,
        launch: Callable[[], AbstractContextManager[Launcher]],
        hand_over: HandOver | None = None,
    ) -> None:
        self.job, self.run, self.launch, self.hand_over = job, run, launch, hand_over
        self.stop, self.tasks_finished = StopRequest(), 0
        self._resources = ExitStack()

    def finish(self) -> None:
        """Run every task that is left, or raise `StoppedError`."""
        with full_disk_explained(), self.stop, self._resources, suppress(Interrupted):
            self._resources.callback(self.job.devices.release)
            attempts, started = Counter[str](), time.monotonic()
            while attempts[self.job.plan.identity] <= ATTEMPTS:
                attempts[self.job.plan.identity] += 1
                with self.stop.at_once():
                    agenda = self._survey()
                with suppress(DamagedRunError):  # the next survey names it, and plans its repair
                    if agenda.steps:
                        self._work_through(agenda)
                    elif next_job := self.job.next_job(self.run.store):
                        next_job.devices, self.job = self.job.devices, next_job
                    else:
                        return self._conclude(time.monotonic() - started)
            raise DamagedRunError("Objects keep failing their checksums as they are written. Check the disk.")
        raise StoppedError(f"Stopped by {self.stop.reason} after {counted(self.tasks_finished, 'task')}.")

    def _conclude(self, seconds: float) -> None:
        if self.run.is_sound(FEW_EVENTS):
            counts = {name: int(count) for name, count in self.run.store.read(FEW_EVENTS).items()}
            self.job.plan = replace(self.job.plan, findings=self.job.plan.findings | {"few_events": counts})
        self.run.mark(self.job.plan, complete=True)
        if self.tasks_finished:
            notify(f"Ran {counted(self.tasks_finished, 'task')} in {duration_text(seconds)}.")
        for warning in self.job.plan.findings.get("warnings", []):
            warn(warning)

    @cached_property
    def _launcher(self) -> Launcher:
        """Started only when there is work for it."""
        return self._resources.enter_context(self.launch())

    def _survey(self) -> Agenda:
        """Shut out old tasks, check all that is stored, and tidy up."""
        job, run = self.job, self.run
        restored = run.prepare(job.plan, job.schema)
        run.close_stages()
        agenda = make_agenda(job, run)
        if damaged := agenda.damaged + (restored if run.is_complete() else []):
            more = f" and {len(damaged) - 10:,} more" if len(damaged) > 10 else ""
            warn(f"Damaged or missing, and to be made again: {', '.join(damaged[:10])}{more}.")
        if agenda.steps or not run.is_complete():
            run.mark(job.plan, complete=False)
        run.delete(agenda.stale)
        if not run.is_complete():
            Progress(agenda, run).record(agenda.steps[0].position if agenda.steps else agenda.stages)
        return agenda

    def _work_through(self, agenda: Agenda) -> None:
        left, run, launcher = agenda.tasks_left, self.run, self._launcher
        if left < agenda.tasks and not self.tasks_finished:
            notify(f"Carrying on: {agenda.tasks - left:,} of {agenda.tasks:,} tasks are already done.")
        with Progress(agenda, run) as progress:

            def advance(step: Step) -> None:
                self.tasks_finished += 1
                progress.advance(step)

            for step in agenda.steps:
                store, finished = run.open_stage(), False
                if self.hand_over and len(step.numbers) > 1 and not self.stop.reason:
                    array = self.hand_over(step, store, f"{self.job.plan.identity}-{progress.done}")
                    progress.record(step.position, step, array)
                    raise StoppedError(f"Handed {step.stage.name} to the job array {array}; another job follows it.")
                try:
                    progress.record(step.position, step)
                    finished = run_tasks(step, self.job, store, launcher, self.stop, advance)
                finally:
                    with suppress(OSError):  # on a full disk, the error to report is the task's
                        progress.record(step.position + finished)
                    run.close_stages()
                if not finished:
                    raise Interrupted
                run.delete(step.last_use)


def run_tasks(
    step: Step, job: Job[Any], store: Store, launcher: Launcher, stop: StopRequest, advance: Callable[[Step], None]
) -> bool:
    """Run a stage's tasks through a bounded window, and return whether all of them finished."""
    waiting, running = step.numbers[::-1], set[Any]()
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    try:
        while (running or (waiting and not stop.reason)) and not stop.overdue:
            window = 2 * launcher.slots()
            while waiting and not stop.reason and len(running) < window:
                number = waiting.pop()
                future = launcher.submit(job, step, number, store)
                running.add(future)
                future.add_done_callback(ended.put)
            try:
                future = ended.get(timeout=0.1)
            except queue.Empty:
                continue
            future.result()
            running.remove(future)
            advance(step)
    except Exception:
        if not stop.reason:  # else the signal may have ended the workers too
            raise
    finally:
        for future in running:
            with suppress(Exception):  # its cluster may be gone
                future.cancel()
    return not (running or waiting)


@contextmanager
def full_disk_explained() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise HpcepiError(
            f"The disk is full ({error.strerror}). Finished tasks are safe: free some space, and "
            "`hpcepi resume` carries on."
        ) from None
