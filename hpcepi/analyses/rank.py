"""The job behind `hpcepi rank`. It includes the sampling tasks and the scoring tasks that its measures need."""

from collections import Counter
from dataclasses import replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from hpcepi.analyses.sampling import SamplingTasks, plan_sampling
from hpcepi.checks import flag_of
from hpcepi.compute.gpu.algebra import DenseAlgebra
from hpcepi.compute.reusing import Arrays
from hpcepi.compute.threads import lending
from hpcepi.engines.by_source import Engine
from hpcepi.errors import InputError
from hpcepi.estimates.critical import criticality, deciding_measure
from hpcepi.estimates.observables.base import Scope
from hpcepi.model.options import DEFAULT_BETA, InfectionOptions
from hpcepi.model.settling import settle
from hpcepi.model.study import plan_study
from hpcepi.network.contacts import Contacts
from hpcepi.notices import notify
from hpcepi.ranking import ordering
from hpcepi.ranking.measures import MEASURES
from hpcepi.ranking.options import RankOptions, Scoring
from hpcepi.ranking.scoring import SHARE_SECONDS, Scorer, check_directions, with_walk
from hpcepi.runtime.job import Estimate, GpuUse, Job, Stage, Task, note_few_events, stages_of, total_cost
from hpcepi.runtime.pool import RunState, WorkerPool
from hpcepi.store.objects import Store
from hpcepi.store.plan import Plan
from hpcepi.store.schema import Schema, Variable, label_array

KEMENY_CUTS = {
    "kemeny_pairs_separated": "pairs that the removal separates, if undirected",
    "kemeny_split_change": "where it separates any, the change in K summed over the pieces",
}


