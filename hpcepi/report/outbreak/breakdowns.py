"""A mean of a run of `outbreak` by group or by layer, as a table with a column for each scenario."""

from hpcepi.model.options import options_of
from hpcepi.report.common.headings import Heading, Unit
from hpcepi.report.common.text import Summary, Table

MOST_ROWS = 20
COUNT = Unit("")


def breakdown(summary: Summary, level: int, variable: str, title: str, unit: Unit = COUNT) -> Table:
    """The variable's name starts with its dimension."""
    dimension, cell = variable.partition("_")[0], Heading("", unit).cell
    own, scenarios = summary[f"{dimension}s"], summary["levels"][level]["scenarios"]
    arms = list(zip(own[variable], own[f"{variable}_se"], strict=True))
    rows = [
        [label, *(cell(means[level][i], errors[level][i]) for means, errors in arms)]
        for i, label in enumerate(own[dimension][:MOST_ROWS])
    ]
    is_cut = len(rows) < len(own[dimension])
    note = f"These are the first {len(rows)}; `hpcepi export --table {dimension}_cases` gives all." * is_cut
    heading = "Layer" if dimension == "layer" else str(options_of(summary).groups)
    return Table(title, [heading, *(row["scenario"] for row in scenarios)], rows, note)
