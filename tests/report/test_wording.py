"""A report says what was asked, and its sentences and figures hold the right numbers."""

import html
import re
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from stored_runs import IN_TIME, RECORDS, compute
from support import assert_same_bits, outbreak, sample

import hpcepi
from hpcepi.report.mit import removal
from hpcepi.report.summary import summarise, wording_of

ROLES = pd.DataFrame({"id": range(1, 8), "role": ["nurse", "doctor", *["patient"] * 5]})


def text_of(result):
    hpcepi.write_report(result, out="page.html", force=True)
    page = re.sub(r"<(style|script).*?</\1>", "", Path("page.html").read_text("utf-8"), flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


@pytest.mark.parametrize(
    ("options", "question"),
    [
        ({}, "Who spreads an infection fastest?"),
        ({"infectious_period": 3}, "Who starts the largest outbreaks?"),
        ({"sources": [1, 2]}, "Which of people 1 and 2 spreads an infection fastest?"),
        ({"sources": [1], "infectious_period": 3}, "How large does an outbreak that starts with person 1 get?"),
        (
            {"infected": [1, 2], "targets": [7]},
            "How soon does an outbreak that starts with people 1 and 2 reach person 7?",
        ),
        ({"fractions": [0.5]}, "How soon does an outbreak reach 50% of people?"),
        ({"without": "role=doctor"}, "What does removing the 1 person with role=doctor change for an outbreak?"),
    ],
)
def test_the_question_is_the_one_that_was_asked(options, question):
    assert wording_of("mit").question(sample("path:7", people=ROLES, samples=2, **options).attrs) == question


def test_a_removal_in_words_and_figures():
    """On a ring of 7 everyone is within 3 steps. Without one, the path's six have eccentricities 5, 4, 3, 3, 4, 5."""
    result = sample(nx.cycle_graph(range(1, 8)), people=ROLES, beta=1, without=[2], targets=[1], show="role")
    text = text_of(result)
    assert "Without person 2, an outbreak reaches 6 people instead of 7" in text
    assert "infects the last of them after 4 steps instead of 3" in text
    assert "reaches person 1 in 1 to 5 steps" in text and "1 5 patient 3 6" in text
    assert "Crosses are the people who were removed" in text and "Grey" not in text and "cuts" not in text
    figures = hpcepi.figures(result)
    assert figures["removal"].axes[0].collections[1].get_offsets()[:, 0].tolist() == [3] * 6
    assert figures["removal"].axes[0].lines[0].get_xdata().tolist() == [3, 3, 4, 4, 5, 5]
    assert figures["network"].axes[0].texts and "5 (patient)" in [
        own.get_text() for own in figures["network"].axes[0].texts
    ]
    assert "cuts 1 of those off" in wording_of("mit").answer(summarise(sample("path:7", without=[2])))


@pytest.mark.parametrize(
    ("network", "options", "person"),
    [("karate", {}, "0"), ("karate", {"infectious_period": 3}, "0"), (RECORDS, IN_TIME, "c")],
)
def test_the_values_before_a_removal_are_those_of_a_run_without_it(network, options, person):
    result = sample(network, without=[person], **options)
    expected = sample(network, **options).drop_sel(source=person)
    for name in removal.COMPARED:
        np.testing.assert_allclose(removal.before(result, name), expected[name], atol=1e-9)


def test_a_change_within_noise_is_said_to_be_so():
    means = {"before": 10.0, "after": 10.04, "change": 0.04, "largest_error": 0.03}
    assert removal._comparison(means, 1, "steps") == "10.04 steps instead of 10.00 (which could be sampling noise)"
    assert "noise" not in removal._comparison(means | {"largest_error": 0.01}, 1, "steps")


def test_removing_nobody_is_the_baseline():
    for nobody in [], (), iter([]), np.array([]):
        assert_same_bits(sample("paw", without=nobody), sample("paw"))
    found = outbreak("paw", beta=0.1, infectious_period=3, scenarios={"none": {"without": []}})
    assert not found.cases_change.any()


def test_seconds_are_shown_as_days():
    log = pd.DataFrame({"time": pd.to_datetime(["2026-01-01", "2026-01-05"]), "i": list("ab"), "j": list("bc")})
    text = text_of(sample(log, temporal=True, beta=1, sources=["a"], targets=["c"]))
    assert "reaches c in 4 days" in text and "Outbreak duration within the recording (days)" in text


def test_an_arrival_report_has_the_times_and_no_people():
    flights = pd.DataFrame({"from": ["GRU", "LIS"], "to": ["LIS", "LHR"], "passengers": [900, 2000]})
    result = hpcepi.arrival_times(flights, sources=["GRU"], simulate=True, quiet=True)
    text, london = text_of(result), result.sel(source="GRU", target="LHR")
    assert text.count("When does an outbreak in GRU reach each other place?") == 2
    assert (
        f"LHR {london.arrival:.1f} {london.arrival_forecast:.1f}" in text and "3 places and 2 undirected routes" in text
    )
    assert not re.search("people|person|contact", re.sub("(share|%) of people", "", text))


def test_places_are_shown_by_name_and_not_by_coordinates():
    flights = pd.DataFrame({"from": ["GRU"], "to": ["LIS"], "passengers": [900]})
    places = pd.DataFrame(
        {"id": ["GRU", "LIS"], "Latitude": [-23.4356, 38.7813], "lon": [-46.4731, -9.1359], "city": ["Sampa", "Lisbon"]}
    )
    text = text_of(hpcepi.arrival_times(flights, people=places, sources=["GRU"], show="city", quiet=True))
    assert "LIS Lisbon" in text and not re.search(r"38\.7813|9\.1359", text)


@pytest.mark.parametrize("function", [hpcepi.figures, lambda run: hpcepi.write_report(run, out="page.html")])
def test_what_is_not_a_whole_result_is_refused(function):
    result = compute("mit")
    cases = {
        "selection": [result.isel(source=[0, 1]), result.isel(source=0), result[["mict"]], result.sortby("mict")],
        "is a DataArray": [result.mict],
        "lacks the attributes": [xr.Dataset()],
        "dry run": [sample("paw", dry_run=True)],
    }
    for message, runs in cases.items():
        for run in runs:
            with pytest.raises(hpcepi.InputError, match=message):
                function(run)


def test_a_result_keeps_its_network_and_can_still_be_saved():
    result = sample("paw", out="run.zarr").load()
    sample("karate", out="run.zarr", force=True)
    assert len(hpcepi.figures(result.assign(more=result.mict * 2))["ranking"].axes[0].get_yticks()) == 4
    result.to_zarr("copy.zarr", consolidated=False)
    with pytest.raises(hpcepi.InputError, match="need the network"):
        hpcepi.figures(xr.open_zarr("copy.zarr", consolidated=False))
