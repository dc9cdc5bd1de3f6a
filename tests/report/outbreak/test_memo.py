"""The memo on a run of `outbreak`: its opening, its first page, and the numbers that only it shows."""

import html
import re
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from support import REPOSITORY, outbreak

import hpcepi
from hpcepi.report.outbreak.uncertainty import choice_sentence
from hpcepi.report.outbreak.wording import answer
from hpcepi.report.summary import summarise

EXAMPLES = REPOSITORY / "examples"
WARD = {"people": EXAMPLES / "roster.csv", "infectious_period": "gamma:mean=4d,sd=1d", "repeat_every": "7d"}


def opening(*levels, apart=0.1):
    """Each level has every scenario's cases, from the baseline's. A change's error is 1, and `apart` is a pair's."""
    policies = {name: {} for name in ("masks", "fans")[: len(levels[0]) - 1]}
    result = outbreak("karate", r0=range(1, len(levels) + 1), infectious_period=2, samples=2, scenarios=policies)
    result["cases"][:] = np.transpose(levels)
    result["cases_change"][:] = result.cases - result.cases[0]
    result["cases_change_se"][:] = 1
    if "cases_beyond_best" in result:
        result["cases_beyond_best_se"][:] = apart
    return answer(summarise(result))


def test_the_opening_says_what_does_best_and_whether_that_holds():
    assert opening([120, 40]).startswith('The policy "masks" cuts the mean number of cases from 120 to 40. It needs no')
    assert opening([120, 119]).startswith(
        "No policy cuts the mean number of cases, which is 120, beyond sampling noise."
    )
    assert '"fans" raises it from 120 to 125' in opening([120, 120, 125])
    assert 'The policy "masks" does best' in opening([120, 40, 41])
    assert '"masks" and "fans" do best, and are too close to rank' in opening([120, 40, 41], apart=1)
    assert opening([50, 9, 20], [120, 40, 50]).endswith("It does best at every level tried, from R0 = 1 to R0 = 2.")
    assert opening([50, 20, 9], [120, 40, 50]).endswith('every level: at R0 = 1, "fans" does best.')
    assert opening([5, 5, 5], [120, 40, 50]).endswith("at R0 = 1, no policy clearly helps.")


@pytest.mark.parametrize("rules", [{}, {"baseline": {"isolate": {"delay": 1}}}], ids=["percolation", "events"])
def test_targets_are_counted_beside_the_groups_and_change_nothing_else(rules):
    scenarios = rules | {"masks": {"scale": 0.5}, "more masks": {"scale": 0.48}}
    model = {"beta": 0.2, "infectious_period": 2, "scenarios": scenarios, "groups": "club", "samples": 3000}
    plain, result = outbreak("karate", **model), outbreak("karate", targets=[0, 1, 2, 33], **model)
    np.testing.assert_allclose(result.target_cases, result.risk.sel(node=["0", "1", "2", "33"]).sum("node"))
    for name in "cases", "cases_se", "group_cases", "group_cases_se", "transmissions":
        np.testing.assert_allclose(result[name], plain[name], err_msg=name)
    np.testing.assert_allclose(result.cases_beyond_best, result.target_cases - result.target_cases[2], atol=1e-12)
    assert result.cases_beyond_best_se[1] < result.target_cases_change_se[1] / 2
    np.testing.assert_allclose(result.incidence_mean.sum("time"), result.cases_major, rtol=0.05)


def test_targets_decide_which_policy_is_best():
    """One dose saves the target, and the other saves more people."""
    scenarios = {"hers": {"vaccinate": 1}, "theirs": {"vaccinate": [2, 3, 4]}}
    model = {"infected": 0, "infectious_period": 1, "scenarios": scenarios, "vary": "beta=uniform:low=0.3,high=0.9"}
    for targets, best in (None, "theirs"), (1, "hers"):
        result = outbreak(nx.star_graph(4), targets=targets, **model)
        assert result.p_best.sel(scenario=best) == 1 and f'"{best}" does best' in answer(summarise(result))


def test_no_epidemic_threshold_is_claimed():
    """Formulas for it neglect short loops, and are far too low on clustered networks."""
    summary = summarise(outbreak("karate", r0=2, infectious_period=3, samples=9))
    assert "threshold" not in str(summary)


@pytest.mark.slow
def test_the_first_page_stands_alone_and_the_assumptions_follow(browser):
    Path("five.toml").write_text("".join((EXAMPLES / name).read_text() for name in ("rules.toml", "policies.toml")))
    result = outbreak(EXAMPLES / "ward.csv", r0=[1.5, 3], scenarios="five.toml", targets="role=patient", **WARD)
    hpcepi.write_report(result, out="memo.html")
    first, rest = html.unescape(Path("memo.html").read_text()).split('<div class="assumptions">')
    (said,) = re.findall('<p class="answer">(.*)</p>', first)
    assert said.count(". ") == 2 and "among role=patient" in said and "person-days" in said
    assert (first.count("<figure>"), first.count("<table>")) == (1, 1)
    for words in (
        "4 days on average",
        "repeats every 7 days",
        "Masks: multiply exposure by 0.5",
        "counts as no outbreak",
    ):
        assert words in rest
    assert "The curves are cumulative" in rest and not any(
        cell in rest for cell in pd.read_csv(WARD["people"]).id.map(">{}<".format)
    )
    with browser() as page:
        page.goto(Path("memo.html").absolute().as_uri())
        page.emulate_media(media="print")
        page.set_viewport_size({"width": 673, "height": 1000})  # A4, less its margins
        assert page.locator(".assumptions").bounding_box()["y"] < 1000


def test_a_policy_that_is_more_often_best_is_named_beside_the_best_on_average():
    chances = {"scenario": ["baseline", "masks", "fans"], "p_best": [0, 0.4, 0.6], "worth_measuring": [0]}
    summary = {"uncertainty": chances | {"cases_range": [[1, 2, 3, 4, 5]] * 3}}
    assert 'being best is 40%, against 60% for "fans";' in choice_sentence(summary, "masks")
    assert "being best is 60%;" in choice_sentence(summary, "fans")
