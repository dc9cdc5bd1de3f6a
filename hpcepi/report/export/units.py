"""The unit of each time and distance in a result. Counts, chances and scores have none."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from hpcepi.model.varying.names import variable_name
from hpcepi.network.origin import origin_of
from hpcepi.network.units import SPELLINGS
from hpcepi.options.durations import UNITS
from hpcepi.report.common.headings import time_unit
from hpcepi.store.datasets import plan_of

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
UNKNOWN_UNIT = "time units"


class Units:
    def __init__(self, result: xr.Dataset) -> None:
        attributes, seconds = result.attrs, origin_of(result.attrs).model_unit
        self._time = _unit_name(seconds) if seconds else time_unit(attributes).name
        self._varied_times = attributes.get("varied_times", [])
        self._units = FIXED_UNITS | dict.fromkeys(IN_MODEL_TIME, self._time)
        self._names = list(map(str, result.variables))
        if attributes["kind"] == "fit":
            self._units |= dict.fromkeys(map(variable_name, self._varied_times), self._time)
            self._units["time"] = _unit_of_observations(result, self._time)

    def of(self, name: str) -> str:
        """The unit of a variable or a coordinate. It is empty if there is none."""
        return self._units.get(self._quantity(name), "")

    def by_name(self) -> dict[str, str]:
        """The units of those of the result's variables and coordinates that have one."""
        return {name: unit for name in self._names if (unit := self.of(name))}

    def of_parameters(self, names: np.ndarray) -> np.ndarray:
        """The unit of each of these parameters, some of which may be times."""
        return np.where(np.isin(names, self._varied_times), self._time, "").astype(object)

    def stated_in(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The table with a column such as `mict_unit` for each quantity that has a unit."""
        names = (column.partition("[")[0] for column in frame)
        quantities = [self._quantity(name) for name in names if name in self._names and self.of(name)]
        columns: dict[str, str | np.ndarray] = {f"{name}_unit": self._units[name] for name in quantities}
        if {"parameter", "parameter_range"} <= set(frame):
            columns["parameter_range_unit"] = self.of_parameters(frame["parameter"].to_numpy(object))
        return frame.assign(**columns)

    def _quantity(self, name: str) -> str:
        """What a variable is a statistic of: `mict`, for `mict_change_se`."""
        return name if name in self._units else STATISTIC.sub("", name)


def _unit_name(seconds: float) -> str:
    """Such as `days`, or `300 seconds` for steps of five minutes."""
    for symbol, spellings in SPELLINGS.items():
        if np.isclose(seconds, UNITS[symbol], rtol=1e-9, atol=0):
            return spellings.split()[0]
    return f"{seconds:.12g} seconds"


def _unit_of_observations(fit: xr.Dataset, model_time: str) -> str:
    """A fit's `time` counts days if its data had dates. Otherwise it is as the data gave it."""
    if "first_date" in fit.attrs:
        return "days"
    if not (seconds := origin_of(fit.attrs).model_unit):
        return model_time
    plan = plan_of(fit)
    times = np.unique((plan.tables if plan else {}).get("fit.times", fit.coords.get("time", [])))
    return _unit_name(seconds * fit.attrs["interval"] / np.diff(times).min()) if len(times) > 1 else UNKNOWN_UNIT
