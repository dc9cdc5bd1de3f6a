"""What `status` and `doctor` print."""

from typing import Any

from hpcepi.notices import size_text, time_text
from hpcepi.report.common.text import table_text

# For each kind of run, this names what each of its headline means belongs to.
ROWS = {"mit": "source", "outbreak": "level", "vaccinate": "policy", "rank": "person"}


def status_text(status: dict[str, Any]) -> str:
    lines = [_progress_text(status)]
    if "refused" in status:
        lines += ["It has no posterior.", status["refused"]]
    elif "poor_fit" in status:
        lines += ["It is a poor fit, which --accept-poor-fit let through.", *status["poor_fit"]]
    return "\n".join(lines)


def _progress_text(status: dict[str, Any]) -> str:
    state = "Complete" if status["complete"] else "Running" if status["running"] else "Unfinished"
    state = "Damaged" if status["damaged"] else state
    if status["tasks_total"] is None:
        return f"{state}. It has no work folder, so it can be read, but not repaired or extended."
    counts = f": {status['tasks_done']:,} of {status['tasks_total']:,} tasks done" if status["tasks_total"] else ""
    lines = [f"{state}{counts}."]
    if status["seconds_left"] is not None:
        lines.append(
            f"Now at {status['stage'] or 'the last check'}; {status['tasks_per_second']:.3g} tasks a second, "
            f"about {time_text(status['seconds_left'])} left."
        )
    if status.get("relative_error") is not None:
        row, variable = ROWS[status["kind"]], status["headline"]
        lines.append(
            f"Every {row} has means from {status['samples_done']:,} of {status['samples']:,} samples; "
            f"the largest relative standard error of {variable} is {status['relative_error']:.2%}."
        )
    lines += [f"Missing or corrupt: {key}" for key in status["damaged"]]
    if status["array_job"]:
        lines.append(f"Tasks were handed to the Slurm job array {status['array_job']}; squeue shows how that stands.")
    elif not (status["complete"] or status["running"]):
        lines.append("`hpcepi resume` finishes it.")
    return "\n".join(lines)


def doctor_text(machine: dict[str, Any]) -> str:
    gpus = [gpu["fault"] or f"{gpu['name']}: agrees with the CPU" for gpu in machine["gpus"]]
    rows = [
        ["Cores", f"{machine['cores']}, with {size_text(machine['memory_bytes'])} of memory"],
        ["Vectors", f"{machine['vector_bits']} bits ({machine['processor']})"],
        ["Compile cache", machine["compile_cache"] or "none can be written; set HPCEPI_CACHE"],
        ["MPI", machine["mpi"] or "none: it takes the mpi extra and an MPI library"],
        ["Slurm", machine["slurm"] or "none: sbatch is not on the PATH"],
        *(["GPU", text] for text in gpus or [f"none: {machine['gpu_missing']}"]),
    ]
    return table_text(rows)
