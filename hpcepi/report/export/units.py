"""The units that an export states for times and distances. Counts, probabilities and scores have none."""

import numpy as np
import pandas as pd
import xarray as xr

from hpcepi.model.varying.names import variable_name
from hpcepi.network.origin import origin_of
from hpcepi.network.units import SPELLINGS
from hpcepi.options.durations import UNITS
from hpcepi.report.common.headings import FIXED_UNITS, IN_MODEL_TIME, STATISTIC, time_unit
from hpcepi.store.datasets import plan_of

UNKNOWN_UNIT = "time units"


class Units:
    """The units of one result's values as they are stored. Unlike a report, an export never converts them."""

    def __init__(self, result: xr.Dataset) -> None:
        attributes, seconds = result.attrs, origin_of(result.attrs).model_unit
        self._time = _unit_name(seconds) if seconds else time_unit(attributes).name
        self._varied_times = attributes.get("varied_times", [])
        self._units = FIXED_UNITS | dict.fromkeys(IN_MODEL_TIME, self._time)
        self._names = list(map(str, result.variables))
        if attributes["kind"] == "fit":
            self._units |= dict.fromkeys(map(variable_name, self._varied_times), self._time)
        if "observed_intervals" in attributes:
            self._units["time"] = _unit_of_observations(result, self._time)

    def of(self, name: str) -> str:
        """Return the unit of a variable or a coordinate, or an empty string if it has none."""
        return self._units.get(self._quantity(name), "")

    def by_name(self) -> dict[str, str]:
        """Return the units of those of the result's variables and coordinates that have one."""
        return {name: unit for name in self._names if (unit := self.of(name))}

    def of_parameters(self, names: np.ndarray) -> np.ndarray:
        """Return the unit of each of these varied parameters, which is empty unless it is a time."""
        return np.where(np.isin(names, self._varied_times), self._time, "").astype(object)

    def stated_in(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return the table with a column such as `mict_unit` for each quantity that has a unit."""
        names = (column.partition("[")[0] for column in frame)
        quantities = [self._quantity(name) for name in names if name in self._names and self.of(name)]
        columns: dict[str, str | np.ndarray] = {f"{name}_unit": self._units[name] for name in quantities}
        if {"parameter", "parameter_range"} <= set(frame):
            columns["parameter_range_unit"] = self.of_parameters(frame["parameter"].to_numpy(object))
        return frame.assign(**columns)

    def _quantity(self, name: str) -> str:
        """Return the quantity that a variable is a statistic of, such as `mict` for `mict_change_se`."""
        return name if name in self._units else STATISTIC.sub("", name)


def _unit_name(seconds: float) -> str:
    """Return the name of a unit of this many seconds, such as `days`, or `300 seconds` for five minutes."""
    for symbol, spellings in SPELLINGS.items():
        if np.isclose(seconds, UNITS[symbol], rtol=1e-9, atol=0):
            return spellings.split()[0]
    return f"{seconds:.12g} seconds"


def _unit_of_observations(fit: xr.Dataset, model_time: str) -> str:
    """Return the unit of a fit's `time`: days if its data had dates, and otherwise the unit that the data used."""
    if "first_date" in fit.attrs:
        return "days"
    if not (seconds := origin_of(fit.attrs).model_unit):
        return model_time
    times = _observed_times(fit)
    return _unit_name(seconds * fit.attrs["interval"] / np.diff(times).min()) if len(times) > 1 else UNKNOWN_UNIT


def _observed_times(fit: xr.Dataset) -> np.ndarray:
    """Return the times of a fit's intervals. Its plan has them all, where a selection from the result may skip some."""
    if (plan := plan_of(fit)) is None:
        return np.unique(fit.coords.get("time", []))
    from hpcepi.analyses.fit.observations.base import fit_tables  # loads numba, which no other export needs

    return fit_tables(plan).times
