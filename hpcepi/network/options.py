"""The options that say how to read a network, and the limits on what is read."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from hpcepi.errors import InputError
from hpcepi.options.groups import Options, option
from hpcepi.options.kinds import COLUMN, POSITIVE, SWITCH, Kind

MOST_PEOPLE = 20_000_000
MOST_RECORDS = 200_000_000
LONGEST_LINE = 2**20  # characters, in a table
MOST_BYTES = 2**33  # of a file, once expanded

NAME = Kind("str", metavar="NAME")
TIME = Kind("str | float | datetime.date", metavar="TIME")


@dataclass(frozen=True, kw_only=True)
class Reading(Options):
    format: str | None = option(
        None, NAME, "edges, matrix, xlsx, parquet, mtx, mat, npz, metis, pajek, gml, graphml or gexf."
    )
    columns: Sequence[str | int] | None = option(
        None,
        Kind("Sequence[str | int]", metavar="A,B", listed=True),
        "The two columns of people, by name or by number from 1.",
    )
    header: bool | None = option(None, SWITCH, "Whether the first row names the columns.", "--header/--no-header")
    sheet: str | None = option(None, NAME, "The workbook's sheet that holds the contacts.")
    where: str | None = option(
        None, Kind("str", metavar="CONDITION"), "Keep the records that meet a condition, such as 'distance < 4'."
    )
    time_column: str | int | None = option(None, COLUMN, "The column of time stamps, if it is not recognised.")
    start: Any = option(None, TIME, "Keep records from this time on: a number or an ISO date.")
    end: Any = option(None, TIME, "Keep records before this time.")
    directed: bool | None = option(
        None, SWITCH, "Override what the file says about directions.", "--directed/--undirected"
    )
    weight: str | int | None = option(None, COLUMN, "Take weights from this column or attribute.")
    weight_by_records: bool = option(False, SWITCH, "Weigh each contact by its number of records.")
    weight_scale: float = option(1.0, POSITIVE, "Multiply every weight by this.")
    people: Any = option(
        None, Kind("PathLike | DataFrame", metavar="FILE"), "A roster: people's attributes, and those with no contacts."
    )
    largest_component: bool = option(False, SWITCH, "Keep only the largest component.")

    def check(self) -> None:
        if self.weight is not None and self.weight_by_records:
            raise InputError("--weight and --weight-by-records are two sources of weights. Give one.")
        if self.columns is not None and (isinstance(self.columns, str) or len(self.columns) != 2):
            raise InputError(f"--columns is {self.columns!r}, but must list the two columns of people, as in 2,3.")


def check_size(people: int, records: int = 0) -> None:
    for count, limit, what in ((people, MOST_PEOPLE, "people"), (records, MOST_RECORDS, "contact records")):
        if count > limit:
            raise InputError(f"The network has {count:,} {what}, over the limit of {limit:,}. Use a part of it.")
