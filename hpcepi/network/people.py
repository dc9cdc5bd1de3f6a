"""The people whom an option names."""

import difflib
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from hpcepi.checks import flag_of
from hpcepi.errors import InputError
from hpcepi.network.graph import Network
from hpcepi.options.groups import Options, declared
from hpcepi.options.kinds import PEOPLE

Group = TypeVar("Group", bound=Options)


def find_people(network: Network, names: Iterable[str] | None, option: str = "A list") -> np.ndarray:
    """The sorted positions of the people of these labels; none, for None."""
    if names is None:
        return np.zeros(0, np.int64)
    wanted = set(names)
    if not wanted:
        raise InputError(f"{option} names nobody. Give at least one person's label.")
    found = [i for i, label in enumerate(network.labels) if label in wanted]
    if len(found) < len(wanted):
        unknown = min(wanted - {network.labels[i] for i in found})
        similar = difflib.get_close_matches(unknown, network.labels[:50_000]) or network.labels[:3]
        where = "largest component" if network._origin.get("people_cut") else "network"
        raise InputError(
            f"{option} names {unknown!r}, who is not in the {where}. "
            f"Use labels as the input has them, such as {', '.join(map(repr, similar))}."
        )
    return np.array(found)


def with_people_checked(options: Group, network: Network) -> Group:
    """The options, with each list of people checked and put in the network's order."""
    lists: dict[str, Any] = {}
    for name, own in declared(type(options)).items():
        if own.kind is PEOPLE and (names := getattr(options, name)) is not None:
            lists[name] = tuple(network.labels[i] for i in find_people(network, names, flag_of(name)))
    return replace(options, **lists)
