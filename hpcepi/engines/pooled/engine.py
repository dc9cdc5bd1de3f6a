"""What the pooled engines share: the queries that a study makes, a block for each level, and the pilot of a run.

The pilot runs a few samples, which settle the interval and length of the curves, and time a sample. Their number
depends on the network and on what they find, but on neither the clock nor `--samples`. So a run has the same curves
wherever it is planned, and whether or not it was extended.
"""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple, Protocol

import numpy as np

from hpcepi.compute.threads import checkpoint, combine_in_threads
from hpcepi.compute.totals import Totals, joined
from hpcepi.engines.base import Engine
from hpcepi.engines.by_source.outcomes import NOBODY
from hpcepi.engines.by_source.samplers import STEP_SECONDS, whole_sets
from hpcepi.engines.layout import RunLayout
from hpcepi.engines.pooled.totals import (
    BATCHES,
    COUNTED,
    TRACED_IN_FULL,
    OutbreakTotals,
    PooledQueries,
    empty_totals,
    seeding_keys,
)
from hpcepi.model.draws.scenario import CompiledScenario
from hpcepi.model.draws.timed import TimedLinks
from hpcepi.model.rules.registry import REACTIVE_RULES
from hpcepi.model.study import HORIZON_GENERATIONS, Study
from hpcepi.network.people import find_people
from hpcepi.options.durations import UNITS
from hpcepi.runtime.job import Estimate
from hpcepi.runtime.rounds import Costs, split

COUNTED_IN_TIME = 64  # outbreaks in a sample on a static network under --until, where a size costs as much as a curve
USUAL_GENERATIONS = 20  # that an outbreak in a loop is expected to last
PILOT_LINKS = 4 * 10**6  # in all the pilot's samples of a scenario
TIMED_ONE_IN = 10  # a pilot that only measures speed runs at most one sample for so many of the run's
USUAL_BINS = 1000  # at most, if the user gives no interval
FEWEST_BINS, MOST_BINS = 10, 2000
MARGIN = 1.5  # of a curve's length over the longest outbreak seen


class Counter(Protocol):
    """One thread's kernel and scratch space, for counting outbreaks in some scenarios."""

    longest: np.ndarray  # its one entry is the last time of any traced outbreak so far

    def count(self, scenario: int, samples: range, totals: OutbreakTotals) -> None:
        """Add the outbreaks of these samples, in the scenario with this number, to the totals."""


class TrialSummary(NamedTuple):
    """What a few trial samples show besides their totals. The last outbreak may be cut short, and is then left out."""

    samples: float  # that were run. An outbreak that was cut short counts by the share of its time that it reached.
    longest: int  # the last time in any of them, in ticks
    unfinished_cases: float = 0  # that the outbreak which was cut short would be expected to have in all


def seeding_queries(study: Study, from_anyone: bool = False) -> PooledQueries:
    """Return queries that say only who starts the outbreaks, with as many index cases as can share a sample.

    `from_anyone` sets aside the first cases that the options name.
    """
    network, options, links = study.contacts, study.options, study.compiled(0, 0).links
    infected = find_people(network, None if from_anyone else options.infected)
    candidates = np.arange(len(network))
    if len(infected):
        candidates = infected[:1]
    elif not from_anyone:
        named = find_people(network, options.sources) if options.sources else candidates
        candidates = named if study.tables.candidates is None else study.tables.candidates
    if isinstance(links, TimedLinks):
        candidates = candidates[np.argsort(links.starts[candidates], kind="stable")]
    lanes = min(len(candidates), COUNTED_IN_TIME if options.until and not options.temporal else COUNTED)
    keys = seeding_keys(study.person_keys, options.seed)
    return PooledQueries(candidates, infected, lanes, *keys, 1, 0.0, 0, NOBODY, stratum_count=links.stratum_count)


def with_breakdowns(queries: PooledQueries, study: Study) -> PooledQueries:
    """Return the queries with what the options ask about major outbreaks, groups, layers, targets and ongoing ones."""
    people = len(study.contacts)
    queries = queries._replace(major=int(study.options.major or 1), groups=study.groups[1])
    groups = queries.groups if len(queries.groups) else np.zeros(people, np.int64)
    if study.layers:
        queries = queries._replace(mixes=study.mixes, groups=groups)
    if study.has_targets:
        split_groups = 2 * groups
        split_groups[find_people(study.contacts, study.options.targets)] += 1
        queries = queries._replace(groups=split_groups, has_targets=True)
    if not study.options.may_be_stopped:
        return queries
    has_contacts = np.bincount(study.contacts.edges.ravel(), minlength=people) > 0
    return queries._replace(has_contacts=has_contacts.view(np.uint8))


