"""A few samples before a run. They settle the curves' intervals and length, and time a sample.

How many are taken depends on the network alone, so a run has the same curves wherever it is planned.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hpcepi.engines.percolation.engine import Arms, counter_for
from hpcepi.engines.percolation.totals import (
    BATCHES,
    TRACED_IN_FULL,
    TRACED_ONE_IN,
    CompiledScenario,
    PooledQueries,
    empty_totals,
)
from hpcepi.model.options import GEOMETRIC
from hpcepi.model.timed_draws import TimedLinks
from hpcepi.network.stamps import scale_of
from hpcepi.options.durations import UNITS

PILOT_LINKS = 4 * 10**6  # in all the samples of an arm
MOST_SAMPLES = 64
USUAL_BINS = 1000  # at most, if the interval is left to us
FEWEST_BINS, MOST_BINS = 10, 2000
MARGIN = 1.5  # of a curve's length over the longest outbreak seen


class Pilot(NamedTuple):
    intervals: list[float]  # of each level's curves
    bins: list[int]
    sample_seconds: float  # for all the scenarios of a level, on average
    warnings: list[str]


def run_pilot(arms: Arms, survey: PooledQueries, interval: float | None, run_samples: int) -> Pilot:
    tick, anyone = arms.options.tick or 1.0, arms.survey(from_anyone=True)
    samples = range(int(np.clip(PILOT_LINKS // (arms.size() + len(arms.network)), 1, MOST_SAMPLES)))
    untraced = range(TRACED_IN_FULL + BATCHES, TRACED_IN_FULL + BATCHES + len(samples))
    seconds, longest = 0.0, np.zeros((arms.levels, arms.scenarios))
    skipped = max(1 - TRACED_IN_FULL / run_samples, 0) * (1 - 1 / TRACED_ONE_IN)  # the share that is not traced
    for level in range(arms.levels):
        level_arms = [arms.arm(level, scenario) for scenario in range(arms.scenarios)]
        took, longest[level] = _try_out(survey, level_arms, samples)
        if not longest[level].all():  # it saw no major outbreak
            longest[level] = np.maximum(longest[level], _try_out(anyone, level_arms, samples)[1])
        if skipped:
            took += skipped * (_try_out(survey, level_arms, untraced)[0] - took)
        seconds += took / len(samples) / arms.levels
    longest *= tick
    baseline = arms.arm(0, 0)
    intervals = np.array([interval or _usual_interval(arms, baseline, own) for own in longest[:, 0]], float)
    needed = np.array([longest[intervals == own].max() / own for own in intervals])  # so that like levels end together
    bins = np.floor(np.minimum(np.maximum(MARGIN * needed, FEWEST_BINS), baseline.until * tick / intervals + 1e-9)) + 1
    warnings = []
    if needed.max() > MOST_BINS:
        warnings.append(f"incidence stops after {MOST_BINS:,} intervals, and outbreaks go on. Lengthen --interval.")
    return Pilot(intervals.tolist(), np.minimum(bins, MOST_BINS).astype(int).tolist(), seconds, warnings)


def _try_out(survey: PooledQueries, arms: list[CompiledScenario], samples: range) -> tuple[float, list[int]]:
    """The seconds that all the arms take, and the last time in each."""
    from hpcepi.compute.compiling import running_seconds

    counter, census, seconds, longest = counter_for(survey, arms), empty_totals(survey), 0.0, []
    for arm in range(len(arms)):
        counter.longest[0] = 0
        seconds += running_seconds(partial(counter.count, arm, samples, census))
        longest.append(int(counter.longest[0]))
    return seconds, longest


def _usual_interval(arms: Arms, baseline: CompiledScenario, longest: float) -> float:
    """A day, a step or one unit of time, unless the curves would then have very few points or very many."""
    tick, interval = arms.options.tick or 1.0, 1.0
    if isinstance(baseline.links, TimedLinks):
        interval = float(np.gcd.reduce(baseline.links.records[:, 2], initial=0)) * tick or 1.0
        if unit := scale_of(arms.network._origin).unit:
            span = (longest or baseline.until * tick) * unit
            interval = max(interval, next((UNITS[name] for name in "dhm" if span >= 3 * UNITS[name]), 1) / unit)
    elif arms.options.delay != GEOMETRIC:
        while 3 * interval > longest and interval >= 10 * tick:
            interval /= 10
    while longest > USUAL_BINS * interval:
        interval *= 10
    return float(f"{interval:.12g}")
