"""The job behind `hpcepi outbreak`. Each level is a block of sums, which holds the census of every scenario."""

import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from xarray import Dataset

from hpcepi.analyses.options import OutbreakOptions
from hpcepi.compute.threads import checkpoint, combine_in_threads
from hpcepi.compute.totals import Totals
from hpcepi.engines.percolation.engine import Arms, counter_for, with_contacts
from hpcepi.engines.percolation.pilot import run_pilot
from hpcepi.engines.percolation.totals import BATCHES, TRACED, WHOLE_CASE, OutbreakTotals, PooledQueries, empty_totals
from hpcepi.engines.samplers import STEP_SECONDS, whole_sets
from hpcepi.errors import InputError
from hpcepi.estimates.observables.population import (
    BY_GROUP,
    CURVE_INTERVAL,
    EXPOSURE_SCALE,
    LEVELS,
    ONGOING,
    OUTCOMES,
    QUANTILES,
    Finished,
)
from hpcepi.estimates.stopping_rule import (
    after_test,
    awaits_test,
    carried_on,
    first_samples,
    precision_of_cases,
    with_later_samples,
    worst_error,
)
from hpcepi.model.disease import Model
from hpcepi.model.draws import DRAW_VERSION
from hpcepi.model.interventions import in_stamps_unit, intervention_of, lengths_in, read_scenarios
from hpcepi.model.levels import levels_of
from hpcepi.model.resolving import plan_arms
from hpcepi.model.settling import settle
from hpcepi.model.study import check_draw_version
from hpcepi.network.contacts import Contacts
from hpcepi.network.graph import observed_people
from hpcepi.network.people import find_people, group_numbers
from hpcepi.network.stamps import scale_of
from hpcepi.notices import warn
from hpcepi.runtime.job import Estimate, Job, Stage, Task, note_few_events
from hpcepi.runtime.pool import RunState, WorkerPool
from hpcepi.runtime.rounds import Costs, split
from hpcepi.runtime.sums import Sums, SumTasks
from hpcepi.store.objects import Store, part_key
from hpcepi.store.plan import Plan
from hpcepi.store.schema import Schema, chunked, label_array

MOST_GROUPS = 64
WORST = "relative_error"  # in a level's final part, beside each variable's entries that rest on few events


class Censuses(Sums):
    """Totals are named `SCENARIO.FIELD`."""

    def __init__(self, arms: Arms, surveys: list[PooledQueries], samples: int, sample_seconds: float) -> None:
        """The levels' surveys differ only in their curves."""
        self.arms, self.surveys, self.samples, self.blocks = arms, surveys, samples, arms.levels
        survey = self.survey = max(surveys, key=lambda survey: survey.bins)
        size = arms.scenarios * sum(array.nbytes for array in empty_totals(survey))
        self.costs = Costs(sample_seconds, 1e-3 * arms.scenarios + 1e-9 * size, size, survey.together)

    def totals(self, store: Store, block: int, samples: range, threads: int) -> Totals:
        arms = [self.arms.arm(block, scenario) for scenario in range(self.arms.scenarios)]
        step = whole_sets(int(STEP_SECONDS * len(arms) / self.costs.sample_seconds), self.survey.together)

        def count(share: range) -> Totals:
            counter, totals = counter_for(self.surveys[block], arms), Totals()
            for scenario in range(len(arms)):
                census = empty_totals(self.surveys[block])
                for first in range(0, len(share), step):
                    checkpoint()
                    counter.count(scenario, share[first : first + step], census)
                totals |= {f"{scenario}.{name}": array for name, array in census._asdict().items()}
            return totals

        return combine_in_threads(count, self.add, split(samples, threads, self.survey.together), threads)

    def finished(self, level: int, totals: Totals) -> list[Finished]:
        def census(scenario: int) -> OutbreakTotals:
            zeros: Totals = empty_totals(survey)._asdict()
            return OutbreakTotals(
                *(totals.get(f"{scenario}.{name}", own).astype(np.uint64) for name, own in zeros.items())
            )

        arms, survey, tick = self.arms, self.surveys[level], self.arms.options.tick or 1.0
        return [Finished(survey, arms.arm(level, own), census(own), tick) for own in range(arms.scenarios)]

    def estimate(self, state: RunState) -> Estimate:
        tasks, people, size = self.tasks(state), len(self.arms.network), self.costs.part_bytes
        timed = self.arms.network._origin["timed_records"] if self.arms.options.temporal else 0
        links = timed or len(self.arms.network.edges)
        tracing = bool(len(self.survey.groups)) * (72 * people + 16 * links)
        return Estimate(
            worker_memory=2**24 + 3 * size + (600 if timed else 230) * people + (16 if timed else 40) * links + tracing,
            shared_memory=300 * people + 60 * links + sum(table.nbytes for table in self.arms.tables.values()),
            part_bytes=tasks.part_bytes(),
            part_files=tasks.part_files(),
            remedy="Ask for fewer scenarios or levels.",
            packed=0.3,
        )


