"""Calling Slurm."""

import os
import re
import shlex
import subprocess
from contextlib import suppress
from itertools import takewhile
from typing import NamedTuple

from hpcepi.errors import HpcepiError, InputError
from hpcepi.notices import notify

# What Slurm tells a job about itself, and does not clear for another that is submitted from within it.
LEAKING = re.compile(r"(SLURM|SRUN)_(MEM_|CPUS_|CPU_BIND|TRES_|ARRAY_|NTASKS|NPROCS|RESTART_|STEP|DISTRIBUTION).*")
# The user's own preferences, which would hide our jobs, spare them, or make other jobs of them.
INTERFERING = re.compile(r"(SQUEUE|SCANCEL)_.*|SBATCH_(ARRAY_INX|WAIT)")


class Submitted(NamedTuple):
    number: str
    cluster: str | None  # if it is not the usual one

    @property
    def where(self) -> list[str]:
        """The options with which Slurm's other commands find the job."""
        return [f"--clusters={self.cluster}"] if self.cluster else []


def slurm(*command: str, script: str = "") -> str:
    """Run one of Slurm's commands, and return what it printed."""
    environment = {
        name: value
        for name, value in os.environ.items()
        if not (LEAKING.fullmatch(name) or INTERFERING.fullmatch(name))
    }
    try:
        done = subprocess.run(command, input=os.fsencode(script), capture_output=True, env=environment)
    except FileNotFoundError:
        raise InputError(f"Slurm's {command[0]} is not on the PATH. Run this on a login node.") from None
    if done.returncode:
        raise InputError(f"Slurm refused: {os.fsdecode(done.stderr).strip()}")
    return os.fsdecode(done.stdout)


def directives(script: str) -> list[str]:
    """Return a script's #SBATCH lines as options. SBATCH_* variables override those lines, but not the command line."""
    lines = takewhile(lambda line: not line.strip() or line.startswith("#"), script.split("\n"))
    try:
        return [word for line in lines if line.startswith("#SBATCH ") for word in shlex.split(line[8:], comments=True)]
    except ValueError:
        raise InputError(
            "A line of the setting sbatch has a quotation mark that is never closed. Correct it."
        ) from None


def sbatch(script: str, *options: str) -> Submitted:
    """Submit a script. Sites print banners around the job's number, so only a line that holds nothing else counts."""
    printed = slurm("sbatch", "--parsable", *directives(script), *options, script=script)
    jobs = re.findall(r"^(?:Submitted batch job )?(\d+)(?:(?:;| on cluster )(\S+))?\s*$", printed, re.MULTILINE)
    if not jobs:
        raise HpcepiError(f"sbatch gave no job number, so see squeue for whether it took the job. It said: {printed}")
    return Submitted(jobs[-1][0], jobs[-1][1] or None)


def queued(jobs: list[Submitted]) -> set[str]:
    """Return the numbers of the jobs that are pending or running, in hidden partitions too, or all if squeue fails."""
    numbers = {job.number for job in jobs}
    with suppress(InputError):
        numbers &= set(slurm("squeue", "--me", "--all", "--noheader", "--format=%i", *jobs[0].where).split())
    return numbers


def is_continuation() -> bool:
    """Return whether this batch job carries on from an earlier one, whose `--force` must not be repeated."""
    requeued = "HPCEPI_REQUEUE" in os.environ and os.environ.get("SLURM_RESTART_COUNT", "0") != "0"
    return requeued or bool(os.environ.get("HPCEPI_PROGRESS"))


def requeue(tasks_finished: int) -> None:
    """After the walltime warning, put the job back in the queue if its script asks for that."""
    if "HPCEPI_REQUEUE" not in os.environ or "SLURM_JOB_ID" not in os.environ:
        return
    if tasks_finished:
        notify("The walltime is near: requeueing this job.")
        element = [os.environ.get(f"SLURM_ARRAY_{name}_ID") for name in ("JOB", "TASK")]
        # One element of an array has the array's own number, which would requeue them all.
        slurm("scontrol", "requeue", "{}_{}".format(*element) if all(element) else os.environ["SLURM_JOB_ID"])
    else:
        notify("This allocation finished no task, so the job is not requeued. Ask for more --time.")
