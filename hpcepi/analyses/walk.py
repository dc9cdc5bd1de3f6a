"""The job behind `hpcepi walk`: mean first passage times, the stationary distribution and Kemeny's constant."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy.sparse import csgraph, diags_array, eye_array, linalg

from hpcepi.compute.dense import FLOPS, LARGEST_EIGENSOLVE, DenseAlgebra
from hpcepi.compute.gpu import Gpu
from hpcepi.compute.threads import spare_blas_threads
from hpcepi.errors import InputError
from hpcepi.network.contacts import Contacts
from hpcepi.network.graph import component_members, components, distinct_share, paired_share
from hpcepi.notices import notify
from hpcepi.ranking.factors import Factors, dense_threads
from hpcepi.ranking.options import Scoring, WalkOptions
from hpcepi.ranking.scoring import with_walk
from hpcepi.ranking.walks import ReversibleWalk, Walk
from hpcepi.runtime.job import Estimate, GpuUse, Job, Stage, Task, packed_share, stages_of
from hpcepi.runtime.pool import RunState, WorkerPool
from hpcepi.store.objects import Store
from hpcepi.store.plan import Plan
from hpcepi.store.schema import Schema, Variable, chunked, label_array

Walks = list[tuple[np.ndarray, Walk]]  # each with its people

ROW_ENTRIES = 2**22
MFPT = {"mfpt": Variable(("source", "target"), "mean first passage time, in steps; inf unless the visit is certain")}
OVERALL = {
    "stationary": Variable(("node",), "share of its time that the walk spends here, within a closed component"),
    "kemeny_constant": Variable((), "Kemeny's constant; inf unless the walk can get from everyone to everyone"),
    "component_kemeny": Variable(("node",), "Kemeny's constant of this person's closed component"),
}
SPECTRAL = {
    "eigenvalues": Variable(("mode",), "eigenvalues of the walk, from the largest down"),
    "spectral_gap": Variable((), "1 less the second eigenvalue"),
    "kemeny_spectral": Variable((), "Kemeny's constant, from the eigenvalues"),
}


class WalkJob(Job[WalkOptions]):
    """A job that makes one inverse for each closed class, which is a set of people that the walk cannot leave.

    On a directed network, the people outside all of those are transient.
    """

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.algebra = DenseAlgebra(self.devices)
        network = self.network = plan.network
        self.options = WalkOptions.load(plan.parameters)
        self.size, self.rows = len(network), min(len(network), max(1, ROW_ENTRIES // len(network)))
        self.classes = components(self.size, network.edges, strong=network.directed)
        ends = self.classes[network.edges]
        self.transient = np.isin(self.classes, ends[ends[:, 0] != ends[:, 1], 0]) & (self.options.walk != "idle")
        closed = [people for people in component_members(network) if not self.transient[people[0]]]
        self.factors = Factors(network, self.options.walk, Scoring.load(plan.parameters), closed, squared=False)
        self.irreducible = self.options.walk == "idle" or not self.classes.any()

    @classmethod
    def request(cls, contacts: Contacts, options: WalkOptions) -> Plan:
        network = contacts.network()
        options = with_walk(options, network)
        if options.spectrum and (network.directed or options.walk == "idle"):
            raise InputError(
                "--spectrum is a symmetric eigensolve, so it takes no directed or idle-state walk. Drop it."
            )
        return Plan("walk", network, options.stored(), options={"spectrum": options.spectrum, "matrix": options.matrix})

    @classmethod
    def start(cls, request: Plan, pool: WorkerPool) -> Self:
        job = cls(request)
        if not job.irreducible:
            note = (
                "The walk cannot get from everyone to everyone, so Kemeny's constant is infinite. stationary and "
                "component_kemeny are given within each component that the walk cannot leave."
            )
            notify(note)
            job.plan = request.with_notes(note)
        return job

    @cached_property
    def schema(self) -> Schema:
        labels = label_array(self.network.labels)
        coordinates, variables = {"node": labels}, dict(OVERALL)
        if self.options.matrix:
            coordinates |= {"source": labels, "target": labels}
            variables |= chunked(MFPT, source=self.rows)
        if self.options.spectrum:
            coordinates["mode"] = np.arange(1, self.size + 1)
            variables |= SPECTRAL
        return Schema(coordinates, variables)

    def stages(self, state: RunState) -> list[Stage]:
        first = self.factors.tasks(self.algebra, state.pool)
        needs = tuple(key for task in first for key in task.makes)
        if self.options.spectrum:
            seconds = sum(4 * len(people) ** 3 / FLOPS for people in self.factors.members)
            work, threads = partial(self.eigensolve), dense_threads(seconds, state.pool)
            first.append(Task(work, (), self.schema.keys(SPECTRAL), seconds, 0.5 * seconds, threads))
        second = [Task(partial(self.summarise), needs, self.schema.keys(OVERALL), 1e-8 * self.factors.entries())]
        if self.options.matrix:
            for row in range(0, self.size, self.rows):
                makes = self.schema.keys(MFPT, (row,), (min(self.rows, self.size - row),))
                second.append(Task(partial(self.passage_rows, first=row), needs, makes, 2e-8 * self.rows * self.size))
        return stages_of({"factorising": first, "passage times": second})

    def estimate(self, state: RunState) -> Estimate:
        largest = 8 * max((len(people) for people in self.factors.members), default=0) ** 2
        copies = self.factors.copies + (2 if self.options.spectrum else 0)
        return Estimate(
            worker_memory=48 * ROW_ENTRIES,
            shared_memory=8 * self.factors.entries() + int(copies * largest),
            part_bytes=11 * self.factors.entries(),
            part_files=len(self.factors.groups),
            remedy="Passage times need an n × n inverse. Use a smaller part of the network.",
            packed=packed_share(paired_share(self.network, np.arange(self.size)) * distinct_share(self.network)),
        )

    def gpu_use(self) -> GpuUse:
        return GpuUse(algebra=self.algebra if self.factors.has_large() else None)

    def _with_walks(self, store: Store, threads: int, work: Callable[[Walks], None]) -> None:
        """Load every closed class's walk, on a GPU if one is lent, and pass them to `work`."""
        groups = range(len(self.factors.groups))

        def on(gpu: Gpu | None) -> None:
            work([pair for group in groups for pair in self.factors.walks(store, group, gpu)])

        self.factors.run(self.algebra, on, groups, threads)

    def summarise(self, store: Store, threads: int) -> None:
        stationary = np.where(self.transient, 0.0, 1)
        constants = np.where(self.transient, np.nan, 0)

        def fill(walks: Walks) -> None:
            for people, walk in walks:
                stationary[people], constants[people] = walk.stationary(), walk.kemeny_constant

        self._with_walks(store, threads, fill)
        results = stationary, constants[0] if self.irreducible else np.inf, constants
        for name, values in zip(OVERALL, results, strict=True):
            store.write_result(self.schema, name, (), np.asarray(values))

    def eigensolve(self, store: Store, threads: int) -> None:
        values = np.ones(self.size)

        def fill(gpu: Gpu | None) -> None:
            for people in self.factors.members:
                walk = self.factors.make_walk(people, gpu)
                assert isinstance(walk, ReversibleWalk)
                values[people[1:]] = walk.eigenvalues()[1:]

        with spare_blas_threads(threads):
            groups = range(len(self.factors.groups))
            self.factors.run(self.algebra, fill, groups, threads, scratch=4, most_rows=LARGEST_EIGENSOLVE)
        values = np.sort(values)[::-1]
        results = (
            values,
            1 - values[1] if self.size > 1 else np.nan,
            (1 / (1 - values[1:])).sum() if self.irreducible else np.inf,
        )
        for name, value in zip(SPECTRAL, results, strict=True):
            store.write_result(self.schema, name, (), np.asarray(value))

    def passage_rows(self, store: Store, threads: int, first: int) -> None:
        rows = np.arange(first, min(first + self.rows, self.size))
        times = np.full((len(rows), self.size), np.inf)

        def fill(walks: Walks) -> None:
            for people, walk in walks:
                if len(selected := np.flatnonzero((people >= first) & (people <= rows[-1]))):
                    times[np.ix_(people[selected] - first, people)] = walk.passage_times(selected)
            if (leaving := self.transient[rows]).any():
                times[leaving] = self._from_transient(walks, rows[leaving])

        self._with_walks(store, threads, fill)
        times[rows - first, rows] = 0
        store.write_result(self.schema, "mfpt", (first,), times)

    def _from_transient(self, walks: Walks, rows: np.ndarray) -> np.ndarray:
        """Return the passage times from these transient people.

        A time is finite only to someone whom the walk is sure to visit. That is a transient person who lies on every
        route to a closed class, or anyone in the only closed class within reach.
        """
        weights = self.factors.weights
        open_ = np.flatnonzero(self.transient)
        closed = np.flatnonzero(~self.transient)
        moves = diags_array(1 / weights[open_].sum(axis=1)) @ weights[open_]
        solver = linalg.splu((eye_array(len(open_)) - moves[:, open_]).tocsc())
        waits = np.zeros(self.size)
        waits[open_] = solver.solve(np.ones(len(open_)))
        visits = solver.solve((open_[:, None] == rows).astype(float), "T").T
        entries = visits @ moves  # the chance that the walk enters a closed class at each of its people
        times = np.full((len(rows), self.size), np.inf)
        reached = np.isfinite(csgraph.dijkstra(weights, indices=rows)) & ~self.transient
        sure = np.array([len(set(self.classes[row].tolist())) == 1 for row in reached])
        times[np.ix_(sure, closed)] = np.where(reached[np.ix_(sure, closed)], waits[rows[sure], None], np.inf)
        for people, walk in walks:
            if len(selected := np.flatnonzero(sure & reached[:, people[0]])):
                doors = np.flatnonzero(entries[np.ix_(selected, people)].any(axis=0))
                times[np.ix_(selected, people)] += entries[np.ix_(selected, people[doors])] @ walk.passage_times(doors)
        for place, person in enumerate(rows.tolist()):
            while (person := self._next_sure_visit[person]) >= 0:
                times[place, person] = waits[rows[place]] - waits[person]
        return times

    @cached_property
    def _next_sure_visit(self) -> dict[int, int]:
        """The next person whom a walk from each transient person is sure to visit, or −1 for the closed classes.

        That is their immediate post-dominator.
        """
        import networkx as nx

        arcs = np.where(self.transient[self.network.edges], self.network.edges, -1)
        return dict(nx.immediate_dominators(nx.DiGraph(arcs[arcs[:, 0] >= 0, ::-1].tolist()), -1))
