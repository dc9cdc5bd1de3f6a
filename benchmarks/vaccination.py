"""`hpcepi vaccinate`: how good its search is, what it costs, and how all the policies compare on real networks.

python -m benchmarks.vaccination [--policies | --large]
"""

import resource
import sys
import tempfile
from collections.abc import Iterator
from typing import Any

import networkx as nx
import numpy as np
import xarray as xr

import hpcepi
from benchmarks.measuring import COMMAND, DUBLIN, attachment_file, network_file, row, run_process
from hpcepi.analyses.vaccinate.options import POLICIES

SCHOOL, FACEBOOK = "HighSchool2013_proximity_net.csv.gz", "facebook_combined.txt"
RULES = ["search", "betweenness_adaptive", "degree", "reach", "pagerank", "betweenness"]


def against_the_rules(result: xr.Dataset) -> list[str]:
    """Cells: the search's cases, the best rule, its cases, and their paired difference."""
    own = result.isel(doses=0)
    best = own.sel(policy=own.cases.drop_sel(policy="search").idxmin().item())
    search, gain = own.sel(policy="search"), f"{best.cases_beyond_search:.2f} ± {best.cases_beyond_search_se:.2f}"
    return [f"{search.cases:.1f} ± {search.cases_se:.1f}", best.policy.item(), f"{best.cases:.1f}", gain]


def command(path: object, out: str, *flags: object) -> tuple[float, float, float]:
    """Its wall time, CPU time and memory."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    took, peak = run_process(*COMMAND, "vaccinate", path, *flags, "-o", out, "--force", "--quiet")
    return took, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, peak


def whole_commands(out: str) -> None:
    row("Network", "T", "Doses", "CPU seconds", "Search", "Best rule", "Its cases", "Difference")
    for name, chance, doses in (DUBLIN, 0.2, 20), (DUBLIN, 0.2, 41), (FACEBOOK, 0.05, 80):
        flags = "--beta", chance, "--infectious-period", 1, "--doses", doses
        _, seconds, _ = command(network_file(name), out, *flags)
        run_process(*COMMAND, "vaccinate", network_file(name), *flags, "--samples", 10_000, "-o", out, "--quiet")
        row(name, chance, doses, f"{seconds:.1f}", *against_the_rules(hpcepi.open_run(out)))


def other_cases() -> Iterator[tuple[str, Any, dict[str, Any]]]:
    fixed, drawn = {"infectious_period": 1}, {"infectious_period": "geometric:mean=4"}
    yield "Planted partition", nx.planted_partition_graph(10, 50, 0.2, 0.004, seed=1), fixed | {"r0": 3, "doses": 40}
    yield "Geometric", nx.random_geometric_graph(1000, 0.06, seed=1), fixed | {"r0": 5, "doses": 50}
    yield "Power grid", network_file("Power Grid.gml"), fixed | {"beta": 0.8, "doses": 50}
    yield "Dublin, random periods", network_file(DUBLIN), drawn | {"r0": 3, "doses": 30, "efficacy": 0.8}
    yield "Dublin, no recovery", network_file(DUBLIN), {"beta": 0.05, "until": 12, "doses": 30}
    yield "UK MPs, directed", network_file("politicsuk-follows.mtx"), fixed | {"r0": 2, "doses": 30}
    in_time = {"outbreak_start": "random", "infectious_period": "exponential:mean=1d", "repeat_every": "never"}
    for beta in (0.01, 0.1):
        yield f"High school in time, β = {beta}", network_file(SCHOOL), in_time | {"beta": beta, "doses": 32}


def other_models() -> None:
    row("Case", "Doses", "Search", "Best rule", "Its cases", "Difference")
    for title, network, options in other_cases():
        result = hpcepi.choose_vaccinations(network, by=RULES, samples=5000, quiet=True, **options)
        row(title, options["doses"], *against_the_rules(result))


def policies() -> None:
    networks = {
        "Dublin": (DUBLIN, {"doses": 41}),
        "High school": (SCHOOL, {"doses": 32, "weight_by_records": True}),
        "SFHH": ("SFHH_tij.dat.gz", {"doses": 40, "weight_by_records": True}),
        "Facebook": (FACEBOOK, {"doses": 80}),
    }
    shared = {"by": list(POLICIES), "infectious_period": 4, "samples": 10_000, "quiet": True}
    results = {
        f"{title}, {r0}": hpcepi.choose_vaccinations(network_file(name), r0=r0, **shared, **own).isel(doses=0)
        for title, (name, own) in networks.items()
        for r0 in (2, 4)
    }
    cases = np.array([result.cases.values for result in results.values()]).T
    over_search = np.exp(np.log(cases / cases[0]).mean(axis=1))
    row("Policy", *results, "Over the search's")
    for i in np.argsort(over_search):
        row(f"`{shared['by'][i]}`", *(f"{own:.3g}" for own in cases[i]), f"{over_search[i]:.2f}×")
    print(f"Largest relative error: {max((own.cases_se / own.cases).max() for own in results.values()):.1%}")


def large(folder: str) -> None:
    row("Seconds", "GiB", "Search", "Best rule", "Its cases", "Difference")
    flags = "--beta", 0.2, "--infectious-period", 1, "--doses", 1000, "--workers", 2
    took, _, peak = command(attachment_file(folder, 100_000), f"{folder}/run.zarr", *flags)
    row(f"{took:.0f}", f"{peak:.2f}", *against_the_rules(hpcepi.open_run(f"{folder}/run.zarr")))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        command("karate", f"{scratch}/run.zarr", "--doses", 5, "--r0", 2, "--infectious-period", 1)  # compiles
        if "--large" in sys.argv:
            large(scratch)
        elif "--policies" in sys.argv:
            policies()
        else:
            whole_commands(f"{scratch}/run.zarr")
            other_models()
