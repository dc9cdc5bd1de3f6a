"""The job behind `hpcepi arrival`."""

from functools import cached_property

import numpy as np

from hpcepi.arrival import distances
from hpcepi.arrival.metapopulation import Rates, first_arrivals
from hpcepi.kernels.threads import spare_blas_threads
from hpcepi.network.people import find_people
from hpcepi.runtime.job import Estimate, Job, Stage, Task, stages_of, total_cost
from hpcepi.store.objects import Store, part_key
from hpcepi.store.plan import Plan
from hpcepi.store.schema import Schema, label_array, wanted


class ArrivalJob(Job):
    """One task makes the inverse. Each later task takes a few sources: their other distances, and their outbreaks."""

    kind = "arrival"

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.size = len(plan.network)
        chosen = plan.parameters["sources"]
        self.simulate = plan.parameters["simulate"]
        self.sources = np.arange(self.size) if chosen is None else find_people(plan.network, "--sources", chosen)
        contacts = len(plan.network.edges)
        self.source_seconds = 3e-2 + 2e-6 * contacts if self.simulate else 1e-7 * (contacts + self.size)
        self.rows = max(1, min(len(self.sources), int(2 / self.source_seconds), 2**22 // self.size))
        self.kinds = wanted(sp=True, rw=True, mp=plan.parameters["multiple_paths"], geographic="degrees" in plan.tables)

    @cached_property
    def schema(self) -> Schema:
        labels = label_array(self.plan.network.labels)
        pairs = [f"distance_{kind}" for kind in self.kinds]
        pairs += wanted(arrival=self.simulate)
        chunks: dict[str, tuple[int, ...]] = dict.fromkeys(pairs, (self.rows, self.size))
        chunks |= {f"r2_{kind}": (self.rows,) for kind in self.kinds if self.simulate}
        return Schema({"source": labels[self.sources], "target": labels}, chunks)

    def stages(self) -> list[Stage]:
        keys, tasks = [], []
        for first in range(0, len(self.sources), self.rows):
            count = min(self.rows, len(self.sources) - first)
            makes = self.schema.keys(self.schema.chunks, (first,), (count,))
            keys.append(part_key("walks", first))
            tasks.append(Task("from_sources", (first,), (keys[-1],), makes, count * self.source_seconds))
        return stages_of({"inverting": [Task("invert", (), (), tuple(keys), 1e-10 * self.size**3)], "sources": tasks})

    def estimate(self) -> Estimate:
        rows = 8 * len(self.sources) * self.size
        return Estimate(
            core_seconds=total_cost(self.stages()),
            worker_memory=2**28,
            shared_memory=9 * self.size**2 + 4 * rows,
            part_bytes=rows,
            part_files=len(self.sources) // self.rows,
            remedy="The random-walk distance needs an n × n inverse. Use a smaller network, or fewer --sources.",
        )

    def invert(self, store: Store, threads: int) -> None:
        with spare_blas_threads(threads):
            moves = distances.step_chances(self.plan.network.adjacency())
            found = distances.random_walk_distances(moves, self.plan.parameters["delta"], self.sources)
        for first in range(0, len(self.sources), self.rows):
            store.write(part_key("walks", first), {"distances": found[first : first + self.rows]})

    def from_sources(self, store: Store, threads: int, first: int) -> None:
        parameters = self.plan.parameters
        tables = self.plan.tables
        fluxes = self.plan.network.adjacency()
        sources = self.sources[first : first + self.rows]
        arguments = distances.step_chances(fluxes), parameters["delta"], sources
        found = {
            "sp": distances.shortest_path_distances(*arguments),
            "rw": store.read(part_key("walks", first))["distances"],
        }
        if "mp" in self.kinds:
            found["mp"] = distances.multiple_path_distances(*arguments)
        if "geographic" in self.kinds:
            found["geographic"] = distances.great_circle_distances(tables["degrees"], sources)
        results = {f"distance_{kind}": values for kind, values in found.items()}
        if self.simulate:
            moves = distances.step_chances(fluxes + fluxes.T)  # head counts are conserved only if flows balance
            rates = Rates(*(parameters[f"{name}_rate"] for name in Rates._fields))
            times = np.array([first_arrivals(moves, tables["populations"], rates, source) for source in sources])
            results["arrival"] = times
            for kind, values in found.items():
                results[f"r2_{kind}"] = np.array(list(map(_squared_correlation, values, times)))
        for name, values in results.items():
            store.write_result(self.schema, name, (first,), values)


def _squared_correlation(distance: np.ndarray, arrival: np.ndarray) -> float:
    """Pearson's, over the places other than the source that the outbreak reaches."""
    used = np.isfinite(distance) & np.isfinite(arrival) & (arrival > 0)
    if used.sum() < 3 or not (np.ptp(distance[used]) and np.ptp(arrival[used])):
        return np.nan
    return np.corrcoef(distance[used], arrival[used])[0, 1] ** 2
