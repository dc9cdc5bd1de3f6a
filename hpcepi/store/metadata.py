"""The zarr side of a run: group and array metadata, and coordinates. zarr itself composes them."""

import json
import math
from pathlib import Path
from typing import Any

from hpcepi.store.encoding import CHUNK_CODEC, is_intact
from hpcepi.store.schema import Schema


def group_document(attributes: dict[str, Any]) -> bytes:
    return json.dumps({"zarr_format": 3, "node_type": "group", "attributes": attributes}, indent=2).encode()


def read_attributes(root: Path) -> dict[str, Any]:
    """The root group's attributes, or nothing if they cannot be read."""
    try:
        return dict(json.loads((root / "zarr.json").read_bytes())["attributes"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def skeleton(schema: Schema) -> dict[str, bytes]:
    """Every file of a run's arrays but the result chunks, by key."""
    import zarr
    from zarr.codecs import BloscCodec, Crc32cCodec, ZstdCodec

    files: dict[str, Any] = {}
    group = zarr.create_group(zarr.storage.MemoryStore(files))
    for name, values in schema.coordinates.items():
        array = group.create_array(
            name,
            shape=values.shape,
            chunks=values.shape,
            dtype=str if values.dtype.kind == "T" else values.dtype,
            dimension_names=[schema.along.get(name, name)],
            compressors=[ZstdCodec(level=1), Crc32cCodec()],
            config={"write_empty_chunks": True},
        )
        array[:] = values
    for name, chunks in schema.chunks.items():
        variable = schema.variable(name)
        beside = " ".join(other for other, dimension in schema.along.items() if dimension in variable.dimensions)
        group.create_array(
            name,
            shape=schema.shape(name),
            chunks=chunks,
            dtype=variable.dtype,
            fill_value=variable.fill,
            dimension_names=variable.dimensions,
            compressors=[
                BloscCodec.from_dict({"name": "blosc", "configuration": CHUNK_CODEC}),
                Crc32cCodec(),
            ],
            attributes={"long_name": variable.meaning} | ({"coordinates": beside} if beside else {}),
        )
    return {key: buffer.to_bytes() for key, buffer in files.items() if key != "zarr.json"}


def is_faithful(key: str, content: bytes, expected: bytes) -> bool:
    """Whether a skeleton file still says what it should. Other versions of zarr may spell it differently."""
    if not key.endswith("zarr.json"):
        return is_intact(content)
    try:
        found, wanted = json.loads(content), json.loads(expected)
        essentials = (
            "shape",
            "data_type",
            "chunk_grid",
            "chunk_key_encoding",
            "dimension_names",
            "fill_value",
        )
        codecs = [[codec["name"] for codec in document["codecs"]] for document in (found, wanted)]
        return all(found.get(name) == wanted.get(name) for name in essentials) and codecs[0] == codecs[1]
    except (ValueError, KeyError, TypeError, AttributeError):
        return False


def count_chunks(schema: Schema) -> int:
    grids = (zip(schema.shape(name), chunk, strict=True) for name, chunk in schema.chunks.items())
    return sum(math.prod(-(-length // size) for length, size in grid) for grid in grids)


def is_group(folder: Path) -> bool:
    try:
        return bool(json.loads((folder / "zarr.json").read_bytes())["node_type"] == "group")
    except (OSError, ValueError, KeyError, TypeError):
        return False
