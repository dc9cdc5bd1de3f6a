"""One self-contained HTML page."""

import base64
import math
import secrets
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import pandas as pd

from hpcepi.report.tables import error_name
from hpcepi.report.text import with_error

if TYPE_CHECKING:
    from hpcepi.report.charts import Chart

MOST_ROWS = 1000


def sortable(title: str, frame: pd.DataFrame) -> dict[str, Any]:
    """A table's first rows, with each `NAME_se` column folded into `NAME`."""
    errors = {name: error_name(name) for name in frame if error_name(name) in frame}
    columns = [name for name in frame if name not in errors.values()]

    def cell(row: dict[str, Any], name: str) -> tuple[str, str]:
        value = row[name]
        if isinstance(value, str):
            return value, ""
        text = with_error(value, row[errors[name]]) if name in errors else f"{value:.6g}".replace("nan", "")
        return text, "Infinity" if math.isnan(value) else repr(float(value)).replace("inf", "Infinity")

    note = "Errors are one standard error. " if errors else ""
    if len(frame) > MOST_ROWS:
        note += f"These are the first {MOST_ROWS:,} of {len(frame):,}; `hpcepi export` gives all."
    rows = [[cell(row, name) for name in columns] for row in frame.head(MOST_ROWS).to_dict("records")]
    return {"title": title, "note": note, "columns": columns, "rows": rows}


def render(charts: Iterable["Chart"], **content: Any) -> str:
    import jinja2

    from hpcepi.report.drawing import figure_bytes

    images = [(chart.caption, base64.b64encode(figure_bytes(chart.figure, "svg")).decode()) for chart in charts]
    templates = jinja2.Environment(loader=jinja2.PackageLoader("hpcepi.report"), autoescape=True)
    return templates.get_template("page.html").render(charts=images, nonce=secrets.token_hex(12), **content)
