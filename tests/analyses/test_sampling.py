from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
from numcodecs import Blosc
from support import assert_same_bits, sample

import hpcepi
from hpcepi.engines import layout
from hpcepi.engines.by_source.paths.engine import Elimination
from hpcepi.runtime import rounds
from hpcepi.store.encoding import encode_chunk

# Exact covering times at beta = 0.1, from the chain over infected sets.
COVERING = {
    "paw": {"1": 14.353418, "2": 18.501395, "4": 20.249307},
    "petersen": {"1": 20.563070},
    "star:12": {"1": 29.162325, "2": 38.299487},
    "lattice:3x4": {"1": 31.545089, "6": 24.432948},
    "lattice:5x5": {"1": 44.261162, "13": 32.055676},
}
PAW = np.array(
    [[0, 7.7562, 7.7562, 10], [7.7562, 0, 7.7562, 17.7562], [7.7562, 7.7562, 0, 17.7562], [10, 17.7562, 17.7562, 0]]
)


@pytest.mark.parametrize("name", COVERING)
def test_covering_times_agree_with_exact_values(name):
    result = sample(name, samples=100_000, sources=list(COVERING[name]))
    assert (abs(result.mict - list(COVERING[name].values())) < 4 * result.mict_se).all()
    assert (result.mict_se < 0.05).all()


def test_pair_times_agree_with_the_paper():
    result = sample("paw", samples=200_000)
    assert (abs(result.mit - PAW) <= 4 * result.mit_se).all()
    triangle = sample("complete:3", beta=0.5, samples=200_000).isel(source=0, target=1)
    assert abs(triangle.mit - 16 / 9) < 4 * triangle.mit_se
    assert abs(triangle.mict - 20 / 9) < 4 * triangle.mict_se


@pytest.mark.slow
def test_intervals_cover_95_percent():
    """A thousand separate paws are a thousand independent experiments."""
    paws = nx.disjoint_union_all([nx.Graph([(0, 1), (0, 2), (1, 2), (0, 3)])] * 1000)
    result = sample(paws, samples=1000, sources=range(1, 4000, 4))
    far = (np.arange(1000), np.arange(3, 4000, 4))
    for error, spread in (
        (result.mict - 18.501395, result.mict_se),
        (result.mit.values[far] - 17.7562, result.mit_se.values[far]),
    ):
        assert np.mean(abs(error) < 1.96 * spread) == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / 1000))


def test_sampled_values_are_pinned():
    result = sample("paw", samples=5, seed=1, keep_samples=True)
    assert result.sample_times.sel(source="2").values.tolist() == [
        [2, 0, 8, 13],
        [2, 0, 7, 11],
        [10, 0, 4, 25],
        [20, 0, 21, 23],
        [4, 0, 1, 13],
    ]
    assert sample("karate", samples=1000, seed=1).mict.sel(source=["0", "33"]).values.tolist() == [23.482, 24.994]


@pytest.mark.parametrize("out", [None, "run.zarr"])
def test_results_are_the_statistics_of_the_kept_samples(out):
    result = sample("lattice:12x12", samples=300, keep_samples=True, out=out)
    times = result.sample_times.values
    assert result.sample_times.dims == ("sample", "source", "target")
    np.testing.assert_allclose(result.mit, times.mean(axis=0), rtol=1e-13)
    np.testing.assert_allclose(result.mit_se, times.std(axis=0, ddof=1) / np.sqrt(300), rtol=1e-12)
    np.testing.assert_allclose(result.mict, times.max(axis=2).mean(axis=0), rtol=1e-13)
    np.testing.assert_allclose(result.mict_sd, times.max(axis=2).std(axis=0, ddof=1), rtol=1e-12)
    np.testing.assert_allclose(result.mict_se, result.mict_sd / np.sqrt(300), rtol=1e-13)


def test_nobody_is_dropped_from_a_disconnected_network():
    graph = nx.Graph([("a", "b"), ("b", "c"), ("d", "e")])
    graph.add_node("f")
    result = sample(graph, beta=1, samples=3)
    assert result.reach.values.tolist() == [3, 3, 3, 2, 2, 1]
    assert result.mict.values.tolist() == [2, 1, 2, 1, 1, 0]
    assert result.mit.sel(source="a").values.tolist() == [0, 1, 2, np.inf, np.inf, np.inf]
    assert np.isnan(result.mit_se.sel(source="a", target="d"))
    assert list(sample(graph, largest_component=True).source.values) == ["a", "b", "c"]


def test_one_sample_has_no_error():
    result = sample("paw", samples=1)
    assert np.isfinite(result.mit).all()
    assert result.mit_se.isnull().all() and result.mict_se.isnull().all()


@pytest.mark.slow
def test_tiny_beta_is_summed_exactly():
    result = sample("path:2", beta=1e-7, samples=200_000).isel(source=0, target=1)
    assert abs(result.mit - 1e7) < 4 * result.mit_se
    assert result.mict_sd == pytest.approx(1e7, rel=0.02)


