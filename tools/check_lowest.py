"""Run the quick tests and some whole runs on the lowest version of each library that pyproject.toml allows."""

import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
TEST_TOOLS = ["pytest", "pytest-xdist", "hypothesis", "igraph", "EoN", "jedi", "mypy", "mkdocs", "ruff"]
# Old libraries use what their own newer dependencies deprecate.
LEFT_OUT = ["-Wignore::DeprecationWarning", "--ignore=tests/gpu", "--ignore=tests/emulated_cupy.py"]
WHOLE_RUNS = ["tests/report/export/test_export.py", "tests/analyses/test_outbreak.py::test_from_a_file_to_a_memo"]


def lowest_versions() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needed = map(Requirement, [*project["dependencies"], *project["optional-dependencies"]["cluster"]])
    return [f"{own.name}=={bound.version}" for own in needed for bound in own.specifier if bound.operator == ">="]


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True)
        python = f"{folder}/bin/python"
        install = [python, "-m", "pip", "install", "--quiet", "--no-compile", "--editable", str(ROOT)]
        subprocess.run([*install, *lowest_versions(), *TEST_TOOLS], check=True)
        pytest = [python, "-m", "pytest", "--quiet", "--numprocesses=2", "--dist=worksteal", *LEFT_OUT]
        choices = ["-m", "not (long or slow or site)"], WHOLE_RUNS
        return max(subprocess.run([*pytest, *chosen], cwd=ROOT).returncode for chosen in choices)


if __name__ == "__main__":
    sys.exit(main())
