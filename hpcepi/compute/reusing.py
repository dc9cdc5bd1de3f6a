"""A cache for the slow steps of building a sampler, so that one process does them and others reuse the arrays."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import count

import numpy as np

Arrays = dict[str, np.ndarray]

_steps = ContextVar[tuple[Arrays, Iterator[int]] | None]("steps", default=None)


@contextmanager
def reusing(known: Arrays) -> Iterator[None]:
    """Have each `reused` step of the enclosed work take its arrays from `known`, or else add them to it.

    Steps are identified by the order in which they come.
    """
    token = _steps.set((known, count()))
    try:
        yield
    finally:
        _steps.reset(token)


def reused(step: Callable[[], Arrays]) -> Arrays:
    """Return the arrays that a step makes, and call it only if they are not already known."""
    known, numbers = _steps.get() or (Arrays(), count())
    prefix = f"{next(numbers)}."
    arrays = {name.removeprefix(prefix): array for name, array in known.items() if name.startswith(prefix)}
    if not arrays:
        arrays = step()
        known |= {prefix + name: array for name, array in arrays.items()}
    return arrays
