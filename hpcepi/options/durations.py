"""Lengths of time, as plain numbers or with a unit: `4d`, `6h`."""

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
    """A length that was written with a unit. It means something only beside stamps whose unit is known."""


def parse_duration(text: str) -> float:
    """Like `float`, it raises ValueError."""
    if found := _WITH_UNIT.fullmatch(text):
        return Seconds(Decimal(found[1]) * Decimal(str(UNITS[found[2]])))
    return float(text)


def duration_text(seconds: float) -> str:
    for name, length in ("days", UNITS["d"]), ("hours", UNITS["h"]), ("minutes", UNITS["m"]):
        if seconds >= 2 * length:
            return f"{seconds / length:,.3g} {name}" if seconds < 999 * length else f"{seconds / length:,.0f} {name}"
    return f"{seconds:.3g} seconds"


def _checked(flag: str, given: Any) -> float:
    if not isinstance(given, str):
        return positive(flag, given)
    try:
        length = parse_duration(given)
    except ValueError:
        raise InputError(
            f"{flag} is {given!r}, but must be a number, or one with a unit such as 4d. The units are "
            f"{', '.join(UNITS)}."
        ) from None
    positive(flag, length)
    return length


def _checked_or_zero(flag: str, given: Any) -> float:
    with suppress(ValueError):
        if not (parse_duration(given) if isinstance(given, str) else given):
            return 0.0
    return _checked(flag, given)


def _checked_or_law(flag: str, given: Any) -> Any:
    """A law is left to be parsed with the model."""
    is_law = is_distribution(given) or (isinstance(given, str) and ":" in given)
    return given if is_law else _checked_or_zero(flag, given)


DURATION = Kind("float | str", check=_checked, metavar="TIME")
DURATION_OR_ZERO = DURATION._replace(check=_checked_or_zero)
LENGTH = Kind("LawLike", check=_checked_or_law, metavar="TIME|LAW")
