"""What counts and line lists share: they are onsets over time, which are compared in a few spans of intervals.

Such data can leave open when they end, whether their last days are complete, and the latent period.
"""

import math
import warnings
from abc import abstractmethod
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from hpcepi.analyses.fit.observations.base import FitTables, Observation, with_data
from hpcepi.analyses.fit.observations.curves import MOST_INTERVALS, ObservedCurve, day_length, lacks_unit
from hpcepi.analyses.fit.observations.measuring import (
    ContactSummaries,
    ObservedCases,
    count_infected,
    find_onset_intervals,
)
from hpcepi.analyses.fit.observations.possible import check_possible
from hpcepi.analyses.fit.observations.table import ObservedTable
from hpcepi.analyses.fit.options import FitOptions
from hpcepi.analyses.planning import plan_study
from hpcepi.choices import OpenChoicesError, ask, choice
from hpcepi.engines.pooled.events.log import CaseLog
from hpcepi.engines.pooled.events.surveillance import ANYWHERE, FIXED, Surveillance
from hpcepi.errors import InputError
from hpcepi.model.disease.distributions import duration_distribution
from hpcepi.model.disease.stages import Disease
from hpcepi.model.options import RANDOM
from hpcepi.model.scenarios.changes import BASELINE
from hpcepi.model.study import Study
from hpcepi.model.time.clock import set_clock, timeline_of
from hpcepi.model.varying.names import with_values
from hpcepi.model.varying.parameters import parameters_of
from hpcepi.network.contacts import Contacts, in_time
from hpcepi.network.graph import Network
from hpcepi.network.stamps import DAY, moment_text
from hpcepi.network.timeline import Timeline
from hpcepi.network.units import unit_text
from hpcepi.notices import quietly
from hpcepi.options.durations import Seconds
from hpcepi.store.plan import Plan

EVEN_SPANS, BUSY_SHARE = 6, 0.975  # and the share of the cases that they cover
GENERATIONS = 20  # that are forecast, and that may pass before a first case is seen
LONGEST_LEAD = 10  # times the length of the data, which may also pass
USUAL_AHEAD = 1000  # intervals, at most
SOME_LATENCY = 2  # days or steps, as a choice offers it
QUIET_COURSES = 2  # from infection to recovery, that pass without a case before an outbreak counts as over
QUIET_DAYS = 14  # that must also pass, since a shorter silence could be of reports that have yet to come
DAYS_DROPPED = 7  # by the earlier --until that is offered, if the delay is not known


class Onsets(Observation):
    """Data that say when cases fell ill. A fit to them simulates up to their last time, and gives a forecast."""

    @classmethod
    @abstractmethod
    def read_curve(
        cls, table: ObservedTable, network: Network, options: FitOptions, until: str | None
    ) -> ObservedCurve: ...

    @classmethod
    def _curve(cls, table: ObservedTable, network: Network, options: FitOptions, until: str | None) -> ObservedCurve:
        with table.named():
            curve = cls.read_curve(table, network, options, until)
            if not (curve.cases > 0).any():
                raise InputError(f"It has no case{' up to --until' if until else ''}, so there is no outbreak to fit.")
        return curve

    @classmethod
    def describe(cls, table: ObservedTable, network: Network, options: FitOptions) -> str:
        return cls._curve(table, network, options, None).describe()

    @classmethod
    def early_choices(
        cls, table: ObservedTable, contacts: Contacts, options: FitOptions, until: str | None
    ) -> list[str]:
        with quietly(), suppress(InputError):
            network, _ = contacts.read(timed=not contacts.asks_for_static)
            is_timed = isinstance(network._timeline, Timeline)
            network = in_time(network) if is_timed else network
            curve = cls._curve(table, network, replace(options, temporal=is_timed, interval=None), until)
            return [*table.questions, *onset_choices(curve, network, options, until, has_ended=False)]
        return []

    @classmethod
    def plan(cls, table: ObservedTable, network: Network, options: FitOptions, until: str | None) -> Plan:
        curve = cls._curve(table, network, options, until)
        table.announce(curve.describe())
        answered = replace(options, latent_period=some_latency(network)) if lacks_latency(options) else options
        has_ended = is_over(curve, network, _typical_disease(network, answered))
        if choices := [*table.questions, *onset_choices(curve, network, options, until, has_ended)]:
            ask([*choices, *_choices_of_planning(curve, network, answered)])
        return _plan_curve(curve, network, replace(options, report_delay=0.0))

    def observed_cases(self, log: CaseLog) -> ObservedCases:
        intervals = np.empty(len(log.cases), np.int32)
        find_onset_intervals(log, self.tables.surveillance.interval, self.origin, intervals)
        return ObservedCases.of_log(log, intervals)

    def counts_of(self, cases: ObservedCases) -> np.ndarray:
        """Return the cases that were seen in each outbreak: in all, and then in each span."""
        counts = cases.in_spans(self.tables.spans)
        return np.column_stack([counts.sum(axis=1), counts])

    def summarise(self, log: CaseLog) -> np.ndarray:
        return self.counts_of(self.observed_cases(log))

    def curves(self, log: CaseLog, intervals: int) -> np.ndarray:
        """Return the cases that were seen in each outbreak, in each of so many intervals from its anchor."""
        return self.observed_cases(log).in_spans(np.arange(intervals, dtype=np.int32))

    def still_infected(self, log: CaseLog) -> np.ndarray:
        counts, surveillance = np.empty(len(log.outbreaks), np.int64), self.tables.surveillance
        count_infected(log, surveillance.intervals * surveillance.interval - 1, counts)
        return counts


