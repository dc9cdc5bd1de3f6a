"""What is said about a run of `rank`."""

from typing import Any

import numpy as np
import xarray as xr

from hpcepi.ranking.options import RankOptions
from hpcepi.report.text import TOP, Summary, table_text, with_error


def summarise(result: xr.Dataset) -> Summary:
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


def row_order(result: xr.Dataset) -> np.ndarray:
    return np.argsort(result[f"{result['measure'].values[0]}_rank"].values, kind="stable")


def overview(summary: Summary) -> str:
    def cell(name: str, row: dict[str, Any]) -> str:
        score = with_error(row[name], row[f"{name}_se"]) if f"{name}_se" in row else f"{row[name]:.6g}"
        return f"{row['label']} ({score})"

    top = summary["top"]
    columns = [[name, *(cell(name, row) for row in rows)] for name, rows in top.items()]
    rows = [[str(i or "rank"), *cells] for i, cells in enumerate(zip(*columns, strict=True))]
    items = "contacts" if RankOptions.load(summary["parameters"]).edges else "people"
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


def answer(summary: Summary) -> str:
    leaders: dict[str, list[str]] = {}
    for name, rows in summary["top"].items():
        leaders.setdefault(rows[0]["label"], []).append(name)
    item = "contact" if RankOptions.load(summary["parameters"]).edges else "person"
    listed = "; ".join(f"{label} by {', '.join(names)}" for label, names in leaders.items())
    return f"The most critical {item} is {listed}."
