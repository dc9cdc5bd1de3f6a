"""The report on a run: its page, from the answer down to the appendix, and its figures."""

from __future__ import annotations

from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from xarray import Dataset

from hpcepi.analyses.registry import analysis_of
from hpcepi.api.networks import NetworkLike
from hpcepi.api.runs import as_result
from hpcepi.api.status import run_status
from hpcepi.checks import flag_of, one_of
from hpcepi.errors import InputError
from hpcepi.model.options import options_of
from hpcepi.network.describing import FLATTENED, describe
from hpcepi.network.origin import origin_of
from hpcepi.network.readers.tables.small import describe_table
from hpcepi.options.groups import declared
from hpcepi.options.kinds import Names, PathLike
from hpcepi.ranking.measures import MEASURES
from hpcepi.report.common.assumptions import assumptions
from hpcepi.report.common.changes import changes_text, value_text
from hpcepi.report.common.charts.drawing import Chart, save_figure
from hpcepi.report.common.charts.networks import network_alone
from hpcepi.report.common.charts.temporal import temporal_charts, with_flattened
from hpcepi.report.common.frames import PEOPLE, error_name
from hpcepi.report.common.headings import heading_of
from hpcepi.report.common.output import output_file
from hpcepi.report.common.pages import Page, render
from hpcepi.report.common.people import Roster, showing
from hpcepi.report.common.replay import replay_text
from hpcepi.report.common.text import ONE_ERROR, Cell, Summary, Table, capital, rank_interval
from hpcepi.report.summary import correction_note, few_events_note, summarise, wording_of
from hpcepi.report.testing import testing_assumptions
from hpcepi.store.datasets import is_whole, plan_of

MEMOS = dict.fromkeys(("outbreak", "vaccinate", "fit"), assumptions) | {"testing": testing_assumptions}
NO_NETWORK = (
    "There are no figures, since they need the network. It is in a run's work folder, and comes with the Dataset that "
    "an analysis or hpcepi.open_run returns."
)
MOST_ROWS = 1000
MOST_COLUMNS = 20
LABELS = {  # the headings of the columns that hold labels, by which of them there are
    ("node",): ["Person"],
    ("source",): ["First case"],
    ("source", "target"): ["From", "To"],
}


def figures(
    run: PathLike | Dataset,
    *,
    show: Names | None = None,
    people: NetworkLike | None = None,
    people_column: str | int | None = None,
) -> dict[str, Figure]:
    """Return the figures of a report, by name, as matplotlib figures to show, adjust or save.

    Parameters
    ----------
    run
        A result, or a stored run's folder.
    show
        Attributes to show beside people. Otherwise only those that the run used, or was told to show, are shown.
    people
        A roster, or the run's network, from which to show attributes that the run did not keep.
    people_column
        The roster's column of people, if it is not recognised.
    """
    result = showing(_whole_result(run), show, people, people_column)
    if isinstance(run, Dataset) and plan_of(result) is None:
        raise InputError(NO_NETWORK)
    return {chart.name: chart.figure for chart in _charts(result, _usable(result))}


def write_report(
    run: PathLike | Dataset,
    *,
    out: PathLike,
    force: bool = False,
    figures: str | None = None,
    show: Names | None = None,
    people: NetworkLike | None = None,
    people_column: str | int | None = None,
) -> None:
    """Write one self-contained HTML page on a run, finished or not.

    Parameters
    ----------
    run
        A result, or a stored run's folder.
    out
        The page to write.
    force
        Replace the files that are there.
    figures
        ``png``, ``svg`` or ``pdf``: also save each figure beside the page, named after it.
    show
        Attributes to show beside people. Otherwise only those that the run used, or was told to show, are shown.
    people
        A roster, or the run's network, from which to show attributes that the run did not keep.
    people_column
        The roster's column of people, if it is not recognised.
    """
    out, result = Path(out), showing(_whole_result(run), show, people, people_column)
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"-o is {str(out)!r}, but a report is HTML. Give a name that ends in .html.")
    kind = figures and one_of("--figures", figures, ("png", "svg", "pdf"))
    with output_file(out, force) as draft:
        page = _page(result, _warnings(run, result))
        draft.write_text(render(page), "utf-8", "backslashreplace")
        for chart in page.charts if kind else ():
            save_figure(chart.figure, out.with_name(f"{out.stem}-{chart.name}.{kind}"), force)


def _whole_result(run: PathLike | Dataset) -> Dataset:
    result = as_result(run)
    if not is_whole(result):
        raise InputError(
            "This Dataset is a selection from a result, or is reordered, so a report on it could mislead. Give the "
            "whole result. To report on some people alone, run the analysis with sources=; export takes any selection."
        )
    return result


def _usable(result: Dataset) -> Dataset | None:
    """Return the part of a run that has values so far, or None. On time-stamped contacts, add the flattened reach."""
    usable = result if result.attrs["complete"] else _so_far(result)
    plan = plan_of(result)
    if usable is not None and plan and plan.network._timeline and "reach" in usable:
        return with_flattened(usable, plan)
    return usable


def _so_far(result: Dataset) -> Dataset | None:
    if result.attrs["kind"] == "testing":
        done = (result["ever_infected"] > 0).all(["policy", "tests"])
    elif "samples_done" in result and result.attrs["kind"] not in ("rank", "sis"):  # those two finish some results last
        done = result["samples_done"] > 0
    else:
        return None
    if not done.any() or not (done.dims or result["cases"].notnull().all()):
        return None
    return result.isel(dict.fromkeys(done.dims, np.flatnonzero(done)))


