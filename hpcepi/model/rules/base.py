"""What a rule declares, and the keys that every rule takes."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hpcepi.errors import InputError
from hpcepi.model.disease.distributions import duration_distribution
from hpcepi.model.disease.stages import Disease
from hpcepi.model.draws.events import CERTAIN, FOREVER, NONE
from hpcepi.model.fields import Quantity, RecordField, Timescale, as_chance, as_moment, as_ticks
from hpcepi.model.scenarios.interventions import EVERYONE, Change, Intervention
from hpcepi.model.tables.durations import DurationTables
from hpcepi.options.durations import DURATION, DURATION_OR_ZERO
from hpcepi.options.kinds import CHANCE, PEOPLE, Check, whole

FIRST_KINDS = 8  # the kinds of rule whose streams of draws take turns. Each later kind has a range to itself.
STREAM_RANGE = 2**40

Ranker = Callable[[str, str], np.ndarray]  # from a measure and where it was named, to the people from first to last
Fields = dict[str, Any]  # some fields of a rule's record


class Key(NamedTuple):
    """A key that a scenario can write."""

    check: Check
    quantity: Quantity = Quantity.OTHER
    field: RecordField | None = None  # that it fills in the rule's record. `--vary` can name any key that has one.
    plans_for_greatest: bool = False  # whether a plan must leave room for the greatest value that `--vary` can draw


def _sorted_names(place: str, value: Any) -> list[str]:
    return sorted(set(PEOPLE.check(place, value)))


def _true_or_false(place: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{place} is {value!r}, but must be true or false.")
    return value


def _as_last_tick(times: Any, timescale: Timescale) -> Any:
    return np.floor(as_moment(times, timescale))


def _refusing_dates(check: Callable[[str, Any], Any]) -> Callable[[str, Any], Any]:
    """Return the check of a time since the outbreak's start, which tells someone who gives a date what to write."""

    def checked(place: str, given: Any) -> Any:
        if re.match(r"\d{4}-\d\d-\d\d", str(given)):
            raise InputError(f'{place} is the date {given}, but must be a time since the outbreak starts, as in "30d".')
        return check(place, given)

    return checked


def chance_key(field_name: str) -> Key:
    """Return a key for a chance that is 1 unless it is given."""
    return Key(CHANCE.check, Quantity.CHANCE, RecordField(field_name, CERTAIN, as_chance))


def count_key(field_name: str, default: int, most: int = 10**9) -> Key:
    return Key(whole(1, most).check, Quantity.COUNT, RecordField(field_name, default))


PEOPLE_KEY = Key(_sorted_names, Quantity.PEOPLE)
LAYERS_KEY = Key(_sorted_names)
ATTRIBUTE_KEY = Key(lambda _, name: str(name), Quantity.ATTRIBUTE)
SWITCH_KEY = Key(_true_or_false)

# The keys that can stand beside any rule. It holds at the times in (start, end]. With `after_cases` it waits for that
# many detections, and `lasting` limits how long it then holds.
COMMON_KEYS = {
    "coverage": chance_key("coverage"),
    "start": Key(_refusing_dates(DURATION_OR_ZERO.check), Quantity.TIME, RecordField("start", -1.0, as_moment)),
    "end": Key(_refusing_dates(DURATION.check), Quantity.TIME, RecordField("end", FOREVER, _as_last_tick)),
    "replace": SWITCH_KEY,
    "after_cases": count_key("after_cases", 0)._replace(plans_for_greatest=True),
    "lasting": Key(DURATION.check, Quantity.TIME, RecordField("max_duration", float(FOREVER), as_ticks)),
}
COMMON_PHRASES = {
    "coverage": ", if they are of the {coverage} who take part",
    "after_cases": ", from {detections} on",
    "start": ", from {start} after the start",
    "lasting": ", for {lasting}",
    "end": ", until {end} after the start",
}
COMMON_FIELDS = (
    RecordField("kind", 0),
    RecordField("stream", 0),  # of the rule's draws
    RecordField("coverage_stream", 0),  # of the draws of who takes part
    RecordField("eligible", NONE),  # the row that says whom the rule is for; NONE for everyone
)
# Fields that several kinds use.
DELAY_FIELD = RecordField("delay", NONE)  # the number of a duration
GROUPS_FIELD = RecordField("groups", NONE)  # the row of each person's group
ORDER_FIELD = RecordField("order", NONE)  # a row that lists the people, by rank or by group


