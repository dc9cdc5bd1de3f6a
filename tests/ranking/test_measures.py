import csv
import itertools
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats
from support import cli, graphs, rank, sample, walk, weigh

import hpcepi
from hpcepi.ranking import spectral
from hpcepi.ranking.measures import MEASURES
from hpcepi.runtime.pool import WorkerPool

EVERY = ",".join(MEASURES)


def close(result, expected):
    np.testing.assert_allclose(
        result, list(expected.values()) if isinstance(expected, dict) else expected, rtol=1e-8, atol=1e-11
    )


@pytest.mark.slow
@given(graphs(), st.booleans())
def test_sparse_measures_against_networkx_and_dense_algebra(graph, weighted):
    weigh(graph, [0.5, 1, 2] if weighted else [1])
    nx.set_edge_attributes(graph, {(a, b): 1 / w for a, b, w in graph.edges(data="weight")}, "length")
    matrix, ones = nx.to_numpy_array(graph), np.ones(len(graph))
    tau = 0.6 / max(abs(np.linalg.eigvals(matrix)).max(), 1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(spectral, "DENSE_PEOPLE", 6)
        patch.setattr(WorkerPool, "share_seconds", lambda *_: 1e-5)
        result = rank(
            graph, "degree,pagerank,betweenness,alpha,nac,idec,eigenvector", weight="weight", tau=tau, beta=0.2
        )
    close(result.degree, matrix.sum(axis=1))
    close(result.pagerank, nx.pagerank(graph, tol=1e-14, max_iter=1000))
    close(result.betweenness, nx.betweenness_centrality(graph, weight="length"))
    close(result.alpha, np.linalg.solve(np.eye(len(graph)) - tau * matrix, ones))
    close(result.nac, result.alpha / result.alpha.sum())
    close(result.idec, linalg.expm(0.2 * matrix) @ ones * np.exp(-0.5))
    for piece in map(sorted, nx.strongly_connected_components(graph.to_directed())):
        block, vector = matrix[np.ix_(piece, piece)], result.eigenvector.values[piece]
        close(block @ vector, abs(np.linalg.eigvals(block)).max() * vector)
        assert vector @ vector == pytest.approx(min(len(piece) - 1, 1))


@given(graphs(st.integers(2, 12), directed=False))
def test_random_walk_measures_against_their_definitions(graph):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(WorkerPool, "share_seconds", lambda *_: 1e-5)
        result = rank(weigh(graph, [0.2, 1, 5]), "rwb,rwc", weight="weight")
    passages = walk(graph, weight="weight")
    for piece in (sorted(piece) for piece in nx.connected_components(graph) if len(piece) > 1):
        weights, size = nx.to_numpy_array(graph, piece), len(piece)
        inverse, through = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, 1e-10), []
        for ends in itertools.combinations(range(size), 2):
            volts = inverse[ends[0]] - inverse[ends[1]]
            through.append(
                np.where(np.isin(range(size), ends), 1, (weights * abs(volts - volts[:, None])).sum(axis=1) / 2)
            )
        close(result.rwb[piece], np.mean(through, axis=0))
        close(1 / result.rwc[piece], passages.stationary.values[piece] @ passages.mfpt.values[np.ix_(piece, piece)])
        if size > 2:
            theirs = nx.current_flow_betweenness_centrality(graph.subgraph(piece), weight="weight")
            close(result.rwb[piece], [((size - 2) * theirs[v] + 2) / size for v in piece])


def test_a_weight_is_a_strength():
    Path("g.txt").write_text("s a 9\na t 9\ns b 1\nb t 1\n")
    result = rank("g.txt", "rwb,betweenness", weight=3)
    assert result.rwb_rank.sel(node="a") < result.rwb_rank.sel(node="b") and result.betweenness.sel(node="b") == 0


def test_alpha_centrality_and_its_threshold():
    close(rank("complete:5", "alpha", tau=0.2).alpha, [5] * 5)
    with pytest.raises(hpcepi.InputError, match=r"0\.25\b"):
        rank("complete:5", "alpha", tau=0.3)
    radius = nx.adjacency_spectrum(nx.karate_club_graph(), weight=None).real.max()
    close(rank("karate", "nac", tau=1).nac, rank("karate", "nac", tau=0.9 / radius).nac)
    limit = rank("karate", "nac,eigenvector", tau=1, nac_limit=True)
    close(limit.nac, limit.eigenvector / limit.eigenvector.sum())


def test_idec_does_not_overflow(said):
    result = rank("karate", "idec,eigenvector", beta=1, horizon=500)
    close(result.idec / np.linalg.norm(result.idec), result.eigenvector)
    assert "divided by" in said[0]


