"""Variables, measures and policies in words, with their units."""

from typing import Any, NamedTuple

from hpcepi.model.options import FIRST, GEOMETRIC
from hpcepi.network.stamps import scale_of
from hpcepi.options.durations import UNITS, duration_text
from hpcepi.report.text import Number, capital, number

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


class Heading(NamedTuple):
    words: str
    unit: Unit

    @property
    def text(self) -> str:
        return capital(self.words) + (f" ({self.unit.name})" if self.unit.name else "")

    def cell(self, value: float, error: float | None = None, style: str = ".6g") -> Number:
        if value == float("inf") and self.unit.name:
            return Number("never", value)
        return number(value / self.unit.length, error and error / self.unit.length, style)


def measure_words(name: str) -> str:
    """Of a measure or a policy. Some names, such as degree, are words already."""
    return MEASURES.get(name, name)


def time_unit(attributes: dict[str, Any], typical: float | None = None) -> Unit:
    """The longest that a `typical` time fills, if the stamps' is known. By default, that is a third of the whole."""
    parameters, origin = attributes["parameters"], attributes["input"]
    if not parameters.get("temporal"):
        return Unit("steps" if parameters.get("delay", GEOMETRIC) == GEOMETRIC else "time units")
    if not (seconds := scale_of(origin).unit):
        return Unit("time units")
    typical = typical or (parameters["until"] or origin["last_time"] - origin["first_time"]) / 3
    units = [Unit(name, UNITS[name[0]] / seconds) for name in ("days", "hours", "minutes", "seconds")]
    return next((unit for unit in units if typical >= unit.length), units[-1])


def length_text(attributes: dict[str, Any], length: float) -> str:
    if attributes["parameters"].get("temporal") and (seconds := scale_of(attributes["input"]).unit):
        return duration_text(length * seconds)
    return f"{length:g} {time_unit(attributes).name}"


def horizon_words(attributes: dict[str, Any]) -> str:
    """What limits outbreaks on time-stamped contacts, to follow a result's name."""
    parameters, origin = attributes["parameters"], attributes["input"]
    if not parameters.get("temporal") or attributes["kind"] not in ("mit", "rank"):
        return ""
    until, span = parameters["until"], origin["last_time"] - origin["first_time"]
    stops_first = until and until < span and parameters["outbreak_start"] == FIRST
    if parameters["repeat_every"] or stops_first:
        return f" within {length_text(attributes, until)}"
    return (
        f" within {length_text(attributes, until)} and the recording"
        if until and until < span
        else " within the recording"
    )


def may_die_out(attributes: dict[str, Any]) -> bool:
    return bool(attributes["parameters"].get("temporal") or attributes["parameters"].get("infectious_period"))


def heading_of(column: str, attributes: dict[str, Any]) -> Heading:
    """Of a variable, or of a column such as `p_fraction[0.5]`."""
    name, _, detail = column.removesuffix("]").partition("[")
    known = VARIABLES | (IF_THEY_DIE_OUT if may_die_out(attributes) else {})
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