def as_bits(is_chosen: np.ndarray) -> int:
    return sum(1 << place for place in np.flatnonzero(is_chosen).tolist())


@dataclass
class PolicyBuilder:
    """What a rule needs to fill in its record, and the tables that the rules of one scenario add to."""

    disease: Disease
    timescale: Timescale
    durations: DurationTables  # of the whole study
    until: int  # the tick at which counting stops
    typical_ticks: float  # about as long as the times of an outbreak
    ranker: Ranker | None
    rows: list[np.ndarray] = field(default_factory=list)
    isolation_kinds: dict[tuple[Any, ...], int] = field(default_factory=dict)
    group_starts: np.ndarray = field(default_factory=lambda: np.zeros((0, 2), np.int64))

    def add_row(self, values: np.ndarray) -> int:
        """Keep a value for each person, and return the number of that row. A choice of everyone needs none."""
        if values.dtype == bool and values.all():
            return NONE
        self.rows.append(values)
        return len(self.rows) - 1

    def converted(self, keys: Mapping[str, Key], values: Mapping[str, Any]) -> Fields:
        """Return the fields that these values of these keys fill."""
        fields = Fields()
        for name, key in keys.items():
            if key.field is None or name not in values:
                continue
            if key.quantity is Quantity.DURATION:
                fields[key.field.name] = self.durations.number_of(duration_distribution("", values[name]))
            else:
                fields[key.field.name] = key.field.convert(values[name], self.timescale)
        return fields


class Rule:
    """One kind of thing that a scenario can do, such as `scale` or `trace`.

    The engine of events follows a rule from its record. Keys that have a field fill that field, and `further_fields`
    gives the rest.
    """

    name: ClassVar[str]  # the key that asks for it
    number: ClassVar[int]  # by which stored runs and draws know this kind, so it must never change
    keys: dict[str, Key]  # that key, and those beside it which qualify this kind, apart from `COMMON_KEYS`
    inner_keys: dict[str, Key] = {}  # those inside its braces, if its value is a table
    fields: ClassVar[tuple[RecordField, ...]] = ()  # of its record, apart from those of its keys
    # The values of keys that are left out. Phrases can name them, and `--vary` can name the numbers.
    usual: ClassVar[dict[str, Any]] = {"among": EVERYONE}
    # Its words in a memo. The phrase under "" is always said, and each other one only if its key is given.
    phrases: ClassVar[dict[str, str]]
    people_key: ClassVar[str] = "among"  # the key that says whom it is for
    detects_cases: ClassVar[bool] = False
    needs_detections: ClassVar[bool] = False  # whether it acts only on the cases that another rule detects

    def stream(self, place: int) -> int:
        """Return the stream of the draws of a scenario's rule, given its place among those of this kind."""
        if self.number < FIRST_KINDS:
            return self.number + FIRST_KINDS * place
        return self.number * STREAM_RANGE + place

    def with_qualifiers(self, values: dict[str, Any]) -> dict[str, Any]:
        """Return a change's values with all the qualifiers of this rule beside it, wherever they were written."""
        return values

    def targets(self, change: Change) -> np.ndarray:
        """Return whether it acts on each person."""
        return change.people(self.people_key)

    def layers(self, change: Change) -> np.ndarray:
        """Return whether it acts on those targets in each layer, or one value for all layers."""
        return np.ones(1, bool)

    def open_choices(self, change: Change, place: str, varies: Callable[[str], bool]) -> Iterator[str]:
        """Yield the questions that the change leaves open. `varies` says whether `--vary` names a key."""
        yield from ()

    def record(self, change: Change, builder: PolicyBuilder) -> Fields:
        """Return the fields of its record that are not at their defaults."""
        fields = {"kind": self.number, "stream": self.stream(change.stream), "coverage_stream": change.coverage_stream}
        return fields | builder.converted(self.keys | COMMON_KEYS, change.values) | self.further_fields(change, builder)

    def further_fields(self, change: Change, builder: PolicyBuilder) -> Fields:
        """Return the fields that no key fills by itself."""
        return {"eligible": builder.add_row(change.people(self.people_key))}


class FixableRule(Rule):
    """A rule that can be settled before an outbreak if it holds throughout. Every engine can then honour it."""

    def apply(self, before: Intervention, change: Change) -> Intervention:
        """Return the intervention with this rule added."""
        raise NotImplementedError

    def can_fix_coverage(self, change: Change) -> bool:
        """Return whether `apply` can also honour a `coverage` below 1."""
        return False
