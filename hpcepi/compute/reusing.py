"""Slow steps of building a sampler, done by one process and reused by others that build the same one."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import count

import numpy as np

Arrays = dict[str, np.ndarray]

_steps = ContextVar[tuple[Arrays, Iterator[int]] | None]("steps", default=None)


@contextmanager
def reusing(known: Arrays) -> Iterator[None]:
    """Steps in the enclosed work are numbered as they come. They are taken from `known`, or else added to it."""
    token = _steps.set((known, count()))
    try:
        yield
    finally:
        _steps.reset(token)


def reused(step: Callable[[], Arrays]) -> Arrays:
    known, numbers = _steps.get() or (Arrays(), count())
    prefix = f"{next(numbers)}."
    if found := {name.removeprefix(prefix): array for name, array in known.items() if name.startswith(prefix)}:
        return found
    found = step()
    known |= {prefix + name: array for name, array in found.items()}
    return found
