"""The runs in tests/fixtures: between them, every kind of run and every result variable."""

import shutil
from pathlib import Path

import pandas as pd

import hpcepi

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


def compute(name, **more):
    function, options = RUNS[name]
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
