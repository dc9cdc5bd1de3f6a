"""A network that is cut into bicomponents, wholly on the device, against Dijkstra's method on the whole network."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import graphs, hanging_blocks, links_of, models

from hpcepi import HpcepiError
from hpcepi.engines.by_source.outcomes import Queries
from hpcepi.engines.by_source.paths.bicomponents import sampler, tree
from hpcepi.engines.by_source.paths.cuda.bicomponents import GpuBicomponents
from hpcepi.engines.by_source.paths.cuda.selftest import differing, plain_inner_totals


def solve(cupy, links, sources, *hands, matrix=True):
    cpu = sampler.BicomponentSampler(links, tree.cut_network(links), len(sources))
    walk = GpuBicomponents(cupy, cpu).open(sources, Queries(matrix))
    for hand in hands:
        walk.add(hand)
    return walk.totals()


def compare(cupy, links, *hands, sources=None, matrix=True):
    sources = np.arange(links.people) if sources is None else np.array(sources)
    expected = plain_inner_totals(links, sources, range(hands[0].start, hands[-1].stop))
    expected = {name: sums for name, sums in expected.items() if matrix or not name.startswith("time.")}
    assert differing(solve(cupy, links, sources, *hands, matrix=matrix), expected) == []


@settings(max_examples=20)
@given(graphs(st.integers(1, 16)), models(), st.integers(0, 2**31), st.sampled_from([2, 4, 99]), st.data())
def test_every_model_without_recovery(cupy, graph, model, first, most_small, data):
    links = links_of(graph, seed=first, **model(graph) | {"infectious_period": None})
    some = st.lists(st.integers(0, len(graph) - 1), min_size=1, max_size=5, unique=True).map(sorted)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tree, "MOST_IF_DENSE", most_small)
        patch.setattr(tree, "MOST_IF_SPARSE", most_small)
        patch.setattr(sampler, "SHARED_SLOTS", 9)
        compare(cupy, links, range(first, first + 2), sources=data.draw(st.none() | some))


@pytest.mark.long(but_the_first=2)
@pytest.mark.parametrize(
    ("directed", "beta", "sources"),
    [(False, 0.05, None), (True, 0.3, range(0, 500, 3)), (False, 0.3, range(0, 500, 3)), (False, 2e-5, None)],
)
def test_large_bicomponents_that_hang_from_each_other(cupy, directed, beta, sources):
    """The tails are far deeper than narrow lanes could hold."""
    compare(cupy, links_of(hanging_blocks(directed, leaves=20), beta), range(3, 6), sources=sources)


def test_the_last_case_from_the_deepest_tail_is_in_the_second_deepest(cupy):
    graph = nx.complete_graph(4)
    for length in 9, 7, 2:
        nx.add_path(graph, [0, *range(len(graph), len(graph) + length)])
    compare(cupy, links_of(graph, 0.5), range(4))


@pytest.mark.parametrize(("stratify", "matrix"), [(True, True), (False, False)])
def test_several_hands(cupy, stratify, matrix):
    graph = nx.barbell_graph(34, 2)
    graph.add_edges_from([(0, 70), (70, 71), (0, 71), (50, 72)])
    hands = (range(32, 64), range(64, 128)) if stratify else (range(5, 8), range(8, 45))
    compare(cupy, links_of(graph, 0.1, stratify=stratify), *hands, sources=[0, 9, 35, 71], matrix=matrix)


@pytest.mark.parametrize(
    ("network", "latent", "stratify"),
    [("path:4", 2**31, False), ("lattice:2x3", 2**31, False), ("path:4", 2**26, True)],
)
def test_a_time_past_every_lane_is_an_error(cupy, network, latent, stratify):
    links = links_of(network, 1, stratify=stratify)._replace(latent=latent)
    with pytest.raises(HpcepiError, match="the most that can be represented"):
        solve(cupy, links, np.arange(1), range(32))


@pytest.mark.gpu
@pytest.mark.parametrize("directed", [False, True])
def test_many_samples(real_cupy, directed):
    """Enough blocks run at once for any race among them to show."""
    compare(real_cupy, links_of(hanging_blocks(directed), 0.1), range(40), range(40, 100))
