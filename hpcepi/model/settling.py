"""Read the contacts for a model of infection, and settle what its options leave open, or else ask.

Time stamps are followed unless the options say otherwise. But β is the chance of one record on time-stamped contacts,
and of one step on static ones, so a β needs something beside it that says which.
"""

from collections.abc import Sequence
from dataclasses import replace

from hpcepi.choices import choice
from hpcepi.errors import InputError
from hpcepi.model.options import FIRST, RANDOM, StudyOptions
from hpcepi.model.scenarios.changes import read_scenarios
from hpcepi.model.scenarios.choices import scenario_choices, settled_scenarios
from hpcepi.model.time.loops import within_one_loop
from hpcepi.model.time_units import PROFILE, Duration, Group, durations_of, in_unit, lacking_units
from hpcepi.network.contacts import FLATTEN, Contacts, in_time, model_choices, time_faults
from hpcepi.network.graph import Network
from hpcepi.network.timeline import Timeline
from hpcepi.network.units import unit_choice, unit_text

UNIT_WORDS = {"d": "days", "h": "hours"}
SOME_BETA = "--beta 0.01"


def settle(contacts: Contacts, options: Group, static_only: Sequence[str] = ()) -> tuple[Network, Group]:
    """Return the network, and the options with their scenarios read and their times in the network's unit.

    `static_only` has whatever else was asked for that cannot follow time stamps.
    """
    if options.aggregates_index_cases:
        options = replace(options, scenarios=read_scenarios(options.scenarios))
    durations, needing_stamps = durations_of(options), options.timed_only()
    with_units = [duration.name for duration in durations if duration.has_unit]
    flattens = contacts.reading.flatten or (contacts.asks_for_static and not options.temporal)
    network, _ = contacts.read(timed=not flattens, weighing="named" if options.r0 else "as asked")
    choices = model_choices(network)
    if network._timeline is None:
        if needing_stamps:
            raise InputError(f"{needing_stamps[0]} needs time stamps, {_why_no_stamps(network)}.")
        if with_units and not network._origin.model_unit:
            step = "or say how long a step is, as with --time-unit d"
            raise InputError(f"{with_units[0]} has a unit, which needs time stamps, {_why_no_stamps(network)}, {step}.")
        choices += _missing_choices(options, timed=False, unit="")
        options = in_unit(options, network._origin.model_unit)
        network = contacts.settled(network, _with_scenario_choices(choices, network, options), counts_steps=True)
        return network, _with_settled_scenarios(network, options)

    needing_stamps += with_units
    reading = network._origin.options
    is_said = bool(needing_stamps or reading.record_length or reading.time_unit)
    if not needing_stamps and (static := [*options.static_only(), *static_only]):
        question = f"The records have time stamps, which {static[0]} cannot follow."
        choices += [choice(question, FLATTEN), *_missing_choices(options, timed=False, unit="")]
        contacts.settled(network, _with_scenario_choices(choices, network, options))
    options = replace(options, temporal=True)
    options.check()
    if faults := time_faults(network, may_flatten=not needing_stamps):
        contacts.settled(network, _with_scenario_choices(choices + faults, network, options))
    network = in_time(network)
    assert isinstance(network._timeline, Timeline)
    seconds = network._origin.scale.unit
    if with_units and not seconds:
        choices.append(unit_choice(with_units[0], *network._origin.time_range))
        contacts.settled(network, _with_scenario_choices(choices, network, options))
    unitless, unit = lacking_units(durations, network._timeline, seconds), "d" if seconds else ""
    # A chance of infection could be meant for a record, or for a step.
    has_chance = not options.r0 and (_has_level(options) or not options.aggregates_index_cases)
    if is_said or not has_chance:
        choices += _missing_choices(options, timed=True, unit=unit)
        choices += _unit_choices(unitless, seconds, may_flatten=not needing_stamps)
    else:
        choices.append(_time_choice(options, unitless, seconds))
    options = in_unit(options, seconds)
    choices = _with_scenario_choices(choices, network, options)
    network = contacts.settled(within_one_loop(network, options.repeat_every), choices)
    start = options.outbreak_start or (RANDOM if options.repeat_every else FIRST)
    return network, _with_settled_scenarios(network, replace(options, outbreak_start=start))


def _with_scenario_choices(choices: list[str], network: Network, options: StudyOptions) -> list[str]:
    try:
        return choices + scenario_choices(network, options)
    except InputError:
        if not network._origin.doubts:
            raise
        return choices  # people or layers that seem to be missing may be there once the input is read as was meant


def _with_settled_scenarios(network: Network, options: Group) -> Group:
    return (
        replace(options, scenarios=settled_scenarios(network, options)) if options.aggregates_index_cases else options
    )


