"""The engines that find shortest paths on a static network."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hpcepi.compute.threads import in_threads
from hpcepi.compute.totals import Totals, add_totals
from hpcepi.engines.by_source.engine import PILOT_SECONDS, SourceEngine, static_links
from hpcepi.engines.by_source.paths.bicomponents.tree import MOST_IF_SPARSE, large_ones, tree_of, work_in_pairs
from hpcepi.engines.by_source.paths.parts import component_sizes, is_scattered, mean_component
from hpcepi.engines.by_source.samplers import TILE, BaseSampler, Remaining, tiles_for
from hpcepi.engines.by_source.triangles import pairs_among
from hpcepi.engines.layout import block_rows, one_block_pays, sharing_pays
from hpcepi.model.study import ScenarioNetwork, Study
from hpcepi.network.graph import split_by
from hpcepi.notices import notify
from hpcepi.runtime.rounds import Costs

if TYPE_CHECKING:
    from hpcepi.engines.by_source.paths.bicomponents.pairs import InnerPairs

FEWEST_FOR_BOUNDS = 2048  # people; plain tiles are as quick below that
LARGE_COMPONENT = 1024  # people; bounds need one
BOUNDS_PAIRS = 1024  # tiles solve about so many pairs in the time that bounds take for one person
TRIAL_SECONDS = 24  # allowed for the bounds of one sample to close
MOST_WORDS = 2**26  # in a block's totals
OPENING_SECONDS = 1e-5  # for each source, in a task
FEWEST_FOR_BICOMPONENTS = 2 * TILE  # people
MOST_WORK = 0.8  # cutting into bicomponents pays if it leaves at most this share of the work of whole pieces
MOST_RESULTS = 2**31  # pairs in a block, since one task writes them
RESULT_SECONDS = 2.5e-8  # to put a pair's results together, and write them


class PathEngine(SourceEngine):
    @staticmethod
    def suits(study: Study) -> bool:
        return study.options.method == "paths" and not study.options.temporal


class Elimination(PathEngine):
    """The general engine: shortest paths under sampled delays, for 128 sources at once, on any static network."""

    @cached_property
    def _is_mutual(self) -> bool:
        """Whether everyone is a source, times are the same both ways, and nothing is asked that needs whole rows."""
        links, (queries, *others) = static_links(self.study.main), self.measurement.queries
        if links.may_die_out or not links.symmetric or others or not queries.plain:
            return False
        return bool(len(self.items) == links.people == component_sizes(links)[1][0])

    @property
    def is_triangle(self) -> bool:
        return self.rows == len(self.items) and self._is_mutual

    @property
    def _summed(self) -> int:
        """The number of pairs that a triangle would sum."""
        return pairs_among(len(self.items)) if self.measurement.queries[0].matrix else 0

    @property
    def shares_sums(self) -> bool:
        return sharing_pays(self.rows, self._summed, self.study.options) and self.is_triangle

    def _usual_rows(self) -> int:
        people = len(self.items)
        pays = one_block_pays(people**2, self._summed, self.study, self.pool)
        return people if pays and self._is_mutual else super()._usual_rows()

    def _sampler(self, scenario: ScenarioNetwork) -> BaseSampler:
        from hpcepi.engines.by_source.paths.sampler import Sampler

        return Sampler(static_links(scenario), self.rows)


class Bounds(PathEngine):
    """The engine that finds everyone's covering time from a few searches, where times are the same both ways."""

    not_on_gpus = "--no-matrix by bounds"

    def _usual_rows(self) -> int:
        return len(self.study.network)

    def refusals(self) -> list[str]:
        causes = {
            "--sources": self.study.options.sources,
            "--infected": self.study.options.infected,
            "--infectious-period": self.study.options.recovers,
            "--until": self.study.options.until,
            "directions": not self.study.main.links.symmetric,
            "a small network": len(self.study.network) < FEWEST_FOR_BOUNDS,
            "small components": component_sizes(static_links(self.study.main))[1].max() <= LARGE_COMPONENT,
        }
        beyond = self.measurement.asked_beyond(["Spread", "SamplesDone", "Ranks"])
        return beyond + [cause for cause, applies in causes.items() if applies]

    def _sampler(self, scenario: ScenarioNetwork) -> BaseSampler:
        from hpcepi.engines.by_source.paths.covering import CoveringSampler

        return CoveringSampler(static_links(scenario))

    @cached_property
    def _trial_seconds(self) -> float:
        """The time that one trial sample took, or inf if its bounds stayed open."""
        from hpcepi.compute.compiling import running_seconds
        from hpcepi.engines.by_source.paths.covering import CoveringSampler

        sampler, closes = self.samplers[0], list[bool]()
        assert isinstance(sampler, CoveringSampler)
        seconds = running_seconds(lambda: closes.append(sampler.pays_within(TRIAL_SECONDS)))
        if not closes[0]:
            notify("Bounds on covering times do not close quickly on this network, so every source is searched.")
        return seconds if closes[0] else math.inf

    def pays(self) -> bool:
        links = static_links(self.study.main)
        is_treelike = work_in_pairs(tree_of(self.study.main), links) <= BOUNDS_PAIRS * links.people
        return not is_treelike and self._trial_seconds < math.inf

    def pilot_seconds(self, samples: int) -> float:
        return self._trial_seconds if self._trial_seconds > 2 * PILOT_SECONDS else super().pilot_seconds(samples)


