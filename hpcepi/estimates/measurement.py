"""All the observables that a study wants, as one."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcepi.compute.totals import Totals
from hpcepi.engines.by_source.outcomes import Outcomes, Queries
from hpcepi.engines.by_source.triangles import HALF
from hpcepi.engines.layout import RunLayout
from hpcepi.estimates.errors import Mean
from hpcepi.estimates.observables.base import Batch, Block, Observable, Results, Scope
from hpcepi.model.study import Study
from hpcepi.store.schema import Variables


class Finalised(NamedTuple):
    """The values of some variables, ready to be written."""

    values: dict[str, np.ndarray]
    rare: Counter[str]  # how many entries of each variable rest on few events


def values_of(results: Mapping[str, Mean | np.ndarray], variables: Variables, samples: int) -> Finalised:
    """Return the values of the variables. A mean's error and interval become variables beside it."""
    values, rare = dict[str, np.ndarray](), Counter[str]()
    for name, result in results.items():
        if not isinstance(result, Mean):
            values[name] = result
            continue
        values[name], values[f"{name}_se"], rare[name] = result.value, result.error, int(np.count_nonzero(result.rare))
        if f"{name}_low" in variables:
            values[f"{name}_low"], values[f"{name}_high"] = result.interval(samples)
    return Finalised({name: values[name] for name in variables}, rare)


class Measurement:
    def __init__(self, study: Study, kinds: Iterable[type[Observable]], layout: RunLayout | None = None) -> None:
        self.study = study
        offered = (kind(study, layout or RunLayout()) for kind in kinds)
        self.observables = [observable for observable in offered if observable.is_wanted()]
        self.needs_times = any(observable.needs_times for observable in self.observables)

    @cached_property
    def queries(self) -> list[Queries]:
        """What the kernel must measure in each scenario. The baseline has the same start and goals, among everyone."""
        if self.study.options.aggregates_index_cases:
            return []
        queries = Queries(matrix=False, infected=self.study.seeding.infected)
        for observable in self.observables:
            queries = observable.ask(queries)
        if self.study.scenarios == 1:
            return [queries]
        infected, targets = (self.study.main.places[people] for people in (queries.infected, queries.targets))
        return [queries, Queries(False, infected, targets, queries.targets_needed, queries.people_needed)]

    def asked_beyond(self, able: Collection[str]) -> list[str]:
        others = [observable for observable in self.observables if type(observable).__name__ not in able]
        flags = [flag for observable in others for flag in observable.asked_by()]
        return flags or [name for observable in others for name in observable.variables()]

    def at(self, *scopes: Scope) -> list[Observable]:
        return [observable for observable in self.observables if observable.scope in scopes]

    def variables(self, *scopes: Scope) -> Variables:
        return {name: variable for each in self.at(*scopes) for name, variable in each.variables().items()}

    def coordinates(self) -> dict[str, np.ndarray]:
        return {name: values for observable in self.observables for name, values in observable.coordinates().items()}

    def tally(self, sources: np.ndarray, outcomes: list[Outcomes], first_sample: int, totals: Totals) -> None:
        for observable in self.observables:
            observable.tally(Batch(sources, first_sample, outcomes), totals)

    def without_pairs(self, totals: Totals) -> Totals:
        large = {observable.quantity for observable in self.at(Scope.PAIRS)}
        return {name: sums for name, sums in totals.items() if name.removeprefix(HALF).partition(".")[0] not in large}

    def block(self, totals: Totals, samples: int, sources: np.ndarray) -> Block:
        return Block(self.study, self.queries, totals, samples, sources)

    def by_pair(self, totals: Totals) -> Totals:
        return {name: totals[name] for name in totals.keys() - self.without_pairs(totals).keys()}

    def finalise(self, scope: Scope, *blocks: Block) -> Finalised:
        results = Results()
        for observable in self.at(scope):
            results |= observable.conclude(blocks) if scope is Scope.OVERALL else observable.finalise(*blocks)
        return values_of(results, self.variables(scope), blocks[0].samples if blocks else 0)
