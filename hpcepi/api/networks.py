"""Getting a network."""

import os
from typing import Any

from hpcepi.api.options import sort_options, with_options
from hpcepi.network.graph import Network
from hpcepi.network.options import Reading
from hpcepi.network.reading import load_network


@with_options(Reading)
def read_network(path: str | os.PathLike[str], **options: Any) -> Network:
    """Read a network from a file, or make a built-in one.

    Parameters
    ----------
    path
        A file, ``-`` for standard input, or a name such as ``karate`` or ``lattice:6x6``.
    **options
        The reading options of docs/inputs.md, such as `columns`, `directed`, `weight` and `largest_component`.

    Examples
    --------
    >>> read_network("lattice:3x4")
    <Network of 12 people and 17 undirected contacts>
    """
    return as_network(os.fspath(path), **options)


@with_options(Reading)
def as_network(network: Any, **options: Any) -> Network:
    """Convert a path, networkx graph, SciPy or NumPy matrix, or pandas edge table.

    Takes the options of `read_network`.

    Examples
    --------
    >>> import pandas as pd
    >>> as_network(pd.DataFrame({"from": ["ann", "bob"], "to": ["bob", "cy"]})).labels
    ('ann', 'bob', 'cy')
    """
    return load_network(network, *sort_options(options, Reading))
