"""The commands, in the order of the work. Each imports what it needs, so that `--help` is quick."""

import json
import math
from collections.abc import Callable, Container
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import hpcepi
from hpcepi.analyses.fit.observations.options import ObservedOptions
from hpcepi.analyses.registry import ANALYSES, Analysis, analysis_of
from hpcepi.analyses.shown import Showing
from hpcepi.checks import flag_of
from hpcepi.cli.flags import (
    AsJson,
    Command,
    Force,
    NetworkName,
    OptionalNetworkName,
    People,
    PeopleColumn,
    RunPath,
    Show,
    new_app,
    with_flags,
)
from hpcepi.errors import InputError
from hpcepi.network.options import Reading
from hpcepi.network.population.options import PopulationOptions
from hpcepi.notices import notify, printable
from hpcepi.options.groups import declared
from hpcepi.reproduce import PAPERS
from hpcepi.runtime.options import Execution, Running
from hpcepi.runtime.slurm.site import Site, idle_gpus_choice, load_site

PAPER_NAMES = " or ".join(", ".join(PAPERS).rsplit(", ", 1))


def make_app(wanted: Container[str] = ANALYSES) -> typer.Typer:
    """Return the whole command line. Only the analyses that are `wanted` get their flags, which are slow to load."""
    app = new_app()
    app.callback()(_common_flags)
    analyses = [_analysis_command(kind, flags=kind in wanted) for kind in ANALYSES]
    afterwards: list[Command] = [status, resume, doctor, report, export, reproduce]
    for command in inspect, population, *analyses, submit, *afterwards:
        app.command()(command)
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"hpcepi {hpcepi.__version__}")
        raise typer.Exit


