"""The commands, in the order of the work. Each imports what it needs, so that `--help` is quick."""

from collections.abc import Container
from pathlib import Path
from typing import Annotated, Any

import typer

import hpcepi
from hpcepi.analyses.registry import ANALYSES
from hpcepi.cli.flags import (
    AsJson,
    Command,
    Force,
    NetworkName,
    People,
    PeopleColumn,
    RunPath,
    Show,
    new_app,
    with_flags,
)
from hpcepi.cli.jobs import analysis_command, resume, submit
from hpcepi.cli.printing import show
from hpcepi.errors import InputError
from hpcepi.network.options import Reading
from hpcepi.network.population.options import PopulationOptions
from hpcepi.reproduce import PAPERS

PAPER_NAMES = " or ".join(", ".join(PAPERS).rsplit(", ", 1))


def make_app(wanted: Container[str] = ANALYSES) -> typer.Typer:
    """Return the whole command line. Only the analyses that are `wanted` get their flags, which are slow to load."""
    app = new_app()
    app.callback()(overview)
    analyses = [analysis_command(kind, flags=kind in wanted) for kind in ANALYSES]
    commands: list[Command] = [
        inspect,
        population,
        *analyses,
        submit,
        status,
        resume,
        doctor,
        report,
        export,
        reproduce,
    ]
    for command in commands:
        app.command()(command)
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"hpcepi {hpcepi.__version__}")
        raise typer.Exit


def overview(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Infection times on contact networks, from a laptop to a Slurm cluster."""


@with_flags(Reading)
def inspect(network: NetworkName, as_json: AsJson = False, **given: Any) -> None:
    """Say how a network is read.

    Example: hpcepi inspect karate
    """
    from hpcepi.network.describing import describe

    show(hpcepi.read_network(network, **given).summary(), as_json, lambda summary: describe(summary, analysed=False))


@with_flags(PopulationOptions)
def population(
    size: Annotated[int, typer.Argument(metavar="SIZE", help="The number of people.")], **given: Any
) -> None:
    """Make a town from tables of ages, homes and contacts. Any may be left out.

    Example: hpcepi population 20000 -o town
    """
    from hpcepi.report.population.making import build

    options = PopulationOptions.checked(given)
    if options.out is None:
        raise InputError("Name the folder to write with -o.")
    _, summary = build(size, options)
    if not options.quiet:
        print(f"{summary}\nWritten to {options.out}. Its summary.png sets what was made beside what was asked.")


def status(
    run: RunPath,
    verify: Annotated[bool, typer.Option("--verify", help="Read every checksum, however large the run.")] = False,
    as_json: AsJson = False,
) -> None:
    """Show how far a run has come.

    Example: hpcepi status karate.zarr
    """
    from hpcepi.api.status import run_status
    from hpcepi.report.status import status_text

    state = run_status(run, verify)
    show(state, as_json, status_text)
    if state["damaged"]:
        raise typer.Exit(1)


def doctor(as_json: AsJson = False) -> None:
    """Report what this machine offers, and check its GPUs.

    Example: hpcepi doctor
    """
    from hpcepi.api.doctor import diagnose
    from hpcepi.report.status import doctor_text

    diagnosis = diagnose()
    show(diagnosis, as_json, doctor_text)
    if any(gpu["fault"] for gpu in diagnosis["gpus"]):
        raise typer.Exit(1)


def report(
    run: RunPath,
    out: Annotated[Path, typer.Option("-o", "--out", metavar="FILE.html", help="The page to write.")],
    figures: Annotated[str | None, typer.Option(metavar="png|svg|pdf", help="Also save each figure beside it.")] = None,
    force: Force = False,
    show: Show = None,
    people: People = None,
    people_column: PeopleColumn = None,
) -> None:
    """Write a run's answer, figures and tables as one HTML file.

    Example: hpcepi report karate.zarr -o karate.html
    """
    hpcepi.write_report(
        run, out=out, force=force, figures=figures, show=show, people=people, people_column=people_column
    )


def export(
    run: RunPath,
    out: Annotated[
        Path | None,
        typer.Option(
            "-o",
            "--out",
            metavar="FILE",
            help="A .csv, .parquet, .xlsx (all tables), .nc or .graphml. Default: CSV on standard output.",
        ),
    ] = None,
    table: Annotated[
        str | None,
        typer.Option(
            help="nodes, pairs, matrix, edges, curves, groups, scenarios, chosen, arrivals…  [default: the answer]"
        ),
    ] = None,
    variable: Annotated[
        str | None, typer.Option(help="Write the table that holds this variable, or with --table matrix, this one.")
    ] = None,
    force: Force = False,
    show: Show = None,
    people: People = None,
    people_column: PeopleColumn = None,
    unfinished: Annotated[bool, typer.Option("--unfinished", help="Write an unfinished run, marked as such.")] = False,
) -> None:
    """Write a run's results as tables, a workbook, NetCDF, or a graph for Gephi.

    Example: hpcepi export karate.zarr -o karate.csv
    """
    hpcepi.export(
        run,
        out=out,
        table=table,
        variable=variable,
        force=force,
        show=show,
        people=people,
        people_column=people_column,
        unfinished=unfinished,
    )


def reproduce(
    paper: Annotated[str, typer.Argument(metavar="PAPER", help=f"{PAPER_NAMES}.")],
    out: Annotated[Path, typer.Option("-o", "--out", metavar="DIR", help="The folder to write.")],
    data: Annotated[Path | None, typer.Option(metavar="DIR", help="A folder of the papers' real networks.")] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Use few samples.")] = False,
    force: Force = False,
) -> None:
    """Recompute a paper's results, beside the published ones.

    Example: hpcepi reproduce iannelli2017 --quick -o iannelli
    """
    from hpcepi.reproduce.running import reproduce

    reproduce(paper, out, data, quick, force, lambda text: print(text, flush=True))