def _why_no_stamps(network: Network) -> str:
    if not network._origin.time_flattened:
        return "and none were recognised. Name their column with --time-column, or count time in plain steps"
    cause = "--flatten ignores" if network._origin.options.flatten else "--weight-by-records flattens"
    return f"which {cause}. Drop one of them, or count time in plain steps"


def _has_level(options: StudyOptions) -> bool:
    """Return whether any option says how well the infection transmits."""
    return bool(options.r0 or options.beta or options.weights_are_chances or not options.is_geometric)


def _lacks_an_end(options: StudyOptions) -> bool:
    return options.aggregates_index_cases and not (options.recovers or options.until)


def _missing_choices(options: StudyOptions, timed: bool, unit: str) -> list[str]:
    """Return the questions of a level of transmission and of an end, where no default would be right."""
    choices = []
    if not _has_level(options) and (timed or options.aggregates_index_cases):
        answers = (
            {"--r0 2": "or another R0: the people whom one case infects"} if options.aggregates_index_cases else {}
        )
        meaning = f"or another chance that {'one record transmits' if timed else 'a contact transmits in one step'}"
        choices.append(
            choice(
                "Nothing says how well it transmits.",
                answers | {f"--temporal {SOME_BETA}" if timed else SOME_BETA: meaning},
            )
        )
    if _lacks_an_end(options):
        answers = {f"--infectious-period 4{unit}": "or another time after which a case recovers"}
        if _has_level(options):
            answers[f"--until 30{unit}"] = "or another time at which to stop counting cases"
        choices.append(choice("Without recovery, an outbreak reaches everyone it can, whatever is done.", answers))
    return choices


def _time_choice(options: StudyOptions, unitless: list[Duration], seconds: float) -> str:
    """Return the question whether to follow the time stamps. Each answer includes whatever else it would lack."""
    timed, static = ["--temporal", *_flags_with_unit(unitless, "d", seconds)], ["--flatten"]
    if not _has_level(options):
        timed.append(SOME_BETA)
    if _lacks_an_end(options):
        timed.append("--infectious-period 4d" if seconds else "--infectious-period 4")
        static.append("--infectious-period 4")
    question = (
        "The records have time stamps, and nothing says whether the chance of infection is for a record or a step."
    )
    if len(timed) > 1:
        question += " Put your own numbers in place of any that you did not give."
    answers = {
        " ".join(timed): "follow the records in true order; each is one chance of infection",
        " ".join(static): FLATTEN["--flatten"],
    }
    return "\n".join([choice(question, answers), *_advice_to_rewrite(unitless, seconds)])


def _unit_choices(unitless: list[Duration], seconds: float, may_flatten: bool) -> list[str]:
    """Return the question of which unit these durations are in."""
    flags = [duration for duration in unitless if duration.is_flag]
    if not flags:
        return _advice_to_rewrite(unitless, seconds)
    names, stamp_unit = (
        " and ".join(duration.name for duration in flags),
        unit_text(seconds) if seconds else "their unit",
    )
    answers = {" ".join(_flags_with_unit(flags, unit, seconds)): f"in {words}" for unit, words in UNIT_WORDS.items()}
    answers[" ".join(_flags_with_unit(flags, "s", seconds, seconds or 1))] = f"in {unit_text(seconds or 1)}"
    question = f"With no unit, {names} would be in {stamp_unit}, as the time stamps are."
    return [choice(question, answers | (FLATTEN if may_flatten else {})), *_advice_to_rewrite(unitless, seconds)]


def _flags_with_unit(unitless: list[Duration], unit: str, seconds: float, factor: float = 1) -> list[str]:
    """Return the flags that give these durations a unit. Stamps of no known unit are then taken as seconds."""
    flags = [f"{duration.name} {duration.spelt(unit, factor)}" for duration in unitless if duration.is_flag]
    return [*flags, "--time-unit s"] if flags and not seconds else flags


def _advice_to_rewrite(unitless: list[Duration], seconds: float) -> list[str]:
    """Return advice for each duration that no flag can correct."""
    unit, advice = unit_text(seconds or 1), []
    for duration in (duration for duration in unitless if not duration.is_flag):
        name, value = duration.name, duration.value
        if name == PROFILE:
            advice.append(f"{name} is {value:g}, which would be {unit}. Give its times a unit, as in -1d=0.5,0d=1.")
        elif duration.distribution:
            advice.append(f"{name} has a mean of {value:g}, which would be {unit}. Write it as text, with a unit.")
        else:
            advice.append(
                f"{name} is {value:g}, with no unit, which would be {unit}. "
                f'Write "{duration.spelt("d")}" for days, or "{duration.spelt("s", seconds or 1)}" for {unit}.'
            )
    return advice
