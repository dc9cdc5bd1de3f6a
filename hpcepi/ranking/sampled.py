"""A ranking that includes the sampled measures, `mict` and `reach`."""

from collections import Counter
from dataclasses import replace
from typing import Any, Self

import numpy as np

from hpcepi.errors import InputError
from hpcepi.infection import estimates
from hpcepi.infection.model import DEFAULT_BETA, Model
from hpcepi.infection.questions import Questions
from hpcepi.infection.sampling import SamplingJob
from hpcepi.infection.study import Sampling, keep_stored_settings, request_sampling
from hpcepi.network.graph import Network
from hpcepi.ranking import ordering
from hpcepi.ranking.measures import MEASURES
from hpcepi.ranking.ranks import RankJob
from hpcepi.runtime.job import Estimate, Stage, Task, note_few_events
from hpcepi.store.objects import Store
from hpcepi.store.plan import Plan
from hpcepi.store.schema import VARIABLES, Variable


def request_rank(network: Network, parameters: dict[str, Any], model: Model, sampling: Sampling) -> Plan:
    if all(MEASURES[name].score for name in parameters["by"]):
        return Plan(RankJob.kind, network, parameters | {"beta": model.beta})
    if model.period and "mict" in parameters["by"]:
        raise InputError(
            "With recovery, mict is an outbreak's duration, and those that die out end soonest. Rank by reach."
        )
    sampled = request_sampling(network, model, Questions(matrix=False), sampling)
    return Plan(RankJob.kind, network, parameters | sampled.parameters, sampled.tables, findings=sampled.findings)


class SampledRankJob(RankJob):
    """Runs the rounds of a sampling job first, if a measure needs them, and reads their totals."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.sampling = SamplingJob(plan) if plan.layout else None

    @classmethod
    def start(cls, request: Plan) -> Self:
        job = super().start(request)
        if "samples" in request.parameters:
            job.sampling = SamplingJob.start(job.plan)
            job.plan = job.sampling.plan
        return job

    @classmethod
    def carry_on(cls, stored: Plan, request: Plan) -> Self:
        betas = {plan.parameters.get("beta") or DEFAULT_BETA for plan in (stored, request)}
        if len(betas) == 1:  # one of them may spell the default out
            request = replace(request, parameters=request.parameters | {"beta": stored.parameters.get("beta")})
        return super().carry_on(stored, keep_stored_settings(stored, request))

    def variables(self) -> dict[str, Variable]:
        declared = super().variables()
        if self.sampling and (ranked := self.sampling.study.ranked_by) in self.names:
            for name in (f"{ranked}_se", f"{ranked}_rank_low", f"{ranked}_rank_high"):
                declared[name] = VARIABLES[name]._replace(dimensions=("node",))
        return declared

    def stages(self) -> list[Stage]:
        return [*(self.sampling.round_stages(previews=False) if self.sampling else []), *super().stages()]

    def estimate(self) -> Estimate:
        own = super().estimate()
        if not self.sampling:
            return own
        more = self.sampling.estimate()
        sums = {
            name: getattr(own, name) + getattr(more, name)
            for name in ("core_seconds", "shared_memory", "part_bytes", "part_files")
        }
        return own._replace(worker_memory=max(own.worker_memory, more.worker_memory), **sums)

    def gpu_use(self) -> tuple[bool, str]:
        uses = [super().gpu_use(), *([self.sampling.gpu_use()] if self.sampling else [])]
        return any(able for able, _ in uses), ", ".join(rest for _, rest in uses if rest)

    def perform(self, number: int, task: Task, store: Store, threads: int) -> None:
        if self.sampling and task.action in ("sample", "fold"):
            self.sampling.devices = self.devices
            self.sampling.perform(number, task, store, threads)
        else:
            super().perform(number, task, store, threads)

    def more_needs(self) -> list[str]:
        return self.sampling.totals_keys() if self.sampling else []

    def more_results(self, store: Store) -> tuple[dict[str, np.ndarray], dict[str, list[np.ndarray]]]:
        if not self.sampling:
            return {}, {}
        blocks = self.sampling.read_blocks(store, self.more_needs())
        found, rare = zip(*map(estimates.source_results, blocks), strict=True)
        results = {name: np.concatenate([block[name] for block in found]) for name in found[0]}
        keys = {"mict": [results["reach"], -results["mict"]], "reach": [results["reach"]]}
        counts = sum(rare, Counter[str]())
        note_few_events(store, {name: counts[name] for name in self.names})
        results |= estimates.overall_results(self.sampling.study, blocks)[0]
        if (name := self.sampling.study.ranked_by) in self.names:  # ties take their places in the order of the labels
            places = ordering.ranks(keys[name])[1]
            shared = np.unique(places, return_inverse=True, return_counts=True)
            reach = (shared[2][shared[1]] - 1) / 2
            results[f"{name}_rank_low"] = np.minimum(results[f"{name}_rank_low"], places - reach)
            results[f"{name}_rank_high"] = np.maximum(results[f"{name}_rank_high"], places + reach)
        return results, keys
