"""Describing in words what was read."""

from typing import Any

from hpcepi.network.origin import Origin
from hpcepi.network.stamps import moment_text
from hpcepi.network.units import unit_text
from hpcepi.notices import counted
from hpcepi.options.durations import duration_text

FLATTENED = "Time stamps were flattened, which invents routes that run backwards in time."
STAMPED = "It has time stamps. Outbreaks follow them, unless you add --flatten."


def describe(summary: dict[str, Any], places: bool = False, analysed: bool = True) -> str:
    """Put a network's summary into words. A network of `places` has routes, and not contacts."""
    origin = Origin.load(summary)
    one, many, link = ("place", "places", "route") if places else ("person", "people", "contact")
    layout = (origin.format or "as given").replace(", people in column", f", {many} in column")
    kind = "directed" if summary["directed"] else "undirected"
    parts = "connected"
    if (components := summary["components"]) > 1:
        parts = f"in {components:,} components (the largest has {summary['largest_component']:,})"
    lines = [
        f"Read {origin.name or 'a network'} ({layout}): "
        f"{counted(summary['nodes'], one, many)} and {counted(summary['edges'], f'{kind} {link}')}, {parts}."
    ]
    for count, nouns, fate in (
        (0 if origin.timed_records else origin.repeats_merged, ("repeated record",), "merged"),
        (origin.loops_dropped, ("self-loop",), "dropped"),
        (origin.zeros_dropped, ("record",), "of weight 0 dropped"),
        (summary["isolated"], (one, many), f"without {link}s"),
        (origin.people_cut, (one, many), "outside the largest component cut"),
    ):
        if count:
            lines.append(f"{counted(count, *nouns)} {fate}.")
    if layers := summary.get("layers"):
        sizes = ", ".join(f"{name} ({count:,})" for name, count in layers.items())
        lines.append(f"Its layers, with their contacts, are {sizes}. A pair's exposures in several layers add.")
    lines += _describe_times(origin, analysed)
    if attributes := origin.own_attributes:
        names = ", ".join(map(repr, attributes[:12]))
        lines.append(f"It gives each {one}'s {names}{', …' if len(attributes) > 12 else '.'}")
    return "\n  ".join([*lines, *(origin.notes or ())])


def _describe_times(origin: Origin, analysed: bool) -> list[str]:
    lines = []
    if origin.first_time is not None:
        first, last = (moment_text(time, origin.scale) for time in origin.time_range)
        is_for_steps = origin.time_flattened and origin.step_seconds == origin.time_unit  # and perhaps not for stamps
        lines.append(f"Its times run from {first} to {last}" + ("." if is_for_steps else f", {origin.times_read}."))
    if origin.time_flattened:
        is_asked_for = origin.options.flatten or origin.options.weight_by_records
        lines.append(FLATTENED if analysed or is_asked_for else STAMPED)
    if origin.step_seconds and not origin.timed_records:
        reason = "By --time-unit, time" if origin.time_flattened else "It has no time stamps. Time"
        lines.append(f"{reason} is counted in {unit_text(origin.step_seconds)}.")
    if origin.timed_records:
        lines.append(_describe_timed_records(origin))
    return lines


def _describe_timed_records(origin: Origin) -> str:
    when = f" over {duration_text(origin.time_span * origin.time_unit)}" if origin.time_unit else ""
    text = f"It has {counted(origin.timed_records, 'record')}{when}, used in order of time."
    dropped = (origin.loops_dropped or 0) + (origin.zeros_dropped or 0)
    if origin.records == dropped + 2 * (origin.timed_records + origin.records_cut) and not origin.people_cut:
        text += " Each was listed both ways, and counts once."
    if cut := origin.records_cut:
        text += f" Another {cut:,} come after the end of one loop, and are left out, or they would overlap the next."
    return text
