"""Means over the runs of `testing`, and paired differences between its policies, with 95% intervals."""

import numpy as np
import xarray as xr

from hpcepi.estimates.errors import FEW, moments_of, widen_error
from hpcepi.store.schema import Variable

BY_POLICY = ("policy", "tests")
MEANS = {
    "ever_infected_mean": Variable(BY_POLICY, "mean number ever infected"),
    "quarantine_days_mean": Variable(BY_POLICY, "mean person-days in quarantine"),
    "tests_used_mean": Variable(BY_POLICY, "mean number of tests"),
    "ever_infected_change": Variable(
        ("policy", "other_policy", "tests"), "mean paired difference in the number ever infected, from the other policy"
    ),
    "ever_infected_by_day_mean": Variable((*BY_POLICY, "day"), "mean number ever infected by the end of this day"),
    "ever_infected_by_day_change": Variable((*BY_POLICY, "day"), "its mean paired difference from random testing"),
}
COMPARISONS = MEANS | {
    f"{name}_{end}": Variable(variable.dimensions, f"{word} of a 95% interval for {name}")
    for name, variable in MEANS.items()
    for end, word in (("low", "start"), ("high", "end"))
}


def mean_and_margin(
    values: np.ndarray, least: float = 0, largest_rise: np.ndarray | float = 0, certain: np.ndarray | bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The mean of counts over the first axis, and half the width of its 95% interval."""
    from scipy.special import stdtrit

    runs, rise = len(values), abs(values - least).mean(axis=0)
    mean = widen_error(moments_of(values), runs, jump=1, rise=rise, largest_rise=largest_rise, certain=certain)
    return mean.value, mean.error * (stdtrit(runs - 1, 0.975) if runs >= FEW else 1.96)  # else it is widened already


def compare_policies(runs: xr.Dataset, people: int) -> xr.Dataset:
    """The variables of `COMPARISONS`, from those that hold a value for each run."""
    ever, by_day = runs["ever_infected"], runs["ever_infected_by_day"]
    seeds, first_day = by_day.isel(day=0).min().item(), runs["day"] == 0
    idle = (runs["policy"] == "none") | (runs["tests"] == 0)
    other = {"policy": "other_policy"}
    alike = (runs["policy"] == runs["policy"].rename(other)) | (idle & idle.rename(other))
    like_random = alike.sel(other_policy="random", drop=True)
    most_held = people * (runs.sizes["day"] - 1)
    cases = {  # each run's value, the least that it can be, its largest rise, and where it is certain
        "ever_infected_mean": (ever, seeds, people - seeds, False),
        "quarantine_days_mean": (runs["quarantine_days"], 0, most_held, idle),
        "tests_used_mean": (runs["tests_used"], 0, 0, idle),
        "ever_infected_change": (ever - ever.rename(other), 0, people - seeds, alike),
        "ever_infected_by_day_mean": (by_day, seeds, 1, first_day),
        "ever_infected_by_day_change": (by_day - by_day.sel(policy="random", drop=True), 0, 1, first_day | like_random),
    }
    found = dict[str, tuple[tuple[str, ...], np.ndarray]]()
    for name, (values, least, largest_rise, certain) in cases.items():
        dimensions = MEANS[name].dimensions
        values = values.transpose("run", *dimensions)
        known = xr.DataArray(certain).broadcast_like(values[0]).transpose(*dimensions).values
        mean, margin = mean_and_margin(values.values, least, largest_rise, known | (seeds == people and "ever" in name))
        ends = {name: mean, f"{name}_low": mean - margin, f"{name}_high": mean + margin}
        found |= {key: (dimensions, array) for key, array in ends.items()}
    return xr.Dataset(found, {"other_policy": runs["policy"].values})
