"""What was read, in words."""

from typing import Any

from hpcepi.network.graph import OWN_ATTRIBUTES
from hpcepi.network.stamps import moment_text, scale_of
from hpcepi.network.units import unit_text
from hpcepi.notices import counted
from hpcepi.options.durations import duration_text

FLATTENED = "Time stamps were flattened, which invents routes that run backwards in time."
STAMPED = "It has time stamps. Outbreaks follow them, unless you add --flatten."


def describe(summary: dict[str, Any], places: bool = False, analysed: bool = True) -> str:
    """A network's summary in words. A network of `places` has routes, and not contacts."""
    one, many, link = ("place", "places", "route") if places else ("person", "people", "contact")
    layout = summary.get("format", "as given").replace(", people in column", f", {many} in column")
    kind = "directed" if summary["directed"] else "undirected"
    parts = "connected"
    if summary["components"] > 1:
        parts = f"in {summary['components']:,} components (the largest has {summary['largest_component']:,})"
    lines = [
        f"Read {summary.get('name', 'a network')} ({layout}): "
        f"{counted(summary['nodes'], one, many)} and {counted(summary['edges'], f'{kind} {link}')}, {parts}."
    ]
    for key, nouns, fate in (
        ("repeats_merged", ("repeated record",), "merged"),
        ("loops_dropped", ("self-loop",), "dropped"),
        ("zeros_dropped", ("record",), "of weight 0 dropped"),
        ("isolated", (one, many), f"without {link}s"),
        ("people_cut", (one, many), "outside the largest component cut"),
    ):
        if summary.get(key) and not (key == "repeats_merged" and "timed_records" in summary):
            lines.append(f"{counted(summary[key], *nouns)} {fate}.")
    if layers := summary.get("layers"):
        sizes = ", ".join(f"{name} ({count:,})" for name, count in layers.items())
        lines.append(f"Its layers, with their contacts, are {sizes}. A pair's exposures in several layers add.")
    if "first_time" in summary:
        lines.append(_times(summary))
    if step := summary.get("step_seconds"):
        lines.append(f"It has no time stamps. Time is counted in {unit_text(step)}.")
    if summary.get("time_flattened"):
        asked = summary.get("reading", {}).keys() & {"flatten", "weight_by_records"}
        lines.append(FLATTENED if analysed or asked else STAMPED)
    if "timed_records" in summary:
        lines.append(_recording(summary))
    if own := summary.get(OWN_ATTRIBUTES):
        names = ", ".join(map(repr, own[:12]))
        lines.append(f"It gives each {one}'s {names}{', …' if len(own) > 12 else '.'}")
    return "\n  ".join(lines + summary.get("notes", []))


def _times(summary: dict[str, Any]) -> str:
    scale = scale_of(summary)
    first, last = (moment_text(summary[name], scale) for name in ("first_time", "last_time"))
    return f"Its times run from {first} to {last}, {scale.words}."


def _recording(summary: dict[str, Any]) -> str:
    unit = scale_of(summary).unit
    when = f" over {duration_text((summary['last_time'] - summary['first_time']) * unit)}" if unit else ""
    text = f"It has {counted(summary['timed_records'], 'record')}{when}, used in order of time."
    usable = summary["records"] - summary["loops_dropped"] - summary["zeros_dropped"]
    if usable == 2 * (summary["timed_records"] + summary.get("records_cut", 0)) and not summary.get("people_cut"):
        text += " Each was listed both ways, and counts once."
    if cut := summary.get("records_cut"):
        text += f" Another {cut:,} come after the end of one loop, and are left out, or they would overlap the next."
    return text
