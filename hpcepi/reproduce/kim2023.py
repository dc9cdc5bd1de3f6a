"""The reproduction of Kim, Breen, Dudkina, Poloni and Crisostomi (2023), on random walks and infection times."""

import math
import timeit
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd

from hpcepi.api.analyses import exact_infection_times, infection_times, passage_times, rank, transition_matrix
from hpcepi.api.networks import as_network
from hpcepi.network.graph import Network
from hpcepi.report.common.charts.drawing import new_figure
from hpcepi.report.common.charts.networks import Colouring, draw_scores, lay_out
from hpcepi.report.common.headings import measure_words
from hpcepi.report.common.text import Z, capital
from hpcepi.reproduce.verdicts import ABOVE_ZERO, Measured, Notebook, Range, lead

WALK_MEASURES = ["kemeny", "rwb", "rwc"]
METHODS = {"steps": "Algorithm 1", "paths": "Algorithm 2"}
WITH_THE_CODE = "SocioPatterns and Network Repository data, published with the paper's MATLAB code"
DUBLIN = "ia-infect-dublin.mtx"
ERRORS = {  # mean relative errors of mit from 300 samples, by the two algorithms; and how far one run may be off
    "paw": (0.0376, 0.0333, 0.054),
    "Paley": (0.0264, 0.0214, 0.012),
    "petersen": (0.0241, 0.0278, 0.018),
    "star:12": (0.0385, 0.0229, 0.021),
    "lattice:3x4": (0.0239, 0.0155, 0.015),
}
SECONDS: dict[str, dict[float, tuple[float, float]]] = {  # for 100 samples in MATLAB, by the two algorithms, at each β
    "ia-workplace-contacts.mat": {0.2: (8.56, 0.0677), 0.1: (15.3, 0.084), 0.05: (29.93, 0.0844)},
    "ia-contacts_hypertext2009.mat": {0.2: (25.87, 0.1076), 0.1: (49.0, 0.127), 0.05: (95.02, 0.1111)},
    "ia-contact.mat": {0.2: (433.8, 0.237), 0.1: (911, 0.328), 0.05: (1849.5, 0.3014)},
    "contacts-prox-high-school-2013.mat": {0.2: (191, 0.5188), 0.1: (345, 0.602), 0.05: (647, 0.6193)},
}
OTHER_HARDWARE = "The paper's times are MATLAB's, on other hardware."


def recompute(book: Notebook) -> None:
    book.variants += [
        "The sampling errors are at β = 0.1, as the paper's text says. The authors' script uses β = 0.01.",
        "Each published sampling error is of one run, so it may be a few of a run's standard deviations off.",
        "Our transition matrix has only the sets of people that an outbreak from one person can reach.",
        "The two lattices of G(7,7) and G(10,3) are joined at a corner, and beside it. People are numbered row by row.",
    ]
    _paw(book)
    _walks_against_infections(book)
    _density(book)
    _sampling_errors(book)
    _lattice_rankings(book)
    if path := book.data(DUBLIN, WITH_THE_CODE):
        _dublin(book, as_network(path))
    _timings(book)


def _paw(book: Notebook) -> None:
    exact = exact_infection_times("paw")
    for (a, b), published in ((0, 1), 7.7562), ((0, 3), 10), ((1, 3), 17.7562):
        book.number(f"Paw: infection time from {a + 1} to {b + 1}", published, Measured(float(exact.mit[a, b])), 5e-5)
    matrix, states = transition_matrix("paw", infected=[1])
    block = [states.index(tuple(state)) for state in ("1", "13", "14", "134")]
    tables = {
        "transient block from {1} to {1,2}": (
            matrix.toarray()[np.ix_(block, block)],
            np.array([[729, 81, 81, 9], [0, 729, 0, 81], [0, 0, 810, 90], [0, 0, 0, 810]]) / 1000,
        ),
        "passage times of the simple walk": (
            passage_times("paw").mfpt.values,
            np.array([[0, 10, 10, 21], [6, 0, 8, 27], [6, 8, 0, 27], [3, 13, 13, 0]]) / 3,
        ),
        "passage times of the symmetric walk": (
            passage_times("paw", step_probability=0.1).mfpt.values,
            np.array([[0, 50, 50, 90], [30, 0, 40, 120], [30, 40, 0, 120], [30, 80, 80, 0]]) / 3,
        ),
    }
    for name, (ours, entries) in tables.items():
        worst = Measured(abs(ours - entries).max())
        book.judge(f"Paw: largest difference in the {name}", "16 entries", worst, Range(0, 1e-9, "under 1e-9"))
    sampled = infection_times("paw", samples=100_000)
    for person, exactly, mean, error in zip("1234", exact.mict, sampled.mict, sampled.mict_se, strict=True):
        ours = f"{float(exactly):.4f} exactly; {Measured(float(mean), Z * float(error))} sampled"
        book.show(f"Paw: covering time from {person}", "not at hand", ours, "We do not have the published values.")