@pytest.mark.slow
def test_same_bits_whatever_the_workers_store_and_blocks(monkeypatch):
    options = {"samples": 5000, "seed": 3}
    expected = sample("lattice:15x20", workers=1, **options)
    assert_same_bits(sample("lattice:15x20", workers=2, **options), expected)
    assert_same_bits(sample("lattice:15x20", out="disk.zarr", **options), expected)
    monkeypatch.setattr(layout, "BLOCK_ENTRIES", 30_000)
    monkeypatch.setattr(layout, "MOST_SOLVED", 0)
    monkeypatch.setattr(rounds, "LONGEST_SECONDS", 0.002)
    assert_same_bits(sample("lattice:15x20", out="blocks.zarr", **options), expected)
    chosen = sample("lattice:15x20", sources=[300, "7"], **options)
    ranks = ["mict_rank", "mict_rank_low", "mict_rank_high"]
    assert_same_bits(chosen.drop_vars(ranks), expected.sel(source=["7", "300"]).drop_vars(ranks))
    assert_same_bits(sample("lattice:15x20", matrix=False, **options), expected.drop_dims("target"))


def test_same_bits_whatever_the_format_and_row_order(tmp_path):
    graph = nx.relabel_nodes(nx.karate_club_graph(), lambda node: node + 1)
    matrix = nx.to_scipy_sparse_array(graph, weight=None)
    rows = np.random.default_rng(0).permuted(np.array(graph.edges), axis=1)[::-1]
    np.savetxt("shuffled.txt.gz", rows, "%d")
    nx.write_gml(nx.from_edgelist(graph.edges), "g.gml")
    scipy.io.mmwrite("g.mtx", matrix)
    scipy.io.savemat("g.mat", {"A": matrix})
    (tmp_path / "g.graph").write_text("34 78\n" + "".join(" ".join(map(str, graph[v])) + "\n" for v in graph))
    for other in ("shuffled.txt.gz", "g.gml", "g.mtx", "g.mat", "g.graph", pd.DataFrame(rows)):
        assert_same_bits(sample(other, samples=50), sample(graph, samples=50))


def test_removing_a_person_leaves_other_draws_alone():
    graph = nx.path_graph(6)
    whole = sample(graph, samples=20)
    graph.remove_node(0)
    np.testing.assert_array_equal(sample(graph, samples=20).mit, whole.mit[1:, 1:])


@pytest.mark.parametrize("keep", [False, True])
def test_an_extended_run_equals_a_long_one(keep):
    for samples in (300, 1000):
        sample("karate", samples=samples, keep_samples=keep, out="run.zarr")
    assert_same_bits("run.zarr", sample("karate", samples=1000, keep_samples=keep))
    assert hpcepi.open_run("run.zarr").attrs["parameters"]["samples"] == 1000


def test_extending_samples_only_what_is_new(monkeypatch):
    sample("karate", samples=300, out="run.zarr")
    totals, spans = Elimination.totals, []
    monkeypatch.setattr(Elimination, "totals", lambda *arguments: spans.append(arguments[2]) or totals(*arguments))
    sample("karate", samples=1000, out="run.zarr")
    assert [number for span in spans for number in span] == list(range(300, 1000))


@pytest.mark.slow
def test_a_huge_matrix_of_few_samples_keeps_no_totals(monkeypatch):
    options = {"network": "lattice:15x20", "out": "run.zarr"}
    expected = [sample("lattice:15x20", samples=samples) for samples in (100, 200)]
    monkeypatch.setattr(layout, "HUGE_MATRIX", 0)
    monkeypatch.setattr(layout, "BLOCK_ENTRIES", 30_000)
    monkeypatch.setattr(layout, "CHUNK_ENTRIES", 2000)
    assert_same_bits(sample(samples=100, **options), expected[0])
    assert not list(Path("run.zarr/work/parts").glob("totals.*"))
    Path("run.zarr/mit/c/9/2").unlink()
    assert_same_bits(hpcepi.resume("run.zarr", quiet=True), expected[0])
    assert_same_bits(sample(samples=200, **options), expected[1])
    assert list(Path("run.zarr/work/parts").glob("totals.*"))


def test_means_that_repeat_are_packed_tighter_and_any_reader_has_them():
    means = np.random.default_rng(0).normal(3000, 300, 2**15).round() / 100
    frame, _ = encode_chunk(means)
    codec = Blosc("lz4", 5, Blosc.SHUFFLE)
    assert len(frame) < 0.7 * len(codec.encode(means)) and codec.decode(frame) == means.tobytes()


@pytest.mark.parametrize("options", [{}, {"matrix": False, "stratify": True}])
def test_one_triangle_gives_the_bits_of_several_blocks(options, monkeypatch):
    graph, options = nx.barabasi_albert_graph(400, 6, seed=1), options | {"samples": 128, "workers": 2}
    monkeypatch.setattr(layout, "BLOCK_ENTRIES", 40_000)
    result = sample(graph, out="triangle.zarr", **options)
    monkeypatch.setattr(layout, "MOST_SOLVED", 0)
    assert_same_bits(result, sample(graph, out="blocks.zarr", **options))
    assert [len(list(Path(run).glob("work/parts/totals.*"))) for run in ("triangle.zarr", "blocks.zarr")] == [1, 4]
