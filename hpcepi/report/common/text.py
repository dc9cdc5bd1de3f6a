"""Numbers and tables for people. One `Table` is shown both in the terminal and on a page."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import rich.table
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from hpcepi.notices import printable

WIDTH = 120  # of a paragraph
HEADING_WIDTH = 16  # a longer heading is wrapped, unless its column is wide anyway
TOP = 10  # rows in a table of leaders
Z = 1.96  # standard errors in half of a 95% interval
ONE_ERROR = "± is one standard error."

Summary = dict[str, Any]  # a run's attributes and headline results, as `--json` prints them


@dataclass(frozen=True)
class Number:
    text: str
    value: float  # to sort by


Cell = str | Number


class Table(NamedTuple):
    title: str
    columns: list[str]
    rows: Sequence[Sequence[Any]]  # of cells
    note: str = ""


def with_error(value: float, error: float | None) -> str:
    """A value, rounded to what its error supports."""
    if not math.isfinite(value):
        return "never" if value == math.inf else "unknown"
    if error is not None and math.isnan(error):  # too few samples to tell
        return f"{value:.4g} ± ?" if abs(value) < 1e4 else f"{value:.0f} ± ?"
    if error is None or not 0 < error < math.inf:
        return f"{value:.8g}" + ("" if error is None else f" ± {error:g}")
    return f"{rounded(value, error)} ± {rounded(error, error)}"


def rounded(value: float, error: float) -> str:
    """To the error's first digit, or to its second if the first is a 1."""
    decimals = -math.floor(math.log10(error / 1.95))
    return f"{round(value, decimals) + 0.0:.{max(decimals, 0)}f}"


def number(value: float, error: float | None = None, style: str = ".6g") -> Number:
    """A cell. The `style` is for a value that has no error to round it by."""
    if math.isnan(value):
        return Number("–", value)
    if error and math.isfinite(value):
        return Number(with_error(value, error), value)
    return Number(format(value + 0.0, style), value)  # adding 0 turns −0 into 0


def listed(items: Iterable[str], joint: str = "and") -> str:
    *others, last = items
    return f"{', '.join(others)} {joint} {last}" if others else last


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def table_text(rows: Sequence[Sequence[str]], headings: Sequence[str] = ()) -> str:
    """Cells are shown as they are, and never wrapped or cut."""
    grid = rich.table.Table.grid(padding=(0, 2))
    if headings:
        grid.add_row(*map(Text, map(printable, headings)))
    for row in rows:
        grid.add_row(*(Text(printable(cell).replace("\n", "\\n")) for cell in row))
    lines = Console(width=10**6).render_lines(grid, pad=False)
    return "\n".join("".join(part.text for part in line).rstrip() for line in lines)


def terminal_text(table: Table) -> str:
    rows = [[cell if isinstance(cell, str) else cell.text for cell in row] for row in table.rows]
    widths = (max([HEADING_WIDTH, *(cell_len(row[place]) for row in rows)]) for place in range(len(table.columns)))
    headings = map(partial(textwrap.fill, break_long_words=False, break_on_hyphens=False), table.columns, widths)
    parts = [f"{table.title}:", table_text(rows, list(headings)), textwrap.fill(table.note, WIDTH)]
    return "\n".join(part for part in parts if part)


def percent(chance: float, extra: int = 0) -> str:
    """Only 0 and 1 are shown as 0% and 100%."""
    nearest = min(chance, 1 - chance)
    decimals = max(-math.floor(math.log10(100 * nearest)), 0) if nearest > 0 else 0
    return f"{chance:.{decimals + extra}%}"


def mean_text(mean: float, extra: int = 0) -> str:
    return f"{mean:,.{(mean < 10) + (mean < 1) + extra}f}"
