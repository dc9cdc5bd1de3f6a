"""Tables of text cells, from delimited text, a workbook, Parquet or a pandas DataFrame."""

import csv
import io
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pyarrow import BufferReader

from hpcepi.errors import InputError
from hpcepi.files import binary_format, damage_explained, decode, load_file
from hpcepi.machine import check_memory
from hpcepi.network.options import LONGEST_LINE, MOST_COLUMNS, Reading, check_size
from hpcepi.network.readers import names
from hpcepi.network.readers.tables import splitting
from hpcepi.network.readers.tables.splitting import blank_comments, find_comments, read_cells, sort_comments, tidy
from hpcepi.network.readers.values import is_number

CELL_BYTES = 24  # the memory that a cell takes while a table is parsed
SAMPLE_ROWS = 2000  # rows that are looked at to tell whether there is a header
QUOTED_CELL = re.compile(r'(?<![^,;|\t\n])"[^"]{0,5000}"(?![^,;|\t\n])')  # it may hold line breaks
CONTACT_SHEETS = ("contacts", "edges", "edgelist", "links", "ties")
ROSTER_SHEETS = ("people", "roster", "nodes", "participants", "vertices")


class UnclearSheetError(InputError):
    """A workbook has several sheets that could be meant."""

    def __init__(self, sheets: list[str], likely: str, remedy: str) -> None:
        self.likely, self.problem = likely, f"Its sheets with cells are: {', '.join(map(repr, sheets))}."
        super().__init__(f"{self.problem} {remedy}.")


@dataclass
class TextTable:
    """A table whose cells are all text, with what was noticed in reading it."""

    cells: pd.DataFrame  # text, with "" for an empty cell, indexed by line number
    format: str
    names: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    comments: list[str] = field(default_factory=list)  # above the first row, without their marks
    commented_names: list[str] = field(default_factory=list)  # if the last of those reads as a header

    def title(self, column: int) -> str:
        """Return a column's name or number, as a message gives it."""
        return repr(self.names[column]) if self.names and self.names[column] else str(column + 1)

    def handle(self, column: int) -> str:
        """Return a column's name or number, as a flag takes it."""
        name = self.names[column] if self.names else ""
        if re.fullmatch(r"[^\W\d][\w.]*", name) and self.names.count(name) == 1:
            return name
        return f"0{column + 1}" if str(column + 1) in self.names else str(column + 1)  # 01 if another column is named 1


def parse_table(text: str, reading: Reading, separator: str | None = None, kept: Collection[int] = ()) -> TextTable:
    """Split text into cells, leaving out comments, titles and blank rows.

    The lines whose numbers are `kept` are read as rows, even if they start like comments.
    """
    _check_lines(text)
    text = re.sub(r"(?m)^```\w*$", "", text) if "```" in text else text  # a Markdown fence
    if declared := re.match(r'"?sep=([;,|\t])"?\n', text):  # as Excel reads and some programs write
        text, separator = text[declared.end() - 1 :], declared[1]
    comments = {number: line for number, line in find_comments(text).items() if number not in kept}
    whole, text = text, blank_comments(text, kept)
    start = re.search(r"[^\s,;|]", text)
    if start is None:
        raise InputError("The file has no rows of data.")
    skipped = text.count("\n", 0, start.start())
    text = text[text.rfind("\n", 0, start.start()) + 1 :]
    opening = QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", " "), text[: 2 * LONGEST_LINE])
    head = opening.split("\n", 500)[: -1 if len(text) > 2 * LONGEST_LINE else 500]
    numbers = [i for i, line in enumerate(head) if line.strip(" \t,;|")]
    lines = [head[i] for i in numbers]
    try:
        separator = separator or splitting.find_separator(lines)
        rows = [splitting.split(line, separator) for line in lines]
        titles = splitting.count_titles(rows, lines, separator)
        row_names = splitting.has_row_names(rows[titles:], lines[titles:])
    except (csv.Error, IndexError):
        raise InputError("Its first lines do not split into columns. Set --format if it is not a table.") from None
    first_line, width = skipped + numbers[titles] + 1, max(2, *map(len, rows[titles:]))
    body = text.split("\n", numbers[titles])[-1]
    widest = max(width, *(line.count(separator) for line in lines if separator != splitting.BLANKS), 0)
    if (padded := widest * body.count("\n")) > len(body):  # short rows are filled out
        check_memory(CELL_BYTES * padded, f"A row has {widest:,} columns, so its table", "Check the longest rows.")
    cells = read_cells(f'""{separator}{body.lstrip()}' if row_names else body, separator, width, first_line)
    if cells.empty:
        raise InputError("The file has no rows of data. Is a quotation mark out of place?")
    table = TextTable(cells, f"separated by {splitting.SEPARATORS[separator]}")
    table.notes = [f"Line {skipped + i + 1} was skipped as a title." for i in numbers[:titles]]
    _note_comments(table, comments, first_line, separator)
    more, table.doubts = sort_comments(comments, _row_test(cells, separator, len(rows[-1])), reading)
    if more and not kept:
        return parse_table(whole, reading, separator, more)
    while table.cells.shape[1] > 2 and not table.cells.iloc[0, 0] and (table.cells[0] == "").all():
        table.cells = tidy(table.cells.iloc[:, 1:])
        table.notes.append("An empty first column was skipped, and columns are numbered from the next.")
    return table


