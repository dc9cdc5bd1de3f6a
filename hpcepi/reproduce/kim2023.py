"""Kim, Breen, Dudkina, Poloni and Crisostomi (2023)."""

import time
from typing import Any

import networkx as nx
import numpy as np
import xarray as xr

from hpcepi.api.analyses import exact_infection_times, infection_times, passage_times, rank, transition_matrix
from hpcepi.api.networks import as_network
from hpcepi.report.drawing import draw_network, new_figure
from hpcepi.report.layout import lay_out
from hpcepi.reproduce.notebook import Notebook

MEASURES = ["mict", "kemeny", "rwb", "rwc", "degree"]
WITH_THE_CODE = "SocioPatterns and Network Repository data, published with the paper's MATLAB code"
# Mean relative errors of mit from 300 samples, by Algorithms 1 and 2.
ERRORS = {
    "paw": (0.0376, 0.0333),
    "Paley": (0.0264, 0.0214),
    "petersen": (0.0241, 0.0278),
    "star:12": (0.0385, 0.0229),
    "lattice:3x4": (0.0239, 0.0155),
}
# Samples, and MATLAB's seconds by Algorithm 2.
TIMES = {
    "ia-workplace-contacts.mat": (100, 0.084),
    "ia-contacts_hypertext2009.mat": (100, 0.127),
    "ia-contact.mat": (100, 0.328),
    "contacts-prox-high-school-2013.mat": (100, 0.602),
    "ia-infect-dublin.mtx": (300, 1.5),
}


def recompute(book: Notebook) -> None:
    _small_examples(book)
    _sampling_errors(book)
    _rankings(book)
    for name, (samples, published) in TIMES.items():
        if path := book.data(name, WITH_THE_CODE):
            network = as_network(path)
            infection_times(network, samples=samples)
            started = time.perf_counter()
            infection_times(network, samples=samples, workers=1)
            book.claim(
                f"Seconds for {samples} samples of {name}, on different hardware",
                published,
                f"{time.perf_counter() - started:.3f}",
                None,
            )


def _small_examples(book: Notebook) -> None:
    paw = exact_infection_times("paw").mit
    simple = passage_times("paw").mfpt
    symmetric = passage_times("paw", step_probability=0.1).mfpt
    for (a, b), published in ((0, 1), 7.7562), ((0, 3), 10), ((1, 3), 17.7562):
        book.number(f"Paw: infection time from {a + 1} to {b + 1}", published, float(paw[a, b]), 5e-5)
    matrix, states = transition_matrix("paw", infected=[1])
    block = [states.index(tuple(state)) for state in ("1", "13", "14", "134")]
    tables = {
        "transient block from {1} to {1,2}": (
            matrix.toarray()[np.ix_(block, block)],
            [[729, 81, 81, 9], [0, 729, 0, 81], [0, 0, 810, 90], [0, 0, 0, 810]],
            1000,
        ),
        "passage times of the simple walk": (
            simple.values,
            [[0, 10, 10, 21], [6, 0, 8, 27], [6, 8, 0, 27], [3, 13, 13, 0]],
            3,
        ),
        "passage times of the symmetric walk": (
            symmetric.values,
            [[0, 50, 50, 90], [30, 0, 40, 120], [30, 40, 0, 120], [30, 80, 80, 0]],
            3,
        ),
    }
    for name, (ours, numerators, denominator) in tables.items():
        worst = abs(ours - np.array(numerators) / denominator).max()
        book.claim(f"Paw: {name}", "16 entries", f"largest difference {worst:.0e}", worst < 1e-9)
    kite = nx.lollipop_graph(8, 1)
    book.number(
        "Clique of 8 to its pendant: infection time, 1/β", 10, float(exact_infection_times(kite).mit[7, 8]), 1e-9
    )
    book.number("Clique of 8 to its pendant: passage time, k² − k + 1", 57, float(passage_times(kite).mfpt[7, 8]), 1e-9)
    figure, (axes,) = new_figure(size=(5.5, 4))
    pairs = ~np.eye(12, dtype=bool)
    axes.plot(
        passage_times("lattice:3x4", step_probability=0.1).mfpt.values[pairs],
        exact_infection_times("lattice:3x4").mit.values[pairs],
        "o",
    )
    axes.set(xlabel="passage time of the symmetric walk", ylabel="mean infection time")
    book.chart(
        "walk-against-infection",
        "Pairs of the 3×4 lattice. A walk is far slower than an infection, and orders pairs differently.",
        figure,
    )


