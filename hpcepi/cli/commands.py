"""The commands, in the order of the work. Each imports what it needs, so that `--help` is quick."""

from pathlib import Path
from typing import Annotated, Any

import typer

import hpcepi
from hpcepi.cli import options as flags
from hpcepi.cli.options import AsJson, Force, NetworkName, RunPath, with_flags
from hpcepi.cli.printing import show, show_result
from hpcepi.cli.submit import submit

app = typer.Typer(no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"hpcepi {hpcepi.__version__}")
        raise typer.Exit


@app.callback()
def overview(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Infection times on contact networks, from a laptop to a Slurm cluster."""


@app.command()
@with_flags(flags.READING)
def inspect(network: NetworkName, as_json: AsJson = False, **options: Any) -> None:
    """Say how a network is read.

    Example: hpcepi inspect karate
    """
    from hpcepi.network.describing import describe

    show(hpcepi.read_network(network, **options).summary(), as_json, describe)


@app.command()
@with_flags(
    flags.MODEL,
    flags.DRAWS,
    flags.SAMPLING,
    flags.TIMING,
    flags.QUESTIONS,
    flags.MATRIX,
    flags.SAMPLED_QUESTIONS,
    flags.READING,
    flags.OUTPUT,
    flags.RUNNING,
)
def mit(network: NetworkName, as_json: AsJson = False, **options: Any) -> None:
    """Sample mean infection times, and find the fastest spreaders.

    A larger --samples extends the run that is at -o.

    Example: hpcepi mit karate --beta 0.1 --samples 1000 -o karate.zarr
    """
    show_result(hpcepi.infection_times(network, **options), as_json)


@app.command()
@with_flags(flags.MODEL, flags.QUESTIONS, flags.MATRIX, flags.CORE_HOURS, flags.READING, flags.OUTPUT, flags.RUNNING)
def exact(network: NetworkName, as_json: AsJson = False, **options: Any) -> None:
    """Solve for mean times exactly, on small or tree-like networks.

    Example: hpcepi exact lattice:3x4 --infected 1,2 --targets 12 --fractions 0.5
    """
    show_result(hpcepi.exact_infection_times(network, **options), as_json)


@app.command()
@with_flags(
    flags.RANKING, flags.WALKING, flags.MODEL, flags.DRAWS, flags.TIMING, flags.READING, flags.OUTPUT, flags.RUNNING
)
def rank(network: NetworkName, as_json: AsJson = False, **options: Any) -> None:
    """Rank people or contacts by several measures, side by side.

    Example: hpcepi rank karate --by mict,kemeny,rwb
    """
    show_result(hpcepi.rank(network, **options), as_json)


@app.command()
@with_flags(flags.WALKING, flags.SPECTRUM, flags.MATRIX, flags.READING, flags.OUTPUT, flags.RUNNING)
def walk(network: NetworkName, as_json: AsJson = False, **options: Any) -> None:
    """Find a random walk's passage times and Kemeny's constant.

    Example: hpcepi walk paw --spectrum
    """
    show_result(hpcepi.passage_times(network, **options), as_json)


@app.command()
@with_flags(flags.TRAVEL, flags.READING, flags.OUTPUT, flags.RUNNING)
def arrival(network: NetworkName, as_json: AsJson = False, **options: Any) -> None:
    """Predict arrival times in cities, from passenger fluxes.

    Example: hpcepi arrival karate --weight-scale 1000 --sources 0 --simulate
    """
    show_result(hpcepi.arrival_times(network, **options), as_json)


@app.command()
@with_flags(flags.PROGRAMME, flags.FIRST_CASES, flags.MODEL, flags.READING, flags.OUTPUT, flags.RUNNING)
def testing(network: NetworkName, as_json: AsJson = False, **options: Any) -> None:
    """Compare policies for whom to test each day.

    Example: hpcepi testing planted-partition --by kemeny_regularised,degree --tests 20 --runs 10
    """
    show_result(hpcepi.compare_testing(network, **options), as_json)


@app.command()
@with_flags(flags.ENDEMIC, flags.FIRST_CASES, flags.READING, flags.OUTPUT, flags.RUNNING)
def sis(network: NetworkName, as_json: AsJson = False, **options: Any) -> None:
    """Simulate an infection that people can catch again.

    Example: hpcepi sis karate --beta 0.1 --recovery 0.5 --critical-multiples 0.5,1,2 --budgets
    """
    show_result(hpcepi.simulate_sis(network, **options), as_json)


app.command()(submit)


@app.command()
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

    show(run_status(run, verify), as_json, status_text)


@app.command()
@with_flags(flags.RUNNING)
def resume(run: RunPath, as_json: AsJson = False, **options: Any) -> None:
    """Finish a run, making again whatever is missing or damaged.

    Example: hpcepi resume karate.zarr
    """
    show_result(hpcepi.resume(run, **options), as_json)


@app.command()
def doctor(as_json: AsJson = False) -> None:
    """Report what this machine offers, and check its GPUs.

    Example: hpcepi doctor
    """
    from hpcepi.api.doctor import diagnose
    from hpcepi.report.status import doctor_text

    show(found := diagnose(), as_json, doctor_text)
    if any(gpu["fault"] for gpu in found["gpus"]):
        raise typer.Exit(1)


@app.command()
def report(
    run: RunPath,
    out: Annotated[Path, typer.Option("-o", "--out", metavar="FILE.html", help="The page to write.")],
    figures: Annotated[str | None, typer.Option(metavar="png|svg|pdf", help="Also save each figure beside it.")] = None,
    force: Force = False,
) -> None:
    """Write a run's answer, figures and tables as one HTML file.

    Example: hpcepi report karate.zarr -o karate.html
    """
    hpcepi.write_report(run, out=out, force=force, figures=figures)


@app.command()
def export(
    run: RunPath,
    out: Annotated[
        Path | None,
        typer.Option(
            "-o", "--out", metavar="FILE", help="A .csv, .parquet or .graphml. Default: CSV on standard output."
        ),
    ] = None,
    table: Annotated[str | None, typer.Option(help="nodes, edges, pairs or matrix.  [default: nodes]")] = None,
    variable: Annotated[str | None, typer.Option(help="For --table matrix.  [default: the first, such as mit]")] = None,
    force: Force = False,
) -> None:
    """Write a run's results as a table, or as a graph for Gephi.

    Example: hpcepi export karate.zarr -o karate.csv
    """
    from hpcepi.api.runs import stored_network
    from hpcepi.report.export import export

    export(hpcepi.open_run(run), lambda: stored_network(run), out, force, table, variable)


@app.command()
def reproduce(
    paper: Annotated[str, typer.Argument(metavar="PAPER", help="kim2023, iannelli2017, yilmaz2020 or ide2014.")],
    out: Annotated[Path, typer.Option("-o", "--out", metavar="DIR", help="The folder to write.")],
    data: Annotated[Path | None, typer.Option(metavar="DIR", help="A folder of the papers' real networks.")] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Use few samples.")] = False,
    force: Force = False,
) -> None:
    """Recompute a paper's results, beside the published ones.

    Example: hpcepi reproduce iannelli2017 --quick -o iannelli
    """
    from hpcepi.reproduce.notebook import reproduce

    book = reproduce(paper, out, data, quick, force)
    lines = ["{verdict}: {result}. Published: {published}. Ours: {ours}.".format(**row) for row in book.rows]
    print("\n".join([*lines, *book.missing, f"The figures are in {out / 'index.html'}."]))
