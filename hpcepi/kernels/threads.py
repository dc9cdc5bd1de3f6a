"""Spreading one task over the cores that no other task needs."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from contextvars import copy_context
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_threads(function: Callable[[Item], Result], items: Sequence[Item], threads: int) -> Iterator[Result]:
    """Like `map`, on up to `threads` threads."""
    if min(threads, len(items)) <= 1:
        yield from map(function, items)
        return
    context = copy_context()
    with ThreadPoolExecutor(threads) as pool:
        yield from pool.map(lambda item: context.copy().run(function, item), items)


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
