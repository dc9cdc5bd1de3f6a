"""A fit says when it cannot be trusted, and is the same wherever it runs."""

import html
import re
import shlex
import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fitting_cases import PROMPT
from support import REPOSITORY, assert_same_bits, cli, outbreak, warnings_of

import hpcepi
from hpcepi.analyses.fit.job import FitJob
from hpcepi.report.fit import _rounded

UNIT = "uniform:low=0,high=1"
STAR = {"network": nx.star_graph(60), "infected": 0, "infectious_period": 1, "quiet": True}
HALF = {"id": range(61), "infected": [1] * 31 + [0] * 30}
WARD = ["ward.csv", "--people", "roster.csv", "--observed", "onsets.csv", "--until", "2026-03-24", "--draws", 200]
WARD += ["--vary", "r0=uniform:low=0.5,high=5", "--vary", "latent_period=uniform:low=1d,high=3d"]
WARD += ["--infectious-period", "4d", "--repeat-every", "7d", "--report-delay", 0]


@pytest.fixture
def examples():
    shutil.copytree(REPOSITORY / "examples", ".", dirs_exist_ok=True)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"vary": {"beta": UNIT}}, None),
        ({"vary": {"beta": "uniform:low=0.1,high=0.42"}, "accept_poor_fit": True}, "piled against the upper end"),
        ({"vary": {"beta": "uniform:low=0.55,high=0.9"}, "accept_poor_fit": True}, "piled against the lower end"),
        ({"vary": {"beta": UNIT, "latent_period": "uniform:low=1,high=5"}}, "say little of latent_period"),
        ({"vary": {"beta": UNIT}, "draws": 50, "samples": 800}, "too few distinct draws"),
    ],
)
def test_warnings(options, expected):
    with warnings_of() as said:
        found = hpcepi.fit_outbreak(**STAR, observed=HALF, **options)
    assert said == found.attrs.get("warnings", []) and len(said) == bool(expected)
    assert not expected or expected in said[0]


def test_the_doubts_about_a_fit_reach_the_memo_that_rests_on_it():
    with warnings_of():
        found = hpcepi.fit_outbreak(
            **STAR, observed=HALF, vary={"beta": "uniform:low=0.1,high=0.42"}, accept_poor_fit=True
        )
        later = outbreak(STAR["network"], from_fit=found, new_outbreak=True, samples=64)
    hpcepi.write_report(later, out="memo.html")
    assert "In the fit: The posterior of beta is piled" in Path("memo.html").read_text()


@pytest.mark.parametrize(
    ("network", "observed", "options", "message"),
    [
        ("path:5", {"day": [0, 1], "cases": [4, 2]}, {}, "they have 6 cases, and it has 5 people"),
        ("path:3", {"id": [1, 2, 3], "infected": [1, 0, 1]}, {}, "lie in 2 groups"),
        ("path:3", {"id": [1, 2, 3], "infected": [1, 0, 1]}, {"infected": 1}, "can have reached the case on line 3"),
        ("path:40", {"day": [0, 1, 2], "cases": [1, 9, 20]}, {}, "none of .* simulations came near"),
        ("karate", {"day": range(9), "cases": [1, 0, 0, 0, 0, 0, 0, 6, 5]}, {}, "nearest outbreaks had"),
        (STAR["network"], HALF, {"vary": {"beta": "uniform:low=0,high=0.05"}}, "widen the priors"),
    ],
)
def test_data_that_the_model_cannot_produce_are_refused(network, observed, options, message):
    options = {"vary": {"beta": UNIT}, "infectious_period": 1, "draws": 200, "quiet": True} | options
    options |= PROMPT if "cases" in observed else {}
    with pytest.raises(hpcepi.InputError, match=f"cannot produce these data: .*{message}"):
        hpcepi.fit_outbreak(network, observed=observed, **options)


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["threads", "local", pytest.param("mpi", marks=pytest.mark.long)])
def test_the_same_posterior_on_any_workers_and_when_carried_on(launcher, examples, mpiexec):
    cli("fit", *WARD, "--workers", 1, "-o", "whole.zarr")
    assert "had not settled" in cli("fit", *WARD, "--samples", 3200, "-o", "grown.zarr").stderr
    cluster = ("--cluster", launcher, "--interface", "lo") * (launcher != "threads")
    for out in "grown.zarr", "other.zarr":
        cli("fit", *WARD, *cluster, "--workers", 2, "-o", out, prefix=mpiexec(3) * (launcher == "mpi"))
        assert_same_bits(out, "whole.zarr")
        assert hpcepi.open_run(out).fit == hpcepi.open_run("whole.zarr").fit


