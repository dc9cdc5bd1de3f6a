"""The kinds of observation, in the order in which a table is offered to them."""

from typing import Any

import numpy as np

from hpcepi.analyses.fit.observations.base import Observation
from hpcepi.analyses.fit.observations.counts import Counts
from hpcepi.analyses.fit.observations.line_list import LineList
from hpcepi.analyses.fit.observations.options import ObservedOptions
from hpcepi.analyses.fit.observations.outcomes import FinalOutcomes
from hpcepi.analyses.fit.observations.table import ObservedTable
from hpcepi.analyses.fit.options import FitOptions
from hpcepi.network.graph import Network
from hpcepi.notices import warn

OBSERVATIONS: list[type[Observation]] = [Counts, LineList, FinalOutcomes]


def recognise(table: ObservedTable) -> type[Observation]:
    """Return the kind of data that a table holds, or refuse it."""
    with table.named():
        kind = next((kind for kind in OBSERVATIONS if kind.recognises(table)), None)
        if kind is None:
            *others, last = (kind.columns for kind in OBSERVATIONS)
            shapes = f"{'; '.join(others)}; or {last}"
            dated = table.free(lambda column: column.is_dated)
            onsets = table.offers("onset", dated, "each row is a case, and this column has the onsets")
            numeric = table.free(lambda column: column.is_numeric and len(dated) == 1 and dated[0].is_distinct)
            counts = table.offers("cases", numeric, "each row is a time, and this column counts its cases")
            raise table.refusal(f"Its first row must name these columns: {shapes}.", onsets | counts)
    return kind


def inspect_observed(given: ObservedOptions, network: Network | None, encoding: str | None) -> dict[str, Any]:
    """Return how the observed data are read, and warn of what a fit would ask about them."""
    table, options = ObservedTable(given, encoding), FitOptions(**given.stored())
    network = network or Network((), np.zeros((0, 2), np.int32))
    summary = table.summary(recognise(table).describe(table, network, options))
    for question in table.questions:
        warn(question)
    if table.questions:
        summary["notes"].append("This reading may change, once the questions above are answered.")
    return summary


def observation_named(name: str) -> type[Observation]:
    return next(kind for kind in OBSERVATIONS if kind.name == name)
