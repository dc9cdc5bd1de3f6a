"""The options that describe a population."""

from dataclasses import dataclass
from typing import Any

from hpcepi.checks import one_of
from hpcepi.network.options import Reading
from hpcepi.network.readers.tables.options import TableOptions, repeatable
from hpcepi.options.groups import option, variant
from hpcepi.options.kinds import PATH, SWITCH, Kind, named_values, whole

LAYERS = ("community", "home", "school", "work")
TABLES = ("ages", "households", "enrolment", "employment", "workplaces")


def _matrices(flag: str, given: Any) -> dict[str, Any]:
    sources = named_values(flag, given, "school=s.csv,work=w.csv")
    return {one_of(f"A layer in {flag}", name, LAYERS): source for name, source in sources.items()}


TABLE = Kind("TableLike", metavar="FILE")
MATRICES = Kind("dict[str, TableLike] | Names", check=_matrices, metavar="LAYER=FILE,…", listed=True)


@dataclass(frozen=True, kw_only=True)
class PopulationOptions(TableOptions):
    withheld = ("table_time_format",)

    ages: Any = option(None, TABLE, "People by age, in years or in bands.")
    households: Any = option(None, TABLE, "Homes by size, or by their members' bands of age.")
    matrices: Any = option(None, MATRICES, "Daily contacts by age, for any of school, work, community and home.")
    enrolment: Any = option(None, TABLE, "The share of each age who go to school or college.")
    employment: Any = option(None, TABLE, "The share of each age who work.")
    workplaces: Any = option(None, TABLE, "Workplaces by size: a band, or the least and the greatest, and a count.")
    participants: tuple[str, ...] | None = option(
        None, repeatable("rows|columns"), "Whether a matrix's rows or its columns are the people who have the contacts."
    )
    encoding: str | None = variant(Reading, "encoding")
    seed: int = option(0, whole(0, 2**64 - 1), "The same seed and tables give the same people and contacts.")
    out: Any = option(
        None, PATH._replace(metavar="DIR"), "A folder to write, which any command takes as a network.", "-o", "--out"
    )
    force: bool = option(False, SWITCH, "Replace a population that is in that folder.")
    quiet: bool = option(False, SWITCH, "Print no summary.")
