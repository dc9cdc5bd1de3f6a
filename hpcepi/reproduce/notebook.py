"""What one reproduction collects, and how it is written out."""

from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from hpcepi.checks import one_of
from hpcepi.errors import InputError
from hpcepi.notices import quietly
from hpcepi.report.charts import Chart
from hpcepi.report.drawing import save_figure
from hpcepi.report.output import output_file
from hpcepi.report.pages import render, sortable

PAPERS = {
    "kim2023": "Kim et al. (2023): random walks against infection times",
    "iannelli2017": "Iannelli et al. (2017): effective distances",
    "yilmaz2020": "Yilmaz et al. (2020): Kemeny-based testing",
    "ide2014": "Ide et al. (2014): centralities for SIS",
}
QUICK = "This was a --quick run, with too few samples for firm verdicts."
VERDICTS = {True: "agrees", False: "differs", None: "no verdict"}


class Notebook:
    def __init__(self, data: Path | None, quick: bool) -> None:
        self.folder, self.quick = data, quick
        self.rows: list[dict[str, str]] = []
        self.charts: list[Chart] = []
        self.missing: list[str] = []

    def data(self, name: str, published: str) -> Path | None:
        """A real network's file, or None with a note on where to get it."""
        if self.folder and (self.folder / name).is_file():
            return self.folder / name
        self.missing.append(f"Left out: the parts that need {name} ({published}). Put it in the folder of --data.")
        return None

    def claim(self, item: str, published: object, ours: object, agrees: Any) -> None:
        verdict = VERDICTS[None if agrees is None else bool(agrees)]
        self.rows.append({"result": item, "published": str(published), "ours": str(ours), "verdict": verdict})

    def number(self, item: str, published: float, ours: float, tolerance: float) -> None:
        self.claim(
            f"{item} (to ±{tolerance:.2g})", f"{published:.6g}", f"{ours:.6g}", abs(ours - published) <= tolerance
        )

    def chart(self, name: str, caption: str, figure: Figure) -> None:
        self.charts.append(Chart(name, caption, figure))


def reproduce(paper: str, out: Path, data: Path | None, quick: bool, force: bool) -> Notebook:
    """Write `index.html`, `comparison.csv` and the figures into the folder `out`."""
    module = import_module(f"hpcepi.reproduce.{one_of('The paper', paper, PAPERS)}")
    if data and not data.is_dir():
        raise InputError(f"--data is {data}, but must be a folder.")
    try:
        out.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"{out} cannot be made: {error.strerror}. Choose another -o.") from None
    with output_file(out / "index.html", force) as page, output_file(out / "comparison.csv", force) as listing:
        notebook = Notebook(data, quick)
        with quietly():
            module.recompute(notebook)
        table = pd.DataFrame(notebook.rows)
        table.to_csv(listing, index=False)
        for chart in notebook.charts:
            save_figure(chart.figure, out / f"{chart.name}.png", force)
        counts = [int((table["verdict"] == verdict).sum()) for verdict in VERDICTS.values()]
        content = {
            "title": PAPERS[paper],
            "answer": "Results that agree with the paper: {}. That differ: {}. With no verdict: {}.".format(*counts),
            "warnings": [*notebook.missing, QUICK] if quick else notebook.missing,
            "table": sortable("Published results and ours", table),
        }
        page.write_text(render(notebook.charts, table_first=True, **content), "utf-8")
    return notebook
