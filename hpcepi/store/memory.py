"""A run that is held in memory, with the objects that one on disk would have."""

from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any

import numpy as np

from hpcepi.store.objects import Stamp, Stamps, Store
from hpcepi.store.plan import Plan
from hpcepi.store.schema import Schema


class MemoryRun:
    watched = False

    def __init__(self) -> None:
        self.store = MemoryStore()

    def prepare(self, plan: Plan, schema: Schema) -> list[str]:
        """Allocate the results as untouched pages, so that the threads that write them share the page faults."""
        results = self.store.results
        for name in schema.chunks:
            held = results.get(name)
            if held is None or held.shape != schema.shape(name):
                results[name] = np.zeros(schema.shape(name), schema.variables[name].dtype)
                if held is not None:  # the run has grown along its samples
                    results[name][: len(held)] = held
        return []

    def stamps(self, keys: Set[str]) -> Stamps:
        return self.store.verify([*self.store.parts, *keys])

    def delete(self, keys: Iterable[str]) -> None:
        for key in keys:
            self.store.parts.pop(key, None)

    def open_stage(self, within: Store | None = None) -> Store:
        self.store.open = True
        return self.store

    def close_stage(self, store: Store) -> None:
        pass

    def close_stages(self) -> None:
        self.store.open = False

    def progress(self) -> dict[str, Any]:
        return {}

    def record(self, progress: dict[str, Any]) -> None:
        pass

    def is_complete(self) -> bool:
        return False

    def mark(self, plan: Plan, complete: bool) -> None:
        pass


class MemoryStore:
    def __init__(self) -> None:
        self.parts: dict[str, Mapping[str, np.ndarray]] = {}
        self.results: dict[str, np.ndarray] = {}
        self.chunks: set[str] = set()
        self.open = True

    def has(self, key: str) -> bool:
        return key in self.parts or key in self.chunks

    def read(self, key: str, threads: int = 1) -> dict[str, np.ndarray]:
        return dict(self.parts[key])

    def write(self, key: str, arrays: Mapping[str, np.ndarray], threads: int = 1) -> None:
        self.parts[key] = dict(arrays)

    def write_result(self, schema: Schema, name: str, start: tuple[int, ...], values: np.ndarray) -> None:
        region = (slice(first, first + length) for first, length in zip(start, values.shape, strict=False))
        self.results[name][tuple(region)] = values
        self.chunks.update(schema.keys([name], start, values.shape))

    def verify(self, keys: Sequence[str], threads: int = 1) -> Stamps:
        return dict.fromkeys(filter(self.has, keys), Stamp(0, 0))

    def is_open(self) -> bool:
        return self.open
