"""What a memo rests on, in plain words."""

from hpcepi.model.options import FIRST, FIRST_CONTACT, RANDOM, StudyOptions, options_of
from hpcepi.model.scenarios.changes import BASELINE
from hpcepi.model.scenarios.interventions import REPLACES, SPARES_NAMED
from hpcepi.model.study import HORIZON_GENERATIONS
from hpcepi.network.origin import origin_of
from hpcepi.notices import counted
from hpcepi.report.common.changes import changes_text, parameter_sentences, parameter_words, value_text
from hpcepi.report.common.headings import duration_words
from hpcepi.report.common.text import Summary, capital, listed, percent

MOST_POLICIES = 50
MOST_NAMED = 5  # people
STARTS = {
    FIRST: "with the first record",
    RANDOM: "at a random time",
    FIRST_CONTACT: "at its first case's first contact",
}
SAMPLING_ERRORS = (
    "Errors are those of sampling. They do not allow for a wrong model, or for contacts that were not recorded."
)

Sections = list[tuple[str, str]]  # each heading, and its text with a line for each paragraph


def assumptions(summary: Summary) -> Sections:
    """Return the assumptions of a run of `outbreak`, `vaccinate` or `fit`."""
    options = options_of(summary)
    return sections(
        _disease(summary, options),
        [_policies(summary, options)],
        _contacts(summary, options),
        _counting(summary, options),
    )


def sections(disease: list[str], measures: list[str], contacts: list[str], counting: list[str]) -> Sections:
    """Put sentences under the four headings of a memo. Empty sentences and sections are left out."""
    parts = {
        "The disease": disease,
        "What is done": measures,
        "The contacts": contacts,
        "How outbreaks are counted": counting,
    }
    return [(heading, " ".join(filter(None, sentences))) for heading, sentences in parts.items() if any(sentences)]


def transmission_sentence(summary: Summary, in_a_step: str = "In each step") -> str:
    """Say how well the infection spreads."""
    options = options_of(summary)
    if {"r0", "beta"} & set(options.vary or ()):
        return "How well it spreads is uncertain."
    if options.r0s:
        r0s = listed((f"{r0:g}" for r0 in options.r0s), "or")
        return f"With nothing done, a typical early case infects {r0s} others (R0)."
    if options.betas:
        chances = listed((f"{100 * beta:.3g}%" for beta in options.betas), "or")
        what = "One record of a contact" if options.temporal else f"{in_a_step}, a contact"
        weight = ", at a weight of 1" if summary["input"]["weighted"] else ""
        return f"{what} passes it on with a chance of {chances}{weight}."
    return "Each contact's weight gives its chance of passing it on." if options.weights_are_chances else ""


def stages_sentence(summary: Summary, without_recovery: str = "for good") -> str:
    """Say when a case becomes infectious, and for how long."""
    options = options_of(summary)
    begins = f"after {parameter_words(summary, 'latent_period')}" if options.latent_period else "at once"
    lasts = f"for {parameter_words(summary, 'infectious_period')}" if options.recovers else without_recovery
    return f"A case becomes infectious {begins}, and stays so {lasts}."


def _disease(summary: Summary, options: StudyOptions) -> list[str]:
    sentences = [transmission_sentence(summary), stages_sentence(summary), *parameter_sentences(summary)]
    if "fitted_to" in summary:
        sentences.append(f"It was fitted to {summary['fitted_to']}.")
    if options.vary:
        priors = (f"{name} ({prior})" for name, prior in options.vary.items())
        sentences.append(f"The uncertainty is in {listed(priors)}. Any figure here for such a number is its median.")
    return sentences


def _any_change_has(options: StudyOptions, key: str) -> bool:
    return any(key in change for changes in options.scenarios.values() for change in changes)


def _baseline_sentences(summary: Summary, opening: str) -> str:
    """Say what the baseline changes in every scenario, if it changes anything."""
    options = options_of(summary)
    if not (changes := options.scenarios[BASELINE]):
        return ""
    unless = ", unless a policy replaces it" if _any_change_has(options, REPLACES) else ""
    return f"{opening}{unless}: {changes_text(changes, summary)}. R0 and beta are from before that."


def _policies(summary: Summary, options: StudyOptions) -> str:
    lines = [
        _baseline_sentences(summary, "In every scenario")
        if name == BASELINE
        else f"{capital(name)}: {changes_text(changes, summary) or 'change nothing'}."
        for name, changes in list(options.scenarios.items())[:MOST_POLICIES]
    ]
    if len(options.scenarios) > MOST_POLICIES:
        lines.append(f"There are {len(options.scenarios) - MOST_POLICIES:,} more.")
    if summary["kind"] == "vaccinate":
        whom = _people(summary, "eligible") if summary["parameters"]["eligible"] else "anyone"
        efficacy = parameter_words(summary, "efficacy")
        lines.append(f"Doses are given beforehand, and may go to {whom}. They make {efficacy} of people immune.")
    return "\n".join(filter(None, lines))


