"""The options that say how to read a network, and the limits on what is read."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from hpcepi.checks import positive
from hpcepi.errors import InputError

MOST_PEOPLE = 20_000_000
MOST_RECORDS = 200_000_000
LONGEST_LINE = 2**20  # characters, in a table
MOST_BYTES = 2**33  # of a file, once expanded


@dataclass(frozen=True)
class Reading:
    format: str | None = None
    columns: Sequence[str | int] | None = None
    header: bool | None = None
    sheet: str | None = None
    where: str | None = None
    time_column: str | int | None = None
    start: Any = None
    end: Any = None
    directed: bool | None = None
    weight: str | int | None = None
    weight_by_records: bool = False
    weight_scale: float = 1.0
    people: Any = None
    largest_component: bool = False

    needs_weights: ClassVar[bool] = False

    def __post_init__(self) -> None:
        positive("--weight-scale", self.weight_scale)
        if self.weight is not None and self.weight_by_records:
            raise InputError("--weight and --weight-by-records are two sources of weights. Give one.")
        if self.weight_scale != 1 and self.weight is None and not (self.weight_by_records or self.needs_weights):
            raise InputError("--weight-scale has no weights to scale. Add --weight or --weight-by-records.")
        if self.columns is not None and (isinstance(self.columns, str) or len(self.columns) != 2):
            raise InputError(f"--columns is {self.columns!r}, but must list the two columns of people, as in 2,3.")


class FluxReading(Reading):
    """Unless told otherwise, takes the likely weights, or else counts records."""

    needs_weights = True


def check_size(people: int, records: int = 0) -> None:
    for count, limit, what in ((people, MOST_PEOPLE, "people"), (records, MOST_RECORDS, "contact records")):
        if count > limit:
            raise InputError(f"The network has {count:,} {what}, over the limit of {limit:,}. Use a part of it.")
