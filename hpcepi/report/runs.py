"""The report on a stored run, and its figures."""

from __future__ import annotations

from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from hpcepi.analyses import analysis_of
from hpcepi.api.runs import open_run
from hpcepi.api.status import run_status
from hpcepi.checks import one_of
from hpcepi.errors import InputError
from hpcepi.network.describing import FLATTENED, describe
from hpcepi.options.kinds import PathLike
from hpcepi.report.charts import Chart, network_alone
from hpcepi.report.drawing import save_figure
from hpcepi.report.output import output_file
from hpcepi.report.pages import render, sortable
from hpcepi.report.replay import flag_text, replay_text
from hpcepi.report.summary import overview, summarise, wording_of
from hpcepi.report.tables import node_table
from hpcepi.report.temporal import temporal_charts, with_flattened
from hpcepi.store.plan import Plan
from hpcepi.store.runs import DiskRun


def figures(run: PathLike) -> dict[str, Figure]:
    """A stored run's figures, by name, as matplotlib figures to adjust or save."""
    result, plan = open_run(run), _plan(run)
    return {chart.name: chart.figure for chart in _charts(_usable(result, plan), plan)}


def write_report(run: PathLike, *, out: PathLike, force: bool = False, figures: str | None = None) -> None:
    """Write one self-contained HTML page on a stored run, finished or not.

    Parameters
    ----------
    run
        The run's folder.
    out
        The page to write.
    force
        Replace the files that are there.
    figures
        ``png``, ``svg`` or ``pdf``: also save each figure beside the page, named after it.
    """
    out, result, plan = Path(out), open_run(run), _plan(run)
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"-o is {str(out)!r}, but a report is HTML. Give a name that ends in .html.")
    kind = figures and one_of("--figures", figures, ("png", "svg", "pdf"))
    with output_file(out, force) as draft:
        usable = _usable(result, plan)
        charts = _charts(usable, plan)
        draft.write_text(render(charts, **_content(run, result.attrs, usable)), "utf-8", "backslashreplace")
        if kind:
            for chart in charts:
                save_figure(chart.figure, out.with_name(f"{out.stem}-{chart.name}.{kind}"), force)


def _plan(run: PathLike) -> Plan | None:
    return None if DiskRun(run).is_planless() else DiskRun(run).existing_plan()


def _usable(result: xr.Dataset, plan: Plan | None) -> xr.Dataset | None:
    """The part of a run that has values so far, if any does, with what a report shows beside them."""
    usable = result if result.attrs["complete"] else analysis_of(result.attrs["kind"]).job_type.so_far(result)
    if usable is not None and plan and plan.network._timeline and "reach" in usable:
        return with_flattened(usable, plan)
    return usable


def _charts(result: xr.Dataset | None, plan: Plan | None) -> list[Chart]:
    if plan is None:
        return []
    draw = network_alone if result is None else resolve_name(analysis_of(result.attrs["kind"]).charts)
    in_time = temporal_charts(result, plan.network) if plan.network._timeline else []
    own = draw(result, plan.network)
    return [*in_time, *own] if result is not None and "reach" in result else [*own, *in_time]


def _content(run: PathLike, attributes: dict[str, Any], result: xr.Dataset | None) -> dict[str, Any]:
    analysis, origin = analysis_of(attributes["kind"]), attributes["input"]
    warnings = [*attributes.get("warnings", []), *attributes.get("notes", [])]
    if DiskRun(run).is_planless():
        warnings.append("There are no figures, since the network was in the run's work folder, which is missing.")
    elif not attributes["complete"]:
        status = run_status(run)
        warnings.append(
            f"This run is unfinished, with {status['tasks_done']:,} of {status['tasks_total']:,} tasks done."
        )
    if origin.get("time_flattened"):
        warnings.append(FLATTENED)
    settings = {name: value for name, value in attributes["parameters"].items() if not isinstance(value, dict)}
    if settings.get("temporal"):
        del settings["delay"]  # the records take its place
    model = "\n".join(
        f"{name}: {flag_text(value)}" for name, value in settings.items() if value is not None and value is not False
    )
    software = ", ".join(f"{name} {version}" for name, version in attributes["software"].items())
    if scenarios := attributes["parameters"].get("scenarios"):
        model += "".join(
            f"\nscenario {name}: {_changes_text(changes)}" for name, changes in scenarios.items() if changes
        )
    content = {
        "title": f"{analysis.title} on {Path(origin.get('name', 'a network')).name}",
        "answer": "There are no results yet.",
        "warnings": warnings,
        "sections": [
            ("The model", model),
            ("The input", describe(origin) + (f"\n  SHA-256: {origin['sha256']}" if "sha256" in origin else "")),
            ("To replay this run", f"{replay_text(attributes)}\n# made with {software}"),
        ],
    }
    if result is None:
        return content
    summary = summarise(result)
    wording = wording_of(attributes["kind"])
    content |= {"answer": wording.answer(summary), "overview": overview(summary, with_answer=False)}
    table = node_table(result).iloc[wording.row_order(result)]
    return content | ({"table": sortable("The results", table)} if table.shape[1] > 1 else {})


def _changes_text(changes: list[dict[str, Any]]) -> str:
    return "; and ".join(", ".join(f"{key} {flag_text(value)}" for key, value in own.items()) for own in changes)
