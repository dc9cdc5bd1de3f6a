"""Small cases on the device, against NumPy and SciPy. No GPU does any work of a kind before it has passed that test."""

from functools import cache, partial
from typing import Any

import numpy as np

from hpcepi.compute.gpu import SelfTest
from hpcepi.compute.totals import Totals
from hpcepi.engines.by_source.outcomes import Queries, group_totals, outcomes_of, spread_totals
from hpcepi.engines.by_source.triangles import unfolded
from hpcepi.engines.sums import summed
from hpcepi.model import draws
from hpcepi.model.draws.strata import STRATA


def differing(actual: Totals, expected: Totals) -> list[str]:
    """Return the names of the totals that differ. One that is missing counts as zeros."""
    return sorted(name for name in {*actual, *expected} if np.any(actual.get(name, 0) != expected.get(name, 0)))


def _plain_times(links: draws.Links, samples: range) -> np.ndarray:
    """Return all the times (sample, source, person), by SciPy's Dijkstra."""
    from hpcepi.engines.by_source.paths.reference import reference_times

    return np.array([reference_times(links, np.arange(links.people), sample) for sample in samples])


def _samples(stratified: bool) -> range:
    return range(STRATA, 2 * STRATA) if stratified else range(30, 32)


def plain_totals(links: draws.Links, sources: np.ndarray, samples: range, queries: Queries) -> Totals:
    """Return the totals that a GPU must give, computed in NumPy and SciPy."""
    lengths = _plain_times(links, samples)
    from_infected = lengths[:, queries.infected].min(axis=1, keepdims=True, initial=draws.NEVER)
    outcomes = outcomes_of(np.minimum(lengths[:, sources], from_infected).astype(np.uint32), queries)
    stratum_count = links.stratum_count
    totals = spread_totals(outcomes, samples.start, links.recovers, stratum_count)
    totals |= summed("goals", outcomes.goals, stratum_count) | summed("curve", outcomes.curve, stratum_count)
    if queries.matrix:
        totals |= summed("time", outcomes.times, stratum_count)
    if queries.group_count:
        members = (queries.groups[sources] == np.arange(queries.group_count)[:, None]).astype(np.uint64)
        times, missed = (members @ outcomes.groups[:, :, part] for part in (0, 1))
        totals |= group_totals(times, missed, samples.start, stratum_count)
    return totals


def _cases() -> list[draws.Links]:
    """Return cases that need every width of lane and every branch of the draws.

    The network is a ring of 36 people with some chords, and one person apart.
    """
    people, keys = np.arange(36), draws.person_keys(map(str, range(37)), 0)
    tails = np.append(people, people[:12])
    heads = np.append((people + 1) % 36, (people[:12] * 5 + 14) % 36)
    plain = draws.Links(37, True, tails, heads, draws.link_keys(keys[tails], keys[heads], True), draws.NO_TABLE)
    hazards = (np.arange(40, dtype=np.uint64) + 1) ** 2 << 21
    rich = plain._replace(
        symmetric=False,
        scales=draws.scales_of(np.linspace(0.5, 3, len(tails))),
        hazards=hazards,
        latent=1,
        period_hazards=hazards[:20],
        period_keys=draws.mix(~keys),
        exact_bits=2,
    )
    return [*(plain._replace(scales=draws.scales_of(np.array([rate]))) for rate in (0.3, 3e-3, 1e-5)), rich]


