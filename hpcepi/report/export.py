"""Results as tables and graphs for other programs. Tables over pairs are streamed."""

import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from hpcepi.errors import InputError, one_of
from hpcepi.network.graph import Network
from hpcepi.notices import warn
from hpcepi.report.pages import output_file

TABLES = ("nodes", "edges", "pairs", "matrix")
STRIP_ENTRIES = 2**22


def spreadsheet_text(label: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a label as a formula."""
    dangerous = re.match(r"[\t\r]|\s*[-=+@]", label) and not re.fullmatch(r"-\d+(\.\d+)?", label)
    return f"'{label}" if dangerous else label


def node_columns(result: xr.Dataset, dimension: str = "source") -> dict[str, np.ndarray]:
    """Every variable along this dimension alone. One by fraction gives `NAME[0.5]` and so on."""
    columns = {}
    for name, array in result.data_vars.items():
        if array.dims == (dimension,):
            columns[str(name)] = array.values
        elif array.dims == (dimension, "fraction"):
            shares = zip(array["fraction"].values, array.values.T, strict=True)
            columns |= {f"{name}[{share}]": values for share, values in shares}
    return columns


def node_table(result: xr.Dataset) -> pd.DataFrame:
    """One row for each person; or for each contact that was ranked, or each run of a policy."""
    if "run" in result.dims:
        return result.drop_dims("day").to_dataframe().reset_index()
    dimension = next(name for name in ("edge", "node", "source") if name in result.dims)
    keys = ("source", "target") if dimension == "edge" else (dimension,)
    return pd.DataFrame({**{key: result[key].values for key in keys}, **node_columns(result, dimension)})


def _pair_names(result: xr.Dataset) -> list[str]:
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
    found = {name: np.full(len(table), np.nan) for name in _pair_names(result)}
    for strip in _strips(result, list(found)) if found else ():
        rows, columns = (strip.indexes[end].get_indexer(table[end]) for end in ("source", "target"))
        here = (rows >= 0) & (columns >= 0)
        for name, values in found.items():
            values[here] = strip[name].values[rows[here], columns[here]]
    return table.assign(**found)


def _frames(result: xr.Dataset, network: Network, table: str, variable: str | None) -> Iterator[pd.DataFrame]:
    names = _pair_names(result)
    if table in ("nodes", "edges"):
        yield node_table(result) if table == "nodes" else edge_table(result, network)
    elif table == "pairs":
        yield from (strip.to_dataframe(["source", "target"]).reset_index() for strip in _strips(result, names))
    else:
        chosen = [one_of("--variable", variable, names)] if variable else names[:1]
        for strip in _strips(result, chosen):
            yield strip[chosen[0]].to_pandas().rename_axis(index="", columns=None).reset_index()


def _write_csv(frames: Iterator[pd.DataFrame], path: Path | None) -> None:
    with ExitStack() as stack:
        file = stack.enter_context(path.open("w", encoding="utf-8", newline="")) if path else sys.stdout
        for number, frame in enumerate(frames):
            for name in frame.select_dtypes(exclude="number"):
                frame[name] = frame[name].map({label: spreadsheet_text(label) for label in frame[name].unique()})
            frame.to_csv(file, index=False, header=False if number else [spreadsheet_text(name) for name in frame])


def _write_parquet(frames: Iterator[pd.DataFrame], path: Path) -> None:
    from pyarrow import Table, parquet

    with ExitStack() as stack:
        writer = None
        for table in (Table.from_pandas(frame, preserve_index=False) for frame in frames):
            writer = writer or stack.enter_context(parquet.ParquetWriter(path, table.schema))
            writer.write_table(table)


def _write_graphml(result: xr.Dataset, network: Network, path: Path) -> None:
    """Values that are not finite are left out, since Gephi cannot read them as numbers."""
    import networkx as nx

    def known(row: dict[str, float]) -> dict[str, float]:
        return {name: value for name, value in row.items() if np.isfinite(value)}

    graph = nx.DiGraph() if network.directed else nx.Graph()
    for i, label in enumerate(network.labels):
        graph.add_nodes_from(
            [(label, {name: texts[i] for name, texts in network.attributes.items()} | {"label": label})]
        )
    for dimension in {"node", "source"} & set(map(str, result.dims)):
        rows = pd.DataFrame(node_columns(result, dimension), result[dimension].values).to_dict("index")
        nx.set_node_attributes(graph, {label: known(row) for label, row in rows.items()})
    contacts = edge_table(result.drop_vars(_pair_names(result)), network).set_index(["source", "target"])
    graph.add_edges_from((a, b, known(row)) for (a, b), row in contacts.to_dict("index").items())
    nx.write_graphml(graph, path)


def export(
    result: xr.Dataset, network: Network, out: Path | None, force: bool, table: str | None, variable: str | None
) -> None:
    """Write CSV, Parquet or GraphML, as the name of `out` says; without one, CSV to standard output."""
    kind = one_of("The ending of -o", out.suffix.lower(), (".csv", ".parquet", ".graphml")) if out else ".csv"
    if (variable and table != "matrix") or (table and kind == ".graphml"):
        raise InputError("--variable goes with --table matrix, and GraphML takes no --table. Drop it.")
    frames = _frames(result, network, one_of("--table", table or "nodes", TABLES), variable)
    if not result.attrs["complete"]:
        warn("The run is unfinished: values are missing, or are running means from samples_done samples.")
    if out is None:
        return _write_csv(frames, None)
    with output_file(out, force) as draft:
        if kind == ".graphml":
            _write_graphml(result, network, draft)
        else:
            (_write_csv if kind == ".csv" else _write_parquet)(frames, draft)