def _sampling_errors(book: Notebook) -> None:
    for name, published in ERRORS.items():
        network = as_network(nx.line_graph(nx.complete_bipartite_graph(3, 3)) if name == "Paley" else name)
        truth = exact_infection_times(network).mit
        for number, method in enumerate(("steps", "paths")):
            runs = (
                infection_times(network, samples=300, seed=seed, method=method).mit
                for seed in range(8 if book.quick else 40)
            )
            errors = np.array([float((abs(run - truth) / truth.where(truth > 0)).mean()) for run in runs])
            ours = f"{errors.mean():.4f}, sd {errors.std(ddof=1):.4f}"
            near = abs(errors.mean() - published[number]) < 3 * errors.std(ddof=1)
            book.claim(
                f"{name}: relative error of Algorithm {number + 1} (one run; to 3 sd)", published[number], ours, near
            )


def _rankings(book: Notebook) -> None:
    def leaders(name: str, network: Any) -> tuple[dict[str, str], xr.Dataset]:
        graph = as_network(network)
        found = rank(graph, by=MEASURES, samples=2000 if book.quick else 50_000)
        (figure, panels), places = new_figure(3, 2, (10.5, 6)), lay_out(graph)
        for axes, measure in zip(panels, MEASURES, strict=False):
            values = found[measure].values if measure == "degree" else found[f"{measure}_rank"].values
            draw_network(axes, graph, places, values, "degree" if measure == "degree" else "rank", measure != "degree")
            axes.set_title(measure)
        panels[-1].set_axis_off()
        book.chart(f"rankings-{name}", f"Rankings on {name}. Yellow is the most critical.", figure)
        return {measure: found[f"{measure}_rank"].idxmin().item() for measure in MEASURES[:4]}, found

    first, _ = leaders("lattice-6x6", "lattice:6x6")
    book.claim(
        "6×6 lattice: the first by each measure",
        "the centre (15, 16, 21, 22)",
        _listed(first),
        set(first.values()) <= {"15", "16", "21", "22"},
    )
    first, _ = leaders("two-lattices-7-7", "two-lattices:7,7")
    del first["mict"]
    book.claim(
        "G(7,7): the first by each walk measure",
        "the corner bridge (1, 50)",
        _listed(first),
        set(first.values()) <= {"1", "50"},
    )
    first, _ = leaders("two-lattices-10-3", "two-lattices:10,3")
    agrees = {first["kemeny"], first["rwb"]} <= {"1", "2", "101", "102"} and first["rwc"] in ("45", "46", "55", "56")
    book.claim(
        "G(10,3): the first by each measure",
        "kemeny and rwb at a bridge (1, 2, 101, 102); rwc in the centre (45, 46, 55, 56)",
        _listed(first),
        agrees,
    )
    if path := book.data("ia-infect-dublin.mtx", WITH_THE_CODE):
        fits = (
            leaders("dublin", path)[1]
            .rank_correlation.sel(measure="degree")
            .drop_sel(other_measure="degree")
            .to_series()
        )
        book.claim(
            "Dublin: the measure closest to degree", "rwc", _listed(fits.round(2).to_dict()), fits.idxmax() == "rwc"
        )


def _listed(values: dict[str, Any]) -> str:
    return ", ".join(f"{name} {value}" for name, value in values.items())
