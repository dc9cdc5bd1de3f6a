"""Approximate Bayesian computation in rounds. Each proposes near the outbreaks that have matched best so far.

Parameters are *scores*: standard normal under the prior. Summaries are the square roots of counts. The distance
whitens them, and adds the errors that they imply in the scores and in the number still infected (Fearnhead and Prangle
2012; Prangle 2017). The nearest outbreaks of all the rounds are weighed against the mixture of all the proposals.

The distance is learnt from the outbreaks that it has itself chosen, so it could come to forgive whatever they all miss.
Outbreaks that die out at once are the danger: they are many and alike, and they match the zeros after a last case.
So no summary is taken to be less noisy than a count, and the size of an outbreak has a weight that is not learnt.

What is stored has single precision, which hides the last bits of the algebra: those depend on how work is cut.
"""

from typing import NamedTuple, Self

import numpy as np

from hpcepi.analyses.fit.options import FEWEST_ROUNDS, FIRST_ROUND
from hpcepi.model import draws

KEPT = 4  # outbreaks, for each draw
FROM_PRIOR = 0.1  # of a round's proposals, which bounds the weights
WIDENING = 2.0  # of a proposal's variance
RIDGE = 0.02  # on the variance of a summary
COUNT_NOISE = 0.25  # the variance of the root of a Poisson count
STRESS = 3.0  # on the errors that the gaps imply, against the whitened gaps
SIZE_STRESS = 5.0  # on the gap in the number of cases, as a share of the observed root
MOST_EXCESS = 0.1  # of a variance, that may be due to the tolerance when the fit stops
LEAST_EFFECTIVE = 1 / 3  # of the draws, when it stops
MAX_ROUNDS_OUT_OF_SUPPORT = 5  # in a row, in which the data lie apart from all that was simulated
NEIGHBOURS = 1000
APART_MARGIN = 1.5  # since outbreaks that were chosen for being near are closer together than the model's are
TAIL = 0.005  # of the accepted outbreaks, beyond which the data are said to be missed


