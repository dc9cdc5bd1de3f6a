"""What a memo rests on, in plain words."""

from hpcepi.model.options import FIRST, FIRST_CONTACT, RANDOM, StudyOptions, options_of
from hpcepi.model.scenarios.changes import BASELINE
from hpcepi.model.scenarios.interventions import REPLACES, SPARES_NAMED
from hpcepi.model.study import HORIZON_GENERATIONS
from hpcepi.network.options import Reading
from hpcepi.notices import counted
from hpcepi.report.common.changes import changes_text, length_words, value_text
from hpcepi.report.common.headings import length_text
from hpcepi.report.common.text import Summary, capital, listed, percent

MOST_POLICIES = 50
MOST_NAMED = 5  # people
STARTS = {
    FIRST: "with the first record",
    RANDOM: "at a random time",
    FIRST_CONTACT: "at its first case's first contact",
}


def assumptions(summary: Summary) -> list[tuple[str, str]]:
    """Each heading, and a line for each of its paragraphs."""
    options = options_of(summary)
    parts = {
        "The disease": " ".join(filter(None, _disease(summary, options))),
        "What is done": _policies(summary, options),
        "The contacts": " ".join(filter(None, _contacts(summary, options))),
        "How outbreaks are counted": " ".join(filter(None, _counting(summary, options))),
    }
    return [(heading, text) for heading, text in parts.items() if text]


def _length(summary: Summary, name: str) -> str:
    options = options_of(summary)
    if any(own.partition(".")[0] == name for own in options.vary or ()):
        return "a time that is uncertain"
    return length_words(name, getattr(options, name), summary)


def _share(summary: Summary, name: str) -> str:
    is_uncertain = name in (options_of(summary).vary or ())
    return "an uncertain share" if is_uncertain else f"{100 * summary['parameters'][name]:.3g}%"


def _level(summary: Summary, options: StudyOptions) -> str:
    if {"r0", "beta"} & set(options.vary or ()):
        return "How well it spreads is uncertain."
    if options.r0s:
        r0s = listed((f"{own:g}" for own in options.r0s), "or")
        return f"With nothing done, a typical early case infects {r0s} others (R0)."
    if options.betas:
        chances = listed((f"{100 * own:.3g}%" for own in options.betas), "or")
        what = "One record of a contact" if options.temporal else "In each step, a contact"
        return f"{what} passes it on with a chance of {chances}{', at a weight of 1' * summary['input']['weighted']}."
    return "Each contact's weight gives its chance of passing it on." * options.weights_are_chances


def _disease(summary: Summary, options: StudyOptions) -> list[str]:
    begins = f"after {_length(summary, 'latent_period')}" if options.latent_period else "at once"
    lasts = f"for {_length(summary, 'infectious_period')}" if options.recovers else "for good"
    found = [
        _level(summary, options),
        f"A case becomes infectious {begins}, and stays so {lasts}.",
    ]
    if not options.is_geometric:
        found.append(f"A contact would pass it on after {_length(summary, 'delay')}.")
    if options.incubation_period is not None:
        found.append(f"Symptoms start after {_length(summary, 'incubation_period')}.")
    elif options.asymptomatic or "'isolate'" in str(options.scenarios) or summary.get("observed_intervals"):
        found.append("Symptoms start as they become infectious.")
    if options.asymptomatic:
        weaker = options.asymptomatic_infectiousness not in (None, 1)
        more = f", and spread {_share(summary, 'asymptomatic_infectiousness')} as well" if weaker else ""
        found.append(f"{capital(_share(summary, 'asymptomatic'))} of cases never have symptoms{more}.")
    found.append("Infectiousness rises and falls around the start of symptoms, as was given." * bool(options.profile))
    if options.reinfects:
        found.append(f"Immunity lasts {_length(summary, 'immunity')}." if options.immunity else "It gives no immunity.")
    else:
        found.append("Nobody catches it twice.")
    if options.importation:
        each = "day" if options.temporal else "step"
        found.append(f"Each {each}, {_share(summary, 'importation')} of the susceptible catch it outside.")
    if "fitted_to" in summary:
        found.append(f"It was fitted to {summary['fitted_to']}.")
    if options.vary:
        laws = (f"{name} ({law})" for name, law in options.vary.items())
        found.append(f"The uncertainty is in {listed(laws)}. Any figure here for such a number is its median.")
    return found


def _any_change_has(options: StudyOptions, key: str) -> bool:
    return any(key in change for changes in options.scenarios.values() for change in changes)


def _unless_replaced(options: StudyOptions) -> str:
    return ", unless a policy replaces it" if _any_change_has(options, REPLACES) else ""


