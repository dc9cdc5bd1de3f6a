"""Making a population, and writing its folder with a summary and a figure."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from hpcepi.api.signatures import takes
from hpcepi.checks import whole_number
from hpcepi.errors import InputError
from hpcepi.network.graph import Network
from hpcepi.network.options import MOST_PEOPLE
from hpcepi.network.population.comparing import AskedAndMade, Comparison, compare, shortfalls
from hpcepi.network.population.inputs import Inputs
from hpcepi.network.population.options import LAYERS, TABLES, PopulationOptions
from hpcepi.network.population.tables import read_inputs
from hpcepi.network.population.towns import CLOSEST_FIRST, CONTACTS, LEAST_PEOPLE, PEOPLE, Town, make_town, town_tables
from hpcepi.network.readers.tables.small import describe_table
from hpcepi.notices import counted, notify, quietly, warn
from hpcepi.report.common.charts.drawing import COLOURS, blank_figure, figure_bytes, name_ticks
from hpcepi.report.common.output import make_output_folder, output_file
from hpcepi.report.common.text import listed, table_text

SUMMARY, FIGURE = "summary.txt", "summary.png"
TITLES = {"ages": "People by age", "homes": "Homes by size", "workplaces": "Workplaces by size"}


@takes(PopulationOptions)
def make_population(size: int, **given: Any) -> Network:
    """Make a town of homes, schools, workplaces and a community, from a country's tables. Any may be left out.

    Its people have ``age``, ``household``, ``school``, ``class`` and ``workplace``. Its layers are ``home``,
    ``school``, ``work`` and ``community``.

    Parameters
    ----------
    size
        The number of people.

    Examples
    --------
    >>> town = make_population(1000, households={1: 0.5, 3: 0.5}, quiet=True)
    >>> town.summary()["layers"]["home"]
    750
    """
    options = PopulationOptions.checked(given)
    town, summary = build(size, options)
    with quietly(options.quiet):
        notify(describe_town(summary))
    return town.network()


def build(size: int, options: PopulationOptions) -> tuple[Town, dict[str, Any]]:
    """Return a town and its summary, and write them to `options.out` if that is given."""
    size = whole_number("The size", size, LEAST_PEOPLE, MOST_PEOPLE)
    folder = None if options.out is None else Path(options.out)
    if folder:
        _check_folder(folder, options.force)
    inputs, tables = read_inputs(options)
    readings = list(map(describe_table, tables))
    with quietly(options.quiet):
        for reading in readings:
            notify(reading)
    town = make_town(size, inputs, options.seed)
    comparison = compare(town, inputs)
    summary = _summary(town, comparison, inputs, options)
    summary["tables"] = tables
    for text in summary["warnings"]:
        warn(text)
    if folder:
        _write(folder, town, comparison, "\n".join([*readings, describe_town(summary), *summary["warnings"], ""]))
    return town, summary


def _check_folder(folder: Path, force: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, and a population needs a folder. Choose another -o.")
    if not force and any((folder / name).exists() for name in (CONTACTS, PEOPLE, SUMMARY, FIGURE)):
        raise InputError(f"{folder} holds a population's files. Choose another -o, or replace them with --force.")


def _write(folder: Path, town: Town, comparison: Comparison, summary: str) -> None:
    """Write a town's folder. No file is replaced until all are drafted, so that two towns' files are never mixed."""
    make_output_folder(folder)
    with ExitStack() as drafts:
        for name, table in town_tables(town).items():
            table.to_parquet(
                drafts.enter_context(output_file(folder / name, True)), index=False, write_page_checksum=True
            )
        drafts.enter_context(output_file(folder / SUMMARY, True)).write_text(summary, "utf-8")
        drafts.enter_context(output_file(folder / FIGURE, True)).write_bytes(_comparison_png(comparison))


def _summary(town: Town, comparison: Comparison, inputs: Inputs, options: PopulationOptions) -> dict[str, Any]:
    size, contacts, layers = len(town.ages), np.bincount(town.layers, minlength=len(LAYERS)), {}
    for name in CLOSEST_FIRST:
        made, pair = int(contacts[LAYERS.index(name)]), comparison.matrices.get(name)
        asked = {"asked_per_person": float(pair.asked.sum()), "difference": pair.difference} if pair else {}
        layers[name] = {"contacts": made, "per_person": 2 * made / size} | asked
    given = options.given | ({"ages"} if inputs.households.members is not None else set())
    return {
        "people": size,
        "places": {name: int(values.max()) for name, values in town.places().items()},
        "layers": layers,
        "greatest_gaps": {name: pair.worst for name, pair in comparison.shares.items()},
        "defaults": [name for name in (*TABLES, *CLOSEST_FIRST[1:]) if name not in {*given, *inputs.matrices}],
        "warnings": shortfalls(town, comparison, inputs),
    }


def describe_town(summary: dict[str, Any]) -> str:
    counts, rows = summary["places"], []
    places = [
        counted(counts["household"], "home"),
        f"{counted(counts['school'], 'school')} with {counted(counts['class'], 'class', 'classes')}",
        counted(counts["workplace"], "workplace"),
    ]
    for name, layer in summary["layers"].items():
        asked = (
            [f"{layer['asked_per_person']:.2f}", f"{layer['difference']:.1%}"] if "difference" in layer else ["", ""]
        )
        rows.append([name, f"{layer['contacts']:,}", f"{layer['per_person']:.2f}", *asked])
    worst = {name: f"{100 * gap:.2f}" for name, gap in summary["greatest_gaps"].items()}
    lines = [
        f"{summary['people']:,} people, in {listed(places)}.",
        f"The greatest gap from a share that was asked for is {worst['ages']} points for five years of age, "
        f"{worst['homes']} for a size of home and {worst['workplaces']} for a size of workplace.",
        table_text(rows, ["layer", "contacts", "a person", "asked", "difference by age"]),
    ]
    if defaults := [f"--{name}" if name in TABLES else f"the {name} matrix" for name in summary["defaults"]]:
        lines.append(f"Round numbers, of no real place, stand in for {listed(defaults)}.")
    return "\n".join(lines)


def _draw_shares(axes: Any, pair: AskedAndMade) -> None:
    axes.bar(range(len(pair.made)), 100 * pair.made, color=COLOURS[5], label="made")
    axes.plot(100 * pair.asked, "o", color="black", markersize=4, label="asked")
    axes.spines[["top", "right"]].set_visible(False)
    name_ticks(axes.xaxis, pair.labels, 7 if len(pair.labels[0]) == 1 else 5)


def _comparison_png(comparison: Comparison) -> bytes:
    """Draw the population that was made beside the one that was asked for."""
    from matplotlib.colors import PowerNorm

    figure = blank_figure(8.5)
    grid = figure.add_gridspec(2, height_ratios=[1, 2])
    above, below = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    for axes, (name, pair) in zip(above.subplots(1, 3), comparison.shares.items(), strict=True):
        _draw_shares(axes, pair)
        axes.set(title=TITLES[name], ylabel="%")
    axes.legend(frameon=False)
    below.suptitle("Contacts between two bands of age, for each 1000 people in the town")
    columns = below.subplots(2, len(comparison.matrices)).T
    for column, (name, pair) in zip(columns, comparison.matrices.items(), strict=True):
        highest = 1000 * max(pair.asked.max(), pair.made.max(), 1e-6)
        for axes, kind, values in zip(column, ("asked", "made"), (pair.asked, pair.made), strict=True):
            image = axes.imshow(1000 * values, origin="lower", norm=PowerNorm(0.5, 0, highest))
            axes.set_title(f"{name}, {kind}", fontsize=10)
            name_ticks(axes.xaxis, pair.labels, 4)
            name_ticks(axes.yaxis, pair.labels, 4)
        below.colorbar(image, ax=column, location="bottom", shrink=0.8)
    return figure_bytes(figure, "png")
