"""Loading a table that holds no contacts, such as a roster or a census table, from a file or from Python."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hpcepi.errors import InputError
from hpcepi.files import binary_format, damage_explained, decode, load_file
from hpcepi.network.options import Reading
from hpcepi.network.readers.tables import workbooks
from hpcepi.network.readers.tables.table import TextTable, frame_table, parse_table, take_header


def load_table(
    path: Path,
    most_bytes: int,
    reading: Reading,
    sheets: tuple[str, ...] = (),
    has_header: Callable[[TextTable], bool] | None = None,
    what: str = "It",
) -> TextTable:
    """Read delimited text, a workbook or Parquet. A note about the encoding calls the file `what`.

    In a workbook, a sheet named as one of `sheets` is preferred. Outside Parquet, which names its columns, the first
    row becomes the names only if `has_header` says so.
    """
    file = load_file(path, most_bytes)
    kind = binary_format(file)
    with damage_explained(kind or "text"):
        if kind == "parquet":
            return workbooks.parquet_table(file.content)
        if kind == "xlsx":
            table = workbooks.workbook_table(file.content, None, sheets, reading)
        else:
            text, notes = decode(file.content, reading.encoding, what)
            table = parse_table(text, reading)
            table.notes += notes
        if has_header:
            take_header(table, has_header(table))
    return table


def load_cells(source: Any, most_bytes: int = 2**24) -> pd.DataFrame:
    """Return a table's cells as text, indexed by line number, with any header as the first row."""
    if isinstance(source, str | os.PathLike):
        table = load_table(Path(source), most_bytes, Reading())
    elif isinstance(source, dict | pd.Series):
        table = frame_table(pd.DataFrame(list(source.items())))
    elif isinstance(source, pd.DataFrame):
        table = frame_table(source if isinstance(source.index, pd.RangeIndex) else source.reset_index())
    elif isinstance(source, np.ndarray) and source.ndim == 2:
        table = frame_table(pd.DataFrame(source))
    else:
        raise InputError("It must be a file, a pandas table, a dict or a two-dimensional array.")
    cells = table.cells.astype(object)
    return pd.concat([pd.DataFrame([table.names], columns=cells.columns), cells]) if table.names else cells
