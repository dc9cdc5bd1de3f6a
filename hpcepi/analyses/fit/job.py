"""The job of `fit`: rounds of simulations, each summed up by one task; then the forecast.

A plan's layout has the rounds that are to be run for now. A cluster is given all that could be needed, since a new plan
would hold up its workers. Once the fit has settled, the tasks of later rounds do nothing.

The whole answer is kept as a part, and a last task writes as much of it as the verdict allows. So a fit that was
refused can be accepted without simulating again.
"""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from hpcepi.analyses.fit import verdicts
from hpcepi.analyses.fit.observations.registry import recognise
from hpcepi.analyses.fit.observations.table import ObservedTable
from hpcepi.analyses.fit.options import COUNTS, FEWEST_ROUNDS, FIRST_ROUND, LINE_LIST, USUAL_DRAWS, FitOptions
from hpcepi.analyses.fit.results import (
    curve_bytes,
    curve_results,
    matched_results,
    observed_results,
    schema_of,
    without_posterior,
)
from hpcepi.analyses.fit.sequential import KEPT, Approximation, Simulations, most_rounds, round_of
from hpcepi.analyses.fit.simulating import Simulator
from hpcepi.analyses.planning import check_draws
from hpcepi.checks import flag_of
from hpcepi.choices import OpenChoicesError, refusal_of
from hpcepi.errors import InputError
from hpcepi.estimates.stopping_rule import revised
from hpcepi.model.scenarios.changes import BASELINE
from hpcepi.model.settling import settle
from hpcepi.model.varying.names import variable_name
from hpcepi.model.varying.priors import PLACEHOLDER_DURATION
from hpcepi.network.contacts import Contacts
from hpcepi.options.durations import DURATION
from hpcepi.runtime.job import Estimate, Job, Stage, Task, refuse_differences
from hpcepi.runtime.planning import planning_step
from hpcepi.runtime.pool import RunState, WorkerPool
from hpcepi.runtime.rounds import CLUSTER_TASK_SECONDS, TASK_SECONDS, split
from hpcepi.store.objects import Store, part_key
from hpcepi.store.plan import Plan, differences
from hpcepi.store.schema import Schema

LEAST_TASK_SECONDS = 0.2
CURVE_COPIES = 3  # in memory at once: all the curves, and a part that is being read, both packed and unpacked
KEPT_COPIES = 8  # of the nearest outbreaks, in a thread that gathers them, joins them and sorts them


def _round_key(number: int) -> str:
    return part_key("round", number)


