"""How far a run has come: shown on stderr, and recorded in the run for `status`."""

import sys
import time
from typing import Any, Self

from hpcepi.notices import is_quiet, notify, time_text
from hpcepi.runtime.pending import Entry, PendingTasks
from hpcepi.store.runs import Run

LOG_SECONDS = 10  # between the first lines of a batch log; later ones grow further apart
RECORD_SECONDS = (0.1, 5.0)  # between records, at first and in a long run


class Progress:
    """The count of finished tasks. Their total depends on the workers, so it may change when a run is resumed."""

    def __init__(self, pending: PendingTasks, run: Run) -> None:
        self.run, self.stage = run, pending.entries[0].stage
        resumed = pending.state.parts or pending.skipped
        earlier = read_progress(run, running=False).get("tasks_done", 0) if resumed else 0
        self.done = self.done_before = max(earlier, pending.skipped)
        self.total = self.done + len(pending.entries)
        self.cost_left = self.cost_at_start = pending.cost
        self.started = self.logged = self.recorded = time.time()
        self.is_recorded = False
        self.bar: Any = None

    def __enter__(self) -> Self:
        self.record()
        if sys.stderr.isatty() and not is_quiet():
            from rich import progress
            from rich.console import Console

            columns = (
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.TextColumn("{task.description}"),
            )
            self.bar = progress.Progress(*columns, console=Console(stderr=True), transient=True)
            self.bar.add_task(self.stage, total=self.cost_at_start)
            self.bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self.bar:
            self.bar.stop()

    def record(self, array: str | None = None) -> None:
        """Write the counts into the run. `array` is the Slurm job array that takes over, whose tasks leave receipts."""
        self.recorded, self.is_recorded = time.time(), True
        self.run.record(
            {
                "stage_name": self.stage if self.done < self.total else None,
                "tasks_done": self.done,
                "tasks_total": self.total,
                "tasks_at_start": self.done_before,
                "cost_left": self.cost_left,
                "cost_at_start": self.cost_at_start,
                "task_cost": self.cost_left / max(self.total - self.done, 1),
                "started": self.started,
                "array_job": array,
            }
        )

    def advance(self, entry: Entry | None) -> None:
        """Count a finished task, if there is one, and record the counts if that is due."""
        now, (soonest, latest) = time.time(), RECORD_SECONDS
        if entry:
            self.done, self.stage, self.is_recorded = self.done + 1, entry.stage, False
            self.cost_left -= entry.task.cost
            self._show(now)
        if not self.is_recorded and now - self.recorded > min(soonest + (now - self.started) / 100, latest):
            self.record()

    def _show(self, now: float) -> None:
        left = seconds_left(now - self.started, self.cost_at_start, self.cost_left)
        text = f"{self.done:,} of {self.total:,} tasks; {self.stage}"
        text += "" if left is None else f"; about {time_text(left)} left"
        if self.bar:
            self.bar.update(0, completed=self.cost_at_start - self.cost_left, description=text)
        elif now - self.logged > max(LOG_SECONDS, (now - self.started) / 10):
            self.logged = now
            notify(text)


def count_receipts(run: Run) -> None:
    """Add the tasks that a job array has done to the record, before the folder with its receipts is removed."""
    if (record := run.progress()).get("array_job"):
        run.record(record | {"tasks_done": record["tasks_done"] + record["receipts"], "array_job": None})


def seconds_left(elapsed: float, cost_at_start: float, cost_left: float) -> float | None:
    return elapsed * max(cost_left, 0) / (cost_at_start - cost_left) if cost_left < cost_at_start else None


def read_progress(run: Run, running: bool) -> dict[str, Any]:
    """Return the counts, the rate and the time left, from the driver's last record. This lists only one folder."""
    record = run.progress()
    try:
        running = running or bool(record.get("array_job"))
        done, elapsed = record["tasks_done"] + record["receipts"], time.time() - record["started"]
        cost_left = record["cost_left"] - record["receipts"] * record.get("task_cost", 0)
        return {
            "tasks_done": done,
            "tasks_total": record["tasks_total"],
            "stage": record.get("stage_name"),
            "array_job": record.get("array_job"),
            "tasks_per_second": (done - record["tasks_at_start"]) / elapsed if running else None,
            "seconds_left": seconds_left(elapsed, record["cost_at_start"], cost_left) if running else None,
        }
    except KeyError:
        return {}
