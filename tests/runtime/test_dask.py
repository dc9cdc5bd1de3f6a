import asyncio
import json
import re
import signal
import socket
import ssl
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import distributed
import psutil
import pytest
import xarray as xr
from support import ENDLESS, LONG, assert_same_bits, background, cli, sample, tasks_done, wait_for

import hpcepi
from hpcepi.engines.by_source.paths import hierarchy
from hpcepi.runtime import driver, rounds
from hpcepi.runtime.job import Job
from hpcepi.runtime.launchers import worker
from hpcepi.runtime.launchers.dask import own_cluster
from hpcepi.store.objects import DiskStore


def workers_of(process):
    return [child for child in psutil.Process(process.pid).children(True) if "spawn_main" in " ".join(child.cmdline())]


def test_a_script_without_a_main_guard_uses_worker_processes(witness):
    Path("script.py").write_text("""
import hpcepi
print("started")
there = hpcepi.infection_times("karate", samples=50_000, cluster="local", workers=2, performance_report="report.html")
there.to_zarr("witness/there.zarr", consolidated=False)
""")
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=200)
    assert (done.returncode, done.stdout) == (0, "started\n"), done.stderr
    assert "Traceback" not in done.stderr
    assert "mit-sample" in Path("report.html").read_text()
    assert {path.name for path in Path().iterdir()} == {"script.py", "report.html", "witness"}
    workers = {note["process"] for note in witness("task")}
    assert len(workers) == 2 and witness("drive")[0]["process"] not in workers
    xr.testing.assert_equal(xr.open_zarr("witness/there.zarr", consolidated=False), sample("karate", samples=50_000))


@pytest.mark.long
def test_killed_workers_are_survived(expected):
    with background(*LONG, "--cluster", "local", "--workers", 2) as process:
        for least in (3, 9):
            wait_for(lambda least=least: tasks_done("run.zarr") > least)
            workers_of(process)[0].kill()
        assert process.wait(200) == 0, process.log.read_text()
    assert_same_bits("run.zarr", expected)


def test_a_cluster_of_ours_is_private_shows_its_dashboard_and_stops_on_ctrl_c(browser):
    with background(*ENDLESS, "--cluster", "local", "--workers", 1) as process:
        wait_for(lambda: tasks_done("run.zarr") > 3)
        link, port = re.search(r"(http://127.0.0.1:(\d+)/status)", process.log.read_text()).groups()
        assert f"ssh -N -L {port}:127.0.0.1:{port}" in process.log.read_text()
        family = [psutil.Process(process.pid), *workers_of(process)]
        listening = [c.laddr for member in family for c in member.net_connections() if c.status == "LISTEN"]
        assert len(listening) >= 4 and {address.ip for address in listening} == {"127.0.0.1"}

        with browser() as page:
            page.goto(link)
            page.wait_for_selector("canvas")
            names = "[...Bokeh.documents[0].all_models].flatMap(m => m.data?.name ?? [])"
            page.wait_for_function(f"{names}.includes('mit-sample')")
            page.screenshot(path="dashboard.png")
            scheduler = re.search(
                r"\w+://127.0.0.1:\d+", page.goto(link.replace("status", "info/main/workers.html")).text()
            )[0]

        assert scheduler.startswith("tls://")
        assert "no Dask scheduler answers" in cli("mit", "paw", "--cluster", scheduler, status=2).stderr
        stranger = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        stranger.check_hostname, stranger.verify_mode = False, ssl.CERT_NONE
        with (
            socket.create_connection(("127.0.0.1", int(scheduler.rpartition(":")[2])), timeout=20) as connection,
            pytest.raises((ssl.SSLError, ConnectionError)),
            stranger.wrap_socket(connection) as secured,
        ):
            if not secured.recv(1):  # a scheduler greets those that it accepts
                raise ConnectionError

        for member in family:  # as a terminal does
            member.send_signal(signal.SIGINT)
        assert process.wait(30) == 75
    assert "Traceback" not in process.log.read_text()


