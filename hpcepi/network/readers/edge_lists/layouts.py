"""Which columns of a table hold the people. docs/inputs.md states these rules.

A layout is accepted only when something speaks for it. Otherwise we show the rows and ask, since a misread network
gives plausible results.
"""

import shlex
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from hpcepi.errors import InputError
from hpcepi.network.readers import names
from hpcepi.network.readers.tables.columns import Column, Role, preview
from hpcepi.network.readers.values import is_number

FEW_LABELS = 10  # no more than so many may be the answers to a question, or fall into two sides by chance
IDENTIFIERS = (Role.NUMBERS, Role.LABELS, Role.PLACE)
NAME_THE_PEOPLE = "Name the two columns of people with --columns. If the second has places, it needs --two-mode too."
JOIN_THE_PARTS = "If two columns together name a person, join them in the file. If one is enough, use --columns."


class Layout(NamedTuple):
    """The columns that hold the people."""

    people: tuple[int, ...]  # the first is in contact with each of the others
    by_place: bool = False  # whether the second is a place, and no person
    named: bool = False  # whether the header, or the user, said so


def find_layout(columns: list[Column], is_one_mode: bool) -> Layout:
    """Return the layout that the first rule to apply gives, or ask for --columns."""
    _refuse_a_broken_matrix(columns)
    for evidence in (_nominations, _usual_names, _id_and_contact, _person_and_place, _only_two, _shared_values):
        if layout := evidence(columns):
            is_pair = len(layout.people) == 2 and not layout.by_place
            return _checked_pair(columns, layout, is_one_mode) if is_pair else layout
    raise doubt(columns, f"Nothing shows which two columns hold the people. {NAME_THE_PEOPLE}")


def doubt(columns: list[Column], question: str) -> InputError:
    """Return an error that asks a question above the table's first rows."""
    return InputError(question + preview(columns))


def flag_for(*people: Column) -> str:
    return "--columns " + shlex.quote(",".join(column.handle for column in people))


def _candidates(columns: list[Column]) -> list[Column]:
    """List the columns that could hold people.

    Numbers with fractions are a measure, unless they stand where people do, as labels such as 12.3 would.
    """
    possible = [column for column in columns[:64] if column.could_be_people]
    whole = [column for column in possible if not column.has_fractions]
    leading = sum(column.has_fractions for column in possible[:3])
    return whole if len(whole) > 1 and (leading < 2 or whole[:2] == possible[:2]) else possible


def _refuse_a_broken_matrix(columns: list[Column]) -> None:
    table = columns[0].table
    header = {name.casefold() for name in table.names or table.cells.iloc[0]}
    if len(header) < 4 or any(map(is_number, header)) or sum(map(is_number, table.cells.iloc[-1])) < len(header) / 2:
        return
    for column in columns[0], columns[-1]:
        if not column.is_numeric and 2 * len(header & {text.casefold() for text in column.values}) >= len(header):
            raise doubt(
                columns,
                "The header names people, as that of a matrix does. A matrix must have the same names in its first "
                "row and its first column, and only numbers beside them. Correct it.",
            )


def _nominations(columns: list[Column]) -> Layout | None:
    """Recognise a person and those whom they name, as in `name, friend1, friend2`."""
    header = columns[0].table.names
    for stem, positions in names.numbered_families(header).items():
        if (named_pair := names.named_people(header)) and set(named_pair).isdisjoint(positions):
            continue
        if not (set(stem.split("_")) - names.KEYS <= names.NOMINEES and names.says(stem, names.NOMINEES)):
            continue
        nominees = [columns[position] for position in positions]
        named = set[str]().union(*(column.values for column in nominees))
        egos = [column for column in _candidates(columns) if column not in nominees]
        egos = [
            ego for ego in egos if ego.position < positions[0] or (names.names_person(ego.name) and ego.values & named)
        ]
        if not egos:
            continue
        ego = max(egos, key=lambda column: (len(column.values & named), names.names_person(column.name)))
        if ego.values & named or len(positions) > 2 or names.plain(ego.name) != "id":
            return Layout((ego.position, *positions), named=True)
        raise doubt(
            columns,
            f"If each row is one contact, add {flag_for(*nominees)}. "
            f"If it is a person and their contacts, add {flag_for(ego, *nominees)}.",
        )
    return None


