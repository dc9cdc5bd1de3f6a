"""What uncertain parameters do to the choice of a policy."""

from collections.abc import Callable

import numpy as np

from hpcepi.engines.choose import pooled_engine
from hpcepi.engines.pooled.totals import OutbreakTotals
from hpcepi.estimates.observables.base import Observable, Results
from hpcepi.estimates.observables.blocks import Block
from hpcepi.estimates.pooled import QUANTILES
from hpcepi.estimates.smoothing import Smoother
from hpcepi.store.schema import Variable, Variables, label_array, with_errors

RESAMPLINGS = 32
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


def _shares_of_best(means: np.ndarray) -> np.ndarray:
    """Along the last axis. Those that tie share a draw."""
    least = means.min(axis=-1, keepdims=True)
    is_best = means <= least + 1e-9 * abs(least)
    return np.asarray(is_best / is_best.sum(axis=-1, keepdims=True))


class Decision(Observable):
    def is_wanted(self) -> bool:
        return bool(self.options.vary)

    def variables(self) -> Variables:
        return VARIABLES

    def coordinates(self) -> dict[str, np.ndarray]:
        return {"parameter": label_array(list(self.options.vary))}

    def finalise(self, *blocks: Block) -> Results:
        (block,), study = blocks, self.study
        sums = np.column_stack([OutbreakTotals.of(block.totals, i).draw_cases for i in range(study.scenarios)])
        cases = sums[: block.samples] / pooled_engine(study).size_queries().lanes
        values = study.variation.values(study.variation.of_samples(range(len(cases))))
        found = _decision(values, cases)
        # Single precision hides the last bits, which depend on the threads of the algebra.
        return {name: own.astype(np.float32).astype(float) for name, own in found.items()}


def _worth(means: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The cases saved by choosing once a parameter is known, from the mean cases (set, draw, scenario) given it.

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
    """A measure of how a fit varies with a parameter, and its error. The first set of weights is even.

    Noise alone gives such a measure a positive value. So the error adds, to how far the other sets stray, the value
    that their noise would give if the parameter did not matter.
    """
    values = measure(fitted, shares)
    floor = measure(fitted[1:] - fitted[0] + fitted[0].mean(axis=0), shares[:1]).mean()
    return float(values[0]), float(np.sqrt(((values[1:] - values[0]) ** 2).mean() + floor**2))


def _decision(values: np.ndarray, cases: np.ndarray) -> dict[str, np.ndarray]:
    weights = np.random.RandomState(0).standard_exponential((1 + RESAMPLINGS, len(cases)))
    weights[0] = 1
    fitted = Smoother(values).means(cases, weights)
    shares = weights / weights.sum(axis=1, keepdims=True)
    chances = np.einsum("rd,rds->rs", shares, _shares_of_best(fitted))
    means = fitted[0]

    def deciding(own: np.ndarray) -> np.ndarray:
        """The best policy's change; or the cases, if there is no policy."""
        return own[..., 1 + cases[:, 1:].sum(axis=0).argmin()] - own[..., 0] if cases.shape[1] > 1 else own[..., 0]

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
        "p_best_se": np.hypot(chances[1:].std(axis=0, ddof=1), (cases.shape[1] > 1) / (len(cases) + 1)),
        "cases_range": np.quantile(means.clip(0), QUANTILES, axis=0).T,
        "cases_change_range": np.quantile(means - means[:, :1], QUANTILES, axis=0).T.round(9),
        "worth_measuring": worth,
        "worth_measuring_se": worth_error,
        "variance_share": share.clip(0, 1),
        "variance_share_se": share_error.clip(0, 1),
        "parameter_range": np.take_along_axis(values.T, places, axis=1),
        "cases_given": np.take_along_axis(alone, places[..., None], axis=1).transpose(2, 0, 1).clip(0),
    }
