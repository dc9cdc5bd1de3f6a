"""Give named fields to the rules, the single numbers and the varying parameters of a plan of format 3.

That format stored each of them as unnamed rows, and said where a draw goes by the number of a column.
"""

import math

import numpy as np

from hpcepi.store.tables import NamedArrays

# Today's names for the columns of format 3, in its order.
DURATION_COLUMNS = ("base", "scale", "first", "count")
RULE_COLUMNS = (
    *("kind", "stream", "start", "end", "after_cases", "max_duration", "eligible", "coverage", "coverage_stream"),
    *("needs_only_one", "among", "groups", "layers", "chance", "factor", "delay", "lasting", "isolation_kind"),
    *("release", "every", "first", "false_positive_hazard", "detectable_after", "caller_chooses", "order", "ranks"),
    *("capacity", "look_back", "depth", "threshold", "within", "once", "first_group"),
)
ISOLATION_COLUMNS = ("catching", "spreading", "spared_layers")
NUMBER_COLUMNS = (
    *("asymptomatic", "first_cases", "reporting", "first_delay", "stop_delay", "asymptomatic_factor"),
    *("first_hazard", "import_hazard"),
)
R0_FIELDS = ("others", "scales", "points", "r0s", "logs")
TO_NUMBER, TO_LAYER, TO_DURATION, TO_RULE, TO_ISOLATION = 1, 2, 3, 5, 6  # The last is now a field of the rules too.


def with_named_fields(arrays: NamedArrays) -> NamedArrays:
    """Return the rules, durations, numbers and variation of a study of format 3, under today's names in the study."""
    if "events.until" not in arrays:
        return {}
    named = _records("events.history.durations", DURATION_COLUMNS, arrays["events.lengths"])
    named["events.numbers"] = np.array([1])
    for name in NUMBER_COLUMNS:
        if (number := arrays.get(f"events.{name}", arrays.get(f"vary.{name}"))) is not None:
            named[f"events.numbers.{name}"] = number.reshape(1)
    for scenario in (name.removesuffix(".rules") for name in arrays if name.endswith(".rules")):
        named |= _rules(f"events.policies.{scenario}", arrays[f"{scenario}.rules"], arrays[f"{scenario}.confinements"])
    return named | _variation(arrays) if "vary.targets" in arrays else named


def _records(path: str, names: tuple[str, ...], rows: np.ndarray) -> NamedArrays:
    columns = {f"{path}.{name}": np.array(column) for name, column in zip(names, rows.T, strict=True)}
    return {path: np.array([len(rows)])} | columns


def _column(rules: np.ndarray, name: str) -> np.ndarray:
    return rules[:, RULE_COLUMNS.index(name)]


def _rules(policy: str, rules: np.ndarray, isolations: np.ndarray) -> NamedArrays:
    """Return a policy's rules, and the bound that it was planned with, which was the product of all its scales."""
    padded = np.vstack([isolations, np.zeros(len(ISOLATION_COLUMNS))])  # for the rules whose kind of isolation is −1
    rows = np.hstack([rules, padded[_column(rules, "isolation_kind").astype(int)]])
    bound = float(math.prod(np.maximum(_column(rules, "factor"), 1)))
    named = _records(f"{policy}.rules", (*RULE_COLUMNS, *ISOLATION_COLUMNS), rows)
    return named | {f"{policy}.scale_bound": np.array(bound)}


def _variation(arrays: NamedArrays) -> NamedArrays:
    named = _records("vary.durations", DURATION_COLUMNS, arrays["vary.bank"]) | {
        "vary.planned_level": arrays["vary.level"],
        "vary.delays.ticks": arrays["vary.delays"],
        "vary.delays.hazards": arrays["vary.delay_hazards"],
        "vary.delay_starts": arrays["vary.delay_starts"],
    }
    if "vary.r0_logs" in arrays:
        named |= {f"vary.r0.{name}": arrays[f"vary.r0_{name}"] for name in R0_FIELDS}
    targets = arrays["vary.targets"]
    for number, is_joint in enumerate(arrays["vary.joint"]):
        fields = _destination(arrays, targets[targets[:, 0] == number, 1:]) | {
            "values": arrays[f"vary.values_{number}"],
            "converted": arrays[f"vary.converted_{number}"],
            "is_joint": is_joint,
            "is_time": arrays["vary.are_times"][number],
        }
        named |= {f"vary.parameters.{number}.{name}": np.asarray(value) for name, value in fields.items()}
    return named


def _destination(arrays: NamedArrays, targets: np.ndarray) -> NamedArrays:
    """Return the fields that say where one parameter's draws go, from its rows of (kind, scenario, row, column)."""
    kind, _, row, column = targets[0]
    fields = {"target": np.minimum(kind, TO_RULE)}
    if kind == TO_NUMBER:
        fields["field"] = _text(NUMBER_COLUMNS[column])
    elif kind in (TO_LAYER, TO_DURATION):
        fields["row"] = column if kind == TO_LAYER else row
    elif kind == TO_RULE:
        fields |= {"field": _text(RULE_COLUMNS[column]), "rules": targets[:, 1:3]}
    elif kind == TO_ISOLATION:
        rules = [
            (scenario, rule)
            for _, scenario, isolation, _ in targets
            for rule in np.flatnonzero(_column(arrays[f"{scenario}.rules"], "isolation_kind") == isolation)
        ]
        fields |= {"field": _text(ISOLATION_COLUMNS[column]), "rules": np.array(rules)}
    return fields


def _text(text: str) -> np.ndarray:
    return np.frombuffer(text.encode(), np.uint8)
