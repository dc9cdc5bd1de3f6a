"""What data over time leave open: when they end, whether their last days are complete, and the latent period."""

import math

import numpy as np

from hpcepi.analyses.fit.observations.curves import ObservedCurve, day_length, lacks_unit
from hpcepi.analyses.fit.options import FitOptions
from hpcepi.choices import choice
from hpcepi.model.disease.distributions import duration_distribution
from hpcepi.model.disease.stages import Disease
from hpcepi.network.graph import Network
from hpcepi.network.stamps import DAY, moment_text
from hpcepi.network.units import unit_text

SOME_LATENCY = 2  # days or steps, as a choice offers it
QUIET_COURSES = 2  # from infection to recovery, that pass without a case before an outbreak counts as over
QUIET_DAYS = 14  # that must also pass, since a shorter silence could be of reports that have yet to come
DAYS_DROPPED = 7  # by the earlier --until that is offered, if the delay is not known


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
    if len(curve.people) and not until:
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
