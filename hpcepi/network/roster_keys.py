"""Which column of a roster names its people, and whether its first row is one of them."""

import re

from hpcepi.choices import choice
from hpcepi.errors import InputError
from hpcepi.network.factors import FACTORS, meaning_of
from hpcepi.network.options import Reading
from hpcepi.network.readers.columns import Column, Role, columns_of, preview
from hpcepi.network.readers.names import names_person, names_rows
from hpcepi.network.readers.table import TextTable, find_column
from hpcepi.network.readers.values import is_number


def has_header(table: TextTable, known: set[str]) -> bool:
    """A first row is a person if it is like those below, where they have the network's labels."""
    first, body = list(table.cells.iloc[0]), table.cells.iloc[1:, :256]
    matches = [len(known.intersection(body[place])) for place in body]
    key = first[matches.index(max(matches))]
    if max(matches) and (key in known or is_number(key) or re.sub(r"\d+", "", key) in _stems(known) - {key}):
        return False
    usual = any(names_person(name) or meaning_of(name) in FACTORS for name in first)
    return usual or not (any(map(is_number, first)) or known.intersection(first))


def _stems(labels: set[str]) -> set[str]:
    """The P of P15."""
    return {re.sub(r"\d+", "", label) for label in labels}


def find_key(table: TextTable, known: set[str], reading: Reading) -> tuple[int, list[str]]:
    """The column's place, and any doubts. One that is named for people comes before any other."""
    columns = columns_of(table)
    if reading.people_column is not None:
        columns = [columns[find_column(table, "--people-column", reading.people_column)]]
    counter = columns[0] if len(columns) > 1 and table.names and names_rows(columns[0].name) else None
    named = [column for column in columns if names_person(column.name) and column is not counter]
    matches = {column: len(known.intersection(column.cells)) for column in columns}
    slips = {column: _spelt_otherwise(column, known) for column in named or columns}
    if counter and counter.counts_rows and named:  # row numbers match labels by chance
        matches[counter] = 0
    could_be = [own for own in columns if matches[own] and (own in named or _could_be_a_key(own) or len(columns) == 1)]
    preferred = [column for column in named if matches[column] or slips[column]]
    best = max(preferred or could_be or columns, key=matches.__getitem__)
    if not matches[best] and slips.get(best):
        raise InputError(slips[best])
    if not matches[best] or best not in could_be:
        which = f"Column {best.title} holds no" if len(columns) == 1 else "No column holds"
        raise InputError(f"{which} labels of the network, such as {min(known)!r}.{preview(columns_of(table))}")

    def is_a_rival(column: Column) -> bool:
        least = 2 * matches[best] if preferred and column not in named else matches[best] / 2
        return matches[column] > least and _is_unique(column) and list(column.cells) != list(best.cells)

    if rivals := list(filter(is_a_rival, could_be)):
        answers = {f"--people-column {own.handle}": f"it has {matches[own]:,} of them" for own in (best, *rivals)}
        raise InputError(choice("Several columns could hold the network's people.", answers))
    doubts = [f"In the roster: {slips[best]} If they differ, add --exact-labels."] if slips.get(best) else []
    if best is counter and best.counts_rows:
        doubts.append(
            "Only the roster's row numbers match the network's labels. If another column holds the people, name it "
            "with --people-column. If the row numbers are their labels, add --exact-labels."
        )
    return best.place, [] if reading.exact_labels else doubts


def _could_be_a_key(column: Column) -> bool:
    return column.role not in (Role.MEASURE, Role.CATEGORY, Role.TIME)


def _is_unique(column: Column) -> bool:
    return not column.cells.duplicated().any()


def _spelt_otherwise(column: Column, known: set[str]) -> str:
    """A message if it has 01 or 1.0 for someone whom the network calls 1, or the other way round."""

    def bare(label: str) -> str:
        return label.removesuffix(".0").lstrip("0").casefold()

    listed = set(column.cells)
    unlisted = {bare(label): label for label in known - listed}
    for label in sorted(listed - known - {""}):
        if other := unlisted.get(bare(label)):
            return f"Column {column.title} has {label!r} where the network has {other!r}. Write them alike."
    return ""
