"""Delimited text as cells. Each column is categorical, so that a label is hashed once however often it comes."""

import io

import numpy as np
import pandas as pd
import pyarrow
from pyarrow import csv

from hpcepi.errors import InputError
from hpcepi.network.readers import splitting
from hpcepi.network.readers.values import distinct


def read_cells(text: str, separator: str, width: int, first_line: int) -> pd.DataFrame:
    """Indexed by line number, with short rows padded and long ones cut."""
    blanks = separator == splitting.BLANKS
    cells = _read_regular(text, separator, width)
    cells = _read_any(text, separator, width) if cells is None else cells
    cells.index = range(first_line, first_line + len(cells))
    cells.columns = range(width)
    if blanks and width > 3:
        cells = splitting.join_dates_and_clocks(cells)
    if '"' in text or (not blanks and any(space in text for space in " \t\xa0".replace(separator, ""))):
        cells = cells.apply(_stripped)
    return tidy(cells)


def _read_regular(text: str, separator: str, width: int) -> pd.DataFrame | None:
    """Arrow is several times as quick as pandas, but takes only rows of one length, with one mark between cells."""
    uneven = ("\t", "  ", "\n ", " \n") if separator == splitting.BLANKS else ()
    if text[0] in " \ufeff" or text[-1] == " " or any(mark in text for mark in ('"', "\n\n", *uneven)):
        return None
    names = list(map(str, range(width)))
    try:
        table = csv.read_csv(
            pyarrow.BufferReader(text.encode()),
            csv.ReadOptions(column_names=names, use_threads=False),
            csv.ParseOptions(delimiter=separator),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.large_string())),
        )
    except pyarrow.ArrowInvalid:
        return None
    return pd.DataFrame({name: table[name].combine_chunks().dictionary_encode().to_pandas() for name in names})


def _read_any(text: str, separator: str, width: int) -> pd.DataFrame:
    # A header of our own fixes the width. A row of words under it keeps pandas from making numbers of the categories.
    content = (2 * (separator.join(f"column{i}" for i in range(width)) + "\n") + text).encode()
    try:
        return pd.read_csv(
            io.BytesIO(content),
            sep=r"\s+" if separator == splitting.BLANKS else separator,
            usecols=range(width),
            index_col=False,
            dtype="category",
            low_memory=False,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=separator != splitting.BLANKS,
        ).iloc[1:]
    except pd.errors.ParserError:
        raise InputError("A quotation mark is opened and never closed. Close it, or remove it.") from None


def _stripped(column: pd.Series) -> pd.Series:
    places, texts = distinct(column)
    stripped = np.array([text.strip() for text in texts], object)
    return column if (stripped == texts).all() else pd.Series(stripped[places], column.index, object)


def tidy(cells: pd.DataFrame) -> pd.DataFrame:
    """Drop blank rows, and number the columns from 0."""
    cells.columns = range(cells.shape[1])
    blank = np.flatnonzero(cells[0] == "")
    blank = blank[(cells.iloc[blank].to_numpy(object) == "").all(axis=1)]
    return cells.drop(cells.index[blank]) if len(blank) else cells