def sampling_faults(cupy: Any, stratified: bool = False) -> list[str]:
    """Return the names of the totals that the device gets wrong."""
    from hpcepi.engines.by_source.paths.cuda.sampler import GpuSampler
    from hpcepi.engines.by_source.paths.sampler import Sampler

    sources, samples, wrong = np.arange(37), _samples(stratified), set[str]()
    queries = Queries(True, np.array([5]), np.array([9, 20]), 2, np.array([18]), 7, 5, sources % 3)
    for case in _cases():
        links = case._replace(stratified=stratified)
        with_a_core = Sampler(links, len(sources), below_degree=3)
        totals = GpuSampler(cupy, with_a_core).totals(sources, samples, queries)
        wrong.update(differing(totals, plain_totals(links, sources, samples, queries)))
    links = _cut_case()._replace(stratified=stratified)
    everyone = np.arange(links.people)
    triangles = GpuSampler(cupy, Sampler(links, links.people)).totals(everyone, samples, Queries())
    wrong.update(differing(unfolded(triangles, links.people), plain_totals(links, everyone, samples, Queries())))
    return sorted(wrong)


def _cut_case() -> draws.Links:
    """Return a network with a bicomponent larger than a tile, another that hangs from it, and a ring and leaves."""
    from hpcepi.engines.by_source.paths.cuda.layout import TILE

    first, second = np.arange(TILE + 4), np.arange(TILE + 3, TILE + 40)
    ring, tail = np.arange(TILE + 39, TILE + 44), np.arange(TILE + 42, TILE + 47)
    contacts = [np.stack([group, np.roll(group, step)]) for group in (first, second) for step in (1, 5, 17)]
    contacts += [np.stack([ring, np.roll(ring, 1)]), np.array([[3, 3, tail[0]], tail[2:]])]
    tails, heads = np.hstack(contacts)
    keys = draws.person_keys(map(str, range(TILE + 47)), 0)
    link_keys = draws.link_keys(keys[tails], keys[heads], True)
    return draws.Links(len(keys), True, tails, heads, link_keys, draws.scales_of(np.array([0.1])))


def plain_inner_totals(links: draws.Links, sources: np.ndarray, samples: range) -> Totals:
    """Return the totals that a GPU must give where the network is cut into bicomponents."""
    from hpcepi.engines.by_source.pair_sums import PairSums
    from hpcepi.engines.by_source.paths.bicomponents.pairs import INNER, lay_out_pairs
    from hpcepi.engines.by_source.paths.bicomponents.tree import cut_network, large_ones

    tree, times = cut_network(links), np.minimum(_plain_times(links, samples), draws.NEVER).astype(np.uint32)
    pairs, inner = lay_out_pairs(tree, large_ones(tree, links), links.symmetric, sources), []
    for first, end, is_triangle in zip(tree.starts, tree.starts[1:], pairs.triangles, strict=False):
        people = tree.members[first:end]
        for place in np.flatnonzero(pairs.rows[first:end] >= 0):
            inner.append(times[:, people[place], people[:place] if is_triangle else people])
    by_pair = summed(INNER, np.hstack([times[:, 0, :0], *inner]), links.stratum_count)
    totals = spread_totals(outcomes_of(times[:, sources], Queries()), samples.start, False, links.stratum_count)
    return totals | {name: sums for name, sums in by_pair.items() if name.endswith(PairSums._fields)}


def bicomponent_faults(cupy: Any, stratified: bool = False) -> list[str]:
    """Return the names of the totals that the device gets wrong where a network is cut into bicomponents."""
    from hpcepi.engines.by_source.paths.bicomponents.sampler import BicomponentSampler
    from hpcepi.engines.by_source.paths.bicomponents.tree import cut_network
    from hpcepi.engines.by_source.paths.cuda.bicomponents import GpuBicomponents

    links, samples = _cut_case()._replace(stratified=stratified), _samples(stratified)
    sources = np.arange(links.people)
    walk = GpuBicomponents(cupy, BicomponentSampler(links, cut_network(links), links.people)).open(sources, Queries())
    walk.add(samples)
    return differing(walk.totals(), plain_inner_totals(links, sources, samples))


@cache
def self_test(is_cut: bool, stratified: bool) -> SelfTest:
    """Return the test for a kind of sampling. It is always the same object, so that a device takes it only once."""
    return partial(bicomponent_faults if is_cut else sampling_faults, stratified=stratified)
