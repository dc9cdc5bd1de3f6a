"""The job of `fit`: rounds of simulations, each summed up by one task; then the forecast.

A plan's layout has the rounds that are to be run for now. A cluster is given all that could be needed, since a new plan
would hold up its workers. Once the fit has settled, the tasks of later rounds do nothing.
"""

import math
import re
import uuid
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from hpcepi.analyses.fit import verdicts
from hpcepi.analyses.fit.options import FEWEST_ROUNDS, FitOptions
from hpcepi.analyses.fit.planning import plan_fit
from hpcepi.analyses.fit.results import results_of, schema_of
from hpcepi.analyses.fit.sequential import KEPT, Approximation, Simulations, most_rounds, round_of
from hpcepi.analyses.fit.simulating import Simulator
from hpcepi.analyses.planning import check_draws
from hpcepi.errors import InputError
from hpcepi.network.contacts import Contacts
from hpcepi.runtime.job import Estimate, Job, Stage, Task, refuse_differences
from hpcepi.runtime.pool import RunState, WorkerPool
from hpcepi.runtime.rounds import CLUSTER_TASK_SECONDS, TASK_SECONDS, split
from hpcepi.store.objects import Store, part_key
from hpcepi.store.plan import Plan, differences
from hpcepi.store.schema import Schema

LEAST_TASK_SECONDS = 0.2
VERDICT = ("fit", "warnings")  # among a plan's findings


def _round_key(number: int) -> str:
    return part_key("round", number)


