"""The people whom an option names."""

import difflib
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from hpcepi.checks import flag_of
from hpcepi.errors import InputError
from hpcepi.network.graph import Network, label_order, observed_people
from hpcepi.options.groups import Options, declared
from hpcepi.options.kinds import PEOPLE, PEOPLE_OR_NOBODY

Group = TypeVar("Group", bound=Options)

NO_GROUP = "(none)"


def find_people(network: Network, names: Iterable[str] | None, option: str = "A list") -> np.ndarray:
    """The sorted positions of the people of these labels, or of `COLUMN=VALUE`; none, for None."""
    if names is None:
        return np.zeros(0, np.int64)
    wanted = set(names)
    if not wanted:
        raise InputError(f"{option} names nobody. Give at least one person's label.")
    found = [i for i, label in enumerate(network.labels) if label in wanted]
    for unknown in sorted(wanted - {network.labels[i] for i in found}):
        if "=" in unknown[1:]:
            column, value = map(str.strip, unknown.split("=", 1))
            found += _having(network, column, value, option)
            continue
        similar = difflib.get_close_matches(unknown, network.labels[:50_000]) or network.labels[:3]
        where = "largest component" if network._origin.get("people_cut") else "network"
        raise InputError(
            f"{option} names {unknown!r}, who is not in the {where}. "
            f"Use labels as the input has them, such as {', '.join(map(repr, similar))}."
        )
    return np.unique(found)


def columns_in(name: str) -> list[str]:
    """The attributes that a name reads, if it is a condition."""
    return [name.partition("=")[0].strip()] if "=" in name[1:] else []


def index_candidates(network: Network, names: Iterable[str] | None) -> np.ndarray:
    """Who may be a random first case. Someone whom only the roster names may not, unless given by their label."""
    if names is None:
        return observed_people(network)
    chosen, left_out = find_people(network, names, "--sources"), network._roster_only.difference(names)
    found = np.array([i for i in chosen if network.labels[i] not in left_out], np.int64)
    if not len(found):
        raise InputError("--sources matches only people who are on the roster and in no record. Name others.")
    return found


def _having(network: Network, column: str, value: str, option: str) -> list[int]:
    if column not in network.attributes:
        known = ", ".join(map(repr, network.attributes))
        remedy = f"The attributes are {known}." if known else "There are no attributes; --people FILE gives some."
        raise InputError(f"{option} names {column}={value}, but nobody has that label or a {column!r}. {remedy}")
    texts = network.attributes[column]
    if value not in texts:
        values = sorted(set(texts) - {""})
        shown = ", ".join(map(repr, values[:20])) + ", …" * (len(values) > 20)
        raise InputError(f"{option} names {column}={value}, which matches nobody. The values of {column} are {shown}.")
    return [i for i, text in enumerate(texts) if text == value]


def check_attribute(network: Network, column: str, option: str) -> None:
    if column not in network.attributes:
        known = ", ".join(network.attributes) or "there are none"
        raise InputError(
            f"{option} is {column!r}, but must be one of the people's attributes: {known}. "
            "A roster adds more, with --people FILE."
        )


def group_numbers(network: Network, column: str, option: str, most: int | None = None) -> tuple[list[str], np.ndarray]:
    """The values of an attribute in order, and each person's place among them."""
    check_attribute(network, column, option)
    texts = [text or NO_GROUP for text in network.attributes[column]]
    names = list(set(texts))
    if most and len(names) > most:
        raise InputError(f"{option} {column} has {len(names):,} values, and at most {most} are allowed.")
    numbers = {names[i]: number for number, i in enumerate(label_order(names))}
    return list(numbers), np.array([numbers[text] for text in texts])


def with_people_checked(options: Group, network: Network) -> Group:
    """The options, with each list of people checked and put in the network's order."""
    lists: dict[str, Any] = {}
    for name, own in declared(type(options)).items():
        if own.kind in (PEOPLE, PEOPLE_OR_NOBODY) and (names := getattr(options, name)) is not None:
            lists[name] = tuple(network.labels[i] for i in find_people(network, names, flag_of(name)))
    return replace(options, **lists)
