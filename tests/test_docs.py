"""The examples in the manual and in --help run."""

import inspect
import re
import runpy
import shlex
import shutil
import subprocess
import warnings
from pathlib import Path

import pytest
import typer
from support import REPOSITORY, cli

import hpcepi
from hpcepi.cli.commands import make_app

SCHOOL = "HighSchool2013_proximity_net.csv.gz"
PAGES = sorted([*REPOSITORY.glob("*.md"), *REPOSITORY.glob("docs/*.md")])


@pytest.fixture
def examples():
    shutil.copytree(
        REPOSITORY / "examples", ".", dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.zarr", "*.html", "*.xlsx")
    )


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if f"```{language}\n" in page.read_text()], ids=lambda page: page.name
    )


def blocks(page, language):
    """Each example, with the output that the page shows after it, if any."""
    return re.findall(rf"```{language}\n(.*?)```(?:\n\n```text\n(.*?)```)?", page.read_text(), re.DOTALL)


def assert_shows(printed, shown):
    """A page may leave out parts, at …, and may wrap lines in its own way."""
    rest = " ".join(printed.split())
    for part in filter(None, (" ".join(part.split()) for part in shown.split("…"))):
        assert part in rest
        rest = rest.partition(part)[2]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning:EoN")
@pages_with("python")
def test_python_examples(page, examples, capsys):
    names = {}
    for code, shown in blocks(page, "python"):
        exec(code, names)
        assert_shows(capsys.readouterr().out, shown)


@pytest.mark.slow
@pages_with("sh")
def test_shell_examples(page, examples, request):
    if SCHOOL in "".join(code for code, _ in blocks(page, "sh")):
        shutil.copy(request.getfixturevalue("networks") / SCHOOL, ".")
    for code, shown in blocks(page, "sh"):
        if code.startswith("hpcepi "):
            commands = (shlex.split(line, comments=True)[1:] for line in code.replace("\\\n", "").splitlines())
            assert_shows("".join(done.stderr + done.stdout for done in (cli(*words) for words in commands)), shown)
        else:
            subprocess.run(["bash", "-ec", code], check=True)


@pytest.mark.slow
def test_the_notebook_runs_and_shows_its_figures(examples):
    import nbclient
    import nbformat

    notebook = nbformat.read("ward.ipynb", 4)
    with warnings.catch_warnings(action="ignore"):  # Jupyter's own
        nbclient.execute(notebook, timeout=600, kernel_name="python3")
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 3
    assert Path("memo.html").exists() and Path("results.xlsx").exists()


def test_the_reference_has_every_flag_and_keyword():
    manual = runpy.run_path(REPOSITORY / "tools/manual.py")
    commands, functions = manual["commands"](), manual["functions"]()
    for name, command in typer.main.get_command(make_app()).commands.items():
        flags = [flag for own in command.params for flag in (*own.opts, *own.secondary_opts) if flag.startswith("-")]
        assert f"## hpcepi {name}\n" in commands and all(flag in commands for flag in flags)
    for name in set(hpcepi.__all__) - {"__version__"}:
        thing = getattr(hpcepi, name)
        keywords = inspect.signature(thing).parameters if inspect.isfunction(thing) else ()
        assert f"## hpcepi.{name}\n" in functions and all(keyword in functions for keyword in keywords)


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)


@pytest.mark.slow
def test_help_examples_in_order(examples):
    for command in make_app().registered_commands:
        (example,) = re.findall(r"Example: hpcepi (.*)", command.callback.__doc__)
        assert example.startswith(command.callback.__name__)
        cli(*shlex.split(example))
