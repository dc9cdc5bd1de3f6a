"""Small cases on the device, against plain NumPy. No GPU does any work of a kind before it has passed that test."""

from typing import Any

import numpy as np

from hpcepi.compute.totals import Totals
from hpcepi.engines.outcomes import Queries, group_totals, outcomes_of, spread_totals
from hpcepi.engines.sums import summed
from hpcepi.model import draws
from hpcepi.model.strata import STRATA


def differing(found: Totals, expected: Totals) -> list[str]:
    return sorted(name for name in {*found, *expected} if np.any(found.get(name, 0) != expected.get(name, 0)))


def _plain_times(links: draws.Links, samples: range) -> np.ndarray:
    """By Floyd and Warshall's method."""
    lengths = np.full((len(samples), links.people, links.people), np.inf)
    lengths[:, links.tails, links.heads] = [draws.delays(links, sample) for sample in samples]
    lengths = np.minimum(lengths, lengths.swapaxes(1, 2)) if links.symmetric else lengths
    lengths[:, np.eye(links.people, dtype=bool)] = 0
    for person in range(links.people):
        lengths = np.minimum(lengths, lengths[:, :, [person]] + lengths[:, [person]])
    return lengths


def plain_totals(links: draws.Links, sources: np.ndarray, samples: range, queries: Queries) -> Totals:
    """What a GPU must give."""
    lengths = _plain_times(links, samples)
    from_infected = lengths[:, queries.infected].min(axis=1, keepdims=True, initial=draws.NEVER)
    found = outcomes_of(np.minimum(lengths[:, sources], from_infected).astype(np.uint32), queries)
    together = links.together
    totals = spread_totals(found, samples.start, links.recovers, together) | summed("goals", found.goals, together)
    totals |= summed("curve", found.curve, together) | (summed("time", found.times, together) if queries.matrix else {})
    if queries.group_count:
        members = (queries.groups[sources] == np.arange(queries.group_count)[:, None]).astype(np.uint64)
        times, missed = (members @ found.groups[:, :, part] for part in (0, 1))
        totals |= group_totals(times, missed, samples.start, together)
    return totals


def _cases() -> list[draws.Links]:
    """Every width of lane, and every branch of the draws, on a ring of 36 with chords and one person apart."""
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
    """The totals that the device gets wrong."""
    from hpcepi.engines.paths.cuda.sampler import GpuSampler
    from hpcepi.engines.paths.sampler import Sampler

    sources, wrong = np.arange(37), set[str]()
    samples = range(STRATA, 2 * STRATA) if stratified else range(30, 32)
    queries = Queries(True, np.array([5]), np.array([9, 20]), 2, np.array([18]), 7, 5, sources % 3)
    for case in _cases():
        links = case._replace(stratified=stratified)
        with_a_core = Sampler(links, len(sources), below_degree=3)
        found = GpuSampler(cupy, with_a_core).totals(sources, samples, queries)
        wrong.update(differing(found, plain_totals(links, sources, samples, queries)))
    return sorted(wrong) + ["covers with depths"] * (not _deepens_rightly(cupy, samples, stratified))


def _deepens_rightly(cupy: Any, samples: range, stratified: bool) -> bool:
    from hpcepi.engines.paths.cuda.sampler import GpuBlock, GpuSampler
    from hpcepi.engines.paths.sampler import Sampler

    links, people = _cases()[0]._replace(stratified=stratified), np.arange(37)
    depths = np.outer(samples, people) * 7 % 300 * (people % 3 == 0)
    block = GpuBlock(GpuSampler(cupy, Sampler(links, 37)), people, Queries(False), people[::3])
    times = _plain_times(links, samples)
    counts = np.isfinite(times) & ~np.eye(37, dtype=bool)
    expected = np.where(counts, times + depths[:, None], 0).max(axis=2)
    return bool((block.add(samples, depths=depths[:, ::3]).covers == expected).all())


def stratified_faults(cupy: Any) -> list[str]:
    return sampling_faults(cupy, stratified=True)
