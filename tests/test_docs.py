"""The examples in the manual and in --help run."""

import re
import shlex
import shutil
import subprocess

import pytest
from support import REPOSITORY, cli

SCHOOL = "HighSchool2013_proximity_net.csv.gz"
PAGES = [REPOSITORY / "README.md", REPOSITORY / "CONTRIBUTING.md", *sorted((REPOSITORY / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text()], ids=lambda page: page.name
)
def test_python_examples(page, capsys):
    names = {}
    for code in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL):
        exec(code, names)
    assert capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if "```sh" in page.read_text()], ids=lambda page: page.name)
def test_shell_examples(page, request):
    script = "".join(re.findall(r"```sh\n(.*?)```", page.read_text(), re.DOTALL))
    if SCHOOL in script:
        shutil.copy(request.getfixturevalue("networks") / SCHOOL, ".")
    done = subprocess.run(["bash", "-ec", script], capture_output=True, text=True, timeout=280)
    assert done.returncode == 0 and done.stdout, done.stderr
    quoted = " ".join(re.findall(r"^> (.*)", page.read_text(), re.MULTILINE)).removesuffix("…")
    assert quoted in " ".join(done.stdout.split())


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)


@pytest.mark.slow
def test_help_examples_in_order():
    from hpcepi.cli.commands import make_app

    for command in make_app().registered_commands:
        (example,) = re.findall(r"Example: hpcepi (.*)", command.callback.__doc__)
        assert example.startswith(command.callback.__name__)
        cli(*shlex.split(example))
