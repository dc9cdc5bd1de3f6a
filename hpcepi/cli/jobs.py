"""The commands that run a job, and so can be submitted: one for each analysis, and `resume`."""

from typing import Any

import hpcepi
from hpcepi.analyses.registry import ANALYSES
from hpcepi.analyses.shown import Showing
from hpcepi.cli.flags import AsJson, Command, NetworkName, RunPath, with_flags
from hpcepi.cli.printing import show_result
from hpcepi.network.options import Reading
from hpcepi.runtime.options import Execution, Running


def analysis_command(kind: str, flags: bool = True) -> Command:
    """Without `flags` it serves only to be listed, and loads nothing of the analysis."""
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
