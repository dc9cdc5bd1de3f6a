"""Writing each format: CSV and Parquet for one table, Excel for several, NetCDF for a Dataset, and GraphML."""

import json
import math
import os
import re
import sys
from collections.abc import Iterable
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hpcepi.checks import require_extra
from hpcepi.errors import InputError
from hpcepi.network.graph import Network
from hpcepi.notices import warn
from hpcepi.report.common.frames import PAIR, PEOPLE, STRIP_ENTRIES, edge_table, names_over, node_columns
from hpcepi.report.common.people import attribute_table
from hpcepi.report.export.catalogue import Listing
from hpcepi.report.export.units import Units

MOST_ROWS, MOST_COLUMNS = 2**20 - 1, 2**14  # Excel's limits, less the heading
MOST_IN_A_CELL = 2**15 - 1  # characters
MOST_LETTERS = 31  # in a sheet's name
# A workbook must escape the characters that XML lacks, and text that Excel would take for such an escape.
UNWRITABLE = re.compile("[\0-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
TEXT_BYTES, VARIABLE_BYTES = 64, 4096  # the most that HDF5 adds to each text and to each variable
BLOCK_BYTES = 2**20
NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def _spreadsheet_text(label: str) -> str:
    """Return a label with a leading apostrophe if a spreadsheet would otherwise run it as a formula."""
    dangerous = re.match(r"[\t\r]|\s*[-=+@]", label) and not re.fullmatch(r"-\d+(\.\d+)?", label)
    return f"'{label}" if dangerous else label


def write_csv(frames: Iterable[pd.DataFrame], path: Path | None) -> None:
    """Write the strips of one table to a file, or to standard output if there is no path."""
    with ExitStack() as stack:
        file = stack.enter_context(path.open("w", encoding="utf-8", newline="")) if path else sys.stdout
        for number, frame in enumerate(frames):
            for name in frame.select_dtypes(exclude=["number", "bool"]):
                frame[name] = frame[name].map({label: _spreadsheet_text(label) for label in frame[name].unique()})
            frame.to_csv(file, index=False, header=False if number else [_spreadsheet_text(name) for name in frame])
        file.flush()


def write_parquet(frames: Iterable[pd.DataFrame], path: Path) -> None:
    from pyarrow import Table, parquet

    with ExitStack() as stack:
        writer = None
        for table in (Table.from_pandas(frame, preserve_index=False) for frame in frames):
            writer = writer or stack.enter_context(parquet.ParquetWriter(path, table.schema, write_page_checksum=True))
            writer.write_table(table)


def write_workbook(result: xr.Dataset, listings: dict[str, Listing], path: Path) -> None:
    """Write each table as a sheet, in which every label is a text cell.

    A table that is too long for a sheet is left out with a warning. If all are too long, the export is refused.
    """
    from openpyxl import Workbook

    fitting = {name: listing for name, listing in listings.items() if listing.rows <= MOST_ROWS}
    too_long = ", ".join(f"{name} has {listings[name].rows:,} rows" for name in listings if name not in fitting)
    reason = f"A sheet holds {MOST_ROWS:,} rows, but the table {too_long}. Export it as .csv, .parquet or .nc."
    if not fitting:
        raise InputError(reason)
    if too_long:
        warn(f"The workbook is not the whole result. {reason}")
    book = Workbook(write_only=True)
    try:
        for name, listing in fitting.items():
            _fill_sheet(book.create_sheet(name[:MOST_LETTERS]), listing.strips())
        _fill_sheet(book.create_sheet("about"), [_about_sheet(result)])
    finally:
        book.save(path)  # this also removes the sheets' temporary files


def _about_sheet(result: xr.Dataset) -> pd.DataFrame:
    """Return a table of the variables' meanings and the run's attributes. A long value takes several rows."""
    units = Units(result)
    meanings = [(name, array.attrs.get("long_name", ""), units.of(str(name))) for name, array in result.items()]
    attributes = [(name, json.dumps(value, ensure_ascii=False, default=str)) for name, value in result.attrs.items()]
    size = MOST_IN_A_CELL // 7  # an escaped character takes seven, so a piece always fits in a cell
    pieces = [(name, text[at : at + size], "") for name, text in attributes for at in range(0, len(text), size)]
    return pd.DataFrame([*meanings, *pieces], columns=["name", "meaning or value", "unit"], dtype=object)


def _fill_sheet(sheet: Any, frames: Iterable[pd.DataFrame]) -> None:
    from openpyxl.utils import get_column_letter

    for number, frame in enumerate(frames):
        if frame.shape[1] > MOST_COLUMNS:
            raise InputError(f"A sheet holds {MOST_COLUMNS:,} columns, not {frame.shape[1]:,}. Export it as .csv.")
        if number == 0:
            sheet.freeze_panes = "A2"
            for place, name in enumerate(frame, 1):
                sheet.column_dimensions[get_column_letter(place)].width = min(max(len(name) + 3, 14), 40)
            sheet.append([_cell(sheet, name) for name in frame])
        for row in frame.itertuples(index=False, name=None):
            sheet.append([_cell(sheet, value) for value in row])


def _cell(sheet: Any, value: str | float) -> Any:
    """Return a sheet's cell. A sheet has no number for infinity, so that is the text `inf`, and NaN is blank."""
    from openpyxl.cell import WriteOnlyCell

    if not isinstance(value, str):
        return value if math.isfinite(value) else None if math.isnan(value) else str(value)
    text = UNWRITABLE.sub(lambda match: f"_x{ord(match[0]):04X}_", value)
    if len(text) > MOST_IN_A_CELL:
        raise InputError(f"{value[:20]!r}… passes a cell's limit of {MOST_IN_A_CELL:,} characters. Export a .csv.")
    cell = WriteOnlyCell(sheet, text)
    cell.data_type, cell.number_format = "s", "@"  # or =1+1 would be a formula, and 007 a number once it is edited
    return cell


def write_netcdf(result: xr.Dataset, path: Path) -> None:
    """Write a whole result as NetCDF-4. Its attributes are flat, so lists and dicts are written as JSON."""
    import dask

    require_extra("netcdf", "NetCDF", "h5netcdf", "h5py")
    dataset = _with_units(_with_attributes(result), Units(result)).drop_encoding()
    dataset.attrs = {name: _netcdf_attribute(value) for name, value in result.attrs.items()}
    for name, variable in dataset.variables.items():
        texts = variable.values.ravel() if variable.dtype.kind in "OUT" else ()
        if any("\0" in text for text in (*texts, variable.attrs.get("long_name", ""))):
            raise InputError(f"A text in {name} holds a NUL character, which NetCDF cannot store. Export a .parquet.")
    for name, array in dataset.data_vars.items():
        if array.size > STRIP_ENTRIES:
            rows = max(1, STRIP_ENTRIES * len(array) // array.size)
            dataset[name] = array.chunk({array.dims[0]: rows})
    _reserve_space(path, dataset)
    with dask.config.set(scheduler="synchronous"):
        dataset.to_netcdf(path, engine="h5netcdf")


def _reserve_space(path: Path, dataset: xr.Dataset) -> None:
    """Check beforehand that the disk has room, since HDF5 crashes the process once a write has failed."""
    texts = [text for array in dataset.coords.values() if array.dtype.kind in "OUT" for text in array.values.ravel()]
    texts += map(str, dataset.attrs.values())
    size = dataset.nbytes + sum(len(text.encode(errors="replace")) + TEXT_BYTES for text in texts)
    size += VARIABLE_BYTES * (len(dataset.variables) + 8)
    with path.open("wb") as file:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)
        else:  # macOS lacks it
            file.writelines(bytes(min(BLOCK_BYTES, size - written)) for written in range(0, size, BLOCK_BYTES))


def _netcdf_attribute(value: object) -> object:
    return value if type(value) in (str, int, float) else json.dumps(value, default=str)


def _with_units(dataset: xr.Dataset, units: Units) -> xr.Dataset:
    """Return the dataset with `units` attributes, which are singular as in UDUNITS.

    Given the plural `days`, xarray may decode the values as time spans, which cannot be infinite.
    """
    dataset = dataset.copy()
    for name, unit in units.by_name().items():
        dataset.variables[name].attrs["units"] = unit.removesuffix("s")
    if "parameter_range" in dataset:
        parameters = dataset["parameter"]
        dataset.coords["parameter_range_unit"] = parameters.dims, units.of_parameters(parameters.values)
    return dataset


def _with_attributes(result: xr.Dataset) -> xr.Dataset:
    """Return the result with each attribute as a coordinate, such as `source_role`, along each dimension of people."""
    table, dataset = attribute_table(result), result.drop_vars("node_attributes", errors="ignore")
    for end in PEOPLE:
        for attribute in table if end in dataset.coords else ():
            name = end + "_" + re.sub(r"\W", "_", attribute)
            while name in dataset.variables:
                name += "_attribute"
            texts = table[attribute].reindex(np.ravel(dataset[end]), fill_value="").to_numpy(object)
            dataset.coords[name] = dataset[end].dims, texts.reshape(dataset[end].shape), {"long_name": attribute}
    return dataset


def write_graphml(result: xr.Dataset, network: Network, path: Path) -> None:
    """Write the network with its people's attributes and scores, for a program such as Gephi."""
    import networkx as nx

    graph, units = nx.DiGraph() if network.directed else nx.Graph(), Units(result)
    graph.graph |= {} if result.attrs.get("complete", True) else {"complete": False}
    attributes = attribute_table(result).reindex(network.labels, fill_value="")
    scores = [
        units.stated_in(pd.DataFrame(node_columns(result, dimension), result[dimension].values))
        for dimension in ("node", "source")
        if dimension in result.dims
    ]
    contacts = units.stated_in(edge_table(result.drop_vars(names_over(result, PAIR)), network)).set_index(list(PAIR))
    people = attributes.assign(label=network.labels)
    for table in people, *scores, contacts:
        _check_xml_texts(table)
    graph.add_nodes_from(people.to_dict("index").items())
    for table in scores:
        nx.set_node_attributes(graph, {label: _finite_values(row) for label, row in table.to_dict("index").items()})
    graph.add_edges_from((a, b, _finite_values(row)) for (a, b), row in contacts.to_dict("index").items())
    nx.write_graphml(graph, path)


def _finite_values(row: dict[str, Any]) -> dict[str, Any]:
    """Return a row without its values that are not finite, since Gephi cannot read those as numbers."""
    return {name: value for name, value in row.items() if isinstance(value, str) or np.isfinite(value)}


def _check_xml_texts(table: pd.DataFrame) -> None:
    """Refuse a table whose headings or cells, which hold the user's names, have a character that XML lacks."""
    texts = table.select_dtypes(exclude=["number", "bool"])
    for text in chain(table.columns, *(texts[name].unique() for name in texts)):
        if NOT_IN_XML.search(text):
            raise InputError(f"{text[:60]!r} holds a control character, which GraphML cannot store. Export a .parquet.")
