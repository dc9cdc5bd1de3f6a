"""A run as a task sees it: whole objects to read and write, on disk or in memory.

On disk, a task writes into a staging folder and then renames the file into place. The driver removes that folder
when it has no more use for the task, so a duplicate that finishes late has nothing to rename and changes nothing.
"""

import errno
import os
import time
import uuid
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple, Protocol

import numpy as np

from hpcepi.compute.threads import in_background, in_threads
from hpcepi.errors import DamagedRunError
from hpcepi.store.encoding import decode_part, encode_chunk, encode_part, is_intact
from hpcepi.store.schema import Schema

PARTS = "work/parts"
RECEIPT = "receipt-"
LOOKUP_PAUSES = (0, 0.1, 0.4, 1.5, 4, 8, 16, 32)  # seconds; together as long as NFS may remember "not found"


class Stamp(NamedTuple):
    """A file's size and time of modification, which change when it does."""

    size: int
    modified: int

    @classmethod
    def of(cls, status: os.stat_result) -> "Stamp":
        return cls(status.st_size, status.st_mtime_ns)


Stamps = dict[str, Stamp]


def part_key(*words: object) -> str:
    return f"{PARTS}/{'.'.join(map(str, words))}"


class Store(Protocol):
    """A task's access to the objects of a run."""

    def has(self, key: str) -> bool: ...

    def read(self, key: str, threads: int = 1) -> dict[str, np.ndarray]:
        """Return a part's arrays, which the caller must not change."""

    def write(self, key: str, arrays: Mapping[str, np.ndarray], threads: int = 1) -> None: ...

    def write_result(self, schema: Schema, name: str, start: tuple[int, ...], values: np.ndarray) -> None:
        """Write whole chunks of a result variable, the first of them at `start`."""

    def verify(self, keys: Sequence[str], threads: int = 1) -> Stamps:
        """Return the stamps of those of the objects that are present and pass their checksums."""

    def is_open(self) -> bool:
        """Return whether the store can still be written to."""


@dataclass(frozen=True)
class DiskStore:
    root: Path
    staging: Path

    def has(self, key: str) -> bool:
        return (self.root / key).exists() or _is_listed(self.root / key)

    def read(self, key: str, threads: int = 1) -> dict[str, np.ndarray]:
        return decode_part(read_verified(self.root, key), threads)

    def write(self, key: str, arrays: Mapping[str, np.ndarray], threads: int = 1) -> None:
        self.put(key, encode_part(arrays, threads))

    def write_result(self, schema: Schema, name: str, start: tuple[int, ...], values: np.ndarray) -> None:
        variable, shape = schema.variables[name], schema.chunks[name]
        for key, region in schema.cut(name, start, values.shape):
            chunk = np.asarray(values[region], variable.dtype)
            if chunk.shape != shape:
                padding = [(0, full - length) for full, length in zip(shape, chunk.shape, strict=True)]
                chunk = np.pad(chunk, padding, constant_values=variable.fill)
            in_background(partial(self.put, key, encode_chunk(chunk)))

    def verify(self, keys: Sequence[str], threads: int = 1) -> Stamps:
        def stamp_if_intact(key: str) -> Stamp | None:
            with suppress(FileNotFoundError), open_object(self.root / key) as file:
                before = Stamp.of(os.fstat(file.fileno()))
                return before if is_intact(file.read()) else None
            return None

        return {
            key: stamp for key, stamp in zip(keys, in_threads(stamp_if_intact, keys, threads), strict=True) if stamp
        }

    def is_open(self) -> bool:
        return self.staging.exists()

    def write_receipt(self, writer: int, tasks: int) -> None:
        """Record how far one member of a job array has come. Only `status` reads it; resuming trusts only outputs."""
        (self.staging / f"{RECEIPT}{writer}").write_text(str(tasks))

    def own_key(self, name: str) -> str:
        """Return the key of a temporary file, which is removed when the store is closed."""
        return str(self.staging.relative_to(self.root) / name)

    def put(self, key: str, pieces: Iterable[bytes], sync: bool = True) -> None:
        """Write a file so that it appears whole or not at all and, with `sync`, survives a crash."""
        draft, target = self.staging / f"draft-{uuid.uuid4().hex}", self.root / key
        try:
            with open(draft, "wb") as file:
                file.writelines(pieces)
                file.flush()
                if sync:
                    os.fsync(file.fileno())
            make_folder(target.parent)
            os.replace(draft, target)
        except OSError:
            draft.unlink(missing_ok=True)
            raise
        if sync:
            sync_folder(target.parent)


def _is_listed(path: Path) -> bool:
    try:
        return path.name in os.listdir(path.parent)
    except FileNotFoundError:
        return False


def open_object(path: Path) -> BinaryIO:
    """Open a file. NFS remembers that a name was not found, so try again for as long as its folder lists it."""
    for pause in LOOKUP_PAUSES:
        with suppress(FileNotFoundError):
            return open(path, "rb")
        if not _is_listed(path):
            break
        time.sleep(pause)
    return open(path, "rb")


def read_verified(root: Path, key: str) -> bytes:
    try:
        with open_object(root / key) as file:
            content = file.read()
    except FileNotFoundError:
        raise damage(root, key, "is missing") from None
    if not is_intact(content):
        raise damage(root, key, "fails its checksum")
    return content


def damage(root: Path, key: str, fault: str) -> DamagedRunError:
    return DamagedRunError(f"{root} is damaged: {key} {fault}. `hpcepi resume` computes it again.")


def make_folder(folder: Path) -> None:
    if not folder.is_dir():
        make_folder(folder.parent)
        with suppress(FileExistsError):
            folder.mkdir()
        sync_folder(folder.parent)


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot sync a folder
            raise
    finally:
        os.close(descriptor)