class FitJob(Job[FitOptions]):
    def __init__(self, plan: Plan, simulator: Simulator | None = None) -> None:
        super().__init__(plan)
        self.options, self.simulator = FitOptions.load(plan.parameters), simulator or Simulator(plan)
        check_draws(self.options)
        self.draws = self.options.draw_count
        self.rounds, self.concludes = plan.layout["rounds"], plan.layout["concludes"]
        self.sample_seconds = plan.layout["sample_seconds"]
        self.observed = self.simulator.tables.summaries

    @classmethod
    def request(cls, contacts: Contacts, options: FitOptions) -> Plan:
        table, until = ObservedTable(options, contacts.reading.encoding), options.until
        observation = recognise(table)
        options = replace(
            options,
            observed=table.path or "<DataFrame>",
            observation=COUNTS if options.as_counts and observation.name == LINE_LIST else observation.name,
            observed_sha256=table.sha256,
            latent_period=options.latent_period or 0,
            draws=options.draws or min(USUAL_DRAWS, options.samples // (FIRST_ROUND * FEWEST_ROUNDS)),
        )
        if options.counts_onsets:  # `until` is then a time in the data, and planning works out how long to simulate
            options = replace(options, until=PLACEHOLDER_DURATION)
        elif until:
            options = replace(options, until=DURATION.check("--until", until))
        options.check()
        try:
            network, options = settle(contacts, options)
        except OpenChoicesError as refusal:
            raise refusal_of([*refusal.choices, *observation.early_choices(table, contacts, options, until)]) from None
        if others := [name for name in options.scenarios if name != BASELINE]:
            raise InputError(
                f"--scenarios has {others[0]!r}, but fit takes only a [{BASELINE}] of the changes that were in force. "
                "Compare policies afterwards, with `hpcepi outbreak --from-fit`."
            )
        if len(set(map(variable_name, options.vary))) < len(options.vary):
            raise InputError("Two names of --vary differ only in their punctuation. Rename a layer.")
        unused = [name for name in ("forecast", "interval", "report_delay") if getattr(options, name)]
        if unused and not options.counts_onsets:
            raise InputError(f"{flag_of(unused[0])} would be ignored, since these data have no times. Drop it.")
        plan = observation.plan(table, network, options, until)
        return replace(plan, findings=plan.findings | {"observed_table": table.summary(plan.findings["data"])})

    @classmethod
    def start(cls, request: Plan, pool: WorkerPool) -> Self:
        simulator, at_once = Simulator(request), pool.processes > 1 and not pool.apart
        options = FitOptions.load(request.parameters)
        rounds = most_rounds(options.samples, options.draw_count) if at_once else FEWEST_ROUNDS
        with planning_step("timing a few outbreaks from the prior"):
            layout = {"rounds": rounds, "concludes": at_once, "sample_seconds": simulator.pilot()}
        return cls(replace(request, layout=layout), simulator)

    @classmethod
    def carry_on(cls, stored: Plan, request: Plan) -> Plan:
        """Return the plan to go on with. Only the number of samples may grow, and the verdict be accepted or not."""
        had, wanted = FitOptions.load(stored.parameters), FitOptions.load(request.parameters)
        is_longer = wanted.samples > had.samples
        changing = ["accept_poor_fit", "samples"] if is_longer else ["accept_poor_fit"]
        if is_longer and "draws" not in stored.options | request.options:  # they follow from the samples
            changing.append("draws")
        refuse_differences(differences(stored, request, ignoring=tuple(changing)))
        if wanted.draws != had.draws:
            return request  # its rounds were too small, and took fewer simulations than the first two now will
        if all(request.parameters.get(name) == stored.parameters.get(name) for name in changing):
            return stored
        changed = replace(stored, parameters=request.parameters, options=request.options)
        return revised(changed, {"concludes": False} if is_longer else {})

    def next_job(self, store: Store) -> Self | None:
        if "fit" in self.plan.findings:
            return None
        fit = self._after(store, self.rounds)
        if not fit.is_done and self.rounds < most_rounds(self.options.samples, self.draws):
            return type(self)(revised(self.plan, {"rounds": self.rounds + 1}), self.simulator)
        findings = self._findings(fit) if self.concludes else {}
        return type(self)(revised(self.plan, {"concludes": True}, findings), self.simulator)

    def _verdict(self, fit: Approximation) -> verdicts.Verdict:
        return verdicts.judge(fit, self.plan, self.simulator.variation)

    def _findings(self, fit: Approximation) -> dict[str, Any]:
        figures = {
            "simulations": verdicts.simulations_of(fit, self.plan),
            "rounds": fit.rounds,
            "effective_draws": round(fit.effective),
            "excess": round(min(fit.excess, 1), 3),
        }
        return {"fit": figures} | self._verdict(fit).findings()

    @cached_property
    def schema(self) -> Schema:
        answer = (self._answer_key,) if self.concludes else ()
        return replace(schema_of(self.plan), parts=(_round_key(self.rounds - 1), *answer, self._published_key))

    @property
    def _answer_key(self) -> str:
        return part_key("answer", self.rounds)

    @property
    def _published_key(self) -> str:
        return part_key("published", self.rounds, int(self.concludes), int(self.options.accept_poor_fit))

    def stages(self, state: RunState) -> list[Stage]:
        rounds = (Stage(f"round {i + 1}", partial(self._round_tasks, i, state)) for i in range(self.rounds))
        return [*rounds, Stage("summing up", partial(self._last_tasks, state))]

    def estimate(self, state: RunState) -> Estimate:
        most = round_of(most_rounds(self.options.samples, self.draws) - 1, self.draws).stop
        later = 0 if self.concludes else most - round_of(self.rounds - 1, self.draws).stop
        kept_bytes = 8 * KEPT * self.draws * (len(self.observed) + len(self.options.vary) + 2)
        simulating, curves = self.simulator.estimate(), curve_bytes(self.plan)
        return simulating._replace(
            worker_memory=simulating.worker_memory + KEPT_COPIES * kept_bytes,
            shared_memory=simulating.shared_memory + CURVE_COPIES * curves,
            remedy="Use fewer --draws, or a shorter --forecast."
            if curves > simulating.shared_memory
            else simulating.remedy,
            later_seconds=later * self.sample_seconds,
            part_bytes=kept_bytes * state.pool.processes + curves,
            part_files=2 * state.pool.processes,
            work="times are for all of --samples, and a fit stops once it has settled",
        )

    def _pieces(self, name: str, places: range, state: RunState) -> Iterator[tuple[str, range]]:
        """Yield the key and the places of each piece: the stored ones, and the gaps cut for the workers at hand."""
        pattern, pool = re.compile(re.escape(part_key(name)) + r"\.(\d+)\.(\d+)"), state.pool
        stored = sorted((int(match[1]), int(match[2])) for key in state.parts if (match := pattern.fullmatch(key)))
        seconds, at = len(places) * self.sample_seconds, places.start
        longest = CLUSTER_TASK_SECONDS if pool.processes > 1 else TASK_SECONDS
        count = min(
            pool.processes * math.ceil(seconds / pool.workers / longest), math.ceil(seconds / LEAST_TASK_SECONDS)
        )
        for start, stop in [*stored, (places.stop, places.stop)]:
            if start >= at:
                gap = split(range(at, start), math.ceil(count * (start - at) / len(places)))
                for piece in filter(None, (*gap, range(start, stop))):
                    yield part_key(name, piece.start, piece.stop), piece
                at = stop

    def _tasks(
        self, work: Callable[..., None], name: str, places: range, needs: tuple[str, ...], state: RunState
    ) -> list[Task]:
        tasks = []
        for key, piece in self._pieces(name, places, state):
            cost = len(piece) * self.sample_seconds
            tasks.append(
                Task(partial(work, places=piece, key=key), needs, (key,), cost + 0.01, cost, state.pool.threads)
            )
        return tasks

    def _round_tasks(self, number: int, state: RunState) -> list[Task]:
        before = (_round_key(number - 1),) if number else ()
        name, places = f"simulated.{number}", range(len(round_of(number, self.draws)))
        tasks = self._tasks(partial(self.simulate, number=number), name, places, before, state)
        parts = tuple(task.makes[0] for task in tasks)
        summing_up = partial(self.sum_up, number=number, parts=parts)
        return [*tasks, Task(summing_up, before + parts, (_round_key(number),), 0.05)]

    def _last_tasks(self, state: RunState) -> list[Task]:
        results = (*self.schema.keys(self.schema.variables), self._published_key)
        if not self.concludes:
            return [Task(partial(self.publish), (), results, 0.02)]
        last, tasks = _round_key(self.rounds - 1), []
        if "forecast" in self.schema.variables:
            name = f"continued.{self.rounds}"
            tasks = self._tasks(self.continue_outbreaks, name, range(self.draws), (last,), state)
        parts = tuple(task.makes[0] for task in tasks)
        return [
            *tasks,
            Task(partial(self.conclude, parts=parts), (last, *parts), (self._answer_key,), 0.02),
            Task(partial(self.publish), (last, self._answer_key), results, 0.02),
        ]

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
        nearest = self.simulator.nearest(
            samples, scores, before.metric, KEPT * self.draws, self.sample_seconds, threads
        )
        store.write(key, nearest._asdict())

    def sum_up(self, store: Store, threads: int, number: int, parts: tuple[str, ...]) -> None:
        fit = self._after(store, number)
        if not fit.is_done:
            simulated = [Simulations(**store.read(key)) for key in parts]
            fit = fit.after(simulated, self.draws, self.simulator.tables.scales, self.observed[0])
        store.write(_round_key(number), fit.stored())

    def continue_outbreaks(self, store: Store, threads: int, places: range, key: str) -> None:
        if not verdicts.has_matches(fit := self._after(store, self.rounds)):
            return store.write(key, {})
        chosen = fit.resampled(self.draws).taking(np.array(places))
        store.write(key, {"curves": self.simulator.curves(chosen, self.sample_seconds, threads)})

    def conclude(self, store: Store, threads: int, parts: tuple[str, ...]) -> None:
        fit, results = self._after(store, self.rounds), observed_results(self.plan)
        if verdicts.has_matches(fit):
            chosen = fit.resampled(self.draws)
            results |= matched_results(self.plan, self.simulator.values(chosen.scores), chosen)
            if parts:
                results |= curve_results(self.plan, (store.read(key)["curves"] for key in parts))
        store.write(self._answer_key, results)

    def publish(self, store: Store, threads: int) -> None:
        """Write the results, which are NaN until there is a posterior, and where a refusal withholds them."""
        results = store.read(self._answer_key) if self.concludes else {}
        if self.concludes and self._verdict(self._after(store, self.rounds)).refusal:
            results = without_posterior(self.plan, results)
        for name in self.schema.variables:
            store.write_result(self.schema, name, (), results.get(name, np.full(self.schema.shape(name), np.nan)))
        store.write(self._published_key, {})
