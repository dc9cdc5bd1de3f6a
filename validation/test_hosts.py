"""Three hosts, which are network namespaces on a bridge of the test's own. One is cut off in the middle of a run."""

import os
import shlex
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from support import COMMAND, LONG, assert_same_bits, background, unavailable, wait_for

from hpcepi.store.runs import DiskRun

ADDRESSES = [f"10.47.0.{number}" for number in (1, 2, 3)]
QUICK_TO_GIVE_UP = {"DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": "6s", "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "10s"}


def shell(commands, within=()):
    subprocess.run([*within, "sh", "-ec", commands], check=True)


@pytest.fixture
def hosts():
    """Yield, for the hub and then each host, the start of a command line that runs there."""
    if subprocess.run("unshare --net ip link add hub type bridge", shell=True, capture_output=True).returncode:
        unavailable("network namespaces and bridges take root, and iproute2")
    with ExitStack() as stack:
        holders = [stack.enter_context(background(600, command=["unshare", "--net", "sleep"])) for _ in range(4)]
        wait_for(lambda: all(Path(f"/proc/{holder.pid}/comm").read_text() == "sleep\n" for holder in holders))
        hub, *others = entries = [["nsenter", "--net", "--target", str(holder.pid)] for holder in holders]
        shell("ip link add hub type bridge; ip address add 10.47.0.9/24 dev hub; ip link set hub up", hub)
        for number, (holder, host, address) in enumerate(zip(holders[1:], others, ADDRESSES, strict=True)):
            shell(f"ip link add port{number} master hub up type veth peer name eth0 netns {holder.pid}", hub)
            shell(f"ip address add {address}/24 dev eth0; ip link set eth0 up; ip link set lo up", host)
        yield entries


def cut_off(host, hub, witness, process):
    """Cut a host off while it has a task. It still sees the files, so what it goes on to write comes late."""

    def namespaces():
        assert process.poll() is None, process.log.read_text()
        return {note["network"] for note in witness("task")}

    last = os.readlink(f"/proc/{host[-1]}/ns/net")
    wait_for(lambda: last in namespaces() and len(namespaces()) > 1)
    shell("ip link set port2 down", hub)
    assert not DiskRun("run.zarr").is_complete()


def test_dask(hosts, witness, expected):
    hub, *hosts = hosts
    common = ("--interface", "eth0", "--scheduler-file", "dask.json", "--dashboard-address", "127.0.0.1:0")
    with ExitStack() as stack:
        scheduler = [*hosts[0], sys.executable, "-m", "distributed.cli.dask_scheduler"]
        stack.enter_context(background(*common, command=scheduler, env=QUICK_TO_GIVE_UP))
        for host in hosts:
            worker = [*host, sys.executable, "-m", "distributed.cli.dask_worker", "--no-nanny", "--nthreads=1"]
            log = stack.enter_context(background(*common, command=worker)).log
            wait_for(lambda log=log: "Registered to" in log.read_text())
        process = stack.enter_context(background(*LONG, "--cluster", "dask.json", command=hosts[0] + COMMAND))
        cut_off(hosts[-1], hub, witness, process)
        assert process.wait(200) == 0, process.log.read_text()
    assert_same_bits("run.zarr", expected)


def test_mpi(hosts, mpiexec, witness, expected):
    hub, *hosts = hosts
    cases = "".join(
        f"{address}) enter={shlex.quote(shlex.join(host))};; " for address, host in zip(ADDRESSES, hosts, strict=True)
    )
    Path("rsh").write_text(f'#!/bin/sh\ncase $1 in {cases}esac\nshift\nexec $enter sh -c "$*"\n')
    Path("rsh").chmod(0o755)
    launcher = [mpiexec(3)[0], "-launcher", "rsh", "-launcher-exec", os.path.abspath("rsh"), "-iface", "hub"]
    command = [*hub, *launcher, "-hosts", ",".join(ADDRESSES), "-n", "3", *COMMAND]
    env = QUICK_TO_GIVE_UP | {
        "UCX_TLS": "self,tcp",
        "UCX_NET_DEVICES": "eth0",
        "FI_TCP_IFACE": "eth0",
        "HYDRA_IFACE": "hub",
    }
    with background(*LONG, "--cluster", "mpi", "--interface", "eth0", command=command, env=env) as process:
        cut_off(hosts[-1], hub, witness, process)
        wait_for(lambda: "Fastest spreaders" in process.log.read_text() or process.poll() is not None, seconds=200)
    assert_same_bits("run.zarr", expected)
