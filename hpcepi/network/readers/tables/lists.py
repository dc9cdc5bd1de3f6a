"""Making tables of other text: lists of neighbours, and networkx's edge lists with attributes."""

import ast
import re
from collections.abc import Collection
from functools import lru_cache
from typing import Any

import pandas as pd

from hpcepi.errors import InputError
from hpcepi.network.options import Reading, check_size
from hpcepi.network.readers.tables import splitting
from hpcepi.network.readers.tables.splitting import blank_comments, find_comments, sort_comments
from hpcepi.network.readers.tables.table import TextTable

_LABEL = r"\([^(){}]*\)|[^\s,;{}]+"
_WITH_ATTRIBUTES = re.compile(rf"({_LABEL})[\s,;]+({_LABEL})(?:[\s,;]+(\{{.*\}}))?")
_WITH_A_COLON = re.compile(r"[^\s:,;]+ ?:(\s|$)")
_IN_A_CELL = re.compile(r"\s*[;,|]\s*")


def _lines(text: str, kept: Collection[int] = ()) -> dict[int, str]:
    """Return the lines by number, without comments and blank ones."""
    lines = map(str.strip, blank_comments(text, kept).split("\n"))
    return {number: line for number, line in enumerate(lines, 1) if line}


def _rows(text: str, reading: Reading) -> tuple[dict[int, str], list[str]]:
    """Return the lines to read, and any doubt. Any words could be a list, so a comment among the rows is doubted."""
    lines = _lines(text)
    first = next(iter(lines), 0)

    def first_label(number: int, line: str) -> str | None:
        is_row = number > first or _WITH_A_COLON.match(line) or line.endswith("}")
        return re.split(r"[\s:,;|]", line)[0] if is_row else None

    kept, doubts = sort_comments(find_comments(text), first_label, reading)
    return _lines(text, kept) if kept else lines, doubts


def _first_lines(text: str) -> list[str]:
    return list(_lines(text[:10_000]).values())[: -1 if len(text) > 10_000 else None][:20]


def is_neighbour_lists(text: str) -> bool:
    """Return whether every line starts `person:`, or networkx says that it wrote an adjacency list."""
    lines = _first_lines(text)
    return bool(re.match(r"#.*\n# GMT .*\n# .*\n", text) or (lines and all(map(_WITH_A_COLON.match, lines))))


def neighbour_table(text: str, reading: Reading) -> TextTable:
    """Make a table with a row for each contact, from lines that each have a person and their contacts."""
    lines, doubts = _rows(text, reading)
    lines = dict(list(lines.items())[1:]) if reading.header else lines
    if not lines:
        raise InputError("The file has no rows of contacts.")
    several = [line for line in list(lines.values())[:500] if re.search(r"[\t;,|]", line)]
    separator = splitting.find_separator(several) if several else splitting.BLANKS
    rows = []
    for number, line in lines.items():
        person, rest = line.split(":", 1) if _WITH_A_COLON.match(line) else ("", line)
        person, *contacts = [*filter(None, [person.strip()]), *splitting.split(rest, separator)] or [""]
        rows += [(number, person, contact) for contact in list(filter(None, contacts)) or [""]]
    return _table_of(rows, doubts, f"from lists of neighbours separated by {splitting.SEPARATORS[separator]}")


def _table_of(rows: list[tuple[Any, ...]], doubts: list[str], described: str, more: tuple[str, ...] = ()) -> TextTable:
    """Make a table of contacts from rows that each start with their line's number."""
    check_size(0, len(rows))
    cells = pd.DataFrame([row[1:] for row in rows], [row[0] for row in rows], dtype=object)
    return TextTable(cells, described, ["source", "target", *more], doubts=doubts)


def spread_out(table: TextTable) -> TextTable | None:
    """Return a table with a row for each contact, if the second of two columns has lists such as `Bob; Cy`."""
    if table.cells.shape[1] != 2 or table.cells.empty:
        return None
    head = table.cells.iloc[:2000].astype(object)
    listed = [_IN_A_CELL.split(text) for text in head[1] if _IN_A_CELL.search(text)]
    if 2 * sum(not set(head[0]).isdisjoint(people) for people in listed) <= len(listed):
        return None
    cells = table.cells.astype(object)
    cells[1] = cells[1].map(_IN_A_CELL.split)
    return TextTable(
        cells.explode(1), f"{table.format} with lists in its cells", table.names, table.notes, table.doubts
    )


def has_attributes(text: str) -> bool:
    """Return whether the lines are like `a b {'weight': 2}`, or like `(0, 0) (0, 1)`."""
    matches = [_WITH_ATTRIBUTES.fullmatch(line) for line in _first_lines(text) if len(line) < 2000]
    return bool(matches) and all(match and (match[3] or match[1][0] + match[2][0] == "((") for match in matches)


@lru_cache(4096)
def _attributes(text: str) -> dict[str, str]:
    values = ast.literal_eval(re.sub(r"\bnp\.\w+\(", "(", text))  # NumPy's numbers are written np.float64(0.5)
    return {str(name): str(value) for name, value in values.items()}


def attribute_table(text: str, reading: Reading) -> TextTable:
    """Make a table with a column for each attribute, from lines like `a b {'weight': 2}`."""
    rows, (lines, doubts) = [], _rows(text, reading)
    for number, line in lines.items():
        try:
            match = _WITH_ATTRIBUTES.fullmatch(line)
            rows.append((number, match[1], match[2], _attributes(match[3] or "{}")))  # type: ignore[index]
        except (TypeError, ValueError, SyntaxError, AttributeError):
            raise InputError(f"Line {number} must be two people and their attributes: {line[:60]!r}.") from None
    more = tuple(dict.fromkeys(name for row in rows for name in row[3]))
    cells = [(*row[:3], *(row[3].get(name, "") for name in more)) for row in rows]
    return _table_of(cells, doubts, "by networkx", more)
