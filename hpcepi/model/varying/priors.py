"""The law of an uncertain number, as a table of values that are equally likely."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from hpcepi.checks import LARGEST, is_between
from hpcepi.errors import InputError
from hpcepi.model.disease.distributions import parse_law, scipy_text
from hpcepi.options.distributions import as_frozen

VALUES = 2**14
TAIL = 0.0005  # that is left out where a law has no end
MOST_VARIED = 16
EXAMPLE = "r0=uniform:low=1,high=5"
POSTERIOR = "the fit's posterior"  # as a law's text


class Prior(NamedTuple):
    text: str
    values: np.ndarray
    in_seconds: bool = False
    is_joint: bool = False  # whether they are a posterior's draws, which go with those of its other parameters

    @property
    def median(self) -> float:
        return float(np.quantile(self.values, 0.5, method="lower"))


def parse_priors(flag: str, given: Any) -> dict[str, Prior]:
    """From a dict, or from texts as in the example. They come in the order of their names."""
    if isinstance(given, Mapping):
        pairs = [(str(name), law) for name, law in given.items()]
    else:
        items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        pairs = [(name.strip(), law.strip()) for name, _, law in (str(item).partition("=") for item in items)]
    if not pairs or len(dict(pairs)) < len(pairs) or any(isinstance(law, str) and not law for _, law in pairs):
        raise InputError(f"{flag} is {given!r:.80}, but must give each name once, with its law, as in {EXAMPLE}.")
    if len(pairs) > MOST_VARIED:
        raise InputError(f"{flag} names {len(pairs):,} numbers, and at most {MOST_VARIED} can vary.")
    return {name: _parse(f"{flag} {name}", law) for name, law in sorted(dict(pairs).items())}


def _parse(option: str, given: Any) -> Prior:
    if isinstance(given, Prior):
        return given
    given = as_frozen(option, given)
    if hasattr(given, "ppf"):
        values = np.asarray(given.ppf(_shares(*np.isinf(given.support()))), float)
        if not (abs(values) <= LARGEST).all():
            raise InputError(f"{option} is a SciPy distribution whose parameters are not valid.")
        return Prior(scipy_text(given), values)
    if is_between(given, 0, 0) or str(given) in ("0", "fixed:0"):
        return Prior("0", np.zeros(VALUES))
    law = parse_law(option, given)
    has_end = law.is_listed or "uniform:" in law.text
    return Prior(str(given), law.time_at(-np.log1p(-_shares(False, not has_end))), law.in_seconds)


def _shares(cuts_low: bool, cuts_high: bool) -> np.ndarray:
    low, high = TAIL * cuts_low, 1 - TAIL * cuts_high
    return low + (high - low) * (np.arange(VALUES) + 0.5) / VALUES