class FitJob(Job[FitOptions]):
    def __init__(self, plan: Plan, simulator: Simulator | None = None) -> None:
        super().__init__(plan)
        self.options, self.simulator = FitOptions.load(plan.parameters), simulator or Simulator(plan)
        check_draws(self.options)
        self.draws: int = plan.parameters["draws"]
        self.rounds, self.concludes = plan.layout["rounds"], plan.layout["concludes"]
        self.observed, self.names = plan.tables["fit.summaries"], plan.findings["summaries"]

    @classmethod
    def request(cls, contacts: Contacts, options: FitOptions) -> Plan:
        return plan_fit(contacts, options)

    @classmethod
    def start(cls, request: Plan, pool: WorkerPool) -> Self:
        simulator, at_once = Simulator(request), pool.processes > 1 and not pool.apart
        rounds = most_rounds(request.parameters["samples"], request.parameters["draws"]) if at_once else FEWEST_ROUNDS
        layout = {"rounds": rounds, "concludes": at_once, "sample_seconds": simulator.pilot()}
        return cls(replace(request, layout=layout), simulator)

    @classmethod
    def carry_on(cls, stored: Plan, request: Plan) -> Plan:
        longer = request.parameters["samples"] > stored.parameters["samples"]
        chosen = ("draws",) * ("draws" not in request.options)  # from the first --samples
        refuse_differences(differences(stored, request, ignoring=("samples", *chosen) if longer else chosen))
        if not longer:
            return stored
        parameters = stored.parameters | {"samples": request.parameters["samples"]}
        options = request.options | {"draws": parameters["draws"]}
        return _changed(replace(stored, parameters=parameters, options=options), {"concludes": False})

    def next_job(self, store: Store) -> Self | None:
        if "fit" in self.plan.findings:
            return None
        found = self._after(store, self.rounds)
        if not found.is_done and self.rounds < most_rounds(self.options.samples, self.draws):
            return type(self)(_changed(self.plan, {"rounds": self.rounds + 1}), self.simulator)
        if refusal := self._refusal(found):
            raise InputError(refusal)
        verdict = self._verdict(found) if self.concludes else {}
        return type(self)(_changed(self.plan, {"concludes": True}, verdict), self.simulator)

    def _refusal(self, found: Approximation) -> str | None:
        return verdicts.refusal(found, self.observed, self.names, round_of(found.rounds - 1, self.draws).stop)

    def _verdict(self, found: Approximation) -> dict[str, Any]:
        figures = {
            "simulations": round_of(found.rounds - 1, self.draws).stop,
            "rounds": found.rounds,
            "effective_draws": round(found.effective),
            "excess": round(min(found.excess, 1), 3),
        }
        doubts = verdicts.doubts(found, self.observed, self.names, self.simulator.variation, self.draws)
        return {"fit": figures} | ({"warnings": doubts} if doubts else {})

    @cached_property
    def schema(self) -> Schema:
        return replace(schema_of(self.plan), parts=(_round_key(self.rounds - 1), self._concluded_key))

    @property
    def _concluded_key(self) -> str:
        return part_key("concluded", self.rounds, int(self.concludes))

    def stages(self, state: RunState) -> list[Stage]:
        rounds = (Stage(f"round {own + 1}", partial(self._round_tasks, own, state)) for own in range(self.rounds))
        return [*rounds, Stage("summing up", partial(self._last_tasks, state))]

    def estimate(self, state: RunState) -> Estimate:
        most = round_of(most_rounds(self.options.samples, self.draws) - 1, self.draws).stop
        later = 0 if self.concludes else most - round_of(self.rounds - 1, self.draws).stop
        return self.simulator.estimate()._replace(
            later_seconds=later * self.plan.layout["sample_seconds"],
            part_bytes=8 * KEPT * self.draws * (len(self.observed) + len(self.options.vary) + 2) * state.pool.processes,
            part_files=2 * state.pool.processes,
            work="times are for all of --samples, and a fit stops once it has settled",
        )

    def _pieces(self, name: str, places: range, state: RunState) -> Iterator[tuple[str, range]]:
        """Those that are stored, and the gaps between them, cut for the workers at hand."""
        pattern, pool = re.compile(re.escape(part_key(name)) + r"\.(\d+)\.(\d+)"), state.pool
        stored = sorted((int(own[1]), int(own[2])) for key in state.parts if (own := pattern.fullmatch(key)))
        seconds, at = len(places) * self.plan.layout["sample_seconds"], places.start
        longest = CLUSTER_TASK_SECONDS if pool.processes > 1 else TASK_SECONDS
        count = min(
            pool.processes * math.ceil(seconds / pool.workers / longest), math.ceil(seconds / LEAST_TASK_SECONDS)
        )
        for start, stop in [*stored, (places.stop, places.stop)]:
            if start >= at:
                gap = split(range(at, start), math.ceil(count * (start - at) / len(places)))
                yield from ((part_key(name, own.start, own.stop), own) for own in (*gap, range(start, stop)) if own)
                at = stop

    def _tasks(
        self, work: Callable[..., None], name: str, places: range, needs: tuple[str, ...], state: RunState
    ) -> list[Task]:
        tasks = []
        for key, own in self._pieces(name, places, state):
            cost = len(own) * self.plan.layout["sample_seconds"]
            tasks.append(Task(partial(work, places=own, key=key), needs, (key,), cost + 0.01, cost, state.pool.threads))
        return tasks

    def _round_tasks(self, number: int, state: RunState) -> list[Task]:
        before, places = (_round_key(number - 1),) * bool(number), range(len(round_of(number, self.draws)))
        tasks = self._tasks(partial(self.simulate, number=number), f"simulated.{number}", places, before, state)
        parts = tuple(task.makes[0] for task in tasks)
        return [
            *tasks,
            Task(partial(self.sum_up, number=number, parts=parts), before + parts, (_round_key(number),), 0.05),
        ]

    def _last_tasks(self, state: RunState) -> list[Task]:
        last, tasks = (_round_key(self.rounds - 1),), []
        if self.concludes and "forecast" in self.schema.variables:
            tasks = self._tasks(self.continue_outbreaks, f"continued.{self.rounds}", range(self.draws), last, state)
        parts, makes = tuple(task.makes[0] for task in tasks), self.schema.keys(self.schema.variables)
        return [*tasks, Task(partial(self.conclude, parts=parts), last + parts, (*makes, self._concluded_key), 0.02)]

    # Tasks, as workers run them.

    def _after(self, store: Store, rounds: int) -> Approximation:
        if not rounds:
            return self.simulator.first
        return Approximation.load(store.read(_round_key(rounds - 1)))

    def simulate(self, store: Store, threads: int, number: int, places: range, key: str) -> None:
        if (before := self._after(store, number)).is_done:
            return store.write(key, {})
        samples = np.array(places) + round_of(number, self.draws).start
        scores = before.proposed(places, self.options.seed)
        found = self.simulator.nearest(samples, scores, before.metric, KEPT * self.draws, self._chunk, threads)
        store.write(key, found._asdict())

    @property
    def _chunk(self) -> int:
        return self.simulator.chunk(self.plan.layout["sample_seconds"])

    def sum_up(self, store: Store, threads: int, number: int, parts: tuple[str, ...]) -> None:
        found = self._after(store, number)
        if not found.is_done:
            found = found.after(
                [Simulations(**store.read(key)) for key in parts], self.draws, self.plan.tables["fit.scales"]
            )
        store.write(_round_key(number), found.stored())

    def continue_outbreaks(self, store: Store, threads: int, places: range, key: str) -> None:
        if self._refusal(found := self._after(store, self.rounds)):
            return store.write(key, {})
        chosen = found.resampled(self.draws).taking(np.array(places))
        store.write(key, {"curves": self.simulator.curves(chosen, self._chunk, threads)})

    def conclude(self, store: Store, threads: int, parts: tuple[str, ...]) -> None:
        """Until there is a posterior, every result is NaN."""
        found, results = self._after(store, self.rounds), {}
        if self.concludes and not self._refusal(found):
            chosen, curves = found.resampled(self.draws), [store.read(key)["curves"] for key in parts]
            results = results_of(self.plan, self.simulator.values(chosen.scores), chosen, curves)
        for name in self.schema.variables:
            store.write_result(self.schema, name, (), results.get(name, np.full(self.schema.shape(name), np.nan)))
        store.write(self._concluded_key, {})


def _changed(plan: Plan, layout: dict[str, Any], verdict: dict[str, Any] | None = None) -> Plan:
    findings = {name: found for name, found in plan.findings.items() if name not in VERDICT} | (verdict or {})
    return replace(plan, layout=plan.layout | layout, findings=findings, identity=uuid.uuid4().hex)