@pytest.mark.long
def test_under_a_job_array(examples, slurm):
    cli("fit", *WARD, "-o", "whole.zarr")
    cli("submit", "--array", 2, "--cpus", 1, "--", "fit", *WARD, "-o", "run.zarr")
    slurm.wait()
    assert_same_bits("run.zarr", "whole.zarr")


def test_it_resumes_from_the_middle_of_a_round(monkeypatch):
    options, simulate, done = STAR | {"observed": HALF, "vary": {"beta": UNIT}, "workers": 1}, FitJob.simulate, []

    def failing(job, store, threads, number, places, key):
        done.append((number, places))
        if len(done) == 5:
            raise OSError("the node failed")
        simulate(job, store, threads, number, places, key)

    expected = hpcepi.fit_outbreak(**options)
    monkeypatch.setattr(FitJob, "simulate", failing)
    monkeypatch.setattr("hpcepi.analyses.fit.simulating.Simulator.pilot", lambda _: 0.002)
    with pytest.raises((OSError, hpcepi.HpcepiError), match="the node failed"):
        hpcepi.fit_outbreak(**options, out="fit.zarr")
    assert_same_bits(hpcepi.resume("fit.zarr", workers=2, quiet=True), expected)
    assert sum(len(places) for _, places in done) - len(done[4][1]) == expected.fit["simulations"]


@pytest.mark.slow
def test_it_is_reported_exported_replayed_and_handed_to_outbreak(examples):
    cli("fit", *WARD, "-o", "fit.zarr")
    found = hpcepi.open_run("fit.zarr")
    hpcepi.write_report(found, out="fit.html")
    page = html.unescape(Path("fit.html").read_text())
    assert re.search(r"latent_period is [12]\.?\d* days", page) and "N04" not in page
    assert list(hpcepi.figures(found))[:2] == ["forecast", "posterior"]
    for ending in "csv", "nc":
        hpcepi.export(found, out=f"fit.{ending}")
    assert pd.read_csv("fit.csv").r0.tolist() == pytest.approx(found.r0.values.tolist())
    xr.testing.assert_equal(xr.load_dataset("fit.nc").forecast.variable, found.forecast.variable)
    cli(*shlex.split(re.search("<pre>hpcepi (.*)", page)[1]))
    assert_same_bits("replay.zarr", found)

    later = outbreak("ward.csv", from_fit="fit.zarr", new_outbreak=True, scenarios="choices.toml", samples=400)
    assert later.parameters["infectious_period"] == found.parameters["infectious_period"]
    for name in "r0", "latent_period":
        assert later.parameter_range.sel(parameter=name, quantile=0.5) == pytest.approx(np.median(found[name]), rel=0.1)
    with pytest.raises(hpcepi.InputError, match="--r0 would be ignored, since the fit gives it"):
        outbreak("ward.csv", from_fit="fit.zarr", new_outbreak=True, r0=2)


def test_a_beta_is_not_taken_to_contacts_that_are_read_otherwise():
    found = hpcepi.fit_outbreak(**STAR, observed=HALF, vary={"beta": UNIT}, draws=50)
    with pytest.raises(hpcepi.InputError, match="read otherwise"):
        outbreak("karate", weight="weight", from_fit=found, new_outbreak=True)


@pytest.mark.parametrize(
    ("quantiles", "most_decimals", "median", "interval"),
    [
        ([5004, 0, 9422, 0, 14197], 0, "9,400", "5,000 to 14,200"),
        ([0.2853, 0, 0.4921, 0, 0.73], 9, "0.49", "0.29 to 0.73"),
        ([0, 0, 2, 0, 7], 0, "2", "0 to 7"),
        ([3, 3, 3, 3, 3], 9, "3", "3"),
    ],
)
def test_intervals_are_rounded_to_their_width(quantiles, most_decimals, median, interval):
    found = _rounded(quantiles, most_decimals)
    assert (found[0], found[1].text) == (median, interval)
