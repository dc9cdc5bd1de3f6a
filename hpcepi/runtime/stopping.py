"""Stopping on request: Ctrl-C, SIGTERM, or the SIGUSR1 that Slurm sends before the walltime."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self

from hpcepi.errors import StoppedError

SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
GRACE_SECONDS = 2.0  # for running tasks to finish; after that they are abandoned

before_exit: list[Callable[[int], None]] = []  # called with the status when the command fails
_ending: list[str] = []  # the signals that have told this process to end. Ctrl-C only ends one call.


def refuse_if_ending() -> None:
    """Refuse new work in a process that is about to be killed, where a script has caught `StoppedError` and gone on."""
    if _ending:
        raise StoppedError(f"Not started, since this process has received {_ending[0]}.")


class Interrupted(BaseException):
    """Raised by a signal in work that can be dropped at any point."""


class StopRequest:
    """A context in which the signals only note that the driver should stop."""

    def __init__(self) -> None:
        self.reason = ""
        self._deadline = float("inf")
        self._raising = False
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._previous = {number: signal.signal(number, self._ask) for number in SIGNALS}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _ask(self, number: int, _: object) -> None:
        if not self.reason:
            self.reason, self._deadline = signal.Signals(number).name, time.monotonic() + GRACE_SECONDS
        if number != signal.SIGINT:
            _ending.append(signal.Signals(number).name)
        if self._raising:
            raise Interrupted

    @property
    def overdue(self) -> bool:
        return time.monotonic() > self._deadline

    @contextmanager
    def at_once(self, raising: bool = True) -> Iterator[None]:
        """Let a signal end the enclosed work by raising `Interrupted`, or with `raising=False` prevent that."""
        previous, self._raising = self._raising, raising
        try:
            yield
        finally:
            self._raising = previous
