"""A table that holds no contacts, from a file or from Python."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hpcepi.errors import InputError
from hpcepi.files import binary_format, damage_explained, decode, load_file
from hpcepi.network.options import Reading
from hpcepi.network.readers.tables import workbooks
from hpcepi.network.readers.tables.table import frame_table, parse_table


def load_cells(source: Any, most_bytes: int = 2**24) -> pd.DataFrame:
    """As text, by line number, with any header as the first row."""
    if isinstance(source, str | os.PathLike):
        file = load_file(Path(source), most_bytes)
        kind = binary_format(file)
        with damage_explained(kind or "text"):
            if kind == "parquet":
                table = workbooks.parquet_table(file.content)
            elif kind == "xlsx":
                table = workbooks.workbook_table(file.content, None, (), Reading())
            else:
                table = parse_table(decode(file.content)[0], Reading())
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