def round_of(number: int, count: int) -> range:
    """Return the numbers of a round's simulations, in a fit of `count` draws."""
    stop = count * FIRST_ROUND << number
    return range(stop // 2 if number else 0, stop)


def most_rounds(samples: int, count: int) -> int:
    return (samples // (count * FIRST_ROUND)).bit_length()


def _single_precision(values: np.ndarray) -> np.ndarray:
    return values.astype(np.float32).astype(float)


class Simulations(NamedTuple):
    """Simulated outbreaks, with the parameters that each had and how it differed from the data."""

    samples: np.ndarray
    scores: np.ndarray
    gaps: np.ndarray  # of their summaries from the observed ones
    active: np.ndarray  # the root of the number still infected

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def taking(self, chosen: np.ndarray) -> Self:
        return type(self)(*(column[chosen] for column in self))

    def distances(self, metric: np.ndarray) -> np.ndarray:
        return _single_precision(np.linalg.norm(self.gaps @ metric, axis=1))

    def nearest(self, metric: np.ndarray, count: int) -> Self:
        """Return the `count` nearest outbreaks, in order. Those that tie draw lots."""
        return self.taking(np.lexsort((draws.mix(self.samples.astype(np.uint64)), self.distances(metric)))[:count])

    def summaries(self, observed: np.ndarray) -> np.ndarray:
        return np.asarray(((self.gaps + np.sqrt(observed)) ** 2).round(6))

    def targets(self) -> np.ndarray:
        return np.column_stack([self.scores, self.active])


class Approximation(NamedTuple):
    """The approximate posterior after some rounds, with all that the next round needs."""

    kept: Simulations  # in order, from the nearest on
    weights: np.ndarray  # of those that are accepted, which come first
    metric: np.ndarray
    centres: np.ndarray  # of each round's proposal, and of the next
    factors: np.ndarray  # that turn standard normal numbers into those
    excess: float
    apart: int  # rounds in a row in which the data have been out of the simulations' support
    is_done: bool

    @classmethod
    def first(cls, parameters: int, scales: np.ndarray) -> Self:
        """Return the state before the first round, which proposes from the prior. `scales` make the gaps alike."""
        summaries = len(scales)
        nothing = Simulations(np.zeros(0, np.int64), np.zeros((0, parameters)), np.zeros((0, summaries)), np.zeros(0))
        proposal = np.zeros((1, parameters)), np.eye(parameters)[None]
        return cls(nothing, np.zeros(0), np.diag(scales), *proposal, np.inf, 0, False)

    def stored(self) -> dict[str, np.ndarray]:
        return self.kept._asdict() | {name: np.asarray(getattr(self, name)) for name in self._fields[1:]}

    @classmethod
    def load(cls, stored: dict[str, np.ndarray]) -> Self:
        others = (stored[name] if stored[name].ndim else stored[name].item() for name in cls._fields[1:])
        return cls._make([Simulations(*(stored[name] for name in Simulations._fields)), *others])

    @property
    def rounds(self) -> int:
        return len(self.centres) - 1

    @property
    def accepted(self) -> Simulations:
        return self.kept.taking(np.arange(len(self.weights)))

    @property
    def effective(self) -> float:
        return _effective(self.weights)

    def resampled(self, count: int) -> Simulations:
        """Return so many of the accepted outbreaks, resampled to equal weights and shuffled."""
        order = np.argsort(self.accepted.scores[:, 0], kind="stable")
        chosen = np.searchsorted(np.cumsum(self.weights[order]), (np.arange(count) + 0.5) / count * self.weights.sum())
        return self.kept.taking(np.random.RandomState(0).permutation(order[chosen]))

    def proposed(self, places: range, seed: int) -> np.ndarray:
        """Return the proposed scores at these places of the next round."""
        from scipy.special import ndtri
        from scipy.stats import qmc

        design = qmc.Sobol(self.centres.shape[1] + 1, bits=32, rng=np.random.default_rng([seed, self.rounds]))
        points = design.fast_forward(places.start + 1).random(len(places)) + 2.0**-33
        normal = ndtri(points[:, 1:])
        return _single_precision(
            np.where(points[:, :1] < FROM_PRIOR, normal, self.centres[-1] + normal @ self.factors[-1].T)
        )

    def after(self, simulated: list[Simulations], count: int, scales: np.ndarray, cases: float) -> Self:
        """Return the state after a round with these outbreaks, in a fit of `count` draws to so many `cases`."""
        kept, metric = Simulations.joined([self.kept, *simulated]).nearest(self.metric, KEPT * count), self.metric
        if len(kept.samples) > 4 * (metric.shape[0] + 2):
            metric = _metric(kept, scales, cases, plain_stress=1 + self.apart)
            kept = kept.nearest(metric, KEPT * count)
        distances = kept.distances(metric)
        accepted = kept.taking(distances <= distances[:count].max(initial=0))
        weights = self._weights(accepted.scores, count)
        centre, factor, excess = self.centres[0], self.factors[0], np.inf
        if _effective(weights) > 2 * (metric.shape[0] + len(centre)):
            (centre, factor), excess = _proposal(accepted.scores, weights), _excess(accepted, weights)
        is_precise = excess <= MOST_EXCESS and _effective(weights) >= LEAST_EFFECTIVE * count
        # Unusual data are often reached a round or two later, so a fit goes on for a while before it is called poor.
        # Meanwhile the plain gaps weigh more with each round.
        is_missed = lies_apart(accepted.gaps) or (is_precise and misses_a_summary(accepted.gaps))
        apart = self.apart + 1 if is_missed else 0
        is_settled = is_precise and not is_missed
        is_done = (is_settled and self.rounds + 1 >= FEWEST_ROUNDS) or apart >= MAX_ROUNDS_OUT_OF_SUPPORT
        proposals = np.append(self.centres, [centre], axis=0), np.append(self.factors, [factor], axis=0)
        return type(self)(kept, weights, metric, *proposals, excess, apart, is_done)

    def _weights(self, scores: np.ndarray, count: int) -> np.ndarray:
        """Return the importance weights: the prior's density over that of all the proposals."""
        mixture = np.zeros(len(scores))
        for number, (centre, factor) in enumerate(zip(self.centres, self.factors, strict=True)):
            normal = np.linalg.solve(factor, (scores - centre).T)
            logs = ((scores**2).sum(axis=1) - (normal**2).sum(axis=0)) / 2 - np.linalg.slogdet(factor)[1]
            mixture += len(round_of(number, count)) * (FROM_PRIOR + (1 - FROM_PRIOR) * np.exp(logs))
        return _single_precision(mixture.min(initial=np.inf) / mixture)


def _effective(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / (weights**2).sum()) if len(weights) else 0.0


def _moments(values: np.ndarray, weights: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    covariance = np.atleast_2d(np.cov(values.T, aweights=weights, ddof=0))
    return np.average(values, axis=0, weights=weights), covariance


def _whitening(moments: np.ndarray, ridge: float) -> np.ndarray:
    return np.linalg.inv(np.linalg.cholesky(moments + ridge * np.eye(len(moments)))).T


def _regression(outbreaks: Simulations, weights: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Regress the targets on the gaps. Return the slopes, and each target's explained and residual variance."""
    width = outbreaks.gaps.shape[1]
    _, covariance = _moments(np.column_stack([outbreaks.gaps, outbreaks.targets()]), weights)
    slopes = np.linalg.solve(covariance[:width, :width] + RIDGE / 10 * np.eye(width), covariance[:width, width:])
    explained = (slopes * covariance[:width, width:]).sum(axis=0)
    return slopes, explained, np.maximum(np.diag(covariance)[width:] - explained, 0) + _floors(outbreaks)


def _floors(outbreaks: Simulations) -> np.ndarray:
    """Return, for each target, a variance that is too small to matter."""
    return np.append(np.full(outbreaks.scores.shape[1], 1e-7), RIDGE)


def _metric(kept: Simulations, scales: np.ndarray, cases: float, plain_stress: float) -> np.ndarray:
    """Return the matrix whose product with the gaps has the distance as its norm.

    Its four parts give the gaps as they are, the gaps whitened, the errors that they imply, and the gap in size.
    """
    count, width = kept.gaps.shape
    moments, (slopes, _, left) = kept.gaps.T @ kept.gaps / count, _regression(kept)
    left[-1] += COUNT_NOISE * np.mean(kept.active == 0)  # nobody is still infected in an outbreak that is over
    plain = plain_stress * np.diag(scales) / np.sqrt(np.diag(moments) @ scales**2 + RIDGE)
    whitened = _whitening(moments, COUNT_NOISE) / np.sqrt(width)
    implied = STRESS * slopes / np.sqrt(left)
    size = SIZE_STRESS * np.eye(width, 1) / np.sqrt(cases + 1)
    return _single_precision(np.column_stack([plain, whitened, implied, size]))


def _excess(accepted: Simulations, weights: np.ndarray) -> float:
    """Return the share of the posterior's error that is due to the tolerance.

    Outbreaks that are too small can leave a parameter's mean right and its spread wide, so both are tested.
    """
    deviations = abs(accepted.scores - np.average(accepted.scores, axis=0, weights=weights))
    return max(_share_due_to_gaps(accepted, weights), _share_due_to_gaps(accepted._replace(scores=deviations), weights))


def _share_due_to_gaps(accepted: Simulations, weights: np.ndarray) -> float:
    """Return the most that any target's squared error would fall, as a share, if these matched the data exactly."""
    slopes, explained, left = _regression(accepted, weights)
    shifts = np.average(accepted.gaps, axis=0, weights=weights) @ slopes
    by_chance = left * accepted.gaps.shape[1] / _effective(weights)
    return float(
        _single_precision(((explained - by_chance + shifts**2) / (explained + left + shifts**2)).max().clip(0))
    )


def _proposal(scores: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the centre and the factor of a normal proposal: wider than the posterior, but not than the prior."""
    centre, covariance = _moments(scores, weights)
    variances, axes = np.linalg.eigh(covariance)
    widened = np.minimum(WIDENING * variances, np.maximum(variances, 1)) + 1e-7
    return _single_precision(centre), _single_precision(np.linalg.cholesky((axes * widened) @ axes.T))


def misses_a_summary(gaps: np.ndarray) -> bool:
    """Return whether nearly all of these outbreaks lie on one side of the data, in any summary."""
    low, high = np.quantile(gaps, (TAIL, 1 - TAIL), axis=0)
    return bool((low > 1e-6).any() or (high < -1e-6).any())


def lies_apart(gaps: np.ndarray) -> bool:
    """Return whether the data are much further from the nearest of these outbreaks than those are from each other."""
    from scipy.spatial.distance import pdist, squareform

    gaps = gaps[:NEIGHBOURS]
    if len(gaps) < 2:
        return True
    points = gaps @ _whitening(_moments(gaps)[1], RIDGE)
    between = squareform(pdist(points)) + np.diag(np.full(len(points), np.inf))
    return bool(np.linalg.norm(points, axis=1).min() > APART_MARGIN * np.quantile(between.min(axis=1), 0.998) + 1e-6)
