"""When a fit cannot be trusted, in words."""

import math

import numpy as np

from hpcepi.analyses.fit.possible import CANNOT
from hpcepi.analyses.fit.sequential import LEAST_EFFECTIVE, MOST_EXCESS, Approximation
from hpcepi.model.varying.variation import Variation

NEAR_ENOUGH = 0.1  # of each summary. Large outbreaks have so little noise that no model is exact.
PRIOR_SPREAD = math.sqrt(1 / 12)  # of the quantiles
UNINFORMED = 0.85  # of that
PILED = 1.6  # spreads from an end. A half-normal law's mean is 1.3 from its end, and a uniform one's 1.7.
FEWEST_EFFECTIVE = 100
TAIL = 0.005  # of the matched outbreaks, beyond which the data are said to be missed
CHANCES = ("beta", "reporting", "asymptomatic", "chance", "sensitivity", "specificity", "coverage", "efficacy")


def matched_summaries(found: Approximation, observed: np.ndarray) -> np.ndarray:
    return np.asarray(((found.accepted.gaps + np.sqrt(observed)) ** 2).round(6))


def _worst_miss(found: Approximation, observed: np.ndarray, names: list[str]) -> str:
    matched, gaps = matched_summaries(found, observed), found.accepted.gaps
    worst = int(np.argmax(abs(gaps.mean(axis=0)) / (gaps.std(axis=0) + 0.1)))
    low, high = np.quantile(matched[:, worst], (0.025, 0.975))
    return (
        f"The data have {observed[worst]:,.0f} {names[worst]}, and the nearest outbreaks had {low:,.0f} to {high:,.0f}."
    )


def refusal(found: Approximation, observed: np.ndarray, names: list[str], simulated: int) -> str | None:
    remedy = "Widen the priors of --vary, or change the model, as with --first-cases, --reporting or --importation."
    if len(found.weights) < 2:
        return f"{CANNOT}: in {simulated:,} simulations, hardly any case was seen when the first was. {remedy}"
    is_near = (abs(matched_summaries(found, observed) - observed) <= NEAR_ENOUGH * observed).all(axis=1)
    if not found.apart or is_near.any():
        return None
    return f"{CANNOT}: none of {simulated:,} simulations came near them. {_worst_miss(found, observed, names)} {remedy}"


def doubts(found: Approximation, observed: np.ndarray, names: list[str], variation: Variation, draws: int) -> list[str]:
    warnings, low, high = [], *np.quantile(found.accepted.gaps, (TAIL, 1 - TAIL), axis=0)
    if found.apart or (low > 1e-6).any() or (high < -1e-6).any():
        warnings.append(f"The model fits poorly, so the posterior may mislead. {_worst_miss(found, observed, names)}")
    elif found.excess > MOST_EXCESS:
        warnings.append(
            "The fit had not settled, so the posterior is wider than the data allow. A larger --samples carries on."
        )
    if found.effective < max(LEAST_EFFECTIVE * draws, FEWEST_EFFECTIVE):
        warnings.append(
            f"There are too few distinct draws: they are worth about {found.effective:.0f} independent ones. "
            "Raise --samples and --draws, or vary fewer numbers."
        )
    for name, table, scores in zip(variation.names, variation.tables, found.accepted.scores.T, strict=True):
        warnings += _of_parameter(name, table, scores, found.weights) if np.ptp(table) else []
    return warnings


def _of_parameter(name: str, table: np.ndarray, scores: np.ndarray, weights: np.ndarray) -> list[str]:
    from scipy.special import ndtr

    shares = ndtr(scores)
    mean = np.average(shares, weights=weights)
    spread = math.sqrt(np.average((shares - mean) ** 2, weights=weights))
    if spread > UNINFORMED * PRIOR_SPREAD and abs(mean - 0.5) < 0.1:
        return [f"The data say little of {name}: its posterior is much like its prior."]
    end, value = ("lower", table[0]) if mean < 0.5 else ("upper", table[-1])
    is_limit = table[0] < 1e-3 * table[len(table) // 20 * 3] if mean < 0.5 else name.endswith(CHANCES) and value > 0.999
    if min(mean, 1 - mean) < PILED * spread and not is_limit:
        return [
            f"The posterior of {name} is piled against the {end} end of its prior. Widen that, unless it is a limit."
        ]
    return []
