"""Infection times on contact networks, from a laptop to a Slurm cluster.

The names here are the whole public interface. They load on first use, so that importing is quick. Editors and type
checkers read `__init__.pyi`, which `make stub` writes.
"""

import os
import sys

if sys.platform == "win32":  # before any import that would fail there
    _REFUSAL = "hpcepi does not run on Windows itself. Use it in WSL: https://learn.microsoft.com/windows/wsl/install"
    _is_command = any(os.path.basename(word) in ("hpcepi", "hpcepi.exe") for word in sys.orig_argv[:3])
    raise SystemExit(f"Error: {_REFUSAL}") if _is_command else ImportError(_REFUSAL)

import lazy_loader

from hpcepi import notices  # noqa: F401 (now, so that a script's own settings for logging come after ours)

__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__,
    submod_attrs={
        "version": ["__version__"],
        "errors": ["DamagedRunError", "HpcepiError", "HpcepiWarning", "InputError", "StoppedError"],
        "network.graph": ["Network"],
        "api.networks": ["as_network", "read_network"],
        "api.analyses": [
            *("infection_times", "exact_infection_times", "transition_matrix", "rank", "passage_times"),
            *("simulate_outbreaks", "choose_vaccinations", "arrival_times", "compare_testing", "simulate_sis"),
            "fit_outbreak",
        ],
        "api.runs": ["open_run", "resume"],
        "report.export": ["export"],
        "report.population": ["make_population"],
        "report.runs": ["figures", "write_report"],
    },
)
