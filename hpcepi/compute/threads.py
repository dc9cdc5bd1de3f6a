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

ASKING_SECONDS = 1.0  # between checks of whether a task is still wanted

_checkpoint = ContextVar[Callable[[], None]]("checkpoint", default=lambda: None)
_lent = ContextVar("lent", default=1)
_background = ContextVar[Callable[[Callable[[], None]], None]]("background", default=lambda action: action())


class Abandoned(Exception):
    """Raised in a task whose result is no longer wanted."""


@contextmanager
def stoppable(is_wanted: Callable[[], bool]) -> Iterator[None]:
    """Have `checkpoint` end the enclosed work, in all its threads, soon after `is_wanted` returns False."""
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
    """Have `checkpoint` call `check` in the enclosed work. It can end the work by raising `Abandoned`."""
    token = _checkpoint.set(check)
    try:
        yield
    finally:
        _checkpoint.reset(token)


def checkpoint() -> None:
    """Raise `Abandoned` if the run has stopped. Long loops call this, so that their threads are soon freed."""
    _checkpoint.get()()


def in_threads(function: Callable[[Item], Result], items: Sequence[Item], threads: int) -> Iterator[Result]:
    """Yield the function's result for each item in order, working on up to `threads` threads."""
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
    """Run what the enclosed work passes to `in_background` on other threads, and wait for it all on leaving."""
    started, lock = deque[Future[None]](), threading.Lock()

    def start(action: Callable[[], None]) -> None:
        with lock:
            if len(started) == 2 * threads:  # a waiting write holds its data in memory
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
    """Start an action, such as a write to disk, without waiting for it. Outside `background`, do it at once."""
    _background.get()(action)


def combine_in_threads(
    make: Callable[[Item], Result], join: Callable[[Result, Result], Result], items: Sequence[Item], threads: int
) -> Result:
    """Return `reduce(join, map(make, items))`, computed as a tree in which each thread holds two results at most."""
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
    """Return a context in which every BLAS in this process uses so many threads."""
    limiter: AbstractContextManager[Any] = _blas().limit(limits=threads)
    return limiter


def spare_blas_threads(threads: int) -> AbstractContextManager[Any]:
    """Return a context in which BLAS uses all of a task's threads. Launchers otherwise hold it to one."""
    return blas_threads(threads) if threads > 1 else nullcontext()
