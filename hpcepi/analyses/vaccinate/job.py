"""The job behind `hpcepi vaccinate`: each policy chooses, and then all are scored on samples that none of them saw."""

import json
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from xarray import Dataset

from hpcepi.analyses.shown import shown_attributes
from hpcepi.analyses.vaccinate.choosing import Choosing
from hpcepi.analyses.vaccinate.options import DEGREE_ADAPTIVE, SEARCH, VaccinationOptions
from hpcepi.analyses.vaccinate.planning import plan_campaign, problem_of
from hpcepi.analyses.vaccinate.problem import UNIT_SECONDS, ChoiceScorer, Problem, counted_cases
from hpcepi.compute.gpu.algebra import DenseAlgebra
from hpcepi.compute.threads import combine_in_threads
from hpcepi.compute.totals import Totals
from hpcepi.engines.percolation.engine import certainties, draws_periods, with_contacts
from hpcepi.engines.percolation.totals import BATCHES
from hpcepi.estimates.batch_means import batch_mean
from hpcepi.estimates.errors import Mean
from hpcepi.estimates.observables.population import LEVELS, P_ONGOING, UNSEEN_SIZE
from hpcepi.estimates.stopping_rule import (
    after_test,
    awaits_test,
    carried_on,
    first_samples,
    precision_of_cases,
    with_later_samples,
    worst_error,
)
from hpcepi.model.study import check_draw_version
from hpcepi.network.contacts import Contacts
from hpcepi.runtime.job import Estimate, Job, Stage, Task, note_few_events, stages_of
from hpcepi.runtime.pool import RunState, WorkerPool
from hpcepi.runtime.rounds import Costs, split
from hpcepi.runtime.sums import Sums
from hpcepi.store.objects import Store, part_key
from hpcepi.store.plan import Plan
from hpcepi.store.schema import Schema, Variable, label_array, with_errors

CHOSEN = part_key("chosen")
ARM = ("policy", "doses")
CHOICES = {
    "chosen": Variable((*ARM, "node"), "1 for a person whom the policy vaccinates", "int8"),
    **{
        name: own._replace(dimensions=(), meaning=own.meaning.removeprefix("the baseline's "))
        for name, own in LEVELS.items()
    },
}
CASES = Variable(ARM, "mean number of cases, on samples that no policy saw")
CHANGES = {  # by the policy that they are from
    DEGREE_ADAPTIVE: ("cases_change", Variable(ARM, "mean paired difference from the cases under degree_adaptive")),
    SEARCH: ("cases_beyond_search", Variable(ARM, "mean paired difference from the cases under search")),
}


class Scores(Sums):
    """Each number of doses is a block. Its totals are by policy."""

    needs = (CHOSEN,)

    def __init__(self, problem: Problem, policies: int, blocks: int, samples: int) -> None:
        self.problem, self.blocks, self.samples = problem, blocks, samples
        self.costs = Costs(policies * problem.sample_work * UNIT_SECONDS, 2e-3, 8 * policies * (2 * BATCHES + 32))

    def totals(self, store: Store, block: int, samples: range, threads: int) -> Totals:
        choices = [np.flatnonzero(row) for row in store.read(CHOSEN)["chosen"][:, block]]
        octaves = np.frexp(np.arange(self.problem.people + 1))[1]

        def score(share: range) -> Totals:
            scorer, rows = ChoiceScorer(self.problem), []
            for chosen in choices:
                census = scorer.totals(chosen, share)
                sizes = np.bincount(octaves, census.sizes[0]).astype(np.uint64)
                rows.append((counted_cases(census).copy(), census.samples.copy(), sizes, census.ongoing.copy()))
            return dict(
                zip(("cases", "samples", "octaves", "ongoing"), map(np.stack, zip(*rows, strict=True)), strict=True)
            )

        return combine_in_threads(score, self.add, split(samples, threads), threads)

    def mean(self, totals: Totals, chosen: np.ndarray, policy: int, less: int | None) -> Mean:
        """A policy's cases, or their paired difference from another's."""
        problem, own = self.problem, [policy] if less is None else [policy, less]
        cases = totals["cases"].astype(np.int64)
        is_same = less is not None and np.array_equal(*chosen[own])
        certain = is_same or all(certainties(problem.queries, problem.with_doses(chosen[i]))[0] for i in own)
        seen = 2 ** int(np.flatnonzero(totals["octaves"][own].any(axis=0))[-1])
        largest = min(UNSEEN_SIZE * seen, int(problem.queries.groups.sum()) or problem.people)
        outbreaks = totals["samples"][policy].astype(np.int64) * problem.queries.lanes
        return batch_mean(cases[policy] - cases[own[1:]].sum(axis=0), outbreaks, self.samples, largest, certain)

    def ongoing(self, totals: Totals, chosen: np.ndarray, policy: int) -> Mean:
        survey, arm = self.problem.queries, self.problem.with_doses(chosen[policy])
        certain = certainties(survey, arm)[0] and not draws_periods(arm)
        outbreaks = totals["samples"][policy].astype(np.int64) * survey.lanes
        return batch_mean(totals["ongoing"][policy], outbreaks, self.samples, 1, certain).as_chance()


