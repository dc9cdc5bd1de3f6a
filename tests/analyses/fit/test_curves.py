"""Where the data end, and how the outbreaks that matched them are carried on."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpcepi
from hpcepi.analyses.fit.results import scale_to_people_left

MODEL = {"vary": "r0=uniform:low=1,high=4", "infectious_period": 4, "latent_period": 1, "time_unit": "d"}
DAYS = pd.date_range("2026-11-02", periods=20).strftime("%Y-%m-%d")
LINE_LIST = {"id": range(20), "onset": DAYS}
WEEKS = {"date": DAYS[::7], "cases": [7, 7, 6]}


def data(observed, **options):
    options = MODEL | {"report_delay": 0} | options
    return hpcepi.fit_outbreak("karate", observed=observed, dry_run=True, quiet=True, **options).attrs["data"]


@pytest.mark.parametrize(
    ("observed", "options", "expected"),
    [
        (LINE_LIST, {"until": "2026-11-18"}, "17 cases from 2026-11-02 to 2026-11-18"),
        (LINE_LIST, {"until": "2026-11-16", "interval": "7d"}, "14 cases from 2026-11-02 to 2026-11-15"),
        (LINE_LIST, {"until": "2026-11-21", "interval": "7d"}, "14 cases from 2026-11-02 to 2026-11-15"),
        (LINE_LIST, {"until": "2026-11-22", "interval": "7d"}, "20 cases from 2026-11-02 to 2026-11-22"),
        (WEEKS, {"until": "2026-11-16"}, "14 cases from 2026-11-02 to 2026-11-15"),
        (WEEKS, {"until": "2026-11-18"}, "14 cases from 2026-11-02 to 2026-11-15"),
        (WEEKS, {"until": "2026-11-22"}, "20 cases from 2026-11-02 to 2026-11-22"),
    ],
)
def test_part_of_a_week_is_never_fitted_as_a_whole_one(observed, options, expected):
    assert data(observed, **options) == expected


def test_the_earlier_end_that_is_offered_keeps_its_whole_week():
    with pytest.raises(hpcepi.InputError, match="--until 2026-11-15 --report-delay 0"):
        data(LINE_LIST, until="2026-11-22", interval="7d", report_delay=None)


@pytest.mark.parametrize("mistyped", ["1948-02-08", "2025-11-05"])
def test_an_onset_long_before_the_rest_is_refused_by_its_line(mistyped):
    observed = LINE_LIST | {"onset": [*DAYS[:3], mistyped, *DAYS[4:]]}
    with pytest.raises(hpcepi.InputError, match="Line 4 has a time long before") as refusal:
        data(observed, until="2026-11-21", interval="7d")
    assert mistyped[:4] not in str(refusal.value)


def test_a_forecast_takes_the_same_share_of_those_who_are_really_left():
    curves = np.array([[10, 10, 20, 20], [40, 40, 5, 5], [30, 30, 40, 0]], np.int32)
    scale_to_people_left(curves, np.array([30.0, 30.0]), 100)
    assert curves[:, 2:].tolist() == [[10, 10], [10, 10], [40, 0]]


@given(st.lists(st.integers(0, 25), min_size=4, max_size=4), st.integers(0, 100), st.booleans())
def test_a_forecast_never_passes_the_people_who_are_left(curve, cases, is_counted):
    curves = np.array([curve], np.int32)
    scale_to_people_left(curves, np.array([cases, 0 if is_counted else np.nan]), 100)
    assert curves.min() >= 0 and curves[0, 2:].sum() <= 100 - cases
