"""The options that say how to read a network, and the limits on what is read."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from hpcepi.checks import is_between, positive
from hpcepi.errors import InputError
from hpcepi.machine import check_memory
from hpcepi.network.units import EXCEL, checked_unit, unit_seconds
from hpcepi.options.durations import DURATION, UNITS
from hpcepi.options.groups import Options, option
from hpcepi.options.kinds import COLUMN, PEOPLE, POSITIVE, SWITCH, Kind, named_values

MOST_PEOPLE = 20_000_000
MOST_RECORDS = 200_000_000
LONGEST_LINE = 2**20  # characters, in a table
MOST_COLUMNS = 50_000
RECORD_BYTES = 110  # the peak memory for each record that is made from spells or visits

NAME = Kind("str", metavar="NAME")
VALUES = PEOPLE._replace(metavar="NA,-1")
TIME = Kind("str | float | datetime.date", metavar="TIME")


def _layer_weights(flag: str, given: Any) -> tuple[str, ...]:
    weights = []
    for name, text in named_values(flag, given, "home=3,school=1").items():
        with suppress(ValueError):
            text = float(text) if isinstance(text, str) else text
        if is_between(text, 0, 0):
            raise InputError(f'{flag} gives {name} 0. To close it, use a scenario with scale = 0 and layer = "{name}".')
        weights.append(f"{name}={positive(f'In {flag}, {name}', text)!r}")
    return tuple(sorted(weights))


@dataclass(frozen=True, kw_only=True)
class Reading(Options):
    format: str | None = option(
        None,
        NAME,
        "edges, lists, matrix, xlsx, parquet, mtx, mat, npz, metis, pajek, dl, gml, graphml, gexf, gdf or json.",
    )
    encoding: str | None = option(
        None, NAME, "Of text files, such as cp1251 or shift_jis.", usual="found from the file"
    )
    columns: Sequence[str | int] | None = option(
        None,
        Kind("Sequence[str | int]", metavar="A,B", listed=True),
        "The two columns of people, by name or by number from 1; or a person's, and all of their contacts'.",
    )
    header: bool | None = option(None, SWITCH, "Whether the first row names the columns.", "--header/--no-header")
    sheet: str | None = option(None, NAME, "The workbook's sheet, or the DL file's matrix, that holds the contacts.")
    missing: tuple[str, ...] | None = option(None, VALUES, "Labels that mean nobody, such as NA,-1.")
    exact_labels: bool = option(
        False, SWITCH, "Take labels and attributes' names as they are written, however much they look like slips."
    )
    two_mode: bool | None = option(
        None,
        SWITCH,
        "Whether records join people to places, and those who share one are in contact.",
        "--two-mode/--one-mode",
    )
    where: str | None = option(
        None, Kind("str", metavar="CONDITION"), "Keep the records that meet a condition, such as 'distance < 4'."
    )
    time_column: str | int | None = option(None, COLUMN, "The column of time stamps, if it is not recognised.")
    time_format: str | None = option(
        None, Kind("str", metavar="FORMAT"), "The form of its dates, in strptime's codes, such as '%d/%m/%Y %H:%M'."
    )
    time_unit: str | None = option(
        None,
        Kind("str", check=checked_unit, metavar="UNIT"),
        f"What 1 means in plain times, or in steps if none are followed: 5min or d, say; or {EXCEL}, for serial dates.",
    )
    end_column: str | int | None = option(
        None, COLUMN, "The column of the ends of spells of contact, or of their durations."
    )
    record_length: float | None = option(None, DURATION, "Count a spell as one record for each such length, as 20s.")
    start: Any = option(None, TIME, "Keep records from this time on: a number or an ISO date.")
    end: Any = option(None, TIME, "Keep records before this time.")
    flatten: bool = option(False, SWITCH, "Ignore the time stamps, and make one static network.")
    directed: bool | None = option(
        None, SWITCH, "Override what the file says about directions.", "--directed/--undirected"
    )
    weight: str | int | None = option(None, COLUMN, "Take weights from this column or attribute.")
    weight_by_records: bool = option(False, SWITCH, "Weigh each contact by its number of records. It flattens time.")
    unweighted: bool = option(False, SWITCH, "Take all contacts as alike, whatever weights the input has.")
    weight_scale: float = option(1.0, POSITIVE, "Multiply every weight by this.")
    layer: str | int | None = option(
        None, COLUMN, "The column of layers, such as home and school; or none.", usual="one named layer or setting"
    )
    layer_weight: tuple[str, ...] | None = option(
        None,
        Kind("str | Mapping[str, float]", check=_layer_weights, metavar="home=3,school=1", listed=True),
        "Multiply the exposures in these layers.",
    )
    people: Any = option(
        None, Kind("PathLike | DataFrame", metavar="FILE"), "A roster: people's attributes, and those with no contacts."
    )
    people_column: str | int | None = option(None, COLUMN, "The roster's column of people, if it is not recognised.")
    add_people: bool = option(
        True, SWITCH, "Whether the roster adds those with no contacts.", "--add-people/--no-add-people"
    )
    largest_component: bool = option(False, SWITCH, "Keep only the largest component.")

    @property
    def layer_factors(self) -> dict[str, float]:
        return {name: float(text) for name, _, text in (item.rpartition("=") for item in self.layer_weight or ())}

    @property
    def flattened_step(self) -> float:
        """The seconds in a step if time stamps are flattened, or 0. A unit under an hour is only that of the stamps."""
        seconds = unit_seconds(self.time_unit or "")
        return seconds if (self.flatten or self.weight_by_records) and seconds >= UNITS["h"] else 0

    def check(self) -> None:
        if self.weight is not None and self.weight_by_records:
            raise InputError("--weight and --weight-by-records are two sources of weights. Give one.")
        if self.unweighted and (self.weight is not None or self.weight_by_records):
            raise InputError("--unweighted cannot go with --weight or --weight-by-records. Drop one.")
        if self.record_length is not None and self.weight == "duration":
            raise InputError("--record-length and --weight duration would each count a spell's length. Give one.")
        if self.columns is not None and (isinstance(self.columns, str) or len(self.columns) < 2):
            raise InputError(f"--columns is {self.columns!r}, but must list the two columns of people, as in 2,3.")
        if self.people is None and (self.people_column is not None or not self.add_people):
            flag = "--people-column" if self.add_people else "--no-add-people"
            raise InputError(f"{flag} is about a roster. Add --people FILE, or drop it.")


def check_size(people: int, records: int = 0) -> None:
    for count, limit, what in ((people, MOST_PEOPLE, "people"), (records, MOST_RECORDS, "contact records")):
        if count > limit:
            raise InputError(f"The network has {count:,} {what}, over the limit of {limit:,}. Use a part of it.")


def check_made_records(count: float, limit: int, work: str, remedy: str) -> None:
    """Refuse to make more records than the limit, or than memory holds. `work` says what would make them."""
    if count > limit:
        raise InputError(f"{work}, over the limit of {limit:,}. {remedy}")
    check_memory(RECORD_BYTES * count, f"{work}, which", remedy)
