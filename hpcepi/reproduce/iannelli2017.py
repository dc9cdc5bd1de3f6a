"""Iannelli et al. (2017). We lack their world air network; others stand in."""

from typing import Any

from hpcepi.api.analyses import arrival_times
from hpcepi.api.networks import as_network
from hpcepi.report.charts import arrival_charts
from hpcepi.reproduce.notebook import Notebook


def recompute(book: Notebook) -> None:
    small = arrival_times("petersen", multiple_paths=True)
    book.number("δ from the published rates", 1, small.attrs["parameters"]["delta"], 0.005)
    ordered = bool(
        ((small.distance_rw <= small.distance_mp + 1e-12) & (small.distance_mp <= small.distance_sp + 1e-12)).all()
    )
    book.claim(
        "Random walk ≤ multiple path ≤ shortest path, on the Petersen graph",
        "always",
        "always" if ordered else "not always",
        ordered,
    )
    if path := book.data("US_largest500_airportnetwork.csv", "Colizza et al. 2007, published with the paper's code"):
        _compare(
            book, "us-airports", "500 US airports", as_network(path, weight=3), range(0, 500, 50 if book.quick else 5)
        )
    if path := book.data("routes.dat.gz", "OpenFlights' routes.dat, gzipped"):
        # 100 passengers a day on each route, which is listed once in each direction.
        network = as_network(path, columns=[3, 5], weight_by_records=True, weight_scale=50, largest_component=True)
        _compare(book, "openflights", "OpenFlights from São Paulo", network, ["GRU"])


def _compare(book: Notebook, name: str, title: str, network: Any, sources: Any) -> None:
    found = arrival_times(network, sources=sources, simulate=True)
    for kind, published in ("sp", 0.96), ("rw", 0.99):
        book.number(f"{title}: R² of distance_{kind} with arrival", published, float(found[f"r2_{kind}"].mean()), 0.02)
    wins = int((found.r2_rw > found.r2_sp).sum())
    book.claim(
        f"{title}: the better predictor",
        "random walk",
        f"random walk, from {wins} of {len(sources)} sources",
        wins == len(sources),
    )
    chart = next(arrival_charts(found, network))
    book.chart(name, f"{title}. {chart.caption}", chart.figure)
