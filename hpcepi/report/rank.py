"""The words and the figures of a run of `rank`."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hpcepi.network.graph import Network
from hpcepi.report.common.charts.drawing import Chart, legend_below, new_panels, thinned
from hpcepi.report.common.charts.networks import Colouring, network_chart, scatter_by_group
from hpcepi.report.common.frames import node_table
from hpcepi.report.common.headings import heading_of, measure_words
from hpcepi.report.common.people import Roster
from hpcepi.report.common.text import ONE_ERROR, TOP, Summary, Table, capital, listed, number

MOST_ASKED = 4  # measures that the question names
SIDE_BY_SIDE = 4  # measures in one table
MOST_DOTS = 5000


def question(attributes: Summary) -> str:
    measures = attributes["parameters"]["by"]
    by = listed(map(measure_words, measures)) if len(measures) <= MOST_ASKED else f"{len(measures)} measures"
    return f"Which {'contacts' if attributes['parameters']['edges'] else 'people'} matter most, by {by}?"


def summarise(result: xr.Dataset) -> Summary:
    names, top = list(result["measure"].values), {}
    link = " → " if result.attrs["input"]["directed"] else " – "
    ends = [result[name].values for name in (("source", "target") if "edge" in result.dims else ("node",))]
    for name in names:
        columns = {key: result[key].values for key in (name, f"{name}_se", f"{name}_rank_high") if key in result}
        top[name] = [
            {"label": link.join(labels[i] for labels in ends)}
            | {key: float(values[i]) for key, values in columns.items()}
            for i in np.argsort(result[f"{name}_rank"].values)[:TOP]
        ]
    return {"top": top, "rank_correlation": result["rank_correlation"].values.tolist()}


def listing(result: xr.Dataset) -> pd.DataFrame:
    return node_table(result).sort_values(f"{result['measure'].values[0]}_rank", kind="stable")


def answer(summary: Summary) -> str:
    first_by: dict[str, list[str]] = {}  # for each label, the measures that rank it first
    for name, rows in summary["top"].items():
        first_by.setdefault(rows[0]["label"], []).append(measure_words(name))
    item = "contact" if summary["parameters"]["edges"] else "person"
    sentences = [
        f"The most critical {item} is {'; '.join(f'{label} by {listed(by)}' for label, by in first_by.items())}."
    ]
    for name, (first, *_) in summary["top"].items():
        if (worst := first.get(f"{name}_rank_high", 1)) > 1:
            sentences.append(
                f"Allowing for sampling noise, the first by {measure_words(name)} could rank as low as {worst:,.0f}."
            )
    return " ".join(sentences)


def tables(summary: Summary, roster: Roster) -> list[Table]:
    names = list(summary["top"])
    batches = (names[first : first + SIDE_BY_SIDE] for first in range(0, len(names), SIDE_BY_SIDE))
    shown = [_top_table(summary, roster, batch) for batch in batches]
    if len(names) > 1:
        words = [capital(measure_words(name)) for name in names]
        rows = [
            [measure, *(number(value, style=".2f") for value in row)]
            for measure, row in zip(words, summary["rank_correlation"], strict=True)
        ]
        shown.append(Table("Rank correlations", ["Measure", *words], rows))
    return shown


def _top_table(summary: Summary, roster: Roster, names: list[str]) -> Table:
    """Return the top-ranked people or contacts by each of these measures, side by side."""
    top = summary["top"]
    columns, notes = ["Rank"], set()
    rows: list[list[Any]] = [[number(rank)] for rank in range(1, len(top[names[0]]) + 1)]
    for name in names:
        heading = heading_of(name, summary)
        columns += [f"By {measure_words(name)}", heading.text if heading.unit.name else "Score"]
        for cells, row in zip(rows, top[name], strict=True):
            cells += [roster.named(row["label"]), heading.cell(row[name], row.get(f"{name}_se"))]
            if f"{name}_se" in row:
                notes.add(ONE_ERROR)
            if name == "kemeny" and row[name] == math.inf:
                notes.add("The Kemeny indicator is infinite where the removal disconnects the network.")
    title = f"The most critical {'contacts' if summary['parameters']['edges'] else 'people'}"
    if names[0] != next(iter(top)):
        title += ", continued"
    return Table(title, columns, rows, " ".join(sorted(notes)))


def rank_charts(result: xr.Dataset, network: Network) -> Iterator[Chart]:
    first = result["measure"].values[0]
    ranks = result[f"{first}_rank"]
    if "edge" in result.dims:
        ends = pd.Series(np.tile(ranks.values, 2), np.append(result["source"].values, result["target"].values))
        title = f"Best rank of a person's contacts, by {measure_words(first)}"
        yield network_chart(result, network, Colouring(ends.groupby(level=0).min(), title, True, "have no contacts"))
    else:
        yield network_chart(result, network, Colouring(ranks.to_series(), f"Rank by {measure_words(first)}", True))
    if result.sizes["measure"] > 1:
        yield _measures_chart(result)


def _measures_chart(result: xr.Dataset) -> Chart:
    first, *others = result["measure"].values
    dimension = result[first].dims[0]
    some, roster = result.isel({dimension: thinned(result.sizes[dimension], MOST_DOTS)}), Roster(result)
    labels = some["node" if dimension == "node" else "source"].values
    figure, panels = new_panels(len(others), columns=min(3, len(others)), row_height=3.2, margin=0.5)
    for axes, other in zip(panels, others, strict=True):
        ranks = [some[f"{name}_rank"].values for name in (first, other)]
        dots, group_names = scatter_by_group(axes, roster, labels, ranks, s=12, alpha=0.7)
        correlation = float(result["rank_correlation"].sel(measure=first, other_measure=other))
        axes.set(xlabel=f"Rank by {measure_words(first)}", ylabel=f"Rank by {measure_words(other)}")
        axes.set_title(f"Correlation {correlation:.2f}", fontsize="medium")
    caption = "The measures against each other. Rank 1, at the bottom left, is the most critical."
    if roster.grouping:
        legend_below(figure, dots, group_names)
        caption += " A contact has the colour of its first person." if dimension == "edge" else ""
    return Chart("measures", caption, figure)
