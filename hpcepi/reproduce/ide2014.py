"""The reproduction of Ide et al. (2014), on which centralities predict and control SIS."""

from collections.abc import Callable

import networkx as nx
import numpy as np
import pandas as pd
import xarray as xr

from hpcepi.api.analyses import simulate_sis
from hpcepi.api.networks import NetworkLike, as_network
from hpcepi.network.graph import Network
from hpcepi.ranking.spectral import spectral_radius
from hpcepi.report.common.charts.drawing import legend_below, new_panels
from hpcepi.report.common.headings import measure_words
from hpcepi.reproduce.verdicts import ABOVE_ZERO, Measured, Notebook, lead

MEASURES = ["degree", "eigenvector", "nac", "idec"]
SCORES = [0.5, 0.6, 0.7, 0.8, 0.9, 1, 2]  # multiples of the critical ratio
PUBLISHED = {  # Spearman's correlation of each measure with the outcome, at each score
    "ER": [
        [0.3843, 0.3727, 0.3976, 0.3990],
        [0.5110, 0.4706, 0.5171, 0.5232],
        [0.6483, 0.6300, 0.6655, 0.6661],
        [0.6942, 0.7204, 0.7397, 0.7342],
        [0.8172, 0.8600, 0.8798, 0.8660],
        [0.8500, 0.9352, 0.9325, 0.9110],
        [0.9574, 0.9170, 0.9838, 0.9954],
    ],
    "BA": [
        [0.1824, 0.3028, 0.2899, 0.2883],
        [0.2770, 0.4111, 0.4149, 0.4349],
        [0.2663, 0.5833, 0.5846, 0.5858],
        [0.3187, 0.7159, 0.7125, 0.7033],
        [0.3458, 0.8671, 0.8705, 0.8600],
        [0.3480, 0.9428, 0.9359, 0.9234],
        [0.4466, 0.8746, 0.8856, 0.9244],
    ],
    "netscience": [
        [0.4643, 0.2666, 0.4727, 0.4795],
        [0.5156, 0.2144, 0.5394, 0.5269],
        [0.6034, 0.3855, 0.6818, 0.6525],
        [0.5976, 0.5373, 0.7780, 0.6884],
        [0.6214, 0.5412, 0.8563, 0.7500],
        [0.6209, 0.6524, 0.8450, 0.7511],
        [0.7988, 0.3897, 0.9560, 0.9467],
    ],
    "UK MPs": [
        [0.3796, 0.3040, 0.3669, 0.3828],
        [0.5015, 0.3411, 0.5484, 0.5468],
        [0.5933, 0.4010, 0.6785, 0.6676],
        [0.6458, 0.5654, 0.7861, 0.7581],
        [0.6578, 0.6627, 0.8506, 0.8011],
        [0.6124, 0.7313, 0.8539, 0.7929],
        [0.8653, 0.5455, 0.9663, 0.9877],
    ],
}
FILES = {
    "netscience": ("netscience.gml", "Newman 2006, in his collection of network data"),
    "UK MPs": ("politicsuk-follows.mtx", "Greene and Cunningham 2013, in their Twitter data sets"),
}
TOLERANCE = 0.1  # a published value is of one batch of 100 runs, on one graph
RATIOS = [0.25, 0.5, 1, 2]  # of the budgets, as multiples of the mean-field threshold
LOW_RATIOS = [0.5, 1]  # the paper does not say how low it means
NAC_CAP = 0.9
RECOVERY = 0.5
USUAL = f"recovery {RECOVERY}"
READINGS = {  # the recovery probability, and whether the critical ratio is the mean field's
    USUAL: (RECOVERY, False),
    "recovery 0.2": (0.2, False),
    "recovery 0.1": (0.1, False),
    "critical at 1/λ₁": (RECOVERY, True),
}
OTHER_RECOVERY = 0.2  # the second reading of the budgets

Draw = Callable[[int], Network]  # from the number of a batch to its network


