"""The figures of a run of `rank`."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from hpcepi.network.graph import Network
from hpcepi.report.common.charts.drawing import Chart, legend_below, new_figure, thinned
from hpcepi.report.common.charts.networks import Colouring, network_chart, scatter_by_group
from hpcepi.report.common.headings import measure_words
from hpcepi.report.common.people import Roster

MOST_DOTS = 5000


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
    columns = min(3, len(others))
    rows = -(-len(others) // columns)
    figure, panels = new_figure(columns, rows, 3.2 * rows + 0.5)
    for axes, other in zip(panels, others, strict=False):
        ranks = [some[f"{name}_rank"].values for name in (first, other)]
        dots, group_names = scatter_by_group(axes, roster, labels, ranks, s=12, alpha=0.7)
        correlation = float(result["rank_correlation"].sel(measure=first, other_measure=other))
        axes.set(xlabel=f"Rank by {measure_words(first)}", ylabel=f"Rank by {measure_words(other)}")
        axes.set_title(f"Correlation {correlation:.2f}", fontsize="medium")
    for axes in panels[len(others) :]:
        axes.set_axis_off()
    caption = "The measures against each other. Rank 1, at the bottom left, is the most critical."
    if roster.grouping:
        legend_below(figure, dots, group_names)
        caption += " A contact has the colour of its first person." if dimension == "edge" else ""
    return Chart("measures", caption, figure)