def spans_of(cases: np.ndarray) -> np.ndarray:
    """Return the span of each interval, or −1 if its cases were not counted.

    The first interval, the latest cases, the stragglers and the quiet after them each have a span to themselves.
    """
    totals = np.nancumsum(cases)
    busy, last = np.searchsorted(totals, [BUSY_SHARE * totals[-1], totals[-1]]) + 1
    even = np.linspace(1, busy, EVEN_SPANS + 1)
    starts = np.unique(np.rint([0, *even, (even[-2] + busy) / 2, last]))
    spans = np.searchsorted(starts, np.arange(len(cases)), "right") - 1
    spans[~np.isnan(cases)] = np.unique(spans[~np.isnan(cases)], return_inverse=True)[1]
    return np.where(np.isnan(cases), -1, spans).astype(np.int32)


def _choices_of_planning(curve: ObservedCurve, network: Network, options: FitOptions) -> tuple[str, ...]:
    """Return the choices that planning would ask next. It is slow, and only time stamps or a baseline bring any."""
    if options.temporal or options.scenarios[BASELINE]:
        with quietly(), warnings.catch_warnings(action="ignore"), suppress(InputError):
            try:
                _plan_curve(curve, network, options)
            except OpenChoicesError as refusal:
                return refusal.choices
    return ()


def _typical_disease(network: Network, options: FitOptions) -> Disease:
    """Return the disease at the medians of the priors."""
    medians = {parameter.place: parameter.prior.median for parameter in parameters_of(network, options)}
    return Disease.of(with_values(options, medians))