def _common_flags(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Infection times on contact networks, from a laptop to a Slurm cluster."""


@with_flags(Reading, ObservedOptions)
def inspect(network: OptionalNetworkName = None, as_json: AsJson = False, **given: Any) -> None:
    """Say how a network is read, or the data of --observed, or both.

    Example: hpcepi inspect karate
    """
    from hpcepi.network.describing import describe

    reading = {name: value for name, value in given.items() if name in declared(Reading)}
    if "observed" not in given and (unused := sorted(given.keys() - reading.keys())):
        raise InputError(f"{flag_of(unused[0])} is about observed data. Add --observed FILE, or drop it.")
    if network is None and ("observed" not in given or reading.keys() - {"encoding"}):
        raise InputError("Name a NETWORK. Only --observed and the flags for its table can do without one.")
    contacts = None if network is None else hpcepi.read_network(network, **reading)
    summary = contacts.summary() if contacts else {}
    texts = [describe(summary, analysed=False)] if contacts else []
    if "observed" in given:
        from hpcepi.analyses.fit.observations.registry import inspect_observed
        from hpcepi.network.readers.tables.small import describe_table

        summary["observed_table"] = inspect_observed(ObservedOptions.checked(given), contacts, given.get("encoding"))
        texts.append(describe_table(summary["observed_table"]))
    _print(summary, as_json, lambda _: "\n".join(texts))


@with_flags(PopulationOptions)
def population(
    size: Annotated[int, typer.Argument(metavar="SIZE", help="The number of people.")],
    as_json: AsJson = False,
    **given: Any,
) -> None:
    """Make a town from tables of ages, homes and contacts. Any may be left out.

    Example: hpcepi population 20000 -o town
    """
    from hpcepi.report.population import build, describe_town

    options = PopulationOptions.checked(given)
    if options.out is None:
        raise InputError("Name the folder to write with -o.")
    _, summary = build(size, options)
    written = f"Written to {options.out}. Its summary.png sets what was made beside what was asked."
    if as_json or not options.quiet:
        _print(summary, as_json, lambda summary: f"{describe_town(summary)}\n{written}")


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
    _print(state, as_json, status_text)
    if state["damaged"]:
        raise typer.Exit(1)


def doctor(as_json: AsJson = False) -> None:
    """Report what this machine offers, and check its GPUs.

    Example: hpcepi doctor
    """
    from hpcepi.api.doctor import diagnose
    from hpcepi.report.status import doctor_text

    diagnosis = diagnose()
    _print(diagnosis, as_json, doctor_text)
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


def _analysis_command(kind: str, flags: bool = True) -> Command:
    """Return the command of an analysis. Without `flags` it can only be listed, and loads nothing of the analysis."""
    analysis = ANALYSES[kind]

    def command(network: NetworkName, as_json: AsJson = False, **given: Any) -> None:
        from hpcepi.api.runs import run_analysis

        show_result(run_analysis(kind, network, given), as_json)

    command.__name__, command.__doc__ = kind, f"{analysis.purpose}\n\nExample: hpcepi {kind} {analysis.example}"
    groups = (analysis.option_group, Reading, Showing, Execution) if flags else ()
    return with_flags(*groups)(command)


@with_flags(Running)
def resume(run: RunPath, as_json: AsJson = False, **given: Any) -> None:
    """Finish a run, making again whatever is missing or damaged.

    Example: hpcepi resume karate.zarr
    """
    show_result(hpcepi.resume(run, **given), as_json)


@with_flags(Site)
def submit(
    arguments: Annotated[list[str], typer.Argument(metavar="-- COMMAND ...", help="The analysis, with its -o.")],
    array: Annotated[int | None, typer.Option(metavar="N", help="Run as a job array of up to N tasks instead.")] = None,
    print_only: Annotated[bool, typer.Option("--print", help="Print the script, and submit nothing.")] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show the plan for these nodes, and submit nothing.")
    ] = False,
    **given: Any,
) -> None:
    """Run a command as a Slurm batch job that survives its walltime.

    Example: hpcepi submit --nodes 2 --time 30 --print -- mit karate -o karate.zarr
    """
    from hpcepi.runtime.slurm.commands import sbatch
    from hpcepi.runtime.slurm.site import batch_script

    site, (command, context) = load_site(**given), _parse(arguments)
    analysis = _analysis(arguments[0], context)
    if site.gpus and not analysis.uses_gpus:
        raise InputError(idle_gpus_choice())
    if site.ranks is None and site.nodes > 1 and not analysis.threads_pay:
        site = replace(site, ranks=site.cpus)
    script = batch_script(site, arguments, array)
    if print_only:
        print(script, end="")
        return
    from hpcepi.runtime.execution import Allocation, checking_only
    from hpcepi.runtime.hosting import batch_hosting

    allocation = Allocation(batch_hosting(site, array), dry_run, site.gpus)
    with checking_only(allocation):  # mistakes should show now, not after the wait in the queue
        command.invoke(context)
    if dry_run:
        return
    job = sbatch(script).number
    print(f"Submitted batch job {job}")
    notify(f"Its log is hpcepi-{job}.out, and `hpcepi status` follows the run.")


def _analysis(name: str, context: Any) -> Analysis:
    """Return the analysis that a command runs. For `resume`, that is the stored run's."""
    from hpcepi.store.metadata import read_attributes

    kind = read_attributes(Path(context.params["run"])).get("kind", "mit") if name == "resume" else name
    return analysis_of(kind)


def _parse(arguments: list[str]) -> tuple[Any, Any]:
    """Return the command to submit and its parsed context, or refuse one that cannot be a batch job."""
    name, *rest = arguments
    if name not in (jobs := [*ANALYSES, "resume"]):
        raise InputError(f"The command to submit is {name!r}, but must be one of {', '.join(jobs)}.")
    app = new_app()
    app.command()(resume if name == "resume" else _analysis_command(name))
    command = typer.main.get_command(app)
    context = command.make_context(f"hpcepi {name}", rest)
    given = context.params
    if not (given.get("out") or given.get("run")):
        raise InputError("A batch job needs -o RUN.zarr, or its results would be lost. Add it.")
    if given.get("network") == "-":
        raise InputError("A batch job has no standard input. Give the network as a file.")
    for name in ("cluster", "interface", "dry_run"):
        if given[name]:
            raise InputError(f"{flag_of(name)} cannot follow `--`: submit sets up the job from its own flags.")
    return command, context


def _print(content: dict[str, Any], as_json: bool, as_text: Callable[[dict[str, Any]], str]) -> None:
    print(json.dumps(_finite(content), indent=2) if as_json else printable(as_text(content)), flush=True)


def show_result(result: Any, as_json: bool) -> None:
    """Print the summary of a result, or the estimate of a dry run."""
    from hpcepi.report.common.people import Roster
    from hpcepi.report.export.units import Units
    from hpcepi.report.summary import overview, summarise
    from hpcepi.runtime.budget import describe_budget

    if "estimate" in result.attrs:
        _print(dict(result.attrs), as_json, lambda attributes: describe_budget(attributes["estimate"]))
    elif result.data_vars:  # an array task has no result to print
        units = {"units": Units(result).by_name()} if as_json else {}
        _print(summarise(result) | units, as_json, lambda summary: overview(summary, Roster(result)))


def _finite(value: Any) -> Any:
    """Replace each NaN and infinity with None, since JSON has neither."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
