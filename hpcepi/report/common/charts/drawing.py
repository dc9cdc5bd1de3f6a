"""What all figures share: their size and style, labels, and saving.

matplotlib is imported only once a figure is drawn. It is slow to load, and the modules that draw an analysis's figures
also word the summary that its command prints.
"""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hpcepi.notices import printable
from hpcepi.report.common.output import output_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, and viridis, read the same with the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
WIDTH = 10  # inches; every figure spans the page, so that its text is as large as the others'
MOST_LETTERS = 28  # a longer label is cut short


class Chart(NamedTuple):
    name: str
    caption: str
    figure: Figure


def blank_figure(height: float) -> Figure:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(WIDTH, height), layout="constrained")
    # This lets a notebook show the figure, which otherwise needs pyplot to have been loaded.
    figure._repr_png_ = partial(figure_bytes, figure, "png")  # type: ignore[attr-defined]
    return figure


def new_figure(columns: int = 1, rows: int = 1, height: float = 3.8) -> tuple[Figure, list[Any]]:
    """Return a figure as wide as the page, and its panels row by row."""
    figure = blank_figure(height)
    panels = figure.subplots(rows, columns, squeeze=False).ravel().tolist()
    for axes in panels:
        axes.set_prop_cycle(color=COLOURS * 2, linestyle=["-"] * len(COLOURS) + ["--"] * len(COLOURS))
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def grid_columns(count: int) -> int:
    return 2 if count == 4 else min(count, 3)


def new_panels(count: int, columns: int = 0, row_height: float = 2.6, margin: float = 0.7) -> tuple[Figure, list[Any]]:
    """Return a figure with this many panels in a grid, and the panels. By default a row has up to three."""
    columns = columns or grid_columns(count)
    rows = math.ceil(count / columns)
    figure, panels = new_figure(columns, rows, margin + row_height * rows)
    for axes in panels[count:]:
        axes.remove()
    return figure, panels[:count]


def legend_below(figure: Figure, handles: list[Any], names: list[str]) -> None:
    """Add a legend under the panels. It takes names, since matplotlib omits a label that starts with `_`."""
    columns = max(1, min(len(names), 110 // (max(map(len, names)) + 8)))
    figure.legend(handles, names, loc="outside lower center", ncols=columns, frameon=False)


def literal(label: str) -> str:
    """Return a user's label for a figure: shortened, and with nothing that matplotlib would take for mathematics."""
    text = printable(label)
    return (text if len(text) <= MOST_LETTERS else text[: MOST_LETTERS - 1] + "…").replace("$", r"\$")


def band(axes: Any, x: np.ndarray, mean: np.ndarray, half: np.ndarray, label: str) -> Any:
    """Draw a mean with a shaded band of half-width `half` around it, and return the line."""
    (line,) = axes.plot(x, mean, label=label)
    axes.fill_between(x, mean - half, mean + half, color=line.get_color(), alpha=0.2, linewidth=0)
    return line


def name_rows(axes: Any, names: Sequence[str], **font: Any) -> None:
    """Label the rows of a chart of bars or dots, with the first at the top."""
    axes.set_yticks(range(len(names)), names, **font)
    axes.set_ylim(max(len(names), 1) - 0.5, -0.5)


def name_ticks(axis: Any, labels: Sequence[str], most: int, **font: Any) -> None:
    """Label an axis of categories, skipping evenly if there are more than `most`."""
    places = thinned(len(labels), most)
    axis.set_ticks(places, [labels[i] for i in places], fontsize=8, **font)


def whole_ticks(axis: Any, most: int = 10) -> None:
    """Put an axis's ticks only at whole numbers, with at most `most` intervals between them."""
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator(most, integer=True))


def name_points(axes: Any, points: np.ndarray, names: Sequence[str]) -> None:
    """Name points in the two margins, with a line to each, since top-ranked people tend to lie close together."""
    from_left = np.argsort(points[:, 0], kind="stable")
    for side, margin, alignment in zip(np.array_split(from_left, 2), (0.01, 0.99), ("right", "left"), strict=True):
        inner_end = (1 if alignment == "right" else 0, 0.5)  # of a name, from which its line starts
        heights = np.linspace(0, 1, len(side) + 2)[1:-1]
        for height, i in zip(heights, side[np.argsort(points[side, 1], kind="stable")], strict=True):
            line = {"arrowstyle": "-", "color": COLOURS[1], "ls": ":", "lw": 0.9, "relpos": inner_end}
            place = {"xytext": (margin, height), "textcoords": "axes fraction", "ha": alignment, "va": "center"}
            axes.annotate(literal(names[i]), points[i], fontsize=9, arrowprops=line, **place)


def figure_bytes(figure: Figure, kind: str) -> bytes:
    import matplotlib

    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():  # SVG uses the viewer's fonts
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format=kind, dpi=130)
    return buffer.getvalue()


def save_figure(figure: Figure, out: Path, force: bool) -> None:
    """Save a figure in the format that the file's name ends in."""
    with output_file(out, force) as draft:
        draft.write_bytes(figure_bytes(figure, out.suffix[1:]))


def thinned(count: int, most: int) -> np.ndarray:
    """Return at most `most` positions out of `count`, evenly spread."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).astype(int))
