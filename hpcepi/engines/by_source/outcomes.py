"""What can be asked of each sampled outbreak, and what is measured on it.

An outbreak's *cover* is the time of its last infection, and its *reach* is the number of people infected.
"""

from typing import NamedTuple

import numpy as np

from hpcepi.compute.totals import Totals
from hpcepi.engines.sums import batched, summed
from hpcepi.model.draws import NEVER

NOBODY = np.zeros(0, np.int64)
EACH_COVER = "each_cover"  # names the totals of single samples' covers, where "cover" has those of stratified sets


class Queries(NamedTuple):
    """What to measure besides the time of the last infection and the number infected."""

    matrix: bool = True  # whether to sum every pair's time
    infected: np.ndarray = NOBODY  # people who start each outbreak beside its source
    targets: np.ndarray = NOBODY
    targets_needed: int = 0  # how many of the targets must be infected: 1, or all of them
    people_needed: np.ndarray = NOBODY  # thresholds on the number infected
    curve_step: int = 1  # ticks between the points at which cases are counted, from 0 on
    curve_points: int = 0
    groups: np.ndarray = NOBODY  # each person's group

    @property
    def goals(self) -> int:
        return bool(self.targets_needed) + len(self.people_needed)

    @property
    def group_count(self) -> int:
        return int(self.groups.max(initial=-1)) + 1

    @property
    def answers(self) -> int:
        """The number of 32-bit words that are measured on each outbreak."""
        return 2 + self.goals + self.curve_points + 4 * self.group_count

    @property
    def plain(self) -> bool:
        """Whether outbreaks start from one person, and nothing is asked but pairs, cover and reach."""
        return self.answers == 2 and not len(self.infected)


class Outcomes(NamedTuple):
    """Measurements of outbreaks, all indexed first by sample and source. Times are in ticks, with NEVER for never."""

    cover: np.ndarray
    reach: np.ndarray
    goals: np.ndarray  # (…, goal): the targets' time, then each threshold's
    curve: np.ndarray  # (…, point)
    groups: np.ndarray  # (…, 2, group): the sum of the times in it, and the number never infected
    times: np.ndarray  # (…, person); empty unless kept


def spread_outcomes(cover: np.ndarray, reach: np.ndarray) -> Outcomes:
    """Return outcomes that hold only cover and reach, where each source's `reach` is the same in every sample."""
    nothing = np.zeros((*cover.shape, 0), np.uint32)
    groups = np.zeros((*cover.shape, 2, 0), np.uint64)
    return Outcomes(cover, np.broadcast_to(reach, cover.shape), nothing, nothing, groups, nothing)


def outcomes_of(times: np.ndarray, queries: Queries) -> Outcomes:
    """Return the outcomes for given infection times (sample, source, person), computed in plain NumPy."""
    never = times == NEVER
    finite = np.where(never, 0, times)
    ordered = np.sort(times) if len(queries.people_needed) else times
    needs = [queries.targets_needed - 1] if queries.targets_needed else []
    goals = np.concatenate(
        [np.sort(times[..., queries.targets])[..., needs], ordered[..., queries.people_needed - 1]], axis=2
    )
    curve = np.empty((*times.shape[:2], queries.curve_points), np.uint32)
    for point in range(queries.curve_points):
        curve[..., point] = (times <= point * queries.curve_step).sum(axis=2)
    members = (queries.groups[:, None] == np.arange(queries.group_count)).astype(np.uint64)
    groups = np.stack([part[..., : len(members)] @ members for part in (finite, never)], axis=2)
    return Outcomes(finite.max(axis=2), (~never).sum(axis=2, dtype=np.uint32), goals, curve, groups, times)


def group_totals(times: np.ndarray, missed: np.ndarray, first_sample: int, stratum_count: int) -> Totals:
    """Return totals by batch, from the sums of times and the numbers missed (sample, source's group, group)."""
    parts = {"low": times & 0xFFFFFFFF, "high": times >> 32, "missed": missed}
    return {f"groups.{name}": batched(values, first_sample, stratum_count) for name, values in parts.items()}


def spread_totals(outcomes: Outcomes, first_sample: int, recovers: bool, stratum_count: int) -> Totals:
    """Return the totals of cover and reach. Batches are kept of whichever of the two ranks the sources."""
    totals = summed("cover", outcomes.cover, stratum_count) | summed("reach", outcomes.reach, stratum_count)
    totals["batches"] = batched(outcomes.reach if recovers else outcomes.cover, first_sample, stratum_count)
    return totals | (summed(EACH_COVER, outcomes.cover) if stratum_count > 1 else {})
