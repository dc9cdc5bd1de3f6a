"""Compiler options and the disk cache, set once for all kernels.

Numba's own cache sits beside the source, ignores edits to the files that a kernel calls into, and can be
corrupted by jobs that start together on a shared file system. Ours is per user, keyed by the source and the
CPU, and touched only under a lock. Where nothing is writable, kernels compile in each process.
"""

import fcntl
import hashlib
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.registry import cpu_target

from hpcepi.notices import notify
from hpcepi.version import __version__

SOURCES = ("compute/**/*.py", "engines/**/*.py", "model/*draws.py", "model/strata.py")  # all that kernels can see


def kernel_sources() -> list[Path]:
    return sorted(source for pattern in SOURCES for source in Path(__file__).parents[1].glob(pattern))


@cache
def cache_folder() -> Path | None:
    """The folder for compiled kernels, or None if it cannot be written."""
    identity = hashlib.sha256(
        repr((cpu_target.target_context.codegen().magic_tuple(), numba.__version__, sys.version)).encode()
    )
    for source in kernel_sources():
        identity.update(source.read_bytes())
    try:
        chosen = os.environ.get("HPCEPI_CACHE")
        root = Path(chosen or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "hpcepi")
        folder = root / f"{__version__}-{identity.hexdigest()[:16]}"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with _locked(folder):
            return folder
    except (OSError, RuntimeError):  # RuntimeError: the user has no home
        return None


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    with open(folder / "lock", "a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


@cache
def _announce() -> None:
    kept = "they are kept for later runs" if cache_folder() else "set HPCEPI_CACHE to keep them"
    notify(f"Compiling kernels for this CPU, which takes some seconds; {kept}.")


class _LockedCache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        loaded = None
        with suppress(OSError), _locked(Path(self.cache_path).parent):
            try:
                loaded = super().load_overload(sig, target_context)
            except Exception:  # unpickling a torn file can raise anything
                self.flush()
        if loaded is None:
            _announce()
        return loaded

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError), _locked(Path(self.cache_path).parent):
            super().save_overload(sig, data)


def running_seconds(action: Callable[[], object]) -> float:
    """The time that an action takes, less any in which kernels were compiled or loaded."""
    compiling, started = list[float](), time.perf_counter()
    with event.install_timer("numba:compiler_lock", compiling.append):
        action()
    return max(time.perf_counter() - started - sum(compiling), 1e-6)


def _entry_point(function: Callable[..., Any], **options: Any) -> Any:
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    folder = cache_folder()
    if folder is None:
        _announce()
        return dispatcher
    config = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        dispatcher._cache = _LockedCache(function)
    finally:
        config.CACHE_DIR = previous
    return dispatcher


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It cannot allocate, and so pays for no reference counts."""
    return _entry_point(function, _nrt=False)


def allocating_kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls and that makes arrays."""
    return _entry_point(function)


def routine(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that only kernels call."""
    options |= {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(error_model="numpy", **options)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A routine that is always inlined. A call would copy every array's description in the tuples that it takes."""
    return routine(function, forceinline=True)
