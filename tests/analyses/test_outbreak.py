"""`outbreak` as its users meet it: scenario files, stored runs, error bars and the words of its answer."""

import io
import shlex
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import assert_same_bits, cli, cli_json, outbreak

import hpcepi
from hpcepi.report.common.replay import replay_text
from hpcepi.runtime import rounds

POLICIES = """\
# Options for the board
[masks]
scale = 0.5

[["école fermée"]]
without = "club=Officer"

[["école fermée"]]
isolate_after = 2
"""
AS_A_DICT = {"masks": {"scale": 0.5}, "école fermée": [{"without": "club=Officer"}, {"isolate_after": 2}]}
STUDY = {"r0": [1.5, 3], "infectious_period": "geometric:mean=4", "groups": "club"}


@pytest.mark.parametrize(
    ("encoding", "ending"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("cp1252", "\r\n"), ("utf-16", "\r\n")]
)
def test_a_file_is_the_same_as_a_dict(encoding, ending):
    Path("policies.toml").write_text(POLICIES, encoding, newline=ending)
    result = outbreak("karate", scenarios="policies.toml", samples=20, **STUDY)
    assert_same_bits(result, outbreak("karate", scenarios=AS_A_DICT, samples=20, **STUDY))
    assert result.scenario.values.tolist() == ["baseline", "masks", "école fermée"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[masks]\nscael = 0.5", "'masks' has the unknown key 'scael'. The keys are without, scale, between"),
        ("[a]\nscale = 0.5\nbetween = 'class'", "'a', between is 'class', but must be one of .*: club"),
        ("[a]\nwithout = 'class=A'", "'a', without names class=A.*attributes are 'club'"),
        ("[a]\nvaccinate = 'club=Hi'", "'a', vaccinate names club=Hi, which matches nobody.*'Mr. Hi', 'Officer'"),
        ("[a]\nwithout = [1, 34]", "'a', without names '34', who is not in the network"),
        ("[a]\nvaccinate = []", "'a', vaccinate names nobody"),
        ("[a]\nscale = 0.5\namong = []", "'a', among names nobody"),
        ("[a]\nscale = 0.5\namong = [0, 33]", "'a', scale matches no contact"),
        ("[a]\nscale = '50%'", "'a', scale is '50%', but must be a number of 0 or more"),
        ("[a]\nscale = nan", "scale is nan"),
        ("[a]\nvaccinate = 1\nefficacy = 70", "efficacy is 70, but must be a number from 0 to 1"),
        ("[a]\nwithout = 1\nefficacy = 0.7", "efficacy would be ignored without vaccinate"),
        ("[a]\nbetween = 'club'", "between would be ignored without scale"),
        ("[a]\nisolate_after = '2d'", "'a', isolate_after has a unit, which needs time stamps"),
        ("[a]\nisolate_after = -1", "isolate_after is -1, but must be a number above 0"),
        ("scale = 0.5", "'scale' is not a scenario"),
        ("[baseline]\nscal = 2", "'baseline' has the unknown key 'scal'"),
        ("[a]\nwithout = club=Officer", "not TOML: .*line 2"),
        ("[a]\nscale = 1\n[a]\nscale = 2", r"not TOML: .*twice.*\[\[name\]\]"),
        ("# nothing yet", "holds no scenario"),
    ],
)
def test_a_mistake_in_a_file_is_refused_by_name(text, message):
    Path("policies.toml").write_text(text)
    with pytest.raises(hpcepi.InputError, match=message):
        outbreak("karate", beta=0.1, infectious_period=2, scenarios="policies.toml", out="run.zarr")
    assert not Path("run.zarr").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenarios": "absent.toml"}, "absent.toml: It cannot be read"),
        ({"scenarios": ["masks"]}, "must be a TOML file, or a dict"),
        ({"beta": 0.1, "r0": 2, "infectious_period": 2}, "--beta and --r0"),
        ({"r0": 2}, "Add --infectious-period"),
        ({"beta": 0.1, "delay": "fixed:2"}, "--beta would be ignored"),
        ({"repeat_every": 5, "until": 9}, "--repeat-every needs time stamps"),
        ({"major": 35}, "only 34 people"),
        ({"major": 2.5}, "whole number of cases"),
        ({"groups": "class"}, "attributes: club"),
        ({"interval": "1d"}, "--interval has a unit"),
        ({"sources": [1], "infected": [2]}, "--sources and --infected"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(hpcepi.InputError, match=message):
        outbreak("karate", **({} if "r0" in options else {"beta": 0.1, "infectious_period": 2}) | options)


def test_workers_and_extension_change_no_bit():
    options = STUDY | {"scenarios": AS_A_DICT}
    expected = outbreak("karate", samples=700, workers=1, **options)
    outbreak("karate", samples=90, workers=3, out="run.zarr", **options)
    assert_same_bits(outbreak("karate", samples=700, workers=2, out="run.zarr", **options), expected)
    with pytest.raises(hpcepi.InputError, match="scenarios is"):
        outbreak("karate", samples=700, out="run.zarr", **STUDY)
    alone = outbreak("karate", samples=700, **STUDY)
    assert (alone.cases == expected.cases.sel(scenario="baseline")).all()


def test_a_target_error_stops_it(said):
    options = STUDY | {"scenarios": {"empty": {"without": range(34)}}, "target_error": 0.008}
    short = outbreak("karate", samples=300, out="run.zarr", **options)
    assert not short.target_met and "largest relative error of cases" in short.attrs["warnings"][0]
    result = outbreak("karate", samples=10**6, out="run.zarr", **options)
    done = result.samples_done.values[0]
    assert result.target_met and 300 < done < 10**4 and 0.006 < (result.cases_se / result.cases).max() <= 0.008
    assert_same_bits(result, outbreak("karate", samples=done, **options | {"target_error": None}))


def test_curves_follow_the_unit_of_time(said):
    records = pd.DataFrame([(1_700_000_000 + 3600 * t, t % 7, 7 + t % 5) for t in range(100)], columns=list("tij"))
    options = {"beta": 1, "until": "4.2d", "repeat_every": "never", "same_time_chains": False, "samples": 2}
    options |= {"two_mode": False}
    assert outbreak(records, **options).interval == 3600
    assert outbreak(records, **options | {"beta": 0.2}).time.values.tolist() == [86_400 * day for day in range(5)]
    hourly = outbreak(records, interval="6h", infected=[0], **options).squeeze()
    assert hourly.interval == 6 * 3600 and hourly.incidence.sel(quantile=0.5).sum() == 12
    assert outbreak("path:9", beta=0.002, until=10**6).interval == 10
    assert outbreak("paw", delay="exponential:mean=0.01", until=10).interval == 0.01
    assert not said


@pytest.mark.slow
def test_a_replay_keeps_the_interval_that_a_unit_gave():
    records = pd.DataFrame([(3600 * t, t % 7, 7 + t % 5) for t in range(100)], columns=list("tij"))
    records.to_csv("log.csv", index=False)
    result = outbreak(
        "log.csv", two_mode=False, time_unit="s", repeat_every="never", beta=0.5, infectious_period="1d", samples=20
    )
    cli(*shlex.split(replay_text(result.attrs))[1:])
    assert_same_bits("replay.zarr", result)


def coverage(network, samples, seeds, **options):
    """Return, for each variable, the share of its uncertain entries whose 95% interval holds the truth."""
    truth = outbreak(network, samples=200_000, seed=seeds, **options)
    runs = [outbreak(network, samples=samples, seed=seed, workers=1, **options) for seed in range(seeds)]
    runs = xr.concat([run.drop_dims("time") for run in runs], "seed", combine_attrs="drop")
    names = [name for name in truth if f"{name}_se" in truth]
    claims = {name: (runs[f"{name}_se"] >= 0) & (truth[f"{name}_se"] > 0) for name in names}
    hits = {name: abs(runs[name] - truth[name]) <= 1.96 * runs[f"{name}_se"] for name in names}
    return {
        name: float((hits[name] & claimed).sum() / claimed.sum()) for name, claimed in claims.items() if claimed.any()
    }


@pytest.mark.slow
def test_intervals_cover_rare_events(monkeypatch):
    monkeypatch.setattr(rounds, "FIRST_ROUND", 2**20)
    graph = nx.complete_graph(8)
    nx.set_edge_attributes(graph, 1, "weight")
    graph.add_edge(0, 8, weight=0.01)
    nx.set_node_attributes(graph, {person: "ab"[person % 2] for person in graph}, "ward")
    options = {"weight": "weight", "beta": 0.3, "infectious_period": 2, "sources": [8], "groups": "ward", "major": 4}
    result = coverage(graph, 600, 150, scenarios={"masks": {"scale": 0.8}}, **options)
    assert min(result.values()) >= 0.9, result


@pytest.mark.slow
def test_from_a_file_to_a_memo():
    Path("policies.toml").write_text(POLICIES, "utf-8")
    flags = (
        "--r0",
        "1.5,3",
        "--infectious-period",
        "geometric:mean=4",
        "--groups",
        "club",
        "--scenarios",
        "policies.toml",
    )
    printed = cli("outbreak", "karate", *flags, "--cluster", "local", "--workers", 2, "-o", "run.zarr").stdout
    assert printed.startswith('At R0 = 3, the policy "école fermée" does best')
    expected = outbreak("karate", scenarios=AS_A_DICT, **STUDY)
    assert_same_bits("run.zarr", expected)
    assert cli_json("resume", "run.zarr")["levels"][1]["scenarios"][1]["cases"] == expected.cases[1, 1]
    assert "error of cases" in cli("status", "run.zarr").stdout
    table = pd.read_csv(io.StringIO(cli("export", "run.zarr").stdout))
    np.testing.assert_allclose(table.p_major, expected.p_major.values.ravel())
    table = pd.read_csv(io.StringIO(cli("export", "run.zarr", "--table", "nodes").stdout))
    np.testing.assert_allclose(table["risk[masks, 3]"], expected.risk.sel(scenario="masks", level=3))
    assert list(hpcepi.figures("run.zarr")) == ["policies", "changes", "sizes", "curves", "levels", "groups", "network"]
    hpcepi.write_report("run.zarr", out="memo.html")
    page = Path("memo.html").read_text("utf-8")
    assert "multiply exposure by 0.5" in page and "--scenarios policies.toml" in page and "every level" in page


def test_mit_prints_r0_when_there_is_recovery():
    assert "R0 is 1.5." in cli("mit", "petersen", "--beta", 0.5, "--infectious-period", 2).stdout
    assert "r0" not in hpcepi.infection_times("petersen", quiet=True).attrs
