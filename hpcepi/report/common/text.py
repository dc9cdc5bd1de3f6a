"""Numbers, phrases and tables as people read them. The same `Table` is shown in the terminal and on a page."""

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

WIDTH = 120  # characters in a line of a paragraph
HEADING_WIDTH = 16  # a longer heading is wrapped, unless its column is wide anyway
TOP = 10  # rows in a table of the top-ranked
Z = 1.96  # standard errors in half of a 95% interval
ONE_ERROR = "± is one standard error."

Summary = dict[str, Any]  # a run's attributes and headline results, as `--json` prints them
Row = dict[str, Any]  # one entry of a list in a summary, such as the results of one scenario


@dataclass(frozen=True)
class Number:
    """A numeric cell of a table."""

    text: str
    value: float  # what the column is sorted by


Cell = str | Number


class Table(NamedTuple):
    title: str
    columns: list[str]
    rows: Sequence[Sequence[Any]]  # each item is a `Cell`
    note: str = ""


def with_error(value: float, error: float | None) -> str:
    """Return `value ± error`, with both rounded to the digits that the error supports."""
    if not math.isfinite(value):
        return "never" if value == math.inf else "unknown"
    if error is not None and math.isnan(error):  # too few samples to tell
        return f"{value:.4g} ± ?" if abs(value) < 1e4 else f"{value:.0f} ± ?"
    if error is None or not 0 < error < math.inf:
        return f"{value:.8g}" + ("" if error is None else f" ± {error:g}")
    return f"{rounded(value, error)} ± {rounded(error, error)}"


def rounded(value: float, error: float) -> str:
    """Round a value to its error's first digit, or to the second if the first is a 1."""
    decimals = -math.floor(math.log10(error / 1.95))
    return f"{round(value, decimals) + 0.0:.{max(decimals, 0)}f}"


def number(value: float, error: float | None = None, style: str = ".6g") -> Number:
    """Return a table's cell for a value. It is rounded by its error if it has one, and formatted by `style` if not."""
    if math.isnan(value):
        return Number("–", value)
    if error and math.isfinite(value):
        return Number(with_error(value, error), value)
    return Number(format(value + 0.0, style), value)  # adding 0 turns −0 into 0


def rank_interval(low: float, high: float) -> Number:
    return number(low) if low == high or math.isnan(low) else Number(f"{low:,.0f} to {high:,.0f}", (low + high) / 2)


def quantile_range(quantiles: Any, style: str = ".3g") -> Number:
    """Return a cell for the range from the first quantile to the last."""
    ends = quantiles[0], quantiles[-1]
    low, high = (format(end + 0.0, style) if abs(end) < 1000 else f"{end:,.0f}" for end in ends)
    return Number(low if low == high else f"{low} to {high}", quantiles[0])


def exceeds_noise(difference: float, error: float) -> bool:
    """Return whether the whole 95% interval of a difference is above 0. It is not if the error is unknown."""
    return difference > Z * error


def listed(items: Iterable[str], joint: str = "and") -> str:
    """Join items as a sentence does: `a, b and c`."""
    *others, last = items
    return f"{', '.join(others)} {joint} {last}" if others else last


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def table_text(rows: Sequence[Sequence[str]], headings: Sequence[str] = ()) -> str:
    """Lay out rows in aligned columns. Cells are never wrapped or cut."""
    grid = rich.table.Table.grid(padding=(0, 2))
    if headings:
        grid.add_row(*map(Text, map(printable, headings)))
    for row in rows:
        grid.add_row(*(Text(printable(cell).replace("\n", "\\n")) for cell in row))
    lines = Console(width=10**6).render_lines(grid, pad=False)
    return "\n".join("".join(part.text for part in line).rstrip() for line in lines)


def terminal_text(table: Table) -> str:
    """Return a table as a command prints it, with its title and its note."""
    rows = [[cell if isinstance(cell, str) else cell.text for cell in row] for row in table.rows]
    widths = (max([HEADING_WIDTH, *(cell_len(row[place]) for row in rows)]) for place in range(len(table.columns)))
    headings = map(partial(textwrap.fill, break_long_words=False, break_on_hyphens=False), table.columns, widths)
    parts = [f"{table.title}:", table_text(rows, list(headings)), textwrap.fill(table.note, WIDTH)]
    return "\n".join(part for part in parts if part)


def percent(chance: float, extra: int = 0) -> str:
    """Return a probability as a percentage, with enough digits that only 0 and 1 are shown as 0% and 100%."""
    nearest = min(chance, 1 - chance)
    decimals = max(-math.floor(math.log10(100 * nearest)), 0) if nearest > 0 else 0
    return f"{chance:.{decimals + extra}%}"


def mean_text(mean: float, extra: int = 0) -> str:
    """Return a mean count for a sentence, with decimals only if it is small, or if `extra` asks for more."""
    decimals = 2 if mean < 1 else 1 if mean < 10 else 0
    return f"{mean:,.{decimals + extra}f}"
