"""Judging whether a fit can be trusted, and saying why not."""

import math
from typing import Any, NamedTuple

import numpy as np

from hpcepi.analyses.fit.observations.base import fit_tables
from hpcepi.analyses.fit.observations.possible import CANNOT
from hpcepi.analyses.fit.options import FitOptions
from hpcepi.analyses.fit.sequential import (
    LEAST_EFFECTIVE,
    MOST_EXCESS,
    Approximation,
    lies_apart,
    misses_a_summary,
    round_of,
)
from hpcepi.choices import choice
from hpcepi.model.fields import Quantity
from hpcepi.model.parameters import PARAMETERS
from hpcepi.model.rules.registry import keys_measuring
from hpcepi.model.varying.variation import Variation
from hpcepi.store.plan import Plan

NEAR_ENOUGH = 0.1  # of each summary. Large outbreaks have so little noise that no model is exact.
PRIOR_SPREAD = math.sqrt(1 / 12)  # of the quantiles
UNINFORMED = 0.85  # of that
PILED = 1.6  # spreads from an end. A half-normal distribution's mean is 1.3 from its end, and a uniform one's 1.7.
TOUCHING = 0.2  # the 5% quantile's distance from an end, over the median's. It is 0.1 if flat or half-normal.
FEWEST_EFFECTIVE = 100
CHANCES = (
    *(name for name, parameter in PARAMETERS.items() if parameter.quantity is Quantity.CHANCE),
    *keys_measuring(Quantity.CHANCE),
)
COUNTS_FROM_ONE = ("first_cases", "after_cases")
REMEDY = (
    "First check how the data were read, as `hpcepi inspect --observed` shows. If that is right, widen the priors of "
    "--vary, or change the model, as with --latent-period, --first-cases, --reporting or --importation."
)


class Verdict(NamedTuple):
    """What is wrong with a fit, in a sentence or two for each point."""

    faults: list[str]  # for which a fit is refused, unless they are accepted
    doubts: list[str]  # of a result that is right but weak
    refusal: str | None

    def findings(self) -> dict[str, Any]:
        """Return what the plan records of the verdict. A refused fit has no posterior to warn of."""
        warnings = [] if self.refusal else self.faults + self.doubts
        findings = {"warnings": warnings, "poor_fit": self.faults, "refused": self.refusal}
        return {name: value for name, value in findings.items() if value}


def has_matches(fit: Approximation) -> bool:
    return len(fit.weights) >= 2


def simulations_of(fit: Approximation, plan: Plan) -> int:
    return round_of(fit.rounds - 1, FitOptions.load(plan.parameters).draw_count).stop


def judge(fit: Approximation, plan: Plan, variation: Variation) -> Verdict:
    from scipy.special import ndtr

    if not has_matches(fit):
        simulated = simulations_of(fit, plan)
        fault = f"{CANNOT}: in {simulated:,} simulations, hardly any case was seen when the first was. {REMEDY}"
        return Verdict([fault], [], fault)
    options, faults, doubts = FitOptions.load(plan.parameters), [], []
    if misfit := _misfit(fit, plan):
        faults.append(misfit)
    elif fit.excess > MOST_EXCESS:
        doubts.append(
            "The fit had not settled, so the posterior is wider than the data allow. A larger --samples carries on."
        )
    if fit.effective < max(LEAST_EFFECTIVE * options.draw_count, FEWEST_EFFECTIVE):
        doubts.append(
            f"There are too few distinct draws: they are worth about {fit.effective:.0f} independent ones. "
            "Raise --samples and --draws, or vary fewer numbers."
        )
    for name, table, scores in zip(variation.names, variation.tables, fit.accepted.scores.T, strict=True):
        if not np.ptp(table):
            continue
        shares = ndtr(scores)  # as quantiles of the prior
        mean, spread = _mean_and_spread(shares, fit.weights)
        is_lower = mean < 0.5
        if spread > UNINFORMED * PRIOR_SPREAD and abs(mean - 0.5) < 0.1:
            doubts.append(f"The data say little of {name}: its posterior is much like its prior.")
        elif is_piled(shares if is_lower else 1 - shares, fit.weights) and not is_natural_limit(name, table, is_lower):
            faults.append(
                f"The posterior of {name} is piled against the {'lower' if is_lower else 'upper'} end of its prior, "
                f"{options.vary[name]}, so the truth may lie beyond it. Widen that in --vary."
            )
    if not faults or options.accept_poor_fit:
        return Verdict(faults, doubts, None)
    question = "\n".join([*faults, "So the fit is refused."])
    return Verdict(
        faults,
        doubts,
        choice(question, {"--accept-poor-fit": "have `hpcepi fit` give its posterior even so, marked as poor"}),
    )


def _misfit(fit: Approximation, plan: Plan) -> str | None:
    """Say how the nearest outbreaks differ from the data, or return None if they do not."""
    observed, gaps = fit_tables(plan).summaries, fit.accepted.gaps
    is_apart = lies_apart(gaps)
    if not (is_apart or misses_a_summary(gaps)):
        return None
    matched = fit.accepted.summaries(observed)
    if is_apart and not (abs(matched - observed) <= NEAR_ENOUGH * observed).all(axis=1).any():
        problem = f"{CANNOT}: none of {simulations_of(fit, plan):,} simulations came near them."
    else:
        problem = "The model fits poorly, so the posterior may mislead."
    worst = int(np.argmax(abs(gaps.mean(axis=0)) / (gaps.std(axis=0) + 0.1)))
    low, high = np.quantile(matched[:, worst], (0.025, 0.975))
    miss = (
        f"The data have {observed[worst]:,.0f} {plan.findings['summaries'][worst]}, "
        f"and the nearest outbreaks had {low:,.0f} to {high:,.0f}."
    )
    more = "" if fit.is_done else " The search was cut short, so a larger --samples may also come nearer."
    return f"{problem} {miss} {REMEDY}{more}"


def _mean_and_spread(values: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    mean = float(np.average(values, weights=weights))
    return mean, math.sqrt(np.average((values - mean) ** 2, weights=weights))


def is_piled(distances: np.ndarray, weights: np.ndarray) -> bool:
    """Return whether draws at these distances from an end crowd it, and are not merely skewed away from it."""
    mean, spread = _mean_and_spread(distances, weights)
    nearest, median = np.quantile(distances, (0.05, 0.5), weights=weights, method="inverted_cdf")
    return bool(mean < PILED * spread and nearest < TOUCHING * median)


def is_natural_limit(name: str, table: np.ndarray, is_lower: bool) -> bool:
    """Return whether the parameter cannot lie beyond this end of its prior: 0, a count of 1, or a chance of 1."""
    if not is_lower:
        return name.endswith((*CHANCES, "first_cases")) and 0.999 < table[-1] <= 1
    if name.endswith(COUNTS_FROM_ONE) and table[0] == 1:
        return True
    lowest, following = np.unique(table)[:2]
    starts_at_zero = lowest < 0.6 * (following - lowest)  # the first value is the middle of the first slice
    return bool(starts_at_zero or lowest < 1e-3 * table[len(table) // 20 * 3])
