"""The reproduction of Iannelli et al. (2017). We lack their world air network, so OpenFlights' stands in for it."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hpcepi.api.analyses import arrival_times
from hpcepi.api.networks import as_network
from hpcepi.network.graph import Network
from hpcepi.report.arrival import distances_chart
from hpcepi.report.common.charts.drawing import new_figure
from hpcepi.report.common.headings import DISTANCES
from hpcepi.report.common.text import Z
from hpcepi.reproduce.verdicts import ABOVE_ZERO, Measured, Notebook, Range

SAO_PAULO = "GRU"
PUBLISHED = {"sp": 0.96, "rw": 0.99}  # R² with the arrival from São Paulo, on the world network
STAND_IN = "OpenFlights' routes"
QUICK_SOURCES = 20


def recompute(book: Notebook) -> None:
    book.variants += [
        "The world network is OpenFlights', with 100 passengers a day on each airline's route. The paper's has real "
        "traffic, and is not available to us.",
        "R² is the squared correlation. The paper calls it Pearson's coefficient, but its figures fit the square.",
        "An outbreak starts with one case, and has arrived once a place has one whole case.",
    ]
    small = arrival_times("petersen", multiple_paths=True)
    book.number("δ from the published rates", 1, Measured(small.attrs["parameters"]["delta"]), 0.005)
    out_of_order = (small.distance_rw > small.distance_mp + 1e-12) | (small.distance_mp > small.distance_sp + 1e-12)
    result = "Pairs of the Petersen graph that break random walk ≤ multiple path ≤ shortest path"
    book.judge(result, "none", Measured(int(out_of_order.sum())), Range(0, 0, "0"))
    if routes := book.data("routes.dat.gz", "OpenFlights' routes.dat, gzipped"):
        _world(book, _world_network(routes, book.data("airports.dat.gz", "OpenFlights' airports.dat, gzipped")))
    if path := book.data("US_largest500_airportnetwork.csv", "Colizza et al. 2007, published with the paper's code"):
        _united_states(book, as_network(path, weight=3))


def _world_network(routes: Path, airports: Path | None) -> Network:
    roster = None
    if airports:
        table = pd.read_csv(airports, header=None, usecols=[4, 6, 7], keep_default_na=False)
        roster = table.set_axis(["id", "latitude", "longitude"], axis=1).drop_duplicates("id")
        roster = roster[roster.id != "\\N"]  # the mark of an airport without a code
    # Each route is listed once in each direction, so a record counts for 50 passengers.
    fluxes: dict[str, Any] = {"weight_by_records": True, "weight_scale": 50}
    return as_network(routes, columns=[3, 5], people=roster, largest_component=True, **fluxes)


def _sources(book: Notebook, network: Network) -> list[str]:
    """Return every place, or a random few in a quick run."""
    labels = list(network.labels)
    return np.random.default_rng(0).choice(labels, QUICK_SOURCES, replace=False).tolist() if book.quick else labels


def _world(book: Notebook, network: Network) -> None:
    sources = _sources(book, network)
    arrivals = arrival_times(network, sources=[SAO_PAULO, *sources], simulate=True)
    first = arrivals.sel(source=SAO_PAULO)
    for kind, published in PUBLISHED.items():
        result = f"World, from São Paulo: R² of the {DISTANCES[kind]} distance with arrival"
        book.number(result, published, Measured(float(first[f"r2_{kind}"])), 0.02, STAND_IN)
    book.chart("openflights", "OpenFlights, from São Paulo. Each dot is an airport.", distances_chart(first).figure)
    fits = _fits(arrivals.sel(source=sources))
    _distribution_claims(book, fits)
    _distribution_chart(book, "openflights-sources", "OpenFlights", fits)


def _fits(arrivals: xr.Dataset) -> pd.DataFrame:
    """Return the R² of each source (rows) for each distance. A source whose outbreak never leaves has none."""
    return pd.DataFrame({kind: arrivals[f"r2_{kind}"].values for kind in DISTANCES if f"r2_{kind}" in arrivals})


def _distribution_claims(book: Notebook, fits: pd.DataFrame) -> None:
    def mean(values: pd.Series) -> Measured:
        return Measured.mean_of(values.dropna()) if book.quick else Measured(values.mean())

    def narrowing(table: pd.DataFrame) -> float:
        return float(table["sp"].std() - table["rw"].std())

    means = ", ".join(f"{DISTANCES[kind]} {fits[kind].mean():.3f}" for kind in ("rw", "sp"))
    result = "World, over the sources: mean R² of the random-walk distance, minus the shortest path's"
    book.judge(result, "the random walk's is highest", mean(fits["rw"] - fits["sp"]), ABOVE_ZERO, means, STAND_IN)
    resampled = [narrowing(fits.sample(frac=1, replace=True, random_state=seed)) for seed in range(200)]
    spread = Measured(narrowing(fits), Z * float(np.std(resampled)) if book.quick else 0)
    result = "World, over the sources: standard deviation of the shortest path's R², minus the random walk's"
    book.judge(result, "the random walk's is narrowest", spread, ABOVE_ZERO, variant=STAND_IN)
    if "geographic" in fits:
        result = "World, over the sources: mean R² of the geographic distance"
        book.judge(result, "no correlation", mean(fits["geographic"]), Range(0, 0.1, "under 0.1"), variant=STAND_IN)


def _distribution_chart(book: Notebook, name: str, title: str, fits: pd.DataFrame) -> None:
    figure, (axes,) = new_figure()
    for kind in fits:
        axes.hist(fits[kind].dropna(), np.linspace(0, 1, 101), alpha=0.8, log=True, label=f"{DISTANCES[kind]} distance")
    axes.set(xlabel="R² with the simulated arrival", ylabel="Sources")
    axes.legend(loc="upper left")
    book.chart(name, f"{title}: how well each distance predicts arrival, from {len(fits):,} sources.", figure)


def _united_states(book: Notebook, network: Network) -> None:
    fits = _fits(arrival_times(network, sources=_sources(book, network), simulate=True))
    for kind, published in PUBLISHED.items():
        result = f"500 US airports: mean R² of the {DISTANCES[kind]} distance, over {len(fits)} sources"
        reason = "The published figure is for São Paulo, on the world network."
        book.show(result, str(published), f"{fits[kind].mean():.3f}", reason)
    _distribution_chart(book, "us-airports", "500 US airports", fits)
