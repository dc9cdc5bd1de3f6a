"""A few samples before a run. They settle the curves' intervals and length, and time a sample.

How many are taken depends on the network and on what they find, but on neither the clock nor `--samples`. So a run has
the same curves wherever it is planned, and whether or not it was extended.
"""

from functools import partial

import numpy as np

from hpcepi.engines.layout import RunLayout
from hpcepi.engines.pooled.queries import Counter, TrialSummary, counter_for, pooled_queries, sample_size
from hpcepi.engines.pooled.totals import (
    BATCHES,
    TRACED_IN_FULL,
    TRACED_ONE_IN,
    OutbreakTotals,
    PooledQueries,
    empty_totals,
)
from hpcepi.model.draws.scenario import CompiledScenario
from hpcepi.model.draws.timed import TimedLinks
from hpcepi.model.study import Study
from hpcepi.options.durations import UNITS

PILOT_LINKS = 4 * 10**6  # in all the samples of a scenario
MOST_SAMPLES = 64
TIMED_ONE_IN = 10  # of a run's samples, at most, where a pilot only times them
MOST_OUTBREAKS = 256  # where a sample has only one
USUAL_BINS = 1000  # at most, if the interval is left to us
FEWEST_BINS, MOST_BINS = 10, 2000
MARGIN = 1.5  # of a curve's length over the longest outbreak seen


def pilot_samples(study: Study) -> range:
    most = MOST_OUTBREAKS if study.needs_events and not study.options.vary else MOST_SAMPLES
    return range(int(np.clip(PILOT_LINKS // (sample_size(study) + len(study.contacts)), 1, most)))


def pilot_sizes(study: Study, queries: PooledQueries) -> float:
    """The seconds of a sample in all the scenarios of a level, if each is like the first."""
    samples = pilot_samples(study)[: max(study.options.samples // TIMED_ONE_IN, 1)]
    return _try_out(queries, [study.compiled(0, 0)], samples)[0] * study.scenarios


def pilot_curves(study: Study, queries: PooledQueries) -> tuple[RunLayout, list[str]]:
    tick, anyone, samples = study.tick, pooled_queries(study, from_anyone=True), pilot_samples(study)
    untraced = range(TRACED_IN_FULL + BATCHES, TRACED_IN_FULL + BATCHES + len(samples))
    seconds, longest = 0.0, np.zeros((study.levels, study.scenarios))
    skipped = max(1 - TRACED_IN_FULL / study.options.samples, 0) * (1 - 1 / TRACED_ONE_IN)  # the share not traced
    skipped *= not study.needs_events
    for level in range(study.levels):
        scenarios = study.at_level(level)
        took, longest[level] = _try_out(queries, scenarios, samples)
        if not longest[level].all():  # it saw no major outbreak
            longest[level] = np.maximum(longest[level], _try_out(anyone, scenarios, samples)[1])
        if skipped:
            took += skipped * (_try_out(queries, scenarios, untraced)[0] - took)
        seconds += took / study.levels
    longest *= tick
    baseline = study.compiled(0, 0)
    intervals = np.array([study.options.interval or _usual_interval(study, baseline, own) for own in longest[:, 0]])
    needed = np.array([longest[intervals == own].max() / own for own in intervals])  # so that like levels end together
    bins = np.floor(np.minimum(np.maximum(MARGIN * needed, FEWEST_BINS), baseline.until * tick / intervals + 1e-9)) + 1
    bins = np.minimum(bins, MOST_BINS).astype(int)
    layout = RunLayout(sample_seconds=seconds, intervals=tuple(intervals.tolist()), bins=tuple(bins.tolist()))
    warning = f"incidence stops after {MOST_BINS:,} intervals, and outbreaks go on. Lengthen --interval."
    return layout, [warning] if needed.max() > MOST_BINS else []


def _try_out(queries: PooledQueries, scenarios: list[CompiledScenario], samples: range) -> tuple[float, list[int]]:
    """The seconds that one sample takes in all the scenarios, and the last time in each."""
    from hpcepi.compute.compiling import running_seconds

    counter, trials, seconds = counter_for(queries, scenarios), list[TrialSummary](), 0.0

    def run(number: int, totals: OutbreakTotals) -> None:
        trials.append(run_trial(counter, number, scenarios[number], samples, totals))

    for number in range(len(scenarios)):
        took = running_seconds(partial(run, number, empty_totals(queries)))
        seconds += took / trials[number].samples
    return seconds, [trial.longest for trial in trials]


def run_trial(
    counter: Counter, number: int, scenario: CompiledScenario, samples: range, totals: OutbreakTotals
) -> TrialSummary:
    """Add as many of these samples as are affordable to empty `totals`. `scenario` is the counter's of that number."""
    counter.longest[0] = 0
    if scenario.events:
        from hpcepi.engines.pooled.events.counter import EventCounter
        from hpcepi.engines.pooled.events.pilot import run_event_trial

        assert isinstance(counter, EventCounter)
        return run_event_trial(counter, number, scenario, samples, totals)
    counter.count(number, samples, totals)
    return TrialSummary(len(samples), int(counter.longest[0]))


def _usual_interval(study: Study, baseline: CompiledScenario, longest: float) -> float:
    """A day, a step or one unit of time, unless the curves would then have very few points or very many."""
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
