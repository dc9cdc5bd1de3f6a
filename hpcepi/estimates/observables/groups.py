"""The chance and the time of infection between groups. Sources share samples, so errors come from whole batches."""

from collections.abc import Sequence

import numpy as np

from hpcepi.compute.totals import Totals, add_totals
from hpcepi.engines.by_source.outcomes import Queries, group_totals
from hpcepi.engines.sums import BATCHES
from hpcepi.estimates.bounds import ValueBounds
from hpcepi.estimates.errors import few_sets, jackknifed_ratio, widen_error
from hpcepi.estimates.observables.base import Batch, Block, Observable, Results, Scope
from hpcepi.store.schema import Variable, Variables, label_array, with_errors

GROUPS = ("source_group", "target_group")
VARIABLES = {
    "group_mit": Variable(GROUPS, "mean infection time between two people of these groups, given infection"),
    "p_group": Variable(GROUPS, "probability of infection between two people of these groups"),
}


class Groups(Observable):
    scope = Scope.OVERALL

    def is_wanted(self) -> bool:
        return self.options.groups is not None

    def asked_by(self) -> list[str]:
        return ["--groups"]

    def variables(self) -> Variables:
        return with_errors(VARIABLES)

    def coordinates(self) -> dict[str, np.ndarray]:
        return dict.fromkeys(GROUPS, label_array(self.study.groups[0]))

    def ask(self, queries: Queries) -> Queries:
        return queries._replace(groups=self.study.groups[1])

    def tally(self, batch: Batch, totals: Totals) -> None:
        names, groups = self.study.groups
        members = (groups[batch.sources] == np.arange(len(names))[:, None]).astype(np.uint64)
        times, missed = (members @ batch.outcomes[0].groups[:, :, part] for part in (0, 1))
        add_totals(totals, group_totals(times, missed, batch.first_sample, self.options.stratum_count))

    def conclude(self, blocks: Sequence[Block]) -> Results:
        (names, groups), samples, tick = self.study.groups, blocks[0].samples, self.study.tick
        stratum_count = self.options.stratum_count
        count, filled = len(names), min(samples // stratum_count, BATCHES)
        widening = few_sets(filled) if stratum_count > 1 else 1
        nothing = np.zeros((filled, count, count), int)
        low, high, missed = (
            sum(block.totals.get(f"groups.{part}", nothing)[:filled].astype(object) for block in blocks)
            for part in ("low", "high", "missed")
        )
        sources = np.bincount(groups[self.study.seeding.sources], minlength=count)
        pairs = sources[:, None] * (np.bincount(groups) - np.eye(count))
        sets = np.array([len(range(batch, samples // stratum_count, BATCHES)) for batch in range(filled)])
        tried = stratum_count * sets[:, None, None] * pairs
        infected = tried - np.array(missed, float)
        times, misses = _group_bounds(blocks, groups, count)
        has_fixed_cases = (pairs == 0) | (not self.options.may_die_out)

        chance = jackknifed_ratio(infected, tried, samples, widening)
        rise = np.minimum(chance.mean, 1 - chance.mean)
        jump = np.where((stratum_count > 1) & (chance.error == 0), 1, 0)  # which the strata may have hidden
        bounds = misses.pinned(has_fixed_cases, misses.least)
        p_group = widen_error(chance, samples, bounds, jump=jump, rise=rise, largest_rise=1).as_chance()

        batches_seen = (infected > 0).sum(axis=0)
        seen = np.where(batches_seen == filled, samples, batches_seen)  # samples with a case, or at least that many
        time = jackknifed_ratio(np.array(low + high * 2**32, float) * tick, infected, seen, widening)
        time.mean[(pairs > 0) & (seen == 0)] = np.inf
        jump = np.where((seen < samples) | (time.error == 0), blocks[0].possible.extremes.jump * tick, 0)
        group_mit = widen_error(time, samples, times.only_where(misses.is_certain), jump=jump)
        return {"group_mit": group_mit, "p_group": p_group}


def _group_bounds(blocks: Sequence[Block], groups: np.ndarray, count: int) -> tuple[ValueBounds, ValueBounds]:
    """Return the bounds of the summed times from each group to each, and of the number never infected."""
    least, most = np.zeros((2, count, 2, count), np.uint64)
    for block in blocks:
        for sums, outbreaks in zip((least, most), block.possible.outbreaks, strict=True):
            np.add.at(sums, groups[block.sources], outbreaks.groups)
    return ValueBounds(least[:, 0], most[:, 0]), ValueBounds(least[:, 1], most[:, 1])
