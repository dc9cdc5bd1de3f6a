"""The zarr metadata of a run's group and arrays, and its coordinates. zarr itself composes these files."""

import json
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from hpcepi.store.encoding import CHUNK_CODEC, is_intact
from hpcepi.store.schema import Schema

ROOT, WORK_GROUP = "zarr.json", "work/zarr.json"


def group_document(attributes: dict[str, Any]) -> bytes:
    return json.dumps({"zarr_format": 3, "node_type": "group", "attributes": attributes}, indent=2).encode()


def read_attributes(root: Path) -> dict[str, Any]:
    """Return the root group's attributes, or none if they cannot be read."""
    try:
        return dict(json.loads((root / ROOT).read_bytes())["attributes"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def skeleton(schema: Schema) -> dict[str, bytes]:
    """Return the content of every metadata and coordinate file of a run, by key, except for the root's metadata."""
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
        variable = schema.variables[name]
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
    arrays = {key: buffer.to_bytes() for key, buffer in files.items() if key != ROOT}
    return arrays | {WORK_GROUP: group_document({})}  # as a group, it is passed over by readers of the root


def is_faithful(key: str, content: bytes, expected: bytes) -> bool:
    """Return whether a file of the skeleton still says what it should. Versions of zarr spell it differently."""
    if content == expected:
        return True
    if not key.endswith(ROOT):
        return is_intact(content) and key not in ("sample/c/0", "run/c/0")  # those grow as a run is extended
    try:
        (structure, attributes), (expected_structure, expected_attributes) = _meaning(content), _meaning(expected)
    except (ValueError, KeyError, TypeError, AttributeError):
        return False
    # A user may add attributes, but none that makes xarray change the values.
    rescaled = attributes.keys() & {"scale_factor", "add_offset", "missing_value", "_FillValue"}
    return (
        structure == expected_structure
        and not rescaled
        and all(attributes.get(name) == value for name, value in expected_attributes.items())
    )


def _meaning(content: bytes) -> tuple[str, dict[str, Any]]:
    """Return a metadata document as this version of zarr would write it, and separately its attributes."""
    from zarr.core.metadata.v3 import ArrayV3Metadata

    document = json.loads(content)
    attributes = dict(document.pop("attributes", {}))
    if document["node_type"] == "array":
        return repr(ArrayV3Metadata.from_dict(document).to_dict()), attributes
    document.pop("consolidated_metadata", None)
    return json.dumps(document, sort_keys=True), attributes


def count_chunks(schema: Schema) -> int:
    grids = (zip(schema.shape(name), chunk, strict=True) for name, chunk in schema.chunks.items())
    return sum(math.prod(-(-length // size) for length, size in grid) for grid in grids)


def is_our_array(folder: Path) -> bool:
    """Return whether a folder holds an array with exactly the codecs of `skeleton`, which are no library's default."""
    try:
        *_, compressor, checksum = json.loads((folder / ROOT).read_bytes())["codecs"]
        settings = compressor["configuration"].items()
        ours = CHUNK_CODEC.items() <= settings or (compressor["name"] == "zstd" and ("level", 1) in settings)
        return bool(ours and checksum["name"] == "crc32c")
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return False


def array_files(root: Path, folders: Iterable[Path]) -> list[str]:
    """Return the keys of the chunks and the metadata in these folders."""
    files = []
    for folder in folders:
        chunks = (path for path in (folder / "c", *folder.glob("c/**/*")) if path.is_file())
        files += [path for path in chunks if path.name == "c" or path.name.isdecimal()] + [folder / ROOT]
    return [str(path.relative_to(root)) for path in files]
