"""Timing the planning before a run's first task. It is announced if it is long, and it counts in the estimate."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar, copy_context

from hpcepi.notices import notify, time_text

FIRST_NOTICE_SECONDS = 3.0

_started = ContextVar[float | None]("started", default=None)


@contextmanager
def planning_clock() -> Iterator[None]:
    """Have `planning_seconds` count from now, in the enclosed work."""
    token = _started.set(time.monotonic())
    try:
        yield
    finally:
        _started.reset(token)


def planning_seconds() -> float:
    started = _started.get()
    return 0.0 if started is None else time.monotonic() - started


@contextmanager
def planning_step(activity: str) -> Iterator[None]:
    """Announce the enclosed work once it has taken more than a moment, and again each time that its time doubles."""
    finished = threading.Event()

    def announce() -> None:
        elapsed, due = 0.0, FIRST_NOTICE_SECONDS
        while not finished.wait(due - elapsed):
            notify(f"Planning: {activity} ({time_text(due)} so far).")
            elapsed, due = due, 2 * due

    announcer = threading.Thread(target=copy_context().run, args=(announce,), daemon=True)
    announcer.start()
    try:
        yield
    finally:
        finished.set()
        announcer.join()