def _policies(summary: Summary, options: StudyOptions) -> str:
    def line(name: str, changes: list[dict[str, object]]) -> str:
        if name != BASELINE:
            return f"{capital(name)}: {changes_text(changes, summary) or 'change nothing'}."
        said = f"In every scenario{_unless_replaced(options)}: {changes_text(changes, summary)}."
        return f"{said} R0 and beta are from before that." if changes else ""

    lines = [line(*own) for own in list(options.scenarios.items())[:MOST_POLICIES]]
    lines += [f"There are {len(options.scenarios) - MOST_POLICIES:,} more."] * (len(options.scenarios) > MOST_POLICIES)
    if summary["kind"] == "vaccinate":
        whom = _people(summary, "eligible") if summary["parameters"]["eligible"] else "anyone"
        efficacy = _share(summary, "efficacy")
        lines.append(f"Doses are given beforehand, and may go to {whom}. They make {efficacy} of people immune.")
    return "\n".join(filter(None, lines))


def _contacts(summary: Summary, options: StudyOptions) -> list[str]:
    origin = summary["input"]
    found = [
        f"There are {counted(origin['nodes'], 'person', 'people')}, and {counted(origin['edges'], 'pair')} who meet."
    ]
    if not options.temporal:
        found.append(
            "Each pair meets all the time" + ", whenever it was recorded" * bool(origin.get("time_flattened")) + "."
        )
    else:
        span = length_text(summary, origin["last_time"] - origin["first_time"])
        found.append(f"Their {counted(origin['timed_records'], 'record')}, over {span}, are followed in true order.")
        if options.repeat_every:
            loop = length_text(summary, options.repeat_every)
            found.append(f"The recording repeats every {loop}, with the same meetings each time.")
        else:
            found.append("Nobody meets after the recording ends.")
        found.append(f"An outbreak starts {STARTS.get(options.outbreak_start, f'at {options.outbreak_start}')}.")
    found.append("A greater weight means more exposure." if origin["weighted"] else "All contacts are equally close.")
    if factors := Reading.load(origin.get("reading", {})).layer_factors:
        weighted = listed(f"by {factor:g} in {layer}" for layer, factor in factors.items())
        found.append(f"Exposure is multiplied {weighted}.")
    found.append("Infection passes only in the direction of a contact." * origin["directed"])
    return [*found, "People make no new contacts, whatever is done."]


def _people(summary: Summary, name: str) -> str:
    people, typed = summary["parameters"][name], summary["options"].get(name)
    names = typed if isinstance(typed, list) else [typed] if typed is not None else list(people)
    return (
        value_text(name, names, summary)
        if len(names) <= MOST_NAMED
        else counted(len(people), "chosen person", "chosen people")
    )


def _counting(summary: Summary, options: StudyOptions) -> list[str]:
    first = 1 if options.first_cases is None else options.first_cases
    among = f" among {_people(summary, 'sources')}" if options.sources else ""
    if options.infected:
        start = f"Every outbreak starts from {_people(summary, 'infected')}."
    elif "first_cases" in (options.vary or ()):
        start = f"An outbreak starts from an uncertain number of random people{among}."
    elif first >= 1:
        start = f"An outbreak starts from {counted(int(first), 'random person', 'random people')}{among}."
    else:
        start = f"Each person{among} is a first case with a chance of {percent(first)}." if first else ""
    if summary["kind"] == "fit":
        seen = (
            f"{capital(_share(summary, 'reporting'))} of cases are seen." if summary["parameters"]["reporting"] else ""
        )
        return [start, seen or "Every case is seen.", "The intervals do not allow for a wrong model."]
    return [
        start,
        "A named first case is a case, whatever is done."
        if _any_change_has(options, SPARES_NAMED)
        else "An index case who is immune or removed counts as no outbreak, so all policies face the same start.",
        f"An outbreak is major from {counted(int(options.major), 'case')}." if options.major else "",
        f"Counting stops after {length_text(summary, options.until)}." if options.until else "",
        "Errors are those of sampling. They do not allow for a wrong model, or for contacts that were not recorded.",
    ]


def ongoing_text(summary: Summary, shares: list[float], differing_by: str) -> str:
    """How many outbreaks were still going when their cases were counted. It is empty if there is nothing to say."""
    options = options_of(summary)
    if not (options.until or any(shares)):
        return ""
    when = f"after {length_text(summary, options.until)}" if options.until else "at the end of the recording"
    if options.temporal and options.until and not options.repeat_every:
        when += ", or at the end of the recording if that came first"
    elif options.repeat_every and not options.until:
        when = f"after {HORIZON_GENERATIONS} generations"
    if not any(shares):
        return f"Cases are counted {when}. No outbreak was seen to be still going then."
    span = " to ".join(dict.fromkeys(map(percent, (min(shares), max(shares)))))
    depending = f", depending on {differing_by}" * (" to " in span)
    return f"Cases are counted {when}. Then {span} of outbreaks were still going{depending}."


def in_force(summary: Summary) -> list[str]:
    """A sentence on the baseline's changes, if it has any."""
    options = options_of(summary)
    changes = options.scenarios[BASELINE]
    said = f"In force throughout{_unless_replaced(options)}: {changes_text(changes, summary)}."
    return [f"{said} R0 and beta are from before that."] if changes else []
