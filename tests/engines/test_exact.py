import itertools
import math
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import (
    cli,
    cli_json,
    exact,
    graphs,
    sample,
    weigh,
)

import hpcepi
from hpcepi.engines.exact import problem


def brute_force(graph, beta, goal):
    """Return the mean times from every set to a goal, by a linear solve over all 2ⁿ sets, or inf if it is never met."""
    sets = [frozenset(s) for size in range(len(graph) + 1) for s in itertools.combinations(graph, size)]
    index, rates = {s: i for i, s in enumerate(sets)}, nx.to_numpy_array(graph) * -math.log1p(-min(beta, 1 - 1e-16))
    rates = np.where(rates > 0, np.inf, 0) if beta == 1 else rates
    system, ones = np.eye(len(sets)), np.zeros(len(sets))
    final = {s: s.union(*(nx.descendants(graph, v) for v in s)) for s in sets}
    for s in sets:
        if goal(s, final[s]) or not goal(final[s], final[s]):
            continue
        pressure = {v: rates[list(s), v].sum() for v in graph if v not in s}
        ones[index[s]], system[index[s], index[s]] = 1, -math.expm1(-sum(pressure.values()))
        for t in (t for t in sets if t > s):
            system[index[s], index[t]] = -math.prod(
                -math.expm1(-p) if v in t else math.exp(-p) for v, p in pressure.items()
            )
    times = np.linalg.solve(system, ones)
    return {s: times[index[s]] if goal(final[s], final[s]) else np.inf for s in sets}


@pytest.mark.slow
@pytest.mark.parametrize("beta", [1e-6, 0.1, 1])
@given(graphs(st.integers(1, 6)), st.booleans(), st.booleans(), st.booleans(), st.data())
def test_agreement_with_an_explicit_matrix(beta, graph, weighted, blocked, first, data):
    weigh(graph, [0.3, 1, 7] if weighted else [1])
    people = st.sets(st.sampled_from(list(graph)), min_size=1)
    infected, targets = data.draw(st.none() | people), data.draw(people)
    starts = [frozenset(infected)] if infected else [frozenset([v]) for v in graph]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(problem, "WHOLE_SECONDS", 1e-9 if blocked else 1)
        patch.setattr(problem.solver, "MOST_LOW_BITS", 1 if blocked else 3)
        result = exact(
            graph,
            beta=beta,
            weight="weight",
            infected=infected,
            targets=targets,
            first_target=first,
            fractions=[0.5, 1],
        )
    goals = [
        (result.mict, lambda s, final: s == final),
        (result.time_to_targets, lambda s, _: bool(s & targets) if first else s >= targets),
        (result.time_to_fraction.sel(fraction=0.5), lambda s, _: 2 * len(s) >= len(graph)),
        (result.time_to_fraction.sel(fraction=1), lambda s, _: len(s) == len(graph)),
        *((result.mit.sel(target=str(v)), lambda s, _, v=v: v in s) for v in graph),
    ]
    for values, goal in goals:
        times = brute_force(graph, beta, goal)
        np.testing.assert_allclose(values, [times[start] for start in starts], rtol=1e-10)
    assert (result.p_targets == np.isfinite(result.time_to_targets)).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("network", "covering"),
    [
        ("paw", {"1": 14.353418, "2": 18.501395, "3": 18.501395, "4": 20.249307}),
        (nx.line_graph(nx.complete_bipartite_graph(3, 3)), {"(0, 3)": 14.146072}),  # the Paley graph of order 9
        ("petersen", {"1": 20.563070}),
        ("star:12", {"1": 29.162325, "2": 38.299487}),
        ("lattice:3x4", {"1": 31.545089, "6": 24.432948}),
        ("lattice:5x5", {"1": 44.261162, "13": 32.055676}),
    ],
)
def test_reference_covering_times(network, covering):
    result = exact(network, matrix=False).mict.sel(source=list(covering))
    assert result.values.round(6).tolist() == list(covering.values())


def test_the_papers_numbers():
    paw = exact("paw").mit.values.round(4)
    assert (paw[0, 1], paw[1, 2], paw[0, 3], paw[1, 3], paw[3, 2]) == (7.7562, 7.7562, 10, 17.7562, 17.7562)
    assert float(exact(nx.lollipop_graph(9, 1)).mit.sel(source="8", target="9")) == pytest.approx(10, rel=1e-13)
    matrix, states = hpcepi.transition_matrix("paw", beta=0.1, infected=[1])
    transient = [states.index(tuple(state)) for state in ("1", "13", "14", "134")]
    published = [[0.729, 0.081, 0.081, 0.009], [0, 0.729, 0, 0.081], [0, 0, 0.81, 0.09], [0, 0, 0, 0.81]]
    np.testing.assert_allclose(matrix.toarray()[np.ix_(transient, transient)], published, atol=1e-14)
    np.testing.assert_allclose(matrix.sum(axis=1), 1)


