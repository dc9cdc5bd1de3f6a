"""Messages for the person running a job: notices through `logging`, and warnings through `warnings`.

Unless a script arranges otherwise, both go to stderr, so that stdout holds results alone.
"""

import inspect
import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from hpcepi.errors import HpcepiWarning

LOG = logging.getLogger("hpcepi")

_quiet = ContextVar("quiet", default=False)


class _Console(logging.Handler):
    """A handler that prints a notice, unless the program's logging will print it too."""

    def emit(self, record: logging.LogRecord) -> None:
        handlers = [*LOG.handlers, *(logging.root.handlers if LOG.propagate else [])]
        if not any(getattr(handler, "stream", self) in (sys.stderr, sys.stdout) for handler in handlers):
            print(record.getMessage(), file=sys.stderr, flush=True)


LOG.addHandler(_Console())
LOG.setLevel(LOG.level or logging.INFO)


def is_quiet() -> bool:
    return _quiet.get()


@contextmanager
def quietly(quiet: bool = True) -> Iterator[None]:
    """Hold back notices and progress, though not warnings."""
    token = _quiet.set(quiet or is_quiet())
    try:
        yield
    finally:
        _quiet.reset(token)


def notify(text: str) -> None:
    if not is_quiet():
        LOG.info(printable(text))


def warn(text: str) -> None:
    """Issue a warning from the first caller outside hpcepi. No registry is kept, so a second call warns again."""
    frame = inspect.currentframe()
    assert frame
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("hpcepi."):
        frame = frame.f_back
    place = frame.f_code.co_filename, frame.f_lineno, frame.f_globals.get("__name__", "__main__")
    warnings.warn_explicit(printable(text), HpcepiWarning, *place)


def printable(text: str) -> str:
    """Escape control characters, so that a label cannot drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def counted(count: int, singular: str, plural: str = "") -> str:
    """Return a count with its noun, as in `1 person` or `2,000 contacts`."""
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def size_text(size: float) -> str:
    from dask.utils import format_bytes  # here, since Dask is slow to import

    return format_bytes(int(size)).replace(".00 ", " ")


def time_text(seconds: float) -> str:
    from dask.utils import format_time

    return format_time(float(f"{seconds:.2g}")).replace(".00 ", " ")