def _walks_against_infections(book: Notebook) -> None:
    kite = nx.lollipop_graph(8, 1)
    infection, passage = float(exact_infection_times(kite).mit[7, 8]), float(passage_times(kite).mfpt[7, 8])
    book.number("Clique of 8 to its pendant: infection time, 1/β", 10, Measured(infection), 1e-9)
    book.number("Clique of 8 to its pendant: passage time, k² − k + 1", 57, Measured(passage), 1e-9)
    matrices = {
        "Passage time of the symmetric walk": passage_times("lattice:3x4", step_probability=0.1).mfpt.values,
        "Mean infection time": exact_infection_times("lattice:3x4").mit.values,
    }
    figure, panels = new_figure(2, height=4.2)
    for axes, (title, values) in zip(panels, matrices.items(), strict=True):
        figure.colorbar(axes.imshow(values, cmap="viridis_r", extent=(0.5, 12.5, 12.5, 0.5)), label="Steps")
        axes.set(title=title, xlabel="To", ylabel="From", xticks=range(1, 13), yticks=range(1, 13))
    book.chart("lattice-heat-maps", "Times between the people of the 3×4 lattice, who are numbered row by row.", figure)
    walks, infections = (values[~np.eye(12, dtype=bool)] for values in matrices.values())
    result = "3×4 lattice: the least ratio of a pair's passage time to its infection time"
    book.judge(
        result, "walks overestimate the times", Measured((walks / infections).min()), Range(1, math.inf, "above 1")
    )
    figure, (axes,) = new_figure()
    axes.plot(walks, infections, "o")
    axes.set(xlabel="Passage time of the symmetric walk (steps)", ylabel="Mean infection time (steps)")
    caption = "The same pairs. A walk is far slower than an infection, and orders them differently."
    book.chart("walk-against-infection", caption, figure)


def _density(book: Notebook) -> None:
    graphs = (nx.gnp_random_graph(10, 0.5, seed=seed) for seed in range(book.samples(100)))
    shares = [100 * matrix.nnz / matrix.shape[0] ** 2 for matrix, _ in map(transition_matrix, graphs)]
    result = "G(10, ½): the transition matrix's entries that are not zero, in %"
    book.judge(result, "1 to 5", Measured.mean_of(shares), Range(1, 5, "from 1 to 5"), variant="reachable sets only")


def _sampling_errors(book: Notebook) -> None:
    for name, (*published, tolerance) in ERRORS.items():
        network = as_network(nx.line_graph(nx.complete_bipartite_graph(3, 3)) if name == "Paley" else name)
        truth = exact_infection_times(network).mit
        for (method, algorithm), theirs in zip(METHODS.items(), published, strict=True):
            seeds = range(book.samples(100))
            runs = (infection_times(network, samples=300, seed=seed, method=method).mit for seed in seeds)
            errors = np.array([float((abs(run - truth) / truth.where(truth > 0)).mean()) for run in runs])
            result = f"{name}: relative error of {algorithm}, from 300 samples"
            book.number(result, theirs, Measured.mean_of(errors), tolerance, "β = 0.1, not the script's 0.01")


