"""The choice of an engine: what the run says of it, and that a result's variables do not depend on it."""

import logging

import pytest
from stored_runs import compute, unpack
from support import outbreak

import hpcepi
from hpcepi.analyses.options import OutbreakOptions

STUDY = {"beta": 0.3, "infectious_period": 3, "samples": 4}
COSTS = {"detected", "tests_used", "time_confined", "group_tests_used", "group_time_confined"}


@pytest.fixture
def notices(caplog):
    caplog.set_level(logging.INFO, "hpcepi")
    return lambda: [text for text in caplog.messages if "engine" in text]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"first_cases": 2}, "because of --first-cases. A sample is then 1 outbreak, where percolation would count 34"),
        ({"scenarios": {"a": {"isolate": {"lasting": 2}}}}, "because of isolate in the scenario 'a'."),
        ({"first_cases": 2, "latent_period": "geometric:mean=2"}, "because of --latent-period and 1 other setting."),
        ({}, None),
        ({"infected": [0], "latent_period": "geometric:mean=2"}, None),  # percolation too would count one outbreak
    ],
)
def test_a_run_says_what_moved_it_to_the_engine_of_events(options, words, notices):
    hpcepi.simulate_outbreaks("karate", **STUDY, **options)
    assert [words in text for text in notices()] == ([True] if words else [])


def test_a_posterior_is_named_by_the_flag_that_the_user_gave():
    options = OutbreakOptions(vary={"r0": "uniform:low=1,high=2"}, from_fit="a checksum")
    assert options.needing_events() == ["--from-fit"]


@pytest.mark.parametrize(("options", "count"), [({}, 0), ({"latent_period": 1}, 1)])
def test_sis_says_so_too(options, count, notices):
    hpcepi.simulate_sis("karate", runs=2, steps=3, by=["degree"], **options)
    assert ["because of --latent-period" in text for text in notices()] == [True] * count


@pytest.mark.parametrize(
    "question", [{}, {"until": 9, "groups": "club", "targets": [0], "scenarios": {"a": {}, "b": {}}}]
)
def test_both_pooled_engines_give_the_same_variables(question):
    one, two = (outbreak("karate", first_cases=count, **STUDY, **question) for count in (1, 2))
    assert list(one) == list(two) and "prevalence" in one and COSTS.isdisjoint(one)


def test_a_rule_adds_its_costs():
    assert set(outbreak("karate", groups="club", scenarios={"a": {"isolate": {"lasting": 2}}}, **STUDY)) >= COSTS


def test_a_run_that_was_stored_without_prevalence_grows_without_it():
    path = unpack("outbreak", 3)
    extended, fresh = compute("outbreak", samples=50, out=path), compute("outbreak", samples=50)
    assert extended.equals(fresh.drop_vars("prevalence"))
