"""How many people an outbreak reaches, and when it reaches the last."""

import numpy as np

from hpcepi.compute.totals import Totals, add_totals
from hpcepi.engines.by_source.outcomes import EACH_COVER, spread_totals
from hpcepi.estimates.errors import Mean, moments, widen_error
from hpcepi.estimates.observables.base import SOURCE, Batch, Observable, Results
from hpcepi.estimates.observables.blocks import Block
from hpcepi.store.schema import Variable, Variables, with_errors

MICT = {"mict": Variable(SOURCE, "mean time of the last infection")}
REACH = {"reach": Variable(SOURCE, "mean number infected, the source included")}
MICT_SD = {"mict_sd": Variable(SOURCE, "standard deviation of the time of the last infection, between outbreaks")}


class Spread(Observable):
    def variables(self) -> Variables:
        return with_errors(MICT) | MICT_SD | (with_errors(REACH) if self.options.may_die_out else REACH)

    def coordinates(self) -> dict[str, np.ndarray]:
        return self.study.seeding.coordinates(with_targets=False)

    def tally(self, batch: Batch, totals: Totals) -> None:
        options = self.options
        add_totals(
            totals, spread_totals(batch.outcomes[0], batch.first_sample, options.may_die_out, options.stratum_count)
        )

    def finalise(self, *blocks: Block) -> Results:
        (block,) = blocks
        each = moments(block.totals, EACH_COVER if self.options.stratify else "cover", block.samples)
        deviation = each.deviation * self.study.tick
        return {"mict": mean_cover(block), "mict_sd": deviation, "reach": mean_reach(block)}


def mean_reach(block: Block) -> Mean:
    if block.study.options.may_die_out:
        return block.count("reach")
    return widen_error(block.moments("reach"), block.samples, certain=True)


def mean_cover(block: Block) -> Mean:
    if not block.study.options.may_die_out:
        return block.time("cover", "cover", settled=block.moments("reach").mean == block.seeds)
    (soon, late), cover = block.bounds, block.moments("cover")
    extremes, may_die = block.limits, soon.reach > late.reach
    duration = widen_error(
        cover,
        block.samples,
        jump=np.maximum(np.maximum(cover.mean * may_die / block.seeds, extremes.jump), block.hidden_jump("cover")),
        rise=cover.mean,
        largest_rise=np.minimum((soon.reach - block.seeds) * float(extremes.generation), extremes.horizon),
        certain=~may_die & (soon.cover == late.cover),
    )
    return duration.times(block.study.tick)
