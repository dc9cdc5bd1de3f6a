"""The people whom an option names."""

import difflib
from collections.abc import Iterable
from typing import Any

import numpy as np

from hpcepi.errors import InputError
from hpcepi.network.graph import (
    Network,
)


def find_people(network: Network, option: str, names: Any) -> np.ndarray:
    """The sorted positions of the people whom an option names, by one label or by several."""
    several = isinstance(names, Iterable) and not isinstance(names, str)
    wanted = {str(name) for name in (names if several else [names])}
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


def named(network: Network, option: str, names: Any) -> list[str] | None:
    """The labels that an option names, checked and sorted."""
    return None if names is None else [network.labels[i] for i in find_people(network, option, names)]
