"""The engine for networks that are far from being one bicomponent, such as those that are close to trees."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hpcepi.compute.totals import Totals
from hpcepi.engines.by_source.engine import static_links
from hpcepi.engines.by_source.paths.bicomponents.tree import MOST_IF_SPARSE, large_ones, tree_of, work_in_pairs
from hpcepi.engines.by_source.paths.engine import PathEngine
from hpcepi.engines.by_source.paths.parts import mean_component
from hpcepi.engines.by_source.samplers import TILE
from hpcepi.engines.layout import block_rows, one_block_pays, sharing_pays
from hpcepi.model.study import ScenarioNetwork
from hpcepi.runtime.rounds import Costs

if TYPE_CHECKING:
    from hpcepi.engines.by_source.paths.bicomponents.pairs import InnerPairs
    from hpcepi.engines.by_source.paths.bicomponents.sampler import BicomponentSampler

FEWEST_PEOPLE = 2 * TILE
MOST_WORK = 0.8  # cutting pays if it leaves at most this share of the work of solving each piece whole
MOST_RESULTS = 2**31  # pairs in a block, since one task writes them
RESULT_SECONDS = 2.5e-8  # to put a pair's results together, and write them


class Bicomponents(PathEngine):
    """The engine that runs elimination inside each bicomponent, and puts the matrix together only as it is written.

    Its errors differ a little from those of other engines. So whether it is chosen depends on neither the workers, the
    samples nor the sources.
    """

    def refusals(self) -> list[str]:
        options = self.study.options
        causes = {
            "--infected": options.infected,
            "--infectious-period": options.recovers,
            "--until": options.until,
            "a small network": len(self.study.network) <= FEWEST_PEOPLE,
        }
        beyond = self.measurement.asked_beyond(["Pairs", "Spread", "SamplesDone", "Ranks"])
        return beyond + [cause for cause, applies in causes.items() if applies]

    def pays(self) -> bool:
        links = static_links(self.study.main)
        whole = links.people * max(mean_component(links), FEWEST_PEOPLE)
        return work_in_pairs(tree_of(self.study.main), links) <= MOST_WORK * whole

    @property
    def not_on_gpus(self) -> str:  # type: ignore[override]
        pairs = np.square(tree_of(self.study.main).sizes(), dtype=float)
        is_dominant = pairs.max() > max(pairs.sum() / 2, MOST_IF_SPARSE**2)
        return "" if is_dominant else "a network without one large biconnected part"

    def _pairs_of(self, sources: np.ndarray) -> "InnerPairs":
        from hpcepi.engines.by_source.paths.bicomponents.pairs import lay_out_pairs

        tree, links = tree_of(self.study.main), static_links(self.study.main)
        return lay_out_pairs(tree, large_ones(tree, links), links.symmetric, sources)

    def _usual_rows(self) -> int:
        sources, matrix = len(self.items), self.measurement.queries[0].matrix
        tree, pairs = tree_of(self.study.main), self._pairs_of(self.items)
        is_large = large_ones(tree, static_links(self.study.main))
        solved = int((np.diff(pairs.starts) * np.where(pairs.triangles, 2, 1))[is_large].sum())
        stored = int(pairs.starts[-1]) if matrix else 0
        is_one_block = one_block_pays(solved, stored, self.study, self.pool)
        rows = sources if is_one_block else block_rows(sources, math.ceil(solved / sources))
        return min(rows, block_rows(sources, len(self.study.network) if matrix else 0, MOST_RESULTS))

    @cached_property
    def _summed(self) -> int:
        """The number of pairs that a block sums."""
        return int(self._pairs_of(self.items[: self.rows]).starts[-1]) if self.measurement.queries[0].matrix else 0

    @property
    def _words(self) -> int:
        return 2 * self._summed + self.rows * self.words_by_source

    @property
    def shares_sums(self) -> bool:
        return sharing_pays(self.rows, self._summed, self.study.options)

    def costs(self) -> Costs:
        return super().costs()._replace(result_seconds=RESULT_SECONDS * self.rows * self._pairs)

    def _sampler(self, scenario: ScenarioNetwork) -> "BicomponentSampler":
        from hpcepi.engines.by_source.paths.bicomponents.sampler import BicomponentSampler

        return BicomponentSampler(static_links(scenario), tree_of(scenario), self.rows)

    def pair_rows(self, totals: Totals, sources: np.ndarray, samples: int) -> Callable[[slice], Totals]:
        from hpcepi.engines.by_source.paths.bicomponents.assembly import Assembly

        sets = samples // self.study.options.stratum_count
        assembly = Assembly(tree_of(self.study.main), self._pairs_of(sources), totals, sets)
        return lambda rows: assembly.rows(sources[rows])