def _scores(book: Notebook, name: str, title: str, network: Network) -> dict[str, pd.DataFrame]:
    """Chart each measure, and return its scores: one exact row, or a row for each batch. Larger is more critical."""
    exact = rank(network, by=[*WALK_MEASURES, "degree"])
    batches, samples = book.samples(20), 500 if book.quick else 10_000
    runs = (infection_times(network, samples=samples, seed=seed, matrix=False) for seed in range(batches))
    scores = {"mict": pd.DataFrame([-run.mict.to_series() for run in runs]).reset_index(drop=True)}
    scores |= {measure: exact[measure].to_series().to_frame().T for measure in exact["measure"].values}
    (figure, panels), places = new_figure(3, 2, 7), lay_out(network)
    for axes, (measure, table) in zip(panels, scores.items(), strict=False):
        draw_scores(axes, network, places, Colouring(table.mean().round(9).rank(ascending=False), "Rank", True))
        axes.set_title(capital(measure_words(measure)), fontsize="medium")
    panels[-1].set_axis_off()
    book.chart(f"rankings-{name}", f"Rankings on {title}. Yellow is the most critical.", figure)
    return scores


def _judge_first(book: Notebook, title: str, measure: str, scores: pd.DataFrame, where: str, people: list[int]) -> None:
    result = f"{title}: the lead of {where} over everyone else, by {measure_words(measure)}"
    published, first = f"first is one of {', '.join(map(str, people))}", scores.mean().round(9).idxmax()
    book.judge(result, published, lead(scores, list(map(str, people))), ABOVE_ZERO, f"first is {first}")


def _lattice_rankings(book: Notebook) -> None:
    square = _scores(book, "lattice-6x6", "the 6×6 lattice", as_network("lattice:6x6"))
    equal = _scores(book, "two-lattices-7-7", "G(7,7)", as_network("two-lattices:7,7"))
    for measure in ("mict", *WALK_MEASURES):
        _judge_first(book, "6×6 lattice", measure, square[measure], "the centre", [15, 16, 21, 22])
    for measure in ("mict", *WALK_MEASURES):
        _judge_first(book, "G(7,7)", measure, equal[measure], "the corner bridge", [1, 50])
    unequal = _scores(book, "two-lattices-10-3", "G(10,3)", as_network("two-lattices:10,3"))
    for measure in ("kemeny", "rwb"):
        _judge_first(book, "G(10,3)", measure, unequal[measure], "the bridges", [1, 2, 101, 102])
    _judge_first(book, "G(10,3)", "rwc", unequal["rwc"], "the large lattice's centre", [45, 46, 55, 56])
    top_ranked = ", ".join(unequal["mict"].mean().nlargest(4).index)
    reason = "We do not have the published order."
    book.show("G(10,3): the first four by covering time", "not at hand", top_ranked, reason)


def _dublin(book: Notebook, network: Network) -> None:
    scores = _scores(book, "dublin", "Dublin", network)
    degrees = scores.pop("degree").iloc[0]
    fits = {measure: rows.corrwith(degrees, axis=1, method="spearman").to_numpy() for measure, rows in scores.items()}
    table = pd.DataFrame({measure: np.resize(fit, len(fits["mict"])) for measure, fit in fits.items()})
    detail = ", ".join(f"{measure_words(measure)} {fit.mean():.2f}" for measure, fit in fits.items())
    result = "Dublin: the lead of random-walk centrality, in rank correlation with degree"
    book.judge(result, "it is the closest to degree", lead(table, ["rwc"]), ABOVE_ZERO, detail)
    book.show(
        "Dublin: seconds for 300 samples, by Algorithm 2", "1.5", _seconds(network, 0.1, "paths", 300), OTHER_HARDWARE
    )


def _timings(book: Notebook) -> None:
    samples = 1 if book.quick else 100
    for name, by_beta in SECONDS.items():
        if path := book.data(name, WITH_THE_CODE):
            network = as_network(path, unweighted=True)
            for beta, published in by_beta.items():
                result = f"{path.stem}, β = {beta}: seconds for 100 samples, by Algorithm 1 / 2"
                ours = " / ".join(_seconds(network, beta, method, samples) for method in METHODS)
                if book.quick:
                    ours += ", for one sample"
                book.show(result, " / ".join(map(str, published)), ours, OTHER_HARDWARE)


def _seconds(network: Network, beta: float, method: str, samples: int) -> str:
    """Time a whole call on one core. A full run takes the better of two, since the first may have to compile."""
    call = partial(infection_times, network, beta=beta, samples=samples, method=method, workers=1)
    return f"{min(timeit.repeat(call, number=1, repeat=2 if samples > 1 else 1)):.3g}"
