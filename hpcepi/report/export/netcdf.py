"""A whole result as one NetCDF-4 file."""

import json
import os
import re
from pathlib import Path

import numpy as np
import xarray as xr

from hpcepi.checks import require_extra
from hpcepi.errors import InputError
from hpcepi.report.common.frames import STRIP_ENTRIES
from hpcepi.report.common.people import attribute_table
from hpcepi.report.export.units import Units

TEXT_BYTES, VARIABLE_BYTES = 64, 4096  # that HDF5 adds to each, at most
BLOCK_BYTES = 2**20


def write_netcdf(result: xr.Dataset, path: Path) -> None:
    """Labels are strings. NetCDF's attributes are flat, so the others are written as JSON."""
    import dask

    require_extra("netcdf", "NetCDF", "h5netcdf", "h5py")
    dataset = _with_units(_with_attributes(result), Units(result)).drop_encoding()
    dataset.attrs = {name: _flat(value) for name, value in result.attrs.items()}
    for name, variable in dataset.variables.items():
        texts = variable.values.ravel() if variable.dtype.kind in "OUT" else ()
        if any("\0" in text for text in (*texts, variable.attrs.get("long_name", ""))):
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
    size += VARIABLE_BYTES * (len(dataset.variables) + 8)
    with path.open("wb") as file:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)
        else:  # macOS lacks it
            file.writelines(bytes(min(BLOCK_BYTES, size - written)) for written in range(0, size, BLOCK_BYTES))


def _flat(value: object) -> object:
    return value if type(value) in (str, int, float) else json.dumps(value, default=str)


def _with_units(dataset: xr.Dataset, units: Units) -> xr.Dataset:
    """They are singular, as UDUNITS has them. Given `days`, xarray may make time spans, which cannot be infinite."""
    dataset = dataset.copy()
    for name, unit in units.by_name().items():
        dataset.variables[name].attrs["units"] = unit.removesuffix("s")
    if "parameter_range" in dataset:
        parameters = dataset["parameter"]
        dataset.coords["parameter_range_unit"] = parameters.dims, units.of_parameters(parameters.values)
    return dataset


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
