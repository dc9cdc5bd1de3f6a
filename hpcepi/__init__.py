"""Infection times on contact networks, from a laptop to a Slurm cluster.

The names here are the whole public interface. They load on first use, so that importing is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hpcepi.errors import DamagedRunError, HpcepiError, InputError, StoppedError
from hpcepi.version import __version__

if TYPE_CHECKING:
    from hpcepi.api.decisions import arrival_times, compare_testing, simulate_sis
    from hpcepi.api.infection import exact_infection_times, infection_times, transition_matrix
    from hpcepi.api.networks import as_network, read_network
    from hpcepi.api.ranking import passage_times, rank
    from hpcepi.api.runs import open_run, resume
    from hpcepi.network.graph import Network
    from hpcepi.report.runs import figures, write_report

_HOMES = {
    "Network": "network.graph",
    "arrival_times": "api.decisions",
    "compare_testing": "api.decisions",
    "simulate_sis": "api.decisions",
    "as_network": "api.networks",
    "exact_infection_times": "api.infection",
    "infection_times": "api.infection",
    "figures": "report.runs",
    "write_report": "report.runs",
    "open_run": "api.runs",
    "passage_times": "api.ranking",
    "rank": "api.ranking",
    "read_network": "api.networks",
    "resume": "api.runs",
    "transition_matrix": "api.infection",
}

__all__ = [
    "DamagedRunError",
    "HpcepiError",
    "InputError",
    "Network",
    "StoppedError",
    "__version__",
    "arrival_times",
    "as_network",
    "compare_testing",
    "exact_infection_times",
    "figures",
    "infection_times",
    "open_run",
    "passage_times",
    "rank",
    "read_network",
    "resume",
    "simulate_sis",
    "transition_matrix",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hpcepi' has no attribute {name!r}")
    return getattr(import_module(f"hpcepi.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