def recompute(book: Notebook) -> None:
    book.variants += [
        "NAC is capped: it takes τ no higher than 0.9/λ₁. Beyond 1/λ₁ the paper's formula has no meaning.",
        f"The recovery probability is {RECOVERY}, everyone is updated at once, and a person's outcome is their time "
        "infected. The paper does not say. IDEC's time is 1.",
        "The critical ratio is the one that leaves 1% infected at step 100.",
        "Each result is also found with other probabilities of recovery, and with 1/λ₁ as the critical ratio. We chose "
        "those readings after seeing the table, so they show what matters, and confirm nothing.",
        "ER has 500 people and 1500 contacts, and BA 500 people who each bring 2. Every batch draws a new graph.",
        "UK MPs is the network of followers, without directions. The paper does not say which of the data set's "
        "networks it used.",
        "All ways of sharing have one recovery budget: the largest that leaves every probability at most 1.",
    ]
    networks = _networks(book)
    _correlations(book, networks)
    _budgets(book, networks)
    regular = simulate_sis(nx.random_regular_graph(6, 500, seed=1), runs=1, steps=1)
    ties = f"{int(regular.correlation.isnull().sum())} of {len(MEASURES)} measures give everyone the same score"
    book.show("A random regular graph: correlations", "none in the table", ties, "A tie has no correlation.")


def _networks(book: Notebook) -> dict[str, Draw]:
    def connected(graph: NetworkLike) -> Network:
        return as_network(graph, largest_component=True, directed=False, unweighted=True)

    networks: dict[str, Draw] = {
        "ER": lambda batch: connected(nx.gnm_random_graph(500, 1500, seed=batch)),
        "BA": lambda batch: connected(nx.barabasi_albert_graph(500, 2, seed=batch)),
    }
    for name, (file, source) in FILES.items():
        if path := book.data(file, source):
            networks[name] = _always(connected(path))
    return networks


def _always(network: Network) -> Draw:
    return lambda batch: network


def _variant(name: str, is_capped: bool) -> str:
    """Return the ways in which a result on this network departs from the paper."""
    departures = {"capped NAC": is_capped, "follower network": name == "UK MPs"}
    return "; ".join(words for words, applies in departures.items() if applies)


def _sweep(network: Network, seed: int, recovery: float, by_mean_field: bool) -> xr.Dataset:
    if by_mean_field:
        return simulate_sis(network, ratios=np.divide(SCORES, spectral_radius(network)), recovery=recovery, seed=seed)
    return simulate_sis(network, critical_multiples=SCORES, recovery=recovery, seed=seed)


def _correlations(book: Notebook, networks: dict[str, Draw]) -> None:
    figure, panels = new_panels(len(networks), columns=2, row_height=3.2, margin=0.4)
    for axes, (name, draw) in zip(panels, networks.items(), strict=True):
        runs = {
            reading: [_sweep(draw(seed), seed, *setup) for seed in range(book.samples(40 if reading == USUAL else 10))]
            for reading, setup in READINGS.items()
        }
        correlations = {reading: np.array([batch.sweep_correlation for batch in runs[reading]]) for reading in READINGS}
        highest = np.max([batch.sweep_ratio / batch.threshold for batch in runs[USUAL]], axis=0)
        for row, score in enumerate(SCORES):
            tables = {reading: pd.DataFrame(correlations[reading][:, row], columns=MEASURES) for reading in READINGS}
            _judge_row(book, name, score, tables, bool(highest[row] > NAC_CAP))
        ours = correlations[USUAL]  # batch, score, measure
        lines = axes.plot(range(len(SCORES)), ours.mean(axis=0), marker="o", markersize=4)
        for line, published in zip(lines, np.transpose(PUBLISHED[name]), strict=True):
            axes.plot(published, "x", color=line.get_color())
        axes.set_xticks(range(len(SCORES)), map(str, SCORES))
        axes.set(title=name, xlabel="Times the critical ratio", ylabel="Rank correlation", ylim=(0, 1.05))
    legend_below(figure, lines, list(map(measure_words, MEASURES)))
    book.chart("correlations", "How well each centrality predicts time infected. Crosses are published values.", figure)


