"""`hpcepi vaccinate`: each policy chooses, and then all are scored on samples that none of them saw.

Scoring is a study like that of `outbreak`, whose scenarios are the policies and whose levels are the numbers of doses.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from hpcepi.analyses.sampling import SamplingJob
from hpcepi.analyses.shown import shown_attributes
from hpcepi.analyses.vaccinate.choosing import Choosing
from hpcepi.analyses.vaccinate.options import DEGREE_ADAPTIVE, SEARCH, VaccinationOptions
from hpcepi.analyses.vaccinate.planning import plan_campaign, problem_of
from hpcepi.analyses.vaccinate.problem import Problem, VaccinationTables, counted_cases
from hpcepi.compute.dense import DenseAlgebra
from hpcepi.compute.totals import Totals
from hpcepi.engines.choose import engine_of
from hpcepi.estimates.measurement import Measurement
from hpcepi.estimates.observables.base import Block, Observable, Results, Scope
from hpcepi.estimates.observables.population import LEVELS, P_ONGOING
from hpcepi.estimates.pooled import scenario_totals, side_by_side
from hpcepi.model.draws.scenario import CompiledScenario
from hpcepi.model.study import Study
from hpcepi.network.contacts import Contacts
from hpcepi.runtime.job import Estimate, Stage, Task, stages_of
from hpcepi.runtime.pool import RunState
from hpcepi.store.objects import Store, part_key
from hpcepi.store.plan import Plan
from hpcepi.store.schema import Schema, Variable, Variables, label_array, with_errors

CHOSEN = part_key("chosen")
BY_POLICY = ("policy", "doses")
CASES = Variable(BY_POLICY, "mean number of cases, on samples that no policy saw")
CHANGES = {DEGREE_ADAPTIVE: "cases_change", SEARCH: "cases_beyond_search"}  # by the policy that they are from


@dataclass(frozen=True, eq=False)
class Campaigns(Study):
    """The study that scores the choices, with a scenario for each policy and a level for each number of doses."""

    options: VaccinationOptions
    problem: Problem
    chosen: np.ndarray  # (policy, doses, person)

    @property
    def levels(self) -> int:
        return int(self.chosen.shape[1])

    @cached_property
    def scenarios(self) -> int:
        return len(self.chosen)

    @cached_property
    def person_keys(self) -> np.ndarray:
        return self.problem.study.person_keys

    @cached_property
    def groups(self) -> tuple[list[str], np.ndarray]:
        return [], self.problem.queries.groups

    def compiled(self, level: int, scenario: int) -> CompiledScenario:
        return self.problem.with_doses(self.chosen[scenario, level])


class Benefit(Observable):
    """The cases that each policy leaves, and their paired differences from the reference policies."""

    options: VaccinationOptions

    def variables(self) -> Variables:
        means = {"cases": CASES}
        for policy in filter(self.options.by.__contains__, CHANGES):
            means[CHANGES[policy]] = Variable(BY_POLICY, f"mean paired difference from the cases under {policy}")
        if self.options.may_be_stopped:
            means["p_ongoing"] = P_ONGOING._replace(dimensions=BY_POLICY)
        return with_errors(means)

    def finalise(self, block: Block) -> Results:
        policies = [
            outcome._replace(
                totals=outcome.totals._replace(cases=counted_cases(outcome.totals)),
                people=outcome.queries.groups.sum() or outcome.people,
            )
            for outcome in scenario_totals(block, self.layout)
        ]
        others = {
            CHANGES[name]: outcome for name, outcome in zip(self.options.by, policies, strict=True) if name in CHANGES
        }
        means = [
            outcome.sizes() | {name: outcome.changes(other)["cases_change"] for name, other in others.items()}
            for outcome in policies
        ]
        return dict(side_by_side(means))


class Choices(Observable):
    """The people whom each policy chose, and the level of transmission."""

    scope = Scope.OVERALL

    def variables(self) -> Variables:
        return {
            "samples_done": Variable((), "samples that the cases rest on", "int64"),
            "chosen": Variable((*BY_POLICY, "node"), "1 for a person whom the policy vaccinates", "int8"),
            **{name: variable._replace(dimensions=()) for name, variable in LEVELS.items()},
        }

    def conclude(self, blocks: Sequence[Block]) -> Results:
        study = blocks[0].study
        assert isinstance(study, Campaigns)
        level = {name: getattr(study.level_tables, name).reshape(()) for name in LEVELS}
        return {"chosen": study.chosen, **level, "samples_done": np.array(blocks[0].samples)}


class VaccinationJob(SamplingJob[VaccinationOptions]):
    option_group, observables, dimension, needs = VaccinationOptions, [Benefit, Choices], "doses", (CHOSEN,)
    study: Campaigns  # with nobody chosen yet

    @classmethod
    def request(cls, contacts: Contacts, options: VaccinationOptions) -> Plan:
        return plan_campaign(contacts, options)

    @classmethod
    def study_of(cls, plan: Plan) -> Campaigns:
        options = VaccinationOptions.load(plan.parameters)
        problem = problem_of(Study.load(plan, options), options, plan.table(VaccinationTables, "vaccinate"))
        nobody = np.zeros((len(options.by), len(options.doses or ()), len(plan.network)), bool)
        return Campaigns(plan.network, options, problem.study.tables, problem, nobody)

    @cached_property
    def choosing(self) -> Choosing:
        return Choosing(self.options, self.study.problem, DenseAlgebra(self.devices))

    def shape(self) -> Schema:
        network, along = self.plan.network, {}
        coordinates = {
            "policy": label_array(self.options.by),
            "doses": np.array(self.options.doses),
            "node": label_array(network.labels),
        }
        if names := shown_attributes(network.attributes, self.plan.attributes()):
            rows = ({name: network.attributes[name][person] for name in names} for person in range(len(network)))
            coordinates["node_attributes"] = label_array([json.dumps(row, ensure_ascii=False) for row in rows])
            along = {"node_attributes": "node"}
        return Schema(coordinates, super().shape().variables, along, (CHOSEN,))

    def stages(self, state: RunState) -> list[Stage]:
        gathering = stages_of(
            {"gathering the choices": [Task(partial(self.gather), self.choosing.needs(), (CHOSEN,), 0.01)]}
        )
        return [*self.choosing.stages(state.pool), *gathering, *super().stages(state)]

    def estimate(self, state: RunState) -> Estimate:
        remedy = "Lower --effort, or leave out kemeny, rwb and rwc, which need n × n matrices."
        return super().estimate(state).plus(self.choosing.estimate(state.pool))._replace(remedy=remedy)

    def gather(self, store: Store, threads: int) -> None:
        store.write(CHOSEN, {"chosen": self.choosing.chosen(store)})

    def _with_choices(self, store: Store) -> Measurement:
        study = replace(self.study, chosen=store.read(CHOSEN)["chosen"])
        return Measurement(study, self.observables, self.layout)

    def totals(self, store: Store, block: int, samples: range, threads: int) -> Totals:
        return engine_of(self._with_choices(store), self.layout).totals(self.items(block), samples, threads)

    def block(self, store: Store, block: int, totals: Totals, samples: int) -> Block:
        return self._with_choices(store).block(totals, samples, self.items(block))
