"""What is said about a run of `walk`."""

import math

import numpy as np
import xarray as xr

from hpcepi.ranking.options import WalkOptions
from hpcepi.report.text import TOP, Summary, table_text


def summarise(result: xr.Dataset) -> Summary:
    shares, labels = result["stationary"].values, result["node"].values
    top = [{"node": labels[i], "stationary": float(shares[i])} for i in row_order(result)[:TOP]]
    return {str(name): float(array) for name, array in result.data_vars.items() if not array.dims} | {"top": top}


def row_order(result: xr.Dataset) -> np.ndarray:
    return np.argsort(-result["stationary"].values.round(12), kind="stable")


def overview(summary: Summary) -> str:
    walk = WalkOptions.load(summary["parameters"]).walk
    lines = [f"Kemeny's constant of the {walk} walk: {summary['kemeny_constant']:.9g} steps."]
    if "spectral_gap" in summary:
        lines.append(
            f"From the spectrum: {summary['kemeny_spectral']:.9g}, with a gap of {summary['spectral_gap']:.6g}."
        )
    if math.isinf(summary["kemeny_constant"]):  # shares of different components do not compare
        return "\n".join([*lines, "`hpcepi export` gives each person's share and constant, within their component."])
    rows = [[row["node"], f"{row['stationary']:.6g}"] for row in summary["top"]]
    return "\n".join([*lines, "Where it spends the most time:", table_text([["person", "share"], *rows])])


def answer(summary: Summary) -> str:
    if math.isinf(constant := summary["kemeny_constant"]):
        return "A random walk cannot get from everyone to everyone, so Kemeny's constant is infinite."
    return (
        f"A random walk takes {constant:,.5g} steps on average to reach a typical person: Kemeny's constant. "
        f"It spends the most time with {summary['top'][0]['node']}."
    )
