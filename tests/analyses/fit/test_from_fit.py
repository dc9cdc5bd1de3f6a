"""`outbreak --from-fit` says which outbreak it is about, and knows its fit and its contacts by their contents."""

import gzip
import html
import re
import shlex
import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pasting import offered, refusal
from support import assert_same_bits, cli, outbreak, snapshot, warnings_of

import hpcepi

# A star whose contacts are at home or at work, and a far contact that the fit leaves out.
CONTACTS = pd.DataFrame({"from": 0, "to": range(1, 42), "layer": ["home", "work"] * 20 + ["work"]})
CONTACTS["metres"] = [1] * 40 + [9]
ROSTER = pd.DataFrame({"id": [*range(41), 99], "role": ["nurse", "patient"] * 21})
OUTCOMES = {"id": range(41), "infected": [1] * 21 + [0] * 20}
READING = {"layer_weight": "home=3", "where": "metres < 4", "people": "roster.csv"}
PRIOR = {"beta": "uniform:low=0,high=1"}


def fit(network="contacts.csv", **options):
    usual = {"observed": OUTCOMES, "vary": PRIOR, "infected": 0, "infectious_period": 1, "draws": 50, "samples": 3200}
    usual["accept_poor_fit"] = True
    with warnings_of():  # of too few draws
        return hpcepi.fit_outbreak(network, quiet=True, **usual | options)


def later(network="contacts.csv", **options):
    with warnings_of():
        return outbreak(network, **{"from_fit": "fit.zarr", "new_outbreak": True, "samples": 64} | options)


@pytest.fixture(scope="module")
def study_folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("study"))
        CONTACTS.to_csv("contacts.csv", index=False)
        ROSTER.to_csv("roster.csv", index=False)
        fit(**READING, out="fit.zarr")
    return folder


@pytest.fixture(autouse=True)
def _in_the_study(study_folder, _work_in_a_scratch_folder):
    shutil.copytree(study_folder, ".", dirs_exist_ok=True)


def test_it_asks_for_a_new_outbreak_and_says_so_first():
    line = "outbreak contacts.csv --from-fit fit.zarr --samples 64 -o run.zarr"
    assert offered(refusal(line)) == ["--new-outbreak"] and not Path("run.zarr").exists()
    assert cli(*line.split(), "--new-outbreak").stdout.startswith("This is for a new outbreak of the fitted disease")
    hpcepi.write_report("run.zarr", out="memo.html")
    page = Path("memo.html").read_text()
    assert page.index("This is for a new outbreak") < page.index("<img") and "That fit was poor" not in page
    assert "It was fitted to 21 cases among 41 people" in page and "Exposure is multiplied by 3 in home." in page
    assert "without --from-fit" in refusal("outbreak karate --r0 2 --infectious-period 3 --new-outbreak")


def test_that_is_asked_together_with_the_other_choices():
    CONTACTS.assign(weight=np.arange(41) + 1).head(30).to_csv("other.csv", index=False)
    assert {"--new-outbreak", "--unweighted"} <= set(offered(refusal("outbreak other.csv --from-fit fit.zarr")))


def test_the_layers_keep_their_weights():
    """Each contact at home is three exposures, so the mean outbreak follows from the draws."""
    escape = 1 - hpcepi.open_run("fit.zarr").beta.values
    expected = (1 + 20 * (1 - escape**3) + 20 * (1 - escape)).mean()
    shutil.copy("contacts.csv", "renamed.csv")
    found = later("renamed.csv", samples=2000)
    assert abs(found.cases.item() - expected) < 4 * found.cases_se.item() < 1


@pytest.mark.parametrize("saved_as", ["copy.txt", "sorted.csv.gz", "a table", "without its roster", "another roster"])
def test_the_same_contacts_are_read_in_the_same_way(saved_as):
    expected, network = later(), "contacts.csv"
    if saved_as == "copy.txt":
        network = shutil.copy(network, saved_as)
    elif saved_as == "sorted.csv.gz":
        Path(network := saved_as).write_bytes(gzip.compress(CONTACTS[::-1].to_csv(index=False).encode()))
    elif saved_as == "a table":
        network = CONTACTS
    elif saved_as == "without its roster":
        Path("roster.csv").unlink()
    else:
        ROSTER.assign(id=ROSTER.id + 20).to_csv("roster.csv", index=False)
    found = later(network)
    assert found.attrs["input"]["nodes"] == 43
    assert_same_bits(found, expected)


def test_other_contacts_under_the_same_name_take_only_what_applies():
    CONTACTS.assign(to=CONTACTS.to + 100, **{"from": 7}).to_csv("contacts.csv", index=False)
    found = later()
    assert found.attrs["input"]["reading"] == {"layer_weight": ["home=3.0"], "where": "metres < 4"}
    assert found.attrs["input"]["nodes"] == 42 and found.parameters["infected"] is None


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"layer_weight": "work=2"}, ["home=3.0", "work=2.0"]),
        ({"layer_weight": "home=2"}, ["home=2.0"]),
        ({"vary": {"layer_weight.home": "uniform:low=1,high=2"}, "layer_weight": "work=2"}, ["work=2.0"]),
    ],
)
def test_the_callers_weights_come_first(options, expected):
    assert later(**options).attrs["input"]["reading"]["layer_weight"] == expected


