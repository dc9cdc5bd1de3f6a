"""A whole result as one NetCDF-4 file."""

import json
import os
import re
from pathlib import Path

import numpy as np
import xarray as xr

from hpcepi.checks import require_extra
from hpcepi.errors import InputError
from hpcepi.report.people import attribute_table
from hpcepi.report.tables import STRIP_ENTRIES

TEXT_BYTES, VARIABLE_BYTES = 64, 4096  # that HDF5 adds to each, at most


def write_netcdf(result: xr.Dataset, path: Path) -> None:
    """Labels are strings. NetCDF's attributes are flat, so the others are written as JSON."""
    import dask

    require_extra("netcdf", "NetCDF", "h5netcdf", "h5py")
    dataset = _with_attributes(result).drop_encoding()
    dataset.attrs = {name: _flat(value) for name, value in result.attrs.items()}
    for name, coordinate in dataset.coords.items():
        if coordinate.dtype.kind in "OUT" and any("\0" in text for text in coordinate.values.ravel()):
            raise InputError(f"A text in {name} holds a NUL character, which NetCDF cannot store. Export a .parquet.")
    for name, array in dataset.data_vars.items():
        if array.size > STRIP_ENTRIES:
            rows = max(1, STRIP_ENTRIES * len(array) // array.size)
            dataset[name] = array.chunk({array.dims[0]: rows})
    _reserve(path, dataset)
    with dask.config.set(scheduler="synchronous"):
        dataset.to_netcdf(path, engine="h5netcdf")


def _reserve(path: Path, dataset: xr.Dataset) -> None:
    """See that there is room beforehand, since HDF5 crashes the process once a write has failed."""
    texts = [text for own in dataset.coords.values() if own.dtype.kind in "OUT" for text in own.values.ravel()]
    texts += map(str, dataset.attrs.values())
    size = dataset.nbytes + sum(len(text.encode(errors="replace")) + TEXT_BYTES for text in texts)
    with path.open("wb") as file:
        os.posix_fallocate(file.fileno(), 0, size + VARIABLE_BYTES * (len(dataset.variables) + 8))


def _flat(value: object) -> object:
    return value if type(value) in (str, int, float) else json.dumps(value, default=str)


def _with_attributes(result: xr.Dataset) -> xr.Dataset:
    """Each attribute is a coordinate, such as `source_role`, along each dimension of people."""
    table, dataset = attribute_table(result), result.drop_vars("node_attributes", errors="ignore")
    for end in ("node", "source", "target"):
        for attribute in table if end in dataset.coords else ():
            name = end + "_" + re.sub(r"\W", "_", attribute)
            while name in dataset.variables:
                name += "_attribute"
            texts = table[attribute].reindex(np.ravel(dataset[end]), fill_value="").to_numpy(object)
            dataset.coords[name] = dataset[end].dims, texts.reshape(dataset[end].shape), {"long_name": attribute}
    return dataset
