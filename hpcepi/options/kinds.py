"""The kinds of value that options take: how each is typed, spelt as a flag, checked and tidied."""

import numbers
import os
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from hpcepi import checks
from hpcepi.errors import InputError


class FrozenDistribution(Protocol):
    """A frozen SciPy distribution."""

    def logsf(self, x: Any, /) -> Any: ...


class RandomVariableLike(Protocol):
    """One of SciPy's newer distributions, such as `stats.Uniform(a=1, b=3)`."""

    def logccdf(self, x: Any, /) -> Any: ...


class Shaped(Protocol):
    """A pandas table, or an array."""

    @property
    def shape(self) -> tuple[int, ...]: ...


PathLike = str | os.PathLike[str]
People = Hashable | Iterable[Hashable]
Names = str | Iterable[str]
Numbers = float | Iterable[float]
TableLike = PathLike | Mapping[Any, float] | Shaped
DistributionLike = str | float | FrozenDistribution | RandomVariableLike

Check = Callable[[str, Any], Any]  # from a flag and a value to the tidied value, or an `InputError`


def as_given(_: str, value: Any) -> Any:
    return value


class Kind(NamedTuple):
    """A kind of value, with how Python and the command line take it and how it is checked."""

    annotation: str  # what Python callers may give
    flag_type: type = str
    check: Check = as_given
    metavar: str | None = None
    listed: bool = False  # whether its flag takes a comma list


def _labels(flag: str, names: Any) -> tuple[str, ...]:
    if isinstance(names, dict):
        raise InputError(
            f"{flag} gives a value for each person, which would be ignored: all who are named are treated alike, and "
            "first cases all start at once. Give a list of labels."
        )
    several = isinstance(names, Iterable) and not isinstance(names, str)
    return tuple(map(str, names if several else [names]))


def named_values(flag: str, given: Any, example: str) -> dict[str, Any]:
    """Return values by name, from a dict or from text such as `home=3,school=1`."""
    if isinstance(given, Mapping):
        return {str(name): value for name, value in given.items()}
    items = given.split(",") if isinstance(given, str) else list(given) if isinstance(given, Iterable) else [given]
    pairs = [str(item).partition("=") for item in items]
    values = {name.strip(): value.strip() for name, _, value in pairs}
    if len(values) < len(pairs) or not all(values) or not all(values.values()):
        raise InputError(f"{flag} is {given!r}, but must give each name once, with its value, as in {example}.")
    return values


def _number_up_to(highest: float, rule: str) -> Kind:
    def check(name: str, value: Any) -> float:
        if checks.is_between(value, 0, highest):
            return float(value)
        raise InputError(f"{name} is {value!r}, but must be a number {rule}.")

    return Kind("float", float, check)


SWITCH = Kind("bool", bool, lambda _, value: bool(value))
TEXT = Kind("str")
PATH = Kind("PathLike", Path)
COLUMN = Kind("str | int", metavar="COLUMN")
PROBABILITY = Kind("float", float, checks.probability)
CHANCE = _number_up_to(1, "from 0 to 1, such as 0.7")
FACTOR = _number_up_to(1e12, "of 0 or more, such as 0.5")
POSITIVE = Kind("float", float, checks.positive)
PEOPLE = Kind("People", check=_labels, metavar="A,B", listed=True)
PEOPLE_OR_NOBODY = PEOPLE._replace(check=lambda flag, names: _labels(flag, names) or None)
DISTRIBUTION = Kind("DistributionLike", metavar="DIST")


def whole(lowest: int, highest: int) -> Kind:
    return Kind("int", int, partial(checks.whole_number, lowest=lowest, highest=highest))


def choice(*choices: str) -> Kind:
    return Kind("str", check=partial(checks.one_of, choices=choices))


def names_among(choices: Collection[str]) -> Kind:
    """Return the kind that takes one or more of these names. It drops repeats, and keeps the order given."""

    def check(flag: str, given: Any) -> tuple[str, ...]:
        values = [given] if isinstance(given, str) else list(given)
        if not values:
            raise InputError(f"{flag} is empty, but must list some of {', '.join(choices)}.")
        return tuple(dict.fromkeys(checks.one_of(flag, value, choices) for value in values))

    return Kind("Names", check=check, metavar="A,B", listed=True)


def several(each: Kind, example: str) -> Kind:
    """Return the kind that takes one or more numbers, possibly as text.

    It sorts them and drops repeats, and gives None if there are none.
    """

    def check(flag: str, given: Any) -> tuple[float, ...] | None:
        accepted = set()
        for value in [given] if isinstance(given, numbers.Number | str) else given:
            with suppress(ValueError):
                value = each.flag_type(value) if isinstance(value, str) else value
            accepted.add(each.check(f"Each of {flag}", value))
        return tuple(sorted(accepted)) or None

    return Kind("Numbers", check=check, metavar=example, listed=True)
