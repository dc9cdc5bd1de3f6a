"""Tables as the sheets of an Excel workbook, in which every label is a text cell."""

import json
import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from hpcepi.errors import InputError
from hpcepi.notices import warn
from hpcepi.report.export.catalogue import Listing
from hpcepi.report.export.units import Units

MOST_ROWS, MOST_COLUMNS = 2**20 - 1, 2**14  # Excel's limits, less the heading
MOST_IN_A_CELL = 2**15 - 1  # characters
MOST_LETTERS = 31  # in a sheet's name
# What XML lacks, and what Excel would decode:
UNWRITABLE = re.compile("[\0-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def write_workbook(result: xr.Dataset, listings: dict[str, Listing], path: Path) -> None:
    """Tables that are too long for a sheet are left out with a warning, unless none is left."""
    from openpyxl import Workbook

    fitting = {name: listing for name, listing in listings.items() if listing.rows <= MOST_ROWS}
    too_long = ", ".join(f"{name} has {own.rows:,} rows" for name, own in listings.items() if name not in fitting)
    reason = f"A sheet holds {MOST_ROWS:,} rows, but the table {too_long}. Export it as .csv, .parquet or .nc."
    if not fitting:
        raise InputError(reason)
    if too_long:
        warn(f"The workbook is not the whole result. {reason}")
    book = Workbook(write_only=True)
    try:
        for name, listing in fitting.items():
            _fill(book.create_sheet(name[:MOST_LETTERS]), listing.strips())
        _fill(book.create_sheet("about"), [_about(result)])
    finally:
        book.save(path)  # this also removes the sheets' temporary files


def _about(result: xr.Dataset) -> pd.DataFrame:
    """A long value takes several rows."""
    units = Units(result)
    meanings = [(name, array.attrs.get("long_name", ""), units.of(str(name))) for name, array in result.items()]
    attributes = [(name, json.dumps(value, ensure_ascii=False, default=str)) for name, value in result.attrs.items()]
    length = MOST_IN_A_CELL // 7  # even if every character must be escaped
    pieces = [(name, text[at : at + length], "") for name, text in attributes for at in range(0, len(text), length)]
    return pd.DataFrame([*meanings, *pieces], columns=["name", "meaning or value", "unit"], dtype=object)


def _fill(sheet: Any, frames: Iterable[pd.DataFrame]) -> None:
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
    """A sheet has no number for infinity, so that is the text `inf`. What is unknown is blank."""
    from openpyxl.cell import WriteOnlyCell

    if not isinstance(value, str):
        return value if math.isfinite(value) else None if math.isnan(value) else str(value)
    text = UNWRITABLE.sub(lambda found: f"_x{ord(found[0]):04X}_", value)
    if len(text) > MOST_IN_A_CELL:
        raise InputError(f"{value[:20]!r}… passes a cell's limit of {MOST_IN_A_CELL:,} characters. Export a .csv.")
    cell = WriteOnlyCell(sheet, text)
    cell.data_type, cell.number_format = "s", "@"  # or =1+1 would be a formula, and 007 a number once it is edited
    return cell
