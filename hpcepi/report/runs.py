"""The report on a run, and its figures."""

from __future__ import annotations

from pathlib import Path
from pkgutil import resolve_name

import numpy as np
from matplotlib.figure import Figure
from xarray import Dataset

from hpcepi.analyses.registry import analysis_of
from hpcepi.api.networks import NetworkLike
from hpcepi.api.runs import as_result
from hpcepi.api.status import run_status
from hpcepi.checks import one_of
from hpcepi.errors import InputError
from hpcepi.network.describing import FLATTENED, describe
from hpcepi.options.kinds import Names, PathLike
from hpcepi.report.appendix import listing_table, model_tables
from hpcepi.report.common.assumptions import assumptions
from hpcepi.report.common.charts.drawing import Chart, save_figure
from hpcepi.report.common.charts.networks import network_alone
from hpcepi.report.common.charts.temporal import temporal_charts, with_flattened
from hpcepi.report.common.output import output_file
from hpcepi.report.common.pages import Page, render
from hpcepi.report.common.people import Roster, showing
from hpcepi.report.common.replay import replay_text
from hpcepi.report.summary import correction_note, few_events_note, summarise, wording_of
from hpcepi.report.testing.assumptions import testing_assumptions
from hpcepi.store.datasets import is_whole, plan_of

MEMOS = dict.fromkeys(("outbreak", "vaccinate", "fit"), assumptions) | {"testing": testing_assumptions}
NO_NETWORK = (
    "There are no figures, since they need the network. It is in a run's work folder, and comes with the Dataset that "
    "an analysis or hpcepi.open_run returns."
)


def figures(
    run: PathLike | Dataset,
    *,
    show: Names | None = None,
    people: NetworkLike | None = None,
    people_column: str | int | None = None,
) -> dict[str, Figure]:
    """The figures of a report, by name, as matplotlib figures to show, adjust or save.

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
    """The part of a run that has values so far, if any does, with what a report shows beside them."""
    usable = result if result.attrs["complete"] else _so_far(result)
    plan = plan_of(result)
    if usable is not None and plan and plan.network._timeline and "reach" in usable:
        return with_flattened(usable, plan)
    return usable


def _so_far(result: Dataset) -> Dataset | None:
    if result.attrs["kind"] == "testing":
        done = (result["ever_infected"] > 0).all(["policy", "tests"])
    elif "samples_done" in result and result.attrs["kind"] not in ("rank", "sis"):  # some of whose results come last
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
        own = network_alone(result, plan.network)
    else:
        own = resolve_name(analysis_of(result.attrs["kind"]).charts)(usable, plan.network)
    return [*own, *(temporal_charts(usable, plan.network) if plan.network._timeline else [])]


def _warnings(run: PathLike | Dataset, result: Dataset) -> list[str]:
    warnings = [*result.attrs.get("warnings", []), *result.attrs.get("notes", [])]
    warnings += filter(None, [correction_note(result.attrs)])
    if plan_of(result) is None:
        warnings.append(NO_NETWORK)
    if not result.attrs["complete"]:
        status = {} if isinstance(run, Dataset) else run_status(run)
        done = (
            f", with {status['tasks_done']:,} of {status['tasks_total']:,} tasks done"
            if status.get("tasks_total")
            else ""
        )
        warnings.append(f"This run is unfinished{done}.")
    return warnings + [FLATTENED] * bool(result.attrs["input"].get("time_flattened"))


def _page(result: Dataset, warnings: list[str]) -> Page:
    attributes, usable = result.attrs, _usable(result)
    kind, origin = attributes["kind"], attributes["input"]
    wording = wording_of(kind)
    reading = describe(origin, places=kind == "arrival").replace("\n  ", " ")
    checksum = f"\nSHA-256: {origin['sha256']}" if "sha256" in origin else ""
    software = ", ".join(f"{name} {version}" for name, version in attributes["software"].items())
    caution = few_events_note(attributes)
    page = Page(
        question=wording.question(attributes),
        subject=f"{analysis_of(kind).title}, on {Path(origin.get('name', 'a network given in Python')).name}",
        answer="There are no results yet.",
        warnings=warnings,
        charts=_charts(result, usable),
        appendix=model_tables(attributes),
        notes=[("The input", reading + checksum), *[("Error bars", caution)] * bool(caution)],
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
        listing=listing_table(wording.listing(usable), roster, attributes),
    )
