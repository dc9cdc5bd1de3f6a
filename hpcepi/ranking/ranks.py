"""The ranking job: factorise, score in shares, then rank."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from hpcepi.checks import flag_of, some_of
from hpcepi.errors import InputError
from hpcepi.network.graph import Network, component_members
from hpcepi.notices import notify
from hpcepi.ranking import ordering
from hpcepi.ranking.factors import Factors
from hpcepi.ranking.measures import MEASURES, Measure
from hpcepi.ranking.settings import Tuning, Walking
from hpcepi.ranking.walks import Walk
from hpcepi.runtime.job import Estimate, Job, Stage, Task, stages_of, total_cost
from hpcepi.store.memory import MemoryStore
from hpcepi.store.objects import Store, part_key
from hpcepi.store.plan import Plan
from hpcepi.store.schema import Schema, Variable, label_array

SHARE_SECONDS = 2.0


def choose_measures(by: Any, edges: bool, given: set[str]) -> list[str]:
    """The measures asked for. An option in `given` that none of them uses is refused."""
    names = some_of("--by", by, MEASURES)
    able = [name for name, measure in MEASURES.items() if measure.edge_score]
    for name in names:
        if edges and name not in able:
            raise InputError(f"--edges cannot rank contacts by {name}, only by {' and '.join(able)}.")
    for option in sorted(given.difference(*(MEASURES[name].options for name in names))):
        if users := [name for name, measure in MEASURES.items() if option in measure.options]:
            raise InputError(f"{flag_of(option)} would be ignored: it is for {', '.join(users)}. Drop it.")
    return names


def rank_parameters(
    network: Network, names: list[str], edges: bool, walking: Walking, tuning: Tuning
) -> dict[str, Any]:
    for name in names:
        if network.directed and not MEASURES[name].directed:
            raise InputError(f"{name} is not defined on a directed network. Add --undirected, or drop it from --by.")
    if edges and not len(network.edges):
        raise InputError("--edges has nothing to rank: the network has no contacts.")
    return {"by": names, "edges": bool(edges)} | walking.parameters(network) | tuning.parameters()


class RankJob(Job):
    """All the measures that are not sampled. A subclass can add others, through `more_` methods."""

    kind = "rank"

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.network = plan.network
        self.names = plan.parameters["by"]
        self.edges = plan.parameters["edges"]
        self.item = "edge" if self.edges else "node"
        self.size = len(self.network.edges) if self.edges else len(self.network)
        self.bases = {name: MEASURES[name].basis.replace("chosen", plan.parameters["walk"]) for name in self.names}

    @classmethod
    def start(cls, request: Plan) -> Self:
        job = cls(request)
        separate = [name for name in job.names if job._by_component(name)]
        if separate and (len(job.members) != 1 or len(job.members[0]) < len(job.network)):
            component = "strongly connected component" if job.network.directed else "component"
            note = f"{', '.join(separate)}: computed within each {component}, and ranked with larger components first."
            notify(note)
            job.plan = replace(request, findings={"notes": [*request.findings.get("notes", []), note]})
        return job

    @cached_property
    def members(self) -> list[np.ndarray]:
        return component_members(self.network)

    @cached_property
    def factors(self) -> dict[str, Factors]:
        squared = {basis for name, basis in self.bases.items() if MEASURES[name].edge_score}
        kinds = dict.fromkeys(basis for basis in self.bases.values() if basis not in ("", "weights"))
        return {
            kind: Factors(self.network, kind, self.plan.parameters, self.members, kind in squared) for kind in kinds
        }

    def variables(self) -> dict[str, Variable]:
        declared, item = {}, (self.item,)
        for name in self.names:
            declared[name] = Variable(item, MEASURES[name].meaning)
            declared[f"{name}_rank"] = Variable(item, f"rank by {name}; 1 is the most critical")
        if "kemeny" in self.names:
            declared["kemeny_pairs_separated"] = Variable(item, "pairs that the removal separates, if undirected")
            declared["kemeny_split_change"] = Variable(
                item, "where it separates any, the change in K summed over the pieces"
            )
        return declared | {"rank_correlation": Variable(("measure", "other_measure"), "Spearman's rank correlation")}

    @cached_property
    def schema(self) -> Schema:
        labels, declared = label_array(self.network.labels), self.variables()
        coordinates = {"node": labels}
        if self.edges:
            coordinates = {
                "edge": np.arange(self.size),
                "source": labels[self.network.edges[:, 0]],
                "target": labels[self.network.edges[:, 1]],
            }
        coordinates |= dict.fromkeys(("measure", "other_measure"), label_array(self.names))
        chunks = {name: tuple(len(coordinates[d]) for d in variable.dimensions) for name, variable in declared.items()}
        return Schema(coordinates, chunks, declared, dict.fromkeys(("source", "target"), "edge") if self.edges else {})

    def stages(self) -> list[Stage]:
        scoring = [task for name in self.names for task in self._score_tasks(name)]
        needs = (*(task.makes[0] for task in scoring), *self.more_needs())
        parts = [(task.arguments[0], task.makes[0]) for task in scoring]
        groups = {
            "factorising": [task for factors in self.factors.values() for task in factors.tasks()],
            "scoring": scoring,
            "ranking": [Task("rank", (parts,), needs, self.schema.keys(self.schema.chunks), 1e-6 * self.size)],
        }
        return stages_of(groups)

    def estimate(self) -> Estimate:
        stages = RankJob.stages(self)
        held = sum(8 * factors.entries() * len(factors.arrays) for factors in self.factors.values())
        sizes = [len(people) for factors in self.factors.values() for people in factors.members]
        largest = 8 * max(sizes, default=0) ** 2
        copies = sum(factors.copies for factors in self.factors.values())
        return Estimate(
            core_seconds=total_cost(stages),
            worker_memory=2**27 + 300 * len(self.network),
            shared_memory=held + int(copies * largest) + 100 * len(self.network.edges),
            part_bytes=int(held / 0.75),  # inverses do not compress
            part_files=sum(stage.size for stage in stages),
            remedy="kemeny, rwb and rwc need n × n matrices. Rank by mict, idec, pagerank or degree instead.",
        )

    def gpu_use(self) -> tuple[bool, str]:
        sparse = [name for name in self.names if MEASURES[name].score and self.bases[name] not in self.factors]
        return bool(self.factors), ", ".join(sparse)

    def more_needs(self) -> list[str]:
        return []

    def more_results(self, store: Store) -> tuple[dict[str, np.ndarray], dict[str, list[np.ndarray]]]:
        """Further variables, and the keys that rank each further measure."""
        return {}, {}

    def _by_component(self, name: str) -> bool:
        return MEASURES[name].by_component and self.bases[name] != "idle"

    def _score_tasks(self, name: str) -> list[Task]:
        measure, factors = MEASURES[name], self.factors.get(self.bases[name])
        if not measure.score:
            return []
        degrees = np.bincount(self.network.edges.ravel(), minlength=len(self.network)).astype(float)
        groups, tasks = [[np.arange(len(degrees))]], []
        if factors:
            groups = [[factors.members[i] for i in group] for group in factors.groups]
        for group, members in enumerate(groups):
            seconds = sum(measure.seconds(len(people), degrees[people]) for people in members)
            shares = min(max(1, math.ceil(seconds / SHARE_SECONDS)), len(members[0])) if measure.basis else 1
            needs = factors.keys(group) if factors else ()
            for share in range(shares):
                key = part_key("scores", name, group, share)
                arguments = (name, group, slice(share, None, shares), key)
                tasks.append(Task("score", arguments, needs, (key,), seconds / shares + 1e-3))
        return tasks

    def factorise(self, store: Store, threads: int, kind: str, group: int) -> None:
        with self.devices.lend() as gpu:
            self.factors[kind].factorise(store, threads, group, gpu)

    def score(self, store: Store, threads: int, name: str, group: int, share: slice, key: str) -> None:
        """Write the `places` that this share adds to, and its rows of `values` for them."""
        measure, basis = MEASURES[name], self.bases[name]
        assert measure.score
        if basis not in self.factors:
            arguments = (self.network.adjacency(), share) if basis else (self.network, self.plan.parameters)
            found = [(np.arange(self.size), measure.score(*arguments))]
        else:
            with self.devices.lend() as gpu:
                walks = self.factors[basis].walks(store, group, gpu)
                found = [self._score_walk(measure, people, walk, share) for people, walk in walks]
        places = np.concatenate([places for places, _ in found])
        store.write(key, {"places": places, "values": np.hstack([np.atleast_2d(values) for _, values in found])})

    def _score_walk(
        self, measure: Measure, people: np.ndarray, walk: Walk, share: slice
    ) -> tuple[np.ndarray, np.ndarray]:
        if self.edges and measure.edge_score:
            inside = np.flatnonzero(np.isin(self.network.edges, people).all(axis=1))[share]
            ends = np.searchsorted(people, self.network.edges[inside])
            return inside, measure.edge_score(walk, ends, self.network.directed)
        assert measure.score
        return people, measure.score(walk, share)

    def keys_now(self) -> dict[str, list[np.ndarray]]:
        """The keys that rank each measure, computed here and now, with no run."""
        store = MemoryStore()
        *earlier, last = (stage.task(number) for stage in self.stages() for number in range(stage.size))
        for task in earlier:
            self.perform(0, task, store, 1)
        return self._collect(store, *last.arguments)[1]

    def _collect(
        self, store: Store, parts: list[tuple[str, str]]
    ) -> tuple[dict[str, np.ndarray], dict[str, list[np.ndarray]]]:
        results, keys = self.more_results(store)
        scores = {name: np.zeros((3, self.size)) for name in self.names if name not in keys}
        for name, key in parts:
            part = store.read(key)
            scores[name][: len(part["values"]), part["places"]] += part["values"]
        sizes = np.ones(len(self.network))
        if any(map(self._by_component, self.names)):
            for people in self.members:
                sizes[people] = len(people)
        sizes = sizes[self.network.edges].min(axis=1) if self.edges else sizes
        for name, (score, pairs, split) in scores.items():
            results[name], cut = score, np.isinf(score)
            keys[name] = [cut * 1.0, pairs, split, sizes, score] if self._by_component(name) else [score]
            if name == "kemeny":
                results |= {
                    "kemeny_pairs_separated": np.where(cut & (pairs == 0), np.nan, pairs),
                    "kemeny_split_change": np.where(pairs > 0, split, np.nan),
                }
        return results, keys

    def rank(self, store: Store, threads: int, parts: list[tuple[str, str]]) -> None:
        (results, keys), averaged = self._collect(store, parts), []
        for name in self.names:
            results[f"{name}_rank"], ties = ordering.ranks(keys[name])
            averaged.append(ties)
        results["rank_correlation"] = ordering.correlations(np.array(averaged))
        for name in self.schema.chunks:
            store.write_result(self.schema, name, (), results[name])
