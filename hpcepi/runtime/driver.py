"""The driver: takes a job to its end on any launcher, and leaves the run resumable at every moment."""

import queue
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

from hpcepi.errors import FULL, DamagedRunError, HpcepiError, StoppedError
from hpcepi.notices import counted, notify, time_text, warn
from hpcepi.runtime.job import FEW_EVENTS, Job
from hpcepi.runtime.launchers import ALLOWED_LOSSES, Attempt, Launcher, TaskLost
from hpcepi.runtime.pending import Entry, PendingTasks, pending_tasks, take_inventory
from hpcepi.runtime.pool import WorkerPool
from hpcepi.runtime.progress import Progress, count_receipts
from hpcepi.runtime.schedule import Schedule, Start
from hpcepi.runtime.stopping import Interrupted, StopRequest
from hpcepi.store.objects import Stamps, Store
from hpcepi.store.runs import DiskRun, Run

PAUSES = (0, 1, 4, 16, 48)  # seconds before each new attempt, while damage keeps turning up without any progress

# A function that gives tasks to a Slurm job array and raises `StoppedError`, or returns those for the driver to run.
HandOver = Callable[[Attempt, PendingTasks, Progress], PendingTasks]
WORTH_A_NEW_CUT = 60.0  # seconds that must be left, for tasks to be cut again when the workers have doubled


class Driver:
    """The loop that checks what is stored, runs the tasks that are left, and repeats until none is."""

    def __init__(
        self,
        job: Job[Any],
        run: Run,
        pool: WorkerPool,
        launch: Callable[[], AbstractContextManager[Launcher]],
        hand_over: HandOver | None = None,
    ) -> None:
        self.job, self.run, self.pool, self.launch, self.hand_over = job, run, pool, launch, hand_over
        self.stop, self.tasks_finished = StopRequest(), 0
        self._resources = ExitStack()
        self._sound = Stamps()
        self._setbacks, self._least_cost = 0, float("inf")

    def finish(self) -> None:
        """Run every task that is left, or raise `StoppedError`."""
        with failures_explained(self.run, self.pool.workers), self.stop, self._resources, suppress(Interrupted):
            self._resources.callback(lambda: self.job.devices.release())
            started, expect_work = time.monotonic(), True
            while True:
                with self.stop.at_once():
                    pending = self._take_stock()
                    if pending.entries and not expect_work:
                        self._pause_after_setback(pending.cost)
                try:
                    if pending.entries:
                        expect_work = not self._work_through(pending)
                    elif next_job := self.job.next_job(self.run.store):
                        self.job.devices.release()
                        next_job.devices.offer, self.job = self.job.devices.offer, next_job
                        expect_work, self._least_cost = True, float("inf")
                    else:
                        return self._conclude(time.monotonic() - started)
                except DamagedRunError:  # the next inventory names it, and plans its repair
                    self._sound, expect_work = Stamps(), True
                    with self.stop.at_once():
                        self._pause_after_setback(pending.cost)
        raise StoppedError(f"Stopped by {self.stop.reason} after {counted(self.tasks_finished, 'task')}.")

    def _pause_after_setback(self, cost_left: float) -> None:
        """Wait before trying again, since a shared file system may need a while to show every node the same files."""
        if cost_left < 0.99 * self._least_cost:
            self._setbacks, self._least_cost = 0, cost_left
        if self._setbacks == len(PAUSES):
            raise DamagedRunError("Objects keep vanishing, or failing their checksums. Check the disk.")
        time.sleep(PAUSES[self._setbacks])
        self._setbacks += 1

    def _conclude(self, seconds: float) -> None:
        if self.run.store.verify([FEW_EVENTS]):
            counts = {name: int(count) for name, count in self.run.store.read(FEW_EVENTS).items()}
            self.job.plan = replace(self.job.plan, findings=self.job.plan.findings | {"few_events": counts})
        self.run.mark(self.job.plan, complete=True)
        if self.tasks_finished:
            notify(f"Ran {counted(self.tasks_finished, 'task')} in {time_text(seconds)}.")
        for warning in self.job.plan.findings.get("warnings", []):
            warn(warning)

    @cached_property
    def _launcher(self) -> Launcher:
        """The launcher, which is started only when there is work for it."""
        with self.stop.at_once(False):
            return self._resources.enter_context(self.launch())

    def _spread(self, function: Callable[[Sequence[str]], Stamps], keys: Sequence[str]) -> list[Stamps]:
        shares = min(self.pool.workers, len(keys))
        return self._launcher.map(function, [keys[share::shares] for share in range(shares)])

    def _take_stock(self) -> PendingTasks:
        """Shut out old tasks, check what is stored, and tidy up."""
        job, run = self.job, self.run
        restored = run.prepare(job.plan, job.schema)
        count_receipts(run)
        run.close_stages()
        self._sound, damaged = take_inventory(job.schema, run, self._sound, self._spread)
        if named := damaged + (restored if run.is_complete() else []):
            more = f" and {len(named) - 10:,} more" if len(named) > 10 else ""
            warn(f"Damaged or missing, and to be made again: {', '.join(named[:10])}{more}.")
        pending = pending_tasks(job, self.pool, self._sound.keys(), run.watched)
        if pending.entries or not run.is_complete():
            run.mark(job.plan, complete=False)
        run.delete([*pending.stale, *damaged])
        return pending

    def _work_through(self, pending: PendingTasks) -> bool:
        """Run the pending tasks, or hand them over to a job array. Return whether all of them were done."""
        with Progress(pending, self.run) as progress:
            if progress.done and not self.tasks_finished:
                notify(f"Carrying on: {progress.done:,} of {progress.total:,} tasks are already done.")

            def report(entry: Entry | None, stamps: Stamps) -> None:
                if entry:
                    self.tasks_finished += 1
                self._sound |= stamps
                progress.advance(entry)

            attempt = Attempt.open(self.job, self.run, pending.state)
            kept = self.hand_over(attempt, pending, progress) if self.hand_over and not self.stop.reason else pending
            try:
                finished = make_attempt(attempt, kept, self.run, self._launcher, self.stop, report)
            finally:
                with suppress(OSError):  # on a full disk, the error to report is the task's
                    progress.record()
                self.run.close_stages()
        if not finished and self.stop.reason:
            raise Interrupted
        if not finished:  # many more workers have joined
            self.pool = WorkerPool.of(self._launcher.places().values())
        return finished and kept is pending


