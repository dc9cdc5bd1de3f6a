"""What a command prints about a run."""

from typing import Any

import xarray as xr

from hpcepi.notices import duration_text
from hpcepi.report import rankings, spreaders

# For each kind of run: from the result to plain data, and from that to text.
KINDS = {
    "mit": (spreaders.summarise_times, spreaders.times_text),
    "exact": (spreaders.summarise_times, spreaders.times_text),
    "rank": (rankings.summarise_ranks, rankings.ranks_text),
    "walk": (rankings.summarise_walk, rankings.walk_text),
}


def summarise(result: xr.Dataset) -> dict[str, Any]:
    return dict(result.attrs) | KINDS[result.attrs["kind"]][0](result)


def summary_text(summary: dict[str, Any]) -> str:
    return KINDS[summary["kind"]][1](summary)


def status_text(status: dict[str, Any]) -> str:
    state = "Complete" if status["complete"] else "Running" if status["running"] else "Unfinished"
    state = "Damaged" if status["damaged"] else state
    lines = [f"{state}: {status['tasks_done']:,} of {status['tasks_total']:,} tasks done."]
    if status["seconds_left"] is not None:
        lines.append(
            f"Now at {status['stage'] or 'the end of a stage'}; {status['tasks_per_second']:.3g} tasks a second, "
            f"about {duration_text(status['seconds_left'])} left."
        )
    if status.get("relative_error") is not None:
        lines.append(
            f"Every source has means from {status['samples_done']:,} of {status['samples']:,} samples; "
            f"the largest relative standard error of mict is {status['relative_error']:.2%}."
        )
    lines += [f"Missing or corrupt: {key}" for key in status["damaged"]]
    if status["array_job"]:
        lines.append(
            f"This stage was handed to the Slurm job array {status['array_job']}; squeue shows how that stands."
        )
    elif not (status["complete"] or status["running"]):
        lines.append("`hpcepi resume` finishes it.")
    return "\n".join(lines)