def _note_comments(table: TextTable, comments: dict[int, str], first_line: int, separator: str) -> None:
    """Keep the comments above the table. If the last reads as a header, take it out of `comments`."""
    above = [line for line in comments if line < first_line]
    table.comments = [comments[line].lstrip("#% \t") for line in above]
    fields = splitting.split(table.comments[-1], separator) if above else []
    is_known = names.named_people(fields) or all(map(names.is_known, fields)) or fields[:1] == [""]  # as in #,id,age
    if len(fields) == table.cells.shape[1] and is_known:
        table.commented_names = fields
        del comments[above[-1]]


def _row_test(cells: pd.DataFrame, separator: str, width: int) -> Callable[[int, str], str | None]:
    """Return the test of whether a comment is really a row, for `sort_comments`.

    A row has the table's width. Above the table, it must also have a value that the table's first rows have.
    """

    def first_label(number: int, line: str) -> str | None:
        fields = splitting.split(line, separator)
        if len(fields) != width and not (number > cells.index[0] and line.count(separator) + 1 == cells.shape[1]):
            return None
        is_inside = number > cells.index[0] or cells.iloc[:SAMPLE_ROWS].isin(fields).any(axis=None)
        return fields[0] if is_inside else None

    return first_label


def _check_lines(text: str) -> None:
    """Refuse a line that is too long or has too many cells. Short lines can be neither, and are skipped."""
    position = 0
    while position + MOST_COLUMNS < len(text):
        end = text.rfind("\n", position, position + MOST_COLUMNS + 1)
        if end < 0:
            line = text[position : position + LONGEST_LINE + 1].partition("\n")[0]
            is_wide = max(len(line.split()), *map(line.count, "\t;,|")) > MOST_COLUMNS
            if is_wide or len(line) > LONGEST_LINE:
                limit = f"{MOST_COLUMNS:,} columns" if is_wide else f"{LONGEST_LINE:,} characters"
                number = text.count("\n", 0, position) + 1
                raise InputError(f"Line {number} passes the limit of {limit}. Is this a table?")
            end = position + len(line)
        position = end + 1


