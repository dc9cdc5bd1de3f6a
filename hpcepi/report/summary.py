"""What a command prints about its result."""

import math
from typing import Any

import numpy as np
import xarray as xr
from rich.cells import cell_len

from hpcepi.notices import counted, duration_text, printable

TOP = 10


def spreader_order(result: xr.Dataset) -> np.ndarray:
    """Sources from most to least critical: larger `reach` first, then smaller `mict`, then label order."""
    return np.lexsort((result["mict"].values, -result["reach"].values))


def summarise(result: xr.Dataset) -> dict[str, Any]:
    """The result's attributes and its leading sources."""
    summary = dict(result.attrs)
    if "mict" in result:
        columns = {str(name): array.values for name, array in result.data_vars.items() if array.dims == ("source",)}
        summary["top"] = [
            {"source": result["source"].values[i]} | {name: values[i].item() for name, values in columns.items()}
            for i in spreader_order(result)[:TOP]
        ]
    return summary


def summary_text(summary: dict[str, Any]) -> str:
    parameters = summary["parameters"]
    rows = [["rank", "person", "covering time", "reach"]]
    for rank, row in enumerate(summary["top"], 1):
        rows.append([str(rank), row["source"], with_error(row["mict"], row.get("mict_se")), f"{row['reach']:,.10g}"])
    return (
        f"Fastest spreaders at beta = {parameters['beta']:g}, from {counted(parameters['samples'], 'sample')} "
        "(mean steps to the last infection ± one standard error):\n" + table_text(rows)
    )


def with_error(value: float, error: float | None) -> str:
    """A value with as many decimals as show two digits of its error."""
    if error is None or not 0 < error < math.inf:
        return f"{value:.8g}" + ("" if error is None else f" ± {error:g}")
    decimals = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"


def table_text(rows: list[list[str]]) -> str:
    rows = [[printable(cell).replace("\n", "\\n") for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join(cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True))
        for row in rows
    )
    return "\n".join(line.rstrip() for line in lines)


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
