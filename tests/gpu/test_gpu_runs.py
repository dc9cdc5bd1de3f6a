"""Whole runs with a GPU beside the cores. Tests that take `cupy` also run on a real GPU, if there is one."""

import importlib.util
import os
import re
import threading
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from support import (
    REPOSITORY,
    assert_same_bits,
    cli,
    cli_json,
    exact,
    hanging_blocks,
    rank,
    sample,
    warnings_of,
)

import hpcepi
from hpcepi.api.doctor import diagnose
from hpcepi.compute import dense
from hpcepi.compute import gpu as devices
from hpcepi.engines.by_source import engine as by_source
from hpcepi.engines.by_source.paths.cuda import sampler, sampling
from hpcepi.engines.by_source.samplers import Remaining
from hpcepi.runtime import execution
from hpcepi.runtime.hosting import helpful_gpus
from hpcepi.runtime.job import GpuUse

SELF_TESTS = (37, 260, 303)  # the sizes of their networks and of their large bicomponents
ROSTER = pd.DataFrame({"id": range(10), "class": list("aabbbcccca")})


@pytest.fixture
def hands(monkeypatch):
    """List the samples that GPUs are given, outside their self-tests."""
    add, given = sampler.GpuBlock.add, []

    def noting(block, samples, **asked):
        if block.people not in SELF_TESTS:
            given.append(samples)
        return add(block, samples, **asked)

    monkeypatch.setattr(sampler.GpuBlock, "add", noting)
    return given


@pytest.mark.parametrize(
    "options",
    [
        {"fractions": [0.3, 1], "targets": [2, 7], "curve": 20, "groups": "class", "people": ROSTER},
        {"infected": [1, 4], "targets": [2, 7], "first_target": True, "infectious_period": "geometric:mean=9"},
        {"keep_samples": True, "sources": [3, 1], "infectious_period": 6},
        {"matrix": False},
    ],
)
def test_every_question_gives_the_bits_of_the_cpu(cupy, install, hands, said, options):
    install(cupy)
    result = sample("petersen", samples=40, device="gpu", workers=1, **options)
    assert hands == [range(40)] * (1 + options.get("keep_samples", 0)) and not said
    assert_same_bits(result, sample("petersen", samples=40, device="cpu", **options))


def test_stratified_draws_give_the_bits_of_the_cpu(cupy, install, hands, said):
    install(cupy)
    options = {"samples": 64, "stratify": True, "infectious_period": "geometric:mean=9", "curve": 5}
    assert_same_bits(sample("paw", device="gpu", workers=1, **options), sample("paw", device="cpu", **options))
    assert hands == [range(64)] and not said


@pytest.mark.long(but_the_first=1)
@pytest.mark.parametrize(
    ("directed", "options"),
    [(False, {"samples": 2}), (True, {"samples": 32, "stratify": True, "sources": [5, 9, 400]})],
)
def test_a_cut_network_goes_to_the_gpu(cupy, install, hands, said, directed, options):
    install(cupy)
    graph, options = hanging_blocks(directed), options | {"beta": 0.3}
    assert_same_bits(sample(graph, device="gpu", workers=1, **options), sample(graph, device="cpu", **options))
    assert hands == [range(options["samples"])] * 3 and not said  # for each large bicomponent
    sample("star:300", samples=2, device="gpu")
    assert len(hands) == 3 and "without one large biconnected part" in said[0]


def test_a_run_begun_on_the_gpu_is_extended_on_the_cpu(cupy, install, hands, capsys):
    install(cupy)
    hpcepi.infection_times("petersen", samples=6, out="run.zarr", device="gpu")
    rank("petersen", "mict", samples=3, device="gpu")
    assert "Using the GPU" in capsys.readouterr().err and hands == [range(6), range(3)]
    assert_same_bits(
        sample("petersen", samples=50, out="run.zarr", device="cpu"), sample("petersen", samples=50, device="cpu")
    )
    assert len(hands) == 2


@pytest.fixture
def closing(monkeypatch):
    """Make hands small, and say how long the threads need to finish and to add up their sums."""
    monkeypatch.setattr(sampler.GpuBlock, "hand", lambda _: 32)
    return lambda seconds: monkeypatch.setattr(sampling.GpuSampling, "_closing_seconds", lambda *_: seconds)


