"""The mean epidemic curve."""

import math
from fractions import Fraction

import numpy as np

from hpcepi.compute.totals import Totals, add_totals
from hpcepi.engines.by_source.outcomes import Queries
from hpcepi.engines.sums import summed
from hpcepi.errors import InputError
from hpcepi.estimates.errors import FEW
from hpcepi.estimates.observables.base import Batch, Observable, Results
from hpcepi.estimates.observables.blocks import Block
from hpcepi.model.draws import NEVER
from hpcepi.store.schema import Variable, Variables, with_errors

MOST_STEPS = 1000


class Curve(Observable):
    def is_wanted(self) -> bool:
        return self.options.curve is not None

    def asked_by(self) -> list[str]:
        return ["--curve"]

    def variables(self) -> Variables:
        return with_errors({"curve": Variable(("source", "time"), "mean number infected by this time")})

    def coordinates(self) -> dict[str, np.ndarray]:
        queries = self.ask(Queries())
        return {"time": np.arange(queries.curve_points) * (queries.curve_step * self.study.tick)}

    def ask(self, queries: Queries) -> Queries:
        ticks = math.floor(Fraction(repr(self.options.curve)) / Fraction(self.study.tick) + Fraction(1, 10**6))
        step = max(1, -(-ticks // MOST_STEPS))
        if ticks >= NEVER:
            raise InputError(
                f"--curve passes {(NEVER - 1) * self.study.tick:.3g}, the longest time there is. Shorten it."
            )
        return queries._replace(curve_step=step, curve_points=ticks // step + 1)

    def tally(self, batch: Batch, totals: Totals) -> None:
        add_totals(totals, summed("curve", batch.outcomes[0].curve, self.options.stratum_count))

    def finalise(self, *blocks: Block) -> Results:
        (block,) = blocks
        (least, most), curve = block.possible.outbreaks.bounds("curve"), block.moments("curve")
        # Where the curve's end rests on many outbreaks, an earlier point can only have missed a case or two.
        seldom_rises = (curve.mean - least)[:, -1] ** 2 <= FEW * curve.error[:, -1] ** 2
        return {"curve": block.count("curve", np.where(seldom_rises[:, None], most - least, 1))}
