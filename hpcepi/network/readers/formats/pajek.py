"""Reading Pajek's `.net`. networkx invents people from repeated sections, and loses directions in mixed files."""

import re

import numpy as np

from hpcepi.errors import InputError
from hpcepi.network.building.records import Records
from hpcepi.network.options import Reading, check_size
from hpcepi.network.readers.formats.matrices import entry_weights

START = re.compile(r"^[ \t]*\*vertices\s+\d", re.IGNORECASE | re.MULTILINE)
_VERTEX = re.compile(r'(\d+)\s*(?:"([^"]*)"|(\S+))?')


def read_pajek(text: str, reading: Reading) -> Records:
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
            elif section == "vertices" and (vertex := _VERTEX.match(line)):
                names[int(vertex[1])], new = vertex[2] or vertex[3] or "", []
            else:
                row += 1
                new = _records(section, words[1:] if words[0].endswith(":") else words, row, first_mode)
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


def _records(section: str, words: list[str], row: int, first_mode: int) -> list[tuple[int, int, float, bool]]:
    """Return the entries on one line.

    A two-mode matrix has a row for each of the first mode, and a column for each of the rest.
    """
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