def _contacts(summary: Summary, options: StudyOptions) -> list[str]:
    origin, people, pairs = origin_of(summary), summary["input"]["nodes"], summary["input"]["edges"]
    sentences = [f"There are {counted(people, 'person', 'people')}, and {counted(pairs, 'pair')} who meet."]
    if not options.temporal:
        sentences.append(
            f"Each pair meets all the time{', whenever it was recorded' if origin.time_flattened else ''}."
        )
    else:
        span = duration_words(summary, origin.time_span)
        sentences.append(f"Their {counted(origin.timed_records, 'record')}, over {span}, are followed in true order.")
        if options.repeat_every:
            loop = duration_words(summary, options.repeat_every)
            sentences.append(f"The recording repeats every {loop}, with the same meetings each time.")
        else:
            sentences.append("Nobody meets after the recording ends.")
        sentences.append(f"An outbreak starts {STARTS.get(options.outbreak_start, f'at {options.outbreak_start}')}.")
    return [*sentences, *exposure_sentences(summary), "People make no new contacts, whatever is done."]


def exposure_sentences(summary: Summary) -> list[str]:
    """Say how the network's weights, layers and directions bear on exposure."""
    is_weighted = summary["input"]["weighted"]
    sentences = ["A greater weight means more exposure." if is_weighted else "All contacts are equally close."]
    if factors := origin_of(summary).options.layer_factors:
        weighted = listed(f"by {factor:g} in {layer}" for layer, factor in factors.items())
        sentences.append(f"Exposure is multiplied {weighted}.")
    if summary["input"]["directed"]:
        sentences.append("Infection passes only in the direction of a contact.")
    return sentences


def _people(summary: Summary, name: str) -> str:
    """Return the people whom an option names, as the user typed them, or their number if that would be long."""
    people, typed = summary["parameters"][name], summary["options"].get(name)
    names = typed if isinstance(typed, list) else [typed] if typed is not None else list(people)
    if len(names) > MOST_NAMED:
        return counted(len(people), "chosen person", "chosen people")
    return value_text(name, names, summary)


def start_sentence(summary: Summary) -> str:
    """Say who the first cases are."""
    options = options_of(summary)
    if options.infected:
        return f"Every outbreak starts from {_people(summary, 'infected')}."
    first = 1 if options.first_cases is None else options.first_cases
    among = f" among {_people(summary, 'sources')}" if options.sources else ""
    if "first_cases" in (options.vary or ()):
        return f"An outbreak starts from an uncertain number of random people{among}."
    if first >= 1:
        return f"An outbreak starts from {counted(int(first), 'random person', 'random people')}{among}."
    return f"Each person{among} is a first case with a chance of {percent(first)}." if first else ""


def _counting(summary: Summary, options: StudyOptions) -> list[str]:
    if summary["kind"] == "fit":
        seen = "Every case is seen."
        if summary["parameters"]["reporting"]:
            seen = f"{capital(parameter_words(summary, 'reporting'))} of cases are seen."
        return [start_sentence(summary), seen, "The intervals do not allow for a wrong model."]
    return [
        start_sentence(summary),
        "A named first case is a case, whatever is done."
        if _any_change_has(options, SPARES_NAMED)
        else "An index case who is immune or removed counts as no outbreak, so all policies face the same start.",
        f"An outbreak is major from {counted(int(options.major), 'case')}." if options.major else "",
        f"Counting stops after {duration_words(summary, options.until)}." if options.until else "",
        SAMPLING_ERRORS,
    ]


def ongoing_text(summary: Summary, shares: list[float], differing_by: str) -> str:
    """Say how many outbreaks were still going when their cases were counted, if there is anything to say."""
    options = options_of(summary)
    if not (options.until or any(shares)):
        return ""
    when = f"after {duration_words(summary, options.until)}" if options.until else "at the end of the recording"
    if options.temporal and options.until and not options.repeat_every:
        when += ", or at the end of the recording if that came first"
    elif options.repeat_every and not options.until:
        when = f"after {HORIZON_GENERATIONS} generations"
    if not any(shares):
        return f"Cases are counted {when}. No outbreak was seen to be still going then."
    span = " to ".join(dict.fromkeys(map(percent, (min(shares), max(shares)))))
    depending = f", depending on {differing_by}" if " to " in span else ""
    return f"Cases are counted {when}. Then {span} of outbreaks were still going{depending}."


def in_force(summary: Summary) -> list[str]:
    """Return a paragraph on the baseline's changes, if it has any."""
    said = _baseline_sentences(summary, "In force throughout")
    return [said] if said else []
