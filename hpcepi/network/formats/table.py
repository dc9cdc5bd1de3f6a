"""Tables of text cells, from delimited text or a pandas DataFrame."""

import csv
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from hpcepi.errors import InputError
from hpcepi.network.formats import guessing
from hpcepi.network.options import LONGEST_LINE

_COMMENT = re.compile(r"^[ \t]*[#%].*", re.MULTILINE)
_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", guessing.BLANKS: "blanks"}


@dataclass
class Table:
    cells: pd.DataFrame  # text, with "" for an empty cell, indexed by line number
    format: str
    names: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def parse_table(text: str, separator: str | None = None) -> Table:
    """Split text into cells, leaving out comments, titles and blank rows."""
    _check_lines(text)
    if declared := re.match(r'"?sep=([;,|\t])"?\n', text):  # as Excel reads and some programs write
        text, separator = text[declared.end() - 1 :], declared[1]
    commented = ""
    if "#" in text or "%" in text:
        commented = text
        text = _COMMENT.sub("", text)  # blanked, not removed, so that lines keep their numbers
    start = re.search(r"[^\s,;|]", text)
    if start is None:
        raise InputError("The file has no rows of contacts.")
    skipped = text.count("\n", 0, start.start())
    text = text[text.rfind("\n", 0, start.start()) + 1 :]
    lines = text[: 2 * LONGEST_LINE].split("\n", 500)[: -1 if len(text) > 2 * LONGEST_LINE else 500]
    numbered = [(i, line) for i, line in enumerate(lines) if line.strip(" \t,;|")]
    try:
        separator = separator or guessing.guess_separator([line for _, line in numbered])
        rows = [guessing.split(line, separator) for _, line in numbered]
        titles = guessing.count_titles(rows, separator)
    except (csv.Error, IndexError):
        raise InputError("Its first lines do not split into columns. Set --format if it is not a table.") from None
    first = numbered[titles][0]
    cells = _read_cells(text.split("\n", first)[-1], separator, max(2, *map(len, rows[titles:])), skipped + first + 1)
    notes = [f"Line {skipped + i + 1} was skipped as a title: {line[:60]!r}." for i, line in numbered[:titles]]
    notes += _rows_in_comments(commented, separator, len(rows[-1]))
    while cells.shape[1] > 2 and not cells.iloc[0, 0] and (cells[0] == "").all():
        cells = tidy(cells.iloc[:, 1:])
        notes.append("An empty first column was skipped, and columns are numbered from the next.")
    return Table(cells, f"separated by {_SEPARATORS[separator]}", notes=notes)


def _rows_in_comments(text: str, separator: str, width: int) -> list[str]:
    """A note if a comment looks like a row, as one does that starts with a spreadsheet's `#N/A`, or the label `#12`."""
    for comment in _COMMENT.finditer(text):
        line = comment[0].strip()
        if line[1:2].isalnum() and len(guessing.split(line[:1000], separator)) == width:
            number = text.count("\n", 0, comment.start()) + 1
            return [f"Line {number} looks like a row, but was skipped as a comment, as are all such: {line[:60]!r}."]
    return []


def _check_lines(text: str) -> None:
    position = 0
    while position + LONGEST_LINE < len(text):
        end = text.rfind("\n", position, position + LONGEST_LINE + 1)
        if end < 0:
            line = text.count("\n", 0, position) + 1
            raise InputError(f"Line {line} passes the limit of {LONGEST_LINE:,} characters. Is this a table?")
        position = end + 1


def _read_cells(text: str, separator: str, width: int, first_line: int) -> pd.DataFrame:
    blanks = separator == guessing.BLANKS
    # A first row of our own fixes the width, so that pandas pads short rows and cuts long ones.
    content = (separator.join(map(str, range(width))) + "\n" + text).encode()
    try:
        cells = pd.read_csv(
            io.BytesIO(content),
            sep=r"\s+" if blanks else separator,
            usecols=range(width),
            index_col=False,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=not blanks,
        )
    except pd.errors.ParserError:
        raise InputError("A quotation mark is opened and never closed. Close it, or remove it.") from None
    cells.index += first_line
    if blanks and width > 3:
        cells = guessing.join_dates_and_clocks(cells)
    if '"' in text or (not blanks and any(space in text for space in " \t\xa0".replace(separator, ""))):
        cells = cells.apply(lambda column: column.str.strip())
    return tidy(cells)


def tidy(cells: pd.DataFrame) -> pd.DataFrame:
    """Drop blank rows, and number the columns from 0."""
    cells.columns = range(cells.shape[1])
    blank = np.flatnonzero(cells[0].to_numpy() == "")
    blank = blank[(cells.iloc[blank] == "").all(axis=1).to_numpy()]
    return cells.drop(cells.index[blank]) if len(blank) else cells


def frame_table(frame: pd.DataFrame) -> Table:
    """A DataFrame as text. Whole numbers that pandas holds as floats lose their `.0`."""
    if not frame.shape[1]:
        raise InputError("The table has no columns.")
    cells = frame.convert_dtypes().astype("string").fillna("").astype(object)
    cells.index = range(1, len(frame) + 1)
    names = [] if list(frame.columns) == list(range(frame.shape[1])) else list(map(str, frame.columns))
    return Table(tidy(cells), "given as a table", names)


def take_header(table: Table, header: bool | None) -> None:
    """Move the first row into `table.names` if it is a header, and drop its repeats."""
    cells = table.cells
    if guessing.guess_header(cells) if header is None else header:
        table.names = list(cells.iloc[0])
        table.cells = cells[~((cells[0] == table.names[0]) & (cells[1] == table.names[1]))]


def find_column(table: Table, option: str, column: str | int) -> int:
    """The position of a column given by its name, or by its number from 1."""
    text, width = str(column).strip(), table.cells.shape[1]
    for spell in (str, str.casefold):
        if isinstance(column, str) and spell(text) in map(spell, table.names):
            return list(map(spell, table.names)).index(spell(text))
    if text.isdecimal() and 1 <= int(text) <= width:
        return int(text) - 1
    known = f" or one of {', '.join(map(repr, table.names))}" if table.names else " (the table has no header)"
    raise InputError(f"{option} names the column {column!r}, but must be a number from 1 to {width}{known}.")


def _ungrouped(texts: Iterable[str]) -> list[str]:
    """Without the thousands separators that leave no doubt: spaces, and the first mark of any number with both."""
    texts = list(texts)
    marks = " \xa0\u202f'"
    for grouping, decimal in (",", "."), (".", ","):
        if any(grouping in text and 0 < text.index(grouping) < text.rfind(decimal) for text in texts):
            marks += grouping
    grouped = re.compile(f"[1-9]\\d{{0,2}}(([{marks}])\\d{{3}})+([.,]\\d+)?")
    return [text.replace(found[2], "") if (found := grouped.fullmatch(text)) else text for text in texts]


def numbers(column: pd.Series) -> np.ndarray:
    """A column's values, with NaN where one is not a number. A comma is a decimal mark, unless in doubt."""
    places, texts = pd.factorize(column.to_numpy())
    texts = _ungrouped(texts)
    commas = [text for text in texts if "," in text]
    grouped = all(re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", text) for text in commas)
    if commas and (grouped or any("." in text for text in texts)):
        line = column.index[np.argmax(places == texts.index(commas[0]))]
        raise InputError(
            f"Line {line} has {commas[0]!r}, whose comma could mark decimals or thousands. "
            "Save the numbers with a decimal point and no thousands separator."
        )
    values = [float(text.replace(",", ".")) if guessing.is_number(text) else np.nan for text in texts]
    return np.asarray(np.array(values)[places])
