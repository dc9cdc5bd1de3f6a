"""Calling Slurm."""

import os
import subprocess

from hpcepi.errors import InputError
from hpcepi.notices import notify


def slurm(*command: str, script: str = "", variables: dict[str, str] | None = None) -> str:
    """Run one of Slurm's commands, and return what it printed."""
    try:
        done = subprocess.run(
            command, input=os.fsencode(script), capture_output=True, env=os.environ | (variables or {})
        )
    except FileNotFoundError:
        raise InputError(f"Slurm's {command[0]} is not on the PATH. Run this on a login node.") from None
    if done.returncode:
        raise InputError(f"Slurm refused: {os.fsdecode(done.stderr).strip()}")
    return os.fsdecode(done.stdout)


def sbatch(script: str, *options: str, variables: dict[str, str] | None = None) -> str:
    """Submit a script, and return the job's number."""
    return slurm("sbatch", "--parsable", *options, script=script, variables=variables).strip().partition(";")[0]


def is_continuation() -> bool:
    """Whether this batch job carries on from an earlier one, whose `--force` must not be repeated."""
    requeued = "HPCEPI_REQUEUE" in os.environ and os.environ.get("SLURM_RESTART_COUNT", "0") != "0"
    return requeued or "HPCEPI_PROGRESS" in os.environ


def requeue(tasks_finished: int) -> None:
    """After the walltime warning, put the job back in the queue if its script asks for that."""
    if "HPCEPI_REQUEUE" not in os.environ or "SLURM_JOB_ID" not in os.environ:
        return
    if tasks_finished:
        notify("The walltime is near: requeueing this job.")
        slurm("scontrol", "requeue", os.environ["SLURM_JOB_ID"])
    else:
        notify("This allocation finished no task, so the job is not requeued. Ask for more --time.")
