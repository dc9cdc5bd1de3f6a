"""Stopping on request: Ctrl-C, SIGTERM, or the SIGUSR1 that Slurm sends before the walltime."""

import signal
import threading
import time
from typing import Any, Self

SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
GRACE_SECONDS = 2.0  # for running tasks to finish; after that they are abandoned


class StopRequest:
    """While entered, the signals only ask the driver to stop."""

    def __init__(self) -> None:
        self.reason = ""
        self._deadline = float("inf")
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._previous = {number: signal.signal(number, self._ask) for number in SIGNALS}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _ask(self, number: int, _: object) -> None:
        self._deadline = 0 if self.reason else time.monotonic() + GRACE_SECONDS
        self.reason = self.reason or signal.Signals(number).name

    @property
    def overdue(self) -> bool:
        return time.monotonic() > self._deadline
