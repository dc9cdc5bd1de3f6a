"""The runs in tests/fixtures: between them, every kind of run and every result variable.

`python tests/stored_runs.py` makes the fixtures of today's format. It replaces none without `--force`, which is only
for a format that has not been released.
"""

import shutil
import sys
import tempfile
from contextlib import chdir, suppress
from pathlib import Path
from unittest.mock import patch

import pandas as pd

import hpcepi
from hpcepi.runtime.job import Job
from hpcepi.store.plan import FORMAT_VERSION

FIXTURES = Path(__file__).parent / "fixtures"

CONTACTS = pd.DataFrame({"from": list("aabac"), "to": list("bccde"), "weight": [900, 2000, 1500, 700, 1100]})
RECORDS = pd.concat([CONTACTS] * 3).assign(time=[0, 1, 3, 3, 4, 5, 2, 8, 7, 9, 9, 6, 1, 2, 0], weight=range(1, 16))
PEOPLE = pd.DataFrame(
    {"id": list("abcde"), "ward": list("xxyyy"), "latitude": [0, 9, 20, 31, 50], "longitude": [5, 40, 11, 70, 2]}
)
SCENARIOS = {
    "cohorts": {"scale": 0.25, "between": "ward"},
    "care": {"vaccinate": "ward=x", "efficacy": 0.7, "isolate_after": 2},
}
RULES = {
    "tracing": {
        "isolate": {"delay": "exponential:mean=2", "lasting": 4},
        "trace": {"chance": 0.5, "capacity": 1, "lasting": "forever"},
    },
    "screening": {
        "test": {"every": 3, "specificity": 0.9, "lasting": "forever"},
        "close": {"group": "ward", "lasting": 2},
        "coverage": 0.8,
    },
}
VARY = {"r0": "uniform:low=0.2,high=1.2"}
GOALS = {"targets": ["b", "d"], "fractions": [0.5, 1]}
IN_TIME = {"temporal": True, "beta": 0.4, "unweighted": True, "same_time_chains": False}
EVERY_MEASURE = "mict reach kemeny kemeny_regularised rwb rwc idec alpha nac eigenvector pagerank betweenness degree"

# A fixture's name, the function that made it, and the options that ask for it today.
# The network is CONTACTS, unless they name another.
RUNS = {
    "mit": (hpcepi.infection_times, {"beta": 0.2, "seed": 7, "samples": 20, "keep_samples": True}),
    "mit-unfinished": (hpcepi.infection_times, {"samples": 1000}),
    "mit-recovery": (
        hpcepi.infection_times,
        {
            "weight": "weight",
            "weight_scale": 0.001,
            "people": PEOPLE,
            "delay": "tabulated:1=0.25,2=0.25,5=0.5",
            "infectious_period": "tabulated:2=0.5,6=0.5",
            "samples": 40,
            "curve": 6,
            "groups": "ward",
            "without": ["e"],
            **GOALS,
        },
    ),
    "mit-temporal": (
        hpcepi.infection_times,
        {
            "network": RECORDS,
            "beta": 0.1,
            "same_time_chains": False,
            "weight": "weight",
            "outbreak_start": "random",
            "infectious_period": "exponential:mean=5",
            "repeat_every": 12,
            "until": 30,
            "samples": 40,
        },
    ),
    "rank-temporal": (
        hpcepi.rank,
        {"network": RECORDS, "by": ["mict", "reach"], "samples": 40, **IN_TIME},
    ),
    "outbreak": (
        hpcepi.simulate_outbreaks,
        {
            "r0": [0.5, 1],
            "delay": "exponential:mean=3",
            "infectious_period": "exponential:mean=2",
            "people": PEOPLE,
            "groups": "ward",
            "scenarios": SCENARIOS,
            "major": 3,
            "samples": 40,
        },
    ),
    "outbreak-temporal": (
        hpcepi.simulate_outbreaks,
        {
            "network": RECORDS,
            "people": PEOPLE,
            "scenarios": SCENARIOS,
            "until": 20,
            "repeat_every": "never",
            "samples": 40,
        }
        | IN_TIME,
    ),
    "outbreak-events": (
        hpcepi.simulate_outbreaks,
        {
            "beta": 0.4,
            "latent_period": "geometric:mean=2",
            "infectious_period": "gamma:mean=3,sd=1",
            "asymptomatic": 0.3,
            "profile": "tabulated:0=2,2=1,9=0.5",
            "immunity": 2,
            "importation": 0.01,
            "first_cases": 2,
            "until": 20,
            "people": PEOPLE,
            "groups": "ward",
            "scenarios": SCENARIOS | RULES,
            "samples": 40,
        },
    ),
    "outbreak-varied": (
        hpcepi.simulate_outbreaks,
        {"vary": VARY | {"care.efficacy": "uniform:low=0,high=1"}, "infectious_period": "gamma:mean=3,sd=1"}
        | {"people": PEOPLE, "scenarios": SCENARIOS, "samples": 40},
    ),
    "fit": (
        hpcepi.fit_outbreak,
        {"observed": {"id": list("abd"), "onset": ["2026-03-01", "2026-03-02", "2026-03-04"]}, "until": "2026-03-04"}
        | {"vary": VARY, "infectious_period": 3, "time_unit": "d", "flatten": True, "draws": 50}
        | {"latent_period": 0, "report_delay": 0, "accept_poor_fit": True},
    ),
    "vaccinate": (
        hpcepi.choose_vaccinations,
        {"doses": [1, 2], "beta": 0.4, "infectious_period": 2, "effort": 0.01, "samples": 40}
        | {"people": PEOPLE, "show": ["ward", "latitude", "longitude"]},
    ),
    "exact": (hpcepi.exact_infection_times, GOALS),
    "rank": (hpcepi.rank, {"by": EVERY_MEASURE.split(), "samples": 40}),
    "rank-edges": (hpcepi.rank, {"edges": True}),
    "walk": (hpcepi.passage_times, {"spectrum": True}),
    "arrival": (hpcepi.arrival_times, {"people": PEOPLE, "simulate": True, "multiple_paths": True}),
    "testing": (hpcepi.compare_testing, {"beta": 0.4, "tests": [1, 2], "runs": 3, "days": 5}),
    "sis": (
        hpcepi.simulate_sis,
        {"beta": 0.3, "runs": 20, "steps": 9, "ratios": [1], "critical": True, "budgets": True},
    ),
}


