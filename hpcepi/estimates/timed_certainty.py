"""What chance cannot change on time-stamped contacts.

With recovery, a later infection can reach people whom an earlier one misses. So the soonest outbreak is one in which
every record is open and nobody recovers, and the latest may only be said to infect nobody.
"""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hpcepi.engines.by_source.outcomes import Outcomes, Queries
from hpcepi.engines.by_source.samplers import TILE
from hpcepi.estimates.certainty import Extremes, Limits
from hpcepi.model.draws import NEVER, NO_TABLE, SCALE_BITS, Links
from hpcepi.model.draws.timed import FOREVER, WHOLE_SHARE, TimedLinks, recoveries
from hpcepi.model.study import ScenarioNetwork, once_for_each
from hpcepi.model.tables.links import LARGEST_EXPONENTIAL

if TYPE_CHECKING:
    from hpcepi.engines.by_source.temporal.sampler import TimedSampler


class TimedExtremes(Limits):
    def __init__(self, links: TimedLinks) -> None:
        self.links, self.horizon = links, links.until
        self._never_skips = links.scales < 2**SCALE_BITS / LARGEST_EXPONENTIAL
        self._in_order = links.start_choices == 1 and not links.recovers  # more open records only hasten an outbreak
        fixed_period = len(links.ends) == 1 and not links.period_scale
        settled = self._never_skips.all() and np.isin(links.shares, (0, WHOLE_SHARE)).all()
        self.all_constant = bool(settled and links.start_choices == 1 and fixed_period)
        self.any_constant = bool(self._never_skips.any())

    @cached_property
    def jump(self) -> int:
        """The usual wait for a contact's next record, from a random moment, if there is one to come."""
        gaps = np.diff(self.links.records[self.links.places, 2].astype(float))
        gaps[self.links.bounds[1:-1] - 1] = 0
        wait = gaps @ gaps / gaps.sum() / 2 if gaps.any() else self.links.repeat or self.horizon / 2
        return int(np.clip(wait, 1, max(self.horizon, 1)))

    @property
    def generation(self) -> int:
        median = np.median(recoveries(self.links, 0))
        return min(max(int(median) // 2, self.jump), self.links.until)

    @cached_property
    def _samplers(self) -> "tuple[TimedSampler, TimedSampler]":
        from hpcepi.engines.by_source.temporal.sampler import TimedSampler

        links = soon = late = self.links
        if not self.all_constant:
            soon = links._replace(
                scales=np.zeros_like(links.scales),
                shares=(links.shares > 0) * np.uint32(WHOLE_SHARE),
                ends=np.array([FOREVER]),
                end_hazards=NO_TABLE,
                period_scale=0,
                start_choices=1,
                until=links.until + 2 * (links.start_choices - 1),
            )
            late = links.with_links(self._never_skips & self._in_order)
            late = late._replace(shares=late.shares & np.uint32(WHOLE_SHARE))
        return TimedSampler(soon, 1), TimedSampler(late, 1)

    @cached_property
    def _trial(self) -> "tuple[TimedSampler, int]":
        from hpcepi.engines.by_source.temporal.sampler import TimedSampler

        return TimedSampler(self.links, TILE), self.links.people

    def outcomes(self, sources: np.ndarray, queries: Queries, times: bool = False) -> tuple[Outcomes, Outcomes]:
        soon, late = super().outcomes(sources, queries, times)
        if self.links.start_choices == 1:
            return soon, late
        # A start may come just before any record, so all that can happen may happen at once.
        goals, times_ = (np.where(own == NEVER, own, 0) for own in (soon.goals, soon.times))
        curve = np.broadcast_to(soon.reach[:, None], soon.curve.shape)
        return soon._replace(goals=goals, curve=curve, times=times_), late


@once_for_each
def limits_of(scenario: ScenarioNetwork) -> Limits:
    """Static or not."""
    return Extremes(scenario.links) if isinstance(scenario.links, Links) else TimedExtremes(scenario.links)
