"""Dates that pandas alone would read otherwise than a user means."""

import datetime

import pandas as pd
import pytest

import hpcepi
from hpcepi.network.readers.dates import read_dates


def seconds(*texts, form=None):
    return read_dates(pd.Series(texts, range(1, len(texts) + 1)), form).seconds.tolist()


def utc(*parts):
    return datetime.datetime(*parts, tzinfo=datetime.UTC).timestamp()


def test_a_date_by_its_iso_week():
    friday, next_year = (datetime.date.fromisocalendar(2026, *day).timetuple()[:3] for day in [(6, 5), (53, 7)])
    assert seconds("2026-W06-5", "2026-W53-7") == seconds("2026W065", "2026W537") == [utc(*friday), utc(*next_year)]
    assert seconds("2026-W06-5T10:30") == [utc(*friday, 10, 30)]
    assert seconds("2026 06 5", form="%G %V %u") == [utc(*friday)]
    for text in "2026-wk06-5", "2026 week 6 day 5", "2026-W06":
        with pytest.raises(hpcepi.InputError, match="no known form"):
            seconds(text)


@pytest.mark.parametrize("first", ["2026-02-01", "25/02/2026"])
@pytest.mark.parametrize("text", ["2026-03", "2026", "today", "now"])
def test_what_is_no_day_is_not_read_as_one(first, text):
    with pytest.raises(hpcepi.InputError, match=f"Line 2 has '{text}'"):
        seconds(first, text)


def test_the_present_is_no_limit_of_a_recording():
    records = pd.DataFrame({"from": ["a", "b"], "to": ["b", "c"], "time": ["2026-02-01", "2026-02-03"]})
    with pytest.raises(hpcepi.InputError, match="--end is 'today'"):
        hpcepi.as_network(records, end="today")


def test_times_in_named_zones_around_a_change_of_the_clocks():
    texts = "2026-10-25 01:30 Europe/Paris", "2026-10-25 03:30 Europe/Paris", "2026-10-25 03:30 America/New_York"
    assert seconds(*texts) == [utc(2026, 10, 24, 23, 30), utc(2026, 10, 25, 2, 30), utc(2026, 10, 25, 7, 30)]
    for text in "2026-10-25 02:30 Europe/Paris", "2026-03-29 02:30 Europe/Paris":
        with pytest.raises(hpcepi.InputError, match="came twice or never"):
            seconds(texts[0], text)
    with pytest.raises(hpcepi.InputError, match="Line 2"):
        seconds(texts[0], "2026-10-25 02:30 Europe/Nowhere")


@pytest.mark.parametrize(
    ("offset", "utc"), [("GMT+2", "12:00"), ("UTC-3:30", "17:30"), ("GMT+11", "03:00"), ("+02", "12:00")]
)
@pytest.mark.parametrize("day", ["2026-03-25", "25/03/2026", "Wed 25 Mar 2026"])
def test_an_offset_of_whole_hours(day, offset, utc):
    dates = read_dates(pd.Series([f"{day} 14:00 {offset}"]))
    assert dates.has_zone and dates.seconds[0] == pd.Timestamp(f"2026-03-25 {utc}").timestamp()
