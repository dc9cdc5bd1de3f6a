"""A sampler whose work stays inside components: each part of the network has a plain sampler of its own."""

import numpy as np

from hpcepi.compute.totals import Totals
from hpcepi.engines.by_source.outcomes import NOBODY, Outcomes, Queries
from hpcepi.engines.by_source.paths.parts import Parts
from hpcepi.engines.by_source.paths.sampler import Sampler
from hpcepi.engines.by_source.samplers import TILE, BaseSampler, Session, tiles_for
from hpcepi.engines.by_source.triangles import unfolded
from hpcepi.model.draws import NEVER, Links
from hpcepi.network.graph import split_by

SMALL = 192  # people; with the component that fills it, a part of small ones has two tiles of sources
ROW_SECONDS = 2e-8  # for one person, in a tile


class ComponentSampler(BaseSampler):
    def __init__(self, links: Links, sources_at_once: int) -> None:
        """`sources_at_once` is the most that one block has in a part."""
        self.links, self.sources_at_once = links, sources_at_once
        self.parts = Parts(links, SMALL)
        usual_part = float(self.parts.sizes[self.parts.of_person].mean())
        self.seconds_per_sample = ROW_SECONDS * tiles_for(sources_at_once) * usual_part
        self.shared_bytes = 400 * links.people + 60 * len(links.keys)
        self._samplers: dict[int | None, Sampler] = {}
        self._group_sizes = NOBODY, NOBODY  # the groups that were last asked for, and their sizes

    def sampler(self, part: int | None) -> Sampler:
        """Return the sampler of a part, or for None of the whole network. Threads that race get equal ones."""
        if part not in self._samplers:
            links = self.links if part is None else self.parts.links(part)
            self._samplers[part] = Sampler(links, min(self.sources_at_once, links.people))
        return self._samplers[part]

    def group_sizes(self, groups: np.ndarray) -> np.ndarray:
        known, sizes = self._group_sizes
        if known is not groups:
            sizes = np.bincount(groups)
            self._group_sizes = groups, sizes
        return sizes

    def open(self, sources: np.ndarray, queries: Queries) -> Session:
        if len(queries.infected):  # an outbreak may then be in any part
            return self.sampler(None).open(sources, queries)
        by_part = split_by(np.arange(len(sources)), self.parts.of_person[sources])
        if len(by_part) == 1:
            block = _PartBlock(self, sources, queries)
            return Session(block.solve, block.pair_totals)
        summing = [_PartBlock(self, sources[rows], queries) for rows in by_part if queries.matrix]
        back = np.argsort(np.concatenate(by_part))

        def solve(samples: range, keep: bool) -> Outcomes:
            """Solve each part in turn. Unless pairs are summed, only one part at a time holds buffers."""
            blocks = summing or (_PartBlock(self, sources[rows], queries) for rows in by_part)
            fields = zip(*(block.solve(samples, keep) for block in blocks), strict=True)
            return Outcomes(*(np.concatenate(field, axis=1)[:, back] for field in fields))

        def pair_totals() -> Totals:
            return gathered([block.pair_totals() for block in summing], by_part, len(sources))

        return Session(solve, pair_totals)

    def step(self, sources: int, queries: Queries) -> int:
        largest = int(np.argmax(self.parts.sizes))
        every_group = queries._replace(groups=np.arange(len(self.group_sizes(queries.groups))))
        return self.sampler(largest).step(min(sources, self.parts.sizes[largest]), every_group)

    def memory(self, sources: int, queries: Queries) -> int:
        largest = self.sampler(int(np.argmax(self.parts.sizes)))
        matrices = 36 * (sources + TILE) * self.links.people if queries.matrix else 0
        return largest.memory(min(sources, largest.links.people), queries) + matrices


def gathered(pieces: list[Totals], rows: list[np.ndarray], sources: int) -> Totals:
    """Return totals for all the sources, from pieces that each hold the totals of some `rows`."""
    totals = Totals()
    for name in dict.fromkeys(name for piece in pieces for name in piece):
        given = [(piece[name], places) for piece, places in zip(pieces, rows, strict=True) if name in piece]
        dtype = np.result_type(*{sums.dtype for sums, _ in given})
        totals[name] = np.zeros((sources, *given[0][0].shape[1:]), dtype)
        for sums, places in given:
            totals[name][places] = sums
    return totals


class _PartBlock:
    """One thread's work on some sources of one part, answered as if on the whole network."""

    def __init__(self, whole: ComponentSampler, sources: np.ndarray, queries: Queries) -> None:
        parts, part = whole.parts, int(whole.parts.of_person[sources[0]])
        self.sampler, self.people, self.everyone = whole.sampler(part), parts.people(part), whole.links.people
        targets = queries.targets[parts.of_person[queries.targets] == part]
        self.misses_targets = len(targets) < queries.targets_needed
        targets = NOBODY if self.misses_targets else parts.places[targets].astype(np.int64)
        groups = queries.groups[self.people] if len(queries.groups) else NOBODY
        sizes = whole.group_sizes(queries.groups)
        self.outside = (sizes - np.bincount(groups, minlength=len(sizes))).astype(np.uint64)  # in each group
        inside = queries._replace(
            targets=targets, targets_needed=min(queries.targets_needed, len(targets)), groups=groups
        )
        self.session, self.solved = self.sampler.open(parts.places[sources], inside), 0

    def solve(self, samples: range, keep: bool) -> Outcomes:
        outcomes = self.session.solve(samples, keep)
        grid = outcomes.cover.shape
        self.solved += len(samples)
        goals = np.insert(outcomes.goals, 0, NEVER, axis=2) if self.misses_targets else outcomes.goals
        groups = np.zeros((*grid, 2, len(self.outside)), np.uint64)
        groups[..., : outcomes.groups.shape[-1]] = outcomes.groups
        groups[:, :, 1] += self.outside
        times = np.full((*grid, self.everyone if keep else 0), NEVER, np.uint32)
        if keep:
            times[..., self.people] = outcomes.times
        return outcomes._replace(goals=goals, groups=groups, times=times)

    def pair_totals(self) -> Totals:
        inside = unfolded(self.session.pair_totals(), len(self.people))
        if len(self.people) <= 2 * SMALL:  # there are too many such parts for each to keep its buffers
            self.sampler.spare.clear()
        if not inside:
            return {}
        outside = {"time.missed": self.solved}
        if self.sampler.stratum_count > 1:
            outside["time.missed_squares"] = self.solved * self.sampler.stratum_count
        totals, sources = Totals(), len(inside["time.sum"])
        for name in inside.keys() | outside.keys():
            sums = inside.get(name, np.zeros((), np.uint32))
            totals[name] = np.full((sources, self.everyone), outside.get(name, 0), sums.dtype)
            totals[name][:, self.people] = sums
        return totals
