"""The kinds of rule that there are, and what follows from their declarations: their keys and their one record."""

from typing import Any

from hpcepi.model.fields import Quantity, columns_of
from hpcepi.model.rules import close, isolate, isolate_after, scale, test, trace, vaccinate, without
from hpcepi.model.rules.base import COMMON_FIELDS, COMMON_KEYS, Key, Rule
from hpcepi.model.rules.reactive import ReactiveRule

_KINDS = (
    without.Without(),
    scale.ScaleExposure(),
    vaccinate.Vaccinate(),
    isolate_after.IsolateAfter(),
    isolate.Isolate(),
    test.Test(),
    trace.Trace(),
    close.Close(),
)
RULES: dict[str, Rule] = {rule.name: rule for rule in _KINDS}
REACTIVE_RULES = {name: rule for name, rule in RULES.items() if isinstance(rule, ReactiveRule)}

# The keys of a change, outside any braces.
KEYS = {name: key for rule in _KINDS for name, key in rule.keys.items()} | COMMON_KEYS
_EVERY_KEY: list[tuple[str, Key]] = [*KEYS.items(), *(item for rule in _KINDS for item in rule.inner_keys.items())]

# The record of a rule. It has the fields of every kind, and those of the other kinds keep their defaults.
RULE = columns_of(
    [
        *COMMON_FIELDS,
        *(key.field for _, key in _EVERY_KEY if key.field),
        *(field for rule in _KINDS for field in rule.fields),
    ]
)


def keys_measuring(*quantities: Quantity) -> frozenset[str]:
    """Return the names of the keys, inside braces or outside, whose values are of these quantities."""
    return frozenset(name for name, key in _EVERY_KEY if key.quantity in quantities)


TIMES = keys_measuring(Quantity.TIME, Quantity.DURATION)


def qualified_by(key: str) -> list[str]:
    """Return the keys of which a change needs one for this key to have any effect. A rule's name needs none."""
    if key in RULES:
        return []
    if key == "lasting":
        return ["after_cases", "start"]
    return [name for name, rule in RULES.items() if key in rule.keys or key in COMMON_KEYS]


def actions_in(change: dict[str, Any]) -> list[str]:
    """Return the keys of a change that name rules, and do not only qualify them."""
    return [key for key in change if key in RULES]
