"""What was read, in words."""

from typing import Any

from hpcepi.network.graph import OWN_ATTRIBUTES
from hpcepi.notices import counted


def describe(summary: dict[str, Any], warned: bool = False) -> str:
    """A network's summary in words. If the user was `warned` of its doubts, they are left out."""
    kind = "directed" if summary["directed"] else "undirected"
    parts = "connected"
    if summary["components"] > 1:
        parts = f"in {summary['components']:,} components (the largest has {summary['largest_component']:,})"
    lines = [
        f"Read {summary.get('name', 'a network')} ({summary.get('format', 'as given')}): "
        f"{counted(summary['nodes'], 'person', 'people')} and {counted(summary['edges'], kind + ' contact')}, {parts}."
    ]
    for key, nouns, fate in (
        ("repeats_merged", ("repeated record",), "merged"),
        ("loops_dropped", ("self-loop",), "dropped"),
        ("zeros_dropped", ("record",), "of weight 0 dropped"),
        ("isolated", ("person", "people"), "without contacts"),
        ("people_cut", ("person", "people"), "outside the largest component cut"),
    ):
        if summary.get(key):
            lines.append(f"{counted(summary[key], *nouns)} {fate}.")
    if summary.get("time_flattened"):
        lines.append("Time stamps were flattened, which invents routes that run backwards in time.")
    if own := summary.get(OWN_ATTRIBUTES):
        lines.append(f"It gives people's {', '.join(map(repr, own[:12]))}{', …' * (len(own) > 12)}".rstrip(".") + ".")
    left_out = summary.get("doubts", []) if warned else []
    return "\n  ".join(lines + [note for note in summary.get("notes", []) if note not in left_out])
