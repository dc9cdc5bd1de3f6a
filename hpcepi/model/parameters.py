"""The parameters of the model, each declared once.

A declaration gives a parameter's flag and keyword, its stored value, its name for `--vary`, its field in the record
that the engine of events reads, and its sentence in a memo. Add a new one to `NaturalHistoryOptions`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from hpcepi.checks import flag_of, is_between
from hpcepi.errors import InputError
from hpcepi.model.draws.events import CERTAIN
from hpcepi.model.fields import Quantity, RecordField, Timescale, as_chance, as_hazard, columns_of
from hpcepi.options.durations import DURATION_OR_DISTRIBUTION
from hpcepi.options.groups import Option, Options, option
from hpcepi.options.kinds import CHANCE, DISTRIBUTION, FACTOR, POSITIVE, PROBABILITY, DistributionLike, Kind

DEFAULT_BETA = 0.1
GEOMETRIC = "geometric"


class BearsOnR0(Enum):
    """When the R0 at a given level of transmission depends on a parameter."""

    NEVER = auto()
    IF_TIMING_MATTERS = auto()  # with time stamps, or with a profile of infectiousness
    ALWAYS = auto()


class Parameter(NamedTuple):
    """All that the package knows about one parameter, apart from what the kernel does with it."""

    option: Option
    quantity: Quantity
    # Its fields in `NUMBERS`. Where there are several, only one is ever other than 0.
    fields: tuple[RecordField, ...] = ()
    # The attributes of people through which it differs from person to person.
    by_person: tuple[str, ...] = ()
    bears_on_r0: BearsOnR0 = BearsOnR0.NEVER
    # Whether a plan must leave room for the greatest value that `--vary` can draw.
    plans_for_greatest: bool = False
    # The parameter without which this one has no effect, and is refused.
    needs: str | None = None
    # From a study's options, whether only the engine of events can honour it. By default, that is so of a parameter
    # that has fields and is not at its usual value.
    needs_events: Callable[[Any], Any] | None = None
    # Its sentence in a memo, in which the name of any parameter in braces stands for that one's value. A text is said
    # unless the parameter is at its usual value. A function is given the options and the result's attributes.
    # The sentences on transmission, the stages and the first cases each join several, and the report has those.
    words: str | Callable[[Any, Mapping[str, Any]], str] = ""

    def is_unusual(self, value: Any) -> bool:
        return value is not None and value != self.option.usual


def parameter(declared: Any, quantity: Quantity, *record_fields: RecordField, **more: Any) -> Any:
    """Declare an `option` to be a parameter of the model. `more` holds any further fields of its `Parameter`."""
    described = Parameter(declared.metadata["option"], quantity, record_fields, **more)
    return field(default=declared.default, metadata={**declared.metadata, "parameter": described})


def _delay_words(options: Any, _: Mapping[str, Any]) -> str:
    return "" if options.is_geometric else "A contact would pass it on after {delay}."


def _incubation_words(options: Any, attributes: Mapping[str, Any]) -> str:
    if options.incubation_period is not None:
        return "Symptoms start after {incubation_period}."
    isolates = any("isolate" in change for changes in (options.scenarios or {}).values() for change in changes)
    symptoms_matter = options.asymptomatic or isolates or attributes.get("observed_intervals")
    return "Symptoms start as they become infectious." if symptoms_matter else ""


def _symptoms_change_spread(options: Any) -> bool:
    return bool(options.asymptomatic) and options.asymptomatic_infectiousness not in (None, 1)


def _asymptomatic_words(options: Any, _: Mapping[str, Any]) -> str:
    if _symptoms_change_spread(options):
        return "{asymptomatic} of cases never have symptoms, and spread {asymptomatic_infectiousness} as well."
    return "{asymptomatic} of cases never have symptoms." if options.asymptomatic else ""


def _immunity_words(options: Any, _: Mapping[str, Any]) -> str:
    if not options.reinfects:
        return "Nobody catches it twice."
    return "Immunity lasts {immunity}." if options.immunity else "It gives no immunity."


def _importation_words(options: Any, _: Mapping[str, Any]) -> str:
    period = "day" if options.temporal else "step"
    return f"Each {period}, {{importation}} of the susceptible catch it outside." if options.importation else ""


def _daily_chance_as_hazard(chances: Any, timescale: Timescale) -> Any:
    return as_hazard(chances) * timescale.tick / timescale.day


def _count_or_chance(flag: str, given: Any) -> float:
    if not is_between(given, 0, 10**9) or (given > 1 and given % 1):
        raise InputError(f"{flag} is {given!r}, but must be a whole number of people, or each one's chance below 1.")
    return float(given) if given % 1 else int(given)


@dataclass(frozen=True, kw_only=True)
class Beta(Options):
    beta: float | None = parameter(
        option(None, PROBABILITY, "The probability that a contact transmits in one step.", usual=DEFAULT_BETA),
        Quantity.CHANCE,
        by_person=("infectiousness", "susceptibility"),
    )


@dataclass(frozen=True, kw_only=True)
class DiseaseOptions(Options):
    """The parameters beside `beta` that every engine can follow."""

    r0: float | None = parameter(option(None, POSITIVE, "Set transmission by its R0 instead."), Quantity.NUMBER)
    delay: DistributionLike = parameter(
        option(GEOMETRIC, DISTRIBUTION, "The distribution of delays, such as gamma:mean=5,sd=2."),
        Quantity.DURATION,
        bears_on_r0=BearsOnR0.ALWAYS,
        words=_delay_words,
    )
    latent_period: Any = parameter(
        option(0, DURATION_OR_DISTRIBUTION, "Time from infection until a case can transmit."),
        Quantity.DURATION,
        bears_on_r0=BearsOnR0.IF_TIMING_MATTERS,
        needs_events=lambda options: not isinstance(options.latent_period, int | float),
    )
    infectious_period: DistributionLike | None = parameter(
        option(None, DISTRIBUTION, "Recover after this time: a number or a distribution."),
        Quantity.DURATION,
        bears_on_r0=BearsOnR0.ALWAYS,
    )


@dataclass(frozen=True, kw_only=True)
class NaturalHistoryOptions(Options):
    """The parameters that only the engine of events can follow."""

    incubation_period: Any = parameter(
        option(None, DURATION_OR_DISTRIBUTION, "Time from infection to symptoms.", usual="the latent period"),
        Quantity.DURATION,
        bears_on_r0=BearsOnR0.IF_TIMING_MATTERS,
        words=_incubation_words,
    )
    asymptomatic: float | None = parameter(
        option(None, CHANCE, "The chance that a case never has symptoms.", usual=0),
        Quantity.CHANCE,
        RecordField("asymptomatic", 0, as_chance),
        bears_on_r0=BearsOnR0.ALWAYS,
        needs_events=_symptoms_change_spread,
        words=_asymptomatic_words,
    )
    asymptomatic_infectiousness: float | None = parameter(
        option(None, FACTOR, "The factor on the exposures of a case who never has symptoms.", usual=1),
        Quantity.RATIO,
        RecordField("asymptomatic_factor", 1.0),
        bears_on_r0=BearsOnR0.ALWAYS,
        plans_for_greatest=True,
        needs="asymptomatic",
        needs_events=_symptoms_change_spread,
    )
    profile: str | None = parameter(
        option(
            None,
            Kind("str", check=lambda _, text: str(text), metavar="T=F,T=F"),
            "Factors on infectiousness by time from the onset of symptoms, such as tabulated:-1=0.5,0=1,1=0.5.",
        ),
        Quantity.OTHER,
        needs_events=lambda options: options.profile,
        words="Infectiousness rises and falls around the start of symptoms, as was given.",
    )
    immunity: Any = parameter(
        option(None, DURATION_OR_DISTRIBUTION, "How long immunity lasts after recovery; 0 is SIS.", usual="for life"),
        Quantity.DURATION,
        needs_events=lambda options: options.reinfects,
        words=_immunity_words,
    )
    importation: float | None = parameter(
        option(
            None, CHANCE, "Each susceptible person's chance of infection from outside, in a step or a day.", usual=0
        ),
        Quantity.CHANCE,
        RecordField("import_hazard", 0.0, _daily_chance_as_hazard),  # for each person in a tick
        plans_for_greatest=True,
        words=_importation_words,
    )


@dataclass(frozen=True, kw_only=True)
class FirstCaseCount(Options):
    first_cases: float | None = parameter(
        option(
            None,
            Kind("float", float, _count_or_chance),
            "Start each outbreak from this many random people. A number below 1 is each person's chance.",
            usual=1,
        ),
        Quantity.NUMBER,
        RecordField("first_hazard", 0.0, lambda given, _: as_hazard(np.where(np.less(given, 1), given, 0))),
        RecordField("first_cases", 1, lambda given, _: np.floor(given)),
        plans_for_greatest=True,
    )


@dataclass(frozen=True, kw_only=True)
class Reporting(Options):
    """The parameters of how cases are observed, which only `fit` takes."""

    reporting: float | None = parameter(
        option(None, PROBABILITY, "The chance that a case is seen.", usual=1),
        Quantity.CHANCE,
        RecordField("reporting", CERTAIN, as_chance),
        needs_events=lambda _: False,
    )


PARAMETERS: dict[str, Parameter] = {
    declared.name: declared.metadata["parameter"]
    for group in (Beta, DiseaseOptions, NaturalHistoryOptions, FirstCaseCount, Reporting)
    for declared in fields(group)
    if declared.metadata
}
DURATIONS = tuple(name for name, declared in PARAMETERS.items() if declared.quantity is Quantity.DURATION)
STAGE_DURATIONS = ("latent_period", "incubation_period", "infectious_period", "immunity")  # in the engine's order

# The record from which the kernel reads every single number of the model.
NUMBERS = columns_of(
    [
        *(record_field for declared in PARAMETERS.values() for record_field in declared.fields),
        RecordField("rate_multiple", 1.0),  # the factor that a draw of the parameters puts on every rate
        RecordField(
            "first_delay", 0
        ),  # the span of the tables of delays that a draw uses; all of them if it stops at 0
        RecordField("stop_delay", 0),
    ]
)


def numbers_of(options: Options, timescale: Timescale) -> np.ndarray:
    """Return the one record of `NUMBERS` that these options come to."""
    numbers = NUMBERS.filled(1)
    for name, declared in PARAMETERS.items():
        if (value := getattr(options, name, None)) is not None:
            for record_field in declared.fields:
                numbers[record_field.name] = record_field.convert(value, timescale)
    return numbers


def flags_needing_events(options: Options) -> list[str]:
    """Return the flags of the parameters whose values only the engine of events can honour."""

    def needs_events(name: str, declared: Parameter) -> Any:
        if declared.needs_events:
            return declared.needs_events(options)
        return declared.fields and declared.is_unusual(getattr(options, name))

    return [flag_of(name) for name, declared in PARAMETERS.items() if needs_events(name, declared)]


def check_none_is_ignored(options: Options) -> None:
    """Refuse a parameter that is given without the one that it needs."""
    for name, declared in PARAMETERS.items():
        if declared.needs and getattr(options, name, None) is not None and getattr(options, declared.needs) is None:
            raise InputError(f"{flag_of(name)} would be ignored without {flag_of(declared.needs)}.")
