"""The shipped CUDA source under the real host code. Tests that take `cupy` also run on a real GPU, if there is one."""

import ctypes
import importlib.util
import os
import re
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    REPOSITORY,
    assert_same_bits,
    cli,
    cli_json,
    exact,
    graphs,
    links_of,
    models,
    rank,
    sample,
    unavailable,
    walk,
    weigh,
)

import hpcepi
from hpcepi.api.doctor import diagnose
from hpcepi.kernels.cpu.sampler import Sampler
from hpcepi.kernels.cuda import devices, sampler
from hpcepi.kernels.cuda.selftest import check_device, differing
from hpcepi.kernels.outcomes import Probes
from hpcepi.ranking import factors


def compare(cupy, links, samples, sources=None, matrix=True):
    sources = np.arange(links.people) if sources is None else np.array(sources)
    expected = Sampler(links, len(sources)).totals(sources, samples, Probes(matrix))
    assert differing(sampler.GpuSampler(cupy, links).totals(sources, samples, matrix), expected) == []


@settings(max_examples=25)
@given(graphs(), models(), st.integers(0, 2**31), st.booleans())
def test_every_model_on_random_graphs(cupy, graph, model, first, matrix):
    compare(cupy, links_of(graph, seed=first, **model(graph)), range(first, first + 2), matrix=matrix)


@pytest.mark.parametrize("size", [1, 2, 32, 33, 129])
def test_partial_tiles_and_chunks(cupy, size):
    compare(cupy, links_of(nx.gnm_random_graph(size, 2 * size, seed=1), 0.3), range(2))


def test_a_time_at_the_cap_is_not_taken_for_never(cupy):
    for delay in (127, 85, 255, 65535):
        compare(cupy, links_of(nx.Graph([(0, 1), (1, 2), (2, 3), (4, 5)]), delay=f"fixed:{delay}", tick=1), range(1))


def test_small_memory_few_blocks_and_some_samples_too_long(cupy, monkeypatch):
    monkeypatch.setattr(sampler, "MOST_BLOCKS", 2)
    monkeypatch.setattr(sampler, "FILLING_THREADS", 20)
    monkeypatch.setattr(cupy.cuda.runtime, "memGetInfo", lambda: (40_000, 2**30))
    compare(cupy, links_of("path:5", 0.025), range(20, 60), [0, 3])


@pytest.mark.parametrize("sanitizer", ["address,undefined", "thread"])
def test_clean_under_sanitizers(emulate, sanitizer):
    cupy = emulate(sanitizer=sanitizer)
    check_device(cupy, "emulated")
    compare(cupy, links_of(nx.gnm_random_graph(130, 200, seed=1), 0.5), range(3))
    assert {(name, bits) for name in ("draw", "solve", "add_pairs", "add_sources") for bits in (8, 16, 32)} < set(
        cupy.launches
    )


def test_the_thread_sanitizer_would_notice_a_race(emulate):
    cupy = emulate(sanitizer="thread")
    # Without this barrier, threads still agree on where to go next. Without some of the others, they can deadlock.
    cupy.edit = lambda code: re.sub(r"(dirty\[chunk\] = 0;)\s+__syncwarp\(\);", r"\1", code)
    with pytest.raises(AssertionError, match="data race"):
        compare(cupy, links_of("lattice:8x8", 0.5), range(1))


@pytest.mark.parametrize("architecture", [70, 80, 90])
@pytest.mark.parametrize("lane", sampler.LANES)
def test_nvrtc_compiles_every_kernel_without_spills(emulate, architecture, lane):
    from emulated_cupy import real

    package = importlib.util.find_spec("nvidia") and importlib.util.find_spec("nvidia.cuda_nvrtc")
    if not package:
        unavailable("NVRTC is not installed: pip install '.[dev]'")
    for library in sorted(Path(next(iter(package.submodule_search_locations)), "lib").glob("libnvrtc*[cs].so.*")):
        ctypes.CDLL(library, ctypes.RTLD_GLOBAL)
    nvrtc = real.cuda.nvrtc
    program = nvrtc.createProgram(sampler.source_code(), "hpcepi.cu", [], [])
    nvrtc.compileProgram(program, [*sampler.compile_options(lane), f"-arch=sm_{architecture}", "--ptxas-options=-v"])
    log = nvrtc.getProgramLog(program)
    assert nvrtc.getCUBIN(program) and "warning" not in log.replace("Architectures prior", "").lower().replace(
        "nvrtc: warning", ""
    )
    assert (
        re.findall(r"(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes spill loads", log)
        == [("0", "0", "0")] * 4
    )


@pytest.mark.parametrize("directed", [False, True])
def test_dense_algebra(cupy, install, monkeypatch, directed):
    install(cupy)
    monkeypatch.setattr(factors, "FEWEST_ON_GPU", 0)
    make_walk, libraries = factors.Factors.make_walk, []

    def noting(*arguments):
        made = make_walk(*arguments)
        libraries.append(made.xp)
        return made

    monkeypatch.setattr(factors.Factors, "make_walk", noting)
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
            results.append(function(graph, weight="weight", device=device, **options))
            assert set(libraries) == {cupy if device == "gpu" else np}
        xr.testing.assert_allclose(*results, rtol=1e-8, atol=1e-9)