class OutbreakJob(Job[OutbreakOptions]):
    def __init__(self, plan: Plan, arms: Arms | None = None) -> None:
        super().__init__(plan)
        options = self.options = OutbreakOptions.load(plan.parameters)
        check_draw_version(options)
        self.arms = arms or Arms(plan.network, options, plan.tables, options.seed, options.stratify)
        self.samples: int = plan.layout.get("samples", 0)

    @classmethod
    def request(cls, contacts: Contacts, options: OutbreakOptions) -> Plan:
        scenarios = read_scenarios(options.scenarios)
        network, options = settle(contacts, options, lengths_in(scenarios))
        scenarios = in_stamps_unit(scenarios, scale_of(network._origin).unit)
        model = Model.of(options.model_options(options.beta[0] if options.beta else None))
        if options.groups is not None:
            group_numbers(network, options.groups, "--groups", MOST_GROUPS)
            if options.samples / BATCHES * TRACED * len(network) * WHOLE_CASE > 2**63:
                raise InputError("With --groups, so many --samples of so many people cannot be summed. Ask for fewer.")
        first_cases = len(find_people(network, options.infected, "--infected")) or 1
        major = options.major_among(len(observed_people(network)), first_cases)
        interventions = [intervention_of(network, name, changes) for name, changes in scenarios.items()]
        resolved, tables, notes = plan_arms(network, options, levels_of(network, options, model), interventions)
        samples = options.in_whole_sets(options.samples)
        resolved = replace(resolved, scenarios=scenarios, major=major, samples=samples, draw_version=DRAW_VERSION)
        source = str(options.scenarios) if isinstance(options.scenarios, str | os.PathLike) else "<dict>"
        given = {} if options.scenarios is None else {"scenarios": source}
        return Plan("outbreak", network, resolved.stored(), tables, options=given, findings={"notes": notes})

    @classmethod
    def start(cls, request: Plan, pool: WorkerPool) -> Self:
        job = cls(request)
        pilot = run_pilot(job.arms, job._survey(), job.options.interval, job.options.samples)
        for warning in pilot.warnings:
            warn(warning)
        layout = {
            "samples": first_samples(job.options),
            "bins": pilot.bins,
            "intervals": pilot.intervals,
            "sample_seconds": pilot.sample_seconds,
            "counts_ongoing": job.options.may_be_stopped,
        }
        findings = {"interval": min(pilot.intervals), "notes": [*request.findings["notes"], *pilot.warnings]}
        return cls(replace(request, layout=layout, findings=findings), job.arms)

    @classmethod
    def carry_on(cls, stored: Plan, request: Plan) -> Self:
        return cls(carried_on(stored, request))

    def next_job(self, store: Store) -> "OutbreakJob | None":
        if not awaits_test(self.plan):
            return None
        worst = max(float(store.read(self._final_key(level))[WORST]) for level in range(self.arms.levels))
        return OutbreakJob(after_test(self.plan, worst, "cases"), self.arms)

    @cached_property
    def _groups(self) -> tuple[list[str], np.ndarray]:
        column = self.options.groups
        return ([], np.zeros(0, np.int64)) if column is None else group_numbers(self.plan.network, column, "--groups")

    def _survey(self) -> PooledQueries:
        return self.arms.survey()._replace(major=int(self.options.major or 1), groups=self._groups[1])

    @cached_property
    def _curves(self) -> list[tuple[float, int]]:
        """Each level's interval, and its number of them."""
        layout = self.plan.layout
        curves = np.broadcast_arrays(layout.get("intervals", self.plan.findings["interval"]), layout["bins"])
        return list(zip(*(np.resize(own, self.arms.levels).tolist() for own in curves), strict=True))

    @cached_property
    def _times(self) -> list[np.ndarray]:
        """The starts of each level's intervals."""
        return [np.arange(bins) * interval for interval, bins in self._curves]

    @cached_property
    def censuses(self) -> Censuses:
        survey, tick = self._survey(), self.options.tick or 1
        if self.plan.layout.get("counts_ongoing"):
            survey = with_contacts(survey, self.plan.network)
        surveys = [survey._replace(bins_per_tick=tick / interval, bins=bins) for interval, bins in self._curves]
        return Censuses(self.arms, surveys, self.samples, self.plan.layout["sample_seconds"])

    @cached_property
    def _levels(self) -> dict[str, np.ndarray]:
        names = {"beta": "beta", "r0": "r0"}
        if self.options.r0 and np.isnan(self.plan.tables["levels.beta"]).all():
            names["exposure_scale"] = "factor"
        found = {name: self.plan.tables[f"levels.{table}"] for name, table in names.items()}
        intervals = np.array([interval for interval, _ in self._curves])
        return found | ({"curve_interval": intervals} if np.ptp(intervals) else {})

    @cached_property
    def schema(self) -> Schema:
        options, network = self.options, self.plan.network
        coordinates = {
            "scenario": label_array(list(options.scenarios)),
            "level": np.array(options.r0 or options.beta or [1.0]),
            "size": np.arange(len(network) + 1),
            "node": label_array(network.labels),
            "quantile": np.array(QUANTILES),
            "time": np.unique(np.concatenate(self._times)),
        }
        if options.groups is not None:
            coordinates |= dict.fromkeys(("group", "source_group", "target_group"), label_array(self._groups[0]))
        variables = {name: (LEVELS | EXPOSURE_SCALE | CURVE_INTERVAL)[name] for name in self._levels} | OUTCOMES
        variables |= ONGOING if self.plan.layout.get("counts_ongoing") else {}
        return Schema(coordinates, chunked(variables | (BY_GROUP if self._groups[0] else {}), level=1))

    def stages(self, state: RunState) -> list[Stage]:
        sampling, levels = self.censuses.tasks(state, self._preview), range(self.arms.levels)
        closing = Task(partial(self.close), tuple(map(self._final_key, levels)), (self._closed_key,), 0.01)
        return [
            *sampling.stages(),
            Stage("writing means and errors", lambda: [self._finalise_task(sampling, level) for level in levels]),
            Stage("summing up", lambda: [closing]),
        ]

    def kept_parts(self) -> Iterator[str]:
        yield self._closed_key
        for level in range(self.arms.levels):
            yield from (self.censuses.totals_key(level), self._final_key(level))

    def estimate(self, state: RunState) -> Estimate:
        seconds = self.arms.levels * self.censuses.costs.sample_seconds
        return with_later_samples(self.censuses.estimate(state), self.plan, seconds)

    @staticmethod
    def so_far(result: Dataset) -> Dataset | None:
        ready = np.flatnonzero(result["samples_done"])
        return result.isel(level=ready) if len(ready) else None

    def precision(self, result: Dataset) -> dict[str, Any]:
        return precision_of_cases(result, self.options.samples)

    def _final_key(self, level: int) -> str:
        return part_key("final", level, self.samples)

    @property
    def _closed_key(self) -> str:
        return part_key("closed", self.samples)

    def _corner(self, name: str, level: int) -> tuple[int, ...]:
        return (level,) if self.schema.variables[name].dimensions == ("level",) else (0, level)

    def _finalise_task(self, sampling: SumTasks, level: int) -> Task:
        makes = [self._final_key(level)]
        for name in self.schema.variables:
            corner = self._corner(name, level)
            makes += self.schema.keys([name], corner, (self.arms.scenarios, 1)[-len(corner) :])
        needs = (self.censuses.totals_key(level), *sampling.last_preview(level))
        return Task(
            partial(self.finalise, level=level), needs, tuple(makes), 0.05 + 5 * self.censuses.costs.pass_seconds
        )

    def finalise(self, store: Store, threads: int, level: int) -> None:
        notes = self._write_means(store, level, store.read(self.censuses.totals_key(level), threads))
        store.write(self._final_key(level), notes)

    def close(self, store: Store, threads: int) -> None:
        rare = Counter[str]()
        for level in range(self.arms.levels):
            rare.update({name: int(n) for name, n in store.read(self._final_key(level)).items() if name != WORST})
        note_few_events(store, rare)
        store.write(self._closed_key, {})

    def _preview(self, store: Store, threads: int, level: int, totals: Totals, samples: int) -> None:
        if not store.has(self._final_key(level)):  # a repair must not undo final results
            self._write_means(store, level, totals)

    def _write_means(self, store: Store, level: int, totals: Totals) -> dict[str, np.ndarray]:
        """Return what the level's final part holds."""
        arms = self.censuses.finished(level, totals)
        means = [arm.means() | arm.changes(arms[0], self.arms.is_baseline(level, i)) for i, arm in enumerate(arms)]
        times = self.schema.coordinates["time"]
        incidence = np.full((len(arms), len(QUANTILES), len(times)), np.nan)
        incidence[..., np.searchsorted(times, self._times[level])] = [arm.incidence() for arm in arms]
        results, notes = {"incidence": incidence}, {}
        for name in means[0]:
            results[name], results[f"{name}_se"], rare = map(np.stack, zip(*(own[name] for own in means), strict=True))
            notes[name] = np.array(rare.sum())
        for name, values in results.items():
            store.write_result(self.schema, name, (0, level), values[:, None])
        for name, values in self._levels.items():
            store.write_result(self.schema, name, (level,), values[level : level + 1])
        store.write_result(self.schema, "samples_done", (level,), np.array([arms[0].samples]))
        return notes | {WORST: np.array(worst_error(results["cases"], results["cases_se"]))}