def _judge_row(book: Notebook, name: str, score: float, ours: dict[str, pd.DataFrame], is_capped: bool) -> None:
    where = f"{name} at {score:g} × the critical ratio"
    published = pd.Series(PUBLISHED[name][SCORES.index(score)], MEASURES)
    for measure in MEASURES:
        variant = _variant(name, is_capped and measure == "nac")
        estimate = {reading: Measured.mean_of(table[measure]) for reading, table in ours.items()}
        book.number(f"{where}: {measure_words(measure)}", published[measure], estimate, TOLERANCE, variant)
    best, (first, second) = published.idxmax(), published.nlargest(2)
    book.judge(
        f"{where}: the lead of the published best predictor",
        f"{measure_words(best)}, by {first - second:.4f}",
        {reading: lead(table, [best]) for reading, table in ours.items()},
        ABOVE_ZERO,
        f"our best is {measure_words(ours[USUAL].mean().idxmax())}",
        _variant(name, is_capped),
    )


def _budgets(book: Notebook, networks: dict[str, Draw]) -> None:
    figure, panels = new_panels(len(networks), columns=2, row_height=3.2, margin=0.4)
    ratios = LOW_RATIOS if book.quick else RATIOS
    for axes, (name, draw) in zip(panels, networks.items(), strict=True):
        graphs = list(map(draw, range(book.samples(20))))
        runs = 64 if book.quick else 500
        costs = {ratio: _relative_costs(graphs, ratio, runs, RECOVERY) for ratio in ratios}
        lines = []
        for measure in MEASURES:
            means, margins = zip(*(Measured.mean_of(table[measure]) for table in costs.values()), strict=True)
            lines.append(axes.errorbar(ratios, means, margins, marker="o", markersize=4))
        axes.axhline(100, color="0.4", linestyle=":")
        axes.set(title=name, xlabel="τ, over the mean-field threshold", ylabel="Cost (% of uniform)")
        axes.set(xscale="log", xticks=ratios)
        axes.minorticks_off()
        axes.xaxis.set_major_formatter("{x:g}")
        for ratio in LOW_RATIOS:
            other = _relative_costs(graphs, ratio, runs, OTHER_RECOVERY)
            _judge_budgets(book, name, ratio, {USUAL: costs[ratio], f"recovery {OTHER_RECOVERY}": other})
    legend_below(figure, lines, list(map(measure_words, MEASURES)))
    caption = "The time infected when a recovery budget is shared by each centrality, with 95% intervals."
    book.chart("budgets", f"{caption} Below the dotted line is better than sharing it evenly.", figure)


def _relative_costs(graphs: list[Network], ratio: float, runs: int, recovery: float) -> pd.DataFrame:
    """Return the cost of each way of sharing the budget (columns) in each batch, in percent of the uniform cost."""
    rows = []
    for batch, graph in enumerate(graphs):
        beta = ratio * recovery / spectral_radius(graph)
        costs = simulate_sis(graph, beta=beta, recovery=recovery, budgets=True, runs=runs, seed=batch).cost.to_series()
        rows.append(100 * costs / costs["uniform"])
    return pd.DataFrame(rows).reset_index(drop=True)


def _judge_budgets(book: Notebook, name: str, ratio: float, costs: dict[str, pd.DataFrame]) -> None:
    where, variant = f"{name}, recovery budgets at {ratio:g} × the threshold", _variant(name, False)
    detail = ", ".join(f"{measure_words(measure)} {costs[USUAL][measure].mean():.1f}%" for measure in MEASURES)
    result = f"{where}: IDEC's saving over the best other way, in % of the uniform cost"
    savings = {reading: lead(-table, ["idec"]) for reading, table in costs.items()}
    book.judge(result, "IDEC is the best", savings, ABOVE_ZERO, detail, variant)
    result = f"{where}: eigenvector centrality's cost above the worst other way, in % of the uniform cost"
    excesses = {reading: lead(table, ["eigenvector"]) for reading, table in costs.items()}
    book.judge(result, "it is the worst", excesses, ABOVE_ZERO, variant=variant)
