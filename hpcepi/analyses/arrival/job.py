"""The job behind `hpcepi arrival`."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy.sparse import csr_array, diags_array

from hpcepi.analyses.arrival import distances
from hpcepi.analyses.arrival.options import ArrivalOptions
from hpcepi.analyses.arrival.places import PlaceTables, first_arrivals, given_populations, mean_mobility, place_tables
from hpcepi.choices import choice
from hpcepi.compute.threads import spare_blas_threads
from hpcepi.errors import InputError
from hpcepi.network.contacts import Contacts
from hpcepi.network.factors import POPULATION, doubtful_factors
from hpcepi.network.graph import distinct_share, paired_share
from hpcepi.network.people import find_people, with_people_checked
from hpcepi.runtime.job import Estimate, Job, Stage, Task, packed_share, stages_of
from hpcepi.runtime.pool import RunState, WorkerPool
from hpcepi.store.objects import Store, part_key
from hpcepi.store.plan import Plan
from hpcepi.store.schema import Schema, Variable, chunked, label_array

PAIR = ("source", "target")
DISTANCES = {
    "sp": "shortest-path effective distance",
    "rw": "random-walk effective distance",
    "mp": "multiple-path effective distance",
    "geographic": "great-circle distance, in kilometres",
}
FORECAST = Variable(PAIR, "days until the first case as forecast by distance_rw / (infection rate - recovery rate)")


class ArrivalJob(Job[ArrivalOptions]):
    """A job whose first task makes the inverse. Each later task finds a few sources' other distances and outbreaks."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        options = self.options = ArrivalOptions.load(plan.parameters)
        self.size, contacts = len(plan.network), len(plan.network.edges)
        self.sources = find_people(plan.network, options.sources) if options.sources else np.arange(self.size)
        self.source_seconds = 9e-2 + 6e-6 * contacts if options.simulate else 1e-7 * (contacts + self.size)
        self.rows = max(1, min(len(self.sources), int(plan.share_seconds / self.source_seconds), 2**22 // self.size))
        self.places = plan.table(PlaceTables, "arrival")
        self.kinds = ["sp", "rw"]
        if options.multiple_paths:
            self.kinds.append("mp")
        if self.places.degrees is not None:
            self.kinds.append("geographic")

    @classmethod
    def request(cls, contacts: Contacts, options: ArrivalOptions) -> Plan:
        network, _ = contacts.read(timed=False, weighing="fluxes")
        given, choices = given_populations(network), doubtful_factors(network, [POPULATION])
        counts_days = options.simulate or not np.isnan(given).all()  # distances alone take only shares of the traffic
        if counts_days and network._origin.time_flattened and not contacts.asks_for_static:
            meaning = "add them up as one day's passengers; --weight-scale 0.1 would spread them over ten days"
            choices.append(choice("The records have time stamps, which arrival cannot follow.", {"--flatten": meaning}))
        contacts.settled(network, choices, places=True)
        if options.multiple_paths and len(network) > distances.MOST_FOR_PATHS:
            raise InputError(
                f"--multiple-paths takes at most {distances.MOST_FOR_PATHS} places, not {len(network):,}. Drop it."
            )
        options = replace(with_people_checked(options, network), mobility_rate=mean_mobility(network, given, options))
        tables = place_tables(network, given, options)
        options = replace(options, delta=options.delta or options.step_cost())
        findings = {} if tables.mobility is None else {"populations_given": int((given > 0).sum())}
        return Plan("arrival", network, options.stored(), findings=findings).with_table(tables, "arrival")

    @classmethod
    def start(cls, request: Plan, pool: WorkerPool) -> Self:
        job = cls(request)
        return cls(request.with_shares(pool.share_seconds(len(job.sources) * job.source_seconds)))

    @cached_property
    def schema(self) -> Schema:
        labels = label_array(self.plan.network.labels)
        variables = {f"distance_{kind}": Variable(PAIR, DISTANCES[kind]) for kind in self.kinds}
        if self.options.simulate:
            variables["arrival"] = Variable(PAIR, "days until the first case; inf if there is none")
            for kind in self.kinds:
                variables[f"r2_{kind}"] = Variable(("source",), f"squared correlation of distance_{kind} with arrival")
        if self.options.has_rates:
            variables["arrival_forecast"] = FORECAST
        return Schema({"source": labels[self.sources], "target": labels}, chunked(variables, source=self.rows))

    def stages(self, state: RunState) -> list[Stage]:
        keys, tasks = [], []
        for first in range(0, len(self.sources), self.rows):
            count = min(self.rows, len(self.sources) - first)
            makes = self.schema.keys(self.schema.chunks, (first,), (count,))
            keys.append(part_key("walks", first))
            tasks.append(Task(partial(self.from_sources, first=first), (keys[-1],), makes, count * self.source_seconds))
        cost = 1e-10 * self.size**3
        inverting = Task(partial(self.invert), (), tuple(keys), cost, 0.9 * cost, state.pool.threads)
        return stages_of({"inverting": [inverting], "sources": tasks})

    def estimate(self, state: RunState) -> Estimate:
        rows = 8 * len(self.sources) * self.size
        return Estimate(
            worker_memory=2**28,
            shared_memory=9 * self.size**2 + 4 * rows,
            part_bytes=rows,
            part_files=len(self.sources) // self.rows,
            remedy="The random-walk distance needs an n × n inverse. Use a smaller network, or fewer --sources.",
            packed=packed_share(paired_share(self.plan.network, self.sources) * distinct_share(self.plan.network)),
            python_share=0.9 if self.options.simulate else 0,
        )

    def _moves(self) -> csr_array:
        """Return P, with each row scaled so that a step from that place costs the place's δ."""
        moves, costs = distances.step_chances(self.plan.network.adjacency()), self.places.step_costs
        return moves if costs is None else diags_array(np.exp(self.options.delta - costs)) @ moves

    def invert(self, store: Store, threads: int) -> None:
        with spare_blas_threads(threads):
            by_walks = distances.random_walk_distances(self._moves(), self.options.delta, self.sources)
        for first in range(0, len(self.sources), self.rows):
            store.write(part_key("walks", first), {"distances": by_walks[first : first + self.rows]})

    def from_sources(self, store: Store, threads: int, first: int) -> None:
        sources = self.sources[first : first + self.rows]
        arguments = self._moves(), self.options.delta, sources
        by_kind = {
            "sp": distances.shortest_path_distances(*arguments),
            "rw": store.read(part_key("walks", first))["distances"],
        }
        if "mp" in self.kinds:
            by_kind["mp"] = distances.multiple_path_distances(*arguments)
        if self.places.degrees is not None:
            by_kind["geographic"] = distances.great_circle_distances(self.places.degrees, sources)
        results = {f"distance_{kind}": values for kind, values in by_kind.items()}
        if self.options.simulate:
            results["arrival"] = times = self._simulated_arrivals(sources)
            for kind, values in by_kind.items():
                results[f"r2_{kind}"] = np.array(list(map(_squared_correlation, values, times)))
        if "arrival_forecast" in self.schema.variables:
            results["arrival_forecast"] = self.options.forecast(by_kind["rw"])
        for name, values in results.items():
            store.write_result(self.schema, name, (first,), values)

    def _simulated_arrivals(self, sources: np.ndarray) -> np.ndarray:
        fluxes, populations, mobility = self.plan.network.adjacency(), self.places.populations, self.places.mobility
        assert populations is not None
        if mobility is None:
            mobility = np.full(self.size, self.options.mobility_rate)
        moves = distances.step_chances(fluxes + fluxes.T)  # head counts are conserved only if flows balance
        return np.array([first_arrivals(moves, populations, mobility, self.options, source) for source in sources])


def _squared_correlation(distance: np.ndarray, arrival: np.ndarray) -> float:
    """Return the square of Pearson's correlation, over the places other than the source that the outbreak reaches."""
    used = np.isfinite(distance) & np.isfinite(arrival) & (arrival > 0)
    if used.sum() < 3 or not (np.ptp(distance[used]) and np.ptp(arrival[used])):
        return np.nan
    return float(np.corrcoef(distance[used], arrival[used])[0, 1] ** 2)
