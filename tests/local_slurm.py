"""A throw-away Slurm of two four-CPU nodes on loopback. It has no accounting, and enforces no memory limit."""

import getpass
import os
import re
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from support import unavailable, wait_for

CONFIG = """\
ClusterName=hpcepi
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
# cred_expire is also the pause before a requeued job runs again.
AuthInfo=socket={folder}/munge.sock,cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=pmi2
MailProg=/bin/true
KillWait=10
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=1000
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
MaxArraySize=3
GresTypes=gpu
NodeName=DEFAULT CPUs=4 RealMemory=16000 Gres=gpu:1
NodeName=n1 NodeHostname={host} NodeAddr=127.0.0.1 Port={ports[1]}
NodeName=n2 NodeHostname={host} NodeAddr=127.0.0.1 Port={ports[2]}
PartitionName=debug Nodes=ALL Default=YES MaxTime=1-0 State=UP
"""


class Slurm:
    def __init__(self, config):
        self.config = config
        self.env = os.environ | {"SLURM_CONF": str(config)}

    def __call__(self, *command):
        return subprocess.run(list(map(str, command)), capture_output=True, text=True, env=self.env).stdout.strip()

    def field(self, job, name):
        return re.search(rf"\b{name}=(\S*)", self("scontrol", "show", "job", job))[1]

    def wait(self):
        wait_for(lambda: not self("squeue", "--noheader"), seconds=400, pause=0.3)

    def cancel_all(self):
        self("scancel", "--partition=debug")
        self.wait()


def _free_ports(count):
    """All are held at once, so that no two are the same."""
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


@contextmanager
def local_slurm():
    path = os.environ["PATH"] + ":/usr/sbin"
    programs = {name: shutil.which(name, path=path) for name in ("munged", "slurmctld", "slurmd", "sbatch")}
    if not all(programs.values()) or os.geteuid():
        unavailable("a local Slurm takes root and Debian's slurmctld, slurmd, slurm-client and munge")
    if not socket.gethostbyname(socket.gethostname()).startswith("127."):
        unavailable("Slurm listens wherever the host name resolves to, and that is not loopback")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir="/tmp")))  # socket paths must be short
        for name in ("state", "n1", "n2"):
            (folder / name).mkdir()
        (folder / "key").touch(0o600)
        (folder / "key").write_bytes(os.urandom(128))
        (folder / "gres.conf").write_text("Name=gpu File=/dev/null\n")  # so that --gres=gpu:1 is accepted
        ports, host = _free_ports(3), socket.gethostname().partition(".")[0]
        slurm = Slurm(folder / "slurm.conf")
        slurm.config.write_text(CONFIG.format(folder=folder, host=host, ports=ports, user=getpass.getuser()))
        log = stack.enter_context((folder / "log").open("w"))
        daemons = []

        def start(name, *arguments):
            daemon = subprocess.Popen([programs[name], *arguments], stdout=log, stderr=log, env=slurm.env)
            stack.callback(daemon.wait)
            stack.callback(daemon.terminate)
            daemons.append(daemon)

        def is_ready():
            assert all(daemon.poll() is None for daemon in daemons), (folder / "log").read_text()
            return slurm("sinfo", "--noheader", "--Node", "--format=%t").split() == ["idle"] * 2

        files = {"key-file": "key", "socket": "munge.sock", "pid-file": "munged.pid", "seed-file": "seed"}
        start(
            "munged",
            "--foreground",
            "--force",
            "--origin=127.0.0.1",
            *(f"--{k}={folder / v}" for k, v in files.items()),
        )
        wait_for((folder / "munge.sock").exists)
        start("slurmctld", "-D", "-c")
        for node in ("n1", "n2"):
            start("slurmd", "-D", "-c", "-N", node)
        wait_for(is_ready)
        yield slurm
