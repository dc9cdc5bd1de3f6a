"""From the first lines of delimited text to its separator, and to where its table begins."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Sequence

import pandas as pd

from hpcepi.network.readers.names import named_people, names_person
from hpcepi.network.readers.values import is_date, is_number

BLANKS = " "  # as a separator: any run of spaces and tabs
SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", BLANKS: "blanks"}

Rows = Sequence[list[str]]


def _fields(line: str, separator: str) -> list[str]:
    if separator == BLANKS:
        line = line.replace("\t", " ").strip()
    return [field.strip() for field in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


def split(line: str, separator: str) -> list[str]:
    """A line's fields, without the empty ones at its end."""
    fields = _fields(line, separator)
    while fields and not fields[-1]:
        fields.pop()
    return fields


def find_separator(lines: Sequence[str]) -> str:
    """The first of tab, semicolon, comma and bar that splits most lines, else blanks."""
    body = lines[min(len(lines) // 2, 10) :]  # past any title
    words = [line.split() for line in body]

    def splits_most(separator: str, cut: Callable[[str, str], list[str]] = split) -> bool:
        return 2 * sum(len(cut(line, separator)) > 1 for line in body) > len(body)

    for separator in filter(splits_most, "\t;,|"):
        has_corner = lines[0].startswith("\t") and not all(map(is_number, lines[0].split()))
        if separator == "\t" and not has_corner and all(is_number(word) for line in words for word in line):
            return BLANKS  # numbers, with spaces and tabs mixed
        if separator == "," and all(_decimal_commas_only(line) for line in words):
            return BLANKS
        return separator
    for separator in "\t;,|":  # most rows may end in an empty field
        if splits_most(separator, _fields) and any(len(split(line, separator)) > 1 for line in lines):
            return separator
    return BLANKS


def _decimal_commas_only(words: list[str]) -> bool:
    if is_date(" ".join(words)) and not is_date(words[0]):  # as in 9 Mar 2026,1
        return False
    return len(words) > 2 and all(i > 1 and is_number(word) for i, word in enumerate(words) if "," in word)


def count_titles(rows: Rows, lines: Sequence[str], separator: str) -> int:
    """How many of the first rows stand above the table."""
    for count, row in enumerate(rows[:10]):
        usual = named_people(row) or (len(row) > 1 and names_person(row[0]) and not any(map(is_number, row)))
        if count and usual and not _recur(row, rows[count + 1 :]) and not named_people(rows[0]):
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
    """Whether a row that reads like names of columns, such as `nurse,patient`, stands under a header of its width."""
    return len(first) == len(row) and not named_people(row) and all(first) and any(map(names_person, first))


def _recur(fields: Sequence[str], rows: Rows) -> bool:
    return not {field for row in rows if row != fields for field in row}.isdisjoint(filter(None, fields))


def has_row_names(rows: Rows, lines: Sequence[str]) -> bool:
    """Whether the first row is a header that is one field short, as R's `write.table` leaves it."""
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