def usual_loops(study: Study) -> int:
    """Return about how many loops of the recording a long outbreak goes through."""
    links = study.compiled(0, 0).links
    loops = links.loops if isinstance(links, TimedLinks) else 1
    return loops if study.options.until else -(-loops * USUAL_GENERATIONS // HORIZON_GENERATIONS)


def sample_size(study: Study) -> int:
    """Return the number of links or records that one sample may have to go through."""
    links = study.compiled(0, 0).links
    return len(links.records) * usual_loops(study) if isinstance(links, TimedLinks) else len(links.keys)


class PooledEngine(Engine):
    """An engine for outbreaks that are pooled over their index cases. Each level is a block."""

    # What each engine supplies.

    @property
    def most_pilot_samples(self) -> int:
        return 64

    @property
    def untraced_share(self) -> float:
        """The share of the run's samples whose curves are not followed."""
        return 0

    @abstractmethod
    def counter(self, queries: PooledQueries, scenarios: list[CompiledScenario]) -> Counter:
        """Return a counter for one thread, which answers the queries in any of these scenarios."""

    @property
    @abstractmethod
    def scratch_bytes(self) -> int:
        """The memory that one counter needs."""

    def check(self) -> None:
        """Refuse a study that the engine could not finish."""

    def size_queries(self, from_anyone: bool = False) -> PooledQueries:
        """Return queries for the sizes alone: they keep no curves and no groups, and every outbreak is major."""
        return seeding_queries(self.study, from_anyone)

    def run_trial(
        self, counter: Counter, number: int, scenario: CompiledScenario, samples: range, totals: OutbreakTotals
    ) -> TrialSummary:
        """Add as many of the samples as are affordable to empty totals. `number` is the scenario's in the counter."""
        counter.count(number, samples, totals)
        return TrialSummary(len(samples), int(counter.longest[0]))

    # What the result has depends on the question, except in a layout that says otherwise.

    @property
    def has_prevalence(self) -> bool:
        return self.study.needs_events or not self.layout.variables_follow_engine

    @property
    def has_costs(self) -> bool:
        """Whether the result has the costs of rules, which it does if any scenario has a rule."""
        if self.layout.variables_follow_engine:
            return self.study.needs_events
        return any(
            change.keys() & REACTIVE_RULES for changes in self.study.options.scenarios.values() for change in changes
        )

    # Sampling.

    @property
    def items(self) -> np.ndarray:
        return np.arange(self.study.levels)

    @cached_property
    def full_queries(self) -> PooledQueries:
        """The queries for all that the options ask, except the curves, whose bins the pilot has yet to settle."""
        return with_breakdowns(self.size_queries(), self.study)

    def queries(self, level: int) -> PooledQueries:
        """Return the queries that the run answers at one level."""
        if not self.layout.bins:
            return self.full_queries._replace(traces=False)
        bins_per_tick = self.study.tick / self.layout.intervals[level]
        return self.full_queries._replace(
            bins_per_tick=bins_per_tick, bins=self.layout.bins[level], has_prevalence=self.has_prevalence
        )

    def totals(self, items: np.ndarray, samples: range, threads: int = 1) -> Totals:
        level = items.item()
        queries, scenarios = self.queries(level), self.study.at_level(level)
        step = whole_sets(int(STEP_SECONDS * len(scenarios) / self.layout.sample_seconds), queries.stratum_count)

        def count(share: range) -> Totals:
            counter, all_totals = self.counter(queries, scenarios), Totals()
            for scenario in range(len(scenarios)):
                totals = empty_totals(queries)
                for first in range(0, len(share), step):
                    checkpoint()
                    counter.count(scenario, share[first : first + step], totals)
                all_totals |= totals.named(scenario)
            return all_totals

        return combine_in_threads(count, joined, split(samples, threads, queries.stratum_count), threads)

    def costs(self) -> Costs:
        largest = self.queries(int(np.argmax(self.layout.bins or 0)))
        size = self.study.scenarios * sum(array.nbytes for array in empty_totals(largest))
        return Costs(self.layout.sample_seconds, 1e-3 * self.study.scenarios + 1e-9 * size, size, largest.stratum_count)

    @property
    def link_count(self) -> int:
        """The number of time-stamped records, or else of contacts."""
        contacts = self.study.contacts
        return contacts._origin.timed_records if self.study.options.temporal else len(contacts.edges)

    def estimate(self) -> Estimate:
        tables = self.study.table_bytes
        return Estimate(
            worker_memory=2**24 + 3 * self.costs().part_bytes + self.scratch_bytes,
            shared_memory=300 * len(self.study.contacts) + 60 * self.link_count + tables,
            remedy="Ask for fewer scenarios or levels.",
            packed=0.3,
        )

    # Trials, and the pilot.

    def trial(
        self, queries: PooledQueries, scenario: CompiledScenario, samples: range
    ) -> tuple[TrialSummary, OutbreakTotals]:
        """Run as many of the samples as are affordable in one scenario, and return their summary and totals."""
        totals = empty_totals(queries)
        return self.run_trial(self.counter(queries, [scenario]), 0, scenario, samples, totals), totals

    @property
    def pilot_samples(self) -> range:
        affordable = PILOT_LINKS // (sample_size(self.study) + len(self.study.contacts))
        return range(int(np.clip(affordable, 1, self.most_pilot_samples)))

    def pilot(self, samples: int) -> tuple[RunLayout, list[str]]:
        if self.measurement.needs_times:
            seconds, longest = zip(*map(self._pilot_level, range(self.study.levels)), strict=True)
            layout, warnings = _curve_layout(self.study, np.array(longest) * self.study.tick)
            return replace(layout, sample_seconds=sum(seconds) / len(seconds), variables_follow_engine=False), warnings
        timed = self.pilot_samples[: max(self.study.options.samples // TIMED_ONE_IN, 1)]
        baseline_seconds, _ = self._time_trials(self.queries(0), [self.study.compiled(0, 0)], timed)
        return RunLayout(sample_seconds=baseline_seconds * self.study.scenarios), []

    def _pilot_level(self, level: int) -> tuple[float, np.ndarray]:
        """Return the seconds that a sample takes at one level, and the last tick of each scenario's outbreaks."""
        queries, scenarios, samples = self.full_queries, self.study.at_level(level), self.pilot_samples
        seconds, longest = self._time_trials(queries, scenarios, samples)
        if not longest.all():  # some scenario had no major outbreak
            _, from_anyone = self._time_trials(self.size_queries(from_anyone=True), scenarios, samples)
            longest = np.maximum(longest, from_anyone)
        if self.untraced_share:
            first_untraced = TRACED_IN_FULL + BATCHES
            untraced, _ = self._time_trials(queries, scenarios, range(first_untraced, first_untraced + len(samples)))
            seconds += self.untraced_share * (untraced - seconds)
        return seconds, longest

    def _time_trials(
        self, queries: PooledQueries, scenarios: list[CompiledScenario], samples: range
    ) -> tuple[float, np.ndarray]:
        """Return the seconds that one sample takes in all the scenarios together, and the last tick in each."""
        from hpcepi.compute.compiling import running_seconds

        counter, trials, seconds = self.counter(queries, scenarios), list[TrialSummary](), 0.0

        def run(number: int, totals: OutbreakTotals) -> None:
            counter.longest[0] = 0
            trials.append(self.run_trial(counter, number, scenarios[number], samples, totals))

        for number in range(len(scenarios)):
            took = running_seconds(partial(run, number, empty_totals(queries)))
            seconds += took / trials[number].samples
        return seconds, np.array([trial.longest for trial in trials])


def _curve_layout(study: Study, longest: np.ndarray) -> tuple[RunLayout, list[str]]:
    """Return the curves' bins and any warning, given the last time in the pilot at each (level, scenario)."""
    baseline = study.compiled(0, 0)
    intervals = np.array([study.options.interval or _usual_interval(study, baseline, last) for last in longest[:, 0]])
    # Levels that share an interval have curves that end together.
    needed = np.array([longest[intervals == interval].max() / interval for interval in intervals])
    allowed = baseline.until * study.tick / intervals + 1e-9
    bins = np.floor(np.minimum(np.maximum(MARGIN * needed, FEWEST_BINS), allowed)) + 1
    bins = np.minimum(bins, MOST_BINS).astype(int)
    layout = RunLayout(intervals=tuple(intervals.tolist()), bins=tuple(bins.tolist()))
    warning = f"incidence stops after {MOST_BINS:,} intervals, and outbreaks go on. Lengthen --interval."
    return layout, [warning] if needed.max() > MOST_BINS else []


def _usual_interval(study: Study, baseline: CompiledScenario, longest: float) -> float:
    """Return a day, a step or one unit of time, unless the curves would then have very few points or very many."""
    tick, interval = study.tick, 1.0
    if isinstance(baseline.links, TimedLinks):
        interval = float(np.gcd.reduce(baseline.links.records[:, 2], initial=0)) * tick or 1.0
        if unit := study.contacts._origin.scale.unit:
            span = (longest or baseline.until * tick) * unit
            interval = max(interval, next((UNITS[name] for name in "dhm" if span >= 3 * UNITS[name]), 1) / unit)
    elif not study.options.is_geometric:
        while 3 * interval > longest and interval >= 10 * tick:
            interval /= 10
    while longest > USUAL_BINS * interval:
        interval *= 10
    return float(f"{interval:.12g}")
