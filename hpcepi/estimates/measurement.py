"""All the observables that a study wants, as one."""

from collections import Counter
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcepi.compute.totals import Totals
from hpcepi.engines.outcomes import Outcomes, Queries
from hpcepi.engines.paths.parts import component_sizes
from hpcepi.engines.sums import BATCHES
from hpcepi.engines.triangles import HALF, unfolded
from hpcepi.estimates.errors import Mean
from hpcepi.estimates.observables import changes, curve, goals, groups, pairs, ranks, samples, spread
from hpcepi.estimates.observables.base import Batch, Observable, Scope
from hpcepi.estimates.observables.blocks import Block
from hpcepi.model.draws import Links
from hpcepi.model.study import Study
from hpcepi.store.schema import Variables

OBSERVABLES: list[type[Observable]] = [  # in the order of their variables
    pairs.Pairs,
    changes.PairChanges,
    spread.Spread,
    goals.Goals,
    curve.Curve,
    changes.Changes,
    samples.SamplesDone,  # the last by source, and so the last to be written: it never overstates
    ranks.Ranks,
    groups.Groups,
    samples.KeptSamples,
]


class Finalised(NamedTuple):
    values: dict[str, np.ndarray]
    rare: Counter[str]  # how many entries of each variable rest on few events


class Measurement:
    def __init__(self, study: Study) -> None:
        self.study = study
        self.observables = [observable for kind in OBSERVABLES if (observable := kind(study)).is_wanted()]
        self.needs_times = any(observable.needs_times for observable in self.observables)
        queries = Queries(matrix=False, infected=study.questions.infected)
        for observable in self.observables:
            queries = observable.ask(queries)
        self.queries = [queries, *(study.baseline_queries(queries) for _ in study.scenarios[1:])]

    @cached_property
    def is_triangle(self) -> bool:
        """Whether everyone is a source, times are the same both ways, and nothing is asked that needs whole rows."""
        links, options = self.study.main.links, self.study.options
        if not isinstance(links, Links) or links.recovers or not links.symmetric or options.method == "steps":
            return False
        plain = self.queries[0].plain and len(self.queries) == 1
        return plain and len(self.study.questions.sources) == links.people == component_sizes(links)[1][0]

    @property
    def words_by_source(self) -> int:
        """In the totals, beside those by pair."""
        return BATCHES + 8 + 4 * self.queries[0].curve_points

    def at(self, scope: Scope) -> list[Observable]:
        return [observable for observable in self.observables if observable.scope is scope]

    def variables(self, scope: Scope) -> Variables:
        return {name: variable for own in self.at(scope) for name, variable in own.variables().items()}

    def coordinates(self) -> dict[str, np.ndarray]:
        own = {name: values for observable in self.observables for name, values in observable.coordinates().items()}
        return self.study.questions.coordinates("target" in own) | own

    def tally(self, sources: np.ndarray, outcomes: list[Outcomes], first_sample: int, totals: Totals) -> None:
        for observable in self.observables:
            observable.tally(Batch(sources, first_sample, outcomes), totals)

    def without_pairs(self, totals: Totals) -> Totals:
        large = {observable.quantity for observable in self.at(Scope.PAIRS)}
        return {name: sums for name, sums in totals.items() if name.removeprefix(HALF).partition(".")[0] not in large}

    def block(self, totals: Totals, samples: int, sources: np.ndarray) -> Block:
        return Block(self.study, self.queries, totals, samples, sources)

    def strip(self, totals: Totals, samples: int, sources: np.ndarray, rows: slice) -> Block:
        """Some rows of a block's totals by pair."""
        by_pair = {name: totals[name] for name in totals.keys() - self.without_pairs(totals).keys()}
        return self.block(unfolded(by_pair, len(self.study.network), rows), samples, sources[rows])

    def finalise(self, scope: Scope, *blocks: Block) -> Finalised:
        found, rare = {}, Counter[str]()
        for observable in self.at(scope):
            for name, result in observable.finalise(*blocks).items():
                if isinstance(result, Mean):
                    found[f"{name}_se"], rare[name] = result.error, int(result.rare.sum())
                found[name] = result.value if isinstance(result, Mean) else result
        names = self.variables(scope)
        return Finalised({name: found[name] for name in names}, Counter({name: rare[name] for name in names}))