def _usual_names(columns: list[Column]) -> Layout | None:
    """Recognise names like `from` and `to`, or `id1` and `id2`; or else just two columns that name people."""
    header = columns[0].table.names
    unfit = (Role.ROW, Role.TIME, Role.ANSWERS)
    usable = ["" if name and column.role in unfit else name for name, column in zip(header, columns, strict=False)]
    if people := names.named_people(usable):
        return Layout(people, named=True)
    pairs = [pair for pair in names.paired(usable) if all(columns[i].role in IDENTIFIERS for i in pair[:2])]
    pairs = [pair for pair in pairs if names.names_person(pair.stem)] or pairs
    if len(pairs) > 1:
        listed = "; ".join(f"{header[pair.first]} and {header[pair.second]}" for pair in pairs)
        raise doubt(columns, f"Several pairs of columns could be the people ({listed}). {JOIN_THE_PARTS}")
    earlier = [column for column in _candidates(columns) if pairs and column.position < max(pairs[0][:2])]
    if pairs and (names.names_person(pairs[0].stem) or all(column.position in pairs[0][:2] for column in earlier)):
        return Layout(pairs[0][:2], named=True)
    persons = [column for column in _candidates(columns) if names.names_person(column.name)]
    if len(persons) != 2 or names.plain(persons[0].name) != "name":
        persons = [column for column in persons if names.says(column.name, names.PERSONS)]
    return Layout((persons[0].position, persons[1].position), named=True) if len(persons) == 2 else None


def _id_and_contact(columns: list[Column]) -> Layout | None:
    """Recognise `id` and `contactId`. They must share values, since otherwise the first identifies the record."""
    by_name = {names.plain(column.name): column for column in _candidates(columns)}
    ego = by_name.get("id")
    alter = next(filter(None, (by_name.get(f"{nominee}id") for nominee in sorted(names.NOMINEES))), None)
    return Layout((ego.position, alter.position), named=True) if ego and alter and ego.shares(alter) > 0.2 else None


def _checked_pair(columns: list[Column], layout: Layout, is_one_mode: bool) -> Layout:
    """Check two columns that seem to hold people. In a log, two that share no label may be people and places."""
    first, second = sides = [columns[position] for position in layout.people]
    _refuse_two_part_labels(columns, first, second)
    if first.shares(second) or len(first.texts) < 3:
        return layout
    pair_count = len(set(zip(first.texts, second.texts, strict=True)))
    are_two_ends = names.named_people(first.table.names) or names.paired([first.name, second.name])
    if first.name and not are_two_ends and pair_count == len(first.values) == len(second.values) > 1:
        fault = f"Each label in column {first.title} goes with just one in {second.title}"
        raise doubt(columns, f"{fault}, so the two may name the same individual. {NAME_THE_PEOPLE}")
    many_recur = len(first.values | second.values) > FEW_LABELS and not (first.is_distinct or second.is_distinct)
    both_name_people = all(names.says(side.name, names.PERSONS - {"node"}) for side in sides)
    is_log = any(column.role is Role.TIME for column in columns[:64])
    if is_one_mode or not is_log or (layout.named and (both_name_people or not many_recur)):
        return layout
    place, person = sorted(sides, key=lambda side: len(side.values))
    return Layout((person.position, place.position), by_place=True)


def _refuse_two_part_labels(columns: list[Column], first: Column, second: Column) -> None:
    """Refuse labels that recur in group after group, as the numbers of the members of households do."""
    others = [column for column in columns[:12] if column not in (first, second) and column.role in IDENTIFIERS]
    named = [(columns[pair.first], columns[pair.second]) for pair in names.paired(first.table.names)]
    groupings = [(a, b) for a, b in combinations(others, 2) if (a, b) in named or (a.texts == b.texts).mean() > 0.5]
    groupings += [(home, home) for home in others if names.says(home.name, names.HOUSEHOLDS) and len(home.values) > 2]
    for one, other in groupings:
        groups = pd.Series([*one.texts, *other.texts]).groupby(np.append(first.texts, second.texts)).nunique()
        if len(groups) > 2 and groups.median() > 1 and 2 * groups.max() > len(one.values | other.values):
            fault = f"Most labels in columns {first.title} and {second.title} recur as column {one.title} changes."
            raise doubt(columns, f"{fault} {JOIN_THE_PARTS}")


def _person_and_place(columns: list[Column]) -> Layout | None:
    """Recognise a table like `patient, ward`, in which no other column could hold a second person."""
    places, candidates = [column for column in columns[:64] if column.role is Role.PLACE], _candidates(columns)
    persons = [column for column in candidates if names.names_person(column.name)] or candidates
    if not places or len(persons) != 1 or any(other.shares(persons[0]) for other in candidates if other != persons[0]):
        return None
    if len(places) > 1:
        ways = " or ".join(f"--two-mode {flag_for(persons[0], place)}" for place in places)
        raise doubt(columns, f"These are people and several kinds of place. Choose one, with {ways}.")
    return Layout((persons[0].position, places[0].position), by_place=True, named=True)


def _only_two(columns: list[Column]) -> Layout | None:
    """Recognise a table in which all but two columns are row numbers, times, measures or the like."""
    is_bare_pair = len(columns) == 2 and all(column.role in (*IDENTIFIERS, Role.EMPTY) for column in columns)
    candidates = columns if is_bare_pair else _candidates(columns)
    return Layout((candidates[0].position, candidates[1].position)) if len(candidates) == 2 else None