def test_components_are_scored_apart_and_larger_ones_come_first():
    result = rank(nx.disjoint_union(nx.cycle_graph(3), nx.cycle_graph(4)), "eigenvector")
    close(result.eigenvector, [3**-0.5] * 3 + [0.5] * 4)
    assert result.eigenvector_rank.values.tolist() == [5, 6, 7, 1, 2, 3, 4] and "component" in result.attrs["notes"][0]


def test_ties_go_by_label_and_correlations_are_spearmans():
    result = rank("lattice:6x6", EVERY, samples=20_000)
    for name in MEASURES.keys() - {"reach", "degree", "pagerank"}:  # PageRank peaks one step in from each corner
        leaders = result.node.values[np.argsort(result[f"{name}_rank"].values)[:4]].tolist()
        assert (sorted(leaders) if name == "mict" else leaders) == ["15", "16", "21", "22"], name
    assert result.degree[14] == result.degree.max()
    expected = stats.spearmanr(result.rwb.round(9), result.degree).statistic
    assert result.rank_correlation.sel(measure="rwb", other_measure="degree") == pytest.approx(expected)


def test_two_lattices():
    result = rank("two-lattices:10,3", "kemeny,rwb,rwc")
    first = {name: int(result[f"{name}_rank"].idxmin().item()) for name in ("kemeny", "rwb", "rwc")}
    assert {first["kemeny"], first["rwb"]} <= {1, 2, 101, 102} and first["rwc"] in (45, 46, 55, 56)


def test_cut_vertices_are_ordered_by_the_pairs_that_they_separate():
    assert rank("path:7", "kemeny").kemeny_rank.values.tolist() == [6, 4, 2, 1, 3, 5, 7]


def test_sampled_measures_are_the_samplers():
    result, sampled = rank("karate", "mict,reach", seed=3, beta=0.2), sample("karate", seed=3, beta=0.2)
    for name in ("mict", "mict_se", "mict_rank_high", "reach"):
        np.testing.assert_array_equal(result[name], sampled[name])
    result = rank("karate", "reach", infectious_period=3)
    assert result.reach_rank[result.reach.argmax("node")] == 1 and (result.reach_se > 0).all()


@pytest.mark.long(but_the_first=1)
@pytest.mark.parametrize("launcher", ["local", "mpi"])
def test_on_a_cluster(launcher, mpiexec):
    prefix = mpiexec(4) if launcher == "mpi" else []
    done = cli(
        "rank",
        "two-lattices:20,5",
        "--by",
        EVERY,
        "-o",
        "run.zarr",
        "--cluster",
        launcher,
        "--interface",
        "lo",
        prefix=prefix,
    )
    assert "Rank correlations" in done.stdout
    xr.testing.assert_allclose(hpcepi.open_run("run.zarr"), rank("two-lattices:20,5", EVERY), rtol=1e-9)


@pytest.mark.slow
def test_stored_edge_rankings_and_walks_open_in_xarray_and_export():
    expected = rank("paw", "kemeny", edges=True)
    assert "1 – 4 inf" in " ".join(cli("rank", "paw", "--edges", "-o", "edges.zarr").stdout.split())
    assert xr.open_zarr("edges.zarr", consolidated=False).kemeny.target.values.tolist() == ["2", "3", "4", "3"]
    rows = list(csv.DictReader(cli("export", "edges.zarr").stdout.splitlines()))
    assert [(row["target"], float(row["kemeny"])) for row in rows] == list(
        zip("2343", expected.kemeny.values, strict=True)
    )
    walk("paw", spectrum=True, out="edges.zarr", force=True)
    xr.testing.assert_allclose(hpcepi.open_run("edges.zarr"), walk("paw", spectrum=True))
    assert "kemeny" not in xr.open_zarr("edges.zarr", consolidated=False)


@pytest.mark.parametrize(
    ("network", "by", "options", "message"),
    [
        ("paw", "kemmeny", {}, "must be one of mict, reach, kemeny"),
        ("paw", "mict", {"infectious_period": 3}, "Rank by reach"),
        ("paw", "rwb", {"directed": True}, "--undirected"),
        ("paw", "degree", {"tau": 0.1}, "--tau would be ignored"),
        ("paw", "degree", {"edges": True}, "--edges"),
        ("paw", "kemeny_regularised", {"regularisation": 1e-6}, "at least 0.001"),
        ("lattice:900x900", "kemeny", {}, r"TiB of memory, and .* is allowed"),
    ],
)
def test_refusals(network, by, options, message):
    with pytest.raises(hpcepi.InputError, match=message):
        rank(network, by, **options)


def test_eigenvector_of_a_long_path():
    angles = np.arange(1, 10_001) * np.pi / 10_001
    close(rank("path:10000", "eigenvector").eigenvector, np.sin(angles) / np.linalg.norm(np.sin(angles)))
