"""The record of where a network came from and how it was read."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

from hpcepi.network.options import Reading
from hpcepi.network.units import Scale


@dataclass(frozen=True, kw_only=True)
class Origin:
    """Where a network came from, and what was understood, merged and dropped in reading it.

    The names and order of the fields are those of `Network.summary()` and of stored runs. A field that has its default
    was not recorded, and is left out of both: a network that was built in Python records nothing, and an older run
    lacks some fields.
    """

    name: str = ""  # of the file, folder or built-in network
    sha256: str = ""  # of the file
    format: str = ""  # in words, with the columns that were read
    records: int | None = None
    repeats_merged: int | None = None
    loops_dropped: int | None = None
    zeros_dropped: int | None = None
    time_flattened: bool | None = None  # whether the input has time stamps that are not followed
    step_seconds: float = 0  # the duration of a step, if --time-unit gives one and time stamps are absent or flattened
    time_fault: str = ""  # why the time stamps cannot be used
    first_time: float | None = None
    last_time: float | None = None
    time_unit: float | None = None  # the seconds in one unit of the time stamps, if that is known
    times_dated: bool | None = None  # whether the time stamps count from 1970
    times_read: str = ""  # how the time stamps were read, in words
    notes: tuple[str, ...] | None = None
    doubts: tuple[str, ...] | None = None  # what may have been misread; each one stops an analysis
    own_attributes: tuple[str, ...] | None = None  # the attributes that came with the contacts, and not from a roster
    people_column: str | None = None  # the roster's column of labels
    people_cut: int | None = None  # by --largest-component
    reading: Mapping[str, Any] | None = None  # the stored form of the reading options that were given
    derived: str = ""  # why one command cannot read the same network again
    timed_records: int = 0  # how many time-stamped records a model follows
    times_in_seconds: bool | None = None
    records_cut: int = 0  # how many were left out because they would overlap the next loop of the recording
    unused_attributes: tuple[str, ...] = ()  # the attributes that a run left out of its plan

    @classmethod
    def load(cls, stored: Mapping[str, Any]) -> Self:
        """Return the origin that a stored plan, or a network's summary, holds."""
        values: dict[str, Any] = {field.name: stored[field.name] for field in fields(cls) if field.name in stored}
        values |= {name: tuple(value) for name, value in values.items() if isinstance(value, list)}
        return cls(**values)

    def stored(self) -> dict[str, Any]:
        """Return the fields that were recorded, as JSON holds them. Time stamps of unknown unit have a null one."""
        values = {
            field.name: getattr(self, field.name)
            for field in fields(self)
            if getattr(self, field.name) != field.default or (field.name == "time_unit" and self.times_read)
        }
        return {name: list(value) if isinstance(value, tuple) else value for name, value in values.items()}

    @property
    def options(self) -> Reading:
        """The options with which the network was read."""
        return Reading.load(self.reading or {})

    @property
    def scale(self) -> Scale:
        """What the numbers in the time stamps mean."""
        return Scale(self.time_unit or 0, bool(self.times_dated), self.times_read)

    @property
    def model_unit(self) -> float:
        """The seconds in one unit of a model's time, which is that of the stamps or else a step; 0 if not known."""
        return self.scale.unit if self.timed_records else float(self.step_seconds)

    @property
    def time_range(self) -> tuple[float, float]:
        """The first and last times of a network that has time stamps."""
        assert self.first_time is not None and self.last_time is not None
        return self.first_time, self.last_time

    @property
    def time_span(self) -> float:
        """The time from the first stamp to the last, in their unit."""
        first, last = self.time_range
        return last - first


def origin_of(attributes: Mapping[str, Any]) -> Origin:
    """Return the origin of the network of the result that has these attributes."""
    return Origin.load(attributes["input"])
