"""A report on `mit` says what was asked, and its sentences and figures hold the right numbers."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from stored_runs import IN_TIME, RECORDS
from support import assert_same_bits, outbreak, sample

import hpcepi
from hpcepi.report.mit import removal
from hpcepi.report.mit.wording import answer
from hpcepi.report.summary import summarise, wording_of

ROLES = pd.DataFrame({"id": range(1, 8), "role": ["nurse", "doctor", *["patient"] * 5]})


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


def test_a_removal_in_words_and_figures(text_of):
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
        label.get_text() for label in figures["network"].axes[0].texts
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
    result = outbreak("paw", beta=0.1, infectious_period=3, scenarios={"none": {"without": []}})
    assert not result.cases_change.any()


def test_seconds_are_shown_as_days(text_of):
    log = pd.DataFrame({"time": pd.to_datetime(["2026-01-01", "2026-01-05"]), "i": list("ab"), "j": list("bc")})
    text = text_of(sample(log, temporal=True, beta=1, sources=["a"], targets=["c"]))
    assert "reaches c in 4 days" in text and "Outbreak duration within the recording (days)" in text


def test_a_tie_is_not_called_a_win():
    assert "2 is one of the fastest" in answer(summarise(hpcepi.exact_infection_times("path:4", quiet=True)))
    assert "2 is the fastest" in answer(summarise(hpcepi.exact_infection_times("path:3", quiet=True)))
