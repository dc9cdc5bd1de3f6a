"""A run as an `xarray.Dataset`."""

import warnings
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from zarr.storage import LocalStore

from hpcepi.errors import DamagedRunError
from hpcepi.store.encoding import is_intact
from hpcepi.store.metadata import read_attributes
from hpcepi.store.objects import damage
from hpcepi.store.plan import Plan
from hpcepi.store.runs import MemoryRun
from hpcepi.store.schema import VARIABLES, Schema


def memory_dataset(run: MemoryRun, plan: Plan, schema: Schema) -> xr.Dataset:
    variables = {
        name: (VARIABLES[name].dimensions, values, {"long_name": VARIABLES[name].meaning})
        for name, values in run.store.results.items()
    }
    return _plain_labels(xr.Dataset(variables, schema.coordinates, plan.attributes() | {"complete": True}), schema)


class _CheckingStore(LocalStore):
    """Names a damaged chunk. zarr alone would not say which, and would read a missing one as NaN."""

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        buffer = await super().get(key, prototype, byte_range)
        if key.split("/")[1:2] == ["c"] and byte_range is None:
            if buffer is not None and not is_intact(buffer.to_bytes()):
                raise damage(self.root, key, "fails its checksum")
            if buffer is None and (key.split("/")[0] not in VARIABLES or read_attributes(self.root).get("complete")):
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
    return _plain_labels(dataset[list(schema.chunks)], schema).drop_encoding()


def _plain_labels(dataset: xr.Dataset, schema: Schema) -> xr.Dataset:
    """Labels as Python strings, so that results in memory and on disk are identical."""
    texts = [name for name, values in schema.coordinates.items() if values.dtype.kind == "T"]
    # An Index, since any other array makes xarray import dask.array, which takes half a second.
    return dataset.assign_coords({name: pd.Index(dataset[name].values.tolist(), dtype=object) for name in texts})
