"""The figures of a run of `vaccinate`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from hpcepi.analyses.vaccinate.options import NONE, SEARCH
from hpcepi.network.graph import Network
from hpcepi.notices import counted
from hpcepi.report.common.charts.drawing import COLOURS, Chart, new_figure
from hpcepi.report.common.charts.networks import marked_chart
from hpcepi.report.common.headings import measure_words
from hpcepi.report.common.text import Z
from hpcepi.report.vaccinate.wording import advised_policy


def vaccination_charts(result: xr.Dataset, network: Network) -> Iterator[Chart]:
    yield _cases_chart(result)
    advised = advised_policy(result.isel(doses=-1))
    labels = list(advised["node"].values[advised["chosen"].values > 0])
    who = f"the {counted(len(labels), 'person', 'people')} chosen by {measure_words(advised['policy'].item())}"
    yield marked_chart(result, network, labels, who)


def _cases_chart(result: xr.Dataset) -> Chart:
    figure, (axes,) = new_figure(height=4.2)
    doses, nobody = np.append(0, result["doses"].values), result.sel(policy=NONE).isel(doses=0)
    policies = result["policy"].values[np.argsort(-result["cases"].values[:, -1], kind="stable")]
    for i, policy in enumerate(policies):
        means, errors = (np.append(nobody[name], result[name].sel(policy=policy)) for name in ("cases", "cases_se"))
        style: dict[str, Any] = {"color": COLOURS[i % 6], "marker": "s^vDP"[i % 5], "label": measure_words(policy)}
        style |= {SEARCH: {"color": "black", "marker": "o"}, NONE: {"color": "0.6", "marker": ""}}.get(policy, {})
        axes.errorbar(doses, means, Z * errors, markersize=4, linewidth=2 if policy == SEARCH else 1, **style)
    axes.set(xlabel="Doses", ylabel="Mean number of cases", ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside right upper", frameon=False)
    caption = "Cases against doses for each policy, with 95% intervals, on samples that no policy saw."
    return Chart("cases", f"{caption} The lines only join the budgets that were tried.", figure)