def test_a_run_begun_on_the_gpu_is_extended_on_the_cpu(cupy, install, capsys, monkeypatch):
    install(cupy)
    devices.verify(devices.find_gpus()[0][0])  # the self-test samples too
    totals, spans = sampler.GpuSampler.totals, []
    monkeypatch.setattr(sampler.GpuSampler, "totals", lambda *given: spans.append(given[2]) or totals(*given))
    hpcepi.infection_times("petersen", samples=6, out="run.zarr")
    rank("petersen", "mict", samples=3)
    assert "Using the GPU" in capsys.readouterr().err and spans == [range(6), range(3)]
    assert_same_bits(
        sample("petersen", samples=50, out="run.zarr", device="cpu"), sample("petersen", samples=50, device="cpu")
    )
    assert len(spans) == 2


def test_what_stays_on_the_cpu_is_said(emulate, install, said):
    cupy = install(emulate())
    sample("paw", fractions=[0.5], device="gpu")
    exact("paw", device="gpu")
    rank("paw", "degree", device="gpu")
    left = re.findall(r"stays on the CPU: (.*)\.", "\n".join(said))
    assert left == ["sampling with --fractions", "`hpcepi exact`", "degree"] and not cupy.launches


def test_a_gpu_that_is_wrong_does_no_work(emulate, install):
    install(emulate()).edit = lambda code: code.replace("delay + latent : CAP", "delay + latent + 1 : CAP")
    with pytest.raises(hpcepi.HpcepiError, match="differs from the CPU"):
        sample("paw", samples=2, out="run.zarr")
    assert not Path("run.zarr/work/parts").exists() and "differs" in diagnose()["gpus"][0]["fault"]


def test_device_failures_are_put_in_words(emulate, install):
    from emulated_cupy import real

    def exhausted(*_):
        raise real.cuda.memory.OutOfMemoryError(1, 2)

    install(emulate()).empty = exhausted
    with pytest.raises(hpcepi.HpcepiError, match="too little memory"):
        sample("paw")


def test_each_gpu_goes_to_one_worker(emulate, install, monkeypatch):
    install(emulate(devices=2))
    monkeypatch.setattr(devices, "verify", lambda _: None)
    workers = [devices.Devices("auto", run) for run in ("run", "run", "run", "another")]
    with (
        workers[0].lend() as a,
        workers[0].lend() as b,
        workers[1].lend() as c,
        workers[2].lend() as d,
        workers[3].lend() as e,
    ):
        assert [gpu and gpu.number for gpu in (a, b, c, d, e)] == [0, None, 1, None, 0]
    workers[0].release()
    with workers[2].lend() as freed:
        assert freed.number == 0


@pytest.mark.parametrize("launcher", ["local", "mpi"])
def test_gpu_and_cpu_workers_share_a_run(emulate, mpiexec, launcher):
    Path("sitecustomize.py").write_text(f"""
import os, sys
import emulated_cupy
from hpcepi.runtime import rounds
from hpcepi.kernels.cuda import devices, sampler
def noting(self, sources, *arguments, totals=sampler.GpuSampler.totals):
    if len(sources) == 4:  # the job's, and not the self-test's
        open(f"gpu-{{os.getpid()}}", "a").close()
    return totals(self, sources, *arguments)
sampler.GpuSampler.totals = noting
gpu = devices.Gpu(emulated_cupy.EmulatedCupy({str(emulate().folder)!r}), 0, "Emulated", "0")
devices.find_gpus = lambda: ([gpu], "")
rounds.LONGEST_SECONDS = 1e-9
""")
    env = {"PYTHONPATH": os.pathsep.join([os.getcwd(), str(REPOSITORY / "tests"), str(REPOSITORY)])}
    flags = ("--device", "gpu", "--cluster", launcher, "--workers", 2, "--interface", "lo", "-o", "run.zarr")
    cli("mit", "paw", "--samples", 12, *flags, env=env, prefix=mpiexec(4) if launcher == "mpi" else [])
    assert len(list(Path().glob("gpu-*"))) == 1
    assert_same_bits("run.zarr", sample("paw", samples=12))


def test_without_a_gpu_the_command_names_what_is_missing():
    message = cli("mit", "paw", "--device", "gpu", "-o", "run.zarr", status=2, env={"CUDA_VISIBLE_DEVICES": ""}).stderr
    assert (
        re.search("no usable GPU, since .*(driver|CuPy|CUDA_VISIBLE_DEVICES)", message)
        and not Path("run.zarr").exists()
    )


def test_the_benchmark_runs(emulate, install, monkeypatch, capsys):
    install(emulate())
    monkeypatch.setattr(os, "environ", os.environ.copy())  # benchmarks set thread counts there
    monkeypatch.syspath_prepend(REPOSITORY)
    from benchmarks import gpu

    gpu.sampling(20, range(2))
    gpu.ranking(260)
    assert capsys.readouterr().out.count("×") == 2


def test_doctor():
    found = cli_json("doctor")
    assert (
        found["cores"] >= 1
        and found["vector_bits"] in (128, 256, 512)
        and bool(found["gpus"]) != bool(found["gpu_missing"])
    )
