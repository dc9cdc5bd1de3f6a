"""Edge tables: delimited text, or a pandas DataFrame, with one contact record in each row."""

import csv
import io
import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from hpcepi.errors import InputError
from hpcepi.network.formats import guessing
from hpcepi.network.options import Reading
from hpcepi.network.records import Records, checked_weights, unused_weight

_COMMENT = re.compile(r"^[ \t]*[#%].*", re.MULTILINE)
_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", guessing.BLANKS: "blanks"}


@dataclass
class Table:
    cells: pd.DataFrame  # text, with "" for an empty cell, indexed by line number
    format: str
    names: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def parse_table(text: str) -> Table:
    """Split text into cells, leaving out comments, titles and blank rows."""
    if "#" in text or "%" in text:
        text = _COMMENT.sub("", text)  # blanked, not removed, so that lines keep their numbers
    start = re.search(r"[^\s,;|]", text)
    if start is None:
        raise InputError("The file has no rows of contacts.")
    skipped = text.count("\n", 0, start.start())
    text = text[text.rfind("\n", 0, start.start()) + 1 :]
    lines = text[: 2**18].split("\n")[: -1 if len(text) > 2**18 else None][:500]
    numbered = [(i, line) for i, line in enumerate(lines) if line.strip(" \t,;|")]
    try:
        separator = guessing.guess_separator([line for _, line in numbered])
        rows = [guessing.split(line, separator) for _, line in numbered]
        titles = guessing.count_titles(rows, separator)
    except (csv.Error, IndexError):
        raise InputError("Its lines are too long for a table of contacts.") from None
    first = numbered[titles][0]
    cells = _read_cells(text.split("\n", first)[-1], separator, max(2, *map(len, rows[titles:])), skipped + first + 1)
    notes = [f"Line {skipped + i + 1} was skipped as a title: {line[:60]!r}." for i, line in numbered[:titles]]
    return Table(cells, f"separated by {_SEPARATORS[separator]}", notes=notes)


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


def numbers(column: pd.Series) -> np.ndarray:
    """A column's values, with NaN where one is not a number. A comma is a decimal mark, unless in doubt."""
    places, texts = pd.factorize(column.to_numpy())
    commas = [text for text in texts if "," in text]
    if commas and all(re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?", text) for text in commas):
        line = column.index[column == commas[0]][0]
        raise InputError(
            f"Line {line} has {commas[0]!r}, whose comma could mark decimals or thousands. "
            "Save the numbers with a decimal point and no thousands separator."
        )
    values = [float(text.replace(",", ".")) if guessing.is_number(text) else np.nan for text in texts]
    return np.array(values)[places]


def read_edge_table(table: Table, reading: Reading) -> Records:
    cells, names = table.cells, table.names
    if cells.empty:
        raise InputError("The table has a header but no rows of contacts.")
    if cells.shape[1] < 2:
        raise InputError("The table has one column, but needs two that hold people.")
    if reading.columns is None:
        people = guessing.guess_people(cells, names)
    else:
        people = (
            find_column(table, "--columns", reading.columns[0]),
            find_column(table, "--columns", reading.columns[1]),
        )
        if people[0] == people[1]:
            raise InputError("--columns names one column twice. Give two different columns.")
    places, labels = pd.factorize(cells[list(people)].to_numpy().ravel())
    pairs = places.reshape(-1, 2)
    for broken in (i for i, label in enumerate(labels) if not label or "\n" in label):
        line = cells.index[(pairs == broken).any(axis=1)][0]
        fault = "has a quotation mark that runs past its end" if labels[broken] else "lacks one of its two people"
        raise InputError(f"Line {line} {fault} (columns {people[0] + 1} and {people[1] + 1}). Correct or remove it.")

    titles = [repr(names[i]) if names else str(i + 1) for i in people]
    described = f"edge list {table.format}, people in columns {titles[0]} and {titles[1]}"
    records = Records(described, list(labels), pairs, notes=table.notes)
    if not names and reading.header is None and len(pairs) > 10 and pairs[1:].min() > 1 and labels[0][0].isalpha():
        records.notes.append(
            f"{labels[0]!r} and {labels[1]!r} are on the first row only. If it is a header, add --header."
        )
    others = [i for i in cells.columns if i not in people]
    if reading.weight is not None:
        column = find_column(table, "--weight", reading.weight)
        if column in people:
            raise InputError(f"--weight names column {column + 1}, which holds people. Name another, or set --columns.")
        others.remove(column)
        texts = cells[column]
        records.weights = checked_weights(
            numbers(texts), lambda i: f"Line {texts.index[i]} has the weight {texts.iloc[i]!r}"
        )
    unused = []
    for i in others:
        name = names[i] if names else ""
        if guessing.is_time(cells[i], name) or (not names and guessing.is_unnamed_time(cells, people, i)):
            records.timed = True
        elif reading.weight is None and _could_weigh(cells[i]):
            unused.append(unused_weight(name or i + 1))
    records.notes += unused[:3]
    return records


def _could_weigh(column: pd.Series) -> bool:
    values = set(column.iloc[:1000])
    return values != {"1"} and all(map(guessing.is_number, values))
