"""Posteriors and forecasts, against those that can be worked out exactly."""

import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from fitting_cases import (
    PROMPT,
    closed_outbreak,
    household_chances,
    log_likelihoods_of_counts,
    moments_on_a_grid,
    tecumseh,
)
from scipy import stats
from support import outbreak, warnings_of

import hpcepi

UNIT = "uniform:low=0,high=1"
GRID = np.linspace(0.0005, 0.9995, 1000)


def fit(network, observed, **options):
    usual = {"vary": {"beta": UNIT}, "quiet": True} | ({} if "infected" in observed else PROMPT)
    return hpcepi.fit_outbreak(network, observed=observed, **usual | options)


def counts(*cases):
    return {"day": range(len(cases)), "cases": cases}


def assert_like(draws, exact):
    mean, spread = exact
    assert abs(draws.mean() - mean) < 0.5 * spread and 0.8 < draws.std() / spread < 1.5
    return abs(draws.mean() - mean) / spread


def reed_frost(people, generations):
    """The log likelihood of each β in the grid."""
    left = people - np.cumsum(generations)
    steps = zip(generations, generations[1:], left, strict=False)
    return sum(stats.binom.logpmf(new, rest, 1 - (1 - GRID) ** cases) for cases, new, rest in steps)


def test_counts_of_a_chain_binomial_and_what_is_to_come():
    generations = [1, 3, 5]
    found, logs = (
        fit(nx.complete_graph(20), counts(0, 0, *generations), infectious_period=1),
        reed_frost(20, generations),
    )
    assert assert_like(found.beta, moments_on_a_grid(GRID, logs)) < 0.15
    weights = np.exp(logs) / np.exp(logs).sum()
    following = stats.binom.cdf(np.arange(12)[:, None], 11, 1 - (1 - GRID) ** 5) @ weights
    np.testing.assert_allclose(found.forecast.sel(time=5), np.searchsorted(following, found["quantile"]), atol=1)
    assert found.forecast.sel(time=range(5), quantile=0.5).values.tolist() == [0, 0, *generations]
    assert found.observed[:5].values.tolist() == [0, 0, *generations] and found.observed[5:].isnull().all()
    assert found.cases_to_come.max() == 11 and found.sizes["draw"] == 1000


def assert_like_the_exact_posterior_after_zeros(cases):
    """In a group of 120 who all meet, with a mean period of 10 days."""
    cases, betas = np.append(cases, np.zeros(32, int)), np.linspace(0.0002, 0.0035, 67)
    vary = {"beta": f"uniform:low={betas[0]},high={betas[-1]}"}
    result = fit("complete:120", counts(*cases), vary=vary, infectious_period="geometric:mean=10", draws=500)
    assert_like(result.beta, moments_on_a_grid(betas, log_likelihoods_of_counts(cases, 120, betas, 10)))


KNOWN_MISSES = {4: "the mean is 0.6 standard deviations too high", 7: "a late burst of cases is taken for a poor fit"}


@pytest.mark.parametrize(
    "seed",
    [
        *(0, 1),
        *(pytest.param(seed, marks=pytest.mark.long) for seed in (2, 3, 5, 6)),
        *(
            pytest.param(seed, marks=[pytest.mark.long, pytest.mark.xfail(reason=reason, strict=True)])
            for seed, reason in KNOWN_MISSES.items()
        ),
    ],
)
def test_zeros_after_the_last_case(seed):
    random = np.random.default_rng(seed)
    outbreaks = (closed_outbreak(120, 0.0011, 10, random) for _ in itertools.count())
    assert_like_the_exact_posterior_after_zeros(next(cases for cases in outbreaks if 20 <= cases.sum() <= 60))


def test_abakaliki_with_zeros_after_the_last_case(studies):
    onsets = (
        pd.read_csv(studies / "abakaliki_1967.csv", parse_dates=["date_of_onset"]).query("ftc == 'y'").date_of_onset
    )
    assert_like_the_exact_posterior_after_zeros(np.bincount((onsets - onsets.min()).dt.days))


def test_a_line_list_tells_layers_apart():
    """A hub meets 30 at home and 30 at work, in one step. 21 and 6 of them fall ill."""
    contacts = pd.DataFrame({"from": 0, "to": range(1, 61), "layer": ["home"] * 30 + ["work"] * 30})
    cases = {"person": [0, *range(1, 22), *range(31, 37)], "onset": [7] + [8] * 27}
    vary = {"layer_weight.home": "uniform:low=0,high=5", "layer_weight.work": "uniform:low=0,high=5"}
    found = fit(contacts, cases, until=20, vary=vary, beta=0.5, infectious_period=1, infected=0)
    for layer, ill in ("home", 21), ("work", 6):
        exact = moments_on_a_grid(5 * GRID, stats.binom.logpmf(ill, 30, 1 - 0.5 ** (5 * GRID)))
        assert_like(found[f"layer_weight_{layer}"], exact)


