"""A run as an `xarray.Dataset`."""

import warnings
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from zarr.storage import LocalStore

from hpcepi.errors import DamagedRunError
from hpcepi.store.encoding import is_intact
from hpcepi.store.memory import MemoryRun
from hpcepi.store.metadata import read_attributes
from hpcepi.store.objects import damage
from hpcepi.store.plan import Plan
from hpcepi.store.schema import Schema


def memory_dataset(run: MemoryRun, plan: Plan, schema: Schema) -> xr.Dataset:
    variables = {
        name: (schema.variable(name).dimensions, values, {"long_name": schema.variable(name).meaning})
        for name, values in run.store.results.items()
    }
    return xr.Dataset(variables, _coordinates(schema), plan.attributes() | {"complete": True})


class _CheckingStore(LocalStore):
    """Names a damaged chunk. zarr alone would not say which, and would read a missing one as NaN."""

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        buffer = await super().get(key, prototype, byte_range)
        if key.split("/")[1:2] == ["c"] and byte_range is None:
            if buffer is not None and not is_intact(buffer.to_bytes()):
                raise damage(self.root, key, "fails its checksum")
            if buffer is None and read_attributes(self.root).get("complete"):
                raise damage(self.root, key, "is missing")
        return buffer


def disk_dataset(root: Path, schema: Schema) -> xr.Dataset:
    """Open lazily: a variable is read, and checked, when its values are used."""
    try:
        store: Any = _CheckingStore(root, read_only=True)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Object at .* is not recognized")  # the user's own files
            dataset = xr.open_dataset(store, engine="zarr", consolidated=False, zarr_format=3, cache=False)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise DamagedRunError(f"{root} has unreadable zarr metadata ({error}). `hpcepi resume` restores it.") from None
    for name in (*schema.chunks, *schema.coordinates):
        if name not in dataset.variables:
            raise damage(root, f"{name}/zarr.json", "is missing")
    for name in schema.along:
        dataset[name].load()  # the labels are the plan's, but a damaged copy should still be named
    return dataset[list(schema.chunks)].assign_coords(_coordinates(schema)).drop_encoding()


def _coordinates(schema: Schema) -> dict[str, Any]:
    """Labels as Python strings, each in an Index: any other array makes xarray import Dask, which is slow."""
    return {
        name: (
            schema.along.get(name, name),
            pd.Index(values.tolist(), dtype=object) if values.dtype.kind == "T" else pd.Index(values),
        )
        for name, values in schema.coordinates.items()
    }
