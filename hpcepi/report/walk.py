"""The words and the figures of a run of `walk`."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from hpcepi.network.graph import Network, components
from hpcepi.ranking.options import WalkOptions
from hpcepi.report.common.charts.drawing import Chart, new_figure
from hpcepi.report.common.charts.networks import Colouring, matrix_chart, network_chart
from hpcepi.report.common.frames import names_over, node_table
from hpcepi.report.common.headings import Heading, Unit, heading_of
from hpcepi.report.common.people import Roster, spoken
from hpcepi.report.common.text import TOP, Summary, Table, number

CONSTANTS = {
    "kemeny_constant": "Kemeny's constant (steps)",
    "kemeny_spectral": "The same, from the spectrum",
    "spectral_gap": "Spectral gap",
}


def question(attributes: Summary) -> str:
    return "How long does a random walk take to get from one person to another?"


def summarise(result: xr.Dataset) -> Summary:
    top = listing(result)[["node", "stationary"]].head(TOP).to_dict("records")
    return {name: float(result[name]) for name in names_over(result, ())} | {"top": top}


def listing(result: xr.Dataset) -> pd.DataFrame:
    return node_table(result).iloc[np.argsort(-result["stationary"].values.round(12), kind="stable")]


def answer(summary: Summary) -> str:
    if math.isinf(constant := summary["kemeny_constant"]):
        return "A random walk cannot get from everyone to everyone, so Kemeny's constant is infinite."
    return (
        f"A random walk takes {constant:,.5g} steps on average to reach a typical person: Kemeny's constant. "
        f"It spends the most time with {spoken([summary['top'][0]['node']], 'person')}."
    )


def tables(summary: Summary, roster: Roster) -> list[Table]:
    rows = [[words, number(summary[name], style=".9g")] for name, words in CONSTANTS.items() if name in summary]
    constants = Table(f"The {WalkOptions.load(summary['parameters']).walk} walk", ["Result", "Value"], rows)
    if math.isinf(summary["kemeny_constant"]):  # shares of different components do not compare
        return [constants._replace(note="`hpcepi export` gives each person's share and constant, in their component.")]
    share = heading_of("stationary", summary)
    rows = [[row["node"], *roster.of(row["node"]), share.cell(row["stationary"])] for row in summary["top"]]
    return [constants, Table("Where it spends the most time", ["Person", *roster.headings, share.text], rows)]


def walk_charts(result: xr.Dataset, network: Network) -> Iterator[Chart]:
    heading = heading_of("stationary", result.attrs)
    shares = result["stationary"].to_series() / heading.unit.size
    if np.isinf(result["kemeny_constant"]):
        numbers = components(len(network), network.edges)
        shares = shares.where(numbers == np.argmax(np.bincount(numbers)))
    grey = "are outside the largest component, so their shares do not compare"
    yield network_chart(result, network, Colouring(shares, heading.text, False, grey))
    if "mfpt" in result:
        yield matrix_chart(result, network, "mfpt", Heading("mean first passage time", Unit("steps")))
    if "eigenvalues" in result:
        figure, (axes,) = new_figure(height=3)
        axes.plot(result["mode"].values, result["eigenvalues"].values, ".", rasterized=True)
        axes.set(xlabel="Mode", ylabel="Eigenvalue")
        caption = "The walk's spectrum. Each eigenvalue near 1 is a part that the walk is slow to leave."
        yield Chart("spectrum", caption, figure)
