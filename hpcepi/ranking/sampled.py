"""A ranking that includes the sampled measures, `mict` and `reach`."""

from typing import Any, Self

import numpy as np

from hpcepi.errors import InputError
from hpcepi.infection import estimates
from hpcepi.infection.model import Model
from hpcepi.infection.questions import Questions
from hpcepi.infection.sampling import SamplingJob
from hpcepi.infection.study import Sampling, request_sampling
from hpcepi.network.graph import Network
from hpcepi.ranking.measures import MEASURES
from hpcepi.ranking.ranks import RankJob
from hpcepi.runtime.job import Estimate, Stage, Task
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
    return Plan(RankJob.kind, network, parameters | sampled.parameters, sampled.tables)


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
        study, samples = self.sampling.study, self.sampling.samples
        blocks = [store.read(key) for key in self.more_needs()]
        found = [estimates.source_results(study, totals, samples) for totals in blocks]
        results = {name: np.concatenate([block[name] for block in found]) for name in found[0]}
        keys = {"mict": [results["reach"], -results["mict"]], "reach": [results["reach"]]}
        return results | estimates.overall_results(study, blocks, samples), keys
