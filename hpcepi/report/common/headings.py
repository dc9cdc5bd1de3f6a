"""The words and the units that a report gives to variables, measures and parameters."""

import math
import re
from typing import NamedTuple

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

VARIABLES = {  # {} stands for what a column's name has in brackets
    "mit": "mean infection time",
    "p_infected": "chance of infection",
    "mict": "time to the last infection",
    "mict_sd": "its spread between outbreaks",
    "reach": "people reached",
    "reach_flattened": "people reached if order is ignored",
    "time_to_targets": "time to the targets",
    "p_targets": "chance of reaching the targets",
    "time_to_fraction": "time to {} of people",
    "p_fraction": "chance of reaching {} of people",
    "group_mit": "mean infection time",
    "p_group": "chance of infection",
    "risk": "risk under {}",
    "kemeny_pairs_separated": "pairs that the removal separates",
    "kemeny_split_change": "change in Kemeny's constant, over the pieces",
    "stationary": "share of the walk's time",
    "component_kemeny": "Kemeny's constant of the component",
    "time_infected": "time infected",
    "arrival": "simulated arrival",
    "arrival_forecast": "forecast arrival",
    **{f"distance_{kind}": f"{words} distance" for kind, words in DISTANCES.items()},
}
IF_OUTBREAKS_DIE_OUT = {"mict": "outbreak duration", "reach": "outbreak size"}
LIMITED_BY_HORIZON = ("reach", "mict", "p_infected", "p_targets", "p_fraction", "p_group")

# The units of times and distances, for both reports and exports. They are kept by name because stored runs have none.
IN_MODEL_TIME = (
    *("mit", "mict", "sample_times", "group_mit", "time_to_targets", "time_to_fraction", "time"),
    *("duration", "peak_time", "curve_interval", "time_confined", "group_time_confined"),
)
IN_STEPS = (
    *("mfpt", "kemeny", "kemeny_regularised", "kemeny_split", "kemeny_constant", "kemeny_spectral"),
    *("component_kemeny", "time_infected", "step", "cost"),
)
IN_DAYS = ("arrival", "arrival_forecast", "quarantine_days", "day")
FIXED_UNITS = dict.fromkeys(IN_STEPS, "steps") | dict.fromkeys(IN_DAYS, "days") | {"distance_geographic": "km"}
STATISTIC = re.compile(r"(_(se|sd|mean|change|low|high))+$")  # endings that keep a quantity's unit


class Unit(NamedTuple):
    """The unit in which a report shows a variable."""

    name: str
    size: float = 1  # of one such unit, as a stored value. Stored values are divided by it.
    infinity: str = "never"  # the word for an infinite value


NO_UNIT, PERCENT = Unit(""), Unit("%", 0.01)


class Heading(NamedTuple):
    """The name and the unit of a table's column or a figure's axis."""

    words: str
    unit: Unit = NO_UNIT
    keeps_case: bool = False  # true for the name of a parameter, which must read as the user types it

    @property
    def text(self) -> str:
        words = self.words if self.keeps_case else capital(self.words)
        return f"{words} ({self.unit.name})" if self.unit.name else words

    def cell(self, value: float, error: float | None = None, style: str = ".6g") -> Number:
        """Return a cell for a stored value and its error, converted to the heading's unit."""
        if value == math.inf and self.unit.name:
            return Number(self.unit.infinity, value)
        return number(value / self.unit.size, error and error / self.unit.size, style)


def measure_words(name: str) -> str:
    """Return the words for a measure or a policy. Some names, such as degree, are words already."""
    return MEASURES.get(name, name)


def time_unit(attributes: Summary, typical: float | None = None) -> Unit:
    """Return the unit in which to show a run's times.

    If the run's unit is known in seconds, this is the longest of days, hours, minutes and seconds that a `typical` time
    fills. On time-stamped contacts, the default for that is a third of the time simulated.
    """
    options, origin = options_of(attributes), origin_of(attributes)
    if not (seconds := origin.model_unit):
        return Unit("steps" if options.is_geometric and not options.temporal else "time units")
    if options.temporal:
        typical = typical or (options.until or origin.time_span) / 3
    units = [Unit(name, UNITS[name[0]] / seconds) for name in ("days", "hours", "minutes", "seconds")]
    return next((unit for unit in units if (typical or 1) >= unit.size), units[-1])


