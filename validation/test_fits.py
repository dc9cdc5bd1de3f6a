"""Fits to outbreaks whose truth is known, and to measles in Hagelloch. Run with -s to see the figures."""

import math

import numpy as np
import pandas as pd
import pytest
from fitting_cases import daily_counts, hagelloch, simulated_onsets

import hpcepi

LATENCY, PERIOD, DAYS, LOWEST, HIGHEST = 2, 4, 21, 1, 5
PUBLISHED = {"home": 0.0269, "first": 0.0239, "second": 0.00293, "village": 0.00083}  # for a pair, in a day
MEASLES = {"beta": 1 - math.exp(-1), "infectious_period": "gamma:mean=7.9,sd=1.7", "importation": 0.00063}
ANSWERS = {"latent_period": 0, "report_delay": 0}
RATES = {f"layer_weight.{layer}": "loguniform:low=0.0001,high=1" for layer in PUBLISHED}


def test_intervals_cover_what_was_drawn_from_the_prior(networks):
    school = hpcepi.read_network(networks / "contacts-prox-high-school-2013.mat")
    degrees, random, rows = np.bincount(school.edges.ravel()), np.random.default_rng(0), []
    onward = degrees @ (degrees - 1) / degrees.sum()
    for seed in range(200):
        r0 = random.uniform(LOWEST, HIGHEST)
        onsets = simulated_onsets(school, 1 - (1 - r0 / onward) ** (1 / PERIOD), PERIOD, random, LATENCY)
        fit = hpcepi.fit_outbreak(
            school,
            observed=daily_counts(onsets, DAYS),
            vary={"r0": f"uniform:low={LOWEST},high={HIGHEST}"},
            latent_period=LATENCY,
            infectious_period=PERIOD,
            report_delay=0,
            accept_poor_fit=True,  # the truth is drawn from the prior, and may lie at its end
            seed=seed,
            quiet=True,
        )
        low, high = fit[["r0", "cases_to_come"]].quantile([0.05, 0.95]).to_array().values.T
        truth = np.array([r0, (onsets >= DAYS).sum()])
        rows.append([*((low <= truth) & (truth <= high)), high[0] - low[0], (onsets >= 0).sum() > len(school) / 10])
    table = pd.DataFrame(rows, columns=["r0", "to_come", "width", "major"], dtype=float)
    share = table.width[table.major == 1].mean() / (0.9 * (HIGHEST - LOWEST))
    print(table.mean(), table[table.major == 1].mean(), f"Width in major outbreaks, of the prior's: {share:.2f}")
    assert 0.85 <= table.r0.mean() <= 0.96 and 0.85 <= table.to_come.mean() <= 0.96
    assert share < 0.5


def fitted_rates(contacts, people, onsets, **more):
    observed = pd.DataFrame({"id": people, "onset": onsets})
    fit = hpcepi.fit_outbreak(
        contacts, observed=observed, until=50, vary=RATES, quiet=True, **MEASLES, **ANSWERS | more
    )
    rates = {layer: fit[f"layer_weight_{layer}"].quantile([0.025, 0.5, 0.975]).values for layer in PUBLISHED}
    print(pd.DataFrame(rates).T.assign(published=PUBLISHED), fit.fit, fit.attrs.get("warnings"))
    return rates


def test_hagelloch_needs_a_latent_period(studies):
    contacts, children = hagelloch(studies)
    with pytest.raises(hpcepi.InputError, match="cannot produce these data"):
        fitted_rates(contacts, children.PN, children.tI)
    rates = fitted_rates(contacts, children.PN, children.tI, latent_period="gamma:mean=9,sd=2", accept_poor_fit=True)
    holds = {layer: low <= PUBLISHED[layer] <= high for layer, (low, _, high) in rates.items()}
    assert holds == {"home": False, "first": False, "second": True, "village": False}
    assert min(rates["home"][0], rates["first"][0]) > 10 * rates["village"][2]


def test_the_published_rates_are_recovered_from_an_outbreak_that_has_them(studies):
    contacts, _ = hagelloch(studies)
    rates, random = np.zeros((189, 189)), np.random.default_rng(0)
    np.add.at(rates, (contacts["from"], contacts["to"]), contacts.layer.map(PUBLISHED))
    periods, onsets = np.rint(random.gamma(21.6, 7.9 / 21.6, 189)), np.full(189, np.inf)
    onsets[0], onsets[1] = -np.inf, 0  # the children are numbered from 1
    for day in range(1, 51):
        hazards = (rates + rates.T) @ ((onsets < day) & (day <= onsets + periods)) + MEASLES["importation"]
        onsets[(onsets == np.inf) & (random.standard_exponential(189) < hazards)] = day
    cases = np.flatnonzero(np.isfinite(onsets))
    for layer, (low, _, high) in fitted_rates(contacts, cases, onsets[cases], accept_poor_fit=True).items():
        assert low <= PUBLISHED[layer] <= high
