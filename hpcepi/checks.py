"""Checks of values that every layer shares. Each refusal gives the value and the rule."""

import datetime
import importlib.util
import math
import numbers
import operator
import os
from collections.abc import Collection, Mapping
from typing import Any

from hpcepi.errors import InputError

SMALLEST, LARGEST = 1e-30, 1e30  # of any size or time that is not 0, so that products of several stay finite


def whole_number(name: str, value: Any, lowest: int, highest: int) -> int:
    """Return `value` as an int, or refuse it."""
    try:
        if not isinstance(value, bool) and lowest <= operator.index(value) <= highest:
            return operator.index(value)
    except TypeError:
        pass
    raise InputError(f"{name} is {value!r}, but must be a whole number from {lowest} to {highest:,}.")


def is_between(value: Any, lowest: float, highest: float) -> bool:
    """Return whether `value` is a number, and lies within these limits."""
    is_number: bool = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return is_number and bool(lowest <= value <= highest)


def probability(name: str, value: Any) -> float:
    """Return `value` as a float in (0, 1], or refuse it."""
    if is_between(value, SMALLEST, 1):
        return float(value)
    raise InputError(
        f"{name} is {value!r}, but must be a probability above 0 and at most 1, such as 0.1.{_note_if_extreme(value)}"
    )


def positive(name: str, value: Any) -> float:
    """Return `value` as a finite float above 0, or refuse it."""
    if is_between(value, SMALLEST, LARGEST):
        return float(value)
    raise InputError(f"{name} is {value!r}, but must be a number above 0.{_note_if_extreme(value)}")


def _note_if_extreme(value: Any) -> str:
    is_extreme = is_between(value, 0, math.inf) and value and not is_between(value, SMALLEST, LARGEST)
    return f" Numbers under {SMALLEST:g} or over {LARGEST:g} are not taken." if is_extreme else ""


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    """Return `value` if it is among `choices`, or refuse it with the list."""
    if isinstance(value, str) and value in choices:
        return value
    raise InputError(f"{name} is {value!r}, but must be one of {', '.join(choices)}.")


def flag_of(option: str) -> str:
    """Return the flag that sets a Python option."""
    return "--" + option.replace("_", "-")


def at_most_one(**options: Any) -> None:
    """Refuse options that set the same thing, if more than one of them is given."""
    given = [flag_of(name) for name, value in options.items() if value is not None]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} set the same thing in different ways. Give one.")


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    """Refuse, naming the install command, unless all of these optional modules are there."""
    if missing := [module for module in modules if importlib.util.find_spec(module) is None]:
        raise InputError(
            f"{purpose} needs {' and '.join(missing)}. In hpcepi's source folder, run: pip install '.[{extra}]'"
        )


def plain(value: Any) -> Any:
    """Return a value as JSON can hold it, or else the name of its type in angle brackets."""
    if isinstance(value, os.PathLike | datetime.date) or type(value).__name__ == "datetime64":
        return str(value)
    if isinstance(value, str | bool) or value is None:
        return value
    if isinstance(value, Mapping):
        return "<dict>"
    if getattr(value, "ndim", None) == 0:
        return value.item()
    if isinstance(value, Collection) and getattr(value, "ndim", 1) == 1:
        return [plain(item) for item in value]
    return value if isinstance(value, int | float) else f"<{type(value).__name__}>"
