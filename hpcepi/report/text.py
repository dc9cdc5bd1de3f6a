"""Numbers and tables as terminal text."""

import math
from typing import Any

from rich.cells import cell_len

from hpcepi.notices import printable

WIDTH = 120  # of a paragraph
TOP = 10  # rows in a table of leaders

Summary = dict[str, Any]  # a run's attributes and headline results, as `--json` prints them


def with_error(value: float, error: float | None) -> str:
    """A value with as many decimals as show two digits of its error."""
    if not math.isfinite(value):
        return "never" if value == math.inf else "unknown"
    if error is None or not 0 < error < math.inf:
        return f"{value:.8g}" + ("" if error is None else f" ± {error:g}")
    decimals = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"


def table_text(rows: list[list[str]]) -> str:
    rows = [[printable(cell).replace("\n", "\\n") for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join(cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True))
        for row in rows
    )
    return "\n".join(line.rstrip() for line in lines)
