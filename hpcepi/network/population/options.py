"""The options that describe a population."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

from hpcepi.checks import flag_of, one_of
from hpcepi.errors import InputError
from hpcepi.options.groups import Options, option
from hpcepi.options.kinds import PATH, SWITCH, Kind, named_values, whole

if TYPE_CHECKING:
    from hpcepi.network.population.inputs import Inputs

Read = TypeVar("Read")
LAYERS = ("community", "home", "school", "work")


def _matrices(flag: str, given: Any) -> dict[str, Any]:
    sources = named_values(flag, given, "school=s.csv,work=w.csv")
    return {one_of(f"A layer in {flag}", name, LAYERS): source for name, source in sources.items()}


TABLE = Kind("TableLike", metavar="FILE")
MATRICES = Kind("dict[str, TableLike] | Names", check=_matrices, metavar="LAYER=FILE,…", listed=True)


@dataclass(frozen=True, kw_only=True)
class PopulationOptions(Options):
    ages: Any = option(None, TABLE, "People by age, in years or in bands.")
    households: Any = option(None, TABLE, "Homes by size, or by their members' bands of age.")
    matrices: Any = option(None, MATRICES, "Daily contacts by age, for any of school, work, community and home.")
    enrolment: Any = option(None, TABLE, "The share of each age who go to school or college.")
    employment: Any = option(None, TABLE, "The share of each age who work.")
    workplaces: Any = option(None, TABLE, "Workplaces by size: the least, the greatest and a count.")
    seed: int = option(0, whole(0, 2**64 - 1), "The same seed and tables give the same people and contacts.")
    out: Any = option(
        None, PATH._replace(metavar="DIR"), "A folder to write, which any command takes as a network.", "-o", "--out"
    )
    force: bool = option(False, SWITCH, "Replace a population that is in that folder.")
    quiet: bool = option(False, SWITCH, "Print no summary.")

    def inputs(self) -> "Inputs":
        """Read the tables that were given. Round numbers stand in for the others."""
        from hpcepi.network.population import tables
        from hpcepi.network.population.inputs import Inputs
        from hpcepi.network.readers.tables.small_tables import load_cells

        def read(flag: str, source: Any, reader: Callable[[Any], Read]) -> Read:
            try:
                return reader(load_cells(source))
            except InputError as error:
                named = f"{flag} {source}" if isinstance(source, str | os.PathLike) else flag
                raise InputError(f"{named}: {error}") from None

        readers: dict[str, Callable[[Any], Any]] = {
            "ages": tables.read_ages,
            "households": tables.read_homes,
            "enrolment": tables.read_rates,
            "employment": tables.read_rates,
            "workplaces": tables.read_workplaces,
        }
        given = {name: getattr(self, name) for name in readers if getattr(self, name) is not None}
        matrices = {
            name: read(f"--matrices, {name}", source, tables.read_matrix)
            for name, source in (self.matrices or {}).items()
        }
        inputs = {name: read(flag_of(name), source, readers[name]) for name, source in given.items()}
        if "households" in inputs and inputs["households"].members is not None:
            inputs.setdefault("ages", tables.ages_in(inputs["households"]))
        return Inputs(matrices=matrices, **inputs)
