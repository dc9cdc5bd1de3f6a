import itertools
import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import cli, graphs, weigh

import hpcepi


def arrival(network, **options):
    return hpcepi.arrival_times(network, quiet=True, **options)


@given(graphs(st.integers(1, 7)), st.sampled_from([0.05, 1, 30]))
def test_distances_against_their_definitions(graph, delta):
    weights, size = nx.to_numpy_array(weigh(graph, [0.2, 1, 50])), len(graph)
    result = arrival(graph, delta=delta, multiple_paths=True)
    steps = math.exp(-delta) * weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-9)
    for source, target in itertools.product(graph, graph):
        routes = [
            math.prod(steps[arc] for arc in itertools.pairwise(p)) for p in nx.all_simple_paths(graph, source, target)
        ]
        stopped, hits = steps * (np.arange(size) != target)[:, None], np.eye(size)[target]
        for _ in range(12):  # Σ of the first 2¹² powers
            hits, stopped = hits + stopped @ hits, stopped @ stopped
        with np.errstate(divide="ignore"):
            expected = -np.log([max(routes, default=0), sum(routes), hits[source]])
        np.testing.assert_allclose(
            [result[f"distance_{k}"][source, target] for k in ("sp", "mp", "rw")], expected, atol=1e-9
        )


def test_reference_values():
    paw = arrival("paw", delta=1, multiple_paths=True).sel(source="2", target="4")
    assert [round(paw[f"distance_{kind}"].item(), 6) for kind in ("rw", "mp", "sp")] == [3.531626, 3.622912, 3.791759]
    assert round(arrival("paw").attrs["parameters"]["delta"], 4) == 1.0032
    assert round(arrival("path:700", delta=1, sources=[1]).distance_rw[0, -1].item(), 6) == 1157.867516


@pytest.mark.slow
def test_arrivals_against_a_fine_fixed_step():
    graph = weigh(nx.connected_watts_strogatz_graph(30, 4, 0.2, seed=1), [10, 300, 20_000])
    graph.add_edge(0, 30, weight=0.1)  # under four people, who never have a whole case
    weights = nx.to_numpy_array(graph)
    moves, people, step = weights / weights.sum(axis=1, keepdims=True), weights.sum(axis=1) / 0.028, 0.02

    def slopes(state):
        new = 0.407 * state[0] * state[1]
        return 0.028 * (state @ moves.T - state) + [-new, new - 0.271 * state[1]]

    state, expected = (
        np.array([1 - np.eye(31)[5] / people, np.eye(31)[5] / people]),
        np.where(np.arange(31) == 5, 0, np.inf),
    )
    for time in np.arange(0, 300, step):
        a = slopes(state)
        b = slopes(state + step / 2 * a)
        c = slopes(state + step / 2 * b)
        after = state + step / 6 * (a + 2 * b + 2 * c + slopes(state + step * c))
        new = np.isinf(expected) & (after[1] * people >= 1)
        expected[new], state = time + step * (1 / people - state[1])[new] / (after - state)[1, new], after
    assert np.isinf(expected).sum() == 1
    np.testing.assert_allclose(arrival(graph, sources=[5], simulate=True).arrival[0], expected, atol=0.01)


@pytest.mark.long
def test_us_airports(networks):
    result = arrival(networks / "US_largest500_airportnetwork.csv", sources=range(0, 500, 5), simulate=True, delta=1)
    assert [result.r2_sp.mean(), result.r2_rw.mean()] == [
        pytest.approx(0.956, abs=0.006),
        pytest.approx(0.997, abs=0.002),
    ]
    assert (result.r2_rw > result.r2_sp).all()


def test_openflights_from_sao_paulo(networks):
    result = arrival(
        networks / "routes.dat.gz", columns=[3, 5], weight_scale=50, sources=["GRU"], simulate=True, out="run.zarr"
    )
    assert [result.r2_sp.item(), result.r2_rw.item()] == [
        pytest.approx(0.925, abs=0.015),
        pytest.approx(0.996, abs=0.003),
    ]
    assert result.arrival.sel(target="GIG") < result.arrival.sel(target="LHR") < result.arrival.sel(target="ULN")


def test_populations_and_coordinates_from_a_table():
    table = pd.DataFrame({"id": range(1, 6), "Population": 1e6, "lat": 0, "lon": [0, 10, 20, 30, 90]})
    result = arrival("path:5", people=table, sources=[1], simulate=True)
    assert result.distance_geographic[0, -1] == pytest.approx(math.pi * 6371 / 2)
    assert result.r2_geographic == pytest.approx(np.corrcoef([10, 20, 30, 90], result.arrival[0, 1:])[0, 1] ** 2)


@pytest.mark.parametrize("options", [{"delta": 0}, {"delta": -1}, {"infection_rate": 0.3}])
def test_delta_must_be_positive(options):
    with pytest.raises(hpcepi.InputError, match="singular"):
        arrival("paw", **options)


@pytest.mark.slow
def test_distances_alone_are_exported_by_pair():
    hpcepi.arrival_times("paw", out="run.zarr", quiet=True)
    header, *rows = cli("export", "run.zarr").stdout.splitlines()
    assert header == "source,target,distance_sp,distance_rw,arrival_forecast,arrival_forecast_unit" and len(rows) == 16


def test_the_forecast_is_the_distance_over_the_growth_rate():
    result = arrival("path:2", infection_rate=0.5, recovery_rate=0.3, mobility_rate=0.01)
    assert result.arrival_forecast[0, 1] == pytest.approx((math.log(0.2 / 0.01) - np.euler_gamma) / 0.2)
    assert "arrival_forecast" not in arrival("path:2", delta=2)
    dying = arrival("path:2", delta=2, simulate=True, infection_rate=0.1, weight_scale=1000)
    assert dying.arrival_forecast[0].values.tolist() == dying.arrival[0].values.tolist() == [0, math.inf]