# Runs whose plans have tables that those above lack. Each fixture holds `stopped.zarr`, which was stopped while it was
# being extended to twice its samples, and `finished.zarr`, which its version of hpcepi made without a stop.
WARDS = {"people": PEOPLE, "samples": 40, "until": 20}
IN_LAYERS = {"layer": "place", "weight": "weight"}
SLOW = {"beta": 0.4, "infectious_period": "tabulated:2=0.5,6=0.5"}
CONFINING = {"except_layer": "home", "lasting": 4, "spreading": 0.2}
STOPPED_RUNS = {
    "every-rule": (
        hpcepi.simulate_outbreaks,
        WARDS
        | IN_LAYERS
        | {"network": RECORDS.assign(place=["home", "work", "work"] * 5), "temporal": True, "repeat_every": 10}
        | {
            "beta": [0.02, 0.1],
            "infectious_period": "tabulated:4=0.5,9=0.5",
            "same_time_chains": False,
            "first_cases": 2,
        }
        | {
            "scenarios": {
                "tracing": {
                    "isolate": CONFINING | {"chance": 0.8, "delay": "exponential:mean=1", "catching": 0.5},
                    "trace": CONFINING | {"chance": 0.7, "look_back": 3, "depth": 2, "capacity": 2},
                },
                "screening": {
                    "test": CONFINING | {"every": 3, "first": 1, "specificity": 0.9, "capacity": 3, "by": "degree"},
                    "close": CONFINING | {"group": "ward", "after_cases": 2, "within": 6, "once": True},
                },
                "for a time": [
                    {"scale": 0.3, "between": "ward", "start": 2, "end": 9},
                    {"vaccinate": "ward=x", "efficacy": 0.7, "start": 3},
                    {"without": "e", "start": 1, "lasting": 5},
                    {"isolate_after": 2, "coverage": 0.5},
                ],
            }
        },
    ),
    "varied-rules": (
        hpcepi.simulate_outbreaks,
        WARDS
        | IN_LAYERS
        | {"network": CONTACTS.assign(place=["home", "work", "work", "home", "work"]), "weight_scale": 0.001}
        | {"delay": "exponential:mean=3", "infectious_period": "tabulated:3=0.5,5=0.5"}
        | {"scenarios": {"care": {"isolate": CONFINING | {"chance": 0.5, "delay": 1}}}}
        | {
            "vary": {
                "delay.mean": "tabulated:2=0.5,4=0.5",
                "latent_period": "uniform:low=0.5,high=2",
                "layer_weight.home": "tabulated:1=0.5,3=0.5",
                "importation": "tabulated:0.001=0.5,0.02=0.5",
                "care.isolate.chance": "uniform:low=0.2,high=1",
                "care.isolate.delay": "uniform:low=0.5,high=2",
                "care.isolate.spreading": "tabulated:0.1=0.5,0.5=0.5",
            }
        },
    ),
    "scaled-windows": (
        hpcepi.simulate_outbreaks,
        WARDS | SLOW | {"scenarios": {"busy": [{"scale": 1.5, "start": day, "end": day + 2} for day in (0, 4, 8)]}},
    ),
    "caps-within-steps": (
        hpcepi.simulate_outbreaks,
        WARDS | SLOW | {"scenarios": {"care": {"isolate_after": 1.5}}},
    ),
    "ranked-by-sampling": (
        hpcepi.choose_vaccinations,
        SLOW | {"doses": [1], "by": ["mict", "reach"], "samples": 40},
    ),
    "fit-to-cases": (hpcepi.fit_outbreak, RUNS["fit"][1] | {"samples": 2000, "reporting": 0.9}),
    "fit-to-counts": (
        hpcepi.fit_outbreak,
        RUNS["fit"][1]
        | {
            "samples": 2000,
            "observed": {"date": ["2026-03-01", "2026-03-02", "2026-03-03", "2026-03-04"], "cases": [1, 1, 0, 1]},
        },
    ),
    "fit-to-outcomes": (
        hpcepi.fit_outbreak,
        {"observed": {"id": list("abcd"), "infected": [1, 1, 0, 1]}, "vary": VARY, "infectious_period": 3}
        | {"samples": 2000, "draws": 50, "accept_poor_fit": True},
    ),
    "recorded-days": (
        hpcepi.compare_testing,
        {"network": RECORDS, "day_length": 4, "beta": 0.4, "tests": [1], "runs": 3, "days": 5},
    ),
}


