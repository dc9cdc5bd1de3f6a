"""Reading the text formats that declare how many people there are, and number them: MatrixMarket, METIS and Pajek."""

import re

import numpy as np
import pandas as pd

from hpcepi.errors import InputError
from hpcepi.network.building.records import Records, checked_weights
from hpcepi.network.options import Reading, check_size
from hpcepi.network.readers.edge_lists.edges import read_edge_table
from hpcepi.network.readers.formats.matrices import entry_records, entry_weights, incidence_records, numbered_labels
from hpcepi.network.readers.tables.table import TextTable, parse_table, take_header
from hpcepi.network.readers.values import numbers

MARKET_BANNER = re.compile(r"\s*%+ *MatrixMarket(.*)", re.IGNORECASE)
PAJEK_START = re.compile(r"^[ \t]*\*vertices\s+\d", re.IGNORECASE | re.MULTILINE)
_PAJEK_VERTEX = re.compile(r'(\d+)\s*(?:"([^"]*)"|(\S+))?')


def read_matrix_market(text: str, reading: Reading) -> Records:
    """Read MatrixMarket as it is published: the banner may be malformed, and it and the size line may be missing."""
    banner = MARKET_BANNER.match(text)
    words = banner[1].lower().split() if banner else []
    if "array" in words or "complex" in words:
        raise InputError("Only real MatrixMarket files in coordinate form are read. Save it as a sparse matrix.")
    text = re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", text) if banner else text  # Fortran's exponents
    table = parse_table(text, reading)
    size, body = list(table.cells.iloc[0]), table.cells.iloc[1:]
    valued = body.shape[1] > 2 and (body[2] != "").any()
    is_size = len(size) == 3 and all(map(str.isdecimal, size))
    square = is_size and (size[0] == size[1] or bool(banner and reading.two_mode))
    if not (square and (banner or not valued or int(size[2]) == len(body))):
        if banner and len(size) == 3 and size[2] and (not valued or size[2] == str(len(body))):
            raise InputError(
                f"Its size line is {' '.join(size)!r}, but a network's matrix must be square. "
                "If it is people by places, add --two-mode."
            )
        take_header(table, None)
        return read_edge_table(table, reading)
    people = int(size[0])
    check_size(people, int(size[2]))
    if int(size[2]) != len(body):
        raise InputError(f"Its size line promises {size[2]} entries, but {len(body)} follow. Is it truncated?")
    ends = np.stack([numbers(body[0]), numbers(body[1])], axis=1)
    inside = ((ends >= 1) & (ends <= [people, int(size[1])]) & (ends == np.floor(ends))).all(axis=1)
    if not inside.all():
        if banner:
            raise InputError(f"Line {body.index[~inside][0]} must hold two numbers from 1 to {people}. Correct it.")
        note = f"The first line was skipped as a size line; it declares {people:,} people."
        return read_edge_table(TextTable(body, table.format, notes=[note]), reading)
    pairs, values = ends.astype(np.int64) - 1, np.ones(len(body))
    if valued:
        values = numbers(body[2])
        checked = values if reading.weight is not None else np.abs(values)
        checked_weights(checked, lambda i: f"Line {body.index[i]} has the weight {body[2].iloc[i]!r}")
    if reading.two_mode:
        rows, columns = (numbered_labels(int(count), 1) for count in size[:2])
        return incidence_records("MatrixMarket", rows, columns, pairs, values, reading)
    if "general" not in words and not (reading.directed and not banner):
        # Some symmetric files list both triangles; then there is nothing to mirror.
        listed = pd.MultiIndex.from_arrays(pairs.T)
        lone = ~pd.MultiIndex.from_arrays(pairs.T[::-1]).isin(listed)
        pairs = np.concatenate([pairs, pairs[lone, ::-1]])
        values = np.concatenate([values, values[lone]])
    return entry_records("MatrixMarket", numbered_labels(people, 1), pairs, values, reading)


def is_metis(text: str) -> bool:
    """Return whether a text has a METIS header, as many lines as that declares, and the contacts to match."""
    header = re.match(r"(?:%.*\n)*[ \t]*(\d+)(?:[ \t]+\d+){1,3}[ \t]*\n", text)
    if not header or not 0 <= text.count("\n", header.end()) + 1 - int(header[1][:20]) <= 2:
        return False
    try:
        return len(read_metis(text, Reading()).pairs) > 0
    except InputError:
        return False


