"""Whatever value an option has, a command gives a result or an `InputError`."""

import itertools
import math
from contextlib import suppress

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pasting import save
from support import warnings_of
from typer.main import get_command
from typer.testing import CliRunner

import hpcepi
from hpcepi.analyses.registry import ANALYSES
from hpcepi.api.runs import run_analysis
from hpcepi.cli.commands import make_app, show_result
from hpcepi.errors import InputError
from hpcepi.network.options import Reading
from hpcepi.options.groups import declared
from hpcepi.runtime.options import Execution

pytestmark = pytest.mark.slow

SIZES = [0, -1, 1e-320, 1e-30, 1e-9, 1, 1e9, 1e30, 1e308, -1e308, math.inf, math.nan]
COUNTS = [0, -1, 1, 2**31, 2**63, 10**400]
TEXTS = ["", " ", "\n", "é=", "%", "9" * 400, *map(str, SIZES), "1e-29s", "1e24w"]
DISTRIBUTIONS = [
    f"{form}{size}" for form in ("exponential:mean=", "gamma:mean=1,sd=", "geometric:mean=") for size in SIZES
]
LOG = "t,i,j,w / 0,1,2,1 / 3,2,3,5 / 4,3,4,2 / 9,1,3,1"
SPELLS = "i,j,start,end / 1,2,0,3 / 2,3,2,9"
IN_TIME = {"beta": 0.5, "infectious_period": 2, "until": 30, "repeat_every": 10, "same_time_chains": False}
SIR = {"beta": 0.5, "infectious_period": 2, "samples": 8}
USUAL = {  # a command, a network and options that work
    "mit": ("mit", "paw", {"samples": 8}),
    "mit with a distribution of delays": (
        "mit",
        "karate",
        {"samples": 8, "delay": "exponential:mean=2", "weight": "weight"},
    ),
    "mit in time": ("mit", LOG, IN_TIME | {"samples": 8, "weight": "w", "time_unit": "h"}),
    "mit on spells": ("mit", SPELLS, IN_TIME | {"samples": 8, "record_length": 1}),
    "outbreak": ("outbreak", "paw", SIR),
    "outbreak by R0": (
        "outbreak",
        "paw",
        {"r0": 0.5, "delay": "gamma:mean=2,sd=1", "infectious_period": 2, "samples": 8},
    ),
    "outbreak in time": ("outbreak", LOG, IN_TIME | {"samples": 8, "unweighted": True}),
    "vaccinate": ("vaccinate", "paw", SIR | {"doses": 1, "effort": 0.001}),
    "fit": (
        "fit",
        "paw",
        {"observed": {"day": [0, 1], "cases": [1, 1]}, "vary": "beta=uniform:low=0,high=1"}
        | {"infectious_period": 2, "samples": 800, "latent_period": 0, "report_delay": 0, "accept_poor_fit": True},
    ),
    "exact": ("exact", "paw", {}),
    "rank": ("rank", "paw", {"by": ["kemeny_regularised", "kemeny", "idec", "nac", "mict"], "samples": 8}),
    "walk": ("walk", "paw", {"walk": "symmetric"}),
    "arrival": ("arrival", "paw", {"simulate": True, "weight_scale": 1000}),
    "testing": ("testing", "paw", {"runs": 2, "days": 3, "tests": 1, "by": ["degree", "kemeny_regularised"]}),
    "sis": ("sis", "paw", {"runs": 2, "steps": 3}),
}
LEFT_ALONE = {"out", "performance_report", "cluster", "interface", "ignore_estimates"}  # they reach beyond the process
LONGEST_SECONDS = 3  # of a run that is made, and not only planned


def extremes(option):
    kind = option.kind
    if kind.flag_type is bool:
        return [True, False]
    texts = TEXTS + DISTRIBUTIONS if kind.metavar == "DIST" else TEXTS
    values = {int: COUNTS, float: SIZES}.get(kind.flag_type, texts)
    return [[], *([value] for value in values)] if kind.listed else values


def options_of(case):
    options = declared(ANALYSES[USUAL[case][0]].option_group, Reading, Execution)
    return {name: extremes(option) for name, option in options.items() if name not in LEFT_ALONE}


def attempt(case, changes):
    """Run a case with some options changed, and return whether it gave a result."""
    kind, network, usual = USUAL[case]
    network, given = save("log.csv", network) if "," in network else network, usual | changes | {"quiet": True}
    with suppress(InputError), warnings_of():
        plan = run_analysis(kind, network, given | {"dry_run": True})
        is_quick = plan.estimate["seconds"] < LONGEST_SECONDS
        show_result(run_analysis(kind, network, given) if is_quick else plan, as_json=False)
        return True
    return False


def test_every_analysis_has_a_case():
    assert {kind for kind, *_ in USUAL.values()} == set(ANALYSES)


@pytest.mark.long(but_the_first=2)
@pytest.mark.parametrize("case", USUAL)
@settings(max_examples=120)
@given(st.data())
def test_extreme_options(case, data):
    options = options_of(case)
    names = data.draw(st.lists(st.sampled_from(list(options)), max_size=2, unique=True))
    assert attempt(case, {name: data.draw(st.sampled_from(options[name]), label=name) for name in names}) or names


@pytest.mark.parametrize(
    ("case", "changes"),
    [
        ("mit in time", {"repeat_every": 1e308}),
        ("mit on spells", {"record_length": 1e-320}),
        ("mit", {"beta": 10**400}),
        ("mit", {"curve": 1e30}),
        ("mit", {"delay": "gamma:mean=1,sd=1e-320"}),
        ("mit in time", {"outbreak_start": "-1e308"}),
        ("outbreak", {"latent_period": 1e30}),
        ("rank", {"horizon": 1e9}),
        ("arrival", {"infection_rate": 1e9}),
    ],
)
def test_numbers_past_the_limits_are_refused(case, changes):
    assert not attempt(case, changes)


@pytest.mark.parametrize("stamps", [[-1e308, 1e308], [0, 1e-320], [-1e30, 1e30], [0, 1e-30]])
def test_extreme_stamps(stamps):
    records = pd.DataFrame({"t": stamps, "i": list("ab"), "j": list("bc")})
    options = {"temporal": True, "beta": 1, "same_time_chains": False, "samples": 2, "quiet": True}
    if 1e-30 <= stamps[1] <= 1e30:
        assert hpcepi.infection_times(records, **options).reach.values.tolist() == [3, 3, 2]
    else:
        with pytest.raises(InputError, match="in size"):
            hpcepi.infection_times(records, **options)


@pytest.mark.long
@pytest.mark.parametrize(
    "usual", ["export run.zarr", "report run.zarr -o page.html", "resume run.zarr", "submit --print", "inspect paw"]
)
def test_extreme_flags_of_the_other_commands(usual):
    hpcepi.infection_times("paw", samples=2, out="run.zarr", quiet=True)
    name, *words = usual.split()
    app, rest = make_app([name]), ["--", "mit", "paw", "-o", "x"] if name == "submit" else []
    flags = [flag for flag in get_command(make_app()).commands[name].params if flag.opts[0].startswith("-")]
    flags = [flag.opts[0] for flag in flags if not flag.is_flag and flag.name not in LEFT_ALONE]
    assert flags
    for flag, value in itertools.product(flags, [*COUNTS, *TEXTS]):
        with warnings_of():
            done = CliRunner().invoke(app, [name, *words, f"{flag}={value}", *rest])
        assert done.exception is None or isinstance(done.exception, InputError) or done.exit_code == 2, (flag, value)
