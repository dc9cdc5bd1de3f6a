"""Rounding delays to ticks biases no time by 0.2% without a warning, and none by 1%."""

import re

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.sparse import csgraph, csr_array
from support import assert_same_bits, links_of, sample, warnings_of

import hpcepi
from hpcepi.model import draws

LAWS = {
    "exponential:mean=5": stats.expon(scale=5),
    "gamma:shape=6,scale=1": stats.gamma(6),
    "gamma:shape=0.6,scale=4": stats.gamma(0.6, scale=4),
    "lognormal:mean=5,sd=5": stats.lognorm(np.sqrt(np.log(2)), scale=5 / np.sqrt(2)),
    "weibull:shape=0.7,scale=2": stats.weibull_min(0.7, scale=2),
    stats.uniform(0, 3): stats.uniform(0, 3),
}


def bias(network, delay, distribution, samples=60, **options):
    """Return the relative bias of the mean mit and mict, against Dijkstra on unrounded delays from the same bits."""
    sources, ends = np.arange(0, len(network), len(network) // 8), network.edges.T
    keys = draws.link_keys(*draws.person_keys(network.labels, 0)[ends], ordered=False)
    times = []
    for number in range(samples):
        exponentials = -np.log(draws.random_bits(keys, number) / 2.0**64)
        delays = distribution.ppf(-np.expm1(-exponentials / (1 if network.weights is None else network.weights)))
        graph = csr_array((delays, tuple(ends)), (len(network),) * 2)
        times.append(csgraph.dijkstra(graph, directed=False, indices=sources))
    result = sample(network, delay=delay, samples=samples, sources=[network.labels[i] for i in sources], **options)
    return max(abs(result.mit.mean() / np.mean(times) - 1), abs(result.mict.mean() / np.max(times, 2).mean() - 1))


@pytest.mark.long(but_the_first=1)
@pytest.mark.parametrize("delay", LAWS, ids=lambda delay: delay if isinstance(delay, str) else "uniform")
def test_dense_and_weighted_networks_against_unrounded_delays(networks, delay):
    school = hpcepi.read_network(networks / "HighSchool2013_proximity_net.csv.gz", weight_by_records=True)
    with warnings_of() as said:
        assert bias(hpcepi.read_network("complete:200"), delay, LAWS[delay]) < 0.002
        assert bias(school, delay, LAWS[delay]) < 0.002
    assert not said


def test_huge_weights_keep_their_precision():
    graph = nx.gnm_random_graph(40, 200, seed=1)
    nx.set_edge_attributes(graph, dict(zip(graph.edges, np.geomspace(1e7, 1e10, 200), strict=True)), "weight")
    assert bias(hpcepi.as_network(graph, weight="weight"), "gamma:shape=6,scale=1", stats.gamma(6)) < 0.002


@pytest.mark.slow
def test_a_complete_graph_against_its_closed_form():
    result = sample("complete:1000", delay="exponential:mean=5", sources=[1], samples=400, curve=0.01).isel(source=0)
    harmonic = (1 / np.arange(1, 1000)).sum()
    assert abs(result.mict - 10 * harmonic / 1000) < 3 * result.mict_se < 0.002
    assert result.mit[1:].mean() == pytest.approx(5 * harmonic / 999, rel=0.03)
    assert result.curve[0] < 1.005


def test_a_given_tick_that_is_too_coarse_is_refused_with_one_that_is_not(said):
    network, delay = hpcepi.read_network("complete:200"), "exponential:mean=5"
    with pytest.raises(hpcepi.InputError, match="too coarse") as refusal:
        sample(network, delay=delay, tick=5 / 256)
    (remedy,) = re.findall(r"--tick ([\d.e-]+),", str(refusal.value))
    assert bias(network, delay, LAWS[delay], tick=float(remedy)) < 0.002 and not said
    assert bias(network, delay, LAWS[delay], tick=0.003) < 0.01 and "too coarse" in said[0]


def test_a_tail_that_leaves_no_room_is_refused(networks):
    school = hpcepi.read_network(networks / "HighSchool2013_proximity_net.csv.gz", weight_by_records=True)
    with pytest.raises(hpcepi.InputError, match="no room for a finer tick"):
        sample(school, delay="weibull:shape=0.3,scale=1")


def test_the_chosen_tick_may_be_spelt_out():
    result = sample("complete:30", delay="weibull:shape=0.6,scale=1", samples=50)
    assert_same_bits(
        sample("complete:30", delay="weibull:shape=0.6,scale=1", samples=50, tick=result.parameters["tick"]), result
    )


@pytest.mark.parametrize("period", [0.02, "exponential:mean=0.02"])
def test_recovery_with_a_table_of_spaced_entries(period):
    options = {"delay": "weibull:shape=0.5,scale=1", "infectious_period": period, "tick": 1e-8}
    assert links_of("path:2", **options).exact_bits < 32
    result = sample("path:2", samples=200_000, **options).isel(source=0, target=1)
    periods = period if period == 0.02 else stats.expon(scale=0.02).ppf(np.arange(0.5, 10**5) / 10**5)
    assert abs(result.p_infected - np.mean(-np.expm1(-np.sqrt(periods)))) < 4 * result.p_infected_se


@given(st.integers(2, 32), st.integers(0, 2**17))
def test_the_spans_of_a_table_follow_on(bits, entry):
    entry = min(entry, (34 - bits) << bits - 1)
    (first, following), (width, _) = draws.entry_span(np.array([entry, entry + 1]), bits)
    assert first + width == following and (width == 1 or width <= first / 2 ** (bits - 1))
