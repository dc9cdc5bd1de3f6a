"""A fit asks what its data leave open, and refuses to give a posterior that would mislead."""

import html
import itertools
import re
import shlex
import tracemalloc
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from fitting_cases import PROMPT
from scipy import stats
from support import REPOSITORY, assert_same_bits, warnings_of

import hpcepi
from hpcepi.analyses.fit.simulating import Simulator
from hpcepi.analyses.fit.verdicts import is_natural_limit, is_piled
from hpcepi.api.status import run_status
from hpcepi.report.status import status_text
from hpcepi.runtime.budget import PROCESS_MEMORY

UNIT = {"beta": "uniform:low=0,high=1"}
STAR = {"network": nx.star_graph(60), "infected": 0, "infectious_period": 1, "quiet": True}
HALF = STAR | PROMPT | {"observed": {"day": [0, 1], "cases": [1, 30]}}
PILED = HALF | {"vary": {"beta": "uniform:low=0.1,high=0.42"}, "draws": 200}
PATH = {"network": "path:9", "vary": UNIT, "infectious_period": 2, "dry_run": True, "quiet": True}
WARD = {"network": REPOSITORY / "examples/ward.csv", "observed": REPOSITORY / "examples/onsets.csv"}
WARD |= {"vary": "r0=uniform:low=0.5,high=5", "dry_run": True, "quiet": True}


def counts(*cases):
    return {"day": range(len(cases)), "cases": cases}


def offered(**options):
    """For each question of the refusal, each of its answers, as keywords."""
    try:
        hpcepi.fit_outbreak(**options)
    except hpcepi.InputError as refusal:
        questions = (re.findall(r"^  (--.*?)  ", text, re.MULTILINE) for text in str(refusal).split("\n\n"))
        return [list(map(keywords, answers)) for answers in questions if answers]
    return []


def keywords(flags):
    words = shlex.split(flags)
    given = {flag[2:].replace("-", "_"): value for flag, value in zip(words[::2], words[1::2], strict=True)}
    return {name: float(value) if name in ("r0", "beta") else value for name, value in given.items()}


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (PATH | {"observed": counts(1, 2, 1)}, {"latent_period", "report_delay"}),
        (
            PATH | {"observed": {"id": [1, 2], "onset": ["2026-03-01", "2026-03-12"]}},
            {"time_unit", "until", "latent_period", "report_delay"},
        ),
        (
            PATH | {"observed": counts(1, 2, 1), "infectious_period": None},
            {"latent_period", "report_delay"},
        ),
        (
            PATH | {"network": "karate", "observed": counts(1, 2, 1), "vary": {"reporting": "uniform:low=0.5,high=1"}},
            {"r0", "latent_period", "report_delay"},
        ),
        pytest.param(
            WARD | {"infectious_period": "4d"},
            {"until", "latent_period", "report_delay", "repeat_every"},
            marks=pytest.mark.long,
        ),
    ],
)
def test_one_refusal_has_every_choice_and_its_answers_work(options, expected):
    questions = offered(**options)
    assert {name for answers in questions for name in answers[0]} == expected
    for place in 0, -1:
        pasted = dict(itertools.chain.from_iterable(answers[place].items() for answers in questions))
        assert "estimate" in hpcepi.fit_outbreak(**options | pasted).attrs


@pytest.mark.parametrize(
    ("zeros", "options", "is_asked"),
    [
        ([0] * 14, {}, False),
        ([0] * 13, {}, True),
        ([0] * 13 + [None] * 5, {}, True),
        ([0] * 20, {"latent_period": 8}, False),
        ([0] * 19, {"latent_period": 8}, True),
        ([0] * 30, {"infectious_period": None}, True),
        ([0] * 30, {"report_delay": 3}, True),
    ],
)
def test_the_delay_is_asked_for_unless_the_outbreak_is_over(zeros, options, is_asked):
    questions = offered(**PATH | {"observed": counts(1, 2, *zeros), "latent_period": 0} | options)
    assert [answers[0] for answers in questions] == ([{"report_delay": "0"}] if is_asked else [])


@pytest.mark.parametrize(("delay", "until"), [(None, "12"), (3, "16"), ("3d", "16"), ("gamma:mean=2d,sd=1d", "15")])
def test_an_earlier_end_is_offered_that_allows_for_the_delay(delay, until):
    options = {"observed": counts(1, *[0] * 18, 1), "latent_period": 0, "time_unit": "d", "report_delay": delay}
    assert offered(**PATH | options) == [[{"report_delay": "0"}, {"until": until, "report_delay": "0"}]]


def test_a_latent_period_that_varies_is_an_answer_and_final_outcomes_need_none():
    vary = UNIT | {"latent_period": "uniform:low=0,high=3"}
    assert "estimate" in hpcepi.fit_outbreak(**PATH | {"vary": vary}, observed=counts(1, 1), report_delay=0).attrs
    assert "estimate" in hpcepi.fit_outbreak(**PATH, observed={"id": [1, 2], "infected": [1, 0]}).attrs


