"""The end of a report: everyone's results, and the model that gave them."""

import pandas as pd

from hpcepi.analyses.registry import analysis_of
from hpcepi.checks import flag_of
from hpcepi.model.options import options_of
from hpcepi.options.groups import declared
from hpcepi.ranking.measures import MEASURES
from hpcepi.report.common.changes import changes_text, value_text
from hpcepi.report.common.frames import error_name
from hpcepi.report.common.headings import heading_of
from hpcepi.report.common.people import Roster
from hpcepi.report.common.text import ONE_ERROR, Cell, Summary, Table, capital
from hpcepi.report.mit.wording import rank_interval

MOST_ROWS = 1000
MOST_COLUMNS = 20
LABELS = {  # the headings of the columns that hold labels, by which of them there are
    ("node",): ["Person"],
    ("source",): ["First case"],
    ("source", "target"): ["From", "To"],
}


def listing_table(frame: pd.DataFrame, roster: Roster, attributes: Summary) -> Table | None:
    """A listing's first rows, with errors and intervals folded into the columns that they belong to."""
    ends = tuple(name for name in ("node", "source", "target") if name in frame)
    if frame.empty or frame.shape[1] == len(ends):
        return None
    shown = frame.head(MOST_ROWS)
    columns = [(heading, list(shown[end])) for heading, end in zip(LABELS[ends], ends, strict=True)]
    is_arrival = attributes["kind"] == "arrival"
    if len(ends) == 1 or is_arrival:
        columns += zip(roster.headings, map(list, zip(*map(roster.of, shown[ends[-1]]), strict=True)), strict=True)
    folded = {*ends, *map(error_name, frame), *(f"{name}_high" for name in frame), "samples_done"}
    columns += [_column(shown, name, attributes) for name in frame if name not in folded]
    note = f"{ONE_ERROR} " if any(error_name(name) in frame for name in frame) else ""
    if len(frame) > MOST_ROWS:
        note += f"These are the first {MOST_ROWS:,} of {len(frame):,}; `hpcepi export` gives all. "
    if len(columns) > MOST_COLUMNS:
        note += f"Only {MOST_COLUMNS} of the {len(columns)} columns are shown; `hpcepi export` gives all."
    title = "Every place" if is_arrival else "Every contact" if len(ends) > 1 else "Person by person"
    headings, cells = zip(*columns[:MOST_COLUMNS], strict=True)
    return Table(title, list(headings), list(zip(*cells, strict=True)), note)


def _column(frame: pd.DataFrame, name: str, attributes: Summary) -> tuple[str, list[Cell]]:
    values = frame[name]
    if name.endswith("_rank_low"):
        return "Rank, 95% interval", list(map(rank_interval, values, frame[name.removesuffix("low") + "high"]))
    if not pd.api.types.is_numeric_dtype(values):
        return name, list(values)
    heading, errors = heading_of(name, attributes), frame.get(error_name(name), [None] * len(frame))
    style = ",.0f" if (values.dropna() % 1 == 0).all() else "#.4g" if values.abs().max() < 1000 else ",.5g"
    return heading.text, [heading.cell(value, error, style) for value, error in zip(values, errors, strict=True)]


def model_tables(attributes: Summary) -> list[Table]:
    parameters = attributes["parameters"]
    options = declared(analysis_of(attributes["kind"]).option_group)
    unused = _unused_options(attributes)
    rows = [
        [flag_of(name), value_text(name, value, attributes), option.meaning]
        for name, option in options.items()
        if (value := parameters.get(name)) is not None and value is not False and name not in unused
    ]
    note = "A number that varies is shown here at its median." * bool(options_of(attributes).vary)
    found = [Table("The model", ["Option", "Value", "Meaning"], rows, note)]
    changed = (options_of(attributes).scenarios or {}).items()
    scenarios = [[name, capital(changes_text(changes, attributes))] for name, changes in changed if changes]
    return found + [Table("The scenarios", ["Scenario", "What it changes"], scenarios, note)] * bool(scenarios)


def _unused_options(attributes: Summary) -> set[str]:
    parameters, unused = attributes["parameters"], {"scenarios"}  # those have a table of their own
    unused.add("from_fit")  # the replay names the fit
    if options_of(attributes).temporal:
        unused |= {"delay", "tick"}  # the records take their place
    if priors := options_of(attributes).vary:
        unused |= {"vary", *priors}
    if attributes["kind"] == "fit" and parameters["observation"] != "outcomes":
        unused |= {"until", "forecast"}  # the answer gives both
    if attributes["kind"] == "rank":
        needed = {option for name in parameters["by"] for option in MEASURES[name].options}
        unused |= {option for measure in MEASURES.values() for option in measure.options} - needed
    return unused