def test_the_cores_go_on_while_the_gpu_works(cupy, install, hands, closing, monkeypatch):
    install(cupy)
    closing(0)
    add, totals_of, cores_done = sampler.GpuBlock.add, by_source.SourceEngine.totals_of, threading.Event()

    def slowly(block, samples, **asked):
        assert not hands or cores_done.wait(60)  # the first hand gives the device's pace
        return add(block, samples, **asked)

    monkeypatch.setattr(sampler.GpuBlock, "add", slowly)
    monkeypatch.setattr(by_source.SourceEngine, "totals_of", lambda *given: (totals_of(*given), cores_done.set())[0])
    result = sample("petersen", samples=200, device="gpu", workers=2)
    assert hands == [range(32), range(32, 64)]
    assert_same_bits(result, sample("petersen", samples=200, device="cpu"))


def test_the_cores_leave_what_the_gpu_would_finish_sooner(cupy, install, hands, closing):
    install(cupy)
    closing(1e6)
    result = sample("petersen", samples=100, device="gpu", workers=2)
    assert hands == [range(32), range(32, 64), range(64, 96), range(96, 100)]
    assert_same_bits(result, sample("petersen", samples=100, device="cpu"))


@pytest.mark.parametrize("how", ["fails", "declines"])
def test_samples_that_were_left_to_a_device_are_never_lost(emulate, install, worth, hands, closing, monkeypatch, how):
    install(emulate())
    worth(50)
    closing(1e6)
    monkeypatch.setattr(sampling, "HEAD_START_SECONDS", 60)
    totals_of, cores_done = by_source.SourceEngine.totals_of, threading.Event()

    def one_hand(*_):
        if hands and cores_done.is_set() and how == "fails":
            raise RuntimeError("CUDA_ERROR_LAUNCH_FAILED")
        return 0 if hands else 32

    def waiting(block, samples, add=sampler.GpuBlock.add, **asked):
        assert block.people in SELF_TESTS or cores_done.wait(60)
        return add(block, samples, **asked)

    monkeypatch.setattr(sampling.GpuSampling, "_hand", one_hand)
    monkeypatch.setattr(sampler.GpuBlock, "add", waiting)
    monkeypatch.setattr(by_source.SourceEngine, "totals_of", lambda *given: (totals_of(*given), cores_done.set())[0])
    with warnings_of() as said:
        result = sample("paw", samples=100)
    assert hands == [range(32)] and len(said) == (how == "fails")
    assert_same_bits(result, sample("paw", samples=100, device="cpu"))


def test_a_device_leaves_what_the_cores_would_finish_sooner():
    work = sampling.GpuSampling.__new__(sampling.GpuSampling)
    work.core_seconds, work._paces = 1e-3, {"slow": sampling.Pace(latency=0.1, sample_seconds=2e-4)}

    def taken(left):
        return len(Remaining(range(left)).take(lambda left: work._hand("slow", False, 1000, 10, left)))

    assert [taken(left) for left in (500, 2900, 3100)] == [0, 0, 1000]


def test_auto_leaves_a_short_run_to_the_cores(emulate, install):
    cupy = install(emulate())
    sample("petersen")
    assert not cupy.launches


def test_auto_times_the_device(cupy, install, hands, monkeypatch, capsys):
    install(cupy)
    monkeypatch.setattr(execution, "WORTH_STARTING", 0)
    result = hpcepi.infection_times("paw", samples=64)  # no device is worth its launches on this
    assert re.search(r"would not help: in sampling, it is worth 0.\d cores", capsys.readouterr().err)
    assert hands[:2] == [range(32)] * 2 and len(hands) == 3  # the trial's alone
    assert_same_bits(result, sample("paw", samples=64, device="cpu"))


def test_a_device_that_helps_is_used_and_makes_tasks_longer(emulate, install, hands, worth, monkeypatch):
    install(emulate())
    worth(50)
    monkeypatch.setattr(sampling, "HEAD_START_SECONDS", 60)
    assert_same_bits(sample("petersen", samples=20), sample("petersen", samples=20, device="cpu"))
    assert hands == [range(20)]
    helped, alone = (
        sample("lattice:20x20", samples=10**8, workers=2, device=device, dry_run=True).estimate
        for device in ("auto", "cpu")
    )
    assert helped["workers"] == 2 and helped["tasks"] < alone["tasks"] / 5 and helped["seconds"] < alone["seconds"] / 5


