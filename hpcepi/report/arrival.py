"""What is said about a run of `arrival`."""

import math

import numpy as np
import xarray as xr

from hpcepi.arrival.options import ArrivalOptions
from hpcepi.notices import counted
from hpcepi.report.plain import row_order as row_order
from hpcepi.report.text import TOP, Summary, table_text

DISTANCES = {"rw": "random walk", "sp": "shortest path", "mp": "multiple path", "geographic": "geographic"}


def summarise(result: xr.Dataset) -> Summary:
    first = result.isel(source=0)
    columns = {str(name): array.values for name, array in first.data_vars.items() if array.dims == ("target",)}
    order = np.argsort(columns["distance_rw"], kind="stable")[1 : TOP + 1]
    nearest = [
        {"target": result["target"].values[i]} | {name: float(v[i]) for name, v in columns.items()} for i in order
    ]
    fits = {kind: result[f"r2_{kind}"].values for kind in DISTANCES if f"r2_{kind}" in result}
    means = {
        kind: float(values[np.isfinite(values)].mean()) for kind, values in fits.items() if np.isfinite(values).any()
    }
    return {"source": first["source"].item(), "sources": result.sizes["source"], "nearest": nearest, "mean_r2": means}


def overview(summary: Summary) -> str:
    rows = [
        [f"{value:.4g}" if isinstance(value, float) else value for value in row.values()] for row in summary["nearest"]
    ]
    text = f"Nearest to {summary['source']}, at delta = {ArrivalOptions.load(summary['parameters']).delta:.5g}:\n"
    text += table_text([list(summary["nearest"][0]), *rows]) if rows else "nowhere"
    if summary["mean_r2"]:
        fits = ", ".join(f"{DISTANCES[kind]} {value:.3f}" for kind, value in summary["mean_r2"].items())
        text += f"\n\nMean R² with the simulated arrival, over {counted(summary['sources'], 'source')}: {fits}."
    return text


def answer(summary: Summary) -> str:
    near = [row["target"] for row in summary["nearest"][:3] if math.isfinite(row["distance_rw"])]
    text = f"An outbreak in {summary['source']} is expected first in {', '.join(near) or 'no other place'}."
    if fit := summary["mean_r2"].get("rw"):
        text += f" The random-walk distance explains {fit:.1%} of the variance in simulated arrival times."
    return text
