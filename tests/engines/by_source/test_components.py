"""A network in many pieces is solved piece by piece, with the bits that solving it whole gives."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_same_bits, graphs, models, sample

from hpcepi.engines import layout
from hpcepi.engines.by_source.paths import by_component, parts, sampler
from hpcepi.engines.by_source.paths.engine import Components

QUESTIONS = st.fixed_dictionaries(
    {},
    optional={
        "matrix": st.booleans(),
        "stratify": st.booleans(),
        "keep_samples": st.booleans(),
        "targets": st.sampled_from([[0], [0, 1], [0, 1, 2, 3]]),
        "fractions": st.just([0.05, 0.2, 1]),
        "curve": st.just(7),
        "groups": st.just("ward"),
        "without": st.just([4]),
        "sources": st.just([0, 2, 5, 7]),
    },
)


def mixed(pieces, seed):
    """Return one network in which the people of a piece are not neighbours in the order of labels."""
    graph = nx.disjoint_union_all(pieces)
    graph = nx.relabel_nodes(graph, dict(enumerate(np.random.default_rng(seed).permutation(len(graph)).tolist())))
    nx.set_node_attributes(graph, {person: "abc"[person % 3] for person in graph}, "ward")
    return graph


def assert_as_if_whole(graph, options, small):
    expected, used, totals = sample(graph, samples=64, **options), [], Components.totals
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parts, "FEWEST_TO_CUT", 0)
        patch.setattr(by_component, "SMALL", small)
        patch.setattr(layout, "BLOCK_ENTRIES", 2000)
        patch.setattr(Components, "totals", lambda *arguments: used.append(True) or totals(*arguments))
        assert_same_bits(sample(graph, samples=64, workers=2, **options), expected)
    assert used


@pytest.mark.slow
@settings(max_examples=30)
@given(graphs(st.integers(3, 9)), models(), QUESTIONS, st.booleans(), st.sampled_from([1, 6]))
def test_every_model_and_question(piece, model, questions, first_target, small):
    graph = mixed([piece, piece, nx.path_graph(2, type(piece)), piece], small)
    first = {"first_target": first_target} if "targets" in questions else {}
    assert_as_if_whole(graph, model(graph) | questions | first, small)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"matrix": False, "infectious_period": 9, "groups": "ward"}])
def test_large_pieces_among_small_ones(options):
    pieces = [nx.barabasi_albert_graph(size, 2, seed=1) for size in (140, 150)] + [nx.complete_graph(4)] * 12
    assert_as_if_whole(mixed(pieces, 0), options, 16)


@pytest.mark.slow
def test_work_grows_as_the_households_do(monkeypatch):
    """Work is counted as the rows of tiles that are solved."""
    solve, rows = sampler.solve_tiles, []

    def counting(graph, delays, tiles, samples, *more):
        rows.append(len(graph.numbers) * len(tiles.sources) * len(samples))
        solve(graph, delays, tiles, samples, *more)

    def work(homes):
        rows.clear()
        graph = mixed([nx.complete_graph(4)] * homes, 0)
        sample(graph, matrix=False, infectious_period=3, curve=5, groups="ward", targets=[0], samples=20)
        return sum(rows)

    monkeypatch.setattr(sampler, "solve_tiles", counting)
    assert work(3000) <= 12 * work(300)