class RankJob(Job[RankOptions]):
    def __init__(self, plan: Plan, engine: Engine | None = None) -> None:
        super().__init__(plan)
        self.options, self.network = RankOptions.load(plan.parameters), plan.network
        self.scorer = Scorer(plan.network, self.options, plan.layout.get("share_seconds", SHARE_SECONDS))
        self.sampling = SamplingTasks(plan, self.devices, engine) if plan.tables else None
        self.algebra = DenseAlgebra(self.devices)
        self.deciding = deciding_measure(self.options.may_die_out)  # the sampled measure that has intervals

    @classmethod
    def request(cls, contacts: Contacts, options: RankOptions) -> Plan:
        structural = [f"--by {name}" for name in options.by if MEASURES[name].score]
        if options.edges or (options.by and len(structural) == len(options.by)):
            options, network = _with_measures(options), contacts.network()
        else:
            network, options = settle(contacts, options, static_only=structural)
            options = _with_measures(options)
        check_directions(options.by, network)
        if options.edges and not len(network.edges):
            raise InputError("--edges has nothing to rank: the network has no contacts.")
        plan = Plan("rank", network, {})
        if not all(MEASURES[name].score for name in options.by):
            sampling = InfectionOptions.load(options.stored() | {"matrix": False})
            plan = plan_study("rank", network, sampling)
        parameters = with_walk(options, network).stored(Scoring) | plan.parameters
        return replace(plan, parameters=parameters, options={"by": list(options.by), "edges": options.edges})

    @classmethod
    def start(cls, request: Plan, pool: WorkerPool) -> Self:
        plan, engine = plan_sampling(request, pool) if request.tables else (request, None)
        job = cls(plan, engine)
        job.scorer.share_seconds = pool.share_seconds(total_cost(job.scorer.stages(job.algebra, pool)))
        job.plan = replace(plan, layout=plan.layout | {"share_seconds": job.scorer.share_seconds})
        separate, network = list(filter(job.scorer.by_component, job.scorer.names)), request.network
        if separate and [len(people) for people in job.scorer.members] != [len(network)]:
            component = "strongly connected component" if network.directed else "component"
            note = f"{', '.join(separate)}: computed within each {component}, and ranked with larger components first."
            notify(note)
            job.plan = replace(job.plan, findings={"notes": [*plan.findings.get("notes", []), note]})
        return job

    @classmethod
    def carry_on(cls, stored: Plan, request: Plan) -> Self:
        had, wanted = (RankOptions.load(plan.parameters).beta for plan in (stored, request))
        if (had or DEFAULT_BETA) == (wanted or DEFAULT_BETA):  # one of them may spell the default out
            request = replace(request, parameters=request.parameters | {"beta": had})
        return super().carry_on(stored, request)

    @cached_property
    def schema(self) -> Schema:
        labels, names, edges = label_array(self.network.labels), self.options.by, self.network.edges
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
        if self.sampling:
            measurement = self.sampling.measurement
            sampled = measurement.variables(Scope.SOURCES) | measurement.variables(Scope.OVERALL)
            wanted = [f"{name}_{end}" for name in names for end in ("se", "rank_low", "rank_high")]
            variables |= {name: sampled[name]._replace(dimensions=item) for name in wanted if name in sampled}
        return Schema(coordinates, variables, along)

    def stages(self, state: RunState) -> list[Stage]:
        shares = {name: [task.makes[0] for task in self.scorer.tasks(name, self.algebra)] for name in self.scorer.names}
        needs = [key for keys in shares.values() for key in keys]
        needs += map(self.sampling.totals_key, range(self.sampling.blocks)) if self.sampling else []
        makes = self.schema.keys(self.schema.variables)
        intervals = self.sampling.ranking_seconds() if self.sampling else 0
        shared = intervals + len(needs) * (2e-4 + 2e-8 * self.scorer.size)
        cost = 0.01 + 1e-6 * self.scorer.size + shared
        ranking = Task(partial(self.rank, shares=shares), tuple(needs), makes, cost, 0.9 * shared)
        sampling = self.sampling.tasks(state).stages() if self.sampling else []
        *factorising, scoring = self.scorer.stages(self.algebra, state.pool) or [Stage("scoring", list)]
        return [*factorising, *sampling, scoring, *stages_of({"ranking": [ranking]})]  # the shortest tasks come last

    def estimate(self, state: RunState) -> Estimate:
        own = self.scorer.estimate(self.scorer.stages(self.algebra, state.pool))
        return own.plus(self.sampling.estimate(state)) if self.sampling else own

    @property
    def prepared(self) -> Arrays:
        return self.sampling.engine.prepared if self.sampling else {}

    def gpu_use(self) -> GpuUse:
        scoring, sampling = self.scorer.gpu_use(self.algebra), self.sampling.gpu_use() if self.sampling else GpuUse()
        return GpuUse(sampling.sampling, scoring.algebra, ", ".join(filter(None, [scoring.left, sampling.left])))

    def rank(self, store: Store, threads: int, shares: dict[str, list[str]]) -> None:
        with lending(threads):
            results, averaged = self._sampled_results(store, self.sampling) if self.sampling else {}, []
        for name in self.options.by:
            if name in shares:
                scores, keys = self.scorer.collect(name, self.scorer.read_shares(store, shares[name], threads))
                results |= scores
            else:
                keys = criticality(name, results["reach"], results["mict"])
            results[f"{name}_rank"], ties = ordering.ranks(keys)
            averaged.append(ties)
            if name == self.deciding:  # ties take their places in the order of the labels, and could take any of them
                first, last = ordering.tied_places(ties)
                results[f"{name}_rank_low"] = np.minimum(results[f"{name}_rank_low"], first)
                results[f"{name}_rank_high"] = np.maximum(results[f"{name}_rank_high"], last)
        results["rank_correlation"] = ordering.correlations(np.array(averaged))
        for name in self.schema.variables:
            store.write_result(self.schema, name, (), results[name])

    def _sampled_results(self, store: Store, sampling: SamplingTasks) -> dict[str, np.ndarray]:
        blocks, finalise = sampling.read_blocks(store, sampling.totals_key), sampling.measurement.finalise
        found = [finalise(Scope.SOURCES, block) for block in blocks]
        rare = sum((own.rare for own in found), Counter[str]())
        note_few_events(store, {name: rare[name] for name in self.options.by})
        by_source = {name: np.concatenate([own.values[name] for own in found]) for name in found[0].values}
        return by_source | finalise(Scope.OVERALL, *blocks).values


def _with_measures(options: RankOptions) -> RankOptions:
    """The options with their measures. One that was given, and that none of those uses, is refused."""
    usual = ("kemeny",) if options.edges else (deciding_measure(options.recovers), "kemeny", "rwc", "degree")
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
