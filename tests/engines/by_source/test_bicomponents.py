"""Sampling by bicomponents, against Dijkstra on the whole network and NetworkX's biconnected components."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from references.paths import reference_spreads
from support import graphs, hanging_blocks, links_of, models

from hpcepi import HpcepiError
from hpcepi.engines.by_source.outcomes import Queries
from hpcepi.engines.by_source.paths.bicomponents import sampler, tree
from hpcepi.engines.by_source.paths.bicomponents.pairs import Assembly
from hpcepi.engines.by_source.paths.bicomponents.sampler import BicomponentSampler
from hpcepi.engines.by_source.paths.reference import reference_times


def check(links, samples, sources=None, steps=(None,)):
    sources = np.arange(links.people) if sources is None else np.array(sources)
    times = np.array([reference_times(links, sources, sample) for sample in samples])
    finite = np.where(np.isfinite(times), times, 0).astype(np.uint64)
    cut_sampler = BicomponentSampler(links, tree.cut_network(links), len(sources))
    session = cut_sampler.open(sources, Queries())
    outcomes = [session.solve(samples[first:end], False) for first, end in zip((0, *steps), steps, strict=False)]
    np.testing.assert_array_equal(np.concatenate([some.cover for some in outcomes]), finite.max(axis=2))
    np.testing.assert_array_equal(np.concatenate([some.reach for some in outcomes]), np.isfinite(times).sum(axis=2))
    sets = len(samples) // links.stratum_count
    rows = Assembly(cut_sampler.tree, cut_sampler.entry(sources).pairs, session.pair_totals(), sets).rows(sources)
    is_reached = np.isfinite(times[0])
    np.testing.assert_array_equal(rows["time.sum"][is_reached], finite.sum(axis=0)[is_reached])
    few = slice(None, None, -(-len(sources) // 24))
    np.testing.assert_allclose(rows["time.spread"][few], reference_spreads(links, sources[few], samples), rtol=1e-12)
    return cut_sampler


@given(graphs())
def test_the_tree_has_the_biconnected_components(graph):
    forest, plain = tree.cut_network(links_of(graph, 0.1)), graph.to_undirected()
    members = [set(people.tolist()) for people in np.split(forest.members, forest.starts[1:-1])]
    expected = [*nx.biconnected_components(plain), *({person} for person in nx.isolates(plain))]
    assert sorted(map(sorted, members)) == sorted(map(sorted, expected))
    for number, head in enumerate(forest.heads):
        if head >= 0:
            assert forest.homes[head] < number and forest.members[forest.starts[number]] == head
        assert len(members[number]) <= forest.sizes()[forest.pieces() == forest.pieces()[number]][0]


@pytest.mark.slow
@pytest.mark.parametrize("most_small", [2, 4, 99])
@settings(max_examples=25)
@given(graphs(st.integers(1, 24)), models(), st.integers(0, 2**31), st.data())
def test_every_model_without_recovery(most_small, graph, model, first, data):
    links = links_of(graph, seed=first, **model(graph) | {"infectious_period": None})
    some = st.lists(st.integers(0, len(graph) - 1), min_size=1, max_size=5, unique=True).map(sorted)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tree, "MOST_IF_DENSE", most_small)
        patch.setattr(tree, "MOST_IF_SPARSE", most_small)
        patch.setattr(sampler, "SHARED_SLOTS", 9)
        check(links, range(first, first + 5), data.draw(st.none() | some))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("directed", "beta", "sources"),
    [(False, 0.3, None), (False, 0.05, None), (True, 0.3, None), (False, 0.3, range(0, 500, 3))],
)
def test_large_bicomponents_that_hang_from_each_other(directed, beta, sources):
    """The tails are far deeper than narrow lanes could hold."""
    cut_sampler = check(links_of(hanging_blocks(directed, leaves=20), beta), range(3, 9), sources, steps=(2, None))
    assert cut_sampler.is_large.sum() == 3


@pytest.mark.slow
@pytest.mark.parametrize("stratify", [False, True])
def test_several_batches(stratify):
    graph = nx.barbell_graph(34, 2)
    graph.add_edges_from([(0, 70), (70, 71), (0, 71), (50, 72)])
    check(links_of(graph, 0.1, stratify=stratify), range(32, 192), [0, 9, 35, 71], steps=(128, None))


@pytest.mark.parametrize("network", ["path:4", "lattice:2x3"])
def test_a_time_past_every_lane_is_an_error(network):
    links = links_of(network, 1)._replace(latent=2**31)
    session = BicomponentSampler(links, tree.cut_network(links), 1).open(np.arange(1), Queries())
    with pytest.raises(HpcepiError, match="the most that can be represented"):
        session.solve(range(2), False)
