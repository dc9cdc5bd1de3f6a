"""Reading METIS, which has a line of neighbours for each person."""

import re

import numpy as np

from hpcepi.errors import InputError
from hpcepi.network.building.records import Records
from hpcepi.network.options import Reading, check_size
from hpcepi.network.readers.formats.matrices import entry_records, numbered_labels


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
