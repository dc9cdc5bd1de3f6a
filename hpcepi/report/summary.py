"""What a command prints about its result."""

import math
import re
from typing import Any

import numpy as np
import xarray as xr
from rich.cells import cell_len

from hpcepi.notices import counted, duration_text, printable
from hpcepi.report.export import node_columns

TOP = 10


def spreader_order(result: xr.Dataset) -> np.ndarray:
    """Sources from most to least critical: larger `reach` first, then smaller `mict`, then label order."""
    return np.lexsort((result["mict"].values, -result["reach"].values))


def summarise(result: xr.Dataset) -> dict[str, Any]:
    """The result's attributes, its leading sources, and any table between groups."""
    summary, columns = dict(result.attrs), node_columns(result)
    summary["top"] = [
        {"source": result["source"].values[i]} | {name: values[i].item() for name, values in columns.items()}
        for i in spreader_order(result)[:TOP]
    ]
    if "group_mit" in result:
        summary["groups"] = {
            name: result[name].values.tolist() for name in ("source_group", "group_mit", "group_mit_se")
        }
    return summary


def summary_text(summary: dict[str, Any]) -> str:
    parameters, top = summary["parameters"], summary["top"]
    recovers = parameters.get("infectious_period") is not None
    ranked = "reach" if recovers else "mict"
    titles = {"reach": "outbreak size", "mict": "duration"} if recovers else {"mict": "covering time", "reach": "reach"}
    goals = [name for name in top[0] if name.startswith(("time_to", "p_")) or "_change" in name]
    titles |= {name: name for name in goals if not name.partition("[")[0].endswith("_se")}
    titles = {
        name: title for name, title in titles.items() if not (name[:2] == "p_" and all(row[name] == 1 for row in top))
    }
    intervals = len(top) > 1 and math.isfinite(top[0].get(f"{ranked}_rank_low", math.nan))
    rows = [["rank", "source", *titles.values(), *["rank, 95%"] * intervals]]
    for rank, row in enumerate(top, 1):
        cells = [with_error(row[name], row.get(re.sub(r"(\[.*)?$", r"_se\g<0>", name, count=1))) for name in titles]
        cells += [f"{row[f'{ranked}_rank_low']:,.0f} to {row[f'{ranked}_rank_high']:,.0f}"] if intervals else []
        rows.append([str(rank), row["source"], *cells])
    basis = "exactly"
    if "samples_done" in top[0]:
        basis = f"from {counted(top[0]['samples_done'], 'sample')}, ± one standard error"
    model = f"beta = {parameters['beta']:g}" if parameters["beta"] else parameters.get("delay", "geometric") + " delays"
    heading = "The outbreak" if len(top) == 1 else "Largest outbreaks" if recovers else "Fastest spreaders"
    removed = f" without {', '.join(parameters['without'])}," if parameters.get("without") else ""
    text = f"{heading}{removed} with {model}, {basis}:\n{table_text(rows)}"
    if groups := summary.get("groups"):
        names = groups["source_group"][:TOP]
        rows = [
            [name, *map(with_error, groups["group_mit"][i][:TOP], groups["group_mit_se"][i])]
            for i, name in enumerate(names)
        ]
        text += f"\n\nMean infection time, from the row's group to the column's:\n{table_text([['', *names], *rows])}"
    return text


def with_error(value: float, error: float | None) -> str:
    """A value with as many decimals as show two digits of its error."""
    if not math.isfinite(value):
        return "never" if value == math.inf else "unknown"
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
