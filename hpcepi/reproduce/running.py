"""The function that runs one reproduction, and writes its page, tables and figures."""

from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path

import pandas as pd

from hpcepi.checks import one_of
from hpcepi.errors import InputError
from hpcepi.notices import quietly
from hpcepi.report.common.charts.drawing import save_figure
from hpcepi.report.common.output import make_output_folder, output_file
from hpcepi.report.common.pages import Page, render
from hpcepi.report.common.text import Table
from hpcepi.reproduce import PAPERS
from hpcepi.reproduce.verdicts import DIFFERS, Judged, Notebook, Unjudged

MOST_FIRST = 12  # differing results that are listed above the figures
QUICK = "This was a --quick run. The rule is the same, but with so few samples many results cannot be judged."
RULE = (
    "Brackets hold a 95% interval. A result agrees if our whole interval meets the condition, and differs if none of "
    "it does. Otherwise there are too few samples. It is not determined by the paper if it tests a variant of ours, or "
    "if readings of what the paper leaves open give opposite verdicts."
)


def reproduce(paper: str, out: Path, data: Path | None, quick: bool, force: bool, say: Callable[[str], None]) -> None:
    """Write `index.html`, `comparison.csv`, `unjudged.csv`, the figures and any files to copy into the folder `out`."""
    module = import_module(f"hpcepi.reproduce.{one_of('The paper', paper, PAPERS)}")
    if data and not data.is_dir():
        raise InputError(f"--data is {data}, but must be a folder.")
    make_output_folder(out)
    with (
        output_file(out / "index.html", force) as page,
        output_file(out / "comparison.csv", force) as judged,
        output_file(out / "unjudged.csv", force) as unjudged,
    ):
        book = Notebook(data, quick, say)
        with quietly():
            module.recompute(book)
        pd.DataFrame(book.judged, columns=Judged._fields).to_csv(judged, index=False)
        pd.DataFrame(book.unjudged, columns=Unjudged._fields).to_csv(unjudged, index=False)
        for name, text in book.files.items():
            with output_file(out / name, force) as draft:
                draft.write_text(text, "utf-8")
        for chart in book.charts:
            save_figure(chart.figure, out / f"{chart.name}.png", force)
        page.write_text(render(_page(paper, book)), "utf-8")
    say("\n".join([*book.missing, book.tally(), f"The figures are in {out / 'index.html'}."]))


def _page(paper: str, book: Notebook) -> Page:
    authors, topic = PAPERS[paper]
    rows = [row for row in book.judged if row.verdict == DIFFERS]
    title = "What differs"
    if len(rows) > MOST_FIRST:
        title += f": the first {MOST_FIRST} of {len(rows)}, which are all listed below"
    differing = _judged_table(title, rows[:MOST_FIRST])
    variants = Table("Where we use a variant, or had to choose", ["Our choice"], [[text] for text in book.variants])
    unjudged = Table("Results without a verdict", ["Result", "Published", "Ours", "Why"], book.unjudged)
    return Page(
        question=f"Do the results of {authors} reproduce?",
        subject=topic,
        answer=book.tally(),
        warnings=[*book.missing, QUICK] if book.quick else book.missing,
        tables=[table for table in (differing, variants) if table.rows],
        charts=book.charts,
        command="\n\n".join(book.commands),
        appendix=[table for table in (_judged_table("Every verdict", book.judged), unjudged) if table.rows],
    )


def _judged_table(title: str, rows: Sequence[Judged]) -> Table:
    cells = [[row.result, row.published, row.ours, row.agrees_if, row.verdict, row.variant] for row in rows]
    return Table(title, ["Result", "Published", "Ours", "Agrees if", "Verdict", "Variant"], cells, RULE)
