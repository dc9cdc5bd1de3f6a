"""Typed tables: what a job works out once and keeps in its plan, and how that is stored as named arrays.

A table is a `NamedTuple`. Each of its fields is annotated as one of these:

- `bool`, `int`, `float` or `str`, or an `IntEnum`;
- an array of one dtype, such as `Floats` or `Int64s`, or a plain `np.ndarray`, which keeps the dtype that it has;
- a structured array, as `Annotated[np.ndarray, Columns(...)]`;
- another table, a `list` or `Sequence` of any of these, or a `dict` of them whose keys hold no dots;
- any of these `| None`, with no default other than None.

The arrays are named by their paths, such as `study.scenarios.0.caps`. A field or a column that equals its default is
not stored, and reads back as the default. So adding one with a default changes nothing that a stored run holds or is
compared by. For the same reason, changing a default or a name changes the format, and needs a migration.

A field whose name ends in `_bound` holds a bound that shapes the draws but not their distribution. A stored run keeps
the bound that it began with, so such a field is left out when a request is compared with a stored run. So is one whose
name starts with `derived_`: it says again, in another form, what other fields say, and earlier runs may lack it.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from hpcepi.errors import InputError

Bools = Annotated[np.ndarray, np.bool_]
Floats = Annotated[np.ndarray, np.float64]
Int32s = Annotated[np.ndarray, np.int32]
Int64s = Annotated[np.ndarray, np.int64]
UInt8s = Annotated[np.ndarray, np.uint8]
UInt32s = Annotated[np.ndarray, np.uint32]
UInt64s = Annotated[np.ndarray, np.uint64]

NamedArrays = dict[str, np.ndarray]
Table = TypeVar("Table", bound=tuple[Any, ...])

CONTAINERS = (list, Sequence, dict)
PLACEHOLDER = np.zeros(0, np.uint8)  # stored for a table, list or dict that is there but has nothing to store


class Columns:
    """The columns of a structured array. Each has a name and a default, whose type is the column's."""

    def __init__(self, defaults: Mapping[str, Any]) -> None:
        self.defaults = dict(defaults)
        self.dtype = np.dtype([(name, np.asarray(default).dtype) for name, default in defaults.items()])

    def filled(self, shape: int | tuple[int, ...]) -> np.ndarray:
        """Return a structured array in which every entry has its column's default."""
        return np.full(shape, np.array(tuple(self.defaults.values()), self.dtype))


def flatten_table(table: tuple[Any, ...], prefix: str) -> NamedArrays:
    """Return the arrays that store the table, with names that start with the prefix."""
    return _flatten(type(table), table, prefix)


def load_table(kind: type[Table], arrays: Mapping[str, np.ndarray], prefix: str) -> Table:
    """Return the table that is stored under the prefix.

    Its arrays have their declared dtypes, and are writable and in C order, so no kernel is compiled anew for them.
    """
    table: Table = _load(kind, arrays_under(arrays, prefix), prefix)
    return table


def arrays_under(arrays: Mapping[str, np.ndarray], prefix: str) -> NamedArrays:
    """Return the arrays whose path is the prefix, or starts with it."""
    return {name: array for name, array in arrays.items() if f"{name}.".startswith(f"{prefix}.")}


def without_prefix(arrays: Mapping[str, np.ndarray], prefix: str) -> NamedArrays:
    """Return the arrays whose names start with the prefix, under the rest of their names."""
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def are_same_model(stored: NamedArrays, asked: NamedArrays) -> bool:
    """Return whether two sets of flattened tables are equal, but for bounds and for last bits that vary by machine."""

    def agrees(name: str) -> bool:
        there, here = stored.get(name, PLACEHOLDER), asked.get(name, PLACEHOLDER)
        return there.shape == here.shape and np.allclose(there, here, 1e-6, 0, equal_nan=True)

    names = stored.keys() | asked.keys()
    return all(agrees(name) for name in names if not (name.endswith("_bound") or ".derived_" in name))


@cache
def _field_types(kind: type) -> dict[str, Any]:
    return get_type_hints(kind, include_extras=True)


def _is_optional(kind: Any) -> bool:
    return get_origin(kind) in (Union, UnionType) and NoneType in get_args(kind)


def _without_none(kind: Any) -> Any:
    return next(member for member in get_args(kind) if member is not NoneType) if _is_optional(kind) else kind