def _charts(result: Dataset, usable: Dataset | None) -> list[Chart]:
    if (plan := plan_of(result)) is None:
        return []
    if usable is None:
        charts = network_alone(result, plan.network)
    else:
        charts = resolve_name(analysis_of(result.attrs["kind"]).charts)(usable, plan.network)
    return [*charts, *(temporal_charts(usable, plan.network) if plan.network._timeline else [])]


def _warnings(run: PathLike | Dataset, result: Dataset) -> list[str]:
    warnings = [*result.attrs.get("warnings", []), *result.attrs.get("notes", [])]
    warnings += filter(None, [correction_note(result.attrs)])
    if plan_of(result) is None:
        warnings.append(NO_NETWORK)
    if not result.attrs["complete"]:
        status = {} if isinstance(run, Dataset) else run_status(run)
        total = status.get("tasks_total")
        progress = f", with {status['tasks_done']:,} of {total:,} tasks done" if total else ""
        warnings.append(f"This run is unfinished{progress}.")
    if origin_of(result.attrs).time_flattened:
        warnings.append(FLATTENED)
    return warnings


def _page(result: Dataset, warnings: list[str]) -> Page:
    attributes, usable = result.attrs, _usable(result)
    kind, origin = attributes["kind"], origin_of(attributes)
    wording = wording_of(kind)
    reading = describe(attributes["input"], places=kind == "arrival").replace("\n  ", " ")
    checksum = f"\nSHA-256: {origin.sha256}" if origin.sha256 else ""
    software = ", ".join(f"{name} {version}" for name, version in attributes["software"].items())
    notes = [("The input", reading + checksum)]
    if "observed_table" in attributes:
        notes.append(("The observed data", describe_table(attributes["observed_table"]).replace("\n  ", " ")))
    if caution := few_events_note(attributes):
        notes.append(("Error bars", caution))
    page = Page(
        question=wording.question(attributes),
        subject=f"{analysis_of(kind).title}, on {Path(origin.name or 'a network given in Python').name}",
        answer="There are no results yet.",
        warnings=warnings,
        charts=_charts(result, usable),
        appendix=model_tables(attributes),
        notes=notes,
        command=f"{replay_text(attributes)}\n# made with {software}",
    )
    if usable is None:
        return page
    summary, roster = summarise(usable), Roster(usable)
    if kind in MEMOS:
        page = page._replace(assumptions=MEMOS[kind](summary), appendix=[])
    return page._replace(
        answer=wording.answer(summary),
        tables=wording.tables(summary, roster),
        listing=_listing_table(wording.listing(usable), roster, attributes),
    )


def _listing_table(frame: pd.DataFrame, roster: Roster, attributes: Summary) -> Table | None:
    """Return a listing's first rows, with errors and intervals folded into the columns that they belong to."""
    ends = tuple(name for name in PEOPLE if name in frame)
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
    """Return the heading and the cells of one column of a listing."""
    values = frame[name]
    if name.endswith("_rank_low"):
        return "Rank, 95% interval", list(map(rank_interval, values, frame[name.removesuffix("low") + "high"]))
    if not pd.api.types.is_numeric_dtype(values):
        return name, list(values)
    heading, errors = heading_of(name, attributes), frame.get(error_name(name), [None] * len(frame))
    style = ",.0f" if (values.dropna() % 1 == 0).all() else "#.4g" if values.abs().max() < 1000 else ",.5g"
    return heading.text, [heading.cell(value, error, style) for value, error in zip(values, errors, strict=True)]


def model_tables(attributes: Summary) -> list[Table]:
    """Return the appendix of a report: a table of the options that the run used, and one of its scenarios."""
    parameters = attributes["parameters"]
    options = declared(analysis_of(attributes["kind"]).option_group)
    unused = _unused_options(attributes)
    rows = [
        [flag_of(name), value_text(name, value, attributes), option.meaning]
        for name, option in options.items()
        if (value := parameters.get(name)) is not None and value is not False and name not in unused
    ]
    note = "A number that varies is shown here at its median." if options_of(attributes).vary else ""
    tables = [Table("The model", ["Option", "Value", "Meaning"], rows, note)]
    changed = (options_of(attributes).scenarios or {}).items()
    scenarios = [[name, capital(changes_text(changes, attributes))] for name, changes in changed if changes]
    if scenarios:
        tables.append(Table("The scenarios", ["Scenario", "What it changes"], scenarios, note))
    return tables


def _unused_options(attributes: Summary) -> set[str]:
    """Return the options to leave out of the appendix, because they had no effect or are shown elsewhere."""
    unused = {"scenarios", "from_fit"}  # scenarios have a separate table, and the replay names the fit
    if options_of(attributes).temporal:
        unused |= {"delay", "tick"}  # the records take their place
    if priors := options_of(attributes).vary:
        unused |= {"vary", *priors}
    if "observed_intervals" in attributes:  # a fit to data over time
        unused |= {"until", "forecast"}  # the answer gives both
    if attributes["kind"] == "rank":
        needed = {option for name in attributes["parameters"]["by"] for option in MEASURES[name].options}
        unused |= {option for measure in MEASURES.values() for option in measure.options} - needed
    return unused
