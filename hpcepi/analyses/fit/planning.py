"""From a fit's options and data to its plan."""

from dataclasses import replace

from hpcepi.analyses.fit.observations.registry import recognise
from hpcepi.analyses.fit.observations.table import ObservedTable
from hpcepi.analyses.fit.options import FEWEST_ROUNDS, FIRST_ROUND, USUAL_DRAWS, FitOptions
from hpcepi.checks import flag_of
from hpcepi.choices import OpenChoicesError, refusal_of
from hpcepi.errors import InputError
from hpcepi.model.scenarios.changes import BASELINE
from hpcepi.model.settling import settle
from hpcepi.model.varying.names import variable_name
from hpcepi.model.varying.priors import PLACEHOLDER_DURATION
from hpcepi.network.contacts import Contacts
from hpcepi.options.durations import DURATION
from hpcepi.store.plan import Plan


def plan_fit(contacts: Contacts, options: FitOptions) -> Plan:
    table, until = ObservedTable(options.observed), options.until
    observation = recognise(table)
    options = replace(
        options,
        observed=table.name,
        observation=observation.name,
        observed_sha256=table.sha256,
        latent_period=options.latent_period or 0,
        draws=options.draws or min(USUAL_DRAWS, options.samples // (FIRST_ROUND * FEWEST_ROUNDS)),
    )
    if options.counts_onsets:  # `until` is then a time in the data, and planning works out how long to simulate
        options = replace(options, until=PLACEHOLDER_DURATION)
    elif until:
        options = replace(options, until=DURATION.check("--until", until))
    options.check()
    try:
        network, options = settle(contacts, options)
    except OpenChoicesError as refusal:
        raise refusal_of([*refusal.choices, *observation.early_choices(table, contacts, options, until)]) from None
    if others := [name for name in options.scenarios if name != BASELINE]:
        raise InputError(
            f"--scenarios has {others[0]!r}, but fit takes only a [{BASELINE}] of the changes that were in force. "
            "Compare policies afterwards, with `hpcepi outbreak --from-fit`."
        )
    if len(set(map(variable_name, options.vary))) < len(options.vary):
        raise InputError("Two names of --vary differ only in their punctuation. Rename a layer.")
    if not options.counts_onsets and (unused := options.given & {"forecast", "interval", "report_delay"}):
        raise InputError(f"{flag_of(min(unused))} would be ignored, since these data have no times. Drop it.")
    return observation.plan(table, network, options, until)