@pytest.mark.long
def test_a_running_cluster_by_file_address_and_client(witness):
    scheduler = [sys.executable, "-m", "distributed.cli.dask_scheduler", "--host", "127.0.0.1", "--port", "0"]
    worker = [
        sys.executable,
        "-m",
        "distributed.cli.dask_worker",
        "--host",
        "127.0.0.1",
        "--no-nanny",
        "--nthreads",
        "2",
    ]
    common = ("--scheduler-file", "dask.json", "--dashboard-address", "127.0.0.1:0")
    expected = sample("karate", samples=5000)
    with background(*common, command=scheduler), background(*common, command=worker) as theirs:
        wait_for(lambda: Path("dask.json").exists() and Path("dask.json").read_text().endswith("}"))
        address = json.loads(Path("dask.json").read_text())["address"]
        for name, cluster in ("file", "dask.json"), ("address", address):
            cli("mit", "karate", "--samples", 5000, "--cluster", cluster, "-o", f"{name}.zarr")
            assert_same_bits(f"{name}.zarr", expected)
        code = "import distributed, hpcepi; client = distributed.Client(%r)\n"
        code += "hpcepi.infection_times('karate', samples=5000, out='client.zarr', cluster=client)"
        subprocess.run([sys.executable, "-c", code % address], check=True, timeout=200)
        assert_same_bits("client.zarr", expected)
        assert {note["process"] for note in witness("task")} == {theirs.pid}
        assert len(witness("task")) == sum(map(tasks_done, Path().glob("*.zarr"))) and theirs.poll() is None