def compute(name, **more):
    function, options = (RUNS | STOPPED_RUNS)[name]
    usual = {"network": CONTACTS, "unweighted": "weight" not in options and name != "arrival"}
    return function(quiet=True, **usual | options | more)


def has_fixture(name, version):
    """A kind of run has none in the formats that came before it."""
    if name in ("outbreak-events", "outbreak-varied", "fit"):
        return version > 2
    return version > 1 or not ("temporal" in name or name.startswith(("outbreak", "vaccinate")))


def unpack(name, version=1, path=None):
    """Put a fixture of some format version in the current folder, and return its path."""
    path = Path(path or f"{name}.zarr")
    shutil.unpack_archive(FIXTURES / f"format-{version}" / f"{name}.zip", path)
    return path


def twice_as_long(name):
    """Return the option that doubles the samples of one of STOPPED_RUNS."""
    return {key: 2 * count for key, count in STOPPED_RUNS[name][1].items() if key in ("samples", "runs")}


def _stop_while_extending(name, path, **longer):
    """Ask the run at the path for more samples, and stop it at its first task."""
    with (
        patch.object(Job, "perform", side_effect=KeyboardInterrupt),
        suppress(KeyboardInterrupt, hpcepi.StoppedError),
    ):
        compute(name, out=path, workers=1, **longer)
    assert not hpcepi.open_run(path).attrs["complete"]


def _make_in_current_folder(name):
    """Make the runs of one fixture, and return the folder that it should hold."""
    if name in STOPPED_RUNS:
        compute(name, out="finished.zarr", **twice_as_long(name))
        compute(name, out="stopped.zarr")
        _stop_while_extending(name, "stopped.zarr", **twice_as_long(name))
        return Path()
    if name == "mit-unfinished":
        compute(name, out="run.zarr", samples=256)
        _stop_while_extending(name, "run.zarr")
    else:
        compute(name, out="run.zarr")
    return Path("run.zarr")


def make_fixtures(names, force):
    for name in names:
        folder = FIXTURES.absolute() / f"format-{FORMAT_VERSION}" / ("stopped" if name in STOPPED_RUNS else "")
        if force or not (folder / f"{name}.zip").exists():
            with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
                print(shutil.make_archive(folder / name, "zip", _make_in_current_folder(name)))


if __name__ == "__main__":
    make_fixtures([word for word in sys.argv[1:] if word != "--force"] or RUNS | STOPPED_RUNS, "--force" in sys.argv)
