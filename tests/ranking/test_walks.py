"""Passage times and the Kemeny indicator, against their definitions."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from references.ranking import kemeny_constant, without_node
from support import graphs, rank, walk, weigh

import hpcepi

small_graphs = graphs(st.integers(1, 14))


def idle_chain(minutes):
    q = np.where(minutes < 15, 0, np.minimum(minutes / 600, 1 - 1e-6))
    idle, chain = (1 - q).prod(axis=1), np.zeros((len(q) + 1, len(q) + 1))
    chain[:-1, :-1] = q * ((1 - idle) / np.maximum(q.sum(axis=1), 1e-9))[:, None]
    chain[:-1, -1], chain[-1, :-1] = idle, 1 / max(len(q), 1)
    return chain


def symmetric_chain(weights, step):
    return step * weights + np.diag(1 - step * weights.sum(axis=1))


def passage_times_by_solving(weights):
    """One linear solve for each target, over those who are sure to reach it."""
    size, times = len(weights), np.full(weights.shape, np.inf)
    for target in range(size):
        graph = nx.from_numpy_array(weights, create_using=nx.DiGraph)
        graph.remove_edges_from(list(graph.out_edges(target)))
        able = nx.ancestors(graph, target) | {target}
        sure = [v for v in able - {target} if nx.descendants(graph, v) <= able]
        moves = weights[sure] / weights[sure].sum(axis=1, keepdims=True)
        times[sure, target], times[target, target] = (
            np.linalg.solve(np.eye(len(sure)) - moves[:, sure], np.ones(len(sure))),
            0,
        )
    return times


@given(small_graphs, st.sampled_from(["simple", "symmetric", "idle"]))
def test_passage_times(graph, kind):
    kind = "simple" if graph.is_directed() and kind == "symmetric" else kind
    weights = nx.to_numpy_array(weigh(graph, [10, 30, 100, 250]))
    result = walk(graph, weight="weight", walk=kind)
    chain = {
        "idle": idle_chain,
        "symmetric": lambda w: symmetric_chain(w, result.attrs["parameters"]["step_probability"]),
    }
    chain = chain.get(kind, np.asarray)(weights)
    np.testing.assert_allclose(result.mfpt, passage_times_by_solving(chain)[: len(graph), : len(graph)], rtol=1e-8)
    assert result.kemeny_constant == pytest.approx(kemeny_constant(chain), rel=1e-8, abs=1e-12)
    if kind != "idle":
        sums = chain.sum(axis=1, keepdims=True)
        moves = np.where(sums > 0, chain / np.maximum(sums, 1e-9), np.eye(len(graph)))
        np.testing.assert_allclose(result.stationary.values @ moves, result.stationary, atol=1e-12)


def pieces_of(weights):
    graph = nx.from_numpy_array(weights, create_using=nx.DiGraph)
    return [sorted(piece) for piece in nx.strongly_connected_components(graph)]


def removals(graph, weights, edges):
    """For each person or contact: the people involved, and a function that removes it from a matrix over `people`."""
    if not edges:
        return [({v}, lambda matrix, people, v=v: without_node(matrix, people.index(v))) for v in graph]

    def cut(matrix, people, a, b):
        matrix, a, b = matrix.copy(), people.index(a), people.index(b)
        matrix[a, b] = 0
        matrix[b, a] *= graph.is_directed()
        return matrix

    pairs = np.argwhere(weights if graph.is_directed() else np.triu(weights)).tolist()
    return [({a, b}, lambda matrix, people, a=a, b=b: cut(matrix, people, a, b)) for a, b in pairs]


@pytest.mark.parametrize("edges", [False, True])
@given(small_graphs, st.booleans())
def test_kemeny_indicator(edges, graph, symmetric):
    if edges and not graph.edges:
        return
    weights, step = (
        nx.to_numpy_array(weigh(graph, [0.2, 1, 5])),
        0.01 if symmetric and not graph.is_directed() else None,
    )
    result = rank(graph, "kemeny", weight="weight", edges=edges, step_probability=step)
    chain = symmetric_chain(weights, step) if step else weights
    for i, (involved, remove) in enumerate(removals(graph, weights, edges)):
        people = next((piece for piece in pieces_of(weights) if involved <= set(piece)), None)
        if people is None:
            assert result.kemeny[i] == 0
            continue
        before = chain[np.ix_(people, people)]
        after, constant = remove(before, people), kemeny_constant(before)
        assert result.kemeny[i] == pytest.approx(kemeny_constant(after) - constant, abs=1e-9 * (1 + constant))
        if np.isinf(result.kemeny[i]) and not graph.is_directed():
            pieces = pieces_of(after)
            assert result.kemeny_pairs_separated[i] == (len(after) ** 2 - sum(len(piece) ** 2 for piece in pieces)) / 2
            total = sum(kemeny_constant(after[np.ix_(piece, piece)]) for piece in pieces)
            assert result.kemeny_split_change[i] == pytest.approx(total - constant, abs=1e-9 * (1 + constant))


@pytest.mark.parametrize("edges", [False, True])
@given(small_graphs, st.booleans())
def test_regularised_and_idle_indicators(edges, graph, idle):
    if edges and not graph.edges:
        return
    weights, everyone = nx.to_numpy_array(weigh(graph, [10, 30, 100, 250])), list(graph)
    if idle or graph.is_directed():
        result, chain = rank(graph, "kemeny", weight="weight", edges=edges, walk="idle").kemeny, idle_chain
    else:
        result = rank(graph, "kemeny_regularised", weight="weight", edges=edges).kemeny_regularised
        spread = 0.1 * (weights[weights > 0].mean() if graph.edges else 1)

        def chain(matrix):
            return matrix + spread / max(len(matrix), 1)

    constant = kemeny_constant(chain(weights))
    expected = [
        kemeny_constant(chain(remove(weights, everyone))) - constant for _, remove in removals(graph, weights, edges)
    ]
    np.testing.assert_allclose(result, expected, atol=1e-9 * (1 + constant))


def test_published_walks_on_the_paw():
    simple, symmetric = walk("paw", spectrum=True), walk("paw", step_probability=0.1, spectrum=True)
    np.testing.assert_allclose(3 * simple.mfpt, [[0, 10, 10, 21], [6, 0, 8, 27], [6, 8, 0, 27], [3, 13, 13, 0]])
    np.testing.assert_allclose(
        3 * symmetric.mfpt, [[0, 50, 50, 90], [30, 0, 40, 120], [30, 40, 0, 120], [30, 80, 80, 0]]
    )
    for result, constant in (simple, 61 / 24), (symmetric, 95 / 6):
        assert [result.kemeny_constant, result.kemeny_spectral] == pytest.approx([constant] * 2)
    assert symmetric.spectral_gap == pytest.approx(0.1)
    assert walk(nx.lollipop_graph(9, 1)).mfpt[8, 9] == pytest.approx(9**2 - 9 + 1)
    people, contacts = rank("paw", "kemeny,rwc,rwb"), rank("paw", "kemeny", edges=True)
    np.testing.assert_allclose(1 / people.rwc, [9 / 8, 59 / 24, 59 / 24, 57 / 8])
    np.testing.assert_allclose(people.rwb, [8 / 9, 11 / 18, 11 / 18, 1 / 2])
    np.testing.assert_allclose(people.kemeny + 61 / 24, [np.inf, 3 / 2, 3 / 2, 4 / 3])
    np.testing.assert_allclose(contacts.kemeny + 61 / 24, [19 / 6, 19 / 6, np.inf, 5 / 2])
    assert list(zip(contacts.source.values, contacts.target.values, strict=True)) == [
        ("1", "2"),
        ("1", "3"),
        ("1", "4"),
        ("2", "3"),
    ]


def test_periodic_walks():
    result = [float(walk(graph).kemeny_constant) for graph in ("path:3", nx.cycle_graph(4), "complete:3", "path:1")]
    assert result == pytest.approx([3 / 2, 5 / 2, 4 / 3, 0])


def test_dublin(networks):
    dublin = hpcepi.read_network(networks / "ia-infect-dublin.mtx")
    assert round(float(walk(dublin, matrix=False).kemeny_constant), 6) == 563.153019
    table = rank(dublin, "kemeny,kemeny_regularised,rwb,rwc").drop_dims(["measure", "other_measure"]).to_dataframe()
    finite = table[np.isfinite(table.kemeny)].sort_values("kemeny_rank")
    assert len(finite) == 410 - 11 and finite.kemeny_rank.iloc[0] == 12
    assert list(finite.index[:4]) == ["304", "243", "274", "157"] and list(finite.kemeny[:2].round(4)) == [
        30.1006,
        15.3626,
    ]
    assert (table.kemeny < 0).mean() == pytest.approx(0.9, abs=0.01)
    assert finite.kemeny.rank().corr(finite.kemeny_regularised.rank()) == pytest.approx(0.986, abs=5e-4)
    assert table.kemeny_regularised_rank["304"] == 1 and round(table.rwb["304"], 6) == 0.183509
    assert list(table.sort_values("rwb_rank").index[:3]) == ["304", "157", "243"]
    assert list(table.sort_values("rwc_rank").index[:3]) == ["157", "372", "148"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step_probability": 0.5}, "at most 0.333333"),
        ({"walk": "idle"}, "minutes"),
        ({"directed": True, "spectrum": True}, "--spectrum"),
    ],
)
def test_walks_that_do_not_exist_are_refused(options, message):
    with pytest.raises(hpcepi.InputError, match=message):
        walk("paw", **options)
