"""Splitting delimited text: its separator, the titles and comments around its table, and the cells."""

import csv
import io
import re
import shlex
from collections import Counter
from collections.abc import Callable, Collection, Sequence

import numpy as np
import pandas as pd
import pyarrow
from pyarrow import csv as arrow_csv

from hpcepi.errors import InputError
from hpcepi.network.options import Reading
from hpcepi.network.readers.names import named_people, names_person
from hpcepi.network.readers.values import distinct, is_date, is_number

BLANKS = " "  # as a separator: any run of spaces and tabs
SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", BLANKS: "blanks"}
Rows = Sequence[list[str]]
COMMENT = re.compile(r"^[ \t]*[#%].*", re.MULTILINE)


def _fields(line: str, separator: str) -> list[str]:
    if separator == BLANKS:
        line = line.replace("\t", " ").strip()
    return [field.strip() for field in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


def split(line: str, separator: str) -> list[str]:
    """Return a line's fields, without the empty ones at its end."""
    fields = _fields(line, separator)
    while fields and not fields[-1]:
        fields.pop()
    return fields


def find_separator(lines: Sequence[str]) -> str:
    """Return the first of tab, semicolon, comma and bar that splits most lines, or else blanks."""
    body = lines[min(len(lines) // 2, 10) :]  # past any title
    words = [line.split() for line in body]

    def splits_most(separator: str, cut: Callable[[str, str], list[str]] = split) -> bool:
        return 2 * sum(len(cut(line, separator)) > 1 for line in body) > len(body)

    for separator in filter(splits_most, "\t;,|"):
        has_corner = lines[0].startswith("\t") and not all(map(is_number, lines[0].split()))
        heads_each = lines[0].count("\t") == len(words[0]) - 1 and not any(map(is_number, lines[0].split()))
        if (
            separator == "\t"
            and not (has_corner or heads_each)
            and all(is_number(word) for line in words for word in line)
        ):
            return BLANKS  # numbers, with spaces and tabs mixed
        has_commas_in_header = any("," in line and not re.search(r"\d,|,\d", line) for line in lines[:2])
        if separator == "," and not has_commas_in_header and all(map(_decimal_commas_only, words)):
            return BLANKS
        return separator
    for separator in "\t;,|":  # most rows may end in an empty field
        if splits_most(separator, _fields) and any(len(split(line, separator)) > 1 for line in lines):
            return separator
    return BLANKS


def _decimal_commas_only(words: list[str]) -> bool:
    """Return whether a line's commas are all in numbers that come after two labels."""
    if is_date(" ".join(words)) and not is_date(words[0]):  # as in 9 Mar 2026,1
        return False
    if words[1:2] in (["to"], ["-"]):  # as in 0 to 4,5200
        return False
    return len(words) > 2 and all(i > 1 and is_number(word) for i, word in enumerate(words) if "," in word)


def count_titles(rows: Rows, lines: Sequence[str], separator: str) -> int:
    """Return how many of the first rows are titles above the table."""
    for count, row in enumerate(rows[:10]):
        is_header = named_people(row) or (len(row) > 1 and names_person(row[0]) and not any(map(is_number, row)))
        if count and is_header and not _recur(row, rows[count + 1 :]) and not named_people(rows[0]):
            return count if not _is_header_of(rows[0], row) else 0
    width = Counter(map(len, rows[min(len(rows) // 2, 10) :])).most_common(1)[0][0]
    if width == 1:  # a list of names
        return 0
    for count, row in enumerate(rows[: min(10, len(rows) - 1)]):
        lone = sum(map(bool, row)) < 2 and not len(row) == width == 2
        prose = separator == BLANKS and len(row) != width and not named_people(row) and not is_number(row[0])
        if not (lone or prose) or _recur(row[:2], rows[count + 1 :]) or has_row_names(rows[count:], lines[count:]):
            return count
    return min(10, len(rows) - 1)


def _is_header_of(first: list[str], row: list[str]) -> bool:
    """Return whether `first` is the header of a row that only reads like one, such as `nurse,patient`."""
    return len(first) == len(row) and not named_people(row) and all(first) and any(map(names_person, first))


def _recur(fields: Sequence[str], rows: Rows) -> bool:
    """Return whether any of these fields comes again in another row."""
    return not {field for row in rows if row != fields for field in row}.isdisjoint(filter(None, fields))


def has_row_names(rows: Rows, lines: Sequence[str]) -> bool:
    """Return whether the first row is a header that is one field short, as R's `write.table` leaves it."""
    header, body = rows[0], rows[1:]
    if len(header) < 2 or not body or max(map(len, body)) != len(header) + 1 or min(map(len, body)) < 2:
        return False
    firsts = [row[0] for row in body]
    if len(set(firsts)) < len(firsts):
        return False
    quoted = all(line.lstrip().startswith('"') for line in lines)
    if len(body) == len(header) and {name.removeprefix("X") for name in header} == set(firsts):
        return quoted or len(header) > 2  # a matrix
    if any(map(is_number, header)) or _recur(header, body) or any(map(is_date, firsts)):
        return False
    counted = all(map(str.isdecimal, firsts))
    if counted and quoted:
        return True
    seconds, thirds = ({row[i] for row in body if len(row) > i} for i in (1, 2))
    overlaps = len(seconds.intersection(firsts)), len(seconds & thirds)
    if counted and firsts in (list(map(str, range(start, start + len(firsts)))) for start in (0, 1)):
        return overlaps[0] <= overlaps[1] or (overlaps[1] > 0 and len(body) > 3 and len(thirds) > len(seconds) / 2)
    return overlaps[0] == 0 and overlaps[1] > 0 and not all(map(is_number, thirds))


def join_dates_and_clocks(table: pd.DataFrame) -> pd.DataFrame:
    """Where blanks separate the columns, put each date and the time of day after it back together."""
    rows = table.index[table[0] != ""]
    for column in range(table.shape[1] - 1 if len(rows) else 0):
        date, clock = table.loc[rows[-1], [column, column + 1]]
        if is_date(date) and ":" not in date and re.fullmatch(r"\d\d?:\d\d[\d:.]*", clock):
            table = table.astype(object)
            dated = table[column + 1].str.match(r"\d\d?:\d\d").to_numpy(bool)  # not a header
            table.loc[dated, column] += " " + table.loc[dated, column + 1]
            table.loc[dated, column + 1 :] = table.loc[dated, column + 1 :].shift(-1, axis=1, fill_value="")
            return join_dates_and_clocks(table.iloc[:, :-1])
    return table


def find_comments(text: str) -> dict[int, str]:
    """Return the lines that start with `#` or `%`, by line number."""
    comments, line, position = {}, 1, 0
    for comment in COMMENT.finditer(text) if "#" in text or "%" in text else ():
        line, position = line + text.count("\n", position, comment.start()), comment.start()
        comments[line] = comment[0].strip()[:1000]
    return comments


def blank_comments(text: str, rows: Collection[int] = ()) -> str:
    """Blank the comments, so that other lines keep their numbers. The lines numbered in `rows` are kept."""
    if not rows:
        return COMMENT.sub("", text) if "#" in text or "%" in text else text
    lines = enumerate(text.split("\n"), 1)
    return "\n".join("" if number not in rows and COMMENT.match(line) else line for number, line in lines)


def sort_comments(
    comments: dict[int, str], first_label: Callable[[int, str], str | None], reading: Reading
) -> tuple[set[int], list[str]]:
    """Return the numbers of the comments that are really rows, and a doubt if the options leave some unsettled.

    A row may start with the label `#12`, or with `#N/A`. `first_label` gives a line's first field if the line has the
    shape of a row.
    """
    missing = reading.missing or ()
    labels = {
        number: label
        for number, line in comments.items()
        if line[1:2].isalnum() and line[0] not in missing and (label := first_label(number, line))
    }
    rows = {number for number, label in labels.items() if reading.exact_labels or label in missing}
    if not (unsettled := sorted(labels.keys() - rows)):
        return rows, []
    skipping = shlex.quote(",".join([*missing, *sorted({comments[number][0] for number in unsettled})]))
    doubt = (
        f"Line {unsettled[0]} starts like a comment, but looks like a row: {comments[unsettled[0]][:60]!r}. "
        f"If such lines are rows, add --exact-labels. To skip them, add --missing={skipping}."
    )
    return rows, [doubt]


def read_cells(text: str, separator: str, width: int, first_line: int) -> pd.DataFrame:
    """Return the cells, indexed by line number, with short rows padded and long ones cut.

    Each column is categorical, so that a label is hashed once however often it comes.
    """
    blanks = separator == BLANKS
    cells = _read_regular(text, separator, width)
    cells = _read_any(text, separator, width) if cells is None else cells
    cells.index = range(first_line, first_line + len(cells))
    cells.columns = range(width)
    if blanks and width > 3:
        cells = join_dates_and_clocks(cells)
    if '"' in text or (not blanks and any(space in text for space in " \t\xa0".replace(separator, ""))):
        cells = cells.apply(_stripped)
    return tidy(cells)


def _read_regular(text: str, separator: str, width: int) -> pd.DataFrame | None:
    """Read rows of equal width with Arrow, which is several times as quick as pandas. Return None for others."""
    uneven = ("\t", "  ", "\n ", " \n") if separator == BLANKS else ()
    if text[0] in " \ufeff" or text[-1] == " " or any(mark in text for mark in ('"', "\n\n", *uneven)):
        return None
    names = list(map(str, range(width)))
    try:
        table = arrow_csv.read_csv(
            pyarrow.BufferReader(text.encode()),
            arrow_csv.ReadOptions(column_names=names, use_threads=False),
            arrow_csv.ParseOptions(delimiter=separator),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.large_string())),
        )
    except pyarrow.ArrowInvalid:
        return None
    return pd.DataFrame({name: table[name].combine_chunks().dictionary_encode().to_pandas() for name in names})


def _read_any(text: str, separator: str, width: int) -> pd.DataFrame:
    """Read rows of any width with pandas."""
    # An added header fixes the width. A row of words under it keeps pandas from making numbers of the categories.
    content = (2 * (separator.join(f"column{i}" for i in range(width)) + "\n") + text).encode()
    try:
        return pd.read_csv(
            io.BytesIO(content),
            sep=r"\s+" if separator == BLANKS else separator,
            usecols=range(width),
            index_col=False,
            dtype="category",
            low_memory=False,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=separator != BLANKS,
        ).iloc[1:]
    except pd.errors.ParserError:
        raise InputError("A quotation mark is opened and never closed. Close it, or remove it.") from None


def _stripped(column: pd.Series) -> pd.Series:
    codes, texts = distinct(column)
    stripped = np.array([text.strip() for text in texts], object)
    return column if (stripped == texts).all() else pd.Series(stripped[codes], column.index, object)


def tidy(cells: pd.DataFrame) -> pd.DataFrame:
    """Drop blank rows, and number the columns from 0."""
    cells.columns = range(cells.shape[1])
    blank = np.flatnonzero(cells[0] == "")
    blank = blank[(cells.iloc[blank].to_numpy(object) == "").all(axis=1)]
    return cells.drop(cells.index[blank]) if len(blank) else cells