def test_a_replay_refuses_another_fit_at_the_same_path():
    first = later(out="run.zarr")
    hpcepi.write_report("run.zarr", out="memo.html")
    replay = shlex.split(re.search("<pre>hpcepi (.*)", html.unescape(Path("memo.html").read_text()))[1])
    cli(*replay)
    assert_same_bits("replay.zarr", first)
    shutil.copytree("fit.zarr", "moved.zarr")
    assert_same_bits(later(from_fit="moved.zarr", out="run.zarr"), first)
    fit(**READING, seed=1, out="fit.zarr", force=True)
    assert "now holds another fit" in cli(*replay, "--force", status=2).stderr
    with pytest.raises(hpcepi.InputError, match=r"holds a different run: .*from_fit is"):
        later(out="run.zarr")


@pytest.mark.parametrize("named", ["fit.zarr", "./link", "opened"])
def test_force_never_replaces_the_fit(named):
    Path("link").symlink_to("fit.zarr")
    before = snapshot(Path("fit.zarr"))
    with pytest.raises(hpcepi.InputError, match="holds the fit that --from-fit names"):
        later(from_fit=hpcepi.open_run("fit.zarr") if named == "opened" else named, out="fit.zarr", force=True)
    assert snapshot(Path("fit.zarr")) == before


def test_a_refused_fit_hands_on_no_posterior_and_an_accepted_one_is_marked():
    piled = {"vary": {"beta": "uniform:low=0.01,high=0.3"}, "layer": "none", "where": "metres < 4", "out": "poor.zarr"}
    with pytest.raises(hpcepi.InputError, match="piled against the upper end"):
        fit(**piled, accept_poor_fit=False)
    with pytest.raises(hpcepi.InputError, match=r"(?s)was refused.*--accept-poor-fit"):
        later(from_fit="poor.zarr")
    with pytest.raises(hpcepi.InputError, match="no posterior to export"):
        hpcepi.export("poor.zarr", out="draws.csv")
    fit(**piled)
    hpcepi.export("poor.zarr", out="draws.csv")
    assert pd.read_csv("draws.csv").poor_fit.all()
    hpcepi.write_report(later(from_fit="poor.zarr"), out="memo.html")
    page = Path("memo.html").read_text()
    assert page.index("That fit was poor") < page.index("<img") and "In the fit: The posterior of beta is piled" in page


STAR = nx.star_graph(40)
nx.set_edge_attributes(STAR, 1, "weight")
RECORDS = pd.DataFrame({"from": 0, "to": range(1, 41), "time": np.arange(40) % 4})
ONSETS = {
    "observed": {"day": range(12), "cases": [1, 20] + [0] * 10},
    "latent_period": 0,
    "report_delay": 0,
    "incubation_period": 1,
}


@pytest.mark.long(but_the_first=3)
@pytest.mark.parametrize(
    ("network", "fitted", "other", "asked", "expected"),
    [
        (STAR, ONSETS | {"asymptomatic": 0.1}, None, {}, {"incubation_period": 1, "asymptomatic": 0.1}),
        (STAR, {"infected": None, "sources": [0]}, None, {"infected": 3}, {"infected": ["3"], "sources": None}),
        (
            RECORDS,
            {"same_time_chains": True, "repeat_every": 4, "infectious_period": 4},
            None,
            {"latent_period": 1},
            {},
        ),
        (
            STAR,
            {"vary": {"infectious_period": "uniform:low=1,high=2"}, "infectious_period": None}
            | {"delay": "exponential:mean=2"},
            None,
            {"beta": 0.2},
            {"delay": "geometric"},
        ),
        (
            STAR,
            {"vary": PRIOR | {"baseline.scale": "uniform:low=0.5,high=1"}, "scenarios": {"baseline": {"scale": 1}}},
            None,
            {"scenarios": {"baseline": {"isolate_after": 1}}},
            {"vary": {"beta": "the fit's posterior"}},
        ),
        (
            RECORDS,
            {"vary": {"r0": "uniform:low=0.05,high=0.2"}, "infectious_period": 4}
            | {"repeat_every": 4, "same_time_chains": False},
            "karate",
            {},
            {"temporal": False},
        ),
    ],
)
def test_what_is_inherited_is_never_refused(network, fitted, other, asked, expected):
    found = later(network if other is None else other, from_fit=fit(network, **fitted), **asked)
    assert found.attrs["complete"] and (expected | asked).keys() <= found.parameters.keys()
    assert {name: found.parameters[name] for name in expected} == expected
