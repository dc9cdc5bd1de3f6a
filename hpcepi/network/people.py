"""Finding the people whom an option names, by label or by attribute."""

import difflib
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from hpcepi.checks import flag_of
from hpcepi.errors import InputError
from hpcepi.network.building.labels import doubtful_values
from hpcepi.network.conditions import Condition, against_value, parse_conditions
from hpcepi.network.graph import Network, label_order, observed_people
from hpcepi.network.options import Reading
from hpcepi.network.readers.values import is_date, is_number, is_unknown
from hpcepi.options.groups import Options, declared
from hpcepi.options.kinds import PEOPLE, PEOPLE_OR_NOBODY

Group = TypeVar("Group", bound=Options)

NO_GROUP = "(none)"


def find_people(network: Network, names: Iterable[str] | None, option: str = "A list") -> np.ndarray:
    """Return the sorted positions of the people who have these labels, or meet conditions such as `age>=65`."""
    if names is None:
        return np.zeros(0, np.int64)
    wanted = set(names)
    if not wanted:
        raise InputError(f"{option} names nobody. Give at least one person's label.")
    positions = [i for i, label in enumerate(network.labels) if label in wanted]
    for unknown in sorted(wanted - {network.labels[i] for i in positions}):
        if conditions := _conditions(unknown, network):
            positions += _meeting(network, conditions, f"{option} names {unknown}")
            continue
        similar = difflib.get_close_matches(unknown, network.labels[:50_000]) or network.labels[:3]
        where = "largest component" if network._origin.people_cut else "network"
        raise InputError(
            f"{option} names {unknown!r}, who is not in the {where}. "
            f"Use labels as the input has them, such as {', '.join(map(repr, similar))}."
        )
    return np.unique(positions)


def columns_in(name: str) -> list[str]:
    """Return the attributes that a name may read, if it is a condition."""
    return [condition.column for condition in parse_conditions(name) or _as_one_equality(name)]


def index_candidates(network: Network, names: Iterable[str] | None) -> np.ndarray:
    """Return who may be a random first case. Someone whom only the roster names must be given by label."""
    if names is None:
        return observed_people(network)
    chosen, left_out = find_people(network, names, "--sources"), network._roster_only.difference(names)
    candidates = np.array([i for i in chosen if network.labels[i] not in left_out], np.int64)
    if not len(candidates):
        raise InputError("--sources matches only people who are on the roster and in no record. Name others.")
    return candidates


def _as_one_equality(name: str) -> list[Condition]:
    """Read all that follows the first `=` as a value, whatever signs are in it."""
    column, _, value = map(str.strip, name.partition("="))
    return [Condition(column, "=", value)] if "=" in name[1:] else []


def _conditions(name: str, network: Network) -> list[Condition]:
    """Return the conditions that a name states, if any. A value that someone has is never split at its signs."""
    equality = _as_one_equality(name)
    if equality and equality[0].value in network.attributes.get(equality[0].column, ()):
        return equality
    return parse_conditions(name) or equality


def _meeting(network: Network, conditions: list[Condition], asked: str) -> list[int]:
    """Return the people who meet all the conditions. A blank value meets only the condition that it is blank."""
    kept = np.ones(len(network), bool)
    for condition in conditions:
        column, test, value, _ = condition
        if column not in network.attributes:
            known = ", ".join(map(repr, network.attributes))
            remedy = f"The attributes are {known}." if known else "There are no attributes; --people FILE gives some."
            raise InputError(f"{asked}, but nobody has that label or a {column!r}. {remedy}")
        texts = pd.Series(network.attributes[column], network.labels, object)
        if condition.is_equality:
            if value not in network.attributes[column]:
                values = sorted(set(texts) - {""})
                shown = ", ".join(map(repr, values[:20])) + (", …" if len(values) > 20 else "")
                problem = f"but nobody has the {column} {value!r}" if test == "!=" else "which matches nobody"
                raise InputError(f"{asked}, {problem}. The values of {column} are {shown}.")
            kept &= ((texts != value) & (texts != "") if test == "!=" else texts == value).to_numpy()
        else:
            kept &= _in_range(texts, condition, asked)
    if not kept.any():
        raise InputError(f"{asked}, which matches nobody.")
    return list(np.flatnonzero(kept))


def _in_range(texts: pd.Series, condition: Condition, asked: str) -> np.ndarray:
    """Return whose value meets a condition such as `age>=65`. An unknown value never does."""
    is_known = ~texts.map(is_unknown).to_numpy(bool)
    known, meets = texts[is_known], np.zeros(len(texts), bool)
    if not (is_number(condition.value) or is_date(condition.value)):
        raise InputError(f"{asked}, but {condition.test} needs a number or a date. Join two limits with and.")
    for label, text in known.drop_duplicates().items():
        if not (is_number(text) or is_date(text)):
            raise InputError(f"{asked}, but {label!r} has the {condition.column} {text!r}, which is no number or date.")
    if len(known):
        meets[is_known] = against_value(known, condition, "the condition", Reading())
    return meets


def with_missing_values(network: Network, reading: Reading) -> Network:
    """Blank the attributes' values that --missing names.

    An ordinary value, such as 99, is kept, since it may mean nobody as a label but still be an age.
    """
    missing = {text for text in reading.missing or () if is_unknown(text) or text.startswith("-")}
    if not missing:
        return network
    blanked = {
        name: tuple("" if text in missing else text for text in texts) for name, texts in network.attributes.items()
    }
    return replace(network, attributes=blanked)


def value_doubts(network: Network, columns: Iterable[str]) -> list[str]:
    """Return the doubts about values of these attributes that may be typing mistakes, or mean "not known"."""
    options = network._origin.options
    return [doubt for name in columns for doubt in doubtful_values(name, network.attributes[name], options)]


def check_attribute(network: Network, column: str, option: str) -> None:
    if column not in network.attributes:
        known = ", ".join(network.attributes) or "there are none"
        raise InputError(
            f"{option} is {column!r}, but must be one of the people's attributes: {known}. "
            "A roster adds more, with --people FILE."
        )


def group_numbers(network: Network, column: str, option: str, most: int | None = None) -> tuple[list[str], np.ndarray]:
    """Return an attribute's values in order, and the position of each person's value among them."""
    check_attribute(network, column, option)
    texts = [text or NO_GROUP for text in network.attributes[column]]
    names = list(set(texts))
    if most and len(names) > most:
        raise InputError(f"{option} {column} has {len(names):,} values, and at most {most} are allowed.")
    numbers = {names[i]: number for number, i in enumerate(label_order(names))}
    return list(numbers), np.array([numbers[text] for text in texts])


def with_people_checked(options: Group, network: Network) -> Group:
    """Return the options, with each list of people checked and put in the network's order."""
    lists: dict[str, Any] = {}
    for name, option in declared(type(options)).items():
        if option.kind in (PEOPLE, PEOPLE_OR_NOBODY) and (names := getattr(options, name)) is not None:
            lists[name] = tuple(network.labels[i] for i in find_people(network, names, flag_of(name)))
    return replace(options, **lists)
