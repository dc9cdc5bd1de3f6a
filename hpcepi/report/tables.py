"""Results as tables. Those over pairs come in strips, so that no matrix is loaded whole."""

import itertools
import json
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
import xarray as xr

from hpcepi.checks import one_of
from hpcepi.errors import InputError
from hpcepi.network.graph import Network

STRIP_ENTRIES = 2**22


def node_columns(result: xr.Dataset, dimension: str = "source") -> dict[str, np.ndarray]:
    """Every variable along this dimension alone. Others give `NAME[FRACTION]`, `NAME[SCENARIO, LEVEL]` and the like."""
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
            columns |= {f"{name}[{own}, {level:g}]": row for (own, level), row in zip(arms, rows, strict=True)}
    return columns


def error_name(column: str) -> str:
    """The column that would hold this one's standard error."""
    name, bracket, share = column.partition("[")
    return f"{name}_se{bracket}{share}"


def node_table(result: xr.Dataset) -> pd.DataFrame:
    """One row for each person; or for each contact that was ranked, or each run of a policy."""
    if "run" in result.dims:
        return result[[name for name, array in result.items() if array.dims[-1] == "run"]].to_dataframe().reset_index()
    dimension = next(name for name in ("edge", "node", "source") if name in result.dims)
    keys = ("source", "target") if dimension == "edge" else (dimension,)
    return pd.DataFrame({**{key: result[key].values for key in keys}, **node_columns(result, dimension)})


def scenario_table(result: xr.Dataset) -> pd.DataFrame:
    """One row for each scenario at each level, or for each policy with each number of doses."""
    keys = ["policy", "doses"] if "doses" in result.dims else ["scenario", "level"]
    if keys[0] not in result.dims:
        raise InputError(f"This run of {result.attrs['kind']} has no scenarios. Use --table nodes.")
    names = [name for name, array in result.data_vars.items() if set(array.dims) <= set(keys)]
    return result[names].to_dataframe(keys).reset_index()


def attributes_of(result: xr.Dataset) -> list[dict[str, str]]:
    """Of each person in a run of `vaccinate`."""
    texts = result["node_attributes"].values if "node_attributes" in result.coords else ["{}"] * result.sizes["node"]
    return list(map(json.loads, texts))


def chosen_table(result: xr.Dataset) -> pd.DataFrame:
    """One row for each person whom a policy vaccinates, with their attributes."""
    if "chosen" not in result:
        raise InputError(f"This run of {result.attrs['kind']} chooses nobody. Use --table nodes.")
    places = dict(zip(result["chosen"].dims, np.nonzero(result["chosen"].values), strict=True))
    table = pd.DataFrame({name: result[name].values[own] for name, own in places.items()})
    attributes = pd.DataFrame(attributes_of(result.isel(node=places["node"])))
    return table.join(attributes, rsuffix="_attribute")


def pair_names(result: xr.Dataset) -> list[str]:
    return [str(name) for name, array in result.data_vars.items() if array.dims == ("source", "target")]


def _strips(result: xr.Dataset, names: list[str]) -> Iterator[xr.Dataset]:
    if not names:
        raise InputError(f"This run of {result.attrs['kind']} has no values for pairs. Use --table nodes.")
    rows = max(1, min(128, STRIP_ENTRIES // result.sizes["target"]))
    return (result[names].isel(source=slice(i, i + rows)).load() for i in range(0, result.sizes["source"], rows))


def edge_table(result: xr.Dataset, network: Network) -> pd.DataFrame:
    """One row for each contact, with its weight, and its scores or the values for its two people."""
    labels = np.array(network.labels, object)
    table = pd.DataFrame(labels[network.edges], columns=["source", "target"])
    table = node_table(result) if "edge" in result.dims else table
    if network.weights is not None:
        table["weight"] = network.weights
    found = {name: np.full(len(table), np.nan) for name in pair_names(result)}
    if not found:
        return table
    for strip in _strips(result, list(found)):
        rows, columns = (strip.indexes[end].get_indexer(table[end]) for end in ("source", "target"))
        here = (rows >= 0) & (columns >= 0)
        for name, values in found.items():
            values[here] = strip[name].values[rows[here], columns[here]]
    return table.assign(**found)


def table_strips(
    result: xr.Dataset, network: Callable[[], Network], table: str, variable: str | None
) -> Iterator[pd.DataFrame]:
    names = pair_names(result)
    if table in ("nodes", "edges"):
        yield node_table(result) if table == "nodes" else edge_table(result, network())
    elif table in ("scenarios", "chosen"):
        yield scenario_table(result) if table == "scenarios" else chosen_table(result)
    elif table == "pairs":
        yield from (strip.to_dataframe(["source", "target"]).reset_index() for strip in _strips(result, names))
    else:
        chosen = [one_of("--variable", variable, names)] if variable else names[:1]
        for strip in _strips(result, chosen):
            yield strip[chosen[0]].to_pandas().rename_axis(index="", columns=None).reset_index()
