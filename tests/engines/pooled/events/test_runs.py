"""Whole runs under the engine of events: on any workers, extended, vaccinating, and in words."""

import html
import re
import shlex
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from support import REPOSITORY, assert_same_bits, cli

import hpcepi

EXAMPLES = REPOSITORY / "examples"
FLAGS = (
    *(EXAMPLES / "ward.csv", "--people", EXAMPLES / "roster.csv", "--scenarios", EXAMPLES / "rules.toml"),
    *("--beta", "0.2", "--repeat-every", "7d", "--until", "8w", "--groups", "role", "--samples", "600"),
    *("--latent-period", "gamma:mean=2d,sd=1d", "--incubation-period", "3d", "--infectious-period", "5d"),
    *("--immunity", "3w", "--profile", "tabulated:-2d=0.5,0d=1,2d=0.5"),
)


@pytest.mark.parametrize(
    "launcher", ["threads", *(pytest.param(name, marks=pytest.mark.long) for name in ("local", "mpi"))]
)
def test_the_same_bits_on_any_workers_and_when_extended(launcher, mpiexec):
    cli("outbreak", *FLAGS, "--workers", 1, "-o", "whole.zarr")
    cli("outbreak", *FLAGS, "--samples", 70, "-o", "grown.zarr")
    cluster = () if launcher == "threads" else ("--cluster", launcher, "--interface", "lo")
    prefix = mpiexec(3) if launcher == "mpi" else []
    cli("outbreak", *FLAGS, *cluster, "--workers", 2, "-o", "grown.zarr", prefix=prefix)
    assert_same_bits("grown.zarr", hpcepi.open_run("whole.zarr"))


@pytest.mark.slow
def test_the_report_words_the_rules_plots_their_costs_and_replays():
    assert "Time confined (person-days) in each group" in cli("outbreak", *FLAGS, "-o", "run.zarr").stdout
    hpcepi.write_report("run.zarr", out="run.html")
    page = html.unescape(Path("run.html").read_text())
    assert "test role=nurse every 7 days" in page and "What each scenario saves against what it costs" in page
    cli(*shlex.split(re.search("<pre>hpcepi (.*)", page)[1]))
    assert_same_bits("replay.zarr", hpcepi.open_run("run.zarr"))


def test_a_trial_that_is_cut_short_leaves_no_events_for_the_next_scenario():
    """Imports use up the events of each scenario's trial. Everyone is a case at once, and again as immunity ends."""
    records = pd.DataFrame({"from": range(24), "to": np.roll(range(24), 1), "time": np.arange(24) % 17 * 10_800})
    model = {"beta": 0.5, "infectious_period": 86_400, "immunity": 21_600, "importation": 0.2, "until": 172_800}
    model |= {"repeat_every": "never", "same_time_chains": False, "scenarios": {"masks": {"scale": 0.5}}}
    assert (hpcepi.simulate_outbreaks(records, samples=1, quiet=True, **model).cases == 2 * 24).all()


def test_vaccinating_under_a_rule():
    """The hub is always isolated in time, so the best dose goes to the other bridge."""
    pairs = nx.Graph([("hub", leaf) for leaf in "abcdefg"] + [("bridge", leaf) for leaf in "awxyz"])
    model = {"beta": 1, "infectious_period": 1, "doses": 1, "effort": 0.05, "quiet": True}
    isolating = {"baseline": {"isolate": {"among": "hub"}}}
    for scenarios, best in (None, "hub"), (isolating, "bridge"):
        result = hpcepi.choose_vaccinations(pairs, scenarios=scenarios, **model).sel(policy="search").isel(doses=0)
        assert result.node[result.chosen == 1].item() == best
    assert (
        abs(result.cases - (7 * 2 + 1 + 4) / 13) < 4 * result.cases_se
    )  # a leaf infects the hub; w to z infect nobody
