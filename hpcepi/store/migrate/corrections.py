"""The models of earlier versions that have since been corrected. Their runs still open, but take no more work."""

import re
from typing import Any

RULES = ("isolate", "test", "trace", "close")


def correction(attributes: dict[str, Any]) -> str | None:
    """Return how today's model differs from a run's, or None. The run's attributes must be in today's terms."""
    corrections = dict[str, Any]()
    if attributes["format_version"] < 3:
        corrections |= _since_format_2(attributes)
    if minor_version(attributes["software"]) < (0, 4):
        corrections |= _since_version_0_3(attributes)
    return next((words for words, applies in corrections.items() if applies), None)


def minor_version(software: dict[str, str]) -> tuple[int, ...]:
    """Return the first two numbers of the version of hpcepi that began the run."""
    return tuple(int(number) for number in re.findall(r"\d+", software["hpcepi"])[:2])


def _changes(attributes: dict[str, Any]) -> list[dict[str, Any]]:
    return [change for changes in (attributes["parameters"].get("scenarios") or {}).values() for change in changes]


def _is_in_steps(attributes: dict[str, Any]) -> bool:
    parameters = attributes["parameters"]
    return parameters.get("delay") == "geometric" and not parameters.get("temporal")


def _since_format_2(attributes: dict[str, Any]) -> dict[str, Any]:
    """Return each correction since format 2, with whether it bears on the run."""
    given = attributes["parameters"].get
    isolates_within_steps = any(change.get("isolate_after", 0) % 1 for change in _changes(attributes))
    has_part_steps = _is_in_steps(attributes) and (not _is_whole(given("infectious_period")) or isolates_within_steps)
    recounts_fractions = attributes["format_version"] == 1 and given("without") and given("fractions")
    return {
        "R0 is now counted on the records": given("temporal") and given("r0"),
        "a random start now spans the whole loop": given("repeat_every") and given("outbreak_start") == "random",
        "periods now keep their mean in whole steps": has_part_steps,
        "a fraction is now the same number of people before and after a removal": recounts_fractions,
        "its runs are now samples of the one model": attributes["kind"] in ("testing", "sis"),
    }


def _is_whole(period: str | None) -> bool:
    """Return whether an infectious period always lasts a whole number of steps."""
    name, _, rest = (period or "geometric").partition(":")
    times = re.findall(r"(?:^|,)([\d.e+-]+)", rest)
    return name == "geometric" or (name in ("fixed", "tabulated") and not any(float(time) % 1 for time in times))


def _since_version_0_3(attributes: dict[str, Any]) -> dict[str, Any]:
    """Return each correction since version 0.3, with whether it can bear on the run."""
    given, changes = attributes["parameters"].get, _changes(attributes)
    rules = [change[rule] for change in changes for rule in RULES if rule in change]
    names_cases = given("infected") or len(given("sources") or ()) == 1
    protects = attributes["kind"] == "vaccinate" and not given("infected")
    protects |= any(change.keys() & {"vaccinate", "without"} for change in changes)
    is_endless = (
        attributes["kind"] == "outbreak" and not given("until") and any("lasting" not in rule for rule in rules)
    )
    times = [keys.get(name, 0) for keys in (*changes, *rules) for name in ("within", "first", "start")]
    return {
        "outbreaks that die out at once no longer pass for matches to the data": attributes["kind"] == "fit",
        "a named first case is now a case, whatever is done": names_cases and protects,
        "a confinement without end is no longer counted only up to the last recovery": is_endless,
        "a rule's times are no longer rounded down": _is_in_steps(attributes) and any(time % 1 for time in times),
    }
