"""The rules that react to an outbreak, as a scenario writes them: their keys, and the check of each."""

from collections.abc import Mapping
from typing import Any

from hpcepi.errors import InputError
from hpcepi.model.disease.distributions import parse_law, with_unit
from hpcepi.options.durations import DURATION, DURATION_OR_ZERO, LENGTH
from hpcepi.options.kinds import CHANCE, PEOPLE, Check, whole

COUNT = whole(1, 10**9).check
TIMES = ("isolate_after", "start", "end", "lasting", "delay", "every", "first", "look_back", "within")  # the keys
FOREVER, RECOVERY = "forever", "recovery"  # as the `lasting` of a rule
OPEN_ENDED = (FOREVER, RECOVERY)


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


def _lasting(name: str, value: Any) -> float | str:
    if isinstance(value, str) and value in OPEN_ENDED:
        return value
    try:
        return _length(name, value)
    except InputError as error:
        raise InputError(f'{error} For no end, write "{FOREVER}".') from None


SHARED_KEYS: dict[str, Check] = {  # that may stand inside a rule, or beside it
    "among": names,
    "coverage": CHANCE.check,
    "start": DURATION_OR_ZERO.check,
    "end": DURATION.check,
    "replace": _switch,
}
CONFINING: dict[str, Check] = {
    "delay": _length,
    "lasting": _lasting,
    "catching": CHANCE.check,
    "spreading": CHANCE.check,
    "layer": names,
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
        if "layer" in given and "except_layer" in given:
            raise InputError(f"{name} has layer and except_layer, which set the same thing. Give one.")
        checked = {key: checks[key](f"{name}.{key}", value) for key, value in given.items()}
        if checked.get("layer") == []:
            raise InputError(f"{name}.layer names no layer. To confine people in all of them, write except_layer = [].")
        return checked

    return check


def with_shared_keys(action: str, change: dict[str, Any]) -> dict[str, Any]:
    """A change as one of its actions sees it: the qualifiers that were written inside a rule stand beside it."""
    inside = change[action] if action in RULES else {}
    return change | {key: value for key, value in inside.items() if key in SHARED_KEYS}
