"""The rules that react to an outbreak, as a scenario writes them: their keys, and the check of each."""

from collections.abc import Mapping
from typing import Any

from hpcepi.errors import InputError
from hpcepi.model.laws import parse_law, with_unit
from hpcepi.options.durations import DURATION, DURATION_OR_ZERO, LENGTH
from hpcepi.options.kinds import CHANCE, PEOPLE, Check, whole

COUNT = whole(1, 10**9).check
TIMES = ("isolate_after", "start", "end", "lasting", "delay", "every", "first", "look_back", "within")  # the keys


def names(name: str, value: Any) -> list[str]:
    return sorted(set(PEOPLE.check(name, value)))


def _text(_: str, value: Any) -> str:
    return str(value)


def _switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} is {value!r}, but must be true or false.")
    return value


def _length(name: str, value: Any) -> float | str:
    """A number, or a law's text."""
    if isinstance(length := LENGTH.check(name, value), float):
        return length
    law = parse_law(name, length)
    if law.text.startswith("scipy."):
        raise InputError(f'{name} is a SciPy distribution. In a scenario, write a law as text: "gamma:mean=5,sd=2".')
    return "fixed:" * law.is_fixed + with_unit(law.text, "s" * law.in_seconds)


SHARED_KEYS: dict[str, Check] = {  # that may stand inside a rule, or beside it
    "among": names,
    "coverage": CHANCE.check,
    "start": DURATION_OR_ZERO.check,
    "end": DURATION.check,
}
CONFINING: dict[str, Check] = {
    "delay": _length,
    "lasting": _length,
    "catching": CHANCE.check,
    "spreading": CHANCE.check,
    "except_layer": names,
}
RULES: dict[str, dict[str, Check]] = {
    "isolate": {"chance": CHANCE.check},
    "test": {
        "every": DURATION.check,
        "first": DURATION_OR_ZERO.check,
        "sensitivity": CHANCE.check,
        "specificity": CHANCE.check,
        "capacity": COUNT,
        "by": _text,
    },
    "trace": {"chance": CHANCE.check, "look_back": DURATION.check, "depth": whole(1, 100).check, "capacity": COUNT},
    "close": {"group": _text, "after_cases": COUNT, "within": DURATION.check, "once": _switch},
}


def rule_check(rule: str) -> Check:
    checks = RULES[rule] | CONFINING | SHARED_KEYS

    def check(name: str, given: Any) -> dict[str, Any]:
        keys = f"Its keys are {', '.join(checks)}."
        if not isinstance(given, Mapping):
            raise InputError(f"{name} is {given!r}, but must be a table, such as {rule} = {{ lasting = 7 }}. {keys}")
        for key in given:
            if key not in checks:
                raise InputError(f"{name} has the unknown key {key!r}. {keys}")
        if rule == "test" and "every" not in given:
            raise InputError(f"{name} needs every: the time from one round of tests to the next. {keys}")
        if rule == "test" and ("capacity" in given) != ("by" in given):
            raise InputError(
                f"{name} needs capacity and by together: how many are tested, and the measure that chooses them. "
                "For a share of people at random, give coverage."
            )
        return {key: checks[key](f"{name}.{key}", value) for key, value in given.items()}

    return check
