import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg
from support import assert_same_bits, cli, graphs

import hpcepi


def sis(network, **options):
    return hpcepi.simulate_sis(network, quiet=True, **options)


def exact_chain(adjacency, beta, recovery, infected, steps):
    """Return each person's probability of being infected at each step."""
    states = np.array(list(itertools.product([0, 1], repeat=len(adjacency))))
    chances = np.where(states, 1 - recovery, 1 - (1 - beta) ** (states @ adjacency))
    moves = np.where(states[None], chances[:, None], 1 - chances[:, None]).prod(axis=2)
    start = (states == np.isin(range(len(adjacency)), infected)).all(axis=1)
    return np.array([start @ np.linalg.matrix_power(moves, step) @ states for step in range(steps + 1)])


def test_the_exact_chain_gives_the_reference_values():
    result = exact_chain(hpcepi.read_network("paw").adjacency().toarray(), 0.3, 0.2, [3], 5)[5]
    assert result.round(6).tolist() == [0.443871, 0.310253, 0.310253, 0.434020]


@settings(max_examples=15)
@given(graphs(st.integers(1, 7), directed=False), st.sampled_from([0.3, 1]), st.sampled_from([0.2, 1]))
def test_agreement_with_the_exact_chain(graph, beta, recovery):
    expected = exact_chain(nx.to_numpy_array(graph), beta, recovery, [0], 6)
    result = sis(graph, beta=beta, recovery=recovery, infected=[0], steps=6, runs=30_000)
    for name, values in ("prevalence", expected.mean(axis=1)), ("time_infected", expected.sum(axis=0)):
        assert (abs(result[name] - values) <= 4.5 * result[f"{name}_se"] + 1e-12).all()


def test_weights_and_budgets_take_the_engine_of_events():
    graph = nx.Graph([(0, 1, {"weight": 2}), (0, 2, {"weight": 0.5}), (1, 2, {"weight": 1}), (0, 3, {"weight": 1.5})])
    options = {"beta": 0.2, "recovery": 0.4, "by": ["degree"], "budgets": True, "infected": [3], "steps": 6}
    result, adjacency = sis(graph, weight="weight", runs=3000, **options), nx.to_numpy_array(graph)
    expected = exact_chain(adjacency, 0.2, 0.4, [3], 6)
    for name, values in ("prevalence", expected.mean(axis=1)), ("time_infected", expected.sum(axis=0)):
        assert (abs(result[name] - values) <= 4.5 * result[f"{name}_se"] + 1e-12).all()
    recoveries = adjacency.sum(0) / adjacency.sum(0).max()
    by_degree = exact_chain(adjacency, 0.5 * recoveries.mean(), recoveries, [3], 6).sum()
    assert abs(result.cost[1] - by_degree) < 4 * result.cost_se[1]
    assert result.threshold == pytest.approx(1 / np.linalg.eigvalsh(adjacency).max())


def test_a_latent_case_counts_as_infected():
    result = sis("path:2", beta=1, recovery=1, latent_period=1, infected=[1], steps=5, runs=3)
    assert result.prevalence.values.tolist() == [0.5] * 6 and result.time_infected.values.tolist() == [4, 2]
    assert result.prevalence_mean_field.isnull().all()


def test_a_stored_run_is_extended():
    options = {"critical_multiples": [2], "budgets": True, "steps": 20}
    sis("karate", runs=30, out="run.zarr", **options)
    assert_same_bits(sis("karate", runs=100, out="run.zarr", **options), sis("karate", runs=100, **options))


def test_the_mean_field_on_a_regular_graph_is_logistic():
    result = sis(nx.random_regular_graph(4, 50, seed=1), beta=0.2, steps=20)
    growth = np.exp((0.8 - 0.5) * result.step.values)
    np.testing.assert_allclose(
        result.prevalence_mean_field, 0.1 * growth / (1 + 0.1 * (growth - 1) * 0.8 / 0.3), rtol=1e-6
    )
    assert result.threshold == pytest.approx(0.25) and result.prevalence[0] == 0.1 and result.correlation.isnull().all()


def test_the_linearised_solution():
    adjacency = hpcepi.read_network("karate").adjacency().toarray()
    expected = [linalg.expm(t * (0.1 * adjacency - 0.5 * np.eye(34)))[0].mean() for t in range(11)]
    np.testing.assert_allclose(sis("karate", infected=[0], steps=10).prevalence_linear, expected, rtol=1e-9)


# The critical ratio over the threshold; then correlations of degree, eigenvector, nac and idec at 1 and 2 times it.
PATTERNS = {
    "er": (1.17, [[0.91, 0.97, 0.97, 0.94], [0.98, 0.97, 0.98, 1.00]]),
    "ba": (1.44, [[0.51, 0.96, 0.97, 0.84], [0.71, 0.86, 0.91, 0.97]]),
    "netscience": (1.70, [[0.62, 0.64, 0.94, 0.74], [0.79, 0.40, 0.93, 0.93]]),
}


@pytest.mark.parametrize("name", PATTERNS)
def test_which_centrality_predicts_the_outcome(networks, name):
    graph = {"er": nx.gnm_random_graph(500, 1500, seed=1), "ba": nx.barabasi_albert_graph(500, 2, seed=1)}
    network = graph.get(name, networks / "netscience.gml")
    result = sis(network, largest_component=True, unweighted=True, critical_multiples=[0.5, 1, 2])
    assert result.critical_ratio / result.threshold == pytest.approx(PATTERNS[name][0], rel=0.12)
    assert result.sweep_prevalence[1] == pytest.approx(0.01, abs=0.003)
    np.testing.assert_allclose(result.sweep_correlation[1:], PATTERNS[name][1], atol=0.08)
    assert (result.sweep_correlation[0] < 0.8).all()


def test_the_uk_mps(networks):
    result = sis(networks / "politicsuk-follows.mtx", critical_multiples=[1, 2])
    assert 1 < result.critical_ratio / result.threshold < 1.3 and (result.sweep_correlation > 0.9).all()


def test_budgets_against_the_exact_chain():
    result = sis("paw", beta=0.2, recovery=0.4, by=["degree"], budgets=True, infected=[4], steps=8, runs=40_000)
    adjacency = hpcepi.read_network("paw").adjacency().toarray()
    expected = np.array(
        [exact_chain(adjacency, 0.5 * 2 / 3, recovery, [3], 8).sum() for recovery in (2 / 3, adjacency.sum(0) / 3)]
    )
    assert (abs(result.cost - expected) < 4 * result.cost_se).all()
    assert abs(result.cost_change[1] - (expected[1] - expected[0])) < 4 * result.cost_change_se[1]


@pytest.mark.long
def test_the_same_bits_on_worker_processes():
    cli("sis", "karate", "--ratios", "0.1,0.4", "--budgets", "-o", "run.zarr", "--cluster", "local", "--workers", 1)
    names = ["prevalence", "time_infected_se", "sweep_prevalence"]
    assert_same_bits(hpcepi.open_run("run.zarr")[names], sis("karate", ratios=[0.1, 0.4], budgets=True)[names])
