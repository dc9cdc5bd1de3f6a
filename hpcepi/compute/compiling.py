"""Compiler options and the disk cache, set once for all kernels.

Numba's own cache sits beside the source, ignores edits to the files that a kernel calls into, and can be
corrupted by jobs that start together on a shared file system. Ours is per user and per CPU, and is touched only under a
lock. A kernel's key is the source of the modules that it can see, so editing one engine leaves the kernels of the
others alone. Where nothing is writable, kernels compile in each process.
"""

import fcntl
import hashlib
import os
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.caching import CompileResultCacheImpl, FunctionCache, _CacheLocator
from numba.core.registry import cpu_target

from hpcepi.notices import notify
from hpcepi.version import __version__

ROOT = Path(__file__).parents[2]
# All that a kernel may call or read.
KERNEL_PACKAGES = ("hpcepi.compute", "hpcepi.engines", "hpcepi.model.draws", "hpcepi.analyses.fit.observations")
IMPORT = re.compile(r"^from (hpcepi[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _source_of(module: str) -> str:
    """Return a module's text, or an empty string if the name is that of something inside a module."""
    path = ROOT.joinpath(*module.split("."))
    files = [file for file in (path.with_suffix(".py"), path / "__init__.py") if file.is_file()]
    return files[0].read_text("utf-8") if files else ""


@cache
def visible_modules(module: str) -> frozenset[str]:
    """Return a module, and all those of `KERNEL_PACKAGES` that it imports at its top, directly or through others."""
    visible = {module}
    for package, names in IMPORT.findall(_source_of(module)):
        for imported in package, *(f"{package}.{name}" for name in re.findall(r"\w+", names)):
            if imported.startswith(KERNEL_PACKAGES) and _source_of(imported):
                visible |= visible_modules(imported)
    return frozenset(visible)


@cache
def source_digest(module: str) -> str:
    """Return a digest of all the source that can be compiled into a module's kernels."""
    sources = [_source_of(name) for name in sorted(visible_modules(module))]
    return hashlib.sha256("".join(sources).encode()).hexdigest()[:16]


@cache
def cache_folder() -> Path | None:
    """Return the folder for compiled kernels, or None if it cannot be written."""
    identity = hashlib.sha256(
        repr((cpu_target.target_context.codegen().magic_tuple(), numba.__version__, sys.version)).encode()
    )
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


class _SourceLocator(_CacheLocator):
    """Tells Numba to keep a kernel in a folder that is named for its module and for the source that it can see."""

    def __init__(self, function: Any) -> None:
        self._function, self._py_file = function, function.__code__.co_filename

    @classmethod
    def from_function(cls, function: Any, path: str) -> "_SourceLocator":
        return cls(function)

    def get_cache_path(self) -> str:
        return f"{cache_folder()}/{self._function.__module__}-{self.get_source_stamp()}"

    def get_source_stamp(self) -> str:
        return source_digest(self._function.__module__)

    def get_disambiguator(self) -> str:
        return str(self._function.__code__.co_firstlineno)


class _KeptBySource(CompileResultCacheImpl):
    _locator_classes = (_SourceLocator,)


class _LockedCache(FunctionCache):
    _impl_class = _KeptBySource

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
    if cache_folder() is None:
        _announce()
    elif function.__module__.startswith(KERNEL_PACKAGES):
        dispatcher._cache = _LockedCache(function)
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