class Components(PathEngine):
    """The engine for networks in many pieces, such as separate households.

    It runs elimination on one part of the network after another, each over all of a task's samples. Blocks are as large
    as their totals allow, since a part whose people fall in many blocks is solved for each.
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

    def _sampler(self, scenario: ScenarioNetwork) -> BaseSampler:
        from hpcepi.engines.by_source.paths.by_component import ComponentSampler

        return ComponentSampler(static_links(scenario), self.rows)

    @cached_property
    def _parts(self) -> tuple[np.ndarray, np.ndarray]:
        """Each person's part, and each part's size, in the baseline scenario, which has the fewest parts."""
        from hpcepi.engines.by_source.paths.by_component import ComponentSampler

        sampler = self.samplers[-1]
        assert isinstance(sampler, ComponentSampler)
        return sampler.parts.of_person[self.study.main.places], sampler.parts.sizes

    def _pieces(self, sources: np.ndarray) -> list[np.ndarray]:
        """Split the indices of `sources` into the groups that are solved together."""
        of_person, sizes = self._parts
        pieces = []
        for rows in split_by(np.arange(len(sources)), of_person[sources]):
            most = block_rows(len(rows), int(sizes[of_person[sources[rows[0]]]]))
            pieces += [rows[first : first + most] for first in range(0, len(rows), most)]
        return pieces

    def _work(self, sources: np.ndarray) -> int:
        """Return the work of one sample from some sources of one part, counted in rows of a tile."""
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
        """Return a block's totals. Threads share the samples of a heavy piece, and take light pieces whole."""
        from hpcepi.engines.by_source.paths.by_component import gathered

        pieces = self._pieces(items)
        work = [self._work(items[rows]) for rows in pieces]
        fair = sum(work) / threads / 4
        heavy = [rows for rows, cost in zip(pieces, work, strict=True) if cost > fair]
        light = [rows for rows, cost in zip(pieces, work, strict=True) if cost <= fair]
        by_piece = [self.totals_of(items[rows], Remaining(samples), threads) for rows in heavy]
        by_piece += in_threads(lambda rows: self.totals_of(items[rows], Remaining(samples), 1), light, threads)
        pooled = Totals()
        for piece in by_piece:
            add_totals(pooled, {name: piece.pop(name) for name in list(piece) if name.startswith("groups.")})
            piece["batches"] = piece["batches"].T
        totals = gathered(by_piece, heavy + light, len(items))
        return totals | pooled | {"batches": np.ascontiguousarray(totals["batches"].T)}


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
            "a small network": len(self.study.network) <= FEWEST_FOR_BICOMPONENTS,
        }
        beyond = self.measurement.asked_beyond(["Pairs", "Spread", "SamplesDone", "Ranks"])
        return beyond + [cause for cause, applies in causes.items() if applies]

    def pays(self) -> bool:
        links = static_links(self.study.main)
        whole = links.people * max(mean_component(links), FEWEST_FOR_BICOMPONENTS)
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

    def _sampler(self, scenario: ScenarioNetwork) -> BaseSampler:
        from hpcepi.engines.by_source.paths.bicomponents.sampler import BicomponentSampler

        return BicomponentSampler(static_links(scenario), tree_of(scenario), self.rows)

    def pair_rows(self, totals: Totals, sources: np.ndarray, samples: int) -> Callable[[slice], Totals]:
        from hpcepi.engines.by_source.paths.bicomponents.pairs import Assembly

        sets = samples // self.study.options.stratum_count
        assembly = Assembly(tree_of(self.study.main), self._pairs_of(sources), totals, sets)
        return lambda rows: assembly.rows(sources[rows])