def test_what_stays_on_the_cpu_is_said(emulate, install, said):
    cupy = install(emulate())
    sample("paw", without=[1], device="gpu")
    exact("paw", device="gpu")
    rank("paw", "degree", device="gpu")
    left = re.findall(r"stays on the CPU: (.*)\.", "\n".join(said))
    assert left == ["sampling with --without", "`hpcepi exact`", "degree"] and not cupy.launches


def wrong(cupy):
    cupy.edit = lambda code: code.replace("min(whole, CAP)", "min(whole + 1, CAP)")


def without_libraries(cupy):
    from cuda.pathfinder import DynamicLibNotFoundError

    def missing(**_):
        raise DynamicLibNotFoundError("libnvrtc.so.13")

    cupy.RawModule, cupy.driver.version = missing, 13_000


@pytest.mark.long(but_the_first=1)
@pytest.mark.parametrize(("spoil", "cause"), [(wrong, "differs from the CPU"), (without_libraries, "gpu-cuda13")])
def test_an_unfit_gpu_does_no_work(emulate, install, worth, hands, said, spoil, cause):
    spoil(install(emulate()))
    worth(50)
    with pytest.raises(hpcepi.HpcepiError, match=cause):
        sample("paw", samples=2, out="run.zarr", device="gpu")
    assert not Path("run.zarr/work/parts").exists() and cause in diagnose()["gpus"][0]["fault"]
    assert_same_bits(sample("paw"), sample("paw", device="cpu"))
    assert len(said) == 1 and cause in said[0] and "The CPU takes over" in said[0] and not hands


def test_the_cpu_redoes_what_a_failing_device_took(emulate, install, worth, hands, said, monkeypatch):
    from emulated_cupy import real

    def exhausted(block, totals=sampler.GpuBlock.totals):
        if block.people not in SELF_TESTS:
            raise real.cuda.memory.OutOfMemoryError(1, 2)
        return totals(block)

    install(emulate())
    worth(50)
    monkeypatch.setattr(sampling, "HEAD_START_SECONDS", 60)
    monkeypatch.setattr(sampler.GpuBlock, "totals", exhausted)
    assert_same_bits(sample("paw", samples=9), sample("paw", samples=9, device="cpu"))
    assert hands == [range(9)] and "too little memory" in said[0]
    with pytest.raises(hpcepi.HpcepiError, match=r"too little memory.*--device cpu"):
        sample("paw", samples=9, device="gpu")


def test_each_slice_of_a_card_goes_to_one_process(emulate, install, monkeypatch):
    install(emulate(devices=2))
    monkeypatch.setattr(devices, "verify", lambda *_: None)
    workers = [devices.Devices() for _ in range(4)]
    for worker, run in zip(workers, ("run", "run", "run", "another"), strict=True):
        worker.offer = devices.Offer("gpu", run)
    work = dense.DenseAlgebra(workers[0])
    with (
        workers[0].lend(work) as a,
        workers[0].lend(work) as b,
        workers[1].lend(work) as c,
        workers[2].lend(work) as d,
        workers[3].lend(work) as e,
    ):
        assert [device and device.number for device in (a, b, c, d, e)] == [0, None, 1, None, 0]
    workers[0].release()
    with workers[2].lend(work) as freed:
        assert freed.number == 0


@pytest.fixture
def emulating_everywhere(emulate):
    """Return an environment in which processes find an emulated GPU, and note who sampled, on how many threads."""
    Path("sitecustomize.py").write_text(f"""
import os, sys
if not sys.orig_argv[1:2] == ["-c"] or "multiprocessing.spawn" in sys.orig_argv[2]:
    import emulated_cupy
    from hpcepi.compute import gpu as devices
    from hpcepi.engines.by_source.paths.cuda import sampler
    from hpcepi.engines.by_source import engine as by_source
    def on_gpu(self, samples, add=sampler.GpuBlock.add, **asked):
        if self.people == 4:  # the job's, and not the self-test's
            open(f"{os.getcwd()}/gpu-{{os.getpid()}}", "a").close()
        return add(self, samples, **asked)
    def on_cores(self, sources, samples, threads, totals_of=by_source.SourceEngine.totals_of):
        totals = totals_of(self, sources, samples, threads)
        if totals:
            open(f"{os.getcwd()}/cores-{{threads}}", "a").close()
        return totals
    sampler.GpuBlock.add, sampler.GpuBlock.hand, by_source.SourceEngine.totals_of = on_gpu, lambda _: 32, on_cores
    gpu = devices.Gpu(emulated_cupy.EmulatedCupy({str(emulate().folder)!r}), 0, "Emulated", b"0")
    devices.find_gpus = lambda: ([gpu], "")
""")
    return {"PYTHONPATH": os.pathsep.join([os.getcwd(), str(REPOSITORY / "tests"), str(REPOSITORY)])}


