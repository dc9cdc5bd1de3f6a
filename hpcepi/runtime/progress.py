"""How far a run has come: shown on stderr, and recorded in the run for `status`."""

import sys
import time
from typing import Any, Self

from hpcepi.notices import duration_text, is_quiet, notify
from hpcepi.runtime.agenda import Agenda, Step
from hpcepi.store.runs import Run

LOG_SECONDS = 10  # between the first lines of a batch log; later ones grow further apart


class Progress:
    def __init__(self, agenda: Agenda, run: Run) -> None:
        self.agenda, self.run = agenda, run
        self.done = self.done_before = agenda.tasks - agenda.tasks_left
        self.cost_left = self.cost_at_start = sum(step.cost for step in agenda.steps)
        self.started = self.logged = time.time()
        self.bar: Any = None

    def __enter__(self) -> Self:
        if sys.stderr.isatty() and not is_quiet():
            from rich import progress
            from rich.console import Console

            columns = (
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.TextColumn("{task.description}"),
            )
            self.bar = progress.Progress(*columns, console=Console(stderr=True), transient=True)
            self.bar.add_task("", total=self.agenda.cost)
            self.bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self.bar:
            self.bar.stop()

    def record(self, position: int, step: Step | None = None, array: str | None = None) -> None:
        """Store the counts at the start of a stage, which a Slurm `array` may run, or between stages."""
        record: dict[str, Any] = {
            "stage": position,
            "tasks_done": self.done,
            "tasks_total": self.agenda.tasks,
            "tasks_at_start": self.done_before,
            "cost_left": self.cost_left,
            "cost_at_start": self.cost_at_start,
            "started": self.started,
            "array_job": array,
        }
        if step:
            record |= {"stage_name": step.stage.name, "task_cost": step.cost / len(step.numbers)}
            self._show(step)
        self.run.record(record)

    def advance(self, step: Step) -> None:
        self.done += 1
        self.cost_left -= step.cost / len(step.numbers)
        self._show(step)

    def _show(self, step: Step) -> None:
        now = time.time()
        left = seconds_left(now - self.started, self.cost_at_start, self.cost_left)
        text = f"{self.done:,} of {self.agenda.tasks:,} tasks; {step.stage.name}"
        text += "" if left is None else f"; about {duration_text(left)} left"
        if self.bar:
            self.bar.update(0, completed=self.agenda.cost - self.cost_left, description=text)
        elif now - self.logged > max(LOG_SECONDS, (now - self.started) / 10):
            self.logged = now
            notify(text)


def seconds_left(elapsed: float, cost_at_start: float, cost_left: float) -> float | None:
    return elapsed * max(cost_left, 0) / (cost_at_start - cost_left) if cost_left < cost_at_start else None


def read_progress(run: Run, running: bool) -> dict[str, Any]:
    """Counts, rate and time left, from the driver's last record. This lists one folder and no more."""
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
