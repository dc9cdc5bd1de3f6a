"""`hpcepi rank`: sampling for the measures that need it, beside the scoring tasks of the others."""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from hpcepi.analyses.options import RankOptions
from hpcepi.analyses.planning import plan_study
from hpcepi.analyses.sampling import SamplingJob
from hpcepi.checks import flag_of
from hpcepi.compute.dense import DenseAlgebra
from hpcepi.engines.base import Engine
from hpcepi.errors import InputError
from hpcepi.estimates.critical import criticality, deciding_measure
from hpcepi.estimates.measurement import Finalised
from hpcepi.estimates.observables.base import Block, Scope
from hpcepi.estimates.observables.ranks import Ranks
from hpcepi.estimates.observables.samples import SamplesDone
from hpcepi.estimates.observables.spread import Spread
from hpcepi.model.parameters import DEFAULT_BETA
from hpcepi.model.settling import settle
from hpcepi.network.contacts import Contacts
from hpcepi.notices import notify
from hpcepi.ranking import ordering
from hpcepi.ranking.measures import MEASURES
from hpcepi.ranking.options import SAMPLED, Scoring
from hpcepi.ranking.scoring import Scorer, check_directions, with_walk
from hpcepi.runtime.job import Estimate, GpuUse, Stage, Task, stages_of, total_cost
from hpcepi.runtime.pool import RunState, WorkerPool
from hpcepi.store.objects import Store, part_key
from hpcepi.store.plan import Plan
from hpcepi.store.schema import Schema, Variable, label_array

SCORES = part_key("scores")  # kept, so that more samples need no more scoring
KEMENY_CUTS = {
    "kemeny_pairs_separated": "pairs that the removal separates, if undirected",
    "kemeny_split_change": "where it separates any, the change in K summed over the pieces",
}


