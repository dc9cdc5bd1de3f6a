"""What chance cannot change, so that an error of 0 is true.

Times only grow with the delays and shrink with the periods. So every outbreak lies between two: the one in which
everything happens at its soonest, and the one in which everything happens at its latest.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from hpcepi.engines.by_source.outcomes import Outcomes, Queries
from hpcepi.engines.by_source.paths.parts import is_scattered
from hpcepi.engines.by_source.samplers import TILE, BaseSampler, tiles_for
from hpcepi.model import draws
from hpcepi.model.draws import NEVER, NO_TABLE, Links
from hpcepi.model.study import ScenarioNetwork, once_for_each
from hpcepi.network.graph import components

TRIAL_SAMPLES = range(4)  # of outbreaks from all over the network
EVERYONE = slice(None)
SOONEST, MEDIAN, LATEST = (np.array([bits], np.uint64) for bits in (2**64 - 1, 2**63, 0))


class Limits(ABC):
    """Those two outbreaks, and how far chance may move a time. Nothing is solved until it is asked for."""

    all_constant: bool  # whether nothing is left to chance
    any_constant: bool  # whether some link is not
    horizon: float = math.inf  # the most ticks that an outbreak can last

    @property
    @abstractmethod
    def jump(self) -> int:
        """The ticks by which one unlikely draw may move a time."""

    @property
    @abstractmethod
    def generation(self) -> int:
        """The ticks for which a typical case can keep an outbreak going."""

    @property
    def all_in_doubt(self) -> bool:
        """Whether it is known, without solving, that anyone may infect anyone and that nobody is sure to."""
        return False

    @property
    @abstractmethod
    def _samplers(self) -> tuple[BaseSampler, BaseSampler]:
        """Their first samples are the soonest outbreak and the latest."""

    @property
    @abstractmethod
    def _trial(self) -> tuple[BaseSampler, int]:
        """A sampler with the model's own draws, and the number of its people."""

    def typical_outbreak(self, queries: Queries) -> dict[str, np.ndarray]:
        """The `reach`, `cover` and `curve` of the outbreak that a typical case is in, if one may start from anyone."""
        sampler, people = self._trial
        sources = np.arange(0, people, tiles_for(people))
        asked = Queries(False, curve_step=queries.curve_step, curve_points=queries.curve_points)
        trial = sampler.open(sources, asked).solve(TRIAL_SAMPLES, False)
        weights = trial.reach / trial.reach.sum()
        return {name: (getattr(trial, name).T * weights.T).sum(axis=(-2, -1)) for name in ("reach", "cover", "curve")}

    def outcomes(self, sources: np.ndarray, queries: Queries, times: bool = False) -> tuple[Outcomes, Outcomes]:
        """The soonest outbreak from each source, and the latest."""
        sessions = (sampler.open(sources, queries._replace(matrix=False)) for sampler in self._samplers)
        soon, late = (Outcomes(*(values[0] for values in session.solve(range(1), times))) for session in sessions)
        return soon, late

    def fixed(
        self,
        field: str,
        sources: np.ndarray,
        queries: Queries,
        asked: np.ndarray,
        targets: np.ndarray | slice = EVERYONE,
    ) -> np.ndarray:
        """Which of the `asked` entries (source, …) of a field of `Outcomes` are the same in every outbreak."""
        if self.all_constant:
            return asked
        rows, found = asked.reshape(len(asked), -1).any(axis=1), np.zeros_like(asked)
        if rows.any():
            soon, late = self.outcomes(sources[rows], queries, times=field == "times")
            same = getattr(soon, field) == getattr(late, field)
            found[rows] = same[:, targets] if field == "times" else same
            if field == "cover":  # the last case is only bounded if the cases are the same
                found[rows] &= soon.reach == late.reach
        return np.asarray(found & asked)


class Extremes(Limits):
    """On a static network."""

    def __init__(self, links: Links) -> None:
        self.links = links
        self.soonest, self.latest = (draws.delays_from_bits(links, bits) for bits in (SOONEST, LATEST))
        constant = self.soonest == self.latest
        self.all_constant = bool(constant.all()) and not len(links.period_hazards)
        self.any_constant = bool(constant.any())
        self.longest_delay = int(self.latest.max(initial=0))
        self.horizon = links.until if links.until < NEVER else math.inf

    def _period(self, bits: np.ndarray) -> int:
        return min(int(draws.periods_from_bits(self.links, bits)[0]), self.longest_delay)

    @cached_property
    def jump(self) -> int:
        """To a delay's next value, or round one more person."""
        values = np.flatnonzero(np.diff(self.links.hazards, prepend=np.uint64(0)))
        detour = int(self.soonest.max(initial=0)) + self.links.latent if self.links.recovers else 0
        return max(int(np.diff(values).max(initial=1)), detour)

    @property
    def generation(self) -> int:
        return self.links.latent + max(self._period(MEDIAN), self.jump)

    @cached_property
    def all_in_doubt(self) -> bool:
        may_pass = (self.soonest <= self._period(LATEST)).all()
        may_fail = (self.latest > self._period(SOONEST)).all()
        connected = not components(self.links.people, np.stack(self.links.arcs(), axis=1), strong=True).any()
        return bool(may_pass and may_fail and connected and self.links.until == NEVER)

    @cached_property
    def _samplers(self) -> tuple[BaseSampler, BaseSampler]:
        from hpcepi.engines.by_source.paths.by_component import ComponentSampler
        from hpcepi.engines.by_source.paths.sampler import Sampler

        links = self.links._replace(period_hazards=NO_TABLE, period_keys=NO_TABLE, stratified=False)
        soon = links._replace(
            scales=np.zeros(1, np.uint64), period=min(self._period(LATEST), int(self.soonest.max(initial=0)))
        )
        # These keys give bits of 0 in sample 0. Leaving out the delays that could overflow only makes it later still.
        fitting = max(NEVER // (links.people + 1) - links.latent, 0)
        late = links._replace(
            keys=np.full_like(links.keys, ~draws.GOLDEN + 1), period=min(self._period(SOONEST), fitting)
        )
        if is_scattered(links):
            return ComponentSampler(soon, TILE), ComponentSampler(late, TILE)
        sampler = Sampler(soon, TILE)
        return sampler, sampler.with_draws(late)

    @cached_property
    def _trial(self) -> tuple[BaseSampler, int]:
        from hpcepi.engines.by_source.paths.by_component import ComponentSampler
        from hpcepi.engines.by_source.paths.sampler import Sampler

        soonest, links = self._samplers[0], self.links._replace(stratified=False)
        return soonest.with_draws(links) if isinstance(soonest, Sampler) else ComponentSampler(
            links, TILE
        ), links.people


@once_for_each
def untouched_parts(scenario: ScenarioNetwork) -> np.ndarray:
    """A number for each person, which two people share if no route between them passes anyone who is removed.

    A route can pass all the people of each biconnected component that it enters, and no others.
    """
    import networkx as nx

    links, kept = scenario.all_links, scenario.kept
    graph = nx.Graph(np.stack([links.tails, links.heads], axis=1).tolist())
    pieces = (np.array(edges) for edges in nx.biconnected_component_edges(graph))
    whole = [edges for edges in pieces if kept[edges].all()]
    parts = components(links.people, np.concatenate([np.zeros((0, 2), int), *whole]))
    return np.asarray(parts[scenario.places])
