"""The kinds of observation, in the order in which a table is offered to them."""

from hpcepi.analyses.fit.observations.base import Observation
from hpcepi.analyses.fit.observations.counts import Counts
from hpcepi.analyses.fit.observations.line_list import LineList
from hpcepi.analyses.fit.observations.outcomes import FinalOutcomes
from hpcepi.analyses.fit.observations.table import ObservedTable
from hpcepi.errors import InputError

OBSERVATIONS: list[type[Observation]] = [Counts, LineList, FinalOutcomes]


def recognise(table: ObservedTable) -> type[Observation]:
    """Return the kind of data that a table holds, or refuse it."""
    with table.named():
        kind = next((kind for kind in OBSERVATIONS if kind.recognises(table)), None)
        if kind is None:
            *others, last = (kind.columns for kind in OBSERVATIONS)
            shapes = f"{'; '.join(others)}; or {last}"
            raise InputError(f"Its first row must name these columns: {shapes}. Rename yours to match.")
        if table.rows.empty:
            raise InputError("It has a header, but no rows.")
    return kind


def observation_named(name: str) -> type[Observation]:
    return next(kind for kind in OBSERVATIONS if kind.name == name)
