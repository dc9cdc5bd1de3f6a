"""What editors, type checkers, `help()` and the standard library's logging and warnings see."""

import inspect
import logging
import re
import subprocess
import sys
import warnings
from dataclasses import FrozenInstanceError
from pathlib import Path

import jedi
import pytest
import typer
from stored_runs import RUNS, compute
from support import REPOSITORY, cli, sample

import hpcepi
from hpcepi.analyses.fit.observations.options import ObservedOptions
from hpcepi.analyses.registry import ANALYSES
from hpcepi.cli.commands import make_app
from hpcepi.options.groups import declared

FUNCTIONS = [name for name in hpcepi.__all__ if inspect.isfunction(getattr(hpcepi, name))]


def python(*arguments, **settings):
    return subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, **settings)


def test_the_stub_is_up_to_date():
    written = python(REPOSITORY / "tools/write_stub.py", check=True).stdout
    assert written == (REPOSITORY / "hpcepi/__init__.pyi").read_text(), "Run `make stub`."


@pytest.mark.slow
def test_mypy_flags_a_users_mistakes_and_nothing_else():
    Path("script.py").write_text("""\
import hpcepi
hpcepi.infection_times("karate", bta=0.1)
hpcepi.infection_times("karate", samples="many")
hpcepi.infektion_times
hpcepi.rank("karate", workers="two")
hpcepi.infection_times(7)
import pathlib, numpy
network: hpcepi.Network = hpcepi.read_network(pathlib.Path("f.csv"), weight=3, people="p.csv")
hpcepi.infection_times(network, beta=0.1, sources=range(3), fractions=[0.5], infectious_period=4, out="r.zarr").load()
hpcepi.rank(numpy.eye(3), by=["mict", "rwb"], cluster="local", quiet=True)
""")
    Path("hpcepi").symlink_to(REPOSITORY / "hpcepi")
    done = python("-m", "mypy", "--ignore-missing-imports", "--follow-imports=silent", "script.py")
    assert re.findall(r"script.py:(\d+): error", done.stdout) == list("23456"), done.stdout + done.stderr


def test_jedi_completes_the_options():
    project = jedi.Project(REPOSITORY)
    for name in FUNCTIONS:
        script = jedi.Script(f"import hpcepi\nhpcepi.{name}('karate', ", project=project)
        offered = {completion.name for completion in script.complete()}
        assert {f"{option}=" for option in list(inspect.signature(getattr(hpcepi, name)).parameters)[1:]} <= offered


@pytest.mark.parametrize("name", FUNCTIONS)
def test_help_explains_every_option(name):
    function = getattr(hpcepi, name)
    for option in list(inspect.signature(function).parameters)[1:]:
        assert re.search(rf"^{option}\n    \S", inspect.getdoc(function), re.MULTILINE), option


@pytest.mark.parametrize("name", RUNS)
def test_resolved_options_load_as_they_were_stored(name):
    result = compute(name, dry_run=True)
    options = ANALYSES[result.kind].option_group.load(result.parameters)
    both = options.stored().keys() & result.parameters.keys()
    assert len(both) > 3 and all(options.stored()[key] == result.parameters[key] for key in both)
    with pytest.raises(FrozenInstanceError):
        options.seed = 1


def test_notices_are_logged_and_warnings_can_be_errors(caplog):
    hpcepi.infection_times("paw")
    assert ("hpcepi", logging.INFO) in {record[:2] for record in caplog.record_tuples} and "Read paw" in caplog.text
    with pytest.warns(hpcepi.HpcepiWarning) as caught:
        hpcepi.infection_times("paw", delay="exponential:mean=5", tick=0.25, quiet=True)
    assert caught[0].filename == __file__
    with warnings.catch_warnings(), pytest.raises(hpcepi.HpcepiWarning):
        warnings.simplefilter("error", hpcepi.HpcepiWarning)
        sample("paw", delay="exponential:mean=5", tick=0.25, out="run.zarr")
    assert not Path("run.zarr").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("setting", "notices", "warned"),
    [
        ("", 2, 2),
        ("logging.basicConfig()", 2, 2),
        ("logging.getLogger('hpcepi').setLevel('ERROR')", 0, 2),
        ("warnings.simplefilter('ignore', hpcepi.HpcepiWarning)", 2, 0),
    ],
)
def test_a_script_sees_each_once_unless_it_says_otherwise(setting, notices, warned):
    call = "hpcepi.infection_times('paw', delay='exponential:mean=5', tick=0.25)"
    said = python("-c", f"import logging, warnings, hpcepi\n{setting}\nfor _ in 1, 2: {call}").stderr
    assert (said.count("Read paw"), len(re.findall("HpcepiWarning: A tick", said, re.MULTILINE))) == (notices, warned)


@pytest.mark.slow
def test_the_command_prints_a_warning_plainly_even_when_quiet():
    said = cli("mit", "paw", "--delay", "exponential:mean=5", "--tick", 0.25, "--quiet").stderr
    assert re.fullmatch("Warning: A tick .*\n", said)


COMMANDS = typer.main.get_command(make_app()).commands
OF_COMMANDS = {
    "inspect": hpcepi.read_network,
    "mit": hpcepi.infection_times,
    "outbreak": hpcepi.simulate_outbreaks,
    "vaccinate": hpcepi.choose_vaccinations,
    "fit": hpcepi.fit_outbreak,
    "exact": hpcepi.exact_infection_times,
    "rank": hpcepi.rank,
    "walk": hpcepi.passage_times,
    "arrival": hpcepi.arrival_times,
    "testing": hpcepi.compare_testing,
    "sis": hpcepi.simulate_sis,
    "resume": hpcepi.resume,
    "report": hpcepi.write_report,
    "export": hpcepi.export,
}


@pytest.mark.parametrize("command", OF_COMMANDS)
def test_flags_and_python_options_have_the_same_names(command):
    flags = {flag.name for flag in COMMANDS[command].params[1:]} - {"as_json"}
    if command == "inspect":  # in Python, a dry run of a fit shows how observed data are read
        flags -= declared(ObservedOptions).keys()
    assert flags == set(list(inspect.signature(OF_COMMANDS[command]).parameters)[1:])


def test_an_unknown_option_lists_the_known_ones():
    with pytest.raises(hpcepi.InputError, match=r"no option 'delay'.*beta, risk"):
        hpcepi.exact_infection_times("paw", delay="fixed:2")
