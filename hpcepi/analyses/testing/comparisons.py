"""Means over the runs of `testing`, and paired differences between its policies, with errors and 95% intervals."""

import numpy as np
import xarray as xr

from hpcepi.estimates.bounds import Bounds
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
ENDINGS = {"_se": "standard error of", "_low": "start of a 95% interval for", "_high": "end of a 95% interval for"}
COMPARISONS = {
    name + end: variable._replace(meaning=f"{ENDINGS[end]} {name}") if end else variable
    for name, variable in MEANS.items()
    for end in ("", *ENDINGS)
}


def compare_policies(runs: xr.Dataset, people: int) -> xr.Dataset:
    """The variables of `COMPARISONS`, from those that hold a value for each run."""
    from scipy.special import stdtrit

    count = runs.sizes["run"]
    factor = stdtrit(count - 1, 0.975) if count >= FEW else 1.96  # the errors of fewer are widened already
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
        by_run = np.ascontiguousarray(values)  # or the last bits would depend on how the runs were gathered
        known, rise = known | (seeds == people and "ever" in name), abs(by_run - least).mean(axis=0)
        mean, error, _ = widen_error(
            moments_of(by_run), count, Bounds().pinned(known, 0), jump=1, rise=rise, largest_rise=largest_rise
        )
        arrays = mean, error, mean - factor * error, mean + factor * error
        found |= {name + end: (dimensions, array) for end, array in zip(("", *ENDINGS), arrays, strict=True)}
    return xr.Dataset(found, {"other_policy": runs["policy"].values})
