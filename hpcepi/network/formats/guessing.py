"""Every guess about a table's layout. docs/inputs.md states these rules.

Where two readings are both plausible, we ask rather than guess: a misread network gives plausible results.
"""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Sequence

import pandas as pd

from hpcepi.errors import InputError

BLANKS = " "  # as a separator: any run of spaces and tabs
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_DATE = re.compile(r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4}|\d\d?:\d\d)([ T:].*)?")
_PAIRS = (
    "from to, source target, src dst, src dest, src tgt, source destination, origin destination, origin dest, i j, "
    "u v, ego alter, caller callee, sender receiver, sender recipient, infector infectee, participant contact, "
    "respondent contact, person contact, case contact, index contact, tail head"
)
_NOUNS = "(?:node|person|user|vertex|individual|participant|name|airport|id)*"
WEIGHT_NAMES = {"weight", "weights", "w", "value", "duration", "count", "minutes", "seconds", "flux", "passengers"}
TIME_NAMES = {"t", "time", "timestamp", "datetime", "date", "day", "step", "timestep"}


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def plain(name: str) -> str:
    """A column's name without case, punctuation or a unit in brackets."""
    return re.sub(r"\(.*\)|[\W_]", "", name.lower())


def split(line: str, separator: str) -> list[str]:
    """A line's fields, without the empty ones at its end."""
    if separator == BLANKS:
        line = line.replace("\t", " ").strip()
    fields = [field.strip() for field in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def guess_separator(lines: Sequence[str]) -> str:
    """The first of tab, semicolon, comma and bar that splits most lines, else blanks."""
    body = lines[min(len(lines) // 2, 10) :]  # past any title
    for separator in "\t;,|":
        if 2 * sum(len(split(line, separator)) > 1 for line in body) <= len(body):
            continue
        words = [line.split() for line in body]
        if separator == "\t" and all(is_number(word) for line in words for word in line):
            return BLANKS  # numbers, with spaces and tabs mixed
        if separator == "," and all(_decimal_commas_only(line) for line in words):
            return BLANKS
        return separator
    return BLANKS


def _decimal_commas_only(words: list[str]) -> bool:
    return len(words) > 2 and all(i > 1 and is_number(word) for i, word in enumerate(words) if "," in word)


def count_titles(rows: Sequence[list[str]], separator: str) -> int:
    """How many of the first rows stand above the table."""
    for count, row in enumerate(rows[:10]):
        usual = named_people(row) or (len(row) > 1 and _names_person(row[0]) and not any(map(is_number, row)))
        if count and usual and not _recur(row, rows[count + 1 :]) and not named_people(rows[0]):
            return count
    width = Counter(map(len, rows[min(len(rows) // 2, 10) :])).most_common(1)[0][0]
    if width == 1:  # a list of names
        return 0
    for count, row in enumerate(rows[: min(10, len(rows) - 1)]):
        lone = sum(map(bool, row)) < 2
        prose = separator == BLANKS and len(row) != width and not named_people(row) and not is_number(row[0])
        if not (lone or prose) or _recur(row[:2], rows[count + 1 :]):
            return count
    return min(10, len(rows) - 1)


def _recur(fields: Sequence[str], rows: Sequence[list[str]]) -> bool:
    return not {field for row in rows if row != fields for field in row}.isdisjoint(filter(None, fields))


def named_people(names: Sequence[str]) -> tuple[int, int] | None:
    """The two columns of people, if a header gives them usual names."""
    places = {plain(name): i for i, name in reversed(list(enumerate(names)))}
    bare = {re.sub(f"^{_NOUNS}|{_NOUNS}$", "", name): i for name, i in places.items()}
    for first, second in map(str.split, _PAIRS.split(", ")):
        for known in (places, bare, {name.removesuffix("id"): i for name, i in places.items()}):
            if first in known and second in known:
                return known[first], known[second]
    nouns = {key: i for key, i in bare.items() if plain(names[i]) != key}
    for first, second in ("12", "ab", "01"):
        if first in nouns and second in nouns:
            return nouns[first], nouns[second]
    return None


def guess_header(table: pd.DataFrame) -> bool:
    """Whether the first row holds names of columns. It never does if its people appear again below."""
    first, body = list(table.iloc[0]), table.iloc[1:2000]
    named = named_people(first)
    people = list(named or (0, 1))
    again = table.iloc[1:, people].isin([first[i] for i in people if first[i]])
    if again.any(axis=None) and not (named and (table.iloc[1:, people] == table.iloc[0, people]).all(axis=1).any()):
        return False
    if named or not first[0]:
        return True
    if any(map(is_number, first)) or body.empty:
        return False
    return any(_heads_numbers(name, body[column]) for name, column in zip(first, body.columns, strict=True) if name)


def _heads_numbers(name: str, column: pd.Series) -> bool:
    """Whether a word stands above numbers, or one without digits above codes that have them."""
    return column.map(is_number).all() or (not re.search(r"\d", name) and column.str.contains(r"\d").mean() > 0.9)


def guess_people(table: pd.DataFrame, names: Sequence[str]) -> tuple[int, int]:
    """The two columns of people. Such columns share many values, and seldom hold the same one in a row."""
    if named := named_people(names):
        return named
    if table.shape[1] == 2:
        return 0, 1
    if not names and (table.iloc[:2000] != "").sum(axis=1).nunique() > 4:
        raise _doubt(
            "The rows differ so much in length that they may be lists of neighbours, which are not read", "1,2"
        )
    stems = [plain(name)[:-1] for name in names if plain(name)[-1:] in ("1", "2")]
    if sum(count == 2 for count in Counter(stems).values()) > 1:
        raise _doubt(f"Several pairs of columns could be the people ({', '.join(names)})", "NAME,NAME")
    table = table.iloc[:: max(1, len(table) // 200_000), :12]
    values = [set(table[column]) - {""} for column in table.columns]

    def shared(a: int, b: int) -> float:
        looped = (table.iloc[:, a] == table.iloc[:, b]).mean() > 0.1 and (a, b) != (0, 1)
        return 0 if looped else len(values[a] & values[b]) / max(1, len(values[a] | values[b]))

    if (names and plain(names[0]) in TIME_NAMES | {""}) or is_dated(table.iloc[:, 0]):
        return 1, 2
    usual, shifted = shared(0, 1), shared(1, 2)
    times = pd.to_numeric(table.iloc[:, 0], errors="coerce")
    if times.notna().all() and not (names and plain(names[2]) in WEIGHT_NAMES):
        repeats = table.iloc[:, 1:3].duplicated().mean()
        numbered = all(map(is_number, values[2]))
        if usual < shifted / 4 and (not numbered or (shifted >= 0.3 and repeats > 0)):
            return 1, 2
        ordered = times.is_monotonic_increasing and len(values[0]) > 1
        if ordered and (usual < shifted or (usual == 0 and repeats > 0.5 and len(values[2]) > 2)):
            raise _doubt("Column 1 could be a person or a time", "1,2 or --columns 2,3")
    if usual < 0.1:
        for a, b in itertools.combinations(range(len(values)), 2):
            if shared(a, b) > 0.5 and len(values[a]) > 10:
                raise _doubt(f"Columns {a + 1} and {b + 1} look more like people than 1 and 2 do", f"{a + 1},{b + 1}")
    return 0, 1


def _doubt(doubt: str, columns: str) -> InputError:
    return InputError(f"{doubt}. Say which columns hold the people, with --columns {columns}.")


def is_dated(column: pd.Series) -> bool:
    return all(_DATE.fullmatch(value) for value in column.iloc[:100])


def is_time(table: pd.DataFrame, people: tuple[int, int], column: int, name: str) -> bool:
    """Whether a column holds time stamps: by its name, as dates, or as seconds since 1970.

    Without a name, so is the `t` of `t i j`, of `i j 1 t`, and of an `i j t` whose pairs repeat as it rises.
    """
    head = table.iloc[:5000]
    values = pd.to_numeric(head[column], errors="coerce")
    if plain(name) in TIME_NAMES or is_dated(head[column]):
        return True
    if plain(name) not in WEIGHT_NAMES and values.between(3e8, 4e9).all():
        return True
    placed = (people, column) == ((1, 2), 0) or ((people, column) == ((0, 1), 3) and (head[2] == "1").all())
    rising = values.is_monotonic_increasing and values.nunique() > 10 and head[list(people)].duplicated().any()
    return not name and values.notna().all() and (placed or rising)


def join_dates_and_clocks(table: pd.DataFrame) -> pd.DataFrame:
    """Where blanks separate the columns, put a date and the time of day after it back together."""
    table.columns = range(table.shape[1])
    rows = table.index[table[0] != ""]
    if not len(rows):
        return table
    for column in range(table.shape[1] - 1):
        date, clock = table.loc[rows[-1], [column, column + 1]]
        if _DATE.fullmatch(date) and re.fullmatch(r"\d\d?:\d\d[\d:.]*", clock):
            dated = table[column + 1].str.match(r"\d\d?:\d\d").to_numpy(bool)  # not a header
            table.loc[dated, column] += " " + table.loc[dated, column + 1]
            table.loc[dated, column + 1 :] = table.loc[dated, column + 1 :].shift(-1, axis=1, fill_value="")
            return table.iloc[:, :-1]
    return table


def matrix_margins(table: pd.DataFrame) -> tuple[bool, bool] | None:
    """If the table is an adjacency matrix, whether it has a row of names and a column of names."""
    if not 0 <= len(table) - table.shape[1] + 1 <= 2 or table.shape[1] < 3:
        return None
    cells = table.to_numpy()
    for top, side in ((True, True), (False, False), (True, False), (False, True)):
        body = cells[int(top) :, int(side) :]
        if body.shape[0] != body.shape[1] or not all(is_number(v) or not v for v in set(body.ravel())):
            continue
        if top and side:
            if sorted(cells[0, 1:]) == sorted(cells[1:, 0]) and len(set(cells[0, 1:])) == len(body):
                return True, True
        elif len(body) > 12 or all(not v.strip("0.,") for v in body.diagonal()):
            return top, side
    return None


def guess_roster_header(table: pd.DataFrame, known: set[str]) -> bool:
    """A roster's first row is a header unless it holds a number, or a label of the network and no usual name."""
    first = list(table.iloc[0])
    usual = any(_names_person(name) or plain(name) in ("susceptibility", "infectiousness") for name in first)
    return usual or not (any(map(is_number, first)) or known.intersection(first))


def guess_roster_people(table: pd.DataFrame, names: Sequence[str], known: set[str]) -> int:
    """The column that holds the most labels of the network. A tie goes to a usual name, then to the left."""
    return int(max(table.columns, key=lambda i: (len(known.intersection(table[i])), _names_person(names[i]), -i)))


def _names_person(name: str) -> bool:
    return bool(plain(name)) and re.fullmatch(f"{_NOUNS}|label", plain(name)) is not None