def curve_units(attributes: Summary, interval: float) -> tuple[Unit, str]:
    """Return the unit for the time axis of an epidemic curve, and the curve's interval in words, such as `day`."""
    unit = time_unit(attributes, interval)
    return unit, unit.name[:-1] if interval == unit.size else f"{interval / unit.size:g} {unit.name}"


def duration_words(attributes: Summary, duration: float) -> str:
    """Return a duration in the model's time as words, such as `3 days` or `1 step`."""
    if attributes["kind"] == "testing":  # whose step is a day, whatever the unit of its records
        return f"{duration:g} {'day' if duration == 1 else 'days'}"
    if seconds := origin_of(attributes).model_unit:
        return duration_text(duration * seconds)
    name = time_unit(attributes).name
    return f"{duration:g} {name.removesuffix('s') if duration == 1 else name}"


def horizon_words(attributes: Summary) -> str:
    """Return the time limit on outbreaks from each source, such as ` within 3 days`, to follow a result's name."""
    options, origin = options_of(attributes), origin_of(attributes)
    if not options.may_be_stopped or attributes["kind"] not in ("mit", "rank"):
        return ""
    limit = duration_words(attributes, options.until or 0)
    if options.repeat_every or not options.temporal:
        return f" within {limit}"
    if not options.until or options.until >= origin.time_span:
        return " within the recording"
    return f" within {limit}" if options.outbreak_start == FIRST else f" within {limit} and the recording"


def heading_of(column: str, attributes: Summary) -> Heading:
    """Return the heading of a variable, or of a column such as `p_fraction[0.5]`."""
    name, _, detail = column.removesuffix("]").partition("[")
    known = VARIABLES | (IF_OUTBREAKS_DIE_OUT if options_of(attributes).may_die_out else {})
    if name.endswith("_rank"):
        return Heading(f"rank by {measure_words(name.removesuffix('_rank'))}")
    base = name if name in known else name.removesuffix("_change")
    if base not in known:
        return Heading(measure_words(column))
    words = known[base].format(f"{100 * float(detail):g}%" if base.endswith("_fraction") else detail)
    if base in LIMITED_BY_HORIZON:
        words += horizon_words(attributes)
    return Heading(words if base == name else f"change in {words}", _unit_of(STATISTIC.sub("", name), attributes))


def _unit_of(quantity: str, attributes: Summary) -> Unit:
    if quantity in IN_MODEL_TIME:
        return time_unit(attributes)
    if quantity.startswith("p_") or quantity in ("risk", "stationary"):
        return PERCENT
    if quantity == "reach" and options_of(attributes).may_die_out:
        return Unit("people")
    return Unit(FIXED_UNITS.get(quantity, ""))


def parameter_heading(attributes: Summary, name: str) -> Heading:
    """Return the heading of a parameter that is varied or fitted."""
    unit = time_unit(attributes, math.inf) if name in attributes["varied_times"] else NO_UNIT
    return Heading("R0" if name == "r0" else name, unit, keeps_case=True)


def cost_headings(attributes: Summary) -> dict[str, Heading]:
    """Return the heading of each cost of a policy, by the name of its variable."""
    seconds = origin_of(attributes).model_unit
    unit = Unit("days", UNITS["d"] / seconds) if seconds else time_unit(attributes)
    return {
        "detected": Heading("detected"),
        "tests_used": Heading("tests"),
        "time_confined": Heading("time confined", Unit(f"person-{unit.name}", unit.size, "endless")),
    }


def level_name(attributes: Summary, beta: float, r0: float) -> str:
    """Return a level of transmission in words, such as `R0 = 2, beta = 0.1`."""
    known = [f"{name} = {value:.3g}" for name, value in (("R0", r0), ("beta", beta)) if not math.isnan(value)]
    if options_of(attributes).vary:
        known.append("parameters that vary")
    return ", ".join(known) or "the given delays"
