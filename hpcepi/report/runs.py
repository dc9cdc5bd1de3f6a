"""The report on a stored run, and its figures."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from hpcepi.api.runs import open_run, stored_network
from hpcepi.api.status import run_status
from hpcepi.checks import one_of
from hpcepi.errors import InputError
from hpcepi.network.describing import describe
from hpcepi.network.graph import Network
from hpcepi.report.charts import CHARTS, Chart, network_chart
from hpcepi.report.drawing import save_figure
from hpcepi.report.output import output_file
from hpcepi.report.pages import render, sortable
from hpcepi.report.replay import flag_text, replay_text
from hpcepi.report.spreaders import spreader_order
from hpcepi.report.summary import KINDS, overview, summarise
from hpcepi.report.tables import node_table
from hpcepi.store.runs import DiskRun


def figures(run: str | os.PathLike[str]) -> dict[str, Figure]:
    """A stored run's figures, by name, as matplotlib figures to adjust or save."""
    return {chart.name: chart.figure for chart in _charts(_usable(open_run(run)), _network(run))}


def write_report(
    run: str | os.PathLike[str], *, out: str | os.PathLike[str], force: bool = False, figures: str | None = None
) -> None:
    """Write one self-contained HTML page on a stored run, finished or not.

    With `figures` as ``png``, ``svg`` or ``pdf``, each figure is also saved beside the page, named after it.
    """
    out, result, network = Path(out), open_run(run), _network(run)
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"-o is {str(out)!r}, but a report is HTML. Give a name that ends in .html.")
    kind = figures and one_of("--figures", figures, ("png", "svg", "pdf"))
    with output_file(out, force) as draft:
        usable = _usable(result)
        charts = _charts(usable, network)
        draft.write_text(render(charts, **_content(run, result.attrs, usable)), "utf-8", "backslashreplace")
        if kind:
            for chart in charts:
                save_figure(chart.figure, out.with_name(f"{out.stem}-{chart.name}.{kind}"), force)


def _network(run: str | os.PathLike[str]) -> Network | None:
    return None if DiskRun(run).is_planless() else stored_network(run)


def _usable(result: xr.Dataset) -> xr.Dataset | None:
    """The part of a run that has values so far, if any does."""
    if result.attrs["complete"]:
        return result
    for dimension, name in ("source", "samples_done"), ("run", "ever_infected"):
        if name in result:
            ready = (result[name] > 0).all([d for d in result[name].dims if d != dimension]).values
            return result.isel({dimension: np.flatnonzero(ready)}) if ready.any() else None
    return None


def _charts(result: xr.Dataset | None, network: Network | None) -> list[Chart]:
    if network is None:
        return []
    return [network_chart(network, None)] if result is None else list(CHARTS[result.attrs["kind"]](result, network))


def _content(run: str | os.PathLike[str], attributes: dict[str, Any], result: xr.Dataset | None) -> dict[str, Any]:
    kind, origin = KINDS[attributes["kind"]], attributes["input"]
    warnings = [*attributes.get("warnings", []), *attributes.get("notes", [])]
    if DiskRun(run).is_planless():
        warnings.append("There are no figures, since the network was in the run's work folder, which is missing.")
    elif not attributes["complete"]:
        status = run_status(run)
        warnings.append(
            f"This run is unfinished, with {status['tasks_done']:,} of {status['tasks_total']:,} tasks done."
        )
    if origin.get("time_flattened"):
        warnings.append("The contacts' time stamps were flattened, which invents routes that run backwards in time.")
    settings = {name: value for name, value in attributes["parameters"].items() if not isinstance(value, dict)}
    model = "\n".join(
        f"{name}: {flag_text(value)}" for name, value in settings.items() if value is not None and value is not False
    )
    software = ", ".join(f"{name} {version}" for name, version in attributes["software"].items())
    content = {
        "title": f"{kind.title} on {Path(origin.get('name', 'a network')).name}",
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
    content |= {"answer": kind.answer(summary), "overview": overview(summary)}
    table = node_table(result)
    if "reach" in result and "source" in result.dims:
        table = table.iloc[spreader_order(result)]
    elif keys := [name for name in table if name.endswith("_rank") or name in ("stationary", "time_infected")]:
        leading = f"{attributes['parameters']['by'][0]}_rank" if attributes["kind"] == "rank" else keys[0]
        table = table.sort_values(leading, ascending=leading.endswith("_rank"), kind="stable")
    return content | ({"table": sortable("The results", table)} if table.shape[1] > 1 else {})
