"""The engine for networks in many pieces, such as separate households."""

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hpcepi.compute.threads import in_threads
from hpcepi.compute.totals import Totals, add_totals
from hpcepi.engines.by_source.engine import static_links
from hpcepi.engines.by_source.paths.engine import PathEngine
from hpcepi.engines.by_source.paths.parts import is_scattered, mean_component
from hpcepi.engines.by_source.samplers import Remaining, tiles_for
from hpcepi.engines.layout import block_rows
from hpcepi.model.study import ScenarioNetwork
from hpcepi.network.graph import split_by

if TYPE_CHECKING:
    from hpcepi.engines.by_source.paths.by_component import ComponentSampler

MOST_WORDS = 2**26  # in a block's totals
OPENING_SECONDS = 1e-5  # for each source, in a task


class Components(PathEngine):
    """Elimination in one part of the network after another, each over all of a task's samples.

    Blocks are as large as their totals allow, since a part whose people fall in many blocks is solved for each.
    """

    not_on_gpus = "a network in many pieces"

    def _usual_rows(self) -> int:
        queries, sources = self.measurement.queries[0], len(self.items)
        if queries.matrix:
            return super()._usual_rows()
        reach = math.ceil(mean_component(static_links(self.study.networks[-1])))
        return min(block_rows(sources, reach), MOST_WORDS // self.words_by_source)

    def refusals(self) -> list[str]:
        causes = {
            "--infected": self.study.options.infected,
            "a network that is mostly one piece": not is_scattered(static_links(self.study.networks[-1])),
        }
        return [cause for cause, applies in causes.items() if applies]

    def _sampler(self, scenario: ScenarioNetwork) -> "ComponentSampler":
        from hpcepi.engines.by_source.paths.by_component import ComponentSampler

        return ComponentSampler(static_links(scenario), self.rows)

    @cached_property
    def _parts(self) -> tuple[np.ndarray, np.ndarray]:
        """Each person's part, and each part's size. They are those of the baseline, which has the fewest."""
        from hpcepi.engines.by_source.paths.by_component import ComponentSampler

        sampler = self.samplers[-1]
        assert isinstance(sampler, ComponentSampler)
        return sampler.parts.of_person[self.study.main.places], sampler.parts.sizes

    def _pieces(self, sources: np.ndarray) -> list[np.ndarray]:
        """The places among `sources` of those that are solved together."""
        of_person, sizes = self._parts
        pieces = []
        for rows in split_by(np.arange(len(sources)), of_person[sources]):
            most = block_rows(len(rows), int(sizes[of_person[sources[rows[0]]]]))
            pieces += [rows[first : first + most] for first in range(0, len(rows), most)]
        return pieces

    def _work(self, sources: np.ndarray) -> int:
        """Of a sample from sources of one part, in rows of a tile."""
        of_person, sizes = self._parts
        return int(tiles_for(len(sources)) * sizes[of_person[sources[0]]])

    def opening_seconds(self) -> float:
        return OPENING_SECONDS * self.rows

    def pilot_seconds(self, samples: int) -> float:
        block = self.items[: self.rows]
        pieces = [block[rows] for rows in self._pieces(block)]
        heaviest = max(pieces, key=self._work)
        share = self._work(heaviest) / sum(map(self._work, pieces))
        return self._time_some(heaviest, samples, self.seconds_per_sample() * share) / share

    def totals(self, items: np.ndarray, samples: range, threads: int = 1) -> Totals:
        """Threads share the samples of a heavy piece, and take light pieces whole."""
        from hpcepi.engines.by_source.paths.by_component import gathered

        pieces = self._pieces(items)
        work = [self._work(items[rows]) for rows in pieces]
        fair = sum(work) / threads / 4
        heavy = [rows for rows, own in zip(pieces, work, strict=True) if own > fair]
        light = [rows for rows, own in zip(pieces, work, strict=True) if own <= fair]
        found = [self.totals_of(items[rows], Remaining(samples), threads) for rows in heavy]
        found += in_threads(lambda rows: self.totals_of(items[rows], Remaining(samples), 1), light, threads)
        pooled = Totals()
        for own in found:
            add_totals(pooled, {name: own.pop(name) for name in list(own) if name.startswith("groups.")})
            own["batches"] = own["batches"].T
        totals = gathered(found, heavy + light, len(items))
        return totals | pooled | {"batches": np.ascontiguousarray(totals["batches"].T)}
