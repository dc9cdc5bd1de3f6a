"""Present a run, in memory or on disk, as an `xarray.Dataset`."""

import warnings
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr
from zarr.storage import LocalStore

from hpcepi.errors import DamagedRunError, HpcepiError
from hpcepi.store.encoding import is_intact
from hpcepi.store.memory import MemoryRun
from hpcepi.store.metadata import WORK_GROUP, is_our_array, read_attributes
from hpcepi.store.migrate import result_as_read
from hpcepi.store.objects import damage
from hpcepi.store.plan import Plan, check_format
from hpcepi.store.runs import DiskRun
from hpcepi.store.schema import Schema

KEPT_BYTES = 2**26  # This much of a result's variables is read at once.
AS_OPENED = "hpcepi"  # a key in a Dataset's encoding, which xarray carries along but never writes


class _AsOpened(NamedTuple):
    """The plan and the shape that a result had when it was made or opened."""

    plan: Plan | None
    dimensions: dict[Any, tuple[Any, ...]]  # of each variable
    indexes: dict[Any, pd.Index]

    def __repr__(self) -> str:
        return "<the run's plan>"


def _remembering(dataset: xr.Dataset, plan: Plan | None) -> xr.Dataset:
    dimensions = {name: array.dims for name, array in dataset.data_vars.variables.items()}
    dataset.encoding[AS_OPENED] = _AsOpened(plan, dimensions, dict(dataset.indexes))
    return dataset


def plan_of(result: xr.Dataset) -> Plan | None:
    """Return the result's plan, or None if its run has no work folder or was opened by plain xarray."""
    opened: _AsOpened | None = result.encoding.get(AS_OPENED)
    return opened.plan if opened else None


def is_whole(result: xr.Dataset) -> bool:
    """Return whether no variable has been dropped, and nothing selected or reordered, as far as can be told."""
    opened: _AsOpened | None = result.encoding.get(AS_OPENED)
    if opened is None:
        return True
    has_variables = all(name in result and result[name].dims == dims for name, dims in opened.dimensions.items())
    return has_variables and all(index.equals(result.indexes.get(name)) for name, index in opened.indexes.items())


def memory_dataset(run: MemoryRun, plan: Plan, schema: Schema) -> xr.Dataset:
    variables = {
        name: (schema.variables[name].dimensions, values, {"long_name": schema.variables[name].meaning})
        for name, values in run.store.results.items()
    }
    return _remembering(xr.Dataset(variables, _coordinates(schema), plan.attributes() | {"complete": True}), plan)


class _CheckingStore(LocalStore):
    """A zarr store that checks each chunk. Plain zarr would read a later run's chunks, and a missing one as NaN."""

    def __init__(self, run: DiskRun, edition: set[bytes]) -> None:
        super().__init__(run.root, read_only=True)
        self.run, self.edition, self.complete = run, edition, run.is_complete()

    async def list_dir(self, prefix: str) -> Any:
        async for name in super().list_dir(prefix):
            if prefix or is_our_array(self.root / name):  # the user may keep anything else there
                yield name

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        buffer = await super().get(key, prototype, byte_range)
        if key.split("/")[1:2] == ["c"] and byte_range is None:
            if self.edition.isdisjoint(self.run.edition()):  # asked afterwards, since a plan changes before any chunk
                raise HpcepiError(
                    f"{self.root} was replaced, extended or removed after this result was opened. Open it again; "
                    "to keep a result's numbers, call its .load() first, or give each run its own out."
                )
            if buffer is not None and not is_intact(buffer.to_bytes()):
                raise damage(self.root, key, "fails its checksum")
            if buffer is None and self.complete:
                raise damage(self.root, key, "is missing")
        return buffer


def _open(run: DiskRun, edition: set[bytes]) -> xr.Dataset:
    try:
        store: Any = _CheckingStore(run, edition)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Object at .* is not recognized")
            return xr.open_dataset(store, engine="zarr", consolidated=False, zarr_format=3, cache=False).drop_encoding()
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise DamagedRunError(
            f"{run.root} has unreadable zarr metadata ({error}). `hpcepi resume` restores it."
        ) from None


def disk_dataset(run: DiskRun, plan: Plan, schema: Schema, edition: set[bytes]) -> xr.Dataset:
    """Open a run lazily. A variable is read, and checked, when its values are used."""
    dataset = _open(run, edition)
    for name in (*schema.variables, *schema.coordinates):
        if name not in dataset.variables:
            raise damage(run.root, f"{name}/zarr.json", "is missing")
    dataset = dataset[list(schema.variables)].assign_coords(_coordinates(schema))
    return _remembering(result_as_read(dataset), plan)


def stored_dataset(run: DiskRun) -> xr.Dataset:
    """Open any run from its files alone. Its metadata is checked, since a fault there would give wrong numbers."""
    edition = run.edition()
    if run.is_planless():
        return _planless_dataset(run, edition)
    plan, manifest = run.existing()
    for key in run.faulty_metadata(plan, manifest):
        if key != WORK_GROUP:
            raise damage(run.root, key, "is missing, or is not what the plan says")
    return disk_dataset(run, plan, manifest, edition)


def _planless_dataset(run: DiskRun, edition: set[bytes]) -> xr.Dataset:
    """Open a run that was handed on without its work folder."""
    check_format(read_attributes(run.root)["format_version"])
    dataset = _open(run, edition)
    labels = {name: array for name, array in dataset.coords.items() if array.dtype.kind in "TO"}
    dataset = dataset.assign_coords({name: (array.dims, _index(array.values)) for name, array in labels.items()})
    return _remembering(result_as_read(dataset), None)


def keep_small_variables(dataset: xr.Dataset) -> xr.Dataset:
    """Read the smallest variables now, so that they outlast the run's replacement."""
    room = KEPT_BYTES
    for variable in sorted(dataset.variables.values(), key=lambda variable: variable.nbytes):
        if (room := room - variable.nbytes) >= 0:
            variable.load()
    return dataset


def _coordinates(schema: Schema) -> dict[str, Any]:
    return {name: (schema.along.get(name, name), _index(values)) for name, values in schema.coordinates.items()}


def _index(values: Any) -> pd.Index:
    """Return the values as an Index, with labels as Python strings. Other arrays make xarray slowly import Dask."""
    return pd.Index(values.tolist(), dtype=object) if values.dtype.kind in "TO" else pd.Index(values)