def _element_type(kind: Any) -> Any:
    """Return the dtype or the `Columns` that an array is declared with, or None if it has neither."""
    return get_args(kind)[1] if get_origin(kind) is Annotated else None


def _is_array(kind: Any) -> bool:
    return kind is np.ndarray or get_origin(kind) is Annotated


def _flatten(kind: Any, value: Any, path: str) -> NamedArrays:
    if value is None and _is_optional(kind):
        return {}
    kind, arrays = _without_none(kind), NamedArrays()
    if isinstance(columns := _element_type(kind), Columns):
        changed = (name for name, default in columns.defaults.items() if not _is_all(value[name], default))
        return {path: np.array(value.shape, np.int64)} | {f"{path}.{name}": np.array(value[name]) for name in changed}
    if _is_array(kind):
        return {path: np.asarray(value, _element_type(kind))}
    if get_origin(kind) in CONTAINERS:
        for key, entry in value.items() if isinstance(value, dict) else enumerate(value):
            if entry is None or "." in str(key):
                raise ValueError(f"{path} cannot be stored: its entry {key!r} is None, or has a dot in its key.")
            arrays |= _flatten(get_args(kind)[-1], entry, f"{path}.{key}")
    elif issubclass(kind, tuple):
        for name in _field_types(kind):
            arrays |= _flatten_field(value, name, f"{path}.{name}")
    else:
        return {path: np.frombuffer(value.encode(), np.uint8) if kind is str else np.asarray(kind(value))}
    return arrays or {path: PLACEHOLDER}


def _flatten_field(table: Any, name: str, path: str) -> NamedArrays:
    """Return the arrays that store one field, of which there are none if it equals its default."""
    table_type: type = type(table)
    kind = _field_types(table_type)[name]
    arrays = _flatten(kind, getattr(table, name), path)
    if table._field_defaults.get(name) is None:
        return arrays
    if _is_optional(kind):
        raise TypeError(f"{path} cannot be stored: a field that may be None can have no other default.")
    default = _flatten(kind, table._field_defaults[name], path)
    is_default = arrays.keys() == default.keys() and all(
        np.array_equal(arrays[key], default[key], True) for key in arrays
    )
    return {} if is_default else arrays


def _is_all(column: np.ndarray, value: Any) -> bool:
    return np.array_equal(column, np.broadcast_to(value, column.shape), equal_nan=True)


def _load(kind: Any, arrays: NamedArrays, path: str) -> Any:
    """Return the value at the path. `arrays` holds only those that are under it."""
    if not arrays and _is_optional(kind):
        return None
    kind = _without_none(kind)
    if not (arrays or get_origin(kind) in CONTAINERS or hasattr(kind, "_fields")):
        raise KeyError(f"The plan has no {path}, which has no default.")
    children = _children(arrays, path)
    if isinstance(columns := _element_type(kind), Columns):
        _refuse_unknown(path, children.keys() - columns.defaults.keys())
        records = columns.filled(tuple(arrays[path].tolist()))
        for name, default in columns.defaults.items():
            records[name] = arrays.get(f"{path}.{name}", default)
        return records
    if _is_array(kind):
        return np.require(arrays[path], _element_type(kind), ["C", "W", "A"])
    if get_origin(kind) in CONTAINERS:
        entries = {key: _load(get_args(kind)[-1], child, f"{path}.{key}") for key, child in children.items()}
        return entries if get_origin(kind) is dict else [entries[str(place)] for place in range(len(entries))]
    if issubclass(kind, tuple):
        _refuse_unknown(path, children.keys() - _field_types(kind).keys())
        fields = {
            name: _load(field_type, children.get(name, {}), f"{path}.{name}")
            for name, field_type in _field_types(kind).items()
            if name in children or name not in kind._field_defaults
        }
        return kind(**fields)
    return arrays[path].tobytes().decode() if kind is str else kind(arrays[path].item())


def _refuse_unknown(path: str, names: set[str]) -> None:
    """Refuse fields that a later version has added and set, since going on without them would change the model."""
    if names:
        raise InputError(f"The run's plan has {path}.{min(names)}, which this hpcepi does not know. Upgrade hpcepi.")


def _children(arrays: NamedArrays, path: str) -> dict[str, NamedArrays]:
    """Return the arrays below the path, grouped by the next part of their names."""
    children = dict[str, NamedArrays]()
    for name, array in arrays.items():
        if name != path:
            children.setdefault(name[len(path) + 1 :].partition(".")[0], {})[name] = array
    return children
