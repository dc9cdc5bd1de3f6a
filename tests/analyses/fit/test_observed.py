"""Observations as people save them give the same plan as clean ones, or a message that names the cause."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpcepi
from hpcepi.analyses.fit.job import FitJob
from hpcepi.analyses.fit.observations.onsets import spans_of
from hpcepi.analyses.fit.options import FitOptions
from hpcepi.network.contacts import Contacts
from hpcepi.network.options import Reading

COUNTS = "date,cases / 2026-03-11,1 / 2026-03-12,0 / 2026-03-13,2 / 2026-03-14,3"
ONSETS = "id,onset / 1,2026-03-11 / 2,2026-03-13 / 3,2026-03-13"
OUTCOMES = "id,infected / 1,1 / 2,1 / 3,0 / 4,0"


def plan(observed, reading=None, **options):
    source = observed
    if isinstance(observed, str):
        Path("seen.csv").write_text(observed.replace(" / ", "\r\n"), "utf-8-sig")
        observed = "seen.csv"
    given = {"observed": observed, "vary": {"beta": "uniform:low=0,high=1"}, "infectious_period": 2}
    is_over_time = "infected" not in str(source).lower() or "onset" in str(source)
    given |= ({"latent_period": 0, "report_delay": 0} if is_over_time else {}) | options
    return FitJob.request(Contacts("path:9", reading or Reading(time_unit="d")), FitOptions.checked(given))


def table(text, **options):
    return pd.read_csv(io.StringIO(text.replace(" / ", "\n")), **options)


@pytest.mark.parametrize(
    ("clean", "saved"),
    [
        (
            COUNTS,
            "Onset date;New cases;Cumulative cases / 14/03/2026;3;6 / 11/03/2026;1;1 / 13/03/2026;2;3 / 12/03/2026;0;1",
        ),
        (COUNTS, "Date,New cases / 11 Mar 2026,1 / 12 Mar 2026,0 / 13 Mar 2026,2 / 14 Mar 2026,3"),
        (COUNTS, COUNTS + " / Total,6 / , / "),
        (COUNTS, '"","date","n" / "1",2026-03-11,1 / "2",2026-03-12,0 / "3",2026-03-13,2 / "4",2026-03-14,3'),
        (COUNTS, table(COUNTS, parse_dates=["date"]).set_index("date").cases),
        (ONSETS, "Case ID,Age,Date of onset / 3,2,13 March 2026 / 1,3,11 March 2026 / 2,1,13 March 2026"),
        (ONSETS, "id,onset / 1,2026-03-11 09:30 / 2,2026-03-13 00:00 / 3,2026-03-13 23:59 / 4,2026-03-20 08:00"),
        (ONSETS, ONSETS + "".join(f" / {person}," for person in range(4, 10))),
        (ONSETS, ONSETS + "".join(f" / {person},NA" for person in range(4, 10))),
        (ONSETS, "id,infected,onset / 1,1,2026-03-11 / 2,1,2026-03-13 / 3,1,2026-03-13 / 4,0,NA"),
        (ONSETS, table(ONSETS).iloc[[2, 0, 1]]),
        (OUTCOMES, "participant,Infected / 1,TRUE / 2,Yes / 3,FALSE / 4,no / 5,NA"),
        (OUTCOMES, {"id": [1, 2, 3, 4], "infected": [True, True, False, False]}),
    ],
)
def test_as_people_save_them(clean, saved):
    options = {"until": "2026-03-15"} if clean == ONSETS else {}
    expected, found = (plan(own, **options).tables for own in (clean, saved))
    assert found.keys() == expected.keys()
    for name in expected:
        np.testing.assert_array_equal(found[name], expected[name], name)


def test_summaries_by_hand():
    found = plan(ONSETS, until="2026-03-15")
    by_name = dict(zip(found.findings["summaries"], found.tables["fit.summaries"], strict=True))
    assert found.tables["fit.cases"].tolist() == [1, 0, 2, 0, 0] and by_name["cases"] == 3
    assert list(by_name.values())[-3:] == [1, 2, 1]  # 3 meets 4; 1 meets 2, but two days apart; and 2 meets 3


def test_until_cuts_counts_or_says_how_far_to_forecast():
    assert plan(COUNTS, until="2026-03-13").tables["fit.cases"].tolist() == [1, 0, 2]
    for options in {"until": "2026-03-20"}, {"forecast": "6d"}:
        assert plan(COUNTS, **options).tables["fit.times"].tolist() == list(range(10))


@pytest.mark.parametrize(
    ("observed", "options", "message"),
    [
        ("id,how many / 1,2", {}, "must name these columns"),
        ("day,cases", {}, "no rows"),
        ("day,cases / 0,1 / 1,2 / 3,1", {}, "no row for 2"),
        ("day,cases / 0,1 / 0,2 / 1,1", {}, "Lines 2 and 3 are for the same time"),
        ("day,cases / 0,1 / 1,2.5", {}, "Line 3 has '2.5', but must have a whole number"),
        ("day,cases / 0,900 / 1,1.000", {}, "Line 3 has '1.000', whose point could mark"),
        ("date,cases / 1 März,1 / 2 März,2", {}, "no known form. Give its form with --table-time-format"),
        ("day,cases / 0,0 / 1,0", {}, "no outbreak to fit"),
        ("day,cases / 0,1 / 0.5,1", {}, "a step cannot be cut"),
        ("day,total cases / 0,1 / 1,2", {}, "running total"),
        ("date,cases / 01/03/2026,1 / 02/03/2026,2", {}, "--table-time-format %d/%m/%Y"),
        (COUNTS, {"reading": Reading()}, "--time-unit d"),
        (COUNTS, {"interval": 2}, "--interval would be ignored"),
        (ONSETS, {}, "--until 2026-03-13"),
        (ONSETS, {"until": "9999-01-01"}, "at most 10,000"),
        (ONSETS + " / 77,2026-03-13", {}, "Line 5, in the column 'id', must have one of the network's people"),
        (ONSETS + " / 1,2026-03-13", {}, "Line 5, in the column 'id', has the person of an earlier line"),
        (ONSETS + " / 4,", {}, "Line 5, in the column 'onset', has no onset"),
        (OUTCOMES + " / 5,maybe", {}, "Line 6, in the column 'infected', must have 0 or 1"),
        (OUTCOMES, {"report_delay": 2}, "--report-delay would be ignored"),
        (COUNTS, {"latent_period": 1e9}, "--latent-period is 1e.09 intervals"),
        (COUNTS, {"incubation_period": 1e9}, "--incubation-period is 1e.09 intervals"),
        ("id,infected / 1,1 / 2,1", {}, "only people who were infected"),
        (OUTCOMES, {"forecast": 3}, "--forecast would be ignored"),
        (OUTCOMES, {"importation": 0.1}, "Say when to stop counting"),
        (OUTCOMES, {"scenarios": {"masks": {"scale": 0.5}}}, "takes only a .baseline."),
    ],
)
def test_refusals(observed, options, message):
    with pytest.raises(hpcepi.InputError, match=message):
        plan(observed, **options)


def everyone(*others):
    """A line list with a row for each of the six who have no onset."""
    return ONSETS + "".join(f" / {person},{mark}" for person, mark in enumerate(others, 4))


@pytest.mark.parametrize("mark", ["unknown", "Unknown", "?", "not known", "missing", "unk", "tbc", "NA", "-"])
def test_a_case_whose_onset_is_not_known_is_not_taken_for_healthy(mark):
    for observed in everyone(mark, "", "", "", "", ""), everyone(mark):
        with pytest.raises(
            hpcepi.InputError, match=r"(?s)Line 5, in the column 'onset', has no onset.* --reporting 0\.75"
        ):
            plan(observed, until="2026-03-15")


@pytest.mark.parametrize(
    "observed",
    [
        everyone(*["unknown"] * 6),
        everyone("", *["2026-03-14"] * 5),
        "id,onset,infected / 1,2026-03-11,1 / 2,2026-03-12,1 / 3,,0 / 4,,1",
        "id,onset,infected / 1,2026-03-11,1 / 2,2026-03-12,1 / 3,,0 / 4,,",
        "id,onset,ill / 1,2026-03-11,yes / 2,,no / 3,,no / 4,,yes" + "".join(f" / {n},,no" for n in range(5, 10)),
    ],
)
def test_a_missing_onset_is_refused_wherever_it_may_be_a_case(observed):
    with pytest.raises(hpcepi.InputError, match="Line 5, in the column 'onset', has no onset"):
        plan(observed, until="2026-03-15")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,Ann Secret,2026-03-11 / 2,Bo Secret,2026-03-12", "first row must name these columns"),
        ("id,name,onset / 1,Ann,2026-03-11 / Secret,Bo,2026-03-12", "Line 3, in the column 'id'"),
        ("id,name,onset / 1,Ann,2026-03-11 / 2,Bo,Secret Street 12", "Line 3, in the column 'onset'"),
        ("id,name,onset / 1,Ann,12 Secret Street / 2,Bo,2026-03-12", "Line 2, in the column 'onset'"),
        ("id,name,onset / 1,Ann,3 / 2,Bo,Secret 4", "Line 3, in the column 'onset'"),
        ("id,name,onset / 1,Ann,2026-03-11 / 2,Bo,Secret", "Line 3, in the column 'onset'"),
        ("id,name,onset / 1,Ann,01/03/2026 / 2,Bo,02/03/2026", "column 'onset' can be read in more than one way"),
        ("id,infected / 1,1 / 2,Secret", "Line 3, in the column 'infected'"),
    ],
)
def test_an_error_quotes_nothing_from_a_table_of_people(rows, message):
    with pytest.raises(hpcepi.InputError, match=message) as refusal:
        plan(rows, until="2026-04-01" if "onset" in rows else None)
    assert not re.search("Secret|Ann|Bo|03-1|/03/", str(refusal.value))


def test_a_very_long_infectious_period_needs_no_more_memory():
    assert plan(COUNTS, infectious_period=1e9).parameters["until"] < 10**6


@given(st.lists(st.sampled_from([0, 0, 1, 7, 300, np.nan]), max_size=60))
def test_spans_cover_the_counted_intervals_in_order(later):
    cases = np.array([1, *later], float)
    spans = spans_of(cases)
    assert ((spans < 0) == np.isnan(cases)).all() and spans.max() < 10 and (spans == 0).sum() == 1
    assert set(np.diff(spans[spans >= 0])) <= {0, 1}
