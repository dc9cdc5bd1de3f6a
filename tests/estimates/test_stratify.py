"""`--stratify`: the draws, the totals of whole sets, and errors that rest on those sets."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import assert_same_bits, cli, graphs, links_of, models, outbreak, rank, sample

import hpcepi
from benchmarks.measuring import sampler_totals
from hpcepi.engines.by_source.outcomes import Queries
from hpcepi.engines.by_source.paths.cuda.selftest import differing, plain_totals
from hpcepi.engines.by_source.paths.sampler import Sampler
from hpcepi.engines.sums import summed
from hpcepi.estimates.errors import few_sets, moments
from hpcepi.model import draws
from hpcepi.runtime import rounds

KEYS = draws.person_keys(map(str, range(4000)), 0)


def test_each_set_has_every_stratum_once():
    bits = np.array([draws.drawn_bits(KEYS, number, True) for number in range(64, 96)])
    assert (np.arange(32) == np.sort(bits >> 59, axis=0).T).all()


def test_one_sample_is_uniform_and_its_contacts_are_independent():
    numbers = np.arange(7, 32 * 20_000, 32)
    one, other = (draws.drawn_bits(KEYS[[i]], numbers, True) for i in (0, 1))
    assert stats.kstest(one / 2.0**64, "uniform").pvalue > 0.001
    assert stats.chisquare(np.bincount((32 * (one >> 59) + (other >> 59)).astype(int))).pvalue > 0.001


def test_values_are_pinned():
    result = sample("karate", samples=64, seed=1, stratify=True)
    assert result.mict.sel(source=["0", "33"]).values.tolist() == [23.265625, 25.125]


def assert_plain(links, samples, below_degree=None, threads=1):
    everyone, sampler = np.arange(links.people), Sampler(links, links.people, below_degree)
    result = sampler_totals(sampler, everyone, samples, Queries(), threads)
    assert differing(result, plain_totals(links, everyone, samples, Queries())) == []


@pytest.mark.slow
@given(graphs(st.integers(1, 20)), models(), st.integers(0, 2**26), st.sampled_from([0, 4, 100]))
def test_totals_equal_floyd_and_warshalls(graph, model, first, below_degree):
    links = links_of(graph, stratify=True, **model(graph))
    assert_plain(links, range(32 * first, 32 * first + 96), below_degree)


@pytest.mark.slow
def test_a_triangle_whose_sets_need_several_widths():
    graph = nx.barabasi_albert_graph(125, 3, seed=1)
    nx.add_path(graph, [0, *range(125, 142)])
    links = links_of(graph, 0.09, stratify=True)
    longest = Sampler(links, 142).times(np.arange(142), range(32)).max((1, 2))
    assert (longest < 254).any() and (longest > 255).any()
    assert_plain(links, range(64), below_degree=4, threads=2)


@given(st.integers(0, 2**32), st.sampled_from([1, 10**4, 10**8]), st.sampled_from([0, 0.3, 0.9]))
def test_the_error_of_a_conditional_mean_is_that_of_a_ratio_of_sets(seed, least, share_missed):
    random = np.random.default_rng(seed)
    rises, seen = random.integers(9, size=(5, 32)), random.random((5, 32)) >= share_missed
    values = np.where(seen, least + rises, draws.NEVER).astype(np.uint32).reshape(160, 1)
    result, mean = moments(summed("x", values, 32), "x", 160, 32), rises[seen].mean()
    error = np.sqrt(5) * ((rises - mean) * seen).sum(axis=1).std(ddof=1) / seen.sum()
    assert result.mean[0] == pytest.approx(least + mean, rel=1e-14)
    assert result.error[0] == pytest.approx(error * few_sets(5), rel=1e-9, abs=1e-12)


@pytest.mark.slow
@settings(max_examples=25)
@given(graphs(st.integers(4, 9)), models())
def test_results_are_the_statistics_of_the_kept_samples(graph, model):
    options = model(graph) | {"targets": [0, 1], "curve": 5, "without": [2], "samples": 96, "keep_samples": True}
    result = sample(graph, stratify=True, **options)
    times = np.ma.masked_invalid(result.sample_times.values)
    covers = times.max(axis=2).filled()
    np.testing.assert_allclose(result.mit, times.mean(axis=0).filled(np.inf), atol=1e-9)
    np.testing.assert_allclose(result.mict, covers.mean(axis=0), atol=1e-9)
    np.testing.assert_allclose(result.mict_sd, covers.std(axis=0, ddof=1), atol=1e-7)
    assert (result.mict_se >= covers.reshape(3, 32, -1).mean(axis=1).std(axis=0, ddof=1) / np.sqrt(3) - 1e-9).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("run", "options"),
    [(sample, {"curve": 9, "without": [3]}), (outbreak, {"groups": "club", "scenarios": {"masks": {"scale": 0.5}}})],
)
def test_same_bits_whatever_the_workers_and_when_extended(run, options, monkeypatch):
    options = options | {"stratify": True, "beta": 0.1, "infectious_period": "geometric:mean=9"}
    expected = run("karate", samples=992, workers=1, **options)
    monkeypatch.setattr(rounds, "LONGEST_SECONDS", 0.002)
    for samples in 96, 992:
        run("karate", samples=samples, workers=3, out="run.zarr", **options)
    assert_same_bits("run.zarr", expected)
    with pytest.raises(hpcepi.HpcepiError, match="stratify"):
        run("karate", samples=992, out="run.zarr", **options | {"stratify": False})


@pytest.mark.slow
def test_a_target_error_is_met_sooner():
    options = {"samples": 10**6, "target_error": 0.004}
    result, plain = sample("path:6", stratify=True, **options), sample("path:6", **options)
    assert (result.mict_se / result.mict <= 0.004).all() and 4 * result.samples_done[0] < plain.samples_done[0]
    assert abs(result.mict[0] - 50) < 4 * result.mict_se[0]
    cases = outbreak("karate", beta=0.1, infectious_period=3, stratify=True, samples=10**6, target_error=0.01)
    assert cases.attrs["target_met"] and cases.samples_done % 32 == 0


def test_rank_uses_the_same_draws():
    options = {"samples": 64, "stratify": True}
    result, expected = rank("karate", "mict", **options), sample("karate", **options)
    np.testing.assert_array_equal(result.mict, expected.mict)
    np.testing.assert_array_equal(result.mict_se, expected.mict_se)


@pytest.mark.slow
def test_samples_are_rounded_up_to_whole_sets():
    assert "there will be 1,024" in cli("mit", "paw", "--stratify").stderr


def test_what_cannot_be_stratified_is_refused():
    with pytest.raises(hpcepi.InputError, match="--method steps cannot honour --stratify"):
        sample("paw", stratify=True, method="steps")
    for run in sample, outbreak:
        with pytest.raises(hpcepi.InputError, match="--temporal cannot honour --stratify"):
            run("paw", stratify=True, temporal=True)
