"""The variables of a run, and how they are cut into chunks. Each analysis declares these."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np


class Variable(NamedTuple):
    dimensions: tuple[str, ...]
    meaning: str
    dtype: str = "float64"
    chunk: Mapping[str, int] = {}  # its length along each dimension that is cut

    @property
    def fill(self) -> Any:
        """Return the value that a chunk reads as if it was never written."""
        return np.nan if self.dtype == "float64" else 0


Variables = dict[str, Variable]


def with_errors(variables: Variables) -> Variables:
    """Return the variables, each followed by its standard error."""
    paired = Variables()
    for name, variable in variables.items():
        paired |= {name: variable, f"{name}_se": variable._replace(meaning=f"standard error of {name}")}
    return paired


def chunked(variables: Variables, **lengths: int) -> Variables:
    """Return the variables, cut into chunks of these lengths along these dimensions."""
    return {name: variable._replace(chunk=lengths) for name, variable in variables.items()}


@dataclass(frozen=True)
class Schema:
    """The shape of one run's results."""

    coordinates: Mapping[str, np.ndarray]
    variables: Variables
    along: Mapping[str, str] = field(default_factory=dict)  # the dimension of each coordinate that is not one itself
    parts: tuple[str, ...] = ()  # those that a finished run keeps besides its results; others are deleted once used

    @cached_property
    def lasting(self) -> frozenset[str]:
        """Return the keys of every object that a finished run holds."""
        return frozenset([*self.keys(self.variables), *self.parts])

    def files(self) -> list[str]:
        """Return the keys of the chunks and the metadata of all variables and coordinates."""
        documents = (f"{name}/zarr.json" for name in (*self.variables, *self.coordinates))
        return [*self.keys(self.variables), *(f"{name}/c/0" for name in self.coordinates), *documents]

    def stored(self) -> dict[str, Any]:
        """Return the schema in a form that JSON can hold."""
        coordinates = {name: [values.dtype.char, values.tolist()] for name, values in self.coordinates.items()}
        return {"coordinates": coordinates, "variables": self.variables, "along": self.along, "parts": self.parts}

    @classmethod
    def load(cls, stored: dict[str, Any]) -> Self:
        coordinates = {name: np.array(values, dtype) for name, (dtype, values) in stored["coordinates"].items()}
        variables = {name: Variable(tuple(fields[0]), *fields[1:]) for name, fields in stored["variables"].items()}
        return cls(coordinates, variables, stored["along"], tuple(stored["parts"]))

    @cached_property
    def chunks(self) -> dict[str, tuple[int, ...]]:
        return {
            name: tuple(
                variable.chunk.get(dimension, len(self.coordinates[dimension])) for dimension in variable.dimensions
            )
            for name, variable in self.variables.items()
        }

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(len(self.coordinates[dimension]) for dimension in self.variables[name].dimensions)

    def cut(
        self, name: str, start: tuple[int, ...] = (), shape: tuple[int, ...] = ()
    ) -> Iterator[tuple[str, tuple[slice, ...]]]:
        """Yield the key of each chunk in a region, with its place there. Axes that are not given are taken whole."""
        chunk, whole = self.chunks[name], self.shape(name)
        start, shape = start + (0,) * (len(whole) - len(start)), shape + whole[len(shape) :]
        for first, length, size, end in zip(start, shape, chunk, whole, strict=True):
            if first % size or (length % size and first + length != end):
                raise ValueError(f"A task may only write whole chunks of {name}.")
        for corner in itertools.product(*(range(0, length, size) for length, size in zip(shape, chunk, strict=True))):
            axes = list(zip(start, corner, chunk, strict=True))
            key = "/".join([name, "c", *(str((first + offset) // size) for first, offset, size in axes)])
            yield key, tuple(slice(offset, offset + size) for _, offset, size in axes)

    def keys(self, names: Iterable[str], start: tuple[int, ...] = (), shape: tuple[int, ...] = ()) -> tuple[str, ...]:
        """Return the keys of these variables' chunks in a region."""
        return tuple(key for name in names for key, _ in self.cut(name, start, shape))

    def size(self) -> int:
        """Return the bytes that all the variables take, uncompressed."""
        return sum(8 * int(np.prod(self.shape(name), dtype=object)) for name in self.chunks)


def label_array(labels: Any) -> np.ndarray:
    return np.array(labels, np.dtypes.StringDType())
