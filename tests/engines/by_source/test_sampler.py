"""Each kernel against SciPy's Dijkstra on the same draws."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import graphs, links_of, models

from benchmarks.measuring import sampler_totals
from hpcepi.engines.by_source.outcomes import Queries, outcomes_of
from hpcepi.engines.by_source.paths import columns, covering
from hpcepi.engines.by_source.paths import sampler as tiling
from hpcepi.engines.by_source.paths.cuda.selftest import differing
from hpcepi.engines.by_source.paths.reference import reference_times
from hpcepi.engines.by_source.paths.sampler import Sampler, Widths
from hpcepi.model.draws import NEVER

METHODS = {"auto": None, "labels": 0, "hybrid": 4, "elimination": 10**9}  # whom to eliminate, by degree
every_method = pytest.mark.parametrize("method", METHODS)


def check(links, method, samples, sources=None, threads=1):
    sources = np.arange(links.people) if sources is None else sources
    expected = np.array([reference_times(links, sources, sample) for sample in samples])
    sampler = Sampler(links, len(sources), METHODS[method])
    totals = sampler_totals(sampler, sources, samples, Queries(), threads)
    finite = np.where(np.isfinite(expected), expected, 0).astype(np.int64).astype(object)
    for quantity, values in ("time", finite), ("cover", finite.max(axis=2)), ("reach", np.isfinite(expected).sum(2)):
        parts = {
            name: totals.get(f"{quantity}.{name}", np.zeros(1, int)).astype(object) for name in ("squares", "carries")
        }
        assert (totals[f"{quantity}.sum"] == values.sum(axis=0)).all()
        assert (parts["squares"] + parts["carries"] * 2**32 == (values**2).sum(axis=0)).all()
    assert (totals.get("time.missed", 0) == np.isinf(expected).sum(axis=0)).all()
    for batch, sums in enumerate(totals["batches"]):
        ranked = np.isfinite(expected).sum(axis=2) if links.recovers else finite.max(axis=2)
        assert (sums == ranked[np.array(samples) % 32 == batch].sum(axis=0)).all()
    np.testing.assert_array_equal(sampler.times(sources, samples), expected)
    return expected


@pytest.mark.slow
@every_method
@given(graphs(), st.sampled_from([1, 0.5, 0.1, 0.02, 0.001, 1e-5]), st.integers(0, 2**64 - 1), st.integers(0, 2**31))
def test_random_graphs(method, graph, beta, seed, first):
    check(links_of(graph, beta, seed), method, range(first, first + 11))


@every_method
@given(graphs(), models(), st.integers(0, 2**32))
def test_every_model(method, graph, model, seed):
    check(links_of(graph, seed=seed, **model(graph)), method, range(7))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["labels", "hybrid"])
@given(graphs(st.integers(8, 30)), models(), st.integers(0, 2**32))
def test_full_batches_in_which_hubs_drop_arcs(method, graph, model, seed):
    check(links_of(graph, seed=seed, **model(graph)), method, range(64))


@pytest.mark.slow
@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("delay", ["fixed:1", "tabulated:0=.5,1=.3,2=.2", "tabulated:1=.4,2=.4,3=.2"])
def test_hubs_on_dense_graphs_with_many_ties(delay, directed):
    check(links_of(nx.gnp_random_graph(140, 0.05, seed=1, directed=directed), delay=delay), "labels", range(64))


@pytest.mark.slow
@every_method
def test_a_triangle_whose_tiles_need_different_widths(method):
    graph = nx.barabasi_albert_graph(280, 3, seed=1)
    nx.add_path(graph, [0, *range(280, 290)])
    nx.add_path(graph, [1, *range(290, 300)])
    longest = check(links_of(graph, 0.09), method, range(24)).max((1, 2))
    assert (longest < 254).any() and (longest > 255).any()


@pytest.mark.parametrize("people", [2, 5, 34, 131])
def test_columns_leave_to_tiles_the_samples_that_might_not_fit(people, monkeypatch):
    solve, left = columns.solve_by_columns, []
    monkeypatch.setattr(tiling, "solve_by_columns", lambda *given: solve(*given) or left.extend(given[-1]))
    graph = nx.barabasi_albert_graph(people, 1 + people // 30, seed=1)
    check(links_of(graph, {2: 0.008, 5: 0.015, 34: 0.013, 131: 0.007}[people]), "auto", range(7, 157))
    assert 0 < sum(left) < len(left)


@pytest.mark.slow
def test_columns_keep_stratified_sets_whole():
    links, everyone = links_of("karate", 0.028, stratify=True), np.arange(34)
    by_columns, by_tiles = Sampler(links, 34), Sampler(links, 34, 10**9)
    totals, expected = (
        sampler_totals(sampler, everyone, range(32, 672), Queries()) for sampler in (by_columns, by_tiles)
    )
    assert not differing(totals, expected) and {"columns", "sums"} <= {name for name, _ in by_columns.spare}


def test_blocks_that_reuse_buffers_start_from_zero():
    links, blocks = links_of(nx.gnm_random_graph(200, 220, seed=1), 0.1), (np.arange(150), np.arange(150, 200))
    shared = Sampler(links, 150)
    for block in (*blocks, *blocks):
        reused, fresh = (
            sampler_totals(sampler, block, range(9), Queries()) for sampler in (shared, Sampler(links, 150))
        )
        assert not differing(reused, fresh)


def test_narrow_lanes_are_given_up_only_after_steady_failure():
    widths = Widths()
    widths.note(np.uint8, np.ones((1, 4), bool))
    widths.note(np.uint8, np.arange(400).reshape(100, 4) < 40)
    assert widths.lanes[0] is np.uint8
    widths.note(np.uint8, np.ones((100, 4), bool))
    assert widths.lanes[0] is np.uint16


@pytest.mark.slow
@pytest.mark.parametrize("method", ["labels", "elimination"])
@given(graphs(st.integers(1, 40) | st.just(270)), models(), st.data())
def test_answers_equal_those_from_all_the_times(method, graph, model, data):
    links = links_of(graph, **model(graph))
    some = st.lists(st.integers(0, len(graph) - 1), max_size=4, unique=True).map(lambda people: np.array(people, int))
    infected, targets, needs = data.draw(some), data.draw(some), data.draw(some) + 1
    sources = infected[:1] if len(infected) else np.arange(len(graph))
    needed, step = data.draw(st.sampled_from([min(1, len(targets)), len(targets)])), data.draw(st.sampled_from([1, 90]))
    queries = Queries(True, infected, targets, needed, needs, step, 9, np.arange(len(graph)) % 3)
    times = np.array([reference_times(links, infected if len(infected) else sources, sample) for sample in range(5)])
    times = times.min(axis=1, keepdims=True) if len(infected) else times
    expected = outcomes_of(np.minimum(times, NEVER).astype(np.uint32), queries)
    outcomes = Sampler(links, len(sources), METHODS[method]).open(sources, queries).solve(range(5), True)
    for name, values in expected._asdict().items():
        np.testing.assert_array_equal(getattr(outcomes, name), values, name)


@pytest.mark.slow
@given(graphs(st.integers(130, 700), directed=False), st.sampled_from([1, 0.1, 0.01, 1e-4]), st.integers(0, 99))
def test_bounds_give_the_covering_times_of_all_tiles(graph, beta, seed):
    links, everyone, queries = links_of(graph, beta, seed), np.arange(len(graph)), Queries(matrix=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(covering, "SMALL", 129)
        outcomes = covering.CoveringSampler(links).open(everyone, queries).solve(range(6), False)
    expected = Sampler(links, len(graph)).open(everyone, queries).solve(range(6), False)
    np.testing.assert_array_equal(outcomes.cover, expected.cover)
    np.testing.assert_array_equal(outcomes.reach, expected.reach)


@pytest.mark.long(but_the_first=8)
@pytest.mark.slow
@every_method
@pytest.mark.parametrize("size", [1, 2, 127, 128, 129, 257, 385])
@pytest.mark.parametrize("directed", [False, True])
def test_sizes_around_a_tile(method, size, directed):
    graph = nx.gnm_random_graph(size, 4 * size, seed=size, directed=directed)
    for beta in (1, 0.03):
        check(links_of(graph, beta), method, range(3))


@every_method
def test_many_batches_and_threads_with_some_samples_too_long_for_bytes(method):
    longest = check(links_of("lattice:2x20", 0.06), method, range(5, 205), np.array([0, 7, 39]), threads=3).max((1, 2))
    assert (longest < 254).any() and (longest > 255).any()


@pytest.mark.slow
@every_method
def test_a_path_whose_times_pass_sixteen_bits(method):
    assert check(links_of("path:300", 0.001), method, range(4)).max() > 65535


@every_method
@pytest.mark.parametrize("length", [254, 255, 256])
def test_a_time_at_the_cap_is_not_taken_for_never(method, length):
    graph = nx.path_graph(length + 1)
    graph.add_node(1000)
    assert check(links_of(graph, 1), method, range(1))[0, 0, length] == length


def test_more_samples_than_one_set_of_sums_holds():
    totals = sampler_totals(Sampler(links_of("path:255", 1), 1), np.array([0]), range(70_000), Queries())
    assert totals["time.squares"][0, -1] == 70_000 * 254**2 > 2**32


@pytest.mark.parametrize("name", ["ia-infect-dublin.mtx", "netscience.gml", "Power Grid.gml", "Email-Enron.txt.gz"])
def test_real_networks(networks, name):
    links = links_of(networks / name, 0.1, unweighted=True)
    check(links, "auto", range(2), np.arange(0, links.people, links.people // (400 if links.people < 2000 else 10)))