def test_a_refused_fit_is_a_finished_run_with_no_posterior():
    for attempt in (lambda: hpcepi.fit_outbreak(**PILED, out="fit.zarr"),) * 2 + (lambda: hpcepi.resume("fit.zarr"),):
        with pytest.raises(hpcepi.InputError, match=r"(?s)piled against the upper end.*\n  --accept-poor-fit "):
            attempt()
    refused, status = hpcepi.open_run("fit.zarr"), run_status("fit.zarr")
    assert status["complete"] and "no posterior" in status_text(status) and refused.refused == status["refused"]
    assert refused.beta.isnull().all() and refused.cases_to_come.isnull().all()
    assert refused.forecast[:, :2].notnull().all() and refused.forecast[:, 2:].isnull().all()
    assert list(hpcepi.figures(refused)) == ["forecast", "summaries"]
    hpcepi.write_report("fit.zarr", out="fit.html")
    page = html.unescape(Path("fit.html").read_text())
    assert "This fit was refused" in page and "outbreaks that came nearest" in page and "95% interval" not in page


def test_a_refused_fit_is_accepted_without_simulating_again(monkeypatch):
    with pytest.raises(hpcepi.InputError, match="With -o the run would be kept"):
        hpcepi.fit_outbreak(**PILED)
    with pytest.raises(hpcepi.InputError, match="The run is kept"):
        hpcepi.fit_outbreak(**PILED, out="fit.zarr")
    with warnings_of():
        fresh = hpcepi.fit_outbreak(**PILED, accept_poor_fit=True)
        for method in "pilot", "nearest", "curves":
            monkeypatch.delattr(Simulator, method)
        accepted = hpcepi.fit_outbreak(**PILED, accept_poor_fit=True, out="fit.zarr")
    assert_same_bits(accepted, fresh)
    assert accepted.beta.notnull().all() and "refused" not in accepted.attrs and accepted.poor_fit == fresh.poor_fit
    hpcepi.write_report("fit.zarr", out="fit.html")
    assert "This is a poor fit" in Path("fit.html").read_text()


def test_a_fit_in_which_nothing_matched_cannot_be_accepted_and_still_has_a_report():
    options = HALF | {"vary": UNIT, "asymptomatic": 1, "draws": 50, "samples": 800}
    with pytest.raises(hpcepi.InputError, match="hardly any case was seen"):
        hpcepi.fit_outbreak(**options, accept_poor_fit=True, out="fit.zarr")
    hpcepi.write_report("fit.zarr", out="fit.html")
    assert "This fit was refused" in Path("fit.html").read_text()


@pytest.mark.parametrize(
    ("name", "low", "high", "values", "limits"),
    [
        ("beta", 0, 1, 2**14, (True, True)),
        ("beta", 0.1, 0.9, 2**14, (False, False)),
        ("r0", 0.5, 1, 2**14, (False, False)),
        ("latent_period", 0, 5, 128, (True, False)),
        ("latent_period", 1, 5, 128, (False, False)),
        ("first_cases", 0.5, 9.5, 9, (True, False)),
        ("first_cases", 2.5, 9.5, 7, (False, False)),
    ],
)
def test_natural_limits(name, low, high, values, limits):
    table = low + (high - low) * (np.arange(values) + 0.5) / values
    assert tuple(is_natural_limit(name, table, is_lower) for is_lower in (True, False)) == limits


@pytest.mark.parametrize(
    ("law", "expected"),
    [(stats.expon(), True), (stats.halfnorm(), True), (stats.norm(4), False), (stats.lognorm(0.8), False)],
)
def test_a_posterior_is_piled_only_if_its_density_is_high_at_the_end(law, expected):
    assert is_piled(law.ppf(np.arange(0.0005, 1, 0.001)), np.ones(1000)) == expected


def test_an_extended_fit_is_the_same_as_a_fresh_one():
    with warnings_of():
        assert hpcepi.fit_outbreak(**HALF, vary=UNIT, samples=1600, out="fit.zarr").sizes["draw"] == 100
    extended = hpcepi.fit_outbreak(**HALF, vary=UNIT, out="fit.zarr")
    assert extended.sizes["draw"] == 1000
    assert_same_bits(extended, hpcepi.fit_outbreak(**HALF, vary=UNIT))


def test_a_long_forecast_takes_no_more_memory_than_was_said():
    options = {"network": "path:4", "observed": counts(1, 1), "vary": UNIT, "infectious_period": 1, "quiet": True}
    options |= PROMPT | {"draws": 2000, "samples": 32_000, "forecast": 10_000, "workers": 1}
    said = hpcepi.fit_outbreak(**options, dry_run=True).estimate["memory_bytes"] - PROCESS_MEMORY
    tracemalloc.start()
    try:
        hpcepi.fit_outbreak(**options)
        _, taken = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert said / 4 < taken < said
