"""The parameters of a run, the values of its options and the changes of its scenarios, in words."""

import re
from string import Formatter
from typing import Any

from hpcepi.model.disease.distributions import TIME_IN_TEXT, duration_distribution
from hpcepi.model.fields import Quantity
from hpcepi.model.options import TIME_OPTIONS, options_of
from hpcepi.model.parameters import PARAMETERS
from hpcepi.model.rules.base import COMMON_KEYS, COMMON_PHRASES, Key
from hpcepi.model.rules.reactive import FOREVER, ISOLATION_PHRASES, MOVABLE_KEYS, RECOVERY, ReactiveRule
from hpcepi.model.rules.registry import RULES, TIMES, actions_in
from hpcepi.model.scenarios.changes import BASELINE
from hpcepi.model.scenarios.interventions import REPLACES
from hpcepi.network.origin import origin_of
from hpcepi.notices import counted
from hpcepi.options.durations import duration_text
from hpcepi.report.common.headings import duration_words
from hpcepi.report.common.replay import flag_text
from hpcepi.report.common.text import Summary, capital

MOST_VALUES = 20  # that are shown of a list
PERCENTAGES = (Quantity.CHANCE, Quantity.RATIO)
OPEN_ENDED_WORDS = {FOREVER: "for good", RECOVERY: "until they recover"}


def value_text(name: str, value: Any, attributes: Summary) -> str:
    """Return the value of an option or a key as a table shows it, with units on its times where those are known."""
    seconds = origin_of(attributes).model_unit
    if value is True:
        return "yes"
    if isinstance(value, list):
        shown = ", ".join(value_text(name, item, attributes) for item in value[:MOST_VALUES])
        return f"{shown} and {len(value) - MOST_VALUES:,} more" if len(value) > MOST_VALUES else shown
    if name in (*TIME_OPTIONS, *TIMES) and seconds and value:
        if not isinstance(value, str):
            return duration_text(value * seconds)
        if value != "geometric" and not value.startswith("scipy."):
            text = duration_distribution(name, value).text
            return TIME_IN_TEXT.sub(lambda time: duration_text(float(time[0]) * seconds), text)
    return f"{value:.6g}" if isinstance(value, float) else flag_text(value)


def length_words(name: str, value: float | str, attributes: Summary) -> str:
    """Return a duration, or a distribution of durations, as a sentence says it."""
    if str(value).startswith("scipy."):
        return f"a time drawn from {value}"
    distribution = duration_distribution(name, value)
    mean = duration_words(attributes, distribution.mean)
    if distribution.is_fixed:
        return mean
    sd = re.search(r"sd=([^,]+)", distribution.text)
    spread = f", give or take {duration_words(attributes, float(sd[1]))}" if sd else ""
    return f"{mean} on average{spread} ({distribution.text.partition(':')[0]})"


def _names_in(template: str) -> set[str]:
    return {name for _, name, _, _ in Formatter().parse(template) if name}


def parameter_words(summary: Summary, name: str) -> str:
    """Return a parameter's value as a sentence says it. Any other option is taken to be a chance."""
    quantity = PARAMETERS[name].quantity if name in PARAMETERS else Quantity.CHANCE
    value = summary["parameters"][name]
    varies = any(varied.partition(".")[0] == name for varied in options_of(summary).vary or ())
    if quantity.is_time:
        return "a time that is uncertain" if varies else length_words(name, value, summary)
    if quantity in PERCENTAGES:
        return "an uncertain share" if varies else f"{100 * value:.3g}%"
    return "an uncertain number" if varies else value_text(name, value, summary)


def parameter_sentences(summary: Summary) -> list[str]:
    """Return the sentence of each parameter that has something to say in a memo."""
    options, sentences = options_of(summary), []
    for name, parameter in PARAMETERS.items():
        if callable(parameter.words):
            template = parameter.words(options, summary)
        else:
            is_said = name in (options.vary or ()) or parameter.is_unusual(summary["parameters"].get(name))
            template = parameter.words if is_said else ""
        if template:
            words = {named: parameter_words(summary, named) for named in _names_in(template)}
            sentences.append(capital(template.format_map(words)))
    return sentences


def _key_words(name: str, key: Key, value: Any, attributes: Summary) -> str:
    if key.quantity in PERCENTAGES:
        return f"{100 * value:.4g}%"
    return length_words(name, value, attributes) if key.quantity.is_time else value_text(name, value, attributes)


def _action_text(name: str, change: dict[str, Any], attributes: Summary) -> str:
    """Return the words for one rule of a change."""
    rule = RULES[name]

    def said(phrases: dict[str, str], keys: dict[str, Key], given: dict[str, Any], **nouns: str) -> str:
        template = "".join(phrase for key, phrase in phrases.items() if not key or _is_given(given.get(key, False)))
        nouns["detections"], values = counted(given.get("after_cases", 1), "detected case"), rule.usual | given
        words = {key: _key_words(key, keys[key], values[key], attributes) for key in _names_in(template) - nouns.keys()}
        return template.format_map(words | nouns)

    qualifiers = said(COMMON_PHRASES, COMMON_KEYS, rule.with_qualifiers(change))
    if not isinstance(rule, ReactiveRule):
        return said(rule.phrases, rule.keys, change) + qualifiers
    given = {key: change[key] for key in change.keys() & MOVABLE_KEYS} | change[name]
    lasting = given.get("lasting", FOREVER)  # a stored rule that does not say had no end
    how_long = OPEN_ENDED_WORDS.get(lasting) or f"for {length_words('lasting', lasting, attributes)}"
    text = said(rule.phrases, rule.inner_keys, given, **rule.nouns(given))
    text += said(ISOLATION_PHRASES, rule.inner_keys, given, how_long=how_long, **rule.nouns(given))
    if given.get("except_layer") == [] and "layers" in attributes["input"]:
        text += ", in every layer"
    return text + qualifiers


def _is_given(value: Any) -> bool:
    """Return whether a key's value is worth a phrase. A 0 is, but not `false` or an empty list."""
    return value is not False and value != []


def _against_baseline(name: str, change: dict[str, Any], attributes: Summary) -> str:
    """Return the words for what becomes of the baseline's rules of the same kind, if the change says."""
    if RULES[name].with_qualifiers(change).get("replace") is False:
        return ", on top of the baseline"
    places = [place for place, key in change.get(REPLACES, ()) if key == name]
    if not places:
        return ""
    baseline = attributes["parameters"]["scenarios"][BASELINE]
    dropped = "; and ".join(_action_text(name, baseline[place], attributes) for place in places)
    return f", instead of what the baseline does ({dropped})"


def changes_text(changes: list[dict[str, Any]], attributes: Summary) -> str:
    """Return the words for all that a scenario does."""
    actions = ((name, change) for change in changes for name in actions_in(change))
    texts = (_action_text(*action, attributes) + _against_baseline(*action, attributes) for action in actions)
    return "; and ".join(texts)
