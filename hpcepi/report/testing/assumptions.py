"""What a report on `testing` rests on: the common assumptions, with its daily programme and contacts."""

from hpcepi.analyses.testing.options import TestingOptions
from hpcepi.notices import counted
from hpcepi.report.common import assumptions as common
from hpcepi.report.common.text import Summary, percent


def testing_assumptions(summary: Summary) -> common.Sections:
    options = TestingOptions.load(summary["parameters"])
    transmission, exposure = common.transmission_sentence(summary, "In a day"), common.exposure_sentences(summary)
    if options.durations:
        low, high = options.durations
        transmission = f"Each contact lasts from {low:g} to {high:g} minutes, which set its chance of passing it on."
        exposure = []
    same_outbreaks = f"All policies face the same outbreaks, for {counted(options.days, 'day')}."
    return common.sections(
        disease=[transmission, common.stages_sentence(summary, without_recovery="until quarantine ends it")],
        measures=_programme(options),
        contacts=[
            f"There are {counted(summary['input']['nodes'], 'person', 'people')}.",
            _meetings(options),
            *exposure,
        ],
        counting=[common.start_sentence(summary), same_outbreaks, common.SAMPLING_ERRORS],
    )


def _programme(options: TestingOptions) -> list[str]:
    when = "before" if options.test_first else "after"
    whom = "people" if options.uptake == 1 else f"the {percent(options.uptake)} of people who use the app"
    delay = f", from {counted(options.detection_delay, 'day')} on" if options.detection_delay else ""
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


def _meetings(options: TestingOptions) -> str:
    if options.drawn:
        return f"Their contacts are drawn afresh for each {'run' if options.fixed_graph else 'day'}."
    if options.recorded_days:
        return f"Each day has its own contacts, and they repeat after {counted(options.recorded_days, 'day')}."
    return "The same pairs meet every day."
