"""A report on `arrival` is about places, and gives their times."""

import re

import pandas as pd
from stored_runs import PEOPLE, unpack

import hpcepi


def test_an_arrival_report_has_the_times_and_no_people(text_of):
    flights = pd.DataFrame({"from": ["GRU", "LIS"], "to": ["LIS", "LHR"], "passengers": [900, 2000]})
    result = hpcepi.arrival_times(flights, sources=["GRU"], simulate=True, quiet=True)
    text, london = text_of(result), result.sel(source="GRU", target="LHR")
    assert text.count("When does an outbreak in GRU reach each other place?") == 2
    assert (
        f"LHR {london.arrival:.1f} {london.arrival_forecast:.1f}" in text and "3 places and 2 undirected routes" in text
    )
    assert not re.search("people|person|contact", re.sub("(share|%) of people", "", text))


def test_places_are_shown_by_name_and_not_by_coordinates(text_of):
    flights = pd.DataFrame({"from": ["GRU"], "to": ["LIS"], "passengers": [900]})
    places = pd.DataFrame(
        {"id": ["GRU", "LIS"], "Latitude": [-23.4356, 38.7813], "lon": [-46.4731, -9.1359], "city": ["Sampa", "Lisbon"]}
    )
    text = text_of(hpcepi.arrival_times(flights, people=places, sources=["GRU"], show="city", quiet=True))
    assert "LIS Lisbon" in text and not re.search(r"38\.7813|9\.1359", text)


def test_a_stored_run_draws_places_at_their_longitude_and_latitude():
    dots = hpcepi.figures(unpack("arrival", 3))["network"].axes[0].collections[1]
    assert sorted(dots.get_offsets().tolist()) == sorted(PEOPLE[["longitude", "latitude"]].values.tolist())
