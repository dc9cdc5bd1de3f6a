"""What `rank` and `walk` print."""

from typing import Any

import numpy as np
import xarray as xr

from hpcepi.report.text import TOP, table_text, with_error


def summarise_ranks(result: xr.Dataset) -> dict[str, Any]:
    names, top = list(result["measure"].values), {}
    link = " → " if result.attrs["input"]["directed"] else " – "
    ends = [result[name].values for name in (("source", "target") if "edge" in result.dims else ("node",))]
    for name in names:
        columns = {key: result[key].values for key in (name, f"{name}_se") if key in result}
        top[name] = [
            {"label": link.join(labels[i] for labels in ends)}
            | {key: float(values[i]) for key, values in columns.items()}
            for i in np.argsort(result[f"{name}_rank"].values)[:TOP]
        ]
    return {"top": top, "rank_correlation": result["rank_correlation"].values.tolist()}


def ranks_text(summary: dict[str, Any]) -> str:
    def cell(name: str, row: dict[str, Any]) -> str:
        score = with_error(row[name], row[f"{name}_se"]) if f"{name}_se" in row else f"{row[name]:.6g}"
        return f"{row['label']} ({score})"

    top = summary["top"]
    columns = [[name, *(cell(name, row) for row in rows)] for name, rows in top.items()]
    rows = [[str(i or "rank"), *cells] for i, cells in enumerate(zip(*columns, strict=True))]
    items = "contacts" if summary["parameters"]["edges"] else "people"
    text = f"The most critical {items}, with their scores:\n{table_text(rows)}"
    if any(row.get("kemeny") == np.inf for row in top.get("kemeny", [])):
        text += "\nkemeny is infinite where the removal disconnects the network; kemeny_regularised is always finite."
    if len(top) > 1:
        rows = [
            [name, *(f"{value:.2f}" for value in row)]
            for name, row in zip(top, summary["rank_correlation"], strict=True)
        ]
        text += f"\n\nRank correlations:\n{table_text([['', *top], *rows])}"
    return text


def summarise_walk(result: xr.Dataset) -> dict[str, Any]:
    shares, labels = result["stationary"].values, result["node"].values
    top = [
        {"node": labels[i], "stationary": float(shares[i])} for i in np.argsort(-shares.round(12), kind="stable")[:TOP]
    ]
    return {str(name): float(array) for name, array in result.data_vars.items() if not array.dims} | {"top": top}


def walk_text(summary: dict[str, Any]) -> str:
    lines = [f"Kemeny's constant of the {summary['parameters']['walk']} walk: {summary['kemeny_constant']:.9g} steps."]
    if "spectral_gap" in summary:
        lines.append(
            f"From the spectrum: {summary['kemeny_spectral']:.9g}, with a gap of {summary['spectral_gap']:.6g}."
        )
    rows = [[row["node"], f"{row['stationary']:.6g}"] for row in summary["top"]]
    return "\n".join([*lines, "Where it spends the most time:", table_text([["person", "share"], *rows])])