def test_reporting_and_cases_without_symptoms():
    """All of a path is infected, one a day, so the onsets that are seen are a binomial number."""
    model = {"vary": {"reporting": UNIT}, "beta": 1, "infectious_period": 1, "infected": 0}
    seen = [1] + [0, 0, 1] * 12 + [0, 0, 0]
    for more, share in ({}, 1), ({"asymptomatic": 0.5}, 0.5):
        found = fit(nx.path_graph(40), counts(*seen), **model, **more)
        chances = share * GRID
        likelihoods = stats.binom.pmf(13, 40, chances)
        assert_like(found.reporting, moments_on_a_grid(GRID, np.log(likelihoods)))


def test_outcomes_that_are_not_known_count_for_nothing():
    outcomes = {"id": range(21), "infected": ["yes"] * 4 + ["no"] * 7 + [""] * 10}
    found = fit(nx.star_graph(30), outcomes, infectious_period=1, infected=0)
    assert assert_like(found.beta, (stats.beta(4, 8).mean(), stats.beta(4, 8).std())) < 0.15


def test_the_changes_of_a_baseline_were_in_force():
    outcomes = {"id": range(41), "infected": [1] * 9 + [0] * 32}
    found = fit(nx.star_graph(40), outcomes, infectious_period=1, infected=0, scenarios={"baseline": {"scale": 0.25}})
    assert_like(found.beta, moments_on_a_grid(GRID, stats.binom.logpmf(8, 40, 1 - (1 - GRID) ** 0.25)))


@pytest.mark.parametrize(("loop", "weeks"), [("7d", 0), ("7d", 3), ("never", 0)])
def test_dates_keep_their_place_in_the_recording(loop, weeks):
    """A hub meets 20 people on Tuesday and 60 on Friday. An outbreak that began on Monday can only have met the 20."""
    days = ["2026-03-03 12:00"] * 20 + ["2026-03-06 12:00"] * 60 + ["2026-03-02 00:00", "2026-03-08 23:00"]
    records = pd.DataFrame({"time": days, "from": [0] * 80 + [90, 90], "to": [*range(1, 81), 91, 91]})
    dates = pd.date_range("2026-03-02", periods=4) + pd.Timedelta(weeks=weeks)
    model = {"infectious_period": "36h", "repeat_every": loop, "infected": 0, "same_time_chains": False}
    found = fit(records, {"date": dates, "cases": [1, 12, 0, 0]}, two_mode=False, **model)
    assert_like(found.beta, (stats.beta(13, 9).mean(), stats.beta(13, 9).std()))
    assert found.date[1] == str(dates[1].date())


def test_weekly_counts_allow_for_any_day_of_the_first_case():
    """One case a day, on a path of 20: the first week's count says on which day it began."""
    model = {"vary": {"reporting": 1}, "beta": 1, "infectious_period": 1, "infected": 0, "time_unit": "d"}
    found = fit(nx.path_graph(20), {"week": [10, 11], "cases": [3, 7]}, **model)
    assert (found.forecast.sel(time=[12, 13, 14]) == [7, 3, 0]).all() and (found.cases_to_come == 10).all()


def test_the_chances_of_a_home_add_up_as_by_brute_force():
    outside, within, sizes = 0.3, 0.4, np.zeros(4)
    for ill in itertools.product([0, 1], repeat=6):  # three people, and three pairs
        graph = nx.Graph(itertools.compress([("x", 0), ("x", 1), ("x", 2), (0, 1), (0, 2), (1, 2)], ill))
        chances = np.where(ill, [outside] * 3 + [within] * 3, [1 - outside] * 3 + [1 - within] * 3)
        sizes[len(nx.descendants(graph, "x")) if "x" in graph else 0] += chances.prod()
    np.testing.assert_allclose(household_chances(3, 1 - outside, 1 - within), sizes)


@pytest.mark.slow
def test_tecumseh(studies):
    homes, outcomes, exact = tecumseh(studies)
    np.testing.assert_allclose(list(exact.values()), [(1 - 0.868, 0.010), (1 - 0.838, 0.021)], atol=0.0005)
    with warnings_of() as said:
        found = fit(homes, outcomes, vary={"beta": UNIT, "first_cases": UNIT}, infectious_period=1)
    for name, moments in exact.items():
        assert_like(found[name], moments)
    assert not said


def test_policies_are_compared_over_the_draws_as_they_go_together():
    """The data fix little more than the product of β and the period."""
    outcomes, star = {"id": range(201), "infected": [1] * 61 + [0] * 140}, nx.star_graph(200)
    vary = {"beta": "uniform:low=0.01,high=0.4", "infectious_period": "uniform:low=1,high=9"}
    found = fit(star, outcomes, vary=vary, infected=0, scenarios={"baseline": {"without": [200]}}, accept_poor_fit=True)
    later = outbreak(star, from_fit=found, new_outbreak=True, scenarios={"doses": {"vaccinate": list(range(1, 101))}})
    beta, (part, steps) = found.beta.values, np.modf(found.infectious_period.values)
    cases = 1 + 199 * (1 - (1 - beta) ** steps * (1 - part * beta))
    np.testing.assert_allclose(later.cases.values.ravel(), [cases.mean(), (cases.mean() + 1) / 2], rtol=0.03)
    np.testing.assert_allclose(later.cases_range[0], np.quantile(cases, later["quantile"]), rtol=0.06)
    assert later.cases_range[0, -1] < 100  # 160, if they did not go together
    assert later.risk.sel(node="200").max() == 0
