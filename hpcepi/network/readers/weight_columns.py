"""The columns of an edge table that may say how strong a contact is, or that there was none."""

import shlex

from hpcepi.network.options import Reading
from hpcepi.network.readers import names
from hpcepi.network.readers.columns import Column, Role
from hpcepi.network.readers.values import is_number
from hpcepi.network.records import Records, unused_weight
from hpcepi.network.weights import PossibleWeight, names_weight, suggests_traffic, suggests_weight

DISTANCES = names.word_set("distance dist rssi metres meters km")


def note_weights(records: Records, others: list[Column], reading: Reading) -> None:
    """`others` hold neither people nor times, and no weight was asked for."""
    numeric = [own for own in others if own.is_numeric and own.values != {"1"} and own.role is not Role.ROW]
    numeric = [column for column in numeric if not (column.place == 0 and column.counts_rows)]
    possible = [column for column in numeric if not _is_a_distance(column, records)]
    records.notes += [unused_weight(column.name or column.place + 1) for column in possible[:3]]
    is_alone = len([own for own in others if own.role is not Role.ROW]) == 1
    flux = next((own for own in numeric if is_alone or names.plain(own.name) in names.WEIGHT_NAMES), None)
    if flux:
        records.flux = PossibleWeight(flux.handle, f"column {flux.title}", not flux.name or suggests_traffic(flux.name))
    for column in others:
        is_likely = suggests_weight(column.name) if column.name else column is flux and column in possible
        is_of_people = any(column.place in pair[:2] for pair in names.paired(column.table.names))
        if is_likely and not is_of_people and column.values - {"1", "1.0"}:
            is_named = names_weight(column.name) and column.name not in records.attributes
            has_numbers = any(map(is_number, column.values))
            records.possible_weights.append(
                PossibleWeight(column.handle, f"column {column.title}", is_named, has_numbers)
            )
    if reading.where is None and not reading.unweighted and not zeros_column(others, len(records.labels)):
        records.doubts += _zero_doubts(numeric, len(records.labels))


def _is_a_distance(column: Column, records: Records) -> bool:
    """A log lists only contacts that took place, so an unnamed value that may be 0 or less is not their strength."""
    if column.name:
        return names.says(column.name, DISTANCES)
    return records.stamps is not None and bool((column.numbers <= 0).any())


def _lists_all_pairs(column: Column, people: int) -> bool:
    return len(column.cells) in (people * (people - 1) // 2, people * (people - 1), people**2) and people > 3


def zeros_column(others: list[Column], people: int) -> Column | None:
    """The one column that is named as a weight, if the table lists every pair, with 0 for those who never met."""
    named = [column for column in others if names_weight(column.name) and column.is_numeric]
    if len(named) != 1:
        return None
    share = (named[0].numbers == 0).mean()
    return named[0] if share > 0.5 or (share and _lists_all_pairs(named[0], people)) else None


def _zero_doubts(numeric: list[Column], people: int) -> list[str]:
    def may_mean_none(column: Column) -> bool:
        is_a_tick = len(numeric) == 1 and column.numbers.isin([0, 1]).all()
        return bool((column.numbers == 0).any() and (_lists_all_pairs(column, people) or is_a_tick))

    return [
        f"Records in which column {column.title} is 0 count as contacts. "
        f"If 0 means none, add --where {shlex.quote(f'{column.handle} != 0')}. If they are contacts, add --unweighted."
        for column in filter(may_mean_none, numeric)
    ]
