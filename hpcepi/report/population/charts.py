"""The figure that compares a population that was made with the one that was asked for."""

from typing import Any

from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from hpcepi.network.population.comparing import AskedAndMade, Comparison
from hpcepi.report.common.charts.drawing import COLOURS, WIDTH, name_ticks

TITLES = {"ages": "People by age", "homes": "Homes by size", "workplaces": "Workplaces by size"}


def _draw_shares(axes: Any, pair: AskedAndMade) -> None:
    axes.bar(range(len(pair.made)), 100 * pair.made, color=COLOURS[5], label="made")
    axes.plot(100 * pair.asked, "o", color="black", markersize=4, label="asked")
    axes.spines[["top", "right"]].set_visible(False)
    name_ticks(axes.xaxis, pair.labels, 7 if len(pair.labels[0]) == 1 else 5)


def made_and_asked(comparison: Comparison) -> Figure:
    figure = Figure(figsize=(WIDTH, 8.5), layout="constrained")
    grid = figure.add_gridspec(2, height_ratios=[1, 2])
    above, below = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    for axes, (name, pair) in zip(above.subplots(1, 3), comparison.shares.items(), strict=True):
        _draw_shares(axes, pair)
        axes.set(title=TITLES[name], ylabel="%")
    axes.legend(frameon=False)
    below.suptitle("Contacts between two bands of age, for each 1000 people in the town")
    columns = below.subplots(2, len(comparison.matrices)).T
    for column, (name, pair) in zip(columns, comparison.matrices.items(), strict=True):
        highest = 1000 * max(pair.asked.max(), pair.made.max(), 1e-6)
        for axes, kind, values in zip(column, ("asked", "made"), (pair.asked, pair.made), strict=True):
            image = axes.imshow(1000 * values, origin="lower", norm=PowerNorm(0.5, 0, highest))
            axes.set_title(f"{name}, {kind}", fontsize=10)
            name_ticks(axes.xaxis, pair.labels, 4)
            name_ticks(axes.yaxis, pair.labels, 4)
        below.colorbar(image, ax=column, location="bottom", shrink=0.8)
    return figure
