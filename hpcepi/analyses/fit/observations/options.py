"""The options that name the observed data, and say how to read them."""

from dataclasses import dataclass
from typing import Any

from hpcepi.model.parameters import Reporting
from hpcepi.network.readers.tables.options import TableOptions
from hpcepi.options.groups import option, variant
from hpcepi.options.kinds import SWITCH, Kind, choice

NO_CASE, NOT_KNOWN = "no-case", "unknown"


@dataclass(frozen=True, kw_only=True)
class ObservedOptions(TableOptions):
    observed: Any = option(
        None,
        Kind("TableLike | Mapping[str, Any]", metavar="FILE"),
        "The data: times and cases, people and their onset, or people and whether they were infected.",
    )
    reporting: float | None = variant(Reporting, "reporting")
    as_counts: bool = option(False, SWITCH, "Drop a line list's names, and fit the curve of its onsets.")
    gaps: str | None = option(
        None,
        choice(NO_CASE, NOT_KNOWN),
        f"What a time with no row, or a person with no onset or outcome, means: {NO_CASE} or {NOT_KNOWN}.",
    )
