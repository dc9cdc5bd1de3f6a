"""Encode objects as bytes. Each ends in the CRC-32C of all that comes before, as in zarr's `crc32c` codec.

A *chunk* belongs to a result variable, and any zarr reader decodes it. A *part* is a set of named arrays that
one task hands to another: the length of a JSON list of them, that list, and each array's Blosc frames.
"""

import json
from collections.abc import Mapping
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import blosc

from hpcepi.compute.arrays import aligned_zeros
from hpcepi.compute.threads import in_threads

# These settings are shared by the chunks that we write and the zarr metadata that describes them.
CHUNK_CODEC: Any = {"cname": "lz4", "clevel": 5, "shuffle": "shuffle"}
TRIAL_VALUES = 2**13  # So many values of a chunk are compressed both ways, to choose one.
WORTH_UNSHUFFLING = 0.75  # Unshuffled frames take twice as long, so they must shrink to this share of the bytes.
FRAME_BYTES = 2**23  # Arrays are cut into frames of this size, which threads compress separately.

blosc.use_threads = False  # tasks are the unit of parallelism; this also makes Blosc safe to call from threads


def _with_checksum(pieces: list[bytes]) -> list[bytes]:
    checksum = 0
    for piece in pieces:
        checksum = google_crc32c.extend(checksum, piece)
    return [*pieces, checksum.to_bytes(4, "little")]


def is_intact(content: bytes) -> bool:
    """Return whether the content ends in its checksum. The checksum of all such content is one constant."""
    return len(content) > 4 and google_crc32c.value(content) == 0x48674BC7


def _little_endian(array: np.ndarray) -> np.ndarray:
    return np.asarray(array, array.dtype.newbyteorder("<"), order="C").reshape(-1)


def _chunk_shuffle(flat: np.ndarray) -> int:
    """Return Blosc's shuffle for a chunk. Means of few samples repeat exactly, and so pack better unshuffled."""
    if flat.size <= TRIAL_VALUES:
        return int(blosc.SHUFFLE)
    shuffled, plain = (
        len(blosc.compress(flat[:TRIAL_VALUES], b"lz4", 5, how)) for how in (blosc.SHUFFLE, blosc.NOSHUFFLE)
    )
    return int(blosc.NOSHUFFLE if plain < WORTH_UNSHUFFLING * shuffled else blosc.SHUFFLE)


def encode_chunk(values: np.ndarray) -> list[bytes]:
    flat = _little_endian(values)
    return _with_checksum([blosc.compress(flat, b"lz4", 5, _chunk_shuffle(flat))])


def _slices(flat: np.ndarray) -> list[np.ndarray]:
    step = FRAME_BYTES // flat.itemsize
    return [flat[first : first + step] for first in range(0, flat.size, step)]


def _compress(values: np.ndarray) -> bytes:
    return bytes(blosc.compress(values, b"lz4", 5, blosc.SHUFFLE if values.dtype.kind == "f" else blosc.BITSHUFFLE))


def encode_part(arrays: Mapping[str, np.ndarray], threads: int = 1) -> list[bytes]:
    index, frames = [], []
    for name, array in arrays.items():
        flat = _little_endian(array)
        compressed = list(in_threads(_compress, _slices(flat), threads))
        index.append([name, flat.dtype.str, array.shape, [len(frame) for frame in compressed]])
        frames += compressed
    header = json.dumps(index).encode()
    return _with_checksum([len(header).to_bytes(4, "little"), header, *frames])


def decode_part(content: bytes, threads: int = 1) -> dict[str, np.ndarray]:
    """Return the arrays of a part whose checksum has been verified."""
    position = 4 + int.from_bytes(content[:4], "little")
    arrays, view, frames = {}, memoryview(content), []
    for name, dtype, shape, lengths in json.loads(content[4:position]):
        arrays[name] = aligned_zeros(tuple(shape), dtype)
        for length, values in zip(lengths, _slices(arrays[name].reshape(-1)), strict=True):
            frames.append((view[position : position + length], values))
            position += length
    list(in_threads(lambda frame: blosc.decompress(*frame), frames, threads if len(content) > 2**20 else 1))
    return arrays