@pytest.mark.parametrize("size", [11, 13, 18, 22, 26, 35])
def test_every_width_of_lanes_on_cycles(size):
    """The two ways round a cycle are independent negative binomial times."""
    from scipy.stats import nbinom

    steps = np.arange(3000)
    expected = [
        (nbinom.sf(steps - k, k, 0.1) * nbinom.sf(steps - size + k, size - k, 0.1)).sum() for k in range(1, size)
    ]
    np.testing.assert_allclose(exact(nx.cycle_graph(size)).mit[0, 1:], expected, rtol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["paths", "steps"])
@pytest.mark.parametrize(
    ("directed", "options"),
    [
        (False, {"beta": 0.1}),
        (False, {"beta": 1}),
        (False, {"beta": 1e-6}),
        (True, {"weight": "weight", "targets": [2, 5], "fractions": [0.3, 1]}),
        (
            False,
            {"weight": "weight", "risk": "probability", "infected": [0, 1], "targets": [6, 7], "first_target": True},
        ),
        (True, {"weight": "weight", "weight_scale": 200, "risk": "minutes", "infected": [3, 4], "fractions": [0.6]}),
    ],
)
def test_both_algorithms_agree_with_it(method, directed, options):
    tiny = options.get("beta") == 1e-6
    graph = "paw" if tiny else weigh(nx.gnp_random_graph(8, 0.4, seed=2, directed=directed), [0.05, 0.2, 0.9])
    truth, sampled = (
        exact(graph, **options),
        sample(graph, method=method, samples=60 if tiny and method == "steps" else 40_000, **options),
    )
    for name, values in truth.items():
        finite = np.isfinite(values.values)
        assert (np.isfinite(sampled[name].values) == finite).all()
        error = sampled[f"{name}_se"].values[finite] if f"{name}_se" in sampled else 0
        assert (abs(sampled[name].values[finite] - values.values[finite]) <= 4.5 * error + 1e-12).all(), name


def test_weights_become_probabilities_by_the_stated_rules():
    def time(rows, **options):
        Path("g.txt").write_text(rows)
        return float(exact("g.txt", weight=3, **options).mit[0, 1])

    assert time("a b 3", beta=0.5) == pytest.approx(8 / 7)
    assert time("a b 0.5\na b 0.5", risk="probability") == pytest.approx(4 / 3)
    assert [time(f"a b {m}", risk="minutes") for m in (14, 60, 900)] == pytest.approx([np.inf, 10, 1])


def test_a_large_tree_of_triangles_has_exact_pair_times(said):
    graph = nx.random_labeled_tree(2000, seed=1)
    hops = nx.single_source_shortest_path_length(graph, 0)
    nx.add_cycle(graph, [0, 2000, 2001])
    graph.add_edge(3000, 3001)
    result = exact(graph, beta=0.5)
    np.testing.assert_allclose(
        result.mit.sel(source="2001")[:2000], [16 / 9 + 2 * hops[v] for v in range(2000)], rtol=1e-12
    )
    assert result.mict[:2002].isnull().all() and result.mict[2002:].values == pytest.approx([2, 2])
    assert "mict is out of reach for 2,002 sources" in said[0]


@pytest.mark.slow
@pytest.mark.parametrize("network", ["complete:40", "lattice:8x9", "path:100 --no-matrix", "star:50 --fractions 0.5"])
def test_a_problem_out_of_reach_is_refused(network):
    assert "`hpcepi mit`" in cli("exact", *network.split(), "-o", "run.zarr", status=2).stderr
    assert not Path("run.zarr").exists()


@pytest.mark.slow
def test_the_estimate_is_close():
    estimate = cli_json("exact", "lattice:5x5", "--dry-run")["estimate"]
    assert estimate["states"] == pytest.approx(2_301_877, rel=0.1)
    assert estimate["transitions"] == pytest.approx(1.4e9, rel=0.2)


@pytest.mark.parametrize("graph", [nx.grid_2d_graph(3, 5), nx.complete_graph(12)], ids=["sparse", "dense"])
def test_the_time_left_follows_the_transitions_of_each_stage(graph):
    contacts, size, top = nx.to_numpy_array(graph), len(graph), 4
    counted, numbered = np.zeros(top + 1), nx.from_numpy_array(contacts)
    for state in range(1, 2**size):
        infected = [person for person in range(size) if state >> person & 1]
        if nx.is_connected(numbered.subgraph(infected)):
            counted[(state >> size - top).bit_count()] += 2 ** len(nx.node_boundary(numbered, infected))
    chances = np.stack([contacts / 10, 1 - contacts / 10])
    chain = problem.ChainProblem(np.arange(size), chances, [[person] for person in range(size)], [])
    blocks = chain.blocks(top)
    shares = np.bincount(np.bitwise_count(blocks), chain.work_shares(blocks, top))
    np.testing.assert_allclose(shares, counted / counted.sum(), atol=0.1)
