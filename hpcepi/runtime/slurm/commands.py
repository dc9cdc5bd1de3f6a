"""Calling Slurm."""

import os
import re
import subprocess
from typing import NamedTuple

from hpcepi.errors import HpcepiError, InputError
from hpcepi.notices import notify

# What Slurm tells a job about itself, and does not clear for another that is submitted from within it.
LEAKING = re.compile(r"(SLURM|SRUN)_(MEM_|CPUS_|CPU_BIND|TRES_|ARRAY_|NTASKS|NPROCS|RESTART_|STEP|DISTRIBUTION).*")


class Submitted(NamedTuple):
    number: str
    cluster: str | None  # if it is not the usual one

    @property
    def where(self) -> list[str]:
        """The options with which other commands find it."""
        return [f"--clusters={self.cluster}"] if self.cluster else []


def slurm(*command: str, script: str = "") -> str:
    """Run one of Slurm's commands, and return what it printed."""
    environment = {name: value for name, value in os.environ.items() if not LEAKING.fullmatch(name)}
    try:
        done = subprocess.run(command, input=os.fsencode(script), capture_output=True, env=environment)
    except FileNotFoundError:
        raise InputError(f"Slurm's {command[0]} is not on the PATH. Run this on a login node.") from None
    if done.returncode:
        raise InputError(f"Slurm refused: {os.fsdecode(done.stderr).strip()}")
    return os.fsdecode(done.stdout)


def sbatch(script: str, *options: str) -> Submitted:
    """Sites print banners around the job's number, so only a line that holds nothing else counts."""
    printed = slurm("sbatch", "--parsable", *options, script=script)
    found = re.findall(r"^(?:Submitted batch job )?(\d+)(?:(?:;| on cluster )(\S+))?\s*$", printed, re.MULTILINE)
    if not found:
        raise HpcepiError(f"sbatch gave no job number, so see squeue for whether it took the job. It said: {printed}")
    return Submitted(found[-1][0], found[-1][1] or None)


def queued(jobs: list[Submitted]) -> set[str]:
    """The numbers of those that are pending or running, in hidden partitions too."""
    listed = slurm("squeue", "--me", "--all", "--noheader", "--format=%i", *jobs[0].where).split()
    return {job.number for job in jobs}.intersection(listed)


def is_continuation() -> bool:
    """Whether this batch job carries on from an earlier one, whose `--force` must not be repeated."""
    requeued = "HPCEPI_REQUEUE" in os.environ and os.environ.get("SLURM_RESTART_COUNT", "0") != "0"
    return requeued or bool(os.environ.get("HPCEPI_PROGRESS"))


def requeue(tasks_finished: int) -> None:
    """After the walltime warning, put the job back in the queue if its script asks for that."""
    if "HPCEPI_REQUEUE" not in os.environ or "SLURM_JOB_ID" not in os.environ:
        return
    if tasks_finished:
        notify("The walltime is near: requeueing this job.")
        slurm("scontrol", "requeue", os.environ["SLURM_JOB_ID"])
    else:
        notify("This allocation finished no task, so the job is not requeued. Ask for more --time.")