@pytest.mark.long(but_the_first=1)
@pytest.mark.parametrize("launcher", ["local", "mpi"])
def test_gpu_and_cores_share_a_run(emulating_everywhere, mpiexec, launcher):
    flags = ("--device", "gpu", "--cluster", launcher, "--workers", 2, "--interface", "lo", "-o", "run.zarr")
    prefix = mpiexec(3) if launcher == "mpi" else []
    cli("mit", "paw", "--samples", 2000, *flags, env=emulating_everywhere, prefix=prefix)
    assert len(list(Path().glob("gpu-*"))) == 1 and list(Path().glob("cores-2" if launcher == "local" else "cores-*"))
    assert_same_bits("run.zarr", sample("paw", samples=2000, device="cpu"))


@pytest.mark.long
def test_gpu_and_cores_share_a_job_array(emulating_everywhere, slurm):
    flags = ("--array", 2, "--gpus", 1, "--cpus", 2)
    cli("submit", *flags, "--", "mit", "paw", "--samples", 2000, "-o", "run.zarr", env=emulating_everywhere)
    slurm.wait()
    assert list(Path().glob("gpu-*")) and list(Path().glob("cores-2"))
    assert_same_bits("run.zarr", sample("paw", samples=2000, device="cpu"))


def test_without_a_gpu_the_command_names_what_is_missing():
    message = cli("mit", "paw", "--device", "gpu", "-o", "run.zarr", status=2, env={"CUDA_VISIBLE_DEVICES": ""}).stderr
    assert (
        re.search("no usable GPU, since .*(driver|CuPy|CUDA_VISIBLE_DEVICES)", message)
        and not Path("run.zarr").exists()
    )


def test_doctor():
    result = cli_json("doctor")
    assert (
        result["cores"] >= 1
        and result["vector_bits"] in (128, 256, 512)
        and bool(result["gpus"]) != bool(result["gpu_missing"])
    )


def test_a_process_claims_the_device_that_works(emulate, install, monkeypatch, said):
    def verify(gpu, _):
        if gpu.number == 0:
            raise devices.GpuError("It is full.")

    install(emulate(devices=2))
    monkeypatch.setattr(devices, "verify", verify)
    monkeypatch.setattr(dense.DenseAlgebra, "pilot", lambda *_: 50)
    worker = devices.Devices()
    worker.offer, work = devices.Offer("auto", "run"), dense.DenseAlgebra(worker)
    for _ in "at first", "once it is known":
        with worker.lend(work) as device:
            assert device.number == 1
        worker.release()
    assert said == [f"It is full. The CPU takes over the {work.name}."]


def test_a_home_that_cannot_be_written(emulate, install, monkeypatch):
    def failing(name):
        raise PermissionError(13, "Permission denied", "/home/ann/.cupy")

    install(emulate())
    monkeypatch.setattr(devices, "importlib", SimpleNamespace(util=importlib.util, import_module=failing))
    assert devices.usable_gpus("auto") == [] and "CUPY_CACHE_DIR" in devices.find_gpus()[1]


@pytest.mark.parametrize(("capability", "extra", "usable"), [((6, 1), 12, 0), ((7, 0), 12, 1), ((7, 5), 13, 1)])
def test_advice_suits_the_age_of_the_device(emulate, install, capability, extra, usable):
    driver = install(emulate()).driver
    driver.version, driver.capability = 13_000, capability
    assert f"gpu-cuda{extra}" in devices.install_advice() and len(devices.usable_gpus("auto")) == usable


def test_no_context_is_opened_on_a_device_that_another_process_needs(emulate, install):
    cupy = install(emulate(devices=2))
    cupy.driver.compute_mode = 3  # exclusive to one process
    use = GpuUse(algebra=dense.DenseAlgebra(devices.Devices()))
    first, second = helpful_gpus(use, "gpu", hands_on=True)
    assert not cupy.driver.contexts
    with devices.using(second):
        assert cupy.driver.contexts == {1}
    assert cupy.driver.contexts == {1}
    with devices.using(first):
        assert cupy.cuda.runtime.getDevice() == 0
    assert cupy.cuda.runtime.getDevice() == 1
