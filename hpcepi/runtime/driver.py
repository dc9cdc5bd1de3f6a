"""The driver: takes a job through its stages on any launcher, and leaves the run resumable at every moment."""

import errno
import queue
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, suppress
from typing import Any

from hpcepi.errors import DamagedRunError, HpcepiError, StoppedError
from hpcepi.notices import counted, duration_text, notify, warn
from hpcepi.runtime.agenda import Agenda, Step, make_agenda
from hpcepi.runtime.job import Job
from hpcepi.runtime.launcher import Launcher
from hpcepi.runtime.progress import Progress
from hpcepi.runtime.stopping import StopRequest
from hpcepi.store.runs import DiskRun, Run

ATTEMPTS = 3  # at finishing a run in which damage keeps turning up


def drive(job: Job, run: Run, launch: Callable[[], AbstractContextManager[Launcher]]) -> None:
    """Finish the run. The launcher is started only if there is work for it."""
    try:
        with ExitStack() as stack:
            launcher = None
            for _ in range(ATTEMPTS + 1):
                agenda = survey(job, run)
                if not agenda.steps:
                    return
                launcher = launcher or stack.enter_context(launch())
                with suppress(DamagedRunError):  # the next survey names it, and plans its repair
                    _work_through(agenda, job, run, launcher)
            raise DamagedRunError("Objects keep failing their checksums as they are written. Check the disk.")
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise HpcepiError(
            f"The disk is full ({error.strerror}). Finished tasks are safe: free some space and run the same "
            "command again, or `hpcepi resume`."
        ) from None


def survey(job: Job, run: Run) -> Agenda:
    """Shut out old tasks, check all that is stored, and tidy up. A run with nothing left is marked complete."""
    restored = run.prepare(job.plan, job.schema)
    run.close_stages()
    agenda = make_agenda(job, run)
    if damaged := agenda.damaged + (restored if run.is_complete() else []):
        more = f" and {len(damaged) - 10:,} more" if len(damaged) > 10 else ""
        warn(f"Damaged or missing, and to be made again: {', '.join(damaged[:10])}{more}.")
    if agenda.steps:
        run.mark(job.plan, complete=False)
    run.delete(agenda.stale)
    if not run.is_complete():
        Progress(agenda, run).record(agenda.steps[0].position if agenda.steps else agenda.stages)
    run.mark(job.plan, complete=not agenda.steps)
    return agenda


def _work_through(agenda: Agenda, job: Job, run: Run, launcher: Launcher) -> None:
    left = agenda.tasks_left
    if left < agenda.tasks:
        notify(f"Carrying on: {agenda.tasks - left:,} of {agenda.tasks:,} tasks are already done.")
    with StopRequest() as stop, Progress(agenda, run) as progress:
        for step in agenda.steps:
            finished = False
            try:
                finished = _run_step(step, job, run, launcher, progress, stop)
            finally:
                with suppress(OSError):  # on a full disk, the error to report is the task's
                    progress.record(step.position + finished)
                run.close_stages()
            if not finished:
                remedy = "Run the same command again, or `hpcepi resume`, to carry on."
                raise StoppedError(
                    f"Stopped by {stop.reason} with {progress.done:,} of {agenda.tasks:,} tasks done. "
                    + (remedy if isinstance(run, DiskRun) else "Only a run with -o can be resumed.")
                )
            run.delete(step.last_use)
    notify(f"Ran {counted(left, 'task')} in {duration_text(time.time() - progress.started)}.")


def _run_step(step: Step, job: Job, run: Run, launcher: Launcher, progress: Progress, stop: StopRequest) -> bool:
    """Run a stage's tasks through a bounded window, and return whether all of them finished."""
    store = run.open_stage()
    progress.record(step.position, step)
    waiting, running = step.numbers[::-1], set[Any]()
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    try:
        while (running or (waiting and not stop.reason)) and not stop.overdue:
            while waiting and not stop.reason and len(running) < 2 * launcher.slots():
                number = waiting.pop()
                future = launcher.submit(job, number, step.stage.task(number), store, len(step.numbers))
                running.add(future)
                future.add_done_callback(ended.put)
            with suppress(queue.Empty):
                future = ended.get(timeout=0.1)
                try:
                    future.result()
                except BaseException:
                    if stop.reason:  # the signal may have reached the workers too
                        break
                    raise
                running.remove(future)
                progress.advance(step)
        return not (running or waiting)
    finally:
        for future in running:
            future.cancel()
