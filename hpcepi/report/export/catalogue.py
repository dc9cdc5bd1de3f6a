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
from hpcepi.report.common.frames import PAIR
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
ARMS = ("scenario", "level"), ("policy", "doses")  # their tables also take what varies along fewer dimensions
ANSWERS = {  # for the kinds of run that do not ask about each person
    "outbreak": ("scenarios",),
    "vaccinate": ("chosen",),
    "fit": ("posterior",),
    "arrival": ("arrivals",),
    "testing": ("scenarios",),
    "sis": ("scenarios", "curves"),
}
FIRST = (
    "posterior",
    "forecast",
    "arrivals",
    "chosen",
    "scenarios",
    "nodes",
    "curves",
    "groups",
)  # of a workbook's sheets


class Listing(NamedTuple):
    """A table that is yet to be made."""

    rows: int
    strips: Callable[[], Iterable[pd.DataFrame]]


class Catalogue:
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
        """By name, with the most wanted first. `matrix` is left out, as another shape of `pairs`."""
        result, found = self.result, dict[str, Listing]()
        placed = set[str]()
        if dimension := frames.node_dimension(result):
            placed = {column.partition("[")[0] for column in frames.node_columns(result, dimension)}
            found["nodes"] = self._listing(result.sizes[dimension], lambda: [frames.node_table(result)])
        for arms in ARMS:
            if frames.names_over(result, arms):
                names = [str(name) for name, array in result.data_vars.items() if set(array.dims) <= set(arms)]
                found["scenarios"] = self._long(names, arms)
                placed.update(names)
        for name, array in result.data_vars.items():
            if name not in placed:
                dimensions = tuple(map(str, array.dims))
                found[NAMES.get(dimensions, str(name))] = self.holding(str(name))
                placed.update(frames.names_over(result, dimensions))
        if "chosen" in result and "node" in result.dims:
            found["chosen"] = self._listing(int(result["chosen"].sum()), lambda: [frames.chosen_table(result)])
        if "distance_rw" in frames.names_over(result, PAIR):
            found["arrivals"] = self._listing(found["pairs"].rows, partial(frames.arrival_strips, result))
        if plan_of(result):
            found["edges"] = self._listing(len(self.network.edges), lambda: [frames.edge_table(result, self.network)])
        return {name: found[name] for name in FIRST if name in found} | found

    def default(self) -> str:
        """The table that answers the run's question."""
        names = list(self.listings)
        if "nodes" in names and frames.node_table(self.result).shape[1] == 1:  # only labels
            names.remove("nodes")
        if "arrivals" in names and "arrival" not in self.result:  # the distances are then the answer
            names.remove("arrivals")
        answers = [*ANSWERS.get(self.result.attrs["kind"], ()), "nodes", "pairs"]
        return next((name for name in answers if name in names), names[0])

    def named(self, table: str, variable: str | None) -> Listing:
        listings, pairs = self.listings, frames.names_over(self.result, PAIR)
        if table == "matrix" and pairs:
            name = one_of("--variable", variable, pairs) if variable else pairs[0]
            return Listing(self.result.sizes["source"], partial(self._matrix_strips, name))
        if table == "edges":
            _ = self.network  # says why there is none
        if table not in listings:
            known = ", ".join([*listings, *["matrix"] * bool(pairs)])
            raise InputError(f"This run of {self.result.attrs['kind']} has no --table {table!r}. It has {known}.")
        return listings[table]

    def holding(self, variable: str) -> Listing:
        """The long table of a variable, with all the others of its shape."""
        name = one_of("--variable", variable, list(map(str, self.result.data_vars)))
        dimensions = tuple(map(str, self.result[name].dims))
        return self._long(frames.names_over(self.result, dimensions), dimensions)

    def _matrix_strips(self, name: str) -> Iterator[pd.DataFrame]:
        """Every other column is a person's, so the unit stands in the corner, above the sources."""
        corner = f"{name} ({unit})" if (unit := self.units.of(name)) else ""
        for strip in frames.matrix_strips(self.result, name):
            yield self._marked(strip.set_axis([corner, *strip.columns[1:]], axis=1))

    def _long(self, names: list[str], dimensions: Dimensions) -> Listing:
        rows = math.prod(self.result.sizes[name] for name in dimensions)
        return self._listing(rows, partial(frames.long_strips, self.result, names, dimensions))

    def _listing(self, rows: int, strips: Callable[[], Iterable[pd.DataFrame]]) -> Listing:
        def completed() -> Iterator[pd.DataFrame]:
            return (self._marked(self._with_attributes(self.units.stated_in(strip))) for strip in strips())

        return Listing(rows, completed)

    def _marked(self, frame: pd.DataFrame) -> pd.DataFrame:
        """An unfinished run, or a poor fit, says so in every row."""
        if not self.result.attrs.get("complete", True):
            frame.insert(frame.shape[1], "complete", "false", allow_duplicates=True)
        if "poor_fit" in self.result.attrs:
            frame.insert(frame.shape[1], "poor_fit", "true", allow_duplicates=True)
        return frame

    def _with_attributes(self, frame: pd.DataFrame) -> pd.DataFrame:
        """They come last. Where a row has two people, each column says whose it is."""
        ends = [name for name in ("node", *PAIR) if name in frame]
        columns = dict[str, np.ndarray]()
        for end in ends if len(self.attributes) else ():
            own = self.attributes.reindex(frame[end], fill_value="")
            for attribute in own:
                name = f"{end}_{attribute}" if len(ends) > 1 else attribute
                while name in frame or name in columns:
                    name += "_attribute"
                columns[name] = own[attribute].to_numpy()
        return pd.concat([frame, pd.DataFrame(columns, frame.index)], axis=1) if columns else frame
