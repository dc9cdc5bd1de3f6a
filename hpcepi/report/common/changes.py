"""The values of options, and the changes of scenarios, in words."""

import re
from typing import Any

from hpcepi.model.disease.distributions import TIME_IN_A_LAW, parse_length
from hpcepi.model.options import TIME_OPTIONS
from hpcepi.model.rules.keys import FOREVER, OPEN_ENDED, RECOVERY, RULES, SHARED_KEYS, TIMES, with_shared_keys
from hpcepi.model.scenarios.changes import BASELINE
from hpcepi.model.scenarios.interventions import REPLACES, SPARES_NAMED, actions_in
from hpcepi.network.origin import origin_of
from hpcepi.notices import counted
from hpcepi.options.durations import duration_text
from hpcepi.report.common.headings import length_text
from hpcepi.report.common.replay import flag_text
from hpcepi.report.common.text import Summary

MOST_VALUES = 20  # of a list
SHARES = ("efficacy", "coverage", "chance", "sensitivity", "specificity", "catching", "spreading")

# Each action starts with its first phrase. A later one is said only if the change has the key that it names.
PHRASES = {
    "without": {
        "": "remove {without}",
        SPARES_NAMED: " (a named first case still counts, but infects nobody while away)",
    },
    "scale": {
        "": "multiply exposure by {scale}",
        "between": " between people who differ in {between}",
        "among": " among {among}",
        "involving": " in contacts that involve {involving}",
        "layer": " in {layer}",
        "except_layer": " everywhere but in {except_layer}",
    },
    "vaccinate": {
        "": "vaccinate {vaccinate}, with an efficacy of {efficacy}",
        SPARES_NAMED: " (too late for a named first case)",
    },
    "isolate_after": {"": "isolate cases", "among": " among {among}", "isolate_after": " after {isolate_after}"},
    "isolate": {"": "detect {chance} of the cases with symptoms", "among": " among {among}"},
    "test": {
        "": "test {among} every {every}",
        "first": " from {first}",
        "capacity": ", but only the first {capacity} by {by}",
        "sensitivity": ", with a sensitivity of {sensitivity}",
        "specificity": ", with a specificity of {specificity}",
    },
    "trace": {
        "": "trace {chance} of a detected case's contacts",
        "look_back": " of the last {look_back}",
        "among": " among {among}",
        "depth": ", to a depth of {depth}",
        "capacity": ", for {capacity} cases a day or step at most",
    },
    "close": {
        "": "close {unit} after {detections}",
        "within": " within {within}",
        "among": ", for {among}",
        "once": ", once only",
    },
}
CONFINING = {
    "": ", and confine {whom} {how_long}",
    "delay": ", after a delay of {delay}",
    "layer": ", from their contacts in {layer} only",
    "except_layer": ", while their contacts in {except_layer} go on",
    "catching": ", which leaves {catching} of their exposure",
    "spreading": ", which leaves {spreading} of their spreading",
}
QUALIFYING = {
    "coverage": ", if they are of the {coverage} who take part",
    "after_cases": ", from {detections} on",
    "start": ", from {start} after the start",
    "lasting": ", for {lasting}",
    "end": ", until {end} after the start",
}
USUAL = {"efficacy": "100%", "chance": "100%", "among": "everyone"}
HOW_LONG = {FOREVER: "for good", RECOVERY: "until they recover"}


def value_text(name: str, value: Any, attributes: Summary) -> str:
    seconds = origin_of(attributes).model_unit
    if value is True:
        return "yes"
    if isinstance(value, list):
        shown = [value_text(name, item, attributes) for item in value[:MOST_VALUES]]
        return ", ".join(shown) + f" and {len(value) - MOST_VALUES:,} more" * (len(value) > MOST_VALUES)
    if name in (*TIME_OPTIONS, *TIMES) and seconds and value:
        if not isinstance(value, str):
            return duration_text(value * seconds)
        if value != "geometric" and not value.startswith("scipy."):
            law = parse_length(name, value).text
            return TIME_IN_A_LAW.sub(lambda found: duration_text(float(found[0]) * seconds), law)
    return f"{value:.6g}" if isinstance(value, float) else flag_text(value)


def length_words(name: str, value: float | str, attributes: Summary) -> str:
    """Of a length, or of a law of lengths."""
    if str(value).startswith("scipy."):
        return f"a time drawn from {value}"
    law = parse_length(name, value)
    if law.is_fixed:
        return length_text(attributes, law.mean)
    spread = re.search(r"sd=([^,]+)", law.text)
    give = f", give or take {length_text(attributes, float(spread[1]))}" if spread else ""
    return f"{length_text(attributes, law.mean)} on average{give} ({law.text.partition(':')[0]})"


def _is_said(value: Any) -> bool:
    return value is not False and value != []


def _worded(phrases: dict[str, str], values: dict[str, Any], attributes: Summary, **more: str) -> str:
    words = {
        key: f"{100 * value:.4g}%"
        if key in SHARES
        else (length_words if key in TIMES else value_text)(key, value, attributes)
        for key, value in values.items()
        if key not in RULES and value not in OPEN_ENDED
    }
    more["detections"] = counted(values.get("after_cases", 1), "detected case")
    said = (phrase for key, phrase in phrases.items() if not key or _is_said(values.get(key, False)))
    return "".join(said).format_map(USUAL | words | more)


def _action_text(action: str, change: dict[str, Any], attributes: Summary) -> str:
    """One that has no words here is given as it was written."""
    if action not in PHRASES:
        return f"{action} = {value_text(action, change[action], attributes)}"
    if action not in RULES:
        return _worded(PHRASES[action], change, attributes) + _worded(QUALIFYING, change, attributes)
    own = {key: change[key] for key in change.keys() & SHARED_KEYS} | change[action]
    lasting = own.get("lasting", FOREVER)  # a stored rule that does not say had no end
    how_long = HOW_LONG.get(lasting) or f"for {length_words('lasting', lasting, attributes)}"
    unit = f"a {own['group']}" if "group" in own else "everything"
    whom = {"test": "the positives", "close": "its members" if "group" in own else "everyone"}.get(action, "them")
    text = _worded(PHRASES[action], own, attributes, unit=unit)
    text += _worded(CONFINING, own, attributes, whom=whom, how_long=how_long)
    if own.get("except_layer") == [] and "layers" in attributes["input"]:
        text += ", in every layer"
    return text + _worded(QUALIFYING, with_shared_keys(action, change), attributes)


def _against_baseline(action: str, change: dict[str, Any], attributes: Summary) -> str:
    """What becomes of the baseline's actions of the same kind, if the change says."""
    if with_shared_keys(action, change).get("replace") is False:
        return ", on top of the baseline"
    places = [place for place, key in change.get(REPLACES, ()) if key == action]
    if not places:
        return ""
    baseline = attributes["parameters"]["scenarios"][BASELINE]
    dropped = "; and ".join(_action_text(action, baseline[place], attributes) for place in places)
    return f", instead of what the baseline does ({dropped})"


def changes_text(changes: list[dict[str, Any]], attributes: Summary) -> str:
    actions = ((key, change) for change in changes for key in actions_in(change))
    texts = (_action_text(*action, attributes) + _against_baseline(*action, attributes) for action in actions)
    return "; and ".join(texts)
