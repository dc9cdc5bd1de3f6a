"""Results in files for other programs: CSV, Parquet and GraphML."""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from hpcepi.checks import one_of
from hpcepi.errors import InputError
from hpcepi.network.graph import Network
from hpcepi.notices import warn
from hpcepi.report.output import output_file
from hpcepi.report.tables import edge_table, node_columns, node_table, pair_names, table_strips

TABLES = ("nodes", "edges", "pairs", "matrix", "scenarios", "chosen")


def spreadsheet_text(label: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a label as a formula."""
    dangerous = re.match(r"[\t\r]|\s*[-=+@]", label) and not re.fullmatch(r"-\d+(\.\d+)?", label)
    return f"'{label}" if dangerous else label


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
    contacts = edge_table(result.drop_vars(pair_names(result)), network).set_index(["source", "target"])
    graph.add_edges_from((a, b, known(row)) for (a, b), row in contacts.to_dict("index").items())
    nx.write_graphml(graph, path)


def export(
    result: xr.Dataset,
    network: Callable[[], Network],
    out: Path | None,
    force: bool,
    table: str | None,
    variable: str | None,
) -> None:
    """Write CSV, Parquet or GraphML, as the name of `out` says; without one, CSV to standard output."""
    kind = one_of("The ending of -o", out.suffix.lower(), (".csv", ".parquet", ".graphml")) if out else ".csv"
    if (variable and table != "matrix") or (table and kind == ".graphml"):
        raise InputError("--variable goes with --table matrix, and GraphML takes no --table. Drop it.")
    if table is None and "chosen" in result:
        table = "chosen"
    elif table is None:  # distances between places, unless simulated, have nothing to say of one place alone
        table = "nodes" if node_table(result).shape[1] > 1 else "pairs"
    frames = table_strips(result, network, one_of("--table", table, TABLES), variable)
    if not result.attrs["complete"]:
        warn("The run is unfinished: values are missing, or are running means from samples_done samples.")
    if out is None:
        return _write_csv(frames, None)
    with output_file(out, force) as draft:
        if kind == ".graphml":
            _write_graphml(result, network(), draft)
        else:
            (_write_csv if kind == ".csv" else _write_parquet)(frames, draft)
