"""SciPy's distributions as values of options, and where SciPy would do something else than a user means."""

import numpy as np
import pytest
from scipy import stats
from support import assert_same_bits, outbreak

import hpcepi
from hpcepi.model.disease.distributions import parse_distribution
from hpcepi.model.varying.priors import parse_priors


@pytest.mark.parametrize("sd", [1e-3, 1e-6, 1e-9, 1e-20, 1e-30])
def test_a_narrow_weibull_has_the_mean_and_sd_that_were_asked(sd):
    values = parse_distribution("--delay", f"weibull:mean=2,sd={sd}").time_at(-np.log((np.arange(10**5) + 0.5) / 10**5))
    assert values.mean() == pytest.approx(2, abs=sd / 100 + 1e-15)
    assert values.std() == pytest.approx(sd, rel=0.01, abs=1e-15)


def test_a_weibull_that_is_too_wide_is_refused():
    with pytest.raises(hpcepi.InputError, match="sd is too large"):
        parse_distribution("--delay", "weibull:mean=1e-20,sd=1e20")


def test_scipys_newer_distributions_are_the_same_as_its_frozen_ones():
    newer, frozen = stats.Uniform(a=1, b=3), stats.uniform(1, 2)
    for option in "delay", "latent_period", "infectious_period":
        model = {"beta": 0.5, "infectious_period": 2, "samples": 20} | ({"beta": None} if option == "delay" else {})
        assert_same_bits(*(outbreak("paw", **model | {option: distribution}) for distribution in (newer, frozen)))
    priors = parse_priors("--vary", {"a": stats.Normal(mu=3, sigma=0.5), "b": stats.norm(3, 0.5)})
    np.testing.assert_allclose(priors["a"].values, priors["b"].values)
    assert priors["a"].text.startswith("scipy.")
    if hasattr(stats, "Binomial"):
        assert (
            parse_distribution("", stats.Binomial(n=5, p=0.5)).atoms
            == parse_distribution("", stats.binom(5, 0.5)).atoms
        )


@pytest.mark.parametrize("distribution", [stats.gamma, stats.Uniform, stats.gamma([1, 2])])
def test_what_is_not_one_distribution_is_refused(distribution):
    for options in {"delay": distribution}, {"latent_period": distribution}, {"vary": {"beta": distribution}}:
        with pytest.raises(hpcepi.InputError, match=r"(a family|an array) of SciPy distributions"):
            outbreak("paw", infectious_period=2, **options | ({} if "vary" in options else {"r0": 1}))
