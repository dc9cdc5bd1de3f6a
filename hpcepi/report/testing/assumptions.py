"""What a report on `testing` rests on, in plain words."""

from typing import Any

from hpcepi.analyses.testing.options import TestingOptions
from hpcepi.model.disease.distributions import parse_length
from hpcepi.notices import counted
from hpcepi.report.common.text import Summary, percent


def testing_assumptions(summary: Summary) -> list[tuple[str, str]]:
    options = TestingOptions.load(summary["parameters"])
    parts = {
        "The disease": _disease(summary, options),
        "What is done": _programme(options),
        "The contacts": _contacts(summary, options),
        "How outbreaks are counted": _counting(options),
    }
    return [(heading, " ".join(filter(None, sentences))) for heading, sentences in parts.items()]


def _days(name: str, value: Any) -> str:
    if str(value).startswith("scipy."):
        return f"a time drawn from {value}"
    law = parse_length(name, value)
    return f"{law.mean:g} {'day' if law.mean == 1 else 'days'}{'' if law.is_fixed else ' on average'}"


def _disease(summary: Summary, options: TestingOptions) -> list[str]:
    latent, period = options.latent_period, options.infectious_period
    begins = f"after {_days('latent_period', latent)}" if latent else "at once"
    lasts = f"for {_days('infectious_period', period)}" if period else "until quarantine ends it"
    if options.durations:
        chance = "Each contact lasts from {:g} to {:g} minutes, which set its chance of passing it on."
        passing = chance.format(*options.durations)
    elif options.beta is None:
        passing = "Each contact's weight gives its chance of passing it on."
    else:
        weighted = ", at a weight of 1" * summary["input"]["weighted"]
        passing = f"In a day, a contact passes it on with a chance of {100 * options.beta:.3g}%{weighted}."
    return [passing, f"A case becomes infectious {begins}, and stays so {lasts}."]


def _programme(options: TestingOptions) -> list[str]:
    when = "before" if options.test_first else "after"
    whom = "people" if options.uptake == 1 else f"the {percent(options.uptake)} of people who use the app"
    delay = f", from {counted(options.detection_delay, 'day')} on" * bool(options.detection_delay)
    tracing = f"That day's contacts of the positives are tested too, for {counted(options.tracing_depth, 'round')}."
    return [
        f"Each day, {when} transmission, a policy ranks {whom} by their contacts, and the first are tested.",
        f"Contacts with those in quarantine {'count' if options.rank_quarantined else 'do not count'} in that.",
        f"A test finds {100 * options.sensitivity:g}% of infectious cases{delay},",
        f"and clears {100 * options.specificity:g}% of other people.",
        tracing if options.tracing_depth else "Nobody is traced.",
        f"The positives spend {counted(options.quarantine_length, 'day')} in quarantine,",
        "and can then catch it again." if options.release_susceptible else "and the cases leave it immune.",
    ]


def _contacts(summary: Summary, options: TestingOptions) -> list[str]:
    if options.drawn:
        meetings = f"Their contacts are drawn afresh for each {'run' if options.fixed_graph else 'day'}."
    elif options.recorded_days:
        meetings = f"Each day has its own contacts, and they repeat after {counted(options.recorded_days, 'day')}."
    else:
        meetings = "The same pairs meet every day."
    return [f"There are {counted(summary['input']['nodes'], 'person', 'people')}.", meetings]


def _counting(options: TestingOptions) -> list[str]:
    count, kind = (len(options.infected), "chosen") if options.infected else (options.first_cases, "random")
    return [
        f"An outbreak starts from {counted(count, f'{kind} person', f'{kind} people')}.",
        f"All policies face the same outbreaks, for {counted(options.days, 'day')}.",
        "Errors are those of sampling. They do not allow for a wrong model.",
    ]
