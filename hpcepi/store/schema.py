"""What a run's variables are, and how they are cut into chunks. Each analysis declares its own."""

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
        """What a chunk that was never written reads as."""
        return np.nan if self.dtype == "float64" else 0


Variables = dict[str, Variable]


def with_errors(variables: Variables) -> Variables:
    """Each variable, and then its standard error."""
    found = Variables()
    for name, variable in variables.items():
        found |= {name: variable, f"{name}_se": variable._replace(meaning=f"standard error of {name}")}
    return found


def chunked(variables: Variables, **lengths: int) -> Variables:
    """The variables, cut into chunks of these lengths along these dimensions."""
    return {name: variable._replace(chunk=lengths) for name, variable in variables.items()}


@dataclass(frozen=True)
class Schema:
    """The shape of one run's results."""

    coordinates: Mapping[str, np.ndarray]
    variables: Variables
    along: Mapping[str, str] = field(default_factory=dict)  # the dimension of each coordinate that is not one itself
    parts: tuple[str, ...] = ()  # that a finished run holds beside its results. All others are deleted once used.

    @cached_property
    def lasting(self) -> frozenset[str]:
        """The keys of all that a finished run holds."""
        return frozenset([*self.keys(self.variables), *self.parts])

    def files(self) -> list[str]:
        """The keys of its variables' and coordinates' chunks and metadata."""
        documents = (f"{name}/zarr.json" for name in (*self.variables, *self.coordinates))
        return [*self.keys(self.variables), *(f"{name}/c/0" for name in self.coordinates), *documents]

    def stored(self) -> dict[str, Any]:
        """As JSON can hold it."""
        coordinates = {name: [own.dtype.char, own.tolist()] for name, own in self.coordinates.items()}
        return {"coordinates": coordinates, "variables": self.variables, "along": self.along, "parts": self.parts}

    @classmethod
    def load(cls, stored: dict[str, Any]) -> Self:
        coordinates = {name: np.array(values, dtype) for name, (dtype, values) in stored["coordinates"].items()}
        variables = {name: Variable(tuple(own[0]), *own[1:]) for name, own in stored["variables"].items()}
        return cls(coordinates, variables, stored["along"], tuple(stored["parts"]))

    @cached_property
    def chunks(self) -> dict[str, tuple[int, ...]]:
        return {
            name: tuple(own.chunk.get(dimension, len(self.coordinates[dimension])) for dimension in own.dimensions)
            for name, own in self.variables.items()
        }

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(len(self.coordinates[dimension]) for dimension in self.variables[name].dimensions)

    def cut(
        self, name: str, start: tuple[int, ...] = (), shape: tuple[int, ...] = ()
    ) -> Iterator[tuple[str, tuple[slice, ...]]]:
        """The key of each chunk in a region, with its place there. Axes that are not given are whole."""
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
        """The keys of these variables' chunks in a region."""
        return tuple(key for name in names for key, _ in self.cut(name, start, shape))

    def size(self) -> int:
        """Bytes of all the variables, uncompressed."""
        return sum(8 * int(np.prod(self.shape(name), dtype=object)) for name in self.chunks)


def label_array(labels: Any) -> np.ndarray:
    return np.array(labels, np.dtypes.StringDType())
