"""Round durations to whole steps, as geometric delays require, in a way that keeps their means.

A duration of 2.3 steps lasts 3 with probability 0.3, and otherwise 2. So the chance of lasting more than k whole steps
is the survival function, averaged from k to k + 1. An exponential distribution becomes the geometric one, which
likewise has no memory.
"""

import math
from collections import defaultdict

import numpy as np

from hpcepi.model.disease.distributions import Distribution, parse_distribution, tabulated_distribution

NODES = 256  # Survival is averaged over a step at this many points.
AVERAGED_STEPS = 1024  # Beyond these, survival is taken at the middle of a step.


def in_whole_steps(duration: Distribution) -> Distribution:
    if duration.atoms and all(atom % 1 == 0 for atom in duration.atoms):
        return duration
    if duration.is_exponential:
        mean = duration.mean
        return (
            parse_distribution("", f"geometric:mean={mean!r}")
            if mean >= 1
            else tabulated_distribution({0.0: 1 - mean, 1.0: mean})
        )
    if duration.atoms and duration.is_listed:
        return _shared_between_neighbours(duration, duration.atoms)
    steps = np.arange(AVERAGED_STEPS, dtype=float)
    with np.errstate(divide="ignore"):
        early = -np.log(_time_survived(duration, steps, steps + 1))

    def hazard(times: np.ndarray) -> np.ndarray:
        whole = np.floor(times)
        return np.where(
            whole < len(early), early[np.minimum(whole, len(early) - 1).astype(int)], duration.hazard(whole + 0.5)
        )

    return Distribution(
        duration.text, duration.mean, hazard, lambda hazards: np.rint(duration.time_at(hazards)), [1.0, 0.0]
    )


def _shared_between_neighbours(duration: Distribution, atoms: list[float]) -> Distribution:
    chances = -np.diff(np.exp(-duration.hazard(np.array(atoms))), prepend=1)
    points = defaultdict[float, float](float)
    for atom, chance in zip(atoms, chances.tolist(), strict=True):
        points[float(math.floor(atom))] += chance * (1 - atom % 1)
        points[float(math.ceil(atom))] += chance * (atom % 1)
    return tabulated_distribution(points)


def _time_survived(duration: Distribution, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Return the mean time, between each start and its end, for which the duration is still running."""
    times = starts[:, None] + (ends - starts)[:, None] * (np.arange(NODES) + 0.5) / NODES
    return np.asarray(np.exp(-duration.hazard(times.ravel())).reshape(times.shape).mean(axis=1) * (ends - starts))


def _last_step_chances(caps: np.ndarray, period: Distribution | None) -> np.ndarray:
    """Return the chance that the step in which each cap falls counts, given that the period includes that step."""
    whole = np.floor(caps)
    if period is None or period.is_exponential:
        return np.asarray(caps - whole)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nan_to_num(_time_survived(period, whole, caps) / _time_survived(period, whole, whole + 1)))


def early_end_chances(caps: np.ndarray, period: Distribution | None) -> np.ndarray:
    """Return the chance that each cap, once rounded up to whole steps, is one step shorter. That keeps its mean."""
    distinct, places = np.unique(caps, return_inverse=True)
    is_fractional, chances = np.ceil(distinct) > distinct, np.zeros(len(distinct))
    chances[is_fractional] = 1 - _last_step_chances(distinct[is_fractional], period)
    return np.asarray(chances[places])
