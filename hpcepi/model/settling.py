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
from hpcepi.model.time_units import PROFILE, Group, Length, in_unit, lacking_units, lengths_of
from hpcepi.network.contacts import FLATTEN, Contacts, in_time, model_choices, time_faults
from hpcepi.network.graph import Network
from hpcepi.network.timeline import Timeline
from hpcepi.network.units import unit_choice, unit_text

UNIT_WORDS = {"d": "days", "h": "hours"}
SOME_BETA = "--beta 0.01"


def settle(contacts: Contacts, options: Group, static_only: Sequence[str] = ()) -> tuple[Network, Group]:
    """The network, and the options with their scenarios read, and their times as they apply to it.

    `static_only` has whatever else was asked for that cannot follow time stamps.
    """
    if options.aggregates_index_cases:
        options = replace(options, scenarios=read_scenarios(options.scenarios))
    lengths, needing_stamps = lengths_of(options), options.timed_only()
    with_units = [length.name for length in lengths if length.has_unit]
    flattens = contacts.reading.flatten or (contacts.asks_for_static and not options.temporal)
    network, _ = contacts.read(timed=not flattens, weighing="named" if options.r0 else "as asked")
    choices = model_choices(network)
    if network._timeline is None:
        if needing_stamps:
            raise InputError(f"{needing_stamps[0]} needs time stamps, {_why_none(network)}.")
        if with_units and not network._origin.model_unit:
            step = "" if network._origin.time_flattened else ", or say how long a step is, as with --time-unit d"
            raise InputError(f"{with_units[0]} has a unit, which needs time stamps, {_why_none(network)}{step}.")
        choices += _missing(options, timed=False, unit="")
        options = in_unit(options, network._origin.model_unit)
        network = contacts.settled(network, _with_scenario_choices(choices, network, options), counts_steps=True)
        return network, _with_settled_scenarios(network, options)

    needing_stamps += with_units
    reading = network._origin.options
    is_said = bool(needing_stamps or reading.record_length or reading.time_unit)
    if not needing_stamps and (static := [*options.static_only(), *static_only]):
        question = f"The records have time stamps, which {static[0]} cannot follow."
        choices += [choice(question, FLATTEN), *_missing(options, timed=False, unit="")]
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
    bare, unit = lacking_units(lengths, network._timeline, seconds), "d" * bool(seconds)
    has_chance = not options.r0 and (
        _has_level(options) or not options.aggregates_index_cases
    )  # for a record, or for a step
    if is_said or not has_chance:
        choices += _missing(options, timed=True, unit=unit)
        choices += _unit_choices(bare, seconds, may_flatten=not needing_stamps)
    else:
        choices.append(_time_choice(options, bare, seconds))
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


def _why_none(network: Network) -> str:
    if not network._origin.time_flattened:
        return "and none were recognised. Name their column with --time-column, or count time in plain steps"
    if network._origin.options.flatten:
        return "which --flatten ignores. Drop one of them, or count time in plain steps"
    return "which --weight-by-records flattens. Drop one of them, or count time in plain steps"


def _has_level(options: StudyOptions) -> bool:
    """Whether anything says how well it transmits."""
    return bool(options.r0 or options.beta or options.weights_are_chances or not options.is_geometric)


def _lacks_an_end(options: StudyOptions) -> bool:
    return options.aggregates_index_cases and not (options.recovers or options.until)


def _missing(options: StudyOptions, timed: bool, unit: str) -> list[str]:
    """The choices of a level and of an end, where no default would be right."""
    found = []
    if not _has_level(options) and (timed or options.aggregates_index_cases):
        answers = (
            {"--r0 2": "or another R0: the people whom one case infects"} if options.aggregates_index_cases else {}
        )
        meaning = f"or another chance that {'one record transmits' if timed else 'a contact transmits in one step'}"
        found.append(
            choice("Nothing says how well it transmits.", answers | {"--temporal " * timed + SOME_BETA: meaning})
        )
    if _lacks_an_end(options):
        answers = {f"--infectious-period 4{unit}": "or another time after which a case recovers"}
        if _has_level(options):
            answers[f"--until 30{unit}"] = "or another time at which to stop counting cases"
        found.append(choice("Without recovery, an outbreak reaches everyone it can, whatever is done.", answers))
    return found


def _time_choice(options: StudyOptions, bare: list[Length], seconds: float) -> str:
    """Each answer also has whatever else its reading would lack."""
    timed, static = ["--temporal", *_respelt(bare, "d", seconds)], ["--flatten"]
    if not _has_level(options):
        timed.append(SOME_BETA)
    if _lacks_an_end(options):
        timed.append(f"--infectious-period 4{'d' * bool(seconds)}")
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
    return "\n".join([choice(question, answers), *_rewriting(bare, seconds)])


def _unit_choices(bare: list[Length], seconds: float, may_flatten: bool) -> list[str]:
    flags = [length for length in bare if length.is_flag]
    if not flags:
        return _rewriting(bare, seconds)
    names, own = " and ".join(length.name for length in flags), unit_text(seconds) if seconds else "their unit"
    answers = {" ".join(_respelt(flags, unit, seconds)): f"in {words}" for unit, words in UNIT_WORDS.items()}
    answers[" ".join(_respelt(flags, "s", seconds, seconds or 1))] = f"in {unit_text(seconds or 1)}"
    question = f"With no unit, {names} would be in {own}, as the time stamps are."
    return [choice(question, answers | (FLATTEN if may_flatten else {})), *_rewriting(bare, seconds)]


def _respelt(bare: list[Length], unit: str, seconds: float, factor: float = 1) -> list[str]:
    """Stamps of no known unit are doubted only if they could be seconds."""
    flags = [f"{length.name} {length.spelt(unit, factor)}" for length in bare if length.is_flag]
    return flags + ["--time-unit s"] * bool(flags and not seconds)


def _rewriting(bare: list[Length], seconds: float) -> list[str]:
    """For lengths that no flag can correct."""
    own = unit_text(seconds or 1)
    return [
        f"{length.name} is {length.value:g}, which would be {own}. Give its times a unit, as in -1d=0.5,0d=1."
        if length.name == PROFILE
        else f"{length.name} has a mean of {length.value:g}, which would be {own}. Write it as text, with a unit."
        if length.law
        else f"{length.name} is {length.value:g}, with no unit, which would be {own}. "
        f'Write "{length.spelt("d")}" for days, or '
        f'"{length.spelt("s", seconds or 1)}" for {own}.'
        for length in bare
        if not length.is_flag
    ]