def _generation(disease: Disease, interval: float, otherwise: float) -> float:
    """Return a rough generation time. It is bounded, since the forecast has every interval of several generations."""
    longest = MOST_INTERVALS * interval
    incubation = disease.incubation.mean if disease.incubation else 0
    for flag, duration in ("--latent-period", disease.latent_period), ("--incubation-period", incubation):
        if duration > longest:
            raise InputError(
                f"{flag} is {duration / interval:.3g} intervals of the data, but must be at most {MOST_INTERVALS:,}. "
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


def _plan_curve(curve: ObservedCurve, network: Network, options: FitOptions) -> Plan:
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

    study = Study.load(plan, FitOptions.load(plan.parameters))
    tick = study.tick / study.event_tables.subticks_per_tick
    if not math.isclose(ticks := round(interval / tick), interval / tick, rel_tol=1e-4):
        raise InputError(f"Cases are counted every {interval:g} steps, but a step cannot be cut. Use shorter steps.")
    phases = FIXED if is_fixed else ANYWHERE
    if (
        is_on_the_clock
        and not is_fixed
        and math.isclose(loop := options.repeat_every or 0, round(loop / interval) * interval)
    ):
        phases, origin = round(loop / interval), origin % loop
    surveillance = Surveillance(ticks, len(cases), round(max(lead, 0) / tick), phases, round(origin / tick))
    check_possible(plan, int(np.nansum(cases)), curve.people, curve.lines, spared=curve.people[:0])
    return _with_curve(plan, curve, anchor, ahead, surveillance, near=max(round(2 * generation / interval), 1))


def _with_curve(
    plan: Plan, curve: ObservedCurve, anchor: int, ahead: int, surveillance: Surveillance, near: int
) -> Plan:
    """Add the summaries of a curve from its `anchor` on, and the times of its intervals and of so many `ahead`."""
    spans, total = spans_of(curve.cases[anchor:]), int(np.nansum(curve.cases))
    members = [anchor + np.flatnonzero(spans == span) for span in range(spans.max() + 1)]
    summaries, names = np.array([total, *(curve.cases[span].sum() for span in members)], float), ["cases"]
    for span in members:
        first, last = curve.text(span[0]), curve.end_text(span[-1])
        names.append(f"cases at {first}" if first == last else f"cases from {first} to {last}")
    scales = np.ones(len(summaries))
    if len(curve.people):
        contacts = ContactSummaries(plan.network, surveillance.intervals, near)
        summaries = np.append(summaries, contacts.of(ObservedCases.of_data(curve.people, curve.intervals - anchor)))
        scales, names = np.append(scales, contacts.scales), names + contacts.names
    scale, offsets = curve.stamps.scale, np.arange(len(curve.cases) + ahead) * curve.interval
    times = offsets * scale.unit / DAY if scale.dated else curve.start + offsets
    tables = FitTables(
        summaries, scales, surveillance=surveillance, spans=spans, near=near, cases=curve.cases, times=times
    )
    findings: dict[str, Any] = {"interval": curve.interval * curve.factor, "observed_intervals": len(curve.cases)}
    if scale.dated:
        findings["first_date"] = curve.text(0)
    return with_data(plan, tables, names, curve.describe(), **findings)


def lacks_latency(options: FitOptions) -> bool:
    return "latent_period" not in options.given and not options.same_time_chains


def some_latency(network: Network) -> float:
    """Return the latent period that a choice offers, as a whole number of the model's unit."""
    return math.ceil(SOME_LATENCY * day_length(network))


def is_over(curve: ObservedCurve, network: Network, disease: Disease) -> bool:
    """Return whether so many zeros follow the last case that nobody is likely to be still infected, or unreported."""
    if disease.period is None:
        return False
    since_last_case = curve.cases[np.flatnonzero(curve.cases > 0)[-1] + 1 :]
    quiet = np.count_nonzero(since_last_case == 0) * curve.interval * curve.factor
    incubation = disease.incubation.mean if disease.incubation else 0
    course = max(disease.latent_period + disease.period.mean, incubation)
    return bool(quiet >= max(QUIET_COURSES * course, QUIET_DAYS * day_length(network)) * (1 - 1e-9))


def onset_choices(
    curve: ObservedCurve, network: Network, options: FitOptions, until: str | None, has_ended: bool
) -> list[str]:
    """Return the open choices. `until` is as it was given, and `has_ended` says that the outbreak is over."""
    choices = []
    if lacks_unit(curve.stamps, network):
        scale = curve.stamps.scale
        kind = "dates" if scale.dated else f"in {unit_text(scale.unit)}"
        question = f"The observed times are {kind}, but the model's unit is not known."
        choices.append(choice(question, {"--time-unit d": "or another length for 1 in the model's times"}))
    if curve.is_line_list and not until:
        question = "The line list does not say when it was drawn up, and so for how long nobody else has had symptoms."
        last_onset = moment_text(float(curve.stamps.starts.max()), curve.stamps.scale)
        flag = f"--until {last_onset.replace(' ', 'T')}"
        choices.append(choice(question, {flag: "its last onset; or a later time up to which it is complete"}))
    if lacks_latency(options):
        choices.append(_latency_choice(curve, network))
    if options.report_delay or (options.report_delay is None and not has_ended):
        choices.append(_delay_choice(curve, network, options))
    return choices


def _latency_choice(curve: ObservedCurve, network: Network) -> str:
    seconds = network._origin.model_unit
    if lacks_unit(curve.stamps, network) or (
        seconds and math.isclose(some_latency(network) * seconds, SOME_LATENCY * DAY)
    ):
        duration = f"{SOME_LATENCY}d"
    else:
        duration = f"{some_latency(network)}"
    answers = {
        f"--latent-period {duration}": "or another time from infection until a case can transmit; --vary can learn it",
        "--latent-period 0": "a case can transmit at once",
    }
    return choice("What the speed of an outbreak says of its transmission depends on the latent period.", answers)


def _delay_choice(curve: ObservedCurve, network: Network, options: FitOptions) -> str:
    last = len(curve.cases) - 1
    answers = {
        "--report-delay 0": f"every case that will be reported with an onset up to {curve.end_text(last)} is there"
    }
    if options.report_delay:
        question = "A fit cannot allow for a --report-delay other than 0, so it needs data that are complete."
        delay = duration_distribution("--report-delay", options.report_delay)
        mean = delay.mean * day_length(network) / DAY if delay.in_seconds else delay.mean
        incomplete = mean if delay.is_fixed else 2 * mean
    else:
        question = "The outbreak may not be over, and cases that have yet to be reported would look like its decline."
        incomplete = DAYS_DROPPED * day_length(network)
    first_case = int(np.argmax(curve.cases > 0))
    dropped = math.ceil(min(incomplete / (curve.interval * curve.factor), len(curve.cases)) - 1e-9)
    if (earlier := max(last - max(dropped, 1), first_case)) < last:
        flags = f"--until {curve.flag_text(earlier)} --report-delay 0"
        answers[flags] = "or another time up to which the reports are complete; what follows is left out"
    return choice(question, answers)
