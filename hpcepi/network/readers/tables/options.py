"""The options that say how to read small tables, such as case data or a census."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from hpcepi.errors import InputError
from hpcepi.options.groups import Options, option
from hpcepi.options.kinds import Kind


def _texts(_: str, given: Any) -> tuple[str, ...]:
    if isinstance(given, Mapping):
        return tuple(f"{role}={column}" for role, column in given.items())
    return tuple(map(str, given)) if isinstance(given, list | tuple) else (str(given),)


def repeatable(metavar: str, annotation: str = "Names") -> Kind:
    """Return the kind of a flag that can be given several times, each for every table or as `TABLE: VALUE`."""
    return Kind(annotation, list[str], _texts, metavar)


def values_for(table: str, given: tuple[str, ...] | None, tables: Collection[str]) -> list[str]:
    """Return the values of a repeatable flag that apply to one of a command's tables."""
    prefix = re.compile(rf"(?:({'|'.join(tables)}):)?\s*(.*)", re.DOTALL)
    matches = filter(None, map(prefix.fullmatch, given or ()))
    return [match[2] for match in matches if match[1] in (None, table)]


def value_for(table: str, given: tuple[str, ...] | None, tables: Collection[str], flag: str) -> str | None:
    """Return the one value that applies to a table. One that names the table comes before one that is for all."""
    named = tuple(text for text in given or () if text.startswith(f"{table}:"))
    if len(values := set(values_for(table, named or given, tables))) > 1:
        raise InputError(f"{flag} gives the table {table!r} {len(values)} values, but it can take only one.")
    return next(iter(values), None)


@dataclass(frozen=True, kw_only=True)
class TableOptions(Options):
    table_columns: tuple[str, ...] | None = option(
        None,
        repeatable("ROLE=COLUMN,…", "Names | Mapping[str, str | int]"),
        "What a table's columns hold, if they are not recognised. A+B adds two columns up.",
    )
    table_where: tuple[str, ...] | None = option(
        None, repeatable("CONDITION"), "Keep a table's rows that meet a condition, such as 'country = Peru'."
    )
    table_sheet: tuple[str, ...] | None = option(None, repeatable("NAME"), "The workbook's sheet that holds a table.")
    table_time_format: tuple[str, ...] | None = option(
        None, repeatable("FORMAT"), "The form of a table's dates, in strptime's codes, such as '%d/%m/%Y'."
    )
