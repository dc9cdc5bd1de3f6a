"""Dense algebra on a GPU. Tests that take `cupy` also run on a real one, if there is one."""

import networkx as nx
import numpy as np
import pytest
import xarray as xr
from support import (
    rank,
    walk,
    weigh,
)

import hpcepi
from hpcepi.compute import dense
from hpcepi.compute import gpu as devices
from hpcepi.ranking import factors


@pytest.fixture
def libraries(monkeypatch):
    """Send even small walks to a GPU, and list the array library that each is made with."""
    monkeypatch.setattr(factors, "FEWEST_ON_GPU", 0)
    make_walk, used = factors.Factors.make_walk, []

    def noting(*arguments):
        made = make_walk(*arguments)
        used.append(made.xp)
        return made

    monkeypatch.setattr(factors.Factors, "make_walk", noting)
    return used


@pytest.mark.parametrize("directed", [False, True])
def test_dense_algebra(cupy, install, libraries, directed):
    install(cupy)
    graph = nx.gnm_random_graph(25, 70 if directed else 40, seed=3, directed=directed)
    nx.add_cycle(graph, [25, 26, 27])  # a part that a directed walk cannot leave
    weigh(graph, [20, 60, 200])
    by = "kemeny,rwc" if directed else "kemeny,kemeny_regularised,rwb,rwc"
    for function, options in [
        (rank, {"by": by}),
        (rank, {"by": "kemeny", "edges": True}),
        (rank, {"by": "kemeny,rwc", "walk": "idle"}),
        (walk, {"spectrum": not directed}),
    ]:
        results = []
        for device in ("gpu", "cpu"):
            libraries.clear()
            results.append(function(graph, weight="weight", device=device, workers=1, **options))
            assert set(libraries) == {cupy if device == "gpu" else np}
        xr.testing.assert_allclose(*results, rtol=1e-8, atol=1e-9)


def test_a_matrix_too_large_for_the_device_goes_to_the_cpu(emulate, install, libraries, monkeypatch, capsys):
    cupy = install(emulate())
    cupy.free = dense.SCRATCH_BYTES + 8 * 34**2
    result = hpcepi.rank("karate", by=["kemeny"], device="gpu")
    assert set(libraries) == {np} and capsys.readouterr().err.count("34 rows is too large for the GPU") == 1
    xr.testing.assert_equal(result, rank("karate", "kemeny", device="cpu"))

    cupy.free = 2**32
    monkeypatch.setattr("hpcepi.analyses.walk.LARGEST_EIGENSOLVE", 33)
    devices.verify(devices.find_gpus()[0][0], dense.algebra_faults)
    cupy.launches.clear()
    hpcepi.passage_times("karate", spectrum=True, device="gpu", workers=1)
    assert cupy.launches == ["linalg.inv"] and "cuSOLVER takes 33 at most" in capsys.readouterr().err


def test_a_failure_of_cusolver_goes_to_the_cpu(emulate, install, libraries, said):
    cupy = install(emulate())

    def failing(matrix, inverse=cupy.linalg.inv):
        if len(matrix) == 34:
            raise RuntimeError("CUSOLVER_STATUS_INTERNAL_ERROR")
        return inverse(matrix)

    cupy.linalg.inv = failing
    xr.testing.assert_equal(rank("karate", "kemeny", device="gpu"), rank("karate", "kemeny", device="cpu"))
    assert len(said) == 1 and "CUSOLVER_STATUS_INTERNAL_ERROR" in said[0]


@pytest.mark.parametrize(("cores", "used"), [(0.5, False), (100, True)])
def test_auto_takes_dense_algebra_to_a_device_that_is_quicker(
    emulate, install, libraries, worth, monkeypatch, cores, used
):
    cupy = install(emulate())
    monkeypatch.setattr(dense.DenseAlgebra, "pilot", lambda *_: cores)
    rank("karate", "rwc", workers=1)
    assert set(libraries) == {cupy if used else np}