class RankJob(SamplingJob[RankOptions]):
    """A job that samples `mict` and `reach`, scores the other measures, and then ranks by them all."""

    option_group, observables, dimension = RankOptions, [Spread, SamplesDone, Ranks], "node"

    def __init__(self, plan: Plan, engine: Engine | None = None) -> None:
        super().__init__(plan, engine)
        self.scorer = Scorer(plan.network, self.options, plan.share_seconds)
        self.algebra = DenseAlgebra(self.devices)

    @classmethod
    def request(cls, contacts: Contacts, options: RankOptions) -> Plan:
        structural = [f"--by {name}" for name in options.by if name not in SAMPLED]
        if options.edges or (options.by and not options.headlines):
            options, network = _with_measures(options), contacts.network()
        else:
            network, options = settle(contacts, options, static_only=structural)
            options = _with_measures(options)
        check_directions(options.by, network)
        if options.edges and not len(network.edges):
            raise InputError("--edges has nothing to rank: the network has no contacts.")
        options = with_walk(options, network)
        if options.headlines:
            plan, _ = plan_study("rank", network, options)
        else:
            beta = options.beta or (DEFAULT_BETA if "idec" in options.by else None)
            plan = Plan("rank", network, replace(options, beta=beta).stored(Scoring))
        return replace(plan, options={"by": list(options.by), "edges": options.edges})

    @classmethod
    def start(cls, request: Plan, pool: WorkerPool) -> Self:
        job, network = super().start(request, pool), request.network
        job.scorer.share_seconds = pool.share_seconds(total_cost(job.scorer.stages(job.algebra, pool)))
        job.plan = job.plan.with_shares(job.scorer.share_seconds)
        separate = list(filter(job.scorer.by_component, job.scorer.names))
        if separate and [len(people) for people in job.scorer.members] != [len(network)]:
            component = "strongly connected component" if network.directed else "component"
            note = f"{', '.join(separate)}: computed within each {component}, and ranked with larger components first."
            notify(note)
            job.plan = job.plan.with_notes(note)
        return job

    def shape(self) -> Schema:
        network, names = self.plan.network, self.options.by
        labels, edges = label_array(network.labels), network.edges
        coordinates, item, along = {"node": labels}, ("node",), dict[str, str]()
        if self.options.edges:
            coordinates = {"edge": np.arange(len(edges)), "source": labels[edges[:, 0]], "target": labels[edges[:, 1]]}
            item, along = ("edge",), {"source": "edge", "target": "edge"}
        coordinates |= dict.fromkeys(("measure", "other_measure"), label_array(names))
        variables = {}
        for name in names:
            variables[name] = Variable(item, MEASURES[name].meaning)
            variables[f"{name}_rank"] = Variable(item, f"rank by {name}; 1 is the most critical")
        if "kemeny" in names:
            variables |= {name: Variable(item, meaning) for name, meaning in KEMENY_CUTS.items()}
        variables["rank_correlation"] = Variable(("measure", "other_measure"), "Spearman's rank correlation")
        sampled = self.measurement.variables(*Scope)
        wanted = [*(f"{name}_{end}" for name in names for end in ("se", "rank_low", "rank_high")), "samples_done"]
        variables |= {name: sampled[name]._replace(dimensions=item) for name in wanted if name in sampled}
        return Schema(coordinates, variables, along, (SCORES,) if self.blocks else ())

    def stages(self, state: RunState) -> list[Stage]:
        shares = {name: [task.makes[0] for task in self.scorer.tasks(name, self.algebra)] for name in self.scorer.names}
        needs = tuple(key for keys in shares.values() for key in keys)
        reading = len(needs) * (2e-4 + 2e-8 * self.scorer.size)
        cost = 0.01 + 1e-6 * self.scorer.size + reading
        collecting = Task(partial(self.collect, shares=shares), needs, (SCORES,), cost, 0.9 * reading)
        *factorising, scoring = self.scorer.stages(self.algebra, state.pool) or [Stage("scoring", list)]
        *sampling, last = super().stages(state)
        (concluding,) = last.tasks()
        ranking = stages_of({"ranking": [collecting, concluding._replace(needs=(*concluding.needs, SCORES))]})
        return [*factorising, *sampling, scoring, *ranking]  # the shortest tasks come last

    def estimate(self, state: RunState) -> Estimate:
        return self.scorer.estimate(self.scorer.stages(self.algebra, state.pool)).plus(super().estimate(state))

    def gpu_use(self) -> GpuUse:
        scoring, sampling = self.scorer.gpu_use(self.algebra), super().gpu_use()
        return GpuUse(sampling.sampling, scoring.algebra, ", ".join(filter(None, [scoring.left, sampling.left])))

    def collect(self, store: Store, threads: int, shares: dict[str, list[str]]) -> None:
        collected = dict[str, np.ndarray]()
        for name, keys in shares.items():
            scores, ranking = self.scorer.collect(name, self.scorer.read_shares(store, keys, threads))
            collected |= scores | _ranked(name, ranking)
        store.write(SCORES, collected)

    def overall(self, store: Store, blocks: list[Block]) -> Finalised:
        results = super().overall(store, blocks).values | store.read(SCORES)
        for name in self.options.headlines:
            reach, cover = (
                np.concatenate([block.moments(part).mean for block in blocks]) for part in ("reach", "cover")
            )
            results |= _ranked(name, criticality(name, reach, cover * self.study.tick))
            if f"{name}_rank_low" in results:  # ties take their places in the order of the labels, and could take any
                first, last = ordering.tied_places(results[f"{name}_ties"])
                results[f"{name}_rank_low"] = np.minimum(results[f"{name}_rank_low"], first)
                results[f"{name}_rank_high"] = np.maximum(results[f"{name}_rank_high"], last)
        results["rank_correlation"] = ordering.correlations(
            np.array([results[f"{name}_ties"] for name in self.options.by])
        )
        return Finalised(results, Counter())


def _ranked(name: str, keys: list[np.ndarray]) -> dict[str, np.ndarray]:
    """Return a measure's ranks, both with ties broken and with ties averaged."""
    return dict(zip((f"{name}_rank", f"{name}_ties"), ordering.ranks(keys), strict=True))


def _with_measures(options: RankOptions) -> RankOptions:
    """Return the options with their measures settled. Refuse a given option that none of those measures uses."""
    usual = ("kemeny",) if options.edges else (deciding_measure(options.may_die_out), "kemeny", "rwc", "degree")
    names = options.by or (("reach",) if options.temporal else usual)
    if options.temporal and (static := [name for name in names if MEASURES[name].score]):
        raise InputError(f"--temporal cannot honour --by {static[0]}, which ignores time. It ranks by reach and mict.")
    able = [name for name, measure in MEASURES.items() if measure.edge_score]
    for name in names:
        if options.edges and name not in able:
            raise InputError(f"--edges cannot rank contacts by {name}, only by {' and '.join(able)}.")
    for option in sorted(options.given.difference(*(MEASURES[name].options for name in names))):
        if users := [name for name, measure in MEASURES.items() if option in measure.options]:
            raise InputError(f"{flag_of(option)} would be ignored: it is for {', '.join(users)}. Drop it.")
    if options.recovers and "mict" in names:
        raise InputError(
            "With recovery, mict is an outbreak's duration, and those that die out end soonest. Rank by reach."
        )
    return replace(options, by=names)
