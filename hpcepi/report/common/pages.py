"""One self-contained HTML page."""

import base64
import math
import secrets
from collections.abc import Sequence
from typing import NamedTuple

from hpcepi.report.common.charts.drawing import Chart, figure_bytes
from hpcepi.report.common.text import Number, Table

PRINTED_ROWS = 40  # only this many rows of the long table are printed


class Page(NamedTuple):
    """The parts of a page, from the top down."""

    question: str
    subject: str
    answer: str  # a line for each paragraph
    warnings: Sequence[str] = ()
    tables: Sequence[Table] = ()
    charts: Sequence[Chart] = ()
    listing: Table | None = None  # a long table, which scrolls
    appendix: Sequence[Table] = ()
    notes: Sequence[tuple[str, str]] = ()  # each a heading, and a line for each paragraph
    command: str = ""
    # These have the form of `notes`. A page with assumptions is a memo: its first printed page holds only the answer,
    # the first figure and the first table, and the assumptions come next.
    assumptions: Sequence[tuple[str, str]] = ()


def _sort_key(cell: Number) -> str:
    """Return a cell's value as JavaScript reads numbers. An unknown value sorts last."""
    return "Infinity" if math.isnan(cell.value) else repr(float(cell.value)).replace("inf", "Infinity")


def render(page: Page) -> str:
    import jinja2

    images = [(chart.caption, base64.b64encode(figure_bytes(chart.figure, "svg")).decode()) for chart in page.charts]
    templates = jinja2.Environment(loader=jinja2.PackageLoader("hpcepi.report"), autoescape=True)
    templates.filters["sort_key"] = _sort_key
    template = templates.get_template("page.html")
    return template.render(page=page, images=images, printed_rows=PRINTED_ROWS, nonce=secrets.token_hex(12))
