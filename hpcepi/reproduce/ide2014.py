"""Ide et al. (2014)."""

from typing import Any

import networkx as nx
import numpy as np

from hpcepi.api.analyses import simulate_sis
from hpcepi.api.networks import as_network
from hpcepi.report.drawing import new_figure
from hpcepi.reproduce.notebook import Notebook

MEASURES, SCORES = ["degree", "eigenvector", "nac", "idec"], [0.5, 1, 2]
# Spearman's correlation of each measure with the outcome, at each multiple of the critical ratio.
PUBLISHED = {
    "ER": [[0.38, 0.85, 0.96], [0.37, 0.94, 0.92], [0.40, 0.93, 0.98], [0.40, 0.91, 1.00]],
    "BA": [[0.18, 0.35, 0.45], [0.30, 0.94, 0.87], [0.29, 0.94, 0.89], [0.29, 0.92, 0.92]],
    "netscience": [[0.46, 0.62, 0.80], [0.27, 0.65, 0.39], [0.47, 0.85, 0.96], [0.48, 0.75, 0.95]],
}


def recompute(book: Notebook) -> None:
    networks: dict[str, Any] = {
        "ER": nx.gnm_random_graph(500, 1500, seed=1),
        "BA": nx.barabasi_albert_graph(500, 2, seed=1),
        "netscience": book.data("netscience.gml", "Newman 2006, in his collection of network data"),
        "UK MPs": book.data("politicsuk-follows.mtx", "Greene and Cunningham 2013, in their Twitter data sets"),
        "random regular": nx.random_regular_graph(6, 500, seed=1),
    }
    networks = {
        name: as_network(given, largest_component=True) for name, given in networks.items() if given is not None
    }
    figure, panels = new_figure(len(networks), size=(2.7 * len(networks), 3.4))
    for axes, (name, network) in zip(panels, networks.items(), strict=True):
        batches = [
            simulate_sis(network, critical_multiples=SCORES, seed=seed) for seed in range(1 if book.quick else 8)
        ]
        ours = np.mean([batch.sweep_correlation.values.T for batch in batches], axis=0)
        for i, measure in enumerate(MEASURES):
            published = np.array(PUBLISHED[name][i] if name in PUBLISHED else [np.nan] * 3)
            for part, where in (slice(1), "half"), (slice(1, 3), "1 and 2 times"):
                texts = [" / ".join(f"{value:.2f}" for value in values[part]) for values in (published, ours[i])]
                agrees = abs(ours[i] - published)[part].max() <= 0.1 if name in PUBLISHED else None
                item = f"{name}: {measure} at {where} the critical ratio (to ±0.1)"
                book.claim(
                    item, texts[0] if name in PUBLISHED else "not at hand", texts[1].replace("nan", "tie"), agrees
                )
            (line,) = axes.plot(SCORES, ours[i], marker="o", label=measure)
            axes.plot(SCORES, published, "x", color=line.get_color())
        axes.set(title=name, xlabel="times the critical ratio", ylim=(-0.05, 1.05), xlim=(0.4, 2.1))
        if np.isnan(ours).all():
            axes.text(1.25, 0.5, "everyone ties", ha="center")
        if name in PUBLISHED:
            lead = ours[3, 0] - ours[:3, 0].max()
            book.claim(
                f"{name}: the best predictor below the threshold",
                "idec",
                f"idec is {lead:+.3f} from the best other",
                lead > 0,
            )
            _budgets(book, name, network, float(batches[0].threshold))
    panels[0].set_ylabel("rank correlation with time infected")
    panels[0].legend(loc="lower right")
    caption = "Centralities as predictors. Crosses are published values. On a regular graph all people tie."
    book.chart("correlations", caption, figure)


def _budgets(book: Notebook, name: str, network: Any, threshold: float) -> None:
    found = simulate_sis(network, beta=0.25 * threshold, budgets=True, runs=100 if book.quick else 2000)
    costs = found.cost.to_series()
    text = ", ".join(
        f"{allocation} {cost / costs['uniform']:.2f}" for allocation, cost in costs.drop("uniform").items()
    )
    item = f"{name}: recovery budgets at half the threshold, as costs over the uniform one's"
    clear = costs["idec"] < 0.98 * costs.drop("idec").min()
    book.claim(f"{item}; the best, by over 2%", "idec", text, clear)
    book.claim(f"{item}; the worst", "eigenvector", costs.idxmax(), costs.idxmax() == "eigenvector")