class VaccinationJob(Job[VaccinationOptions]):
    def __init__(self, plan: Plan, problem: Problem | None = None) -> None:
        super().__init__(plan)
        self.options = VaccinationOptions.load(plan.parameters)
        check_draw_version(self.options)
        self.samples: int = plan.layout.get("samples", 0)
        self.doses, self.policies = self.options.doses or (), self.options.by
        if problem:
            self.problem = problem

    @cached_property
    def problem(self) -> Problem:
        return problem_of(self.plan, self.options)

    @cached_property
    def choosing(self) -> Choosing:
        return Choosing(self.plan, self.options, self.problem, DenseAlgebra(self.devices))

    @cached_property
    def scores(self) -> Scores:
        problem = self.problem
        if self.plan.layout.get("counts_ongoing"):
            problem = problem._replace(queries=with_contacts(problem.queries, self.plan.network))
        return Scores(problem, len(self.policies), len(self.doses), self.samples)

    @classmethod
    def request(cls, contacts: Contacts, options: VaccinationOptions) -> Plan:
        return plan_campaign(contacts, options)

    @classmethod
    def start(cls, request: Plan, pool: WorkerPool) -> Self:
        job = cls(request)
        layout: dict[str, Any] = {
            "samples": first_samples(job.options),
            "size": [job.problem.open_arcs, job.problem.sample_work],
        }
        layout["counts_ongoing"] = job.options.may_be_stopped
        layout["attributes"] = shown_attributes(request.network.attributes, request.attributes())
        return cls(replace(request, layout=request.layout | layout), job.problem)

    @classmethod
    def carry_on(cls, stored: Plan, request: Plan) -> Self:
        return cls(carried_on(stored, request))

    def next_job(self, store: Store) -> "VaccinationJob | None":
        if not awaits_test(self.plan):
            return None
        return VaccinationJob(after_test(self.plan, float(store.read(self._final_key)["worst"]), "cases"), self.problem)

    @cached_property
    def _changes(self) -> dict[str, int]:
        """The policy that each is from."""
        return {name: self.policies.index(policy) for policy, (name, _) in CHANGES.items() if policy in self.policies}

    @cached_property
    def schema(self) -> Schema:
        network = self.plan.network
        coordinates = {
            "policy": label_array(self.policies),
            "doses": np.array(self.doses),
            "node": label_array(network.labels),
        }
        along = {}
        if names := self.plan.layout.get("attributes", list(network.attributes)):
            rows = ({name: network.attributes[name][person] for name in names} for person in range(len(network)))
            coordinates["node_attributes"] = label_array([json.dumps(row, ensure_ascii=False) for row in rows])
            along = {"node_attributes": "node"}
        means = {"cases": CASES} | {name: own for name, own in CHANGES.values() if name in self._changes}
        if self.plan.layout.get("counts_ongoing"):
            means["p_ongoing"] = P_ONGOING._replace(dimensions=ARM)
        done = {"samples_done": Variable((), "samples that the cases rest on", "int64")}
        return Schema(coordinates, with_errors(means) | done | CHOICES, along)

    @property
    def _final_key(self) -> str:
        return part_key("final", self.samples)

    def stages(self, state: RunState) -> list[Stage]:
        gathering = Task(partial(self.gather), self.choosing.needs(), (CHOSEN,), 0.01)
        needs = (CHOSEN, *map(self.scores.totals_key, range(len(self.doses))))
        makes = (*self.schema.keys(self.schema.variables), self._final_key)
        return [
            *self.choosing.stages(state.pool),
            *stages_of({"gathering the choices": [gathering]}),
            *self.scores.tasks(state).stages(),
            *stages_of({"summing up": [Task(partial(self.finalise), needs, makes, 0.05)]}),
        ]

    def kept_parts(self) -> Iterator[str]:
        yield from (CHOSEN, self._final_key, *map(self.scores.totals_key, range(len(self.doses))))

    def estimate(self, state: RunState) -> Estimate:
        tasks, network = self.scores.tasks(state), self.plan.network
        links = network._origin.get("timed_records", len(network.edges))
        scoring = Estimate(
            700 * len(network) + 40 * links, 300 * len(network) + 60 * links, tasks.part_bytes(), tasks.part_files(), ""
        )
        total = self.choosing.estimate(state.pool).plus(scoring)
        total = total._replace(remedy="Lower --effort, or leave out kemeny, rwb and rwc, which need n × n matrices.")
        return with_later_samples(total, self.plan, len(self.doses) * self.scores.costs.sample_seconds)

    @staticmethod
    def so_far(result: Dataset) -> Dataset | None:
        """A run that is being extended has its earlier scores."""
        return result if result["samples_done"] and result["cases"].notnull().all() else None

    def precision(self, result: Dataset) -> dict[str, Any]:
        return precision_of_cases(result, self.options.samples)

    def gather(self, store: Store, threads: int) -> None:
        store.write(CHOSEN, {"chosen": self.choosing.chosen(store)})

    def finalise(self, store: Store, threads: int) -> None:
        chosen, rare = store.read(CHOSEN)["chosen"], {}
        totals = [store.read(self.scores.totals_key(block)) for block in range(len(self.doses))]
        results = {"chosen": chosen} | {name: self.plan.tables[f"levels.{name}"].reshape(()) for name in LEVELS}
        scores = {name: partial(self.scores.mean, less=less) for name, less in {"cases": None, **self._changes}.items()}
        if "p_ongoing" in self.schema.variables:
            scores["p_ongoing"] = partial(self.scores.ongoing)
        for name, score in scores.items():
            means = [
                [score(own, chosen[:, block], policy) for block, own in enumerate(totals)]
                for policy in range(len(self.policies))
            ]
            results[name], results[f"{name}_se"], few = np.moveaxis(np.array(means, float), -1, 0)
            rare[name] = int(few.sum())
        for name, values in (results | {"samples_done": np.array(self.samples)}).items():
            store.write_result(self.schema, name, (), values)
        note_few_events(store, rare)
        store.write(self._final_key, {"worst": np.array(worst_error(results["cases"], results["cases_se"]))})
