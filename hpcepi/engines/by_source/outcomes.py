"""What is measured on each sampled outbreak."""

from typing import NamedTuple

import numpy as np

from hpcepi.compute.totals import Totals
from hpcepi.engines.sums import batched, summed
from hpcepi.model.draws import NEVER

NOBODY = np.zeros(0, np.int64)
EACH_COVER = "each_cover"  # totals of single samples, where others are of stratified sets


class Queries(NamedTuple):
    """What to measure besides the time of the last infection and the number infected."""

    matrix: bool = True  # every pair's time
    infected: np.ndarray = NOBODY  # people who start each outbreak beside its source
    targets: np.ndarray = NOBODY
    targets_needed: int = 0  # 1, or all of them
    people_needed: np.ndarray = NOBODY  # thresholds on the number infected
    curve_step: int = 1  # count the infected at 0, 1, 2, … times this,
    curve_points: int = 0  # that many times
    groups: np.ndarray = NOBODY  # each person's group

    @property
    def goals(self) -> int:
        return bool(self.targets_needed) + len(self.people_needed)

    @property
    def group_count(self) -> int:
        return int(self.groups.max(initial=-1)) + 1

    @property
    def answers(self) -> int:
        """How many 32-bit words are measured on each outbreak."""
        return 2 + self.goals + self.curve_points + 4 * self.group_count

    @property
    def plain(self) -> bool:
        """Whether outbreaks start from one person, and nothing is asked but pairs, cover and reach."""
        return self.answers == 2 and not len(self.infected)


class Outcomes(NamedTuple):
    """All indexed first by sample and source. Times are in ticks, with NEVER for never."""

    cover: np.ndarray
    reach: np.ndarray
    goals: np.ndarray  # (…, goal): the targets' time, then each threshold's
    curve: np.ndarray  # (…, point)
    groups: np.ndarray  # (…, 2, group): the sum of the times in it, and the number never infected
    times: np.ndarray  # (…, person); empty unless kept


def spread_outcomes(cover: np.ndarray, reach: np.ndarray) -> Outcomes:
    """Where nothing more is asked, and each source's `reach` is the same in every sample."""
    nothing = np.zeros((*cover.shape, 0), np.uint32)
    groups = np.zeros((*cover.shape, 2, 0), np.uint64)
    return Outcomes(cover, np.broadcast_to(reach, cover.shape), nothing, nothing, groups, nothing)


def outcomes_of(times: np.ndarray, queries: Queries) -> Outcomes:
    """Outcomes from all the times (sample, source, person), in plain NumPy."""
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
    """By batch, from the sums of times and the numbers missed (sample, source's group, group)."""
    parts = {"low": times & 0xFFFFFFFF, "high": times >> 32, "missed": missed}
    return {f"groups.{name}": batched(values, first_sample, stratum_count) for name, values in parts.items()}


def spread_totals(found: Outcomes, first_sample: int, recovers: bool, stratum_count: int) -> Totals:
    """The totals of cover and reach. Batches are kept of whichever of them ranks the sources."""
    totals = summed("cover", found.cover, stratum_count) | summed("reach", found.reach, stratum_count)
    totals["batches"] = batched(found.reach if recovers else found.cover, first_sample, stratum_count)
    return totals | (summed(EACH_COVER, found.cover) if stratum_count > 1 else {})
