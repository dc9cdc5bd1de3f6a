"""One self-contained HTML page."""

import base64
import math
import secrets
from collections.abc import Sequence
from typing import NamedTuple

from hpcepi.report.common.charts.drawing import Chart, figure_bytes
from hpcepi.report.common.text import Number, Table

PRINTED_ROWS = 40  # of the long table


class Page(NamedTuple):
    """Its parts, from the top down."""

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
    # As `notes`. A page with these is a memo: they follow its first figure and table, which are printed alone.
    assumptions: Sequence[tuple[str, str]] = ()


def _sort_key(cell: Number) -> str:
    """As JavaScript reads it. What is unknown sorts last."""
    return "Infinity" if math.isnan(cell.value) else repr(float(cell.value)).replace("inf", "Infinity")


def render(page: Page) -> str:
    import jinja2

    images = [(chart.caption, base64.b64encode(figure_bytes(chart.figure, "svg")).decode()) for chart in page.charts]
    templates = jinja2.Environment(loader=jinja2.PackageLoader("hpcepi.report"), autoescape=True)
    templates.filters["sort_key"] = _sort_key
    template = templates.get_template("page.html")
    return template.render(page=page, images=images, printed_rows=PRINTED_ROWS, nonce=secrets.token_hex(12))
