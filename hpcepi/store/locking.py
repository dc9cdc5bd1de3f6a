"""One driver at a time. The kernel drops the lock when its holder dies, so a dead driver never blocks."""

import fcntl
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hpcepi.errors import InputError
from hpcepi.notices import warn

LOCK = "work/hpcepi.lock"
PATIENCE = 2.0  # seconds; `status` holds the lock for an instant, and a killed driver takes a moment to go


@contextmanager
def driving(root: Path) -> Iterator[None]:
    with open(root / LOCK, "a") as lock:
        deadline = time.monotonic() + PATIENCE
        while True:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                if time.monotonic() > deadline:
                    raise InputError(
                        f"Another hpcepi is running on {root}. Wait for it, or follow it with `hpcepi status`."
                    ) from None
                time.sleep(0.05)
                continue
            except OSError:
                warn(f"The file system of {root} has no locks. Make sure that only one hpcepi runs on it.")
            break
        yield


def is_driven(root: Path) -> bool:
    try:
        with open(root / LOCK) as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
