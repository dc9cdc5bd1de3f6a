"""How many people an outbreak reaches, and when it reaches the last."""

import numpy as np

from hpcepi.compute.totals import Totals, add_totals
from hpcepi.engines.by_source.outcomes import EACH_COVER, spread_totals
from hpcepi.estimates.bounds import ValueBounds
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
        single_outbreaks = moments(block.totals, EACH_COVER if self.options.stratify else "cover", block.samples)
        deviation = single_outbreaks.deviation * self.study.tick
        return {"mict": mean_cover(block), "mict_sd": deviation, "reach": mean_reach(block)}


def mean_reach(block: Block) -> Mean:
    if block.study.options.may_die_out:
        return block.count("reach")
    reach = block.moments("reach")  # which is the same in every sample
    return widen_error(reach, block.samples, ValueBounds(reach.mean, reach.mean))


def mean_cover(block: Block) -> Mean:
    """Return the mean time of the last infection."""
    first_cases = block.first_case_count
    if not block.study.options.may_die_out:
        return block.time("cover", "cover", is_zero=block.moments("reach").mean == first_cases)
    cover, extremes, outbreaks = block.moments("cover"), block.possible.extremes, block.possible.outbreaks
    reach = outbreaks.bounds("reach")
    dying_out = np.where(reach.is_certain, 0, cover.mean / first_cases)
    duration = widen_error(
        cover,
        block.samples,
        outbreaks.bounds("cover"),
        jump=np.maximum(np.maximum(dying_out, extremes.jump), block.hidden_jump("cover")),
        rise=cover.mean,
        largest_rise=np.minimum((reach.most - first_cases) * extremes.generation, extremes.horizon),
    )
    return duration.times(block.study.tick)
