"""Mean cases as a smooth function of the parameters, which takes the noise of single outbreaks out of each draw.

It is a ridge regression on Legendre polynomials of the parameters' ranks, with the penalty chosen by generalised
cross-validation. All the scenarios' differences share one penalty, so that they stay paired. Strong, Oakley and
Brennan (2014) find the value of information by such a regression.
"""

import itertools
import math

import numpy as np

MOST_DEGREE, MOST_TERMS = 12, 200
PENALTIES = np.logspace(-6, 6, 25)


def _terms(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The polynomials at each draw, and their degrees."""
    from scipy.stats import rankdata

    values = values[:, np.ptp(values, axis=0) > 0]
    count, width = values.shape
    most = min(MOST_TERMS, max(count // 4, 1))
    degree = max(own for own in range(MOST_DEGREE + 1) if math.comb(own + width, width) <= most)
    each = np.polynomial.legendre.legvander((2 * rankdata(values, axis=0) - 1) / count - 1, degree)
    choices = (itertools.combinations_with_replacement(range(width), own) for own in range(degree + 1))
    powers = np.array([[chosen.count(i) for i in range(width)] for chosen in itertools.chain(*choices)], int)
    return np.column_stack([each[:, range(width), own].prod(axis=1) for own in powers]), powers.sum(axis=1)


class Smoother:
    def __init__(self, values: np.ndarray) -> None:
        """`values` are (draw, parameter)."""
        self.terms, degrees = _terms(values)
        self.roughness = np.diag(degrees**4.0)

    def _penalty(self, responses: np.ndarray) -> float:
        gram, moments = self.terms.T @ self.terms, self.terms.T @ responses

        def score(penalty: float) -> float:
            inverse = np.linalg.inv(gram + penalty * self.roughness)
            residuals = responses - self.terms @ (inverse @ moments)
            return float((residuals**2).sum() / max(len(responses) - 1.4 * (inverse * gram).sum(), 0.5) ** 2)

        return float(min(PENALTIES, key=score))

    def _fitted(self, responses: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(set of weights, draw, response)."""
        penalty, found = self._penalty(responses) * self.roughness, []
        for own in weights:
            weighted = self.terms.T * own
            found.append(self.terms @ np.linalg.solve(weighted @ self.terms + penalty, weighted @ responses))
        return np.array(found)

    def means(self, cases: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """From cases (draw, scenario) to their means, under each set of `weights` on the draws.

        They are smoothed as shares of a rough mean, so that small outbreaks are told apart as well as large ones.
        The rough mean is then fitted again under each set, so that the sets differ by its noise too.
        """
        even, common = np.ones((1, len(cases))), cases.mean(axis=1, keepdims=True)
        weights = even if weights is None else weights
        rough = np.exp(self._fitted(np.log1p(common), even)[0])
        shares = self._fitted(common / rough, weights) + self._fitted((cases - common) / rough, weights)
        return np.asarray(np.exp(self._fitted(np.log1p(common), weights)) * shares)
