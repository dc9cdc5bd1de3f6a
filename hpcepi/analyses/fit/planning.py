"""From a fit's options and data to its plan. Its own tables are named `fit.NAME`."""

import math
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from hpcepi.analyses.fit.curves import MOST_INTERVALS, ObservedCurve, curve_of
from hpcepi.analyses.fit.observed import Observed
from hpcepi.analyses.fit.options import FEWEST_ROUNDS, FIRST_ROUND, OUTCOMES, USUAL_DRAWS, FitOptions
from hpcepi.analyses.fit.possible import check_possible
from hpcepi.analyses.fit.questions import is_over, lacks_latency, onset_choices, some_latency
from hpcepi.analyses.fit.summaries import SETTINGS, Summaries, contact_names, scales_of, spans_of, watch_of
from hpcepi.analyses.planning import plan_study
from hpcepi.checks import flag_of
from hpcepi.choices import OpenChoicesError, ask, refusal_of
from hpcepi.engines.pooled.events.observing import ANYWHERE, FIXED, SEEN, SPANS, no_sightings, tally_contacts
from hpcepi.errors import InputError
from hpcepi.model.disease.stages import Disease
from hpcepi.model.options import RANDOM
from hpcepi.model.rules.policy_tables import as_chance
from hpcepi.model.scenarios.changes import BASELINE
from hpcepi.model.settling import settle
from hpcepi.model.time.clock import set_clock, timeline_of
from hpcepi.model.varying.names import variable_name, with_values
from hpcepi.model.varying.parameters import parameters_of
from hpcepi.model.varying.stand_ins import NEVER_DOUBTED
from hpcepi.network.contacts import Contacts, in_time
from hpcepi.network.graph import Network
from hpcepi.network.stamps import DAY
from hpcepi.network.timeline import Timeline
from hpcepi.notices import counted, notify, quietly
from hpcepi.options.durations import DURATION, Seconds
from hpcepi.store.plan import Plan

GENERATIONS = 20  # that are forecast, and that may pass before a first case is seen
LONGEST_LEAD = 10  # times the length of the data, which may also pass
USUAL_AHEAD = 1000  # intervals, at most
NOBODY = np.zeros(0, np.int64)

Tables = dict[str, np.ndarray]


