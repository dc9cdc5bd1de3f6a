"""Durations, as plain numbers or with a unit, such as `4d` or `6h`."""

import re
from contextlib import suppress
from decimal import Decimal
from typing import Any

from hpcepi.checks import positive
from hpcepi.errors import InputError
from hpcepi.options.distributions import is_distribution
from hpcepi.options.kinds import Kind

UNITS = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}
_WITH_UNIT = re.compile(rf"\s*((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{{1,3}})?)\s*({'|'.join(UNITS)})\s*")


class Seconds(float):
    """A duration that was written with a unit. It can be used only where the unit of the model's time is known."""


def parse_duration(text: str) -> float:
    """Return a plain number, or `Seconds` if the text has a unit. Raise ValueError for any other text."""
    if match := _WITH_UNIT.fullmatch(text):
        return Seconds(Decimal(match[1]) * Decimal(str(UNITS[match[2]])))
    return float(text)


def duration_text(seconds: float) -> str:
    for name, unit in ("days", UNITS["d"]), ("hours", UNITS["h"]), ("minutes", UNITS["m"]):
        if seconds >= 2 * unit:
            return f"{seconds / unit:,.3g} {name}" if seconds < 999 * unit else f"{seconds / unit:,.0f} {name}"
    return f"{seconds:.3g} seconds"


def _checked(flag: str, given: Any) -> float:
    if not isinstance(given, str):
        return positive(flag, given)
    try:
        duration = parse_duration(given)
    except ValueError:
        raise InputError(
            f"{flag} is {given!r}, but must be a number, or one with a unit such as 4d. The units are "
            f"{', '.join(UNITS)}."
        ) from None
    positive(flag, duration)
    return duration


def _checked_or_zero(flag: str, given: Any) -> float:
    with suppress(ValueError):
        if not (parse_duration(given) if isinstance(given, str) else given):
            return 0.0
    return _checked(flag, given)


def _checked_or_distribution(flag: str, given: Any) -> Any:
    """Check a fixed duration. A distribution is passed on as it is, and is parsed with the model."""
    is_random = is_distribution(given) or (isinstance(given, str) and ":" in given)
    return given if is_random else _checked_or_zero(flag, given)


DURATION = Kind("float | str", check=_checked, metavar="TIME")
DURATION_OR_ZERO = DURATION._replace(check=_checked_or_zero)
DURATION_OR_DISTRIBUTION = Kind("DistributionLike", check=_checked_or_distribution, metavar="TIME|DIST")