@pytest.mark.parametrize(
    ("module", "options", "extra"),
    [
        ("cryptography", {"cluster": "local"}, "cluster"),
        ("dask_jobqueue", {"cluster": "slurm"}, "cluster"),
        ("mpi4py", {"cluster": "mpi"}, "mpi"),
    ],
)
def test_a_missing_extra_names_its_install_command(monkeypatch, module, options, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(hpcepi.InputError, match=rf"{module}.*pip install '.\[{extra}\]'"):
        sample("paw", **options)


@pytest.mark.parametrize(
    "options",
    [
        {"cluster": "slrum"},
        {"cluster": "array"},
        {"interface": "lo"},
        {"cluster": "local", "interface": "absent0"},
        {"performance_report": "r.html"},
    ],
)
def test_options_that_cannot_be_honoured_are_refused(options):
    with pytest.raises(hpcepi.InputError, match="--" + list(options)[-1].replace("_", "-")):
        sample("paw", **options)


def test_a_handshake_cut_short_by_the_shutdown_leaves_no_traceback(caplog):
    async def shut_down_during_a_handshake():
        keys = distributed.Security.temporary().get_listen_args("scheduler")
        listener = await distributed.comm.listen("tls://127.0.0.1:0", lambda _: None, **keys)
        with socket.create_connection(listener.get_host_port()):
            await asyncio.sleep(0.1)
            listener.stop()
        await asyncio.sleep(0.1)

    with own_cluster():
        asyncio.run(shut_down_during_a_handshake())
    assert "Traceback" not in caplog.text


@pytest.mark.long
@pytest.mark.parametrize(
    ("setting", "fault", "status", "message"),
    [("--memory-limit=290MB", "", 2, "Start workers with more"), ("--memory-limit=0", "blind", 1, "cannot see")],
)
def test_a_worker_that_cannot_do_the_work_says_why(setting, fault, status, message):
    Path("blind.py").write_text("from hpcepi.store.runs import DiskRun\nDiskRun.plan = lambda _: None\n")
    common = ("--host", "127.0.0.1", "--scheduler-file", "dask.json", "--dashboard-address", "127.0.0.1:0")
    worker_flags = ("--no-nanny", setting, *(["--preload=blind.py"] if fault else []))
    with (
        background("--port", 0, *common, command=[sys.executable, "-m", "distributed.cli.dask_scheduler"]),
        background(
            *common,
            *worker_flags,
            command=[sys.executable, "-m", "distributed.cli.dask_worker"],
            env={"DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "False"},
        ),
    ):
        wait_for(lambda: Path("dask.json").exists() and Path("dask.json").read_text().endswith("}"))
        assert message in cli("mit", "paw", "--cluster", "dask.json", "-o", "run.zarr", status=status).stderr


@pytest.fixture
def client():
    """Yield the client of a cluster whose two workers, of four threads each, are in this process."""
    local = {
        "protocol": "tcp",
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        own_cluster(),
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=4, processes=False, memory_limit=0, **local
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def at_once(monkeypatch):
    """Note the worker and the threads of every running task, each time that a task is about to end."""
    perform, running, seen = Job.perform, [], []

    def slowly(job, task, store, threads):
        running.append(entry := (distributed.get_worker().name, threads))
        time.sleep(0.1)
        seen.append(sorted(running))
        running.remove(entry)
        return perform(job, task, store, threads)

    monkeypatch.setattr(Job, "perform", slowly)
    monkeypatch.setattr(rounds.Rounds, "_samples_in", lambda *_: 64)
    return seen


def test_workers_limits_the_tasks_on_a_running_cluster(client, at_once):
    sample("paw", cluster=client, workers=3)
    assert max(map(len, at_once)) == 3 and {threads for tasks in at_once for _, threads in tasks} == {1}


def test_a_task_takes_all_the_threads_of_one_worker(client, at_once):
    sample("paw", cluster=client)
    assert [(0, 4), (1, 4)] in at_once and max(map(len, at_once)) == 2


def test_tasks_outlive_all_their_workers(client, at_once, monkeypatch):
    with ThreadPoolExecutor() as pool:
        run = pool.submit(sample, "paw", samples=2000, cluster=client)
        wait_for(lambda: at_once)
        client.cluster.scale(0)
        wait_for(lambda: not client.cluster.workers)
        assert not run.done()
        client.cluster.scale(1)
        result = run.result(120)
    monkeypatch.undo()
    assert_same_bits(result, sample("paw", samples=2000))


def test_workers_that_join_are_put_to_work(client, at_once, monkeypatch):
    """Tasks wait for the new workers, and then linger until all are busy, so a slow machine changes nothing."""
    perform, busy, joined, all_busy = Job.perform, set(), threading.Event(), threading.Event()

    def lingering(*arguments):
        busy.add(worker := distributed.get_worker().name)
        joined.wait(120)
        if len(busy) == 8:
            all_busy.set()
        all_busy.wait(1)
        try:
            return perform(*arguments)
        finally:
            busy.discard(worker)

    monkeypatch.setattr(Job, "perform", lingering)
    monkeypatch.setattr(driver, "WORTH_A_NEW_CUT", 0)
    with ThreadPoolExecutor() as pool:
        run = pool.submit(sample, "paw", samples=6000, cluster=client)
        wait_for(lambda: busy)
        client.cluster.scale(8)
        client.wait_for_workers(8, timeout=120)
        joined.set()
        result = run.result()
    assert all_busy.is_set() and max(map(len, at_once)) <= 8
    monkeypatch.undo()
    assert_same_bits(result, sample("paw", samples=6000))


def test_workers_reuse_what_the_driver_has_built(client, monkeypatch):
    expected, build, builders = sample("lattice:50x50", matrix=False, samples=200), hierarchy._build, []
    monkeypatch.setattr(hierarchy, "WORTH_REUSING", 0)
    monkeypatch.setattr(
        hierarchy, "_build", lambda *given: builders.append(threading.current_thread()) or build(*given)
    )
    assert_same_bits(sample("lattice:50x50", matrix=False, samples=200, cluster=client), expected)
    assert set(builders) == {threading.main_thread()}


def test_workers_check_a_large_run(client, monkeypatch, said):
    monkeypatch.setattr("hpcepi.runtime.pending.DRIVER_BYTES", 0)
    expected, verify, readers = sample("karate", out="run.zarr").load(), DiskStore.verify, []

    def noting(store, keys, *more):
        readers.extend(threading.current_thread().name for key in keys if key.startswith("mit/"))
        return verify(store, keys, *more)

    noting.__name__ = "verify"  # by which a method travels
    monkeypatch.setattr(DiskStore, "verify", noting)
    Path("run.zarr/mit/c/0/0").write_bytes(b"rubbish")
    assert_same_bits(hpcepi.resume("run.zarr", cluster=client), expected)
    assert "mit/c/0/0" in said[0] and readers and all("Dask" in name for name in readers)


def test_two_runs_on_one_cluster_each_load_once(client, at_once, monkeypatch):
    load, loads = worker._load, []
    monkeypatch.setattr(worker, "_load", lambda order: loads.append(order.identity) or load(order))
    with ThreadPoolExecutor() as pool:
        results = list(pool.map(lambda seed: sample("paw", seed=seed, cluster=client, out=f"{seed}.zarr"), (1, 2)))
    assert len(loads) == 2 and max(map(len, at_once)) > 2 and not results[0].equals(results[1])
    wait_for(lambda: not worker._held)
