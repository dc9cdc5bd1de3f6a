"""The measures that are not sampled, as tasks that any job can include: factorise, then score in shares."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from hpcepi.compute.dense import DenseAlgebra
from hpcepi.compute.gpu import Gpu
from hpcepi.compute.threads import in_threads
from hpcepi.errors import InputError
from hpcepi.network.graph import Network, component_members, distinct_share, unrepeated_share
from hpcepi.ranking import kemeny
from hpcepi.ranking.factors import Factors
from hpcepi.ranking.measures import MEASURES
from hpcepi.ranking.options import Scoring, Walking
from hpcepi.ranking.walks import Walk
from hpcepi.runtime.job import Estimate, GpuUse, Stage, Task, stages_of
from hpcepi.runtime.pool import WorkerPool
from hpcepi.runtime.rounds import split
from hpcepi.store.objects import Store, part_key
from hpcepi.store.plan import USUAL_SHARE_SECONDS

READING_GROUPS = 32
PACKED = 0.4  # what compression leaves of scores and ranks

Group = TypeVar("Group", bound=Walking)
Share = dict[str, np.ndarray]  # a part of the scores: the `places` that it adds to, and rows of `values` for them


def with_walk(options: Group, network: Network) -> Group:
    """Return the options, with the walk and its step settled for this network."""
    step = options.step_probability
    walk = options.walk if step is None else "symmetric"
    if walk == "idle" and network.weights is None:
        raise InputError("--walk idle needs each contact's minutes. Add --weight, with --weight-scale if need be.")
    if walk == "symmetric":
        if network.directed:
            raise InputError("The symmetric walk needs an undirected network. Add --undirected.")
        limit = 1 / max(float(network.adjacency().sum(axis=1).max()), 1e-300)
        step = step or min(0.1, limit)
        if step > limit * (1 + 1e-12):
            raise InputError(
                f"--step-probability is {step}, but must be at most {limit:.6g}, one over the largest degree."
            )
    return replace(options, walk=walk, step_probability=step)


def check_directions(names: Iterable[str], network: Network) -> None:
    for name in names:
        if network.directed and not MEASURES[name].directed:
            raise InputError(f"{name} is not defined on a directed network. Add --undirected, or drop it from --by.")


class Scorer:
    """The scores of one network, by the chosen measures that are not sampled."""

    def __init__(self, network: Network, options: Scoring, share_seconds: float = USUAL_SHARE_SECONDS) -> None:
        self.network, self.options, self.share_seconds = network, options, share_seconds
        self.names = [name for name in options.by if MEASURES[name].score]
        self.size = len(network.edges) if options.edges else len(network)
        self.bases = {name: MEASURES[name].basis.replace("chosen", options.walk) for name in self.names}

    @cached_property
    def members(self) -> list[np.ndarray]:
        return component_members(self.network)

    @cached_property
    def factors(self) -> dict[str, Factors]:
        squared = {basis for name, basis in self.bases.items() if MEASURES[name].edge_score}
        kinds = dict.fromkeys(basis for basis in self.bases.values() if basis not in ("", "weights"))
        return {kind: Factors(self.network, kind, self.options, self.members, kind in squared) for kind in kinds}

    def by_component(self, name: str) -> bool:
        return MEASURES[name].by_component and self.bases[name] != "idle"

    def stages(self, algebra: DenseAlgebra, pool: WorkerPool) -> list[Stage]:
        factorising = [task for factors in self.factors.values() for task in factors.tasks(algebra, pool)]
        scoring = [task for name in self.names for task in self.tasks(name, algebra)]
        return stages_of({"factorising": factorising, "scoring": scoring})

    def tasks(self, name: str, algebra: DenseAlgebra) -> list[Task]:
        """Return the tasks of one measure, each of which makes a share of its scores."""
        measure, factors = MEASURES[name], self.factors.get(self.bases[name])
        degrees = np.bincount(self.network.edges.ravel(), minlength=len(self.network)).astype(float)
        groups, tasks = [[np.arange(len(degrees))]], []
        if factors:
            groups = [[factors.members[i] for i in group] for group in factors.groups]
        for group, members in enumerate(groups):
            seconds = sum(measure.seconds(len(people), degrees[people]) for people in members)
            seconds += 1e-3 * len(self.members if measure.eigensolves else members)
            seconds += self._splitting_seconds(members[0]) if name == "kemeny" else 0
            shares = min(max(1, math.ceil(seconds / self.share_seconds)), len(members[0])) if measure.basis else 1
            needs = factors.keys(group) if factors else ()
            for number in range(shares):
                key, share = part_key("scores", name, group, f"{number}-of-{shares}"), slice(number, None, shares)
                work = partial(self.score, name=name, group=group, share=share, key=key, algebra=algebra)
                tasks.append(Task(work, needs, (key,), seconds / shares + 1e-3))
        return tasks

    def _splitting_seconds(self, people: np.ndarray) -> float:
        if len(people) < 500 or self.network.directed or self.bases["kemeny"] == "idle":
            return 0
        return kemeny.splitting_seconds(self.network.adjacency()[people][:, people])

    def estimate(self, stages: list[Stage]) -> Estimate:
        held = sum(8 * factors.entries() * len(factors.arrays) for factors in self.factors.values())
        sizes = [len(people) for factors in self.factors.values() for people in factors.members]
        largest = 8 * max(sizes, default=0) ** 2
        copies = sum(factors.copies for factors in self.factors.values())
        on_disk = held * (distinct_share(self.network) + 0.05) if held else 0  # inverses barely compress
        packed = PACKED * max(unrepeated_share(self.network), 0.05)
        return Estimate(
            worker_memory=2**27 + 300 * len(self.network),
            shared_memory=held + int(copies * largest) + 100 * len(self.network.edges),
            part_bytes=int(on_disk / packed),
            part_files=sum(len(stage.tasks()) for stage in stages),
            remedy="kemeny, rwb and rwc need n × n matrices. Rank by mict, idec, pagerank or degree instead.",
            packed=packed,
        )

    def gpu_use(self, algebra: DenseAlgebra) -> GpuUse:
        able = any(factors.has_large() for factors in self.factors.values())
        left = ", ".join(name for name in self.names if self.bases[name] not in self.factors)
        return GpuUse(algebra=algebra if able else None, left=left)

    def score(
        self, store: Store, threads: int, name: str, group: int, share: slice, key: str, algebra: DenseAlgebra
    ) -> None:
        if factors := self.factors.get(self.bases[name]):

            def work(gpu: Gpu | None) -> list[Share]:
                return [self._walk_share(name, *component, share) for component in factors.walks(store, group, gpu)]

            shares = factors.run(algebra, work, [group], threads)
        else:
            shares = [self._plain_share(name, share)]
        store.write(key, {part: np.hstack([each[part] for each in shares]) for part in ("places", "values")})

    def keys_now(self, name: str) -> list[np.ndarray]:
        """Return the keys that rank people by a measure, computed without tasks or a store."""
        whole = slice(0, None)
        if factors := self.factors.get(self.bases[name]):
            walks = ((people, factors.make_walk(people, None)) for people in factors.members)
            shares = [self._walk_share(name, people, walk, whole) for people, walk in walks]
        else:
            shares = [self._plain_share(name, whole)]
        return self.collect(name, shares)[1]

    def _plain_share(self, name: str, share: slice) -> Share:
        score = MEASURES[name].score
        assert score
        values = score(self.network.adjacency(), share) if self.bases[name] else score(self.network, self.options)
        return {"places": np.arange(self.size), "values": np.atleast_2d(values)}

    def _walk_share(self, name: str, people: np.ndarray, walk: Walk, share: slice) -> Share:
        measure = MEASURES[name]
        if self.options.edges and measure.edge_score:
            inside = np.flatnonzero(np.isin(self.network.edges, people).all(axis=1))[share]
            ends = np.searchsorted(people, self.network.edges[inside])
            return {"places": inside, "values": np.atleast_2d(measure.edge_score(walk, ends, self.network.directed))}
        assert measure.score
        return {"places": people, "values": np.atleast_2d(measure.score(walk, share))}

    def _added(self, shares: Iterable[Share]) -> Share:
        rows = np.zeros((3, self.size))
        for share in shares:
            rows[: len(share["values"]), share["places"]] += share["values"]
        return {"places": np.arange(self.size), "values": rows}

    def read_shares(self, store: Store, keys: list[str], threads: int) -> Iterable[Share]:
        """Read the shares, and add them up in fixed groups, so that the last bits do not depend on the threads."""
        groups = [keys[group.start : group.stop] for group in split(range(len(keys)), READING_GROUPS)]
        return in_threads(lambda group: self._added(map(store.read, group)), groups, threads)

    def collect(self, name: str, shares: Iterable[Share]) -> tuple[dict[str, np.ndarray], list[np.ndarray]]:
        """Return a measure's variables, and the keys that rank it."""
        score, pairs, split = self._added(shares)["values"]
        results, cut = {name: score}, np.isinf(score)
        if name == "kemeny":
            results["kemeny_pairs_separated"] = np.where(cut & (pairs == 0), np.nan, pairs)
            results["kemeny_split_change"] = np.where(pairs > 0, split, np.nan)
        if not self.by_component(name):
            return results, [score]
        sizes = np.ones(len(self.network))
        for people in self.members:
            sizes[people] = len(people)
        sizes = sizes[self.network.edges].min(axis=1) if self.options.edges else sizes
        return results, [cut.astype(float), pairs, split, sizes, score]