def plan_fit(contacts: Contacts, options: FitOptions) -> Plan:
    observed, until = Observed(options.observed), options.until
    options = replace(
        options,
        observed=observed.name,
        observation=observed.kind,
        observed_sha256=observed.sha256,
        latent_period=options.latent_period or 0,
        draws=options.draws or min(USUAL_DRAWS, options.samples // (FIRST_ROUND * FEWEST_ROUNDS)),
        until=(until and DURATION.check("--until", until)) if observed.kind == OUTCOMES else NEVER_DOUBTED,
    )
    options.check()
    try:
        network, options = settle(contacts, options)
    except OpenChoicesError as refusal:
        raise refusal_of([*refusal.choices, *_choices_before_settling(observed, contacts, options, until)]) from None
    return _of_settled(observed, network, options, until)


def _choices_before_settling(
    observed: Observed, contacts: Contacts, options: FitOptions, until: str | None
) -> list[str]:
    """Those of the data, as far as they can be told while the contacts and the model's times are in question."""
    if observed.kind == OUTCOMES:
        return []
    with quietly(), suppress(InputError):
        network, _ = contacts.read(timed=not contacts.asks_for_static)
        is_timed = isinstance(network._timeline, Timeline)
        network = in_time(network) if is_timed else network
        curve = curve_of(observed, network, replace(options, temporal=is_timed, interval=None), until)
        return onset_choices(curve, network, options, until, has_ended=False)
    return []


def _choices_of_planning(curve: ObservedCurve, network: Network, options: FitOptions) -> tuple[str, ...]:
    """Those that would come next. Only time stamps and a baseline bring any, and a large network is slow to plan."""
    if options.temporal or options.scenarios[BASELINE]:
        with quietly(), warnings.catch_warnings(action="ignore"), suppress(InputError):
            try:
                _of_onsets(curve, network, options)
            except OpenChoicesError as refusal:
                return refusal.choices
    return ()


def _of_settled(observed: Observed, network: Network, options: FitOptions, until: str | None) -> Plan:
    if others := [name for name in options.scenarios if name != BASELINE]:
        raise InputError(
            f"--scenarios has {others[0]!r}, but fit takes only a [{BASELINE}] of the changes that were in force. "
            "Compare policies afterwards, with `hpcepi outbreak --from-fit`."
        )
    if len(set(map(variable_name, options.vary))) < len(options.vary):
        raise InputError("Two names of --vary differ only in their punctuation. Rename a layer.")
    if observed.kind == OUTCOMES:
        return _of_outcomes(observed, network, options)
    curve = curve_of(observed, network, options, until)
    answered = replace(options, latent_period=some_latency(network)) if lacks_latency(options) else options
    has_ended = is_over(curve, network, _typical_disease(network, answered))
    if choices := onset_choices(curve, network, options, until, has_ended):
        ask([*choices, *_choices_of_planning(curve, network, answered)])
    return _of_onsets(curve, network, replace(options, report_delay=0.0))


def _of_outcomes(observed: Observed, network: Network, options: FitOptions) -> Plan:
    if unused := options.given & {"forecast", "interval", "report_delay"}:
        raise InputError(f"{flag_of(min(unused))} would be ignored, since final outcomes have no times. Drop it.")
    with observed.named():
        known, is_case, lines = observed.outcomes(network)
    watched, cases = np.isin(np.arange(len(network)), known), known[is_case]
    unknown = len(network) - len(known)
    said = f"{counted(len(cases), 'case')} among {counted(len(known), 'person', 'people')}"
    said += f", with {unknown:,} more whose outcome is not known" * bool(unknown)
    plan, _ = plan_study("fit", network, options)
    check_possible(plan, len(cases), cases, lines[is_case], spared=known[~is_case])
    settings = dict.fromkeys(SETTINGS, 0) | {"phases": ANYWHERE}
    tables = {"settings": np.array(list(settings.values())), "spans": NOBODY, "watched": watched}
    return _with_data(plan, tables, [len(cases)], ["cases"], cases, np.zeros_like(cases), {"data": said})


def _typical_disease(network: Network, options: FitOptions) -> Disease:
    """At the priors' medians."""
    medians = {parameter.place: parameter.prior.median for parameter in parameters_of(network, options)}
    return Disease.of(with_values(options, medians))


def _generation(disease: Disease, interval: float, otherwise: float) -> float:
    """About. It is bounded, since each outbreak has a count for every interval of several generations."""
    longest = MOST_INTERVALS * interval
    incubation = disease.incubation.mean if disease.incubation else 0
    for flag, length in ("--latent-period", disease.latent_period), ("--incubation-period", incubation):
        if length > longest:
            raise InputError(
                f"{flag} is {length / interval:.3g} intervals of the data, but must be at most {MOST_INTERVALS:,}. "
                "Is its unit right?"
            )
    return min(disease.latent_period + disease.period.mean / 2, longest) if disease.period else otherwise


def _intervals_ahead(curve: ObservedCurve, network: Network, options: FitOptions, generation: float) -> int:
    if curve.ahead and options.forecast:
        raise InputError("--until is past the last row, and so says how far to forecast, as --forecast does. Drop one.")
    asked, seconds = options.forecast or curve.ahead, network._origin.model_unit
    interval = curve.interval * curve.factor
    if not asked:
        return min(max(2 * len(curve.cases), math.ceil(GENERATIONS * generation / interval)), USUAL_AHEAD)
    if isinstance(asked, Seconds) and not seconds:
        raise InputError("--forecast has a unit, but the model's is not known. Give that, as with --time-unit d.")
    count = asked / (seconds if isinstance(asked, Seconds) else 1) / interval
    if not 1 - 1e-9 <= count <= MOST_INTERVALS:
        raise InputError(
            f"--forecast is {count:.3g} intervals, but must be 1 to {MOST_INTERVALS:,}. Is its unit right?"
        )
    return math.ceil(count - 1e-9)


def _of_onsets(curve: ObservedCurve, network: Network, options: FitOptions) -> Plan:
    interval, is_on_the_clock = curve.interval * curve.factor, curve.is_on_the_clock(network)
    is_fixed = is_on_the_clock and ("outbreak_start" in options.given or not options.repeat_every)
    is_fixed &= not (options.repeat_every and options.outbreak_start == RANDOM)
    if options.temporal and "outbreak_start" not in options.given:
        options = replace(options, outbreak_start=RANDOM)
    anchor = 0 if is_fixed else int(np.argmax(curve.cases > 0))
    cases, length = curve.cases[anchor:], (len(curve.cases) - anchor) * interval
    generation = _generation(_typical_disease(network, options), interval, length / GENERATIONS)
    ahead = _intervals_ahead(curve, network, options, generation)
    origin = curve.start * curve.factor + anchor * interval  # on the recording's clock, if it is on that
    origin -= timeline_of(network).times.min() if is_on_the_clock else origin
    lead = LONGEST_LEAD * length + GENERATIONS * generation
    if is_fixed:
        clock, _ = set_clock(network, replace(options, until=None))
        lead = origin - clock.start * clock.tick
        if not -length < lead < LONGEST_LEAD * MOST_INTERVALS * interval:
            raise InputError("The observed times lie far from the records' start. Check both, and --outbreak-start.")
    plan, _ = plan_study("fit", network, replace(options, until=lead + length + (ahead + 1) * interval))

    tick = plan.parameters["tick"] / int(plan.tables["events.fineness"])
    if not math.isclose(ticks := round(interval / tick), interval / tick, rel_tol=1e-4):
        raise InputError(f"Cases are counted every {interval:g} steps, but a step cannot be cut. Use shorter steps.")
    phases = FIXED if is_fixed else ANYWHERE
    if (
        is_on_the_clock
        and not is_fixed
        and math.isclose(loop := options.repeat_every or 0, round(loop / interval) * interval)
    ):
        phases, origin = round(loop / interval), origin % loop
    near = max(round(2 * generation / interval), 1)
    settings = ticks, len(cases), round(max(lead, 0) / tick), phases, round(origin / tick), near

    spans, total = spans_of(cases), int(np.nansum(cases))
    check_possible(plan, total, curve.people, curve.lines, spared=NOBODY)
    members = [anchor + np.flatnonzero(spans == span) for span in range(spans.max() + 1)]
    ends = ((curve.text(span[0]), curve.end_text(span[-1])) for span in members)
    names = [
        "cases",
        *(f"cases at {first}" if first == last else f"cases from {first} to {last}" for first, last in ends),
    ]
    said = f"{counted(total, 'case')} from {curve.text(0)} to {curve.end_text(len(curve.cases) - 1)}"
    is_dated = curve.stamps.scale.dated
    steps = np.arange(len(curve.cases) + ahead) * curve.interval
    tables = {
        "settings": np.array(settings),
        "spans": spans,
        "watched": np.ones(len(network) * bool(len(curve.people)), bool),
        "cases": curve.cases,
        "times": steps * curve.stamps.scale.unit / DAY if is_dated else curve.start + steps,
    }
    findings = {"data": said, "interval": interval, "observed_intervals": len(curve.cases)}
    findings |= {"first_date": curve.text(0)} if is_dated else {}
    counts = [total, *(curve.cases[own].sum() for own in members)]
    return _with_data(plan, tables, counts, names, curve.people, curve.intervals - anchor, findings)


def _with_data(
    plan: Plan,
    own: Tables,
    counts: list[int],
    names: list[str],
    cases: np.ndarray,
    onsets: np.ndarray,
    findings: dict[str, Any],
) -> Plan:
    """`counts` and `names` are of the summaries that count cases. The plan keeps no list of them."""
    notify(f"Observed: {findings['data']}.")
    tables = plan.tables | {f"fit.{name}": table for name, table in own.items()}
    watch = watch_of(plan.network, tables)
    row, seen = np.zeros(watch.columns, np.int64), no_sightings(watch, 0)
    row[SEEN : SPANS + watch.span_count] = counts
    seen.people[: len(cases)], seen.intervals[cases] = cases, onsets
    tally_contacts(watch, seen, len(cases), max(watch.window, 1), row)
    tables["fit.summaries"] = Summaries.of(watch).counts(row)
    tables["fit.scales"] = scales_of(watch)
    tables["vary.reporting"] = np.array(as_chance(plan.parameters["reporting"] or 1))
    findings |= {"summaries": names + contact_names(plan.network, watch)}
    return replace(plan, tables=tables, findings=plan.findings | findings)