def frame_table(frame: pd.DataFrame) -> TextTable:
    """Convert a DataFrame to text, with its index's named levels last. Whole numbers lose their `.0`."""
    titles = [] if list(frame.columns) == list(range(frame.shape[1])) else list(map(str, frame.columns))
    columns = [frame.iloc[:, i] for i in range(frame.shape[1])]
    if titles or not columns:
        levels = [name for name in frame.index.names if name is not None and str(name) not in titles]
        columns += [frame.index.get_level_values(name).to_series() for name in levels]
        titles += map(str, levels)
    if not columns:
        raise InputError("The table has no columns.")
    cells = pd.DataFrame(dict(enumerate(map(column_texts, columns))), range(1, len(frame) + 1), dtype=object)
    return TextTable(tidy(cells), "given as a table", titles)


def column_texts(column: pd.Series) -> np.ndarray:
    """Return a column's values as text, with "" where one is missing."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return np.asarray(np.append(column_texts(column.cat.categories.to_series()), "")[column.cat.codes])
    return np.asarray(column.convert_dtypes().astype("string").fillna(""), object)


def take_header(table: TextTable, header: bool | None) -> None:
    """Move the first row into `table.names` if it is a header, and drop its repeats."""
    cells = table.cells
    if _has_header(cells) if header is None else header:
        table.names = list(cells.iloc[0])
        table.cells = cells[~((cells[0] == table.names[0]) & (cells[1] == table.names[1]))]
    elif header is None and len(table.commented_names) == cells.shape[1]:
        table.names = table.commented_names


def _has_header(cells: pd.DataFrame) -> bool:
    """Return whether the first row holds names of columns. It never does if its people appear again below."""
    first, body = list(cells.iloc[0]), cells.iloc[1:SAMPLE_ROWS].astype(object)
    named = names.named_people(first)
    if not first[0] and not named and all(first[1:]) and len(first) > 2 and (body[0] != "").all():
        return True  # above row names
    people = list(named or (0, 1))
    again = any((cells[column].iloc[1:] == first[i]).any() for column in people for i in people if first[i])
    repeats = (cells[people[0]] == first[people[0]]) & (cells[people[1]] == first[people[1]])
    if again and not (named and repeats.sum() > 1):
        return False
    if named or not first[0]:
        return True
    if any(map(is_number, first)) or body.empty:
        return len(first) > 2 and all(map(names.is_known, first))
    if 2 * sum(map(names.is_known, first)) > max(len(first), 2) and not any(map(names.is_known, body.iloc[0, :2])):
        return True
    stems = {pair.stem for pair in names.paired(first)}
    if stems and not names.paired(list(body.iloc[0])) and all(len(stem) > 1 or stem in "vx" for stem in stems):
        below = {word for label in body.iloc[:100, :3].to_numpy().ravel() for word in names.words(label)}
        if below.isdisjoint(stems):  # `farm1` and `farm2` are not labels, unless `farm3` is
            return True
    return any(_heads_numbers(name, body[column]) for name, column in zip(first, body.columns, strict=True) if name)


def _heads_numbers(name: str, column: pd.Series) -> bool:
    """Return whether a word stands above numbers, or a word without digits above codes that have them."""
    column = column[column != ""] if (column != "").any() else column
    return column.map(is_number).all() or (not re.search(r"\d", name) and column.str.contains(r"\d").mean() > 0.9)


def find_column(table: TextTable, option: str, column: str | int) -> int:
    """Return the position of a column that is given by its name, or by its number from 1."""
    text, width = str(column).strip(), table.cells.shape[1]
    for spell in (str, str.casefold):
        if isinstance(column, str) and spell(text) in map(spell, table.names):
            return list(map(spell, table.names)).index(spell(text))
    if text.isdecimal() and len(text) < 10 and 1 <= int(text) <= width:
        return int(text) - 1
    known = f" or one of {', '.join(map(repr, table.names))}" if table.names else " (the table has no header)"
    raise InputError(f"{option} names the column {column!r}, but must be a number from 1 to {width}{known}.")


def workbook_table(content: bytes, sheet: str | None, usual_names: tuple[str, ...], reading: Reading) -> TextTable:
    """Read the named sheet, or else the only one with cells, with a usual name or header, or with a table."""
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    for page in book.worksheets:
        page.reset_dimensions()  # some programs write wrong ones
    heads = {
        page.title: list(islice(filter(any, map(_row_texts, page.iter_rows(values_only=True))), 10))
        for page in book.worksheets
    }
    filled = [name for name, rows in heads.items() if rows]
    tests: list[Any] = [
        lambda name: len(filled) == 1,
        lambda name: names.plain(name) in usual_names,
        lambda name: usual_names is CONTACT_SHEETS and any(map(names.named_people, heads[name])),
        lambda name: sum(sum(map(bool, row)) > 1 for row in heads[name]) > 1,
    ]
    choices = (list(filter(test, filled)) for test in ([sheet.__eq__] if sheet else tests))
    chosen = next(filter(None, choices), [])
    if not filled:
        raise InputError("None of its sheets has any cells.")
    if len(chosen) != 1:
        remedy = "Name one with --sheet" if usual_names is CONTACT_SHEETS else "Call the roster's sheet 'people'"
        raise UnclearSheetError(filled, (chosen or filled)[0], remedy)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_row_texts, book[chosen[0]].iter_rows(values_only=True)))
    table = parse_table(text.getvalue(), reading, ",")
    table.format = f"in the sheet {chosen[0]!r}"
    return table


def _row_texts(row: tuple[Any, ...]) -> list[str]:
    whole = (int(value) if isinstance(value, float) and value.is_integer() else value for value in row)
    return ["" if value is None else " ".join(str(value).splitlines()) for value in whole]


def read_parquet(source: Any) -> Any:
    """Read an Arrow table from a path or a stream, and verify its checksums if it has any."""
    from pyarrow import parquet

    file = parquet.ParquetFile(source, page_checksum_verification=True)
    check_size(0, file.metadata.num_rows)
    return file.read()


def parquet_table(content: bytes) -> TextTable:
    table = frame_table(read_parquet(BufferReader(content)).to_pandas(integer_object_nulls=True))
    table.format = "in Parquet"
    return table


def load_table(
    path: Path,
    most_bytes: int,
    reading: Reading,
    sheets: tuple[str, ...] = (),
    has_header: Callable[[TextTable], bool | None] | None = None,
    what: str = "It",
    sheet: str | None = None,
) -> TextTable:
    """Read delimited text, a workbook or Parquet. A note about the encoding calls the file `what`.

    Without a `sheet`, one that is named as one of `sheets` is preferred. Outside Parquet, which names its columns, the
    first row becomes the names only if `has_header` says so.
    """
    file = load_file(path, most_bytes)
    kind = binary_format(file)
    with damage_explained(kind or "text"):
        if kind == "parquet":
            return parquet_table(file.content)
        if kind == "xlsx":
            table = workbook_table(file.content, sheet, sheets, reading)
        else:
            text, notes = decode(file.content, reading.encoding, what)
            table = parse_table(text, reading)
            table.notes += notes
        if has_header:
            take_header(table, has_header(table))
    return table


def object_table(source: Any) -> TextTable:
    """Convert a pandas table, a dict of columns or of values, or a two-dimensional array."""
    if isinstance(source, Mapping):
        are_columns = all(np.ndim(value) for value in source.values())
        if are_columns and len(set(map(len, source.values()))) > 1:
            raise InputError("A dict must go from the names of columns to lists of one length.")
        source = pd.DataFrame(source if are_columns else list(source.items()))
    elif isinstance(source, pd.Series):
        source = pd.DataFrame(list(source.items()), columns=[source.index.name or "", source.name or ""])
    elif isinstance(source, np.ndarray) and source.ndim == 2:
        source = pd.DataFrame(source)
    elif not isinstance(source, pd.DataFrame):
        raise InputError("It must be a file, a pandas table, a dict or a two-dimensional array.")
    if source.index.name or not source.index.equals(pd.RangeIndex(len(source))):
        source = source.reset_index(names=[name or "" for name in source.index.names], allow_duplicates=True)
    return frame_table(source)
