"""The reproduction of Yilmaz et al. (2020), on testing the people who rank highest by Kemeny's constant."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.random import RandomState

from hpcepi.api.analyses import compare_testing, rank
from hpcepi.api.networks import as_network
from hpcepi.network.communities import PEOPLE, SIZE, planted_partition
from hpcepi.network.graph import Network
from hpcepi.report.common.charts.drawing import COLOURS, band, legend_below, new_figure
from hpcepi.report.common.charts.networks import draw_contacts, lay_out
from hpcepi.report.common.headings import measure_words
from hpcepi.report.common.text import capital
from hpcepi.report.testing import mean_and_margin, testing_charts
from hpcepi.reproduce.verdicts import ABOVE_ZERO, BELOW_ZERO, Measured, Notebook, Range

KEMENY = "kemeny_regularised"
POLICIES = (KEMENY, "degree", "random")
USUAL = "as we read it"
READINGS: dict[str, dict[str, Any]] = {
    USUAL: {},
    "if cases show a day later": {"detection_delay": 1},
    "if the quarantined stay ranked": {"rank_quarantined": True},
}
BUDGETS = (5, 10, 15, 20, 25)
UPTAKES = (0.2, 0.5, 0.8)
PICKS = 10
PICKERS = ["degree", "pagerank", "kemeny", "rwb"]

Runs = dict[str, xr.Dataset]  # a result for each reading of the paper


def recompute(book: Notebook) -> None:
    book.variants += [
        "Daily testing ranks by the regularised Kemeny indicator. The paper's is infinite on a disconnected graph, as "
        "daily graphs often are. The ten picks use the paper's own.",
        "Quarantined people are deleted before ranking, and a case tests positive on the day that it is infected. The "
        "paper does not say, and both matter, so each result is also found under the other readings.",
        "Tracing goes one level deep, outside the budget. People leave quarantine immune.",
        "On the weighted graph, contacts last from 15 to 600 minutes, and how the idle state's rows are normalised is "
        "our choice.",
    ]
    _picks(book)
    by_budget = _programme(book, tests=BUDGETS)
    _budgets(book, by_budget)
    _uptakes(book, by_budget[USUAL].sel(tests=20))
    _fixed_graph(book)
    _sparser_graphs(book)


def _with_communities(random: RandomState) -> Network:
    return Network(tuple(map(str, range(PEOPLE))), planted_partition(random))


def _without_communities(random: RandomState) -> Network:
    pairs = np.stack(np.triu_indices(PEOPLE, 1), axis=1)
    return Network(tuple(map(str, range(PEOPLE))), pairs[random.random_sample(len(pairs)) < 0.19])


def _weighted(random: RandomState) -> Network:
    network = _with_communities(random)
    return Network(network.labels, network.edges, weights=random.uniform(15, 600, len(network.edges)))


def _picked(network: Network) -> dict[str, np.ndarray]:
    """Return the top-ranked people by each measure."""
    ranks = rank(network, by=PICKERS, **({} if network.weights is None else {"walk": "idle"}))
    return {name: np.flatnonzero(ranks[f"{name}_rank"] <= PICKS) for name in PICKERS}


def _bridges_among(network: Network, people: np.ndarray) -> int:
    """Return how many of these people have a contact outside their community."""
    communities = network.edges // SIZE
    return int(np.isin(people, network.edges[communities[:, 0] != communities[:, 1]]).sum())


def _picks(book: Notebook) -> None:
    def trials(name: str, words: str, draw: Callable[[RandomState], Network]) -> list[tuple[Network, Any]]:
        networks = (draw(RandomState(seed)) for seed in range(book.samples(100)))
        picks = [(network, _picked(network)) for network in networks]
        _picks_chart(book, f"picks-{name}", words, *picks[0])
        return picks

    for name, words, draw in (
        ("communities", "A graph with communities", _with_communities),
        ("weighted", "A weighted graph", _weighted),
    ):
        rows = [{by: _bridges_among(graph, picks[by]) for by in PICKERS} for graph, picks in trials(name, words, draw)]
        bridges = pd.DataFrame(rows)
        result = f"{words}: bridges among Kemeny's ten picks, minus those among degree's"
        detail = ", ".join(f"{measure_words(by)} {bridges[by].mean():.1f}" for by in PICKERS)
        gap = Measured.mean_of(bridges["kemeny"] - bridges["degree"], step=1)
        variant = "our idle state" if name == "weighted" else ""
        book.judge(result, "Kemeny finds the bridges", gap, ABOVE_ZERO, detail, variant)
    words = "A graph where all pairs meet with probability 0.19"
    shared = [
        len(set.intersection(*map(set, picks.values()))) for _, picks in trials("even", words, _without_communities)
    ]
    result = f"{words}: how many of their ten picks all four measures share"
    book.judge(result, "they pick the same people", Measured.mean_of(shared, step=1), Range(9, math.inf, "9 or more"))


def _picks_chart(book: Notebook, name: str, words: str, network: Network, picks: dict[str, np.ndarray]) -> None:
    (figure, panels), places = new_figure(len(picks), height=2.9), lay_out(network)
    for axes, (by, people) in zip(panels, picks.items(), strict=True):
        draw_contacts(axes, network, places)
        axes.scatter(*places.T, 5, c="0.5", linewidths=0, zorder=2)
        axes.scatter(*places[people].T, 30, c=COLOURS[1], marker="D", edgecolors="black", linewidths=0.5, zorder=3)
        axes.set_title(capital(measure_words(by)), fontsize="medium")
    book.chart(name, f"{words}. Diamonds mark the ten people whom each measure picks.", figure)


def _programme(book: Notebook, network: str = "planted-partition", **options: Any) -> Runs:
    """Simulate the programme of daily testing under each reading."""

    def under(name: str) -> xr.Dataset:
        by, runs = (POLICIES, 200) if name == USUAL else (POLICIES[:2], 100)
        return compare_testing(network, by=by, runs=book.samples(runs), **READINGS[name], **options)

    return {name: under(name) for name in READINGS}


def _infected(run: xr.Dataset, policy: str) -> np.ndarray:
    """Return the people infected in each outbreak of a result that has one number of tests."""
    return run["ever_infected"].sel(policy=policy).values.ravel()


def _advantages(runs: Runs, **chosen: int) -> dict[str, np.ndarray]:
    """Return, for each reading and outbreak, the people infected under Kemeny minus those under degree."""
    return {
        name: _infected(run.sel(chosen), KEMENY) - _infected(run.sel(chosen), "degree") for name, run in runs.items()
    }


def _healthy(run: xr.Dataset, policy: str) -> Measured:
    return Measured.mean_of(100 - 100 * _infected(run, policy) / PEOPLE, step=100 / PEOPLE)


def _fewer(book: Notebook, result: str, gaps: dict[str, np.ndarray], published: str = "Kemeny infects fewer") -> None:
    book.judge(result, published, {name: Measured.mean_of(gap, step=1) for name, gap in gaps.items()}, BELOW_ZERO)


def _budgets(book: Notebook, runs: Runs) -> None:
    for tests in BUDGETS:
        _fewer(book, f"{tests} tests a day: people infected, Kemeny minus degree", _advantages(runs, tests=tests))
    gaps = {
        name: _infected(run.sel(tests=20), KEMENY) - _infected(run.sel(tests=25), "degree")
        for name, run in runs.items()
    }
    _fewer(book, "People infected with 20 tests by Kemeny, minus those with 25 by degree", gaps)
    usual = runs[USUAL]
    figure, panels = new_figure(len(POLICIES))
    for axes, policy in zip(panels, POLICIES, strict=True):
        curves = (
            mean_and_margin(usual.sel(policy=policy, tests=tests), "ever_infected_by_day_mean") for tests in BUDGETS
        )
        lines = [band(axes, usual["day"].values, *curve, "") for curve in curves]
        axes.set(title=capital(measure_words(policy)), xlabel="Day", ylim=(0, PEOPLE))
    panels[0].set_ylabel("People infected so far (cumulative)")
    legend_below(figure, lines, [f"{tests} tests a day" for tests in BUDGETS])
    book.chart(
        "budgets", "Mean cumulative curves on the planted partition. Bands are 95% intervals for the means.", figure
    )


def _uptakes(book: Notebook, usual: xr.Dataset) -> None:
    runs = {uptake: _programme(book, uptake=uptake) for uptake in UPTAKES}
    for uptake, readings in runs.items():
        _fewer(book, f"{uptake:.0%} use the app: people infected, Kemeny minus degree", _advantages(readings))
    by_uptake = {uptake: readings[USUAL] for uptake, readings in runs.items()} | {1: usual}
    figure, (axes,) = new_figure()
    for policy in POLICIES:
        means, margins = zip(*(_healthy(run, policy) for run in by_uptake.values()), strict=True)
        axes.errorbar(
            [100 * uptake for uptake in by_uptake], means, margins, marker="o", capsize=3, label=measure_words(policy)
        )
    axes.set(xlabel="App uptake (%)", ylabel="Never infected (%)", ylim=(0, 100))
    axes.legend()
    book.chart("uptake", "The share who stay healthy against app uptake, with 20 tests and 95% intervals.", figure)


def _fixed_graph(book: Notebook) -> None:
    runs, words = _programme(book, fixed_graph=True), "The same graph every day"
    _fewer(book, f"{words}: people infected, Kemeny minus degree", _advantages(runs))
    chart = next(testing_charts(runs[USUAL], as_network("planted-partition")))
    book.chart("fixed-graph", f"{words}. {chart.caption}", chart.figure)


def _sparser_graphs(book: Notebook) -> None:
    gaps = {degree: _advantages(_programme(book, f"salathe-jones:{degree}", tests=25)) for degree in (8, 6, 4)}
    for degree, by_reading in gaps.items():
        _fewer(book, f"Salathé–Jones of degree {degree}, 25 tests: people infected, Kemeny minus degree", by_reading)
    result = "Salathé–Jones, 25 tests: Kemeny minus degree testing on graphs of degree 4, less the same on degree 8"
    growth = {name: gaps[4][name] - gaps[8][name] for name in READINGS}
    _fewer(book, result, growth, "the advantage grows on sparser graphs")
