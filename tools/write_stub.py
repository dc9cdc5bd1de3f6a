"""Print `hpcepi/__init__.pyi`, which shows editors and type checkers every option of every public function."""

import inspect
import subprocess
import sys
from collections.abc import Callable
from typing import Any

import hpcepi

HEAD = """# Written by `make stub`, from the declarations of the options. Do not edit.
import datetime
from collections.abc import Mapping, Sequence
from typing import Any

from distributed import Client
from matplotlib.figure import Figure
from pandas import DataFrame
from scipy.sparse import csr_array
from xarray import Dataset

from hpcepi.api.networks import NetworkLike
from hpcepi.options.kinds import DistributionLike, Names, Numbers, PathLike, People, TableLike
from hpcepi.version import __version__ as __version__
"""


def declaration(function: Callable[..., Any]) -> str:
    signature, parameters = inspect.signature(function), []
    for own in signature.parameters.values():
        if own.kind == own.KEYWORD_ONLY and "*" not in parameters:
            parameters.append("*")
        parameters.append(f"{own.name}: {own.annotation}" + ("" if own.default is own.empty else f" = {own.default!r}"))
    summary = inspect.getdoc(function).partition("\n")[0]
    return f'def {function.__name__}({", ".join(parameters)}) -> {signature.return_annotation}:\n    """{summary}"""'


def stub() -> str:
    things = [getattr(hpcepi, name) for name in hpcepi.__all__]
    classes = [
        f"from {own.__module__} import {own.__name__} as {own.__name__}" for own in filter(inspect.isclass, things)
    ]
    text = "\n".join([HEAD + "\n".join(classes), *map(declaration, filter(inspect.isfunction, things))])
    for step in ("check", "--select=I", "--fix", "--quiet"), ("format",):
        command = [sys.executable, "-m", "ruff", *step, "--stdin-filename", f"{hpcepi.__file__}i"]
        text = subprocess.run(command, input=text, capture_output=True, text=True, check=True).stdout
    return text


if __name__ == "__main__":
    print(stub(), end="")
