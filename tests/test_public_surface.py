"""What programs may rely on. A released line of public_surface.txt changes only with a step in CHANGELOG.md."""

import inspect
from pathlib import Path

import pytest
import typer
from stored_runs import CONTACTS, RUNS, compute
from support import request

import hpcepi
from hpcepi.cli.commands import make_app
from hpcepi.estimates.measurement import OBSERVABLES, Measurement
from hpcepi.model.study import Study

PINNED = Path(__file__).with_name("public_surface.txt")
COMMANDS = typer.main.get_command(make_app()).commands
FUNCTIONS = {
    "inspect": hpcepi.read_network,
    "mit": hpcepi.infection_times,
    "outbreak": hpcepi.simulate_outbreaks,
    "vaccinate": hpcepi.choose_vaccinations,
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


def python_surface():
    for name in hpcepi.__all__:
        thing = getattr(hpcepi, name)
        if inspect.isfunction(thing):
            for own in inspect.signature(thing).parameters.values():
                star = "*, " if own.kind == own.KEYWORD_ONLY else ""
                yield f"python {name}({star}{own.replace(annotation=own.empty)})"
        elif inspect.isclass(thing):
            yield f"python {name}({', '.join(base.__name__ for base in thing.__bases__)})"
        else:
            yield f"python {name}"
    yield from (f"python Network.{name}" for name in dir(hpcepi.read_network("paw")) if not name.startswith("_"))


def command_surface():
    for name, command in COMMANDS.items():
        yield f"command {name}"
        for own in command.params:
            flags = [flag for flag in (*own.opts, *own.secondary_opts) if flag.startswith("-")]
            yield from (f"command {name} {word}" for word in flags or [own.metavar])


def result_surface():
    for result in map(compute, RUNS):
        kind = result.attrs["kind"]
        yield from (f"result {kind} {name}({', '.join(array.dims)})" for name, array in result.variables.items())
        yield from (f"result {kind} attribute {name}" for name in result.attrs)


def surface():
    return sorted({*python_surface(), *command_surface(), *result_surface()})


def test_the_surface_is_the_pinned_one():
    pinned, found = PINNED.read_text().splitlines(), surface()
    assert sorted(set(pinned) - set(found)) == [], "Programs rely on these."
    assert sorted(set(found) - set(pinned)) == [], f"Add these to {PINNED.name}, if they are meant to last."


def test_every_observable_has_its_variables_pinned():
    studies = (
        Study.of_plan(request(CONTACTS, **{"weight": "weight"} | RUNS[name][1])) for name in ("mit", "mit-recovery")
    )
    assert {type(own) for study in studies for own in Measurement(study).observables} == set(OBSERVABLES)


@pytest.mark.parametrize("command", FUNCTIONS)
def test_flags_and_python_options_have_the_same_names(command):
    flags = {own.name for own in COMMANDS[command].params[1:]} - {"as_json"}
    assert flags == set(list(inspect.signature(FUNCTIONS[command]).parameters)[1:])


def test_an_unknown_option_lists_the_known_ones():
    with pytest.raises(hpcepi.InputError, match=r"no option 'delay'.*beta, risk"):
        hpcepi.exact_infection_times("paw", delay="fixed:2")
