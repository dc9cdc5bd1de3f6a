"""The figures of a run of `walk`."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from hpcepi.network.graph import Network, components
from hpcepi.report.common.charts.drawing import Chart, new_figure
from hpcepi.report.common.charts.networks import Colouring, matrix_chart, network_chart
from hpcepi.report.common.headings import Heading, Unit, heading_of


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
