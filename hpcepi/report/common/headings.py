"""Variables, measures and policies in words, with their units."""

import math
from typing import Any, NamedTuple

from hpcepi.model.options import FIRST, options_of
from hpcepi.network.origin import origin_of
from hpcepi.options.durations import UNITS, duration_text
from hpcepi.report.common.text import Number, Summary, capital, number

MEASURES = {
    "mict": "covering time",
    "reach": "outbreak size",
    "kemeny": "Kemeny indicator",
    "kemeny_regularised": "regularised Kemeny",
    "rwb": "random-walk betweenness",
    "rwc": "random-walk centrality",
    "idec": "IDEC",
    "alpha": "Alpha centrality",
    "nac": "NAC",
    "eigenvector": "eigenvector centrality",
    "pagerank": "PageRank",
    "degree_adaptive": "adaptive degree",
    "betweenness_adaptive": "adaptive betweenness",
}
DISTANCES = {"rw": "random-walk", "sp": "shortest-path", "mp": "multiple-path", "geographic": "geographic"}

TIME, PERCENT = "the run's unit of time", "%"
VARIABLES = {  # the words, in which {} stands for what a column has in brackets; and the unit
    "mit": ("mean infection time", TIME),
    "p_infected": ("chance of infection", PERCENT),
    "mict": ("time to the last infection", TIME),
    "mict_sd": ("its spread between outbreaks", TIME),
    "reach": ("people reached", ""),
    "reach_flattened": ("people reached if order is ignored", ""),
    "time_to_targets": ("time to the targets", TIME),
    "p_targets": ("chance of reaching the targets", PERCENT),
    "time_to_fraction": ("time to {} of people", TIME),
    "p_fraction": ("chance of reaching {} of people", PERCENT),
    "group_mit": ("mean infection time", TIME),
    "p_group": ("chance of infection", PERCENT),
    "risk": ("risk under {}", PERCENT),
    "kemeny_pairs_separated": ("pairs that the removal separates", ""),
    "kemeny_split_change": ("change in Kemeny's constant, over the pieces", "steps"),
    "stationary": ("share of the walk's time", PERCENT),
    "component_kemeny": ("Kemeny's constant of the component", "steps"),
    "time_infected": ("time infected", "steps"),
    "arrival": ("simulated arrival", "days"),
    "arrival_forecast": ("forecast arrival", "days"),
    **{f"distance_{kind}": (f"{words} distance", "km" * (kind == "geographic")) for kind, words in DISTANCES.items()},
}
CUT_SHORT = ("reach", "mict", "p_infected", "p_targets", "p_fraction", "p_group")  # by the end of an outbreak's time
IF_THEY_DIE_OUT = {"mict": ("outbreak duration", TIME), "reach": ("outbreak size", "people")}


class Unit(NamedTuple):
    name: str
    length: float = 1  # in the variable's own unit
    infinity: str = "never"  # the word for an infinite value


class Heading(NamedTuple):
    words: str
    unit: Unit

    @property
    def text(self) -> str:
        return capital(self.words) + (f" ({self.unit.name})" if self.unit.name else "")

    def cell(self, value: float, error: float | None = None, style: str = ".6g") -> Number:
        if value == float("inf") and self.unit.name:
            return Number(self.unit.infinity, value)
        return number(value / self.unit.length, error and error / self.unit.length, style)


def measure_words(name: str) -> str:
    """Of a measure or a policy. Some names, such as degree, are words already."""
    return MEASURES.get(name, name)


def time_unit(attributes: dict[str, Any], typical: float | None = None) -> Unit:
    """The longest that a `typical` time fills, if the stamps' is known. By default, that is a third of the whole."""
    options, origin = options_of(attributes), attributes["input"]
    if not (seconds := origin_of(attributes).model_unit):
        return Unit("steps" if options.is_geometric and not options.temporal else "time units")
    if options.temporal:
        typical = typical or (options.until or origin["last_time"] - origin["first_time"]) / 3
    units = [Unit(name, UNITS[name[0]] / seconds) for name in ("days", "hours", "minutes", "seconds")]
    return next((unit for unit in units if (typical or 1) >= unit.length), units[-1])


def length_text(attributes: dict[str, Any], length: float) -> str:
    if seconds := origin_of(attributes).model_unit:
        return duration_text(length * seconds)
    name = time_unit(attributes).name
    return f"{length:g} {name.removesuffix('s') if length == 1 else name}"


def horizon_words(attributes: dict[str, Any]) -> str:
    """What stops outbreaks from each source, to follow a result's name."""
    options, origin = options_of(attributes), attributes["input"]
    if not options.may_be_stopped or attributes["kind"] not in ("mit", "rank"):
        return ""
    limit = length_text(attributes, options.until or 0)
    if options.repeat_every or not options.temporal:
        return f" within {limit}"
    if not options.until or options.until >= origin["last_time"] - origin["first_time"]:
        return " within the recording"
    return f" within {limit}" if options.outbreak_start == FIRST else f" within {limit} and the recording"


def heading_of(column: str, attributes: dict[str, Any]) -> Heading:
    """Of a variable, or of a column such as `p_fraction[0.5]`."""
    name, _, detail = column.removesuffix("]").partition("[")
    known = VARIABLES | (IF_THEY_DIE_OUT if options_of(attributes).may_die_out else {})
    if name.endswith("_rank"):
        return Heading(f"rank by {measure_words(name.removesuffix('_rank'))}", Unit(""))
    base = name if name in known else name.removesuffix("_change")
    if base not in known:
        return Heading(measure_words(column), Unit(""))
    words, unit = known[base]
    words = words.format(f"{100 * float(detail):g}%" if base.endswith("_fraction") else detail)
    words += horizon_words(attributes) * (base in CUT_SHORT)
    units = {TIME: time_unit(attributes), PERCENT: Unit("%", 0.01)}
    return Heading(words if base == name else f"change in {words}", units.get(unit, Unit(unit)))


def level_name(attributes: Summary, beta: float, r0: float) -> str:
    known = [f"{name} = {value:.3g}" for name, value in (("R0", r0), ("beta", beta)) if not math.isnan(value)]
    known += ["parameters that vary"] * bool(options_of(attributes).vary)
    return ", ".join(known) or "the given delays"
