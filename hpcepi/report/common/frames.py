"""Results as data frames. Those over pairs come in strips of a few rows, so that no matrix is loaded whole."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from hpcepi.network.graph import Network

STRIP_ENTRIES = 2**22
PAIR = ("source", "target")
PEOPLE = ("node", *PAIR)  # the coordinates that hold people's labels
ARRIVALS = ("arrival", "arrival_forecast", "distance_rw")  # variables that say when a place is reached, best first


def node_dimension(result: xr.Dataset) -> str | None:
    """Return the dimension along which a result has one value for each person or contact, if it has one."""
    return next((name for name in ("edge", "node", "source") if name in result.dims), None)


def node_columns(result: xr.Dataset, dimension: str = "source") -> dict[str, np.ndarray]:
    """Return a column for each variable along this dimension.

    A variable with further dimensions gives several, named like `NAME[FRACTION]` or `NAME[SCENARIO, LEVEL]`.
    """
    columns = {}
    for name, array in result.data_vars.items():
        if array.dims == (dimension,):
            columns[str(name)] = array.values
        elif array.dims == (dimension, "fraction"):
            shares = zip(array["fraction"].values, array.values.T, strict=True)
            columns |= {f"{name}[{share}]": values for share, values in shares}
        elif array.dims in (("scenario", "level", dimension), ("policy", "doses", dimension)):
            arms = itertools.product(*(array[name].values for name in array.dims[:2]))
            rows = array.values.reshape(-1, array.sizes[dimension])
            columns |= {f"{name}[{policy}, {level:g}]": row for (policy, level), row in zip(arms, rows, strict=True)}
    return columns


def error_name(column: str) -> str:
    """Return the name of the column that would hold this column's standard error."""
    name, bracket, share = column.partition("[")
    return f"{name}_se{bracket}{share}"


def node_table(result: xr.Dataset) -> pd.DataFrame:
    """Return a table with one row for each person, or for each contact that was ranked."""
    if (dimension := node_dimension(result)) is None:
        return pd.DataFrame()
    keys = PAIR if dimension == "edge" else (dimension,)
    return pd.DataFrame({**{key: result[key].values for key in keys}, **node_columns(result, dimension)})


def chosen_table(result: xr.Dataset) -> pd.DataFrame:
    """Return a table with one row for each person whom a policy vaccinates."""
    places = zip(result["chosen"].dims, np.nonzero(result["chosen"].values), strict=True)
    return pd.DataFrame({name: result[name].values[positions] for name, positions in places})


def names_over(result: xr.Dataset, dimensions: tuple[str, ...]) -> list[str]:
    """Return the names of the variables that have exactly these dimensions."""
    return [str(name) for name, array in result.data_vars.items() if array.dims == dimensions]


def strips(result: xr.Dataset, dimensions: tuple[str, ...]) -> Iterator[xr.Dataset]:
    """Yield the result in parts, each loaded into memory and holding a few entries of the first dimension."""
    first, *others = dimensions
    entries = math.prod(result.sizes[name] for name in others)
    step = max(1, STRIP_ENTRIES // max(entries, 1))
    step = min(step, 128) if dimensions == PAIR else step  # whole chunks are read, so more would gain nothing
    return (result.isel({first: slice(i, i + step)}).load() for i in range(0, result.sizes[first], step))


def long_strips(result: xr.Dataset, names: list[str], dimensions: tuple[str, ...]) -> Iterator[pd.DataFrame]:
    """Yield strips of a table with a row for each combination along the dimensions, and a column for each variable."""
    variables = result[names].drop_vars("node_attributes", errors="ignore")
    if not dimensions:
        yield pd.DataFrame({name: [array.values.item()] for name, array in variables.load().variables.items()})
        return
    yield from (strip.to_dataframe(dimensions).reset_index() for strip in strips(variables, dimensions))


def arrival_strips(result: xr.Dataset) -> Iterator[pd.DataFrame]:
    """Yield strips of a table of places, in the order that each source's outbreak reaches them."""
    sort_keys = [name for name in ARRIVALS if name in result]
    names = list(dict.fromkeys([*sort_keys, *names_over(result, PAIR)]))
    for strip in long_strips(result, names, PAIR):
        source_numbers = np.arange(len(strip)) // result.sizes["target"]
        yield strip.iloc[np.lexsort([*(strip[name] for name in reversed(sort_keys)), source_numbers])]


def edge_table(result: xr.Dataset, network: Network) -> pd.DataFrame:
    """Return a table with one row for each contact: its weight, its layers, and its scores or its pair's values."""
    labels = np.array(network.labels, object)
    table = pd.DataFrame(labels[network.edges], columns=list(PAIR))
    if "edge" in result.dims:
        table = table.merge(node_table(result), "left", list(PAIR))
    if network.weights is not None:
        table["weight"] = network.weights
    if layers := network._layers:
        layer_sets, places = np.unique(
            np.bincount(layers.contacts, 2.0**layers.numbers).astype(int), return_inverse=True
        )
        texts = ["+".join(name for i, name in enumerate(layers.names) if bits >> i & 1) for bits in layer_sets.tolist()]
        table["layer"] = np.array(texts, object)[places]
    pair_values = {name: np.full(len(table), np.nan) for name in names_over(result, PAIR)}
    if not pair_values:
        return table
    for strip in strips(result[list(pair_values)], PAIR):
        rows, columns = (strip.indexes[end].get_indexer(table[end]) for end in PAIR)
        is_in_strip = (rows >= 0) & (columns >= 0)
        for name, values in pair_values.items():
            values[is_in_strip] = strip[name].values[rows[is_in_strip], columns[is_in_strip]]
    return table.assign(**pair_values)