def read_metis(text: str, reading: Reading) -> Records:
    """Read a line `people contacts [flags [weights per person]]`, and then a line of neighbours for each person."""
    lines = [(number, line) for number, line in enumerate(text.lstrip().split("\n"), 1) if not line.startswith("%")]
    header = lines[0][1].split() if lines else []
    if not 2 <= len(header) <= 4 or not all(map(str.isdecimal, header)):
        raise InputError("A METIS file starts with its numbers of people and contacts. Set --format if it is not one.")
    people, contacts = int(header[0]), int(header[1])
    check_size(people, contacts)
    sized, weighed, valued = (flag == "1" for flag in (header[2] if len(header) > 2 else "").zfill(3)[-3:])
    weights_per_person = int(header[3]) if len(header) > 3 else 1
    skip = (1 if sized else 0) + (weights_per_person if weighed else 0)
    tails: list[int] = []
    heads: list[int] = []
    values: list[float] = []
    for person, (number, line) in enumerate(lines[1:]):
        words = line.split()[skip:]
        try:
            neighbours = [int(word) - 1 for word in (words[::2] if valued else words)]
            values += map(float, words[1::2]) if valued else [1.0] * len(neighbours)
        except ValueError:
            neighbours = [-1]
        tails += [person] * len(neighbours)
        heads += neighbours
        if neighbours and (min(neighbours) < 0 or max(person, *neighbours) >= people or len(values) != len(heads)):
            raise InputError(f"Line {number} must list neighbours from 1 to {people}. Set --format if it is not METIS.")
    if len(heads) != 2 * contacts:
        raise InputError(
            f"Its first line promises {contacts:,} contacts, but {len(heads) / 2:,g} follow. Is it truncated?"
        )
    pairs = np.array([tails, heads], np.int64).T
    records = entry_records("METIS", numbered_labels(people, 1), pairs, np.array(values), reading)
    if records.directed:
        raise InputError("Some contacts are listed from one end only. Set --format if it is not METIS.")
    return records


def read_pajek(text: str, reading: Reading) -> Records:
    """Read Pajek's `.net`. networkx invents people from repeated sections, and loses directions in mixed files."""
    people, first_mode, section, row, names = -1, 0, "", 0, dict[int, str]()
    entries: list[tuple[int, int, float, bool]] = []  # tail, head, value, and whether it runs one way only
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        words = line.split()
        if not words or line.startswith("%"):
            continue
        try:
            if line.startswith("*"):
                section, row, new = words[0][1:].lower(), 0, entries[:0]
                if section == "vertices" and people >= 0:
                    break  # a project file goes on with partitions and vectors
                if section == "vertices":
                    people, first_mode = int(words[1]), int(words[2]) if words[2:] and words[2].isdecimal() else 0
            elif section == "vertices" and (vertex := _PAJEK_VERTEX.match(line)):
                names[int(vertex[1])], new = vertex[2] or vertex[3] or "", []
            else:
                row += 1
                new = _pajek_entries(section, words[1:] if words[0].endswith(":") else words, row, first_mode)
        except (ValueError, IndexError):
            raise InputError(f"Line {number} is not valid Pajek: {line[:60]!r}. Correct it.") from None
        check_size(people)
        if not all(1 <= tail <= people and 1 <= head <= people for tail, head, *_ in new):
            raise InputError(f"Line {number} must name people from 1 to {people}, as *Vertices declares. Correct it.")
        entries += new
    labels = [names.get(i + 1) or str(i + 1) for i in range(people)]
    labels = labels if len(set(labels)) == people else [str(i + 1) for i in range(people)]
    table = np.array(entries, float).reshape(-1, 4)
    records = Records("Pajek", labels, table[:, :2].astype(np.int64) - 1)
    records.places = np.arange(people) >= first_mode if 0 < first_mode < people else None
    entry_weights(records, table[:, 2], reading)
    return records.with_one_way(table[:, 3] > 0, reading.directed)


def _pajek_entries(section: str, words: list[str], row: int, first_mode: int) -> list[tuple[int, int, float, bool]]:
    """Return the entries on one line. A two-mode matrix has rows for the first mode, and columns for the rest."""
    one_way = not section.startswith("edges")
    if section in ("arcs", "edges"):
        valued = len(words) > 2 and not (words[2][0].isalpha() or words[2][0] == "[")  # a colour, or times
        return [(int(words[0]), int(words[1]), float(words[2]) if valued else 1.0, one_way)]
    if section in ("arcslist", "edgeslist"):
        return [(int(words[0]), int(word), 1.0, one_way) for word in words[1:]]
    if section == "matrix":
        return [
            (row, column, value, not first_mode)
            for column, value in enumerate(map(float, words), first_mode + 1)
            if value
        ]
    raise ValueError(section)
