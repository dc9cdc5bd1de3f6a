"""What a task sees of a run: whole objects to read and write, on disk or in memory.

On disk, a task writes into its stage's private folder and then renames the file into place. The driver removes
that folder when the stage ends, so a duplicate that finishes late has nothing to rename and changes nothing.
"""

import errno
import os
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from hpcepi.errors import DamagedRunError
from hpcepi.store.encoding import decode_part, encode_chunk, encode_part, is_intact
from hpcepi.store.schema import Schema

PARTS = "work/parts"


def part_key(*words: object) -> str:
    return f"{PARTS}/{'.'.join(map(str, words))}"


class Store(Protocol):
    def has(self, key: str) -> bool: ...

    def read(self, key: str, threads: int = 1) -> dict[str, np.ndarray]:
        """A part's arrays, which the caller must not change."""

    def write(self, key: str, arrays: Mapping[str, np.ndarray], threads: int = 1) -> None: ...

    def write_result(self, schema: Schema, name: str, start: tuple[int, ...], values: np.ndarray) -> None:
        """Write whole chunks of a result variable, the first of them at `start`."""

    def has_receipt(self, task: int) -> bool: ...

    def write_receipt(self, task: int) -> None:
        """Note that a task of this stage has finished. Receipts serve `status`; resuming trusts only outputs."""


@dataclass(frozen=True)
class DiskStore:
    root: Path
    staging: Path

    def has(self, key: str) -> bool:
        return (self.root / key).exists()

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
            self.put(key, encode_chunk(chunk))

    def has_receipt(self, task: int) -> bool:
        return (self.staging / str(task)).exists()

    def write_receipt(self, task: int) -> None:
        (self.staging / str(task)).touch()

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


def read_verified(root: Path, key: str) -> bytes:
    try:
        content = (root / key).read_bytes()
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
        folder.mkdir(exist_ok=True)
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
