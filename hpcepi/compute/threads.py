"""Spreading one task over several threads, and ending it early."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar, copy_context
from functools import cache, reduce
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

ASKING_SECONDS = 1.0

_checkpoint = ContextVar[Callable[[], None]]("checkpoint", default=lambda: None)
_lent = ContextVar("lent", default=1)
_background = ContextVar[Callable[[Callable[[], None]], None]]("background", default=lambda action: action())


class Abandoned(Exception):
    """Nobody wants this task's work any longer."""


@contextmanager
def stoppable(is_wanted: Callable[[], bool]) -> Iterator[None]:
    """Have `checkpoint` ask this, now and then, in the enclosed work and all its threads."""
    due, wanted = time.monotonic() + ASKING_SECONDS, True

    def check() -> None:
        nonlocal due, wanted
        if wanted and time.monotonic() > due:
            due = time.monotonic() + ASKING_SECONDS
            wanted = is_wanted()
        if not wanted:
            raise Abandoned

    with checking(check):
        yield


@contextmanager
def checking(check: Callable[[], None]) -> Iterator[None]:
    """Have `checkpoint` call this in the enclosed work, which it ends by raising `Abandoned`."""
    token = _checkpoint.set(check)
    try:
        yield
    finally:
        _checkpoint.reset(token)


def checkpoint() -> None:
    """Long loops call this, so that a stopped run soon frees its threads."""
    _checkpoint.get()()


def in_threads(function: Callable[[Item], Result], items: Sequence[Item], threads: int) -> Iterator[Result]:
    """Like `map`, on up to `threads` threads."""
    if min(threads, len(items)) <= 1:
        yield from map(function, items)
        return
    context = copy_context()
    with ThreadPoolExecutor(threads) as pool:
        yield from pool.map(lambda item: context.copy().run(function, item), items)


@contextmanager
def lending(threads: int) -> Iterator[None]:
    """Offer a task's threads to the code that it calls, which finds them in `lent_threads`."""
    token = _lent.set(threads)
    try:
        yield
    finally:
        _lent.reset(token)


def lent_threads() -> int:
    return _lent.get()


@contextmanager
def background(threads: int) -> Iterator[None]:
    """Let the enclosed work go on while what it gives to `in_background` waits for the disk. All is done on leaving."""
    started, lock = deque[Future[None]](), threading.Lock()

    def start(action: Callable[[], None]) -> None:
        with lock:
            if len(started) == 2 * threads:  # each holds its bytes
                started.popleft().result()
            started.append(pool.submit(action))

    with ThreadPoolExecutor(2 * threads) as pool:
        token = _background.set(start)
        try:
            yield
        finally:
            _background.reset(token)
    for future in started:
        future.result()


def in_background(action: Callable[[], None]) -> None:
    """Outside `background`, it is done at once."""
    _background.get()(action)


def combine_in_threads(
    make: Callable[[Item], Result], join: Callable[[Result, Result], Result], items: Sequence[Item], threads: int
) -> Result:
    """Like `reduce(join, map(make, items))`, as a tree. Each thread holds two results at most."""
    if min(threads, len(items)) <= 1:
        return reduce(join, map(make, items))
    middle = len(items) // 2
    halves = (items[:middle], threads // 2), (items[middle:], threads - threads // 2)
    return join(*in_threads(lambda half: combine_in_threads(make, join, *half), halves, 2))


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (it brings a BLAS of its own, and only those that are loaded are found)

    return ThreadpoolController()


def blas_threads(threads: int) -> AbstractContextManager[Any]:
    """Set the threads of every BLAS in this process, for the time being."""
    limiter: AbstractContextManager[Any] = _blas().limit(limits=threads)
    return limiter


def spare_blas_threads(threads: int) -> AbstractContextManager[Any]:
    """For a task that was given several threads. Launchers hold BLAS at one."""
    return blas_threads(threads) if threads > 1 else nullcontext()