def _shared_values(columns: list[Column]) -> Layout | None:
    """Take the first two columns, as is the custom, unless a time comes first or another pair is more like people."""
    candidates = _candidates(columns)[:12]
    if len(candidates) < 3:
        return None
    first, second, third = candidates[:3]
    has_header, leading_overlap = bool(first.table.names), first.shares(second)
    if not has_header and first.position == 0 and _are_lists(columns):
        raise doubt(
            columns,
            "The rows may be lists of neighbours. If each is a person and their contacts, add --format lists. "
            f"If each is one contact, add {flag_for(first, second)}.",
        )
    if first.position == 0 and first.is_numeric and _follow_a_time(columns, first, second, third):
        return Layout((second.position, third.position))
    rival = max(combinations(candidates, 2), key=_likeness)
    overlap = rival[0].shares(rival[1])
    outdone = overlap > 0.5 and len(rival[0].values) > 10 if leading_overlap or rival[0].is_numeric else overlap > 0
    if leading_overlap < 0.1 and overlap:
        _refuse_two_part_labels(columns, *rival)
    if leading_overlap < 0.1 and outdone and rival != (first, second):
        if first.is_distinct and rival == (second, third):  # it is each record's id
            return Layout((second.position, third.position))
        raise doubt(
            columns,
            f"Columns {rival[0].position + 1} and {rival[1].position + 1} look more like people than "
            f"{first.position + 1} and {second.position + 1} do. If they are, add {flag_for(*rival)}.",
        )
    labels = [column for column in candidates if column.role is Role.LABELS]
    is_customary = not has_header and labels[:1] in ([], [first], [third])
    are_people = leading_overlap or labels == [first, second] or is_customary
    return Layout((first.position, second.position)) if are_people else None


def _likeness(pair: tuple[Column, Column]) -> float:
    """Score how like people two columns are. All pairs that share most values tie, so the leftmost is taken."""
    return min(pair[0].shares(pair[1]), 0.51) if len(pair[0].values) > 2 else 0


def _are_lists(columns: list[Column]) -> bool:
    """Return whether rows differ in width as lists of contacts do, or a third column holds people too."""
    filled = np.sum([column.texts != "" for column in columns[:64]], axis=0)
    widths, people = len(set(filled)), columns[0].values | columns[1].values
    more_people = 2 * len(columns[2].values & people) > len(columns[2].values)
    if columns[0].is_distinct and more_people and (widths > 2 or not all(map(is_number, columns[2].values))):
        return True
    return widths > 4


def _follow_a_time(columns: list[Column], time: Column, first: Column, second: Column) -> bool:
    """Return whether three columns are `t i j`, or a row number and two people, rather than `i j w`."""
    leading_overlap, later_overlap = time.shares(first), first.shares(second)
    repeats = 1 - len(set(zip(first.texts, second.texts, strict=True))) / len(first.texts)
    counted = time.counts_rows and len(time.texts) > 10
    if leading_overlap < later_overlap / 4 and (
        not second.is_numeric or (later_overlap >= 0.3 and (repeats > 0 or counted))
    ):
        return True
    if not (first.is_numeric or second.is_numeric) and (time.counts_rows or time.counts_from_a_date):
        return True
    ordered = time.numbers.is_monotonic_increasing and len(time.values) > 1
    stands_apart = first.is_like(second) and not time.is_like(first)
    if ordered and (
        leading_overlap < later_overlap
        or (leading_overlap == 0 and not time.name and (stands_apart or (repeats > 0.5 and len(second.values) > 2)))
    ):
        raise doubt(
            columns,
            f"Column 1 could be a time or a person. If it is a time or a row number, add {flag_for(first, second)}. "
            f"If it is a person, add {flag_for(time, first)}.",
        )
    return False


def refuse_implausible(columns: list[Column], layout: Layout, labels: list[str], pairs: np.ndarray) -> None:
    """Refuse a reading that gives no plausible network, unless the header or the user chose its columns."""
    loops = int((pairs[:, 0] == pairs[:, 1]).sum())
    if layout.named and loops < len(pairs):
        return
    if loops == len(pairs):
        fault = "leave no contacts"
    elif 2 * loops > len(pairs):
        fault = "make most records self-loops"
    elif set(labels) == {"0", "1"} and len(columns) > 2 and len(pairs) > 2:
        fault = "give two people, named 0 and 1"
    elif columns[0].name and len(_candidates(columns)) > 2 and len(labels) <= min(FEW_LABELS, len(pairs) / 3):
        fault = f"give only {len(labels)} people, as the answers to a survey would"
    else:
        return
    titles = " and ".join(map(columns[0].table.title, layout.people[:2]))
    ways = "Name the columns of people with --columns, or set --format."
    raise doubt(columns, f"Columns {titles} would {fault}, so they are probably not the people. {ways}")
