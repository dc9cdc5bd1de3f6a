"""Lengths in whole steps, as the geometric law needs them. Each keeps its mean.

A length of 2.3 steps lasts 3 with probability 0.3, and otherwise 2. So the chance of lasting more than k whole steps
is the law's survival function, averaged from k to k + 1. An exponential law becomes the geometric one, which likewise
has no memory.
"""

import math
from collections import defaultdict

import numpy as np

from hpcepi.model.disease.distributions import Law, listed_law, parse_law

NODES = 256  # at which survival is averaged over a step
AVERAGED_STEPS = 1024  # beyond these, a step's middle will do


def in_whole_steps(law: Law) -> Law:
    if law.atoms and all(atom % 1 == 0 for atom in law.atoms):
        return law
    if law.is_exponential:
        mean = law.mean
        return parse_law("", f"geometric:mean={mean!r}") if mean >= 1 else listed_law({0.0: 1 - mean, 1.0: mean})
    if law.atoms and law.is_listed:
        return _shared_between_neighbours(law, law.atoms)
    steps = np.arange(AVERAGED_STEPS, dtype=float)
    with np.errstate(divide="ignore"):
        early = -np.log(time_survived(law, steps, steps + 1))

    def hazard(times: np.ndarray) -> np.ndarray:
        whole = np.floor(times)
        return np.where(
            whole < len(early), early[np.minimum(whole, len(early) - 1).astype(int)], law.hazard(whole + 0.5)
        )

    return Law(law.text, law.mean, hazard, lambda hazards: np.rint(law.time_at(hazards)), [1.0, 0.0])


def _shared_between_neighbours(law: Law, atoms: list[float]) -> Law:
    chances = -np.diff(np.exp(-law.hazard(np.array(atoms))), prepend=1)
    points = defaultdict[float, float](float)
    for atom, chance in zip(atoms, chances.tolist(), strict=True):
        points[float(math.floor(atom))] += chance * (1 - atom % 1)
        points[float(math.ceil(atom))] += chance * (atom % 1)
    return listed_law(points)


def time_survived(law: Law, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The mean time, from each start to its end, for which a length of this law still lasts."""
    times = starts[:, None] + (ends - starts)[:, None] * (np.arange(NODES) + 0.5) / NODES
    return np.asarray(np.exp(-law.hazard(times.ravel())).reshape(times.shape).mean(axis=1) * (ends - starts))


def last_step_chances(caps: np.ndarray, period: Law | None) -> np.ndarray:
    """For periods that are cut short within a step: the chance that this step counts, if the period includes it."""
    whole = np.floor(caps)
    if period is None or period.is_exponential:
        return np.asarray(caps - whole)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nan_to_num(time_survived(period, whole, caps) / time_survived(period, whole, whole + 1)))


def early_end_chances(caps: np.ndarray, period: Law | None) -> np.ndarray:
    """Return the chance that each cap, once rounded up to whole steps, is one step shorter. That keeps its mean."""
    distinct, places = np.unique(caps, return_inverse=True)
    is_fractional, chances = np.ceil(distinct) > distinct, np.zeros(len(distinct))
    chances[is_fractional] = 1 - last_step_chances(distinct[is_fractional], period)
    return np.asarray(chances[places])
