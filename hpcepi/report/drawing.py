"""What all figures share: their style, drawing a network, and saving."""

import io
import warnings
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from hpcepi.network.graph import Network
from hpcepi.notices import printable
from hpcepi.report.output import output_file

# Okabe and Ito's colours, and viridis, read the same with the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MOST_DRAWN = 20_000  # people, and contacts


def new_figure(columns: int = 1, rows: int = 1, size: tuple[float, float] = (7, 4.2)) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=size, layout="constrained")
    panels = figure.subplots(rows, columns, squeeze=False).ravel().tolist()
    for axes in panels:
        axes.set_prop_cycle(color=COLOURS * 2, linestyle=["-"] * len(COLOURS) + ["--"] * len(COLOURS))
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def literal(label: str) -> str:
    """A user's label, short, and with nothing that matplotlib would take for mathematics."""
    text = printable(label)
    return (text if len(text) <= 24 else text[:23] + "…").replace("$", r"\$")


def figure_bytes(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():  # in SVG, the viewer's fonts serve
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format=kind, dpi=130)
    return buffer.getvalue()


def save_figure(figure: Figure, out: Path, force: bool) -> None:
    """In the format that the name ends in."""
    with output_file(out, force) as draft:
        draft.write_bytes(figure_bytes(figure, out.suffix[1:]))


def thinned(count: int, most: int) -> np.ndarray:
    """At most that many positions, evenly spread."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).astype(int))


def draw_network(
    axes: Any, network: Network, places: np.ndarray, values: np.ndarray, title: str, low_is_critical: bool
) -> None:
    """The most critical people are brightest, and on top. Those without a finite value are grey."""
    edges = network.edges[thinned(len(network.edges), MOST_DRAWN)]
    people = thinned(len(network), MOST_DRAWN)
    people = people[np.argsort(np.nan_to_num(values[people] * (-1 if low_is_critical else 1), nan=-np.inf))]
    axes.add_collection(
        LineCollection(list(places[edges]), colors="0.8", linewidths=0.5, zorder=1, rasterized=len(edges) > 500)
    )
    scale = matplotlib.colormaps["viridis_r" if low_is_critical else "viridis"].with_extremes(bad="0.6")
    known = values[np.isfinite(values)]
    low, high = np.quantile(known, [0.01, 0.99]) if len(known) else (0, 1)
    dots = axes.scatter(
        *places[people].T,
        c=values[people],
        s=np.clip(9000 / len(network), 4, 90),
        cmap=scale,
        vmin=low,
        vmax=high,
        edgecolors="0.25",
        linewidths=0.3 * (len(network) < 2000),
        zorder=2,
        plotnonfinite=True,
        rasterized=len(people) > 500,
    )
    axes.set_axis_off()
    if len(known):
        axes.figure.colorbar(dots, ax=axes, label=title, shrink=0.8)
