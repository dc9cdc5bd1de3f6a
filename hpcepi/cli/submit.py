"""`hpcepi submit`: wrap another command in an sbatch script."""

from typing import Annotated, Any

import typer

from hpcepi.checks import flag_of
from hpcepi.cli.options import flag, with_flags
from hpcepi.errors import InputError
from hpcepi.notices import notify

RESOURCES = [
    flag("nodes", int, "Nodes; more than one makes an MPI job.", default=1),
    flag("array", int, "Run each stage as a job array of up to N tasks instead.", metavar="N"),
    flag("cpus", int, "Cores on each node.", default=4),
    flag("gpus", int, "GPUs on each node."),
    flag("memory", str, "Memory on each node, such as 16G."),
    flag("time", str, "Walltime, as Slurm writes it.", default="1:00:00"),
    flag("partition", str, "Slurm's partition."),
    flag("account", str, "The account to charge."),
    flag("qos", str, "Slurm's quality of service."),
    flag("interface", str, "The network interface between nodes, such as ib0."),
    flag("launcher", str, "The command that starts MPI ranks, such as 'srun --mpi=pmix'."),
]


@with_flags(RESOURCES)
def submit(
    arguments: Annotated[list[str], typer.Argument(metavar="-- COMMAND ...", help="The analysis, with its -o.")],
    print_only: Annotated[bool, typer.Option("--print", help="Print the script, and submit nothing.")] = False,
    **options: Any,
) -> None:
    """Run a command as a Slurm batch job that survives its walltime.

    Example: hpcepi submit --nodes 2 --time 30 --print -- mit karate -o karate.zarr
    """
    from hpcepi.runtime.slurm.commands import sbatch
    from hpcepi.runtime.slurm.scripts import batch_script
    from hpcepi.runtime.slurm.site import load_site

    array = options.pop("array", None)
    script = batch_script(load_site(**options), arguments, array)
    command, context = _parse(arguments)
    if print_only:
        print(script, end="")
        return
    from hpcepi.runtime.execution import checking_only

    with checking_only():  # mistakes should show now, not after the wait in the queue
        command.invoke(context)
    job = sbatch(script)
    print(f"Submitted batch job {job}")
    notify(f"Its log is hpcepi-{job}.out, and `hpcepi status` follows the run.")


def _parse(arguments: list[str]) -> tuple[Any, Any]:
    from hpcepi.cli.commands import app

    group: Any = typer.main.get_command(app)
    jobs = {name: c for name, c in group.commands.items() if any(p.name == "cluster" for p in c.params)}
    if arguments[0] not in jobs:
        raise InputError(f"The command to submit is {arguments[0]!r}, but must be one of {', '.join(jobs)}.")
    context = jobs[arguments[0]].make_context(f"hpcepi {arguments[0]}", arguments[1:])
    given = context.params
    if not (given.get("out") or given.get("run")):
        raise InputError("A batch job needs -o RUN.zarr, or its results would be lost. Add it.")
    if given.get("network") == "-":
        raise InputError("A batch job has no standard input. Give the network as a file.")
    for name in ("cluster", "interface", "dry_run"):
        if given[name]:
            raise InputError(f"{flag_of(name)} cannot follow `--`: submit sets up the job from its own flags.")
    return jobs[arguments[0]], context
