"""The public functions that read a network, or make one from an object."""

from __future__ import annotations

import os
from typing import Any, Protocol

from hpcepi.api.signatures import takes
from hpcepi.network.factors import doubtful_factors
from hpcepi.network.graph import Network
from hpcepi.network.options import Reading
from hpcepi.network.people import value_doubts
from hpcepi.network.reading import load_with_records
from hpcepi.notices import warn
from hpcepi.options.kinds import PathLike, Shaped


class _Graph(Protocol):
    def is_directed(self) -> bool: ...


MOST_GROUPED = 64  # an attribute with more values than this is unlikely to group people

NetworkLike = Network | PathLike | _Graph | Shaped


@takes(Reading)
def read_network(path: PathLike, **given: Any) -> Network:
    """Read a network from a file, or make a built-in one.

    Parameters
    ----------
    path
        A file, ``-`` for standard input, or a name such as ``karate`` or ``lattice:6x6``.

    Examples
    --------
    >>> read_network("lattice:3x4")
    <Network of 12 people and 17 undirected contacts>
    """
    return as_network(os.fspath(path), **given)


@takes(Reading)
def as_network(network: NetworkLike, **given: Any) -> Network:
    """Make a network of anything that holds contacts.

    Parameters
    ----------
    network
        A path, a networkx graph, a SciPy or NumPy matrix, a pandas edge table, or a `Network`.

    Examples
    --------
    >>> import pandas as pd
    >>> as_network(pd.DataFrame({"from": ["ann", "bob"], "to": ["bob", "cy"]})).labels
    ('ann', 'bob', 'cy')
    """
    loaded, _ = load_with_records(network, Reading.checked(given))
    already_warned = _doubts(network) if isinstance(network, Network) else []
    for doubt in _doubts(loaded):
        if doubt not in already_warned:
            warn(doubt)
    return loaded


def _doubts(network: Network) -> list[str]:
    """Return the signs that the input was misread. An analysis refuses to run with any that bears on it."""
    origin = network._origin
    groupings = [name for name, texts in network.attributes.items() if len(set(texts)) <= MOST_GROUPED]
    faults = [origin.time_fault] if origin.time_fault else []
    return [*(origin.doubts or ()), *faults, *doubtful_factors(network), *value_doubts(network, groupings)]
