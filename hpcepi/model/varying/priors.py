"""The distribution of an uncertain number, as a table of values that are equally likely."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from hpcepi.checks import LARGEST, flag_of, is_between
from hpcepi.errors import InputError
from hpcepi.model.disease.distributions import parse_distribution, scipy_text
from hpcepi.model.fields import Quantity
from hpcepi.model.parameters import PARAMETERS, STAGE_DURATIONS
from hpcepi.options.distributions import as_frozen

VALUES = 2**14
TAIL = 0.0005  # the share that is left out at an end where a distribution has no bound
MOST_VARIED = 16
EXAMPLE = "r0=uniform:low=1,high=5"
POSTERIOR = "the fit's posterior"  # as the text of a prior
PLACEHOLDER_DURATION = 10**6  # so long that nobody is asked whether it lacks a unit


class Prior(NamedTuple):
    text: str
    values: np.ndarray
    in_seconds: bool = False
    is_joint: bool = False  # whether the values are a posterior's draws, which go with those of its other parameters

    @property
    def median(self) -> float:
        return float(np.quantile(self.values, 0.5, method="lower"))


def parse_priors(flag: str, given: Any) -> dict[str, Prior]:
    """Return the priors of a dict, or of texts such as `EXAMPLE`, in the order of their names."""
    if isinstance(given, Mapping):
        pairs = [(str(name), prior) for name, prior in given.items()]
    else:
        items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        pairs = [(name.strip(), prior.strip()) for name, _, prior in (str(item).partition("=") for item in items)]
    if not pairs or len(dict(pairs)) < len(pairs) or any(isinstance(prior, str) and not prior for _, prior in pairs):
        raise InputError(
            f"{flag} is {given!r:.80}, but must give each name once, with its distribution, as in {EXAMPLE}."
        )
    if len(pairs) > MOST_VARIED:
        raise InputError(f"{flag} names {len(pairs):,} numbers, and at most {MOST_VARIED} can vary.")
    return {name: _parse_prior(f"{flag} {name}", prior) for name, prior in sorted(dict(pairs).items())}


def _parse_prior(option: str, given: Any) -> Prior:
    if isinstance(given, Prior):
        return given
    given = as_frozen(option, given)
    if hasattr(given, "ppf"):
        values = np.asarray(given.ppf(_quantile_levels(*np.isinf(given.support()))), float)
        if not (abs(values) <= LARGEST).all():
            raise InputError(f"{option} is a SciPy distribution whose parameters are not valid.")
        return Prior(scipy_text(given), values)
    if is_between(given, 0, 0) or str(given) in ("0", "fixed:0"):
        return Prior("0", np.zeros(VALUES))
    distribution = parse_distribution(option, given)
    is_bounded = distribution.is_listed or "uniform:" in distribution.text
    values = distribution.time_at(-np.log1p(-_quantile_levels(cuts_low=False, cuts_high=not is_bounded)))
    return Prior(str(given), values, distribution.in_seconds)


def _quantile_levels(cuts_low: bool, cuts_high: bool) -> np.ndarray:
    low, high = TAIL if cuts_low else 0, 1 - TAIL if cuts_high else 1
    return low + (high - low) * (np.arange(VALUES) + 0.5) / VALUES


def with_placeholders(given: Mapping[str, Any], priors: dict[str, Prior]) -> dict[str, Any]:
    """Return what a caller gave, with a value for each parameter that varies, so that all can be checked together."""
    values = dict(given)
    for name, prior in priors.items():
        option = name.removesuffix(".mean") if given.get(name.removesuffix(".mean")) in (None, 0) else name
        quantity = PARAMETERS[option].quantity if option in PARAMETERS else Quantity.OTHER
        if not (quantity.is_number or option in STAGE_DURATIONS):
            continue
        if given.get(option) not in (None, 0):
            source = "the fit gives it" if prior.is_joint else "--vary gives it a distribution"
            raise InputError(f"{flag_of(option)} would be ignored, since {source}. Drop one.")
        if quantity.is_time:
            values[option] = f"{prior.median!r}s" if prior.in_seconds else PLACEHOLDER_DURATION
        else:
            is_count = quantity is Quantity.COUNT or (option == "first_cases" and prior.median > 1)
            values[option] = round(prior.median) if is_count else prior.median
    return values
