"""The commands that run a job (each analysis, and `resume`), and `submit`, which wraps one in an sbatch script."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import hpcepi
from hpcepi.analyses.registry import ANALYSES, Analysis, analysis_of
from hpcepi.analyses.shown import Showing
from hpcepi.checks import flag_of
from hpcepi.cli.flags import AsJson, Command, NetworkName, RunPath, new_app, with_flags
from hpcepi.cli.printing import show_result
from hpcepi.errors import InputError
from hpcepi.network.options import Reading
from hpcepi.notices import notify
from hpcepi.runtime.options import Execution, Running
from hpcepi.runtime.slurm.site import Site, idle_gpus_choice, load_site


def analysis_command(kind: str, flags: bool = True) -> Command:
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
    from hpcepi.runtime.slurm.scripts import batch_script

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
    app.command()(resume if name == "resume" else analysis_command(name))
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
