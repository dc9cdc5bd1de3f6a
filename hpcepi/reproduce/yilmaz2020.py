"""Yilmaz et al. (2020)."""

from typing import Any

import numpy as np

from hpcepi.api.analyses import compare_testing
from hpcepi.api.networks import as_network
from hpcepi.policy.comparisons import mean_and_margin
from hpcepi.report.charts import testing_charts
from hpcepi.report.drawing import new_figure
from hpcepi.reproduce.notebook import Notebook


def recompute(book: Notebook) -> None:
    runs = 3 if book.quick else 100

    def infected(network: str = "planted-partition", chart: str = "", **options: Any) -> np.ndarray:
        """Those ever infected in each run: rows for Kemeny, degree and random."""
        found = compare_testing(network, runs=runs, **options)
        if chart:
            drawn = next(testing_charts(found, as_network(network)))
            book.chart(chart, f"{chart}. {drawn.caption}", drawn.figure)
        return np.asarray(found.ever_infected.values[:, 0])

    def lower(item: str, change: np.ndarray, published: str = "Kemeny infects fewer than degree") -> None:
        mean, half = (found.item() for found in mean_and_margin(change[:, None]))
        book.claim(
            item,
            published,
            f"{mean:+.0f} ± {half:.0f} (95%)",
            True if mean + half < 0 else None if book.quick else False,
        )

    usual = infected(chart="planted-partition")
    lower("Planted partition, 20 tests: Kemeny minus degree", usual[0] - usual[1])
    kept = infected(chart="quarantined-stay-ranked", rank_quarantined=True)
    lower("The same, if the quarantined stay in the ranked graph (the paper does not say)", kept[0] - kept[1])
    book.claim(
        "Share never infected, with Kemeny and 20 tests",
        "at most 25%",
        f"{1 - usual[0].mean() / 240:.0%}",
        usual[0].mean() >= 180,
    )
    uptakes = {uptake: infected(uptake=uptake) for uptake in (0.5, 0.8)}
    for uptake, found in uptakes.items():
        lower(f"{uptake:.0%} use the app: Kemeny minus degree", found[0] - found[1])
    gaps = {degree: -np.diff(infected(f"salathe-jones:{degree}", tests=25)[:2], axis=0)[0] for degree in (8, 6, 4)}
    for degree, gap in gaps.items():
        lower(f"Salathé–Jones of degree {degree}, 25 tests: Kemeny minus degree", gap)
    lower(
        "That difference at degree 4, less that at degree 8", gaps[4] - gaps[8], "the advantage grows on sparser graphs"
    )
    figure, (axes,) = new_figure()
    for row, policy in enumerate(("kemeny_regularised", "degree", "random")):
        values = np.array([found[row] for found in (*uptakes.values(), usual)]).T
        axes.errorbar([50, 80, 100], *mean_and_margin(values), marker="o", capsize=3, label=policy)
    axes.set(xlabel="app uptake, %", ylabel="people ever infected, of 240")
    axes.legend()
    book.chart("uptake", "Uptake against outcome, with 95% intervals.", figure)
