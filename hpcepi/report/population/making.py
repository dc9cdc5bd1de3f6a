"""Making a population, summarising it, and writing its folder."""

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
from hpcepi.network.population.comparing import Comparison, compare, shortfalls
from hpcepi.network.population.folders import CONTACTS, PEOPLE, town_tables
from hpcepi.network.population.inputs import Inputs
from hpcepi.network.population.options import LAYERS, PopulationOptions
from hpcepi.network.population.towns import CLOSEST_FIRST, LEAST_PEOPLE, Town, make_town
from hpcepi.notices import counted, notify, quietly, warn
from hpcepi.report.common.output import output_file
from hpcepi.report.common.text import listed, table_text

SUMMARY, FIGURE = "summary.txt", "summary.png"
TABLES = ("ages", "households", "enrolment", "employment", "workplaces")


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
        notify(summary)
    return town.network()


def build(size: int, options: PopulationOptions) -> tuple[Town, str]:
    """Return a town and its summary, and write them to `options.out` if that is given."""
    size = whole_number("The size", size, LEAST_PEOPLE, MOST_PEOPLE)
    folder = None if options.out is None else Path(options.out)
    if folder:
        _check_folder(folder, options.force)
    inputs = options.inputs()
    town = make_town(size, inputs, options.seed)
    comparison = compare(town, inputs)
    unmet = shortfalls(town, comparison, inputs)
    for text in unmet:
        warn(text)
    summary = _summary(town, comparison, inputs, options)
    if folder:
        _write(folder, town, comparison, "\n".join([summary, *unmet, ""]))
    return town, summary


def _check_folder(folder: Path, force: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, and a population needs a folder. Choose another -o.")
    if not force and any((folder / name).exists() for name in (CONTACTS, PEOPLE, SUMMARY, FIGURE)):
        raise InputError(f"{folder} holds a population's files. Choose another -o, or replace them with --force.")


def _write(folder: Path, town: Town, comparison: Comparison, summary: str) -> None:
    """Write a town's folder. No file is replaced until all are drafted, so that two towns' files are never mixed."""
    from hpcepi.report.common.charts.drawing import figure_bytes
    from hpcepi.report.population.charts import made_and_asked

    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder} cannot be made: {error.strerror}. Choose another -o.") from None
    with ExitStack() as drafts:
        for name, table in town_tables(town).items():
            table.to_parquet(
                drafts.enter_context(output_file(folder / name, True)), index=False, write_page_checksum=True
            )
        drafts.enter_context(output_file(folder / SUMMARY, True)).write_text(summary, "utf-8")
        drafts.enter_context(output_file(folder / FIGURE, True)).write_bytes(
            figure_bytes(made_and_asked(comparison), "png")
        )


def _summary(town: Town, comparison: Comparison, inputs: Inputs, options: PopulationOptions) -> str:
    size, counts = len(town.ages), {name: int(values.max()) for name, values in town.places().items()}
    places = [
        counted(counts["household"], "home"),
        f"{counted(counts['school'], 'school')} with {counted(counts['class'], 'class', 'classes')}",
        counted(counts["workplace"], "workplace"),
    ]
    contacts, rows = np.bincount(town.layers, minlength=len(LAYERS)), []
    for name in CLOSEST_FIRST:
        made, pair = contacts[LAYERS.index(name)], comparison.matrices.get(name)
        asked = [f"{pair.asked.sum():.2f}", f"{pair.difference:.1%}"] if pair else ["", ""]
        rows.append([name, f"{made:,}", f"{2 * made / size:.2f}", *asked])
    worst = {name: f"{100 * pair.worst:.2f}" for name, pair in comparison.shares.items()}
    lines = [
        f"{size:,} people, in {listed(places)}.",
        f"The greatest gap from a share that was asked for is {worst['ages']} points for five years of age, "
        f"{worst['homes']} for a size of home and {worst['workplaces']} for a size of workplace.",
        table_text(rows, ["layer", "contacts", "a person", "asked", "difference by age"]),
    ]
    given = options.given | ({"ages"} if inputs.households.members is not None else set())
    defaulted = [f"--{name}" for name in TABLES if name not in given]
    defaulted += [f"the {name} matrix" for name in CLOSEST_FIRST[1:] if name not in inputs.matrices]
    if defaulted:
        lines.append(f"Round numbers, of no real place, stand in for {listed(defaulted)}.")
    return "\n".join(lines)
