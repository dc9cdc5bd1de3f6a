"""What uncertain parameters do to the choice of a policy.

Mean cases are first fitted as a smooth function of the parameters, which takes the noise of single outbreaks out of
each draw. Strong, Oakley and Brennan (2014) find the value of information by such a regression.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from hpcepi.engines.choose import pooled_engine
from hpcepi.engines.pooled.totals import OutbreakTotals
from hpcepi.estimates.observables.base import Block, Observable, Results
from hpcepi.estimates.pooled import QUANTILES
from hpcepi.store.schema import Variable, Variables, label_array, with_errors

RESAMPLINGS = 32
MOST_DEGREE, MOST_TERMS = 12, 200
PENALTIES = np.logspace(-6, 6, 25)
VARIABLES = {
    **with_errors({"p_best": Variable(("scenario",), "chance, over the parameters, that this has the fewest cases")}),
    "cases_range": Variable(("scenario", "quantile"), "mean cases, at this quantile over the parameters"),
    "cases_change_range": Variable(("scenario", "quantile"), "cases_change, at this quantile over the parameters"),
    **with_errors(
        {
            "worth_measuring": Variable(("parameter",), "mean cases saved by knowing this parameter before choosing"),
            "variance_share": Variable(
                ("parameter",),
                "share of the variance over the parameters that this explains, in the best policy's change",
            ),
        }
    ),
    "parameter_range": Variable(("parameter", "quantile"), "the parameter's value at this quantile"),
    "cases_given": Variable(("scenario", "parameter", "quantile"), "mean cases with this parameter at this quantile"),
}


class Decision(Observable):
    def is_wanted(self) -> bool:
        return bool(self.options.vary)

    def variables(self) -> Variables:
        return VARIABLES

    def coordinates(self) -> dict[str, np.ndarray]:
        return {"parameter": label_array(list(self.options.vary))}

    def finalise(self, block: Block) -> Results:
        study = self.study
        sums = np.column_stack([OutbreakTotals.of(block.totals, i).draw_cases for i in range(study.scenarios)])
        cases = sums[: block.samples] / pooled_engine(study).size_queries().lanes
        values = study.variation.values(study.variation.of_samples(range(len(cases))))
        # Single precision hides the last bits, which depend on the threads of the algebra.
        return {name: result.astype(np.float32).astype(float) for name, result in _decision(values, cases).items()}


def _polynomials(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the polynomials at each draw, and their degrees."""
    from scipy.stats import rankdata

    values = values[:, np.ptp(values, axis=0) > 0]
    count, width = values.shape
    most = min(MOST_TERMS, max(count // 4, 1))
    degree = max(degree for degree in range(MOST_DEGREE + 1) if math.comb(degree + width, width) <= most)
    legendre = np.polynomial.legendre.legvander((2 * rankdata(values, axis=0) - 1) / count - 1, degree)
    choices = (itertools.combinations_with_replacement(range(width), size) for size in range(degree + 1))
    powers = np.array([[chosen.count(i) for i in range(width)] for chosen in itertools.chain(*choices)], int)
    return np.column_stack([legendre[:, range(width), row].prod(axis=1) for row in powers]), powers.sum(axis=1)


class Smoother:
    """A ridge regression on Legendre polynomials of the ranks of some `values` (draw, parameter).

    The penalty is chosen by generalised cross-validation. The scenarios' differences share one, so they stay paired.
    """

    def __init__(self, values: np.ndarray) -> None:
        self.terms, degrees = _polynomials(values)
        self.roughness = np.diag(degrees**4.0)

    def _penalty(self, responses: np.ndarray) -> float:
        gram, moments = self.terms.T @ self.terms, self.terms.T @ responses

        def score(penalty: float) -> float:
            inverse = np.linalg.inv(gram + penalty * self.roughness)
            residuals = responses - self.terms @ (inverse @ moments)
            return float((residuals**2).sum() / max(len(responses) - 1.4 * (inverse * gram).sum(), 0.5) ** 2)

        return float(min(PENALTIES, key=score))

    def _fitted(self, responses: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the fitted responses under each set of weights, as (set, draw, response)."""
        penalty, fits = self._penalty(responses) * self.roughness, []
        for row in weights:
            weighted = self.terms.T * row
            fits.append(self.terms @ np.linalg.solve(weighted @ self.terms + penalty, weighted @ responses))
        return np.array(fits)

    def means(self, cases: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the means of `cases` (draw, scenario), under each set of `weights` on the draws.

        They are smoothed as shares of a rough mean, so that small outbreaks are told apart as well as large ones.
        The rough mean is then fitted again under each set, so that the sets differ by its noise too.
        """
        even, common = np.ones((1, len(cases))), cases.mean(axis=1, keepdims=True)
        rough = np.exp(self._fitted(np.log1p(common), even)[0])
        shares = self._fitted(common / rough, weights) + self._fitted((cases - common) / rough, weights)
        return np.asarray(np.exp(self._fitted(np.log1p(common), weights)) * shares)


def _shares_of_best(means: np.ndarray) -> np.ndarray:
    """Return 1 for the least mean along the last axis, and 0 for the others. Means that tie share the 1."""
    least = means.min(axis=-1, keepdims=True)
    is_best = means <= least + 1e-9 * abs(least)
    return np.asarray(is_best / is_best.sum(axis=-1, keepdims=True))


def _worth(means: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return the cases saved by choosing once a parameter is known, from the mean cases (set, draw, scenario) given it.

    `shares` are each set's weights on the draws, which add up to 1.
    """
    choosing_now = (shares[..., None] * means).sum(axis=1).min(axis=1)
    return np.asarray(choosing_now - (shares * means.min(axis=2)).sum(axis=1))


def _variance(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    deviations = values - (shares * values).sum(axis=1, keepdims=True)
    return np.asarray((shares * deviations**2).sum(axis=1))


def _with_error(
    measure: Callable[[np.ndarray, np.ndarray], np.ndarray], fitted: np.ndarray, shares: np.ndarray
) -> tuple[float, float]:
    """Return a measure of how a fit varies with a parameter, and its error. The first set of weights is even.

    Noise alone gives such a measure a positive value. So the error adds, to how far the other sets stray, the value
    that their noise would give if the parameter did not matter.
    """
    values = measure(fitted, shares)
    floor = measure(fitted[1:] - fitted[0] + fitted[0].mean(axis=0), shares[:1]).mean()
    return float(values[0]), float(np.sqrt(((values[1:] - values[0]) ** 2).mean() + floor**2))


def _decision(values: np.ndarray, cases: np.ndarray) -> dict[str, np.ndarray]:
    """Return `VARIABLES`, from each draw's parameters and cases. Errors come from a Bayesian bootstrap."""
    weights = np.random.RandomState(0).standard_exponential((1 + RESAMPLINGS, len(cases)))
    weights[0] = 1
    fitted = Smoother(values).means(cases, weights)
    shares = weights / weights.sum(axis=1, keepdims=True)
    chances = np.einsum("rd,rds->rs", shares, _shares_of_best(fitted))
    means = fitted[0]

    def deciding(fit: np.ndarray) -> np.ndarray:
        """Return the best policy's change, or the cases if there is no policy."""
        return fit[..., 1 + cases[:, 1:].sum(axis=0).argmin()] - fit[..., 0] if cases.shape[1] > 1 else fit[..., 0]

    curves, worths, variances = [], [], []
    for parameter in values.T:
        given = Smoother(parameter[:, None]).means(cases, weights)
        curves.append(given[0].copy())
        worths.append(_with_error(_worth, given, shares))
        variances.append(_with_error(_variance, deciding(given), shares))
    alone, spread = np.array(curves), deciding(means).var()
    worth, worth_error = np.array(worths).T.round(9).clip(0)
    share, share_error = (np.array(variances).T / (spread if spread > 1e-12 else np.inf)).round(9)
    places = np.argsort(values, axis=0, kind="stable")[(np.array(QUANTILES) * len(cases)).astype(int)].T
    return {
        "p_best": chances[0],
        "p_best_se": np.hypot(chances[1:].std(axis=0, ddof=1), 1 / (len(cases) + 1) if cases.shape[1] > 1 else 0),
        "cases_range": np.quantile(means.clip(0), QUANTILES, axis=0).T,
        "cases_change_range": np.quantile(means - means[:, :1], QUANTILES, axis=0).T.round(9),
        "worth_measuring": worth,
        "worth_measuring_se": worth_error,
        "variance_share": share.clip(0, 1),
        "variance_share_se": share_error.clip(0, 1),
        "parameter_range": np.take_along_axis(values.T, places, axis=1),
        "cases_given": np.take_along_axis(alone, places[..., None], axis=1).transpose(2, 0, 1).clip(0),
    }
