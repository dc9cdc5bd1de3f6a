"""From the options of `hpcepi testing` to its plan."""

from dataclasses import replace

from numpy.random import RandomState

from hpcepi.analyses.preset_job import plan_preset
from hpcepi.analyses.testing.days import RecordedDay, TestingTables
from hpcepi.analyses.testing.options import DAY_SECONDS, TestingOptions
from hpcepi.choices import choice
from hpcepi.errors import InputError
from hpcepi.model.disease.stages import Disease, with_transmission
from hpcepi.model.time_units import in_unit
from hpcepi.network.building.records import split_days
from hpcepi.network.communities import draw_communities
from hpcepi.network.contacts import FLATTEN, Contacts, model_choices, time_faults
from hpcepi.network.graph import Network
from hpcepi.notices import counted, notify
from hpcepi.ranking.measures import MEASURES
from hpcepi.ranking.scoring import check_directions
from hpcepi.store.plan import Plan


def plan_programme(contacts: Contacts, options: TestingOptions) -> Plan:
    network, days, day_length = _read_days(contacts, options)
    drawn = _drawn_name(network)
    if options.fixed_graph and not drawn:
        raise InputError(
            "--fixed-graph is for planted-partition and salathe-jones, which are otherwise drawn each day."
        )
    if options.durations and (network.weights is not None or options.beta or options.risk):
        raise InputError(
            "--durations sets each contact's probability, so it cannot go with --weight, --risk or --beta."
        )
    busiest = max(days, key=lambda day: len(day.edges), default=network)
    resolved = replace(options, risk="minutes") if options.durations else with_transmission(options, network)
    Disease(options.beta, options.risk).rates(busiest)  # to announce the range of the probabilities
    resolved = replace(
        in_unit(resolved, DAY_SECONDS),
        samples=options.runs,
        by=tuple(dict.fromkeys([*options.by, "random"])),
        day_length=day_length,
        drawn=drawn,
        recorded_days=len(days),
    )
    check_directions(tuple(name for name in options.by if name in MEASURES), network)
    plan = plan_preset("testing", network, resolved, usual_first_cases=2)
    recorded = [RecordedDay(day.edges, day.weights, day._chances) for day in days]
    return plan.with_table(TestingTables(recorded), "testing")


def _read_days(contacts: Contacts, options: TestingOptions) -> tuple[Network, list[Network], float | None]:
    """Return the network of all the days and, if time stamps are followed, that of each day and a day's duration."""
    is_daily = options.daily or options.day_length is not None
    network, records = contacts.read(timed=is_daily or not contacts.asks_for_static)
    choices = model_choices(network, can_weigh=not options.durations)
    if network._timeline is None:
        if is_daily:
            raise InputError("--daily and --day-length need time stamps. Name their column with --time-column.")
        return contacts.settled(network, choices), [], None
    unit = network._origin.scale.unit
    choices += time_faults(network, may_flatten=not is_daily)
    if not (unit or is_daily or isinstance(network._timeline, str)):
        answers = {"--day-length 1": "or another length of a day, in the stamps' unit"}
        choices.append(choice("The records have time stamps, and nothing says how long a day is.", answers | FLATTEN))
    whole = replace(network, _timeline=None, _origin=replace(network._origin, time_flattened=False))
    contacts.settled(whole, choices)
    day_length = options.day_length or DAY_SECONDS / (unit or 1)
    days = split_days(network, records, day_length)
    notify(f"  It has {counted(len(days), 'day')}, used in turn.")
    return whole, days, day_length


def _drawn_name(network: Network) -> str | None:
    """Return the network's name, if it is a built-in one that is drawn afresh each day."""
    origin = network.summary()
    if origin.get("format") != "built in" or draw_communities(origin["name"], RandomState(0)) is None:
        return None
    if network.directed or network.weights is not None or network.attributes or "people_cut" in origin:
        raise InputError(
            f"{origin['name']} is drawn afresh each day, so reading options cannot apply to it. Drop them."
        )
    return str(origin["name"])
