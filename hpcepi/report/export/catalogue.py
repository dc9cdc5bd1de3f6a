"""The tables that a result can be exported as. Between them they hold every variable."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hpcepi.checks import one_of
from hpcepi.errors import InputError
from hpcepi.network.graph import Network
from hpcepi.report.common import frames
from hpcepi.report.common.frames import PAIR, PEOPLE
from hpcepi.report.common.people import attribute_table
from hpcepi.report.export.units import Units
from hpcepi.store.datasets import plan_of

Dimensions = tuple[str, ...]

NAMES: dict[Dimensions, str] = {  # a table of any other shape is named for its first variable
    (): "overall",
    PAIR: "pairs",
    ("policy", "tests", "run"): "nodes",
    ("scenario", "level"): "scenarios",
    ("policy", "doses"): "scenarios",
    ("policy", "tests"): "scenarios",
    ("allocation",): "scenarios",
    ("source", "time"): "curves",
    ("scenario", "level", "quantile", "time"): "curves",
    ("policy", "tests", "day"): "curves",
    ("step",): "curves",
    ("draw",): "posterior",
    ("quantile", "time"): "forecast",
    ("parameter",): "parameters",
    ("source_group", "target_group"): "groups",
    ("scenario", "level", "source_group", "target_group"): "groups",
}
# The table over such a pair of dimensions also takes the variables that have only one of them, or neither.
ARMS = ("scenario", "level"), ("policy", "doses")
DEFAULT_TABLES = {  # in order of preference, for the kinds of run that do not ask about each person
    "outbreak": ("scenarios",),
    "vaccinate": ("chosen",),
    "fit": ("posterior",),
    "arrival": ("arrivals",),
    "testing": ("scenarios",),
    "sis": ("scenarios", "curves"),
}
FIRST_SHEETS = ("posterior", "forecast", "arrivals", "chosen", "scenarios", "nodes", "curves", "groups")


class Listing(NamedTuple):
    """A table to export: its number of rows, and a function that makes it a strip at a time."""

    rows: int
    strips: Callable[[], Iterable[pd.DataFrame]]


class Catalogue:
    """The tables of one result. Each comes with its units and with the attributes of the people in it."""

    def __init__(self, result: xr.Dataset) -> None:
        self.result, self.attributes, self.units = result, attribute_table(result), Units(result)

    @property
    def network(self) -> Network:
        if (plan := plan_of(self.result)) is None:
            raise InputError(
                "This needs the network, which is kept in the run's work folder. Give a run that has one, or the "
                "Dataset that hpcepi returned."
            )
        return plan.network

    @cached_property
    def listings(self) -> dict[str, Listing]:
        """The tables by name, with the most wanted first. `matrix` is left out, as another shape of `pairs`."""
        result, listings = self.result, dict[str, Listing]()
        placed = set[str]()
        if dimension := frames.node_dimension(result):
            placed = {column.partition("[")[0] for column in frames.node_columns(result, dimension)}
            listings["nodes"] = self._listing(result.sizes[dimension], lambda: [frames.node_table(result)])
        for arms in ARMS:
            if frames.names_over(result, arms):
                names = [str(name) for name, array in result.data_vars.items() if set(array.dims) <= set(arms)]
                listings["scenarios"] = self._long(names, arms)
                placed.update(names)
        for name, array in result.data_vars.items():
            if name not in placed:
                dimensions = tuple(map(str, array.dims))
                listings[NAMES.get(dimensions, str(name))] = self.holding(str(name))
                placed.update(frames.names_over(result, dimensions))
        if "chosen" in result and "node" in result.dims:
            listings["chosen"] = self._listing(int(result["chosen"].sum()), lambda: [frames.chosen_table(result)])
        if "distance_rw" in frames.names_over(result, PAIR):
            listings["arrivals"] = self._listing(listings["pairs"].rows, partial(frames.arrival_strips, result))
        if plan_of(result):
            listings["edges"] = self._listing(
                len(self.network.edges), lambda: [frames.edge_table(result, self.network)]
            )
        return {name: listings[name] for name in FIRST_SHEETS if name in listings} | listings

    def default(self) -> str:
        """Return the name of the table that answers the run's question."""
        names = list(self.listings)
        if "nodes" in names and frames.node_table(self.result).shape[1] == 1:  # it holds nothing but labels
            names.remove("nodes")
        if "arrivals" in names and "arrival" not in self.result:  # the distances are then the answer
            names.remove("arrivals")
        answers = [*DEFAULT_TABLES.get(self.result.attrs["kind"], ()), "nodes", "pairs"]
        return next((name for name in answers if name in names), names[0])

    def named(self, table: str, variable: str | None) -> Listing:
        listings, pairs = self.listings, frames.names_over(self.result, PAIR)
        if table == "matrix" and pairs:
            name = one_of("--variable", variable, pairs) if variable else pairs[0]
            return Listing(self.result.sizes["source"], partial(self._matrix_strips, name))
        if table == "edges":
            _ = self.network  # raises the error that explains a missing network
        if table not in listings:
            known = ", ".join([*listings, "matrix"] if pairs else listings)
            raise InputError(f"This run of {self.result.attrs['kind']} has no --table {table!r}. It has {known}.")
        return listings[table]

    def holding(self, variable: str) -> Listing:
        """Return the long table that holds a variable, with all the others of its shape."""
        name = one_of("--variable", variable, list(map(str, self.result.data_vars)))
        dimensions = tuple(map(str, self.result[name].dims))
        return self._long(frames.names_over(self.result, dimensions), dimensions)

    def _matrix_strips(self, name: str) -> Iterator[pd.DataFrame]:
        """Yield strips of a matrix. Its unit stands in the top left corner, since every other heading is a label."""
        corner = f"{name} ({unit})" if (unit := self.units.of(name)) else ""
        for strip in frames.strips(self.result[[name]], PAIR):
            table = strip[name].to_pandas().rename_axis(index=corner, columns=None)
            yield self._marked(table.reset_index(allow_duplicates=True))

    def _long(self, names: list[str], dimensions: Dimensions) -> Listing:
        rows = math.prod(self.result.sizes[name] for name in dimensions)
        return self._listing(rows, partial(frames.long_strips, self.result, names, dimensions))

    def _listing(self, rows: int, strips: Callable[[], Iterable[pd.DataFrame]]) -> Listing:
        def completed() -> Iterator[pd.DataFrame]:
            return (self._marked(self._with_attributes(self.units.stated_in(strip))) for strip in strips())

        return Listing(rows, completed)

    def _marked(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Add a column that marks every row of an unfinished run, or of a poor fit."""
        if not self.result.attrs.get("complete", True):
            frame.insert(frame.shape[1], "complete", "false", allow_duplicates=True)
        if "poor_fit" in self.result.attrs:
            frame.insert(frame.shape[1], "poor_fit", "true", allow_duplicates=True)
        return frame

    def _with_attributes(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Append people's attributes to a table. Where a row has two people, each column's name says whose it is."""
        ends = [name for name in PEOPLE if name in frame]
        columns = dict[str, np.ndarray]()
        for end in ends if len(self.attributes) else ():
            values = self.attributes.reindex(frame[end], fill_value="")
            for attribute in values:
                name = f"{end}_{attribute}" if len(ends) > 1 else attribute
                while name in frame or name in columns:
                    name += "_attribute"
                columns[name] = values[attribute].to_numpy()
        return pd.concat([frame, pd.DataFrame(columns, frame.index)], axis=1) if columns else frame
