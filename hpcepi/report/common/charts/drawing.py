"""What all figures share: their size and style, labels, and saving."""

import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from hpcepi.notices import printable
from hpcepi.report.common.output import output_file

# Okabe and Ito's colours, and viridis, read the same with the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
WIDTH = 10  # inches; every figure spans the page, so that its text is as large as the others'
MOST_LETTERS = 28  # of a label


class Chart(NamedTuple):
    name: str
    caption: str
    figure: Figure


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a plain figure only once pyplot has been loaded."""
        return figure_bytes(self, "png")


def new_figure(columns: int = 1, rows: int = 1, height: float = 3.8) -> tuple[Figure, list[Any]]:
    figure = _Figure(figsize=(WIDTH, height), layout="constrained")
    panels = figure.subplots(rows, columns, squeeze=False).ravel().tolist()
    for axes in panels:
        axes.set_prop_cycle(color=COLOURS * 2, linestyle=["-"] * len(COLOURS) + ["--"] * len(COLOURS))
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def new_panels(count: int) -> tuple[Figure, list[Any]]:
    """In rows of up to three."""
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    figure, panels = new_figure(columns, rows, 0.7 + 2.6 * rows)
    for axes in panels[count:]:
        axes.remove()
    return figure, panels[:count]


def legend_below(figure: Figure, handles: list[Any], names: list[str]) -> None:
    """The names are given outright, or one that starts with an underscore would be left out."""
    columns = max(1, min(len(names), 110 // (max(map(len, names)) + 8)))
    figure.legend(handles, names, loc="outside lower center", ncols=columns, frameon=False)


def literal(label: str) -> str:
    """A user's label, short, and with nothing that matplotlib would take for mathematics."""
    text = printable(label)
    return (text if len(text) <= MOST_LETTERS else text[: MOST_LETTERS - 1] + "…").replace("$", r"\$")


def band(axes: Any, x: np.ndarray, mean: np.ndarray, half: np.ndarray, label: str) -> Any:
    (line,) = axes.plot(x, mean, label=label)
    axes.fill_between(x, mean - half, mean + half, color=line.get_color(), alpha=0.2, linewidth=0)
    return line


def name_points(axes: Any, points: np.ndarray, names: Sequence[str]) -> None:
    """Leaders tend to lie close together, so their names go in the two margins, with a line to each."""
    from_left = np.argsort(points[:, 0], kind="stable")
    for side, margin, alignment in zip(np.array_split(from_left, 2), (0.01, 0.99), ("right", "left"), strict=True):
        heights = np.linspace(0, 1, len(side) + 2)[1:-1]
        for height, i in zip(heights, side[np.argsort(points[side, 1], kind="stable")], strict=True):
            line = {"arrowstyle": "-", "color": COLOURS[1], "ls": ":", "lw": 0.9, "relpos": (alignment == "right", 0.5)}
            place = {"xytext": (margin, height), "textcoords": "axes fraction", "ha": alignment, "va": "center"}
            axes.annotate(literal(names[i]), points[i], fontsize=9, arrowprops=line, **place)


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