def make_attempt(
    attempt: Attempt,
    pending: PendingTasks,
    run: Run,
    launcher: Launcher,
    stop: StopRequest,
    report: Callable[[Entry | None, Stamps], None],
) -> bool:
    """Run the pending tasks as they become ready, and delete the parts that are used up.

    Return whether every task finished. `report` is called with each task that finishes, and with None several times a
    second meanwhile.
    """
    schedule, pool, cost_left = Schedule(pending.entries, pending.spent), pending.state.pool, pending.cost
    running = dict[Any, tuple[Start, Store]]()
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    losses = Counter[int]()
    places: Mapping[str, int] = {}
    outgrown = False
    try:
        while schedule.left and not stop.overdue:
            if (newer := launcher.places()) is not places:
                places, workers = newer, sum(newer.values())
                outgrown |= workers >= 2 * pool.workers and cost_left > WORTH_A_NEW_CUT * pool.workers
            for start in () if stop.reason or outgrown else schedule.starts(places):
                # What a provisional task writes is written over, so a duplicate of it must be shut out at once.
                store = run.open_stage(within=attempt.store) if start.entry.task.provisional else attempt.store
                future = launcher.submit(attempt, start, store)
                running[future] = start, store
                future.add_done_callback(ended.put)
            if not running:
                break
            try:
                future = ended.get(timeout=0.1)
            except queue.Empty:
                report(None, {})
                continue
            start, store = running.pop(future)
            if start.entry.task.provisional:
                run.close_stage(store)
            if isinstance(future.exception(), TaskLost) and losses[start.turn] < ALLOWED_LOSSES:
                losses[start.turn] += 1
                schedule.put_back(start)
                continue
            stamps = future.result()
            run.delete(schedule.finish(start))
            cost_left -= start.entry.task.cost
            report(start.entry, stamps)
    except Exception:
        if not stop.reason:  # else the signal may have ended the workers too
            raise
    finally:
        for future in running:
            with suppress(Exception):  # its cluster may be gone
                future.cancel()
    return not schedule.left


@contextmanager
def failures_explained(run: Run, workers: int) -> Iterator[None]:
    """Turn a full disk, a deleted run or a lack of memory in the enclosed work into an error with a remedy."""
    try:
        yield
    except MemoryError:
        fewer = "fewer --workers, or " if workers > 1 else ""
        raise HpcepiError(f"Memory ran out. Use {fewer}a machine with more.") from None
    except OSError as error:
        if isinstance(run, DiskRun) and isinstance(error, FileNotFoundError) and not run.is_ours():
            raise HpcepiError(f"{run.root} was deleted or moved while the run was under way.") from None
        if error.errno not in FULL:
            raise
        raise HpcepiError(
            f"The disk is full ({error.strerror}). Finished tasks are safe: free some space, and "
            "`hpcepi resume` carries on."
        ) from None
